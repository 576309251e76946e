import numpy as np
import pytest
from scipy import stats

import baselines
import reusable_env as ru


def one_price(k):
    return ru.as_policy(lambda rows: np.full(len(rows), k), batched=True)


def test_a_long_episode_earns_the_steady_share_and_a_short_rush_does_not_pass_flu():
    problem = ru.scenario("linear", capacity=5, duration=stats.expon())
    unknown = ru.UnknownDemand([problem], [1, 2, 3], 20_000)
    score = ru.evaluate(baselines.clairvoyant(unknown), unknown, customers=1000)
    assert (
        score.interval[0] < ru.evaluate(baselines.sdopt(problem), problem).ratio < score.interval[1]
    )
    rush = ru.UnknownDemand([problem], [1, 2, 3], 5)
    assert ru.evaluate(one_price(1), rush, customers=10**5).interval[1] < 1


@pytest.mark.slow
def test_intervals_cover_the_luck_of_the_draws():
    """With room for all, a price of 1 earns FLU on one problem, and a quarter on the other."""
    problems = [ru.Problem(50, 1, 1, ru.revenue(value)) for value in (1, 4)]
    unknown = ru.UnknownDemand(problems, [1, 4], 20)
    ends = [ru.evaluate(one_price(0), unknown, customers=1000, seed=s).interval for s in range(200)]
    assert 180 <= sum(low < 0.625 < high for low, high in ends) < 200


def four_markets(stays, prices=(2, 4, 6, 8), customers=200):
    curves = [ru.revenue(stats.uniform(0, top)) for top in (5, 12)]
    problems = [ru.Problem(10, rate, stays, curve) for rate in (15, 60) for curve in curves]
    return ru.UnknownDemand(problems, prices, customers)


@pytest.mark.slow
def test_rare_long_stays_are_charged_in_expectation():
    unknown = four_markets({0.5: 0.9999, 5000: 0.0001})
    policy = baselines.clairvoyant(unknown)
    scores = [ru.evaluate(policy, unknown, customers=20_000, seed=seed) for seed in range(40)]
    assert max(max(score.origin.replications) for score in scores) <= 1
    truth = ru.evaluate(policy, unknown, customers=10**6, seed=40).ratio
    assert sum(score.interval[0] < truth < score.interval[1] for score in scores) >= 34
    assert not scores[0].settled


def test_the_charge_for_time_left_is_the_closed_form():
    """One unit is sold to the first of n customers for good, and FLU is 1 / (rate * stay)."""
    unknown = ru.UnknownDemand([ru.Problem(1, 2, 1000, ru.revenue(1))], [1, 2], 10)
    score = ru.evaluate(one_price(0), unknown, customers=1000)
    assert score.ratio == pytest.approx(1)  # it pays 1, less the share of its stay that is left


@pytest.mark.parametrize(("stay", "settled"), [(100, False), (3, False), (0.2, True)])
def test_a_score_says_when_stays_outlast_the_episode(stay, settled):
    unknown = four_markets(stay)
    score = ru.evaluate(one_price(1), unknown, customers=1000)
    assert score.settled == settled and ("outlast" in str(score)) != settled
