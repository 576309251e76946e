import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import paper_lp, reference
from scipy import stats

import baselines
import reusable_env as ru

EXACT = reference("exact")["average_reward"]
ORDER = (baselines.fluid, baselines.static, baselines.two_price, baselines.sdopt)


def earns(policy, problem):
    return ru.evaluate(policy, problem, method="exact").average_reward


@pytest.mark.slow
@pytest.mark.parametrize(("name", "capacity"), [(n, c) for n in EXACT for c in EXACT[n]])
def test_the_reference_values_are_met(name, capacity):
    problem, known = ru.scenario(name, capacity=int(capacity)), dict(EXACT[name][capacity])
    assert problem.fluid_bound == pytest.approx(known.pop("flu"), rel=1e-7)
    if floor := known.pop("two_price_at_least", None):
        assert earns(baselines.two_price(problem), problem) >= floor * (1 - 1e-7)
    for policy, value in known.items():
        assert earns(getattr(baselines, policy)(problem), problem) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("rate", [30, 100, 400])
@pytest.mark.parametrize(
    ("name", "lines"),
    [("kinked", [(0, 2), (0.5, 1)]), ("linear", [(0, 3), (0.3, 1.5), (1.2, 0)])],
)
def test_sdopt_matches_the_papers_linear_program(name, lines, rate):
    problem = ru.scenario(name, capacity=50, arrival_rate=rate)
    policy = baselines.sdopt(problem)
    assert earns(policy, problem) == pytest.approx(paper_lp(50, rate, 1, lines), rel=1e-6)
    assert policy.optimality_gap < 1e-9 * problem.fluid_bound


def test_sdopt_on_given_levels_matches_brute_force():
    problem, levels = ru.scenario("smooth", capacity=5), [0.1, 0.45, 0.7]
    tables = itertools.product(levels, repeat=5)
    best = max(earns(ru.StockPolicy([0, *table]), problem) for table in tables)
    policy = baselines.sdopt(problem, levels)
    assert set(policy.admission[1:]) <= set(levels)
    assert earns(policy, problem) == pytest.approx(best, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("curve", [ru.welfare([9, 7, 4, 3, 1]), ru.revenue(stats.expon())])
def test_no_two_prices_on_a_grid_beat_two_price(curve):
    problem, grid = ru.Problem(7, 20, 1, curve), np.linspace(0.05, 1, 20)
    best = max(
        earns(ru.StockPolicy([0] + [low] * threshold + [high] * (7 - threshold)), problem)
        for low, high, threshold in itertools.product(grid, grid, range(1, 7))
    )
    assert best - 1e-9 <= earns(baselines.two_price(problem), problem) < best * 1.002


def test_two_price_theory_takes_the_proofs_constants():
    policy = baselines.two_price_theory(ru.scenario("smooth", capacity=1000))
    assert (policy.low, policy.high) == pytest.approx((0.4, 0.6))
    assert policy.threshold == np.ceil(np.log(1000) / np.log(1.2))


@given(
    st.integers(1, 60),
    st.floats(0.03, 3),
    st.lists(st.integers(1, 20), min_size=1, max_size=6),
    st.sampled_from([ru.revenue, ru.welfare]),
)
def test_more_freedom_never_earns_less(capacity, supply, values, objective):
    problem = ru.Problem(capacity, capacity / supply, 1, objective(values))
    ratios = [earns(build(problem), problem) / problem.fluid_bound for build in ORDER]
    assert (np.diff([*ratios, 1]) > -1e-10).all()
    assert (
        earns(baselines.two_price_theory(problem), problem) / problem.fluid_bound
        <= ratios[2] + 1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("build", ORDER)
def test_units_of_time_and_money_change_nothing(build):
    ratios = []
    for time, money in ((1, 1), (1e4, 1e-5), (1e-3, 1e6)):
        problem = ru.Problem(9, 30 / time, time, ru.revenue(stats.gamma(3, scale=money)))
        ratios.append(earns(build(problem), problem) / problem.fluid_bound)
    assert ratios == pytest.approx([ratios[0]] * 3, rel=1e-7)


def test_a_baseline_drives_an_env():
    policy = baselines.sdopt("smooth")
    env = gym.make("reusable_env:ReusableResource-v0", **policy.env_options)
    observation, info = env.reset(seed=0)
    for _ in range(50):
        x = policy.admission[info["stock"]]
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        assert reward == pytest.approx(x * (2 - x), abs=1e-6)


def test_sdopt_posts_the_best_price_for_its_unit_values():
    """With one unit, holding it out forgoes the average reward for a mean duration."""
    problem = ru.scenario("smooth", capacity=1, duration=3)
    policy = baselines.sdopt(problem)
    assert policy.unit_values == pytest.approx([3 * ru.evaluate(policy, problem).average_reward])
    assert policy.admission[1:] == problem.reward_curve.best_admission(policy.unit_values)
