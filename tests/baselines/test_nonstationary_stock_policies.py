"""`static`, `two_price` and `sdopt` on schedules and replays, against independent optimisers."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import baselines
import reusable_env as ru
from baselines import solved
from baselines.varying.stock_chain import PeriodicStockChain
from reusable_env.sim import streams

CURVE = ru.revenue(stats.uniform(1, 1))
PEAKED_DAY = ru.Schedule([0, 0, 160, 0], 24)
BUILDERS = baselines.static, baselines.two_price, baselines.sdopt


def compute_ratio(table, problem):
    return ru.evaluate(ru.StockPolicy(np.r_[0, table]), problem, method="exact").ratio


def create_peaked_replay(day_count, capacity=10):
    """Return a replay whose customers all arrive within six hours of each day."""
    random = np.random.default_rng(0)
    days = np.repeat(np.arange(day_count), 48 * capacity)
    times = 24 * days + random.uniform(12, 18, len(days))
    return ru.Replay(capacity, times, random.gamma(4, 0.25, len(days)), CURVE, period=24)


@pytest.mark.slow
def test_policies_on_a_peaked_schedule_match_a_general_purpose_optimizer():
    problem = ru.Problem(20, PEAKED_DAY, stats.expon(), CURVE)
    ratios = [ru.evaluate(build(problem), problem).ratio for build in BUILDERS]
    best_constant = optimize.minimize_scalar(
        lambda x: -compute_ratio(np.full(20, x), problem), bounds=(0, 1)
    )
    best_table = optimize.minimize(
        lambda table: -compute_ratio(table, problem), np.full(20, 0.25), bounds=[(0, 1)] * 20
    )
    assert ratios[0] == pytest.approx(-best_constant.fun, abs=1e-6)
    assert ratios[2] > -best_table.fun - 1e-6
    assert ratios == pytest.approx([0.89262, 0.90314, 0.90721], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("capacity", "mean_duration"), [(1, 1), (3, 0.3), (4, 5), (3, 500)])
def test_policies_on_a_menu_match_brute_force(capacity, mean_duration):
    rates = np.array([0, 1, 12, 3]) * capacity / mean_duration
    problem = ru.Problem(capacity, ru.Schedule(rates, 24), stats.expon(scale=mean_duration), CURVE)
    prices = np.array([1.9, 1.5, 1.75])
    tables = np.array(list(itertools.product(2 - prices, repeat=capacity)))
    ratios = np.array([compute_ratio(table, problem) for table in tables])
    switch_counts = np.count_nonzero(np.diff(tables), axis=1)
    for build, max_switches in zip(BUILDERS, (0, 1, capacity), strict=True):
        actual = ru.evaluate(build(problem, prices=prices), problem).ratio
        assert actual == pytest.approx(ratios[switch_counts <= max_switches].max(), abs=1e-7)


@pytest.mark.slow
def test_the_gradient_of_the_chain_matches_finite_differences_of_exact_scores():
    problem = ru.Problem(4, ru.Schedule([0, 6, 1], 24), stats.expon(scale=9), CURVE)
    table = np.array([0.1, 0.4, 0.3, 0.6])
    chain = PeriodicStockChain(problem, problem.reward_curve.envelope, 400_000)
    visit_rates, costs = chain.compute_costs(table)
    actual = visit_rates * (2 - 2 * table - costs) / problem.fluid_bound
    expected = optimize.approx_fprime(table, compute_ratio, 1e-6, problem)
    assert actual == pytest.approx(expected, rel=0.02, abs=1e-4)


@pytest.mark.slow
def test_simulation_finds_nearly_the_exact_optimum():
    exponential = ru.Problem(20, PEAKED_DAY, stats.expon(), CURVE)
    simulated = ru.Problem(20, PEAKED_DAY, stats.gamma(1.001, scale=1 / 1.001), CURVE)
    for build in BUILDERS:
        expected = ru.evaluate(build(exponential), exponential).ratio
        actual = ru.evaluate(build(simulated), exponential).ratio
        assert expected - 0.002 < actual < expected


@pytest.mark.slow
@pytest.mark.parametrize("prices", [None, [1.9, 1.2, 1.75, 1.5]])
def test_policies_on_a_replay_beat_the_mean_rate_solution_on_held_out_days(prices):
    early, late = create_peaked_replay(20).split(0.7)
    mean_rate = ru.Problem(10, early.arrival_rate, early.duration, CURVE)
    for build in BUILDERS:
        actual, previous = (
            ru.evaluate(build(problem, prices=prices), late, customers=200_000)
            for problem in (early, mean_rate)
        )
        assert actual.minus(previous).interval[0] > 0.01 * late.fluid_bound


@pytest.mark.slow
def test_a_long_replay_is_sampled_without_losing_the_optimum():
    expected = baselines.static(create_peaked_replay(20)).admission[1]
    actual = baselines.static(create_peaked_replay(1000)).admission[1]
    assert actual == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_a_simulated_search_uses_only_the_tuning_streams(monkeypatch):
    # Any other purpose now raises ValueError.
    monkeypatch.setattr(streams, "_PURPOSES", (None, None, None, "tuning"))
    solved.forget()
    replay = create_peaked_replay(3, capacity=2)
    first = baselines.sdopt(replay).admission
    solved.forget()
    assert baselines.sdopt(replay).admission.tolist() == first.tolist()


@pytest.mark.slow
def test_static_approaches_the_fluid_limit_at_a_large_capacity():
    """The peak load is 8 times the capacity, so the best admission probability tends to 1 / 8."""
    problem = ru.Problem(100_000, ru.Schedule([0, 0, 800_000, 0], 96), 1.0, CURVE)
    assert baselines.static(problem).admission[1] == pytest.approx(1 / 8, rel=0.25)


@pytest.mark.slow
def test_sdopt_on_levels_uses_only_those_levels():
    levels = [0.1, 0.3, 0.9]
    for duration in (stats.expon(), 1.0):
        policy = baselines.sdopt(ru.Problem(3, PEAKED_DAY, duration, CURVE), levels)
        assert set(policy.admission[1:]) <= set(levels)
