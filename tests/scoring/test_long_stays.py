"""Intervals where a few uses last far longer than the rest. benchmarks/intervals.py has more."""

import numpy as np
import pytest
from scipy import stats

import baselines
import reusable_env as ru
from reusable_env.scoring.simulated import long_run

TABLE = np.array([0] + [0.2] * 4 + [0.35] * 16)
OPAQUE = ru.as_policy(
    lambda o: 2 * TABLE[np.rint(o[:, 0] * 20).astype(int)] - 1, "stock", batched=True
)
CAR_PARK = ru.Network(
    [20],
    [
        ru.CustomerClass(15, 2, ru.revenue(stats.uniform(2, 7))),
        ru.CustomerClass(0.01, 720, ru.revenue(stats.uniform(900, 2100))),
    ],
)


@pytest.mark.slow
@pytest.mark.parametrize("long", [500, 5_000_000])
def test_the_interval_covers_with_rare_long_stays(long):
    problem = ru.scenario("linear", duration={0.5: 1 - 0.5 / long, long: 0.5 / long})
    policy = ru.StockPolicy(TABLE)
    exact = ru.evaluate(policy, problem).average_reward
    scores = [
        ru.evaluate(policy, problem, method="simulate", customers=10**5, seed=s) for s in range(20)
    ]
    assert all(score.settled for score in scores)
    assert sum(score.interval[0] <= exact <= score.interval[1] for score in scores) >= 17


@pytest.mark.slow
def test_where_no_warm_up_would_do_the_pilot_starts_right_and_the_score_says_so(monkeypatch):
    monkeypatch.setattr(long_run, "_TRUNCATED_WARM_UP", 2000)
    problem = ru.scenario("linear", duration={0.5: 1 - 1e-7, 5e6: 1e-7})
    exact = ru.evaluate(ru.StockPolicy(TABLE), problem).average_reward
    scores = [ru.evaluate(OPAQUE, problem, customers=24_000, seed=s) for s in range(10)]
    rewards = [score.average_reward for score in scores]
    assert abs(np.mean(rewards) - exact) < 3 * stats.sem(rewards) < 0.02 * exact
    assert str(scores[0]) == "not settled: some service times outlast the warm-up"
    assert scores[0].interval == (-np.inf, np.inf)
    assert not scores[0].minus(ru.evaluate(baselines.fluid(problem), problem)).settled


@pytest.mark.slow
def test_hourly_and_monthly_customers_together():
    policy = baselines.dedicated(CAR_PARK)
    exact = ru.evaluate(policy, CAR_PARK).average_reward
    score = ru.evaluate(policy, CAR_PARK, method="simulate", customers=10**6)
    assert abs(score.average_reward - exact) < np.ptp(score.interval) < 0.1 * exact


def test_long_scoring_shows_progress(monkeypatch, caplog):
    monkeypatch.setattr("reusable_env._util.progress._SECONDS", 0)
    ru.evaluate(OPAQUE, "smooth", customers=1000)
    assert "% done" in caplog.text
