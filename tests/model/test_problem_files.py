import datetime
import tomllib

import pytest
from oracles import DATA

import reusable_env as ru
from reusable_env._util.text import read_text
from reusable_env.model.files.reading import from_table
from reusable_env.model.problem import fingerprint
from reusable_env.model.scenarios.names import hard_names, suite_names

SAMPLE = (DATA / "problem-format-1.toml").read_text(encoding="utf-8")


def test_a_problem_of_format_1_opens_whole():
    problem = ru.load_problem(DATA / "problem-format-1.toml")
    assert (problem.name, problem.capacity, problem.fluid_admission) == (
        "Café garage",
        12,
        pytest.approx(0.4),
    )
    assert problem.fluid_bound == pytest.approx(15 * 0.4 * (9 * 2 + 1 + 0.5 * 2 - 3))


def test_a_network_of_format_1_opens_whole():
    network = ru.load_problem(DATA / "network-format-1.toml")
    assert [(k.name, k.uses) for k in network.classes] == [("car", (1, 0)), ("van", (2, 2))]
    assert network.fluid_bound == pytest.approx(4 * 1.5 + 6 * 2)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends_read_as_a_clean_file(tmp_path, encoding, ending):
    (tmp_path / "p.toml").write_bytes(SAMPLE.replace("\n", ending).encode(encoding))
    problem, clean = map(ru.load_problem, (tmp_path / "p.toml", DATA / "problem-format-1.toml"))
    assert (problem.name, fingerprint(problem)) == (clean.name, fingerprint(clean))


@pytest.mark.parametrize("name", ["€5", "Łódź", "Гараж", "東京駅", "bike🚲"])
def test_utf8_is_not_taken_for_a_code_page(tmp_path, name):
    (tmp_path / "p.toml").write_bytes(SAMPLE.replace("Café garage", name).encode())
    assert ru.load_problem(tmp_path / "p.toml").name == name


def test_another_code_page_is_read_when_it_is_named():
    path = DATA / "logs" / "name_cp1251.toml"
    assert ru.load_problem(path, encoding="cp1251").name == "Гараж"
    with pytest.raises(ru.InputError, match=r"not utf-8 text at line 3; .*encoding="):
        ru.load_problem(path, encoding="utf-8")
    for unknown in ("cyrilic", "hex", 1251):
        with pytest.raises(ru.InputError, match=f"Unknown encoding {unknown!r}"):
            ru.load_problem(path, encoding=unknown)


def test_a_file_that_cannot_be_decoded_names_the_argument(tmp_path):
    (tmp_path / "p.toml").write_bytes(SAMPLE.replace("Café", "東京、大阪").encode("shift_jis"))
    with pytest.raises(ru.InputError, match=r"p\.toml .* encoding is unclear.*encoding="):
        ru.load_problem(tmp_path / "p.toml")


def test_our_own_files_are_utf8(tmp_path):
    (path := tmp_path / "run.json").write_bytes("a\r\n€\rb\n".encode("utf-8-sig"))
    assert read_text(path, 100) == "a\n€\nb\n"
    path.write_bytes("a\n€".encode("cp1252"))
    with pytest.raises(ru.InputError, match=r"run\.json is not UTF-8 text at line 2; save it as"):
        read_text(path, 100)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("capacity", "capacty", "did you mean 'capacity'"),
        ("format = 1", "format = 99", "newer than this release"),
        ("format = 1", "", "put `format = 1`"),
        ("15.0", "nan", "arrival_rate must be"),
        ("15.0", "15,0", "not valid TOML"),
        ("0.6]", "0.5]", "add up to 0.9"),
        ('"lognormal"', '"lognorml"', "did you mean 'lognormal'"),
        ('distribution = "lognormal"', 'scipy = "describe"', "no distribution named"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, old, new, cause):
    (tmp_path / "p.toml").write_text(SAMPLE.replace(old, new), encoding="utf-8")
    with pytest.raises(ru.InputError, match=cause):
        ru.load_problem(tmp_path / "p.toml")


def test_capitals_and_pasted_spaces_do_no_harm(tmp_path):
    text = SAMPLE.replace("lognormal", "LogNormal").replace(" = ", "\u00a0= ")
    (tmp_path / "p.toml").write_bytes(text.encode())
    problem, clean = map(ru.load_problem, (tmp_path / "p.toml", DATA / "problem-format-1.toml"))
    assert (problem.name, fingerprint(problem)) == (clean.name, fingerprint(clean))


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "p.toml").open("wb") as file:
        file.truncate(10**8)
    with pytest.raises(ru.InputError, match="limit of 20 MB"):
        ru.load_problem(tmp_path / "p.toml")


def test_the_suites_problems_never_change():
    """The digests were recorded from the first release. A changed problem needs a new -vN."""
    recorded = dict(line.split() for line in (DATA / "suite.txt").read_text().splitlines())
    assert {name: fingerprint(ru.scenario(name)) for name in suite_names()} == recorded


def test_nor_does_the_hard_suite():
    recorded = dict(line.split() for line in (DATA / "hard.txt").read_text().splitlines())
    assert {name: fingerprint(ru.scenario(name)) for name in hard_names()} == recorded


def test_a_log_given_for_a_problem_points_to_fit():
    with pytest.raises(ru.InputError, match="reusable-env fit"):
        ru.load_problem(DATA / "logs" / "two_sites.csv")


def places(table):
    for key, value in list(table.items() if isinstance(table, dict) else enumerate(table[:2])):
        yield table, key, value
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize("path", sorted(DATA.glob("*.toml")), ids=lambda path: path.stem)
def test_a_key_takes_only_its_own_type(path):
    table = tomllib.loads(path.read_text())
    if "prices" in table:
        table.pop("problems", None)
        table["family"] = {"seed": 7, "unseen": False}
    table |= {"name": "mine"}
    for owner, key, value in places(table):
        others = [True, "false", "1", datetime.date(2020, 1, 1)] + [3] * (key in ("name", "unseen"))
        for other in (each for each in others if type(each) is not type(value)):
            owner[key] = other
            with pytest.raises(ru.InputError):
                from_table(table, "")
        owner[key] = value
