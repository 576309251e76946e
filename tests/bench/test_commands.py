from pathlib import Path

import pytest
from oracles import DATA, erlang_loss, reference

import agents
from reusable_bench._cli.app import app

EXACT = reference("exact")["average_reward"]


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "short_warm_ups")
def test_compare_scores_baselines_and_agents_and_plots_them(cli):
    policies = "fluid,sdopt,ppo,dqn-forecast"
    result = cli(
        "compare", "--policies", policies, "--steps", 30_000, "--customers", 50_000, "--json"
    )
    runs = {run["policy"]: run for run in result.json["policies"]}
    assert (result.code, ",".join(runs)) == (0, policies)
    assert runs["sdopt"]["average_reward"] == pytest.approx(EXACT["smooth"]["20"]["sdopt"])
    assert (runs["fluid"]["gap_closed"], runs["sdopt"]["gap_closed"]) == (0, 1)
    assert (runs["ppo"]["exact"], runs["dqn-forecast"]["exact"]) == (True, False)
    assert all(Path(plot).read_bytes().startswith(b"\x89PNG") for plot in result.json["plots"])
    again = cli("evaluate", "runs/compare-smooth/ppo", "--json").json
    assert again["average_reward"] == runs["ppo"]["average_reward"]


@pytest.mark.slow
def test_compare_takes_a_network_file_and_keeps_earlier_results(cli):
    arguments = (
        "compare",
        DATA / "network-format-1.toml",
        "--policies",
        "fluid,pooled,dedicated",
        "--customers",
        50_000,
        "--out",
        "mine",
        "--workers",
        1,
    )
    assert "Above pooled by more than noise: none." in cli(*arguments).out
    before = Path("mine/results.json").read_bytes()
    assert "--overwrite" in cli(*arguments).err
    assert Path("mine/results.json").read_bytes() == before


def test_solve_merges_equal_rows_and_names_the_regime(cli):
    rows = [line.split() for line in cli("solve", "linear").out.splitlines()]
    assert ["1", "3", "0.2"] in rows
    assert ["2", "to", "20", "2", "0.6"] in rows
    solution, known = cli("solve", "smooth", "--json").json, EXACT["smooth"]["20"]
    assert solution["regime"] == "smooth"
    assert solution["stock_dependence_adds"] == pytest.approx(known["sdopt"] - known["static"])
    assert solution["second_price_adds"] == pytest.approx(
        known["two_price_at_least"] - known["static"], rel=1e-4
    )
    assert solution["scores"]["fluid"]["stockout"] == pytest.approx(erlang_loss(20, 20))


@pytest.mark.slow
@pytest.mark.usefixtures("short_warm_ups")
def test_solve_shows_lotteries_and_networks(cli):
    assert "3 with chance 0.25, else 2" in cli("solve", "linear", "--policy", "fluid").out
    solution = cli("solve", "resources", "--customers", 10_000, "--json").json
    case = reference("network")["cases"][1]
    assert [k["dedicated_slots"] for k in solution["classes"]] == case["dedicated_slots"]
    assert solution["classes"][2]["prices"][0]["stock_from"] == [4, 5]
    assert (
        "free slots" in cli("solve", "classes", "--customers", 10_000, "--policy", "dedicated").out
    )


@pytest.mark.slow
def test_train_saves_an_agent_that_evaluate_finds_the_problem_for(cli):
    arguments = "train", "dqn", DATA / "problem-format-1.toml", "--steps", 20_000, "--out", "a"
    trained = cli(*arguments, "--setting", "verbose=1", "--tensorboard-log", "a/log", "--json").json
    assert cli("evaluate", "a", "--json").json["ratio"] == trained["ratio"]
    assert "made for capacity 12" in cli("evaluate", "a", "smooth").err
    assert "--overwrite" in cli(*arguments, "--steps", 30_000).err
    assert agents.load("a").steps == trained["steps"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve smoth", "did you mean 'smooth'"),
        ("solve missing.toml", "Cannot read missing.toml"),
        ("solve ~garage.toml", "Cannot read ~garage.toml"),
        ("solve smooth --capacity 0", "capacity must be"),
        ("solve smooth --polcy x", "--policy"),
        ("compare --policies sdop", "did you mean 'sdopt'"),
        ("compare classes --policies sdopt", "does not apply"),
        ("compare --policies nowhere:f", "Cannot import 'nowhere'"),
        ("compare --policies mine.py:f", "without .py"),
        ("train ppo smooth --setting gama=1", "did you mean 'gamma'"),
        ("train ppo smooth --setting batch_size=1", "batch_size"),
        ("train ppo smooth --start nowhere", "not a saved agent"),
        ("evaluate sdpot smooth", "did you mean 'sdopt'"),
        ("evaluate nowhere smooth", "does not exist"),
    ],
)
def test_a_mistake_gets_its_cause_and_leaves_nothing_behind(cli, arguments, cause):
    result = cli(*arguments.split())
    assert (result.code, result.out) == (2, "")
    assert cause in result.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", [c.callback.__name__ for c in app.registered_commands])
def test_help_has_an_example_and_json(cli, command):
    text = cli(command, "--help").out
    assert f"reusable-env {command}" in text.partition("Example")[2]
    assert "--json" in text
