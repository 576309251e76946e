import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import baselines
import reusable_env as ru
from baselines.unknown_demand.price_tables import best_prices
from reusable_env._util.isotonic import isotonic_decreasing

NAMED = ru.scenario("unknown-1000-v0")


@pytest.mark.parametrize("seed", range(5))
def test_the_solvers_against_enumeration_and_scipy(seed):
    random = np.random.default_rng(seed)
    prices, x = np.sort(random.random((2, 3)))
    x, load = x[::-1], random.uniform(1, 20)

    def reward(table):
        chances = np.cumprod(np.r_[1, np.arange(4, 0, -1) / load / x[list(table)]])
        return chances[1:] @ (x * prices)[list(table)] / chances.sum()

    found = best_prices(x[None], prices[None], np.array([load]), 4)[0, 1:]
    assert reward(found) == pytest.approx(max(map(reward, itertools.product(range(3), repeat=4))))
    values, weights = random.random((2, 12))
    expected = optimize.isotonic_regression(values, weights=weights, increasing=False).x
    assert isotonic_decreasing(values[None], weights[None])[0] == pytest.approx(expected)


@pytest.mark.slow
def test_the_baselines_rank_as_they_should_and_read_no_demand():
    makers = baselines.explore_first, baselines.thompson, baselines.clairvoyant
    first, second, best = (ru.evaluate(make(NAMED), NAMED, customers=200_000) for make in makers)
    assert second.minus(first).interval[0] > 0 and 0.91 < second.ratio / best.ratio < 1 > best.ratio
    other = ru.UnknownDemand([ru.scenario("smooth")], NAMED.prices)
    assert ru.evaluate(baselines.thompson(other), NAMED, customers=200_000) == second
    for wrong, problem in (
        (baselines.sdopt("smooth"), NAMED),
        (baselines.thompson(NAMED), "smooth"),
    ):
        with pytest.raises(ru.InputError, match="unknown demand"):
            ru.evaluate(wrong, problem)
    with pytest.raises(ru.InputError, match="use explore_first, thompson or clairvoyant"):
        baselines.fluid(NAMED)


def four_markets(stays, prices=(2, 4, 6, 8), customers=200):
    curves = [ru.revenue(stats.uniform(0, top)) for top in (5, 12)]
    problems = [ru.Problem(10, rate, stays, curve) for rate in (15, 60) for curve in curves]
    return ru.UnknownDemand(problems, prices, customers)


@pytest.mark.slow
@pytest.mark.parametrize("learner", [baselines.explore_first, baselines.thompson])
def test_very_high_prices_that_nobody_pays_cost_a_learner_little(learner):
    def score(*unpaid):
        unknown = four_markets(1, [2, 4, 6, 8, *unpaid], 1000)
        return ru.evaluate(learner(unknown), unknown, customers=50_000).ratio

    assert min(score(1000), score(1e15)) > score(13) - 0.04
    assert score(100, 1000, 10_000) > score(13, 14, 15) - 0.05


def test_thompson_finds_a_very_high_price_that_a_few_do_pay():
    unknown = ru.UnknownDemand([ru.Problem(10, 30, 1, ru.revenue({5: 0.9, 500: 0.1}))], [2, 4, 400])
    assert ru.evaluate(baselines.thompson(unknown), unknown, customers=50_000).ratio > 0.9
