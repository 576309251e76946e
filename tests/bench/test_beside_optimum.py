"""The commands know the optimum with elapsed times wherever it applies."""

import gymnasium as gym
import numpy as np
import pytest

import reusable_env as ru
from baselines.elapsed.optimum import NoOptimum
from reusable_bench import sweep
from reusable_bench._cli.commands import compare
from reusable_bench._runs import policy_names

pytestmark = pytest.mark.usefixtures("no_workers")
SMOOTH = "smooth", "--capacity", 4


def like_fluid(problem, seed, steps):
    """It promises nothing, and so is simulated."""
    return ru.as_policy(lambda rows: np.zeros(len(rows)), "stock", batched=True)


@pytest.mark.slow
def test_a_simulated_policy_is_set_against_the_optimum_by_advantages(tmp_path):
    problems, names = (
        [ru.scenario("smooth", capacity=4), "smooth-v0"],
        ["optimal", "fluid", like_fluid],
    )
    rows = sweep(problems, names, 1, customers=100_000, out=tmp_path)
    best, exact, simulated = rows[:3].itertuples()
    assert best.under_optimum == pytest.approx(0, abs=1e-9) and len(rows) == 5
    assert exact.under_optimum == pytest.approx(100 * (0.70596 - exact.ratio), abs=0.015)
    assert abs(simulated.under_optimum - exact.under_optimum) < simulated.under_optimum_noise < 0.15
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Prices by elapsed time" in page and page.count("Points under the optimum") == 1


@pytest.mark.slow
def test_compare_includes_it_only_where_it_applies(cli):
    assert "optimal" in compare._names(None, ru.scenario("small-v0"))
    assert "optimal" not in compare._names(None, ru.scenario("smooth"))
    run = cli("compare", *SMOOTH, "--policies", "sdopt,optimal", "--customers", 50_000)
    assert "elapsed.png" in run.out and "0.64" in run.out.split("Under the optimum")[1]


@pytest.mark.parametrize("menu", [(), ("--prices", "1,1.3,1.6,1.9")])
def test_solve_lowers_the_last_units_price_as_a_return_nears(cli, menu):
    assert "elapsed times adds" in cli("solve", *SMOOTH, *menu).out
    found = cli("solve", *SMOOTH, *menu, "--policy", "optimal", "--json").json
    prices = [part["prices"][0]["prices"][0] for part in found["by_age"]]
    assert prices == sorted(prices, reverse=True) and prices[0] > prices[-1]
    assert "lookahead" in cli("solve", "smooth", "--policy", "optimal").err


@pytest.mark.slow
@pytest.mark.parametrize(("error", "code"), [(NoOptimum("it is hard"), 0), (MemoryError(), 1)])
def test_only_a_refusal_of_the_optimum_is_a_note(
    error, code, cli, no_workers, undrawn, monkeypatch, caplog
):
    def build(name, *given, usual=policy_names.build):
        if name == "optimal":
            raise error
        return usual(name, *given)

    monkeypatch.setattr(policy_names, "build", build)
    monkeypatch.setattr(compare, "_AGENTS", ())
    monkeypatch.setattr(compare, "usual_baselines", lambda problem: ["sdopt", "optimal"])
    done = cli("compare", "smooth", "--capacity", 2, "--customers", 1000, "--json")
    assert (done.code, done.json["failed"]) == (code, ["optimal"] * code)
    assert "half a minute" in done.err and ("Note: The optimum" in caplog.text) == (not code)


@pytest.mark.slow
def test_an_entry_with_wrappers_is_scored_and_plotted(no_workers, undrawn, tmp_path):
    def flipped(problem, seed, steps):
        def flip(env):
            return gym.wrappers.TransformAction(env, np.negative, env.action_space)

        return ru.as_policy(lambda rows: 0.5 - rows, "stock", batched=True, wrap=flip)

    def plain(problem, seed, steps):
        def keep(env):  # any custom wrapper is scored over the same whole episodes
            return gym.wrappers.TransformAction(env, np.positive, env.action_space)

        return ru.as_policy(lambda rows: rows - 0.5, "stock", batched=True, wrap=keep)

    problem, options = ru.scenario("smooth", capacity=2, arrival_rate=9), {"customers": 5000}
    rows = sweep(problem, [flipped, plain, "optimal"], 1, out=tmp_path, **options).set_index(
        "policy"
    )
    ours, theirs = (rows.filter(like=name, axis=0).iloc[0] for name in ("flipped", "plain"))
    assert [ours.ratio, ours.under_optimum] == pytest.approx([theirs.ratio, theirs.under_optimum])
