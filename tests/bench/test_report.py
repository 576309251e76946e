"""`report`, from folders alone."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import DATA
from scipy import stats

import reusable_env as ru
from reusable_bench import report, sweep
from reusable_bench._runs import records
from reusable_bench._runs.records import RegretRun, Settings
from reusable_bench._sweep import store
from reusable_bench._sweep.joining import joined
from reusable_bench._tracks import latex
from reusable_bench._tracks.model_free.report import regret_curves

pytestmark = pytest.mark.usefixtures("no_workers")
AWKWARD = "=a_b:<b>&$x^2$%#{~}\\input{z} [é中]"


def folder(path, regrets, steps=1000, version=1, code="a", first_seed=0):
    """`regrets` has [task, seed] for each policy."""
    path.mkdir(parents=True)
    (path / "sweep.json").write_text('{"format": 1}')
    for policy, table in regrets.items():
        for (task, seed), regret in np.ndenumerate(np.array(table, float)):
            run = RegretRun(
                **{"problem": f"Steady{task + 1:02}-v{version}", "policy": policy},
                **{"version": version, "family": "Steady", "tags": []},
                **{"seed": seed + first_seed, "regret": regret, "marks": {str(steps): regret}},
                **{"final_regret": regret / 2, "final_noise": 0, "steps": steps, "envs": 1},
                **{"starts": 1, "over_budget": False, "seconds": 1, "versions": {}, "code": code},
                settings=Settings(f"task {task}", steps, 1000, 0),
            )
            store.save(path, run)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("version", [0, 1])
def test_a_small_effect_shows_through_large_differences_between_tasks(tmp_path, version):
    random = np.random.default_rng(0)
    theirs = np.geomspace(0.005, 0.5, 8)[:, None] * random.lognormal(0, 0.05, (8, 2))
    ours = 0.9 * theirs * random.lognormal(0, 0.05, (8, 2))
    runs = folder(tmp_path / "a", {"m:new": ours, "ppo": theirs}, version=version)
    new, ppo = report(runs).itertuples()
    test = stats.ttest_rel(*np.log([ours.mean(axis=1), theirs.mean(axis=1)]))
    assert [new.paired_low, new.paired_high] == pytest.approx(np.exp(test.confidence_interval()))
    assert new.paired == pytest.approx(stats.gmean(ours.mean(axis=1) / theirs.mean(axis=1)))
    assert (new.wins, new.tasks, new.against, ppo.paired) == (
        8,
        8,
        "ppo",
        1,
    ) and new.paired_high < 1
    assert new.worst_final_regret == ours.max() / 2
    assert report(runs, "m:new").paired[1] == pytest.approx(1 / new.paired)


@pytest.mark.slow
def test_where_the_model_is_known_the_pair_is_a_difference_in_points(tmp_path):
    rows = sweep("smooth,linear,kinked", "fluid,static,sdopt", 1, out=tmp_path, against="fluid")
    ratios = rows.pivot(index="problem", columns="policy", values="ratio")
    static = report(tmp_path).set_index("policy").loc["static"]
    test = stats.ttest_rel(100 * ratios.static, 100 * ratios.sdopt)
    assert [static.paired_low, static.paired_high] == pytest.approx(test.confidence_interval())
    assert (static.wins, static.tasks, static.worst_ratio) == (0, 3, ratios.static.min())
    report(tmp_path, "fluid", out=tmp_path / "paper")
    pages = [(path / "report.html").read_text("utf-8") for path in (tmp_path, tmp_path / "paper")]
    assert pages[0] == pages[1]
    with pytest.raises(ru.InputError, match="did you mean 'fluid'"):
        sweep("smooth", "fluid", out=tmp_path / "never", against="fliud")
    assert not (tmp_path / "never").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("sweep-*")))
def test_each_released_folder_is_read(name, tmp_path, cli, undrawn):
    found = cli("report", DATA / name, "--out", "paper", "--json").json
    rows, board = pd.read_csv(DATA / name / "results.csv"), pd.read_csv("paper/leaderboard.csv")
    measure = "ratio" if "ratio" in rows else "regret"
    means = rows.groupby("policy")[measure].mean()[board.policy].tolist()
    assert [row[measure] for row in found["leaderboard"]] == pytest.approx(
        [None if np.isnan(mean) else mean for mean in means]
    )
    assert board[measure].tolist() == pytest.approx(means, nan_ok=True)
    assert len(found["files"]) > 3
    assert "exists" in cli("report", DATA / name, "--out", "paper").err
    assert "paired with" in cli("report", DATA / name).out


@pytest.mark.slow
def test_a_failed_run_counts_and_no_code_of_the_author_is_loaded(
    tmp_path, monkeypatch, light_workers
):
    (tmp_path / "theirs.py").write_text(
        "import baselines\ndef train(env_id, seed, steps):\n"
        "    assert seed\n    baselines.bid_price(env_id, seed, steps)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    rows = sweep("practice-3-v1", "theirs:train", 2, steps=30_000, out=tmp_path / "a")
    del sys.modules["theirs"]
    rows.to_csv(tmp_path / "a/results.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    (row,) = report(tmp_path / "a").itertuples()
    assert row.regret == pytest.approx((1 + rows.regret[1]) / 2) and row.marks == "(1 failed)"
    assert "theirs" not in sys.modules


@pytest.mark.slow
def test_entries_of_one_name_stay_apart_unless_they_are_the_same(tmp_path):
    first = folder(tmp_path / "a", {"m:f": [[0.1], [0.2]], "ppo": [[0.3], [0.4]]})
    for options, regrets, names in (
        ({"code": "b", "first_seed": 1}, [[0.1], [0.2]], ["m:f (a)", "m:f (b)"]),
        ({}, [[0.1], [0.3]], ["m:f (a)", "m:f (b)"]),
        ({"first_seed": 1}, [[0.5]], ["m:f (a)", "m:f (b)"]),
        ({}, [[0.1], [0.2]], ["m:f"]),
        ({"first_seed": 1}, [[0.3], [0.4]], ["m:f"]),
    ):
        shutil.rmtree(tmp_path / "b", ignore_errors=True)
        board = report([first, folder(tmp_path / "b", {"m:f": regrets}, **options), first])
        assert sorted(board.policy) == [*names, "ppo"]
    assert board.regret[0] == pytest.approx(0.25)


def test_what_cannot_be_compared_is_refused(tmp_path):
    first = folder(tmp_path / "a", {"ppo": [[0.1]]})
    for other, cause in (
        (folder(tmp_path / "b", {"m:f": [[0.1]]}, steps=3000), r"budgets: .*a has 1000"),
        (folder(tmp_path / "c", {"m:f": [[0.1]]}, version=0), "versions"),
        (DATA / "sweep-format-1", "tracks"),
        (tmp_path / "none", "not the folder of a sweep"),
        (folder(tmp_path / "d", {}), "no finished run"),
    ):
        with pytest.raises(ru.InputError, match=cause):
            report([first, other])


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"regret": np.nan, "marks": {}},
        {"regret": -0.1, "marks": {}},
        {"final_regret": np.inf},
        {"regret": 0.001},
        {"regret": 0.001, "marks": {"3000": 0.001}},
        {"final_regret": 0.001},
        {"problem": "nowhere"},
        {"track": "other"},
    ],
)
@pytest.mark.parametrize("old", [True, False], ids=["released", "with a checksum"])
def test_a_damaged_or_edited_file_is_named(tmp_path, change, old):
    runs = tmp_path / "a"
    shutil.copytree(DATA / "sweep-model-free", runs) if old else folder(
        runs, {"m:f": [[0.1]]}, 3000
    )
    content = json.loads((path := max(runs.glob("runs/*.json"))).read_text())
    path.write_text(json.dumps(content, indent=2, sort_keys=True), "utf-8-sig", newline="\r\n")
    assert report(runs).regret.min() == pytest.approx(content["regret"])
    path.write_text(json.dumps(content | change))
    with pytest.raises(ru.InputError, match=re.escape(path.name)):
        report(runs)


def test_a_run_that_is_gone_is_named(tmp_path):
    listed = shutil.copytree(DATA / "sweep-model-free", tmp_path / "a")
    for runs in (listed, folder(tmp_path / "b", {"thompson": [[0.1, 0.9], [0.1, 0.1]]})):
        max(runs.glob("runs/*.json")).unlink()
        with pytest.raises(ru.InputError, match="lacks the run of thompson"):
            report(runs)


def test_an_unfinished_sweep_is_refused(tmp_path):
    def stops(env_id, seed, steps):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep("smooth", ["fluid", "sdopt"], 1, out=tmp_path)
        sweep("smooth", ["fluid", "sdopt", stops], 1, out=tmp_path)
    with pytest.raises(ru.InputError, match="2 of its sweep's 3 runs"):
        report(tmp_path)


def test_parts_join_in_any_order_and_take_a_new_name_and_keep_their_marks(tmp_path):
    tables = [[[0.1]], [[0.1], [0.2]], [[0.3], [0.4]]]
    parts = [
        folder(tmp_path / str(k), {"m:f": table}, first_seed=int(k == 2))
        for k, table in enumerate(tables)
    ]
    (row,) = report([parts[k] for k in (0, 2, 1)], names={"m:f": "Ours"}).itertuples()
    assert (row.policy, row.regret, row.marks) == ("Ours", pytest.approx(0.25), "")
    later = folder(tmp_path / "later", {"m:f": tables[2]}, first_seed=1, code="b")
    shutil.copytree(later, parts[1], dirs_exist_ok=True)
    assert report(parts[1]).marks[0] == "(code changed)"


@pytest.mark.slow
def test_a_stored_folder_whose_code_changed_is_marked(cli, tmp_path):
    command = "sweep", "--problems", "smooth", "--policies", "fluid", "--out", "a", "--seeds", 2
    assert "code changed" not in cli(*command).out
    path = min(tmp_path.glob("a/runs/*.json"))
    store.save(tmp_path / "a", replace(records.read(path, records.Run, ""), code="earlier"))
    assert "fluid (code changed)" in cli("report", "a").out


@pytest.mark.slow
def test_names_stay_text_and_ten_entries_differ(tmp_path):
    regrets = {f"m:f{k}": [[0.1 + k / 50], [0.2]] for k in range(9)} | {AWKWARD: [[0.05], [0.1]]}
    report(runs := folder(tmp_path / "a", regrets), out=(paper := tmp_path / "paper"))
    table = pd.read_csv(paper / "leaderboard.csv")
    assert table.policy[0] == table.against[0] == "'" + AWKWARD
    assert "a_b:<b>" not in (paper / "report.html").read_text("utf-8")
    assert all((paper / f"{name}.pdf").read_bytes()[:4] == b"%PDF" for name in ("paired", "tasks"))
    (panel,) = regret_curves(joined(runs, None, False, {}).summary.boards).axes
    looks = [(line.get_color(), line.get_marker()) for line in panel.lines]
    assert [len(set(part)) for part in zip(*looks, strict=True)] == [
        10,
        10,
    ] and not panel.collections
    assert latex.escaped(AWKWARD) == (
        r"=a\_b:\textless{}b\textgreater{}\&\$x\textasciicircum{}2\$\%\#\{\textasciitilde{}\}"
        r"\textbackslash{}input\{z\} {[}\'{e}{[U+4E2D]}]"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs pdflatex.")
def test_the_table_compiles(tmp_path):
    every = "".join(map(chr, range(32, 384)))
    regrets = {name: [[0.1, 0.2], [0.3, 0.2]] for name in (AWKWARD, "[a]", "*b", every)}
    report(folder(tmp_path / "a", regrets), out=tmp_path)
    page = r"\documentclass{article}\begin{document}\input{leaderboard}\end{document}"
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", page], cwd=tmp_path, check=True
    )
