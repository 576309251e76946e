"""The three variants against a separate solver, closed forms, brute force and simulation."""

import itertools
import json
import tracemalloc

import numpy as np
import pytest
from oracles import DATA
from scipy import stats

import baselines
import reusable_env as ru
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.exact.variants import balanced, returns_of, variant_reward

BUSY = np.arange(1, 21)
SPEEDS = {
    "min(1, 12 / busy)": np.minimum(1, 12 / BUSY),
    "1 - 0.5 (busy / 20)^2": 1 - 0.5 * (BUSY / 20) ** 2,
    "1 - 0.8 (busy / 20)^4": 1 - 0.8 * (BUSY / 20) ** 4,
}
SOLVED = baselines.fluid, baselines.static, baselines.two_price, baselines.sdopt


def exact(policy, system):
    return ru.evaluate(policy, system, method="exact").average_reward


def agrees(policy, system, customers=300_000):
    score = ru.evaluate(policy, system, method="simulate", customers=customers)
    noise = np.ptp(score.interval)
    return abs(score.average_reward - exact(policy, system)) < noise < 0.04 * score.average_reward


@pytest.mark.slow
@pytest.mark.parametrize("row", json.loads((DATA / "variants.json").read_text())["rows"])
def test_reference_figures(row):
    plain = ru.scenario(row["scenario"], duration=stats.expon())
    menu = np.linspace(1, 2, 41) if row["scenario"] == "smooth" else [1, 2, 3, 4]
    held = "period" in row
    system = ru.Review(plain, row["period"]) if held else ru.Congestion(plain, SPEEDS[row["speed"]])
    cases = (baselines.sdopt, system), (baselines.static, system), (baselines.sdopt, plain)
    found = [exact(build(task, prices=menu), system) for build, task in cases]
    assert found == pytest.approx([row["best"], row["static"], row["plain_sdopt"]], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("duration", [1.0, stats.pareto(2.2), stats.lognorm(1.5)])
def test_exact_scores_hold_for_fixed_and_heavy_tailed_stays(duration):
    plain = ru.scenario("smooth", capacity=4, duration=duration)
    for system in (ru.Congestion(plain, [1, 0.9, 0.6, 0.3]), ru.Maintenance(plain, stats.expon())):
        assert agrees(baselines.sdopt(system), system)


@pytest.mark.slow
def test_a_review_draws_a_lottery_once_for_its_period():
    system = ru.Review(ru.scenario("linear", capacity=4, duration=stats.expon()), 0.5)
    assert agrees(baselines.fluid(system), system) and agrees(baselines.sdopt(system), system)


@pytest.mark.slow
def test_with_nothing_slowed_or_held_they_are_the_plain_problem():
    plain = ru.scenario("smooth", capacity=6, duration=stats.expon())
    longer = ru.Problem(6, plain.arrival_rate, 1.25, plain.reward_curve)
    for system, same in (
        (ru.Congestion(plain, [1] * 6), plain),
        (ru.Congestion(plain, [0.8] * 6), longer),
        (ru.Maintenance(plain, 0.25), longer),
        (ru.Review(plain, 1e-5), plain),
    ):
        assert system.fluid_bound == pytest.approx(same.fluid_bound)
        for build in SOLVED:
            assert exact(build(system), system) == pytest.approx(exact(build(same), same), 2e-5)


def test_two_prices_are_the_best_of_all_pairs():
    plain, menu = ru.scenario("smooth", capacity=4, duration=stats.expon()), [1.2, 1.5, 1.7, 2]
    for system in (ru.Congestion(plain, [1, 1, 0.5, 0.3]), ru.Review(plain, 0.1)):
        tables = (
            [0, *[2 - low] * threshold, *[2 - high] * (4 - threshold)]
            for low, high, threshold in itertools.product(menu, menu, range(1, 5))
        )
        best = max(variant_reward(BoundPolicy(ru.StockPolicy(t), system)) for t in tables)
        assert exact(baselines.two_price(system, prices=menu), system) == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("capacity", "money", "stay"), [(1, 1e-9, 1e6), (7, 1, 1), (150, 1e9, 1e-3)]
)
def test_at_the_edges_each_policy_is_as_good_as_the_last(capacity, money, stay):
    curve = ru.revenue({3 * money: 0.2, 2 * money: 0.4, money: 0.4})
    plain = ru.Problem(capacity, 3 * capacity / stay, stats.expon(scale=stay), curve)
    speeds = np.random.default_rng(capacity).uniform(0.5, 1, capacity)
    systems = ru.Congestion(plain, speeds), ru.Maintenance(plain, stay), ru.Review(plain, stay / 9)
    for system in systems[: 2 + (capacity < 100)]:
        ratios = [exact(build(system), system) / system.fluid_bound for build in SOLVED]
        assert ratios[0] > 0 and (np.diff([*ratios, 1]) > -1e-9).all()


