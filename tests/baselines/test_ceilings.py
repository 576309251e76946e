"""A ceiling that can be beaten is worse than none."""

import numpy as np
import pandas as pd
import pytest
from oracles import DATA, reference, reference_network, reference_schedule
from scipy import stats

import agents
import baselines
import reusable_env as ru
from baselines.bounds import information_relaxation, optimum
from baselines.catalogue import baselines_for
from baselines.fitted import lookahead
from baselines.fitted.rollouts import ADMITTED, EXPECTED, STOCK, TIME
from baselines.fitted.runs import Simulation
from reusable_bench._runs import ceilings
from reusable_env.model.scenarios.names import suite_names

RUSH = ru.Schedule([0, 4, 40, 16], 5)


@pytest.mark.slow
@pytest.mark.parametrize("case", reference("network")["cases"])
def test_a_networks_optimum_is_the_reference_value(case):
    network = reference_network(case)
    found = baselines.ceiling(network)
    assert found.average_reward == pytest.approx(case["optimum_if_exponential"], rel=1e-6)
    assert found.exact and found.optimality_gap < 1e-7 * found.average_reward
    assert ru.evaluate(baselines.markov(network), network).average_reward == pytest.approx(
        found.average_reward
    )


@pytest.mark.slow
def test_markov_on_a_network_earns_its_formula_in_the_env():
    network = ru.Network([8], ru.scenario("classes").classes)
    low, high = ru.evaluate(
        baselines.markov(network), network, method="simulate", customers=10**6
    ).interval
    assert baselines.ceiling(network).average_reward == pytest.approx(
        (low + high) / 2, abs=high - low
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", range(5))
def test_a_schedules_optimum_is_just_above_markov(number):
    """The two share no method: one integrates values backwards, and the other chances forwards."""
    problem = reference_schedule(number)
    found = baselines.ceiling(problem)
    assert (
        0
        < found.minus(ru.evaluate(baselines.markov(problem), problem)).average_reward
        < 1e-5 * found.fluid_bound
    )
    assert "exact optimum" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("poor", [False, True])
@pytest.mark.parametrize(
    ("curve", "settings"),
    [
        ("smooth", {"capacity": 4, "duration": stats.expon()}),
        ("kinked", {"capacity": 1}),
        ("linear", {"capacity": 1, "duration": {0.1: 0.9, 9: 0.1}}),
        ("smooth", {"capacity": 1, "duration": stats.pareto(2.5)}),
        ("smooth", {"capacity": 8, "duration": stats.expon(), "arrival_rate": RUSH}),
        ("linear", {"capacity": 3, "duration": stats.expon(scale=3), "arrival_rate": RUSH}),
    ],
)
def test_hindsight_is_over_a_known_optimum_however_poor_its_reference(curve, settings, poor):
    problem = ru.scenario(curve, **settings)
    rule = lookahead.stock_rule(problem, 0)
    if poor:
        draw = np.random.default_rng(0).normal
        weights = draw(0.3, 0.5, (*rule.base.shape, 8))
        rule = rule._replace(base=draw(0.3, 0.5, rule.base.shape), weights=weights)
    bound, half, *_ = information_relaxation.penalised(problem, 0, reference=rule)
    best = baselines.ceiling(problem)
    assert best.exact and bound + half > best.average_reward
    assert poor or bound < best.average_reward + 0.06 * problem.fluid_bound


@pytest.mark.slow
@pytest.mark.parametrize("duration", [1, stats.uniform(0, 2), {0.2: 0.8, 4: 0.2}, stats.lognorm(1)])
@pytest.mark.parametrize("rate", [6, ru.Schedule([0, 1, 14, 5], 3)])
def test_the_penalty_has_mean_zero_given_anything_that_a_policy_knows(duration, rate):
    problem = ru.scenario("smooth", capacity=3, duration=duration, arrival_rate=rate)
    log = information_relaxation.penalties(problem, lookahead.stock_rule(problem, 0), 200_000, 2, 0)
    hour = log[:, TIME] * problem.duration.mean % 3
    for known in (np.ones(len(log)), log[:, ADMITTED], log[:, STOCK] == 0, hour < 1.8, hour > 2.4):
        batches = (log[:, EXPECTED] * known)[:-1000].reshape(50, -1).mean(axis=1)
        assert abs(stats.ttest_1samp(batches, 0).statistic) < 3.5


def test_inner_futures_have_no_noise_from_what_lost_customers_would_pay():
    """With the only unit out, each adds the same mean multiplier, so a sum is a Poisson count."""
    problem = ru.scenario("smooth", capacity=1, duration=1, arrival_rate=3)
    log = Simulation(problem, 0).on(lookahead.stock_rule(problem, 0), 20_000, tries=1)
    sums = log[log[:, ADMITTED] > 0, EXPECTED]
    counts = sums / sums[sums > 0].min()
    assert counts == pytest.approx(counts.round()) and counts.mean() == pytest.approx(3, abs=0.1)


@pytest.mark.slow
def test_a_replays_ceiling_is_the_mean_of_the_highest_values_when_all_stay_to_the_end():
    """The two highest of five uniform values on [0, 1] have the means 5/6 and 4/6."""
    starts = np.repeat(np.arange(40.0), 5) + np.tile(np.arange(5) / 10, 40)
    replay = ru.Replay(2, starts, np.full(200, 0.5), ru.welfare(stats.uniform()), period=1)
    top = baselines.ceiling(replay, effort=10)
    low, high = np.multiply(top.interval, np.ptp(starts) / 40)
    assert low - 0.003 < 9 / 6 < high + 0.003 and high - low < 0.02 and top.method == "hindsight"


@pytest.mark.slow
@pytest.mark.parametrize("name", suite_names())
def test_no_baseline_beats_a_kept_ceiling(name):
    problem = ru.scenario(name)
    top = ceilings.kept(problem)
    for policy in (key for key, entry in baselines_for(problem).items() if not entry.tuned):
        score = ru.evaluate(getattr(baselines, policy)(problem), problem, customers=200_000)
        assert score.interval[0] / score.fluid_bound < top.interval[1] + 1e-9


@pytest.mark.slow
def test_nor_does_a_policy_that_sees_elapsed_times(monkeypatch):
    problem = ru.scenario("smooth", capacity=5)
    monkeypatch.setattr(optimum, "optimum_or_refusal", lambda _: optimum.NoOptimum("it is hidden"))
    top = baselines.ceiling(problem)
    agent = agents.train("ppo", problem, observation="elapsed", steps=150_000)
    for policy in (agent, baselines.lookahead(problem)):
        assert (
            0
            < top.minus(ru.evaluate(policy, problem, customers=300_000)).interval[0]
            < 0.04 * top.fluid_bound
        )
    assert "hindsight" in str(top) and not top.exact


def test_anything_else_gets_flu_and_is_told(caplog):
    fixed = ru.Network([4], [ru.CustomerClass(3, d, ru.revenue(d)) for d in (1, 2)])
    for problem in (
        fixed,
        ru.scenario("smooth", capacity=2000, arrival_rate=RUSH),
        "unknown-1000-v0",
        ru.scenario("smooth", capacity=10**4),
    ):
        found = baselines.ceiling(problem)
        assert (found.ratio, found.method, str(found)[:3]) == (1, "FLU", "FLU")
    assert caplog.text.count("too large for the hindsight bound") == 2


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_commands_show_the_points_under_it(cli, tmp_path):
    run = cli("compare", "smooth", "--policies", "sdopt", "--ceiling", "--workers", 1, "--out", "c")
    assert "penalised hindsight" in run.out and (tmp_path / "c" / "ceiling.png").exists()
    problems = f"memoryless-v0,{DATA / 'unknown-format-2.toml'}"
    command = (
        "sweep",
        "--problems",
        problems,
        "--policies",
        "fluid,thompson",
        "--seeds",
        1,
        "--customers",
        1000,
        "--workers",
        1,
        "--out",
        "s",
    )
    cli(*command)
    assert pd.read_csv("s/results.csv").under_ceiling.isna().tolist() == [False, True]
    assert "1.34" in cli(*command, "--ceiling").out
    cli(*command)
    assert pd.read_csv("s/results.csv").ceiling_method.tolist() == ["the exact optimum", "FLU"]
    assert "points under ceiling" in (tmp_path / "s" / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("charges", [{"per": "time"}, {"rate": 1}])
def test_a_late_part_has_the_ceiling_of_its_own_customers(charges):
    random, curve = np.random.default_rng(0), ru.revenue(stats.uniform(1, 1), **charges)
    times = np.sort(random.uniform(0, 240, 300))
    stays = random.gamma(3, 1, 300) * np.where(times < 168, 2, 3)
    late = ru.Replay(3, times, stays, curve, 24).split(0.7)[1]
    alone = ru.Replay(3, late.times, late.durations, curve, 24)
    assert baselines.ceiling(late).interval == pytest.approx(
        baselines.ceiling(alone).interval, 1e-3
    )


def test_a_replay_of_five_has_a_ceiling_though_in_some_draws_nobody_would_pay():
    tiny = ru.Replay(1, [8, 8.5, 9.25, 31, 33], [1, 0.5, 3, 2, 1], ru.revenue(stats.uniform()), 24)
    top = baselines.ceiling(tiny, effort=2)
    assert ru.evaluate(baselines.sdopt(tiny), tiny).ratio < top.ratio < 1


@pytest.mark.parametrize(
    ("charges", "long", "short"),
    [({"rate": 1}, 10, 0.1), ({"per": "time", "fee": 3}, 0, 1), ({"per": "time", "cost": 1}, 9, 1)],
)
def test_no_menu_beats_the_ceiling_or_flu_on_a_replay(charges, long, short):
    """At some hours, a price under the best for a mean stay earns more."""
    times = np.add.outer(24 * np.arange(8), np.r_[np.linspace(8, 12, 18), 20, 20.5]).ravel()
    stays, curve = (
        np.where(times % 24 > 19, long, short),
        ru.revenue(stats.uniform(0, 4), **charges),
    )
    replay, menu = ru.Replay(9, times, stays, curve, 24), np.linspace(0, 4, 401)
    # With ample units, each customer's best price can be found by itself.
    margins = np.outer(stays if "per" in charges else 1 + 0 * stays, menu)
    margins += (curve.terms.fee - curve.terms.cost + curve.terms.rate * stays)[:, None]
    earned = margins * (1 - menu / 4)
    day, night = earned[[0, -1]].argmax(axis=1)
    by_hour = ru.as_policy(
        lambda rows: np.where(rows[:, 1] > 0.7, night, day), "stock", prices=menu, batched=True
    )
    score, top = ru.evaluate(by_hour, replay, customers=2000), baselines.ceiling(replay)
    assert replay.fluid_bound == pytest.approx(earned.max(axis=1).sum() / np.ptp(times), rel=2e-3)
    assert 0.99 < score.ratio <= top.interval[1] / top.fluid_bound + 1e-9 <= 1 + 2e-9
