"""`reusable-env fit`: what it prints, and which files it writes."""

import json
import logging
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import reusable_bench
import reusable_env as ru

ROWS = "".join(f"2024-03-04 {hour:02}:00,2024-03-04 {hour:02}:30\n" for hour in range(11))


@pytest.fixture
def run(cli, monkeypatch):
    """`cli`, beside a log, giving (code, out, err)."""
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    Path("log.csv").write_text("Start,End\n" + ROWS)

    def command(*words):
        result = cli(*words)
        return result.code, result.out, result.err

    return command


@pytest.mark.slow
def test_from_a_log_to_prices(run):
    code, out, err = run("fit", "log.csv", "--wtp", "uniform:5,15", "--price", "10", "--json")
    found = json.loads(out)
    assert code == 0 and not err
    assert (found["rows_used"], found["rows_per_hour"], found["mean_duration_hours"]) == (
        11,
        1.1,
        0.5,
    )
    assert ru.load_problem(found["problem_file"]).arrival_rate == pytest.approx(1.1 / 0.45 / 0.5)
    assert Path(found["plot_file"]).read_bytes().startswith(b"\x89PNG")
    assert run("solve", "log.toml")[0] == 0


@pytest.mark.slow
def test_without_willingness_to_pay_only_the_plot_is_written(run):
    code, out, err = run("fit", "log.csv")
    assert code == 0 and "--wtp" in out and not err
    assert "start 'Start' and end 'End'" in out and "no --capacity" in out
    assert sorted(path.name for path in Path().iterdir()) == ["log.csv", "log.png"]


@pytest.mark.slow
def test_no_file_is_replaced_unasked(run):
    fit = ("fit", "log.csv", "--willingness-to-pay", "5", "--price", "5")
    Path("log.toml").write_text("mine")
    Path("other.png").write_text("mine")
    assert "log-2.toml" in run(*fit)[1]
    for out in ("log.toml", "other.toml"):
        code, _, err = run(*fit, "--out", out)
        assert code == 2 and "--overwrite" in err
    assert "the log itself" in run(*fit, "--out", "log.csv", "--overwrite")[2]
    assert Path("log.toml").read_text() == Path("other.png").read_text() == "mine"
    assert run(*fit, "--out", "log.toml", "--overwrite")[0] == 0
    assert ru.load_problem("log.toml").capacity == 1


@pytest.mark.slow
def test_the_users_text_stays_text(run):
    name = "$\\bad{$ [red].csv" if sys.platform != "win32" else "$x^$ [red].csv"
    Path(name).write_text('"Start\ncapacity = 9\x1b[2J\x7f",End\n' + ROWS)
    code, out, err = run("fit", name, "--wtp", "5", "--price", "5", "--out", "p.toml")
    assert code == 0 and name in out and "\x1b" not in out + err
    assert tomllib.loads(Path("p.toml").read_text())["capacity"] == 1


@pytest.mark.parametrize("words", [["nothing.csv"], ["."], ["log.csv", "--price", "nan"]])
def test_bad_input_is_one_line(run, words):
    code, out, err = run("fit", *words)
    assert (code, out, len(err.strip().splitlines())) == (2, "", 1)


def test_help_has_an_example(run):
    assert "Example: reusable-env fit" in run("fit", "--help")[1]


@pytest.mark.slow
def test_the_command_line_starts_without_the_heavy_imports():
    check = (
        "import sys, reusable_bench._cli.app;"
        "sys.exit(sorted({'pandas', 'matplotlib', 'torch', 'openpyxl'} & {*sys.modules}) or 0)"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_fitted_file_loads_after_an_editor_saves_it_again(run, encoding):
    Path("log.csv").write_text("Début,Fin\n" + ROWS, encoding="utf-8")
    reusable_bench.fit("log.csv", willingness_to_pay=5, price=5).save("p.toml")
    content = Path("p.toml").read_text(encoding="utf-8")
    Path("p.toml").write_text(content, encoding=encoding, newline="\r\n")
    assert ru.load_problem("p.toml").arrival_rate == pytest.approx(1.1 / 0.45)


@pytest.mark.slow
def test_a_named_encoding(run):
    Path("log.csv").write_text("Начало,Конец\n" + ROWS, encoding="cp1251")
    code, out, _ = run(
        "fit", "log.csv", "--start", "Начало", "--end", "Конец", "--encoding", "cp1251", "--json"
    )
    found = json.loads(out)
    assert (code, found["rows_used"], found["columns"]["end"]) == (0, 11, "Конец")