def create_bistable_system(capacity):
    problem = ru.scenario("linear", capacity=capacity, duration=stats.expon())
    return ru.Congestion(problem, np.exp(-4 * np.arange(1, capacity + 1) / capacity))


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [200, 10_000])
def test_sdopt_beats_a_threshold_policy_under_bistable_congestion(capacity):
    system = create_bistable_system(capacity)
    admission = 1.2 * baselines.fluid(system).admission[-1]
    threshold_policy = ru.StockPolicy(admission * (np.arange(capacity + 1) > 0.75 * capacity))
    lower_bound = exact(threshold_policy, system)
    assert lower_bound > 0.99 * system.fluid_bound
    assert exact(baselines.sdopt(system), system) >= lower_bound


@pytest.mark.slow
def test_sdopt_converges_if_no_price_avoids_the_congested_state():
    """Relative values then overflow a float."""
    system = create_bistable_system(10_000)
    scores = [exact(build(system, prices=[1, 2, 3]), system) for build in SOLVED[1:]]
    assert scores[2] == pytest.approx(scores[0])


@pytest.mark.slow
def test_two_price_needs_little_memory_at_the_capacity_limit():
    system = create_bistable_system(10_000)
    tracemalloc.start()
    try:
        policy = baselines.two_price(system)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 200e6
    assert exact(policy, system) > 0.9999 * system.fluid_bound


@pytest.mark.parametrize("frequency", [4, 11, 19])
def test_two_price_matches_brute_force_when_speeds_oscillate(frequency, monkeypatch):
    monkeypatch.setattr("baselines.systems.birth_death._BATCH_ENTRIES", 100)
    stocks = np.arange(301)
    speeds = np.exp(3 * np.sin(frequency * stocks[1:] / 300))
    system = ru.Congestion(ru.scenario("smooth", capacity=300), speeds)
    prices = np.array([1.1, 1.4, 1.8, 1.95])
    is_low = stocks <= stocks[1:, None]
    tables = np.vstack(
        [np.where(is_low, *pair) for pair in itertools.product(2 - prices, repeat=2)]
    )
    rewards = balanced(returns_of(system), tables, tables * (2 - tables))
    actual = exact(baselines.two_price(system, prices=prices), system)
    assert actual == pytest.approx(system.arrival_rate * rewards.max(), rel=1e-9)


def test_bad_options_name_their_cause():
    for make, cause in (
        (lambda: ru.Congestion("smooth", [1, 1]), "20 positive numbers"),
        (lambda: ru.Congestion("smooth", [0] * 20), "positive"),
        (lambda: ru.Maintenance("smooth", -1), "downtime"),
        (lambda: ru.Review("smooth", 0), "period"),
        (lambda: ru.Review("smooth", 1e6), "at most 10,000"),
        (lambda: ru.Review("rush-v0", 1), "steady demand"),
        (lambda: ru.Review("review-v0", 1), "not a LossSystem"),
    ):
        with pytest.raises(ru.InputError, match=cause):
            make()
