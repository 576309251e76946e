import numpy as np
import pytest
from oracles import made_up_log
from scipy import stats

import baselines
import reusable_env as ru
from baselines.varying import adaptive
from reusable_env.scoring.simulated import replays

SMOOTH = ru.scenario("smooth").reward_curve


@pytest.mark.slow
def test_adaptive_follows_demand_that_has_grown():
    times, stays = made_up_log(0, days=70, rate=6, spread=0)
    kept = np.random.default_rng(0).random(len(times)) < np.where(times < 7 * 168, 0.25, 1)
    early, late = ru.Replay(5, times[kept], stays[kept], SMOOTH).split(0.7)
    ours, fixed = (
        ru.evaluate(b(early), late, customers=50_000)
        for b in (baselines.adaptive, baselines.markov)
    )
    assert ours.minus(fixed).interval[0] > 0.03 * fixed.average_reward


@pytest.mark.slow
@pytest.mark.parametrize(
    ("capacity", "buyers"),
    [(1, {1: 0.6, 3: 0.4}), (5, stats.lognorm(1)), (60, stats.uniform(1, 1))],
)
def test_compiled_code_gives_the_score_of_asking_for_each_customer(monkeypatch, capacity, buyers):
    log = ru.Replay(
        capacity, *made_up_log(0, days=7, rate=capacity / 2 + 2), ru.revenue(buyers), 24
    )
    monkeypatch.setattr(adaptive, "_TUNING", 100)  # any settings will do
    policy = baselines.adaptive(log)
    monkeypatch.setattr(replays, "_LONG", 10**9)
    asked = ru.evaluate(policy, log, customers=1000)
    monkeypatch.setattr(replays, "_LONG", 1)
    monkeypatch.setattr(type(policy), "admit", None)
    compiled = ru.evaluate(policy, log, customers=1000)
    assert compiled.origin.replications == pytest.approx(asked.origin.replications, rel=1e-12)
    assert compiled.origin.days == pytest.approx(asked.origin.days, rel=1e-12)
