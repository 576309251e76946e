import numpy as np
import pytest
from oracles import made_up_log

import baselines
import reusable_env as ru
from reusable_env.scoring.evaluation import trial_rewards
from reusable_env.scoring.simulated import replays

SMOOTH = ru.scenario("smooth").reward_curve

LOG = ru.Replay(5, *made_up_log(0), SMOOTH)


@pytest.mark.slow
def test_a_long_log_with_one_very_long_stay_has_one_score_however_the_policy_is_given():
    random = np.random.default_rng(0)
    times, stays = np.sort(random.uniform(0, 4000, 42_000)), random.exponential(4, 42_000)
    stays[0] = 3000
    replay = ru.Replay(5, times, stays, SMOOTH)
    function = ru.as_policy(lambda o: np.ones(len(o)), "stock", batched=True)
    table, asked = (
        ru.evaluate(p, replay, customers=1000) for p in (ru.StockPolicy([0] + [1] * 5), function)
    )
    assert asked.average_reward == pytest.approx(table.average_reward, rel=1e-9)
    assert replays._warm_up(replay.demand) > 30_000


def test_the_stretches_that_tuning_runs_give_the_reward_of_one_run(monkeypatch):
    policy = baselines.markov(LOG)
    monkeypatch.setattr(replays, "_STRETCH", 100)
    opaque = ru.as_policy(lambda o: policy.predict(o)[0], "stock", batched=True)
    whole, cut = (trial_rewards(p, LOG, 20_000) for p in (policy, opaque))
    assert cut == pytest.approx(whole, abs=1e-6)


@pytest.mark.slow
def test_a_leads_interval_covers_the_luck_of_the_days():
    """The truth is the mean lead over many such logs, which willingness to pay alone would miss."""
    dear, cheap = (ru.StockPolicy([0] + [x] * 5) for x in (0.4, 0.9))
    leads = []
    for seed in range(200):
        replay = ru.Replay(5, *made_up_log(seed, days=21, rate=1.5), SMOOTH)
        leads.append(
            ru.evaluate(dear, replay, customers=5000).minus(
                ru.evaluate(cheap, replay, customers=5000)
            )
        )
    truth = np.mean([lead.average_reward for lead in leads])
    held = sum(lead.interval[0] <= truth <= lead.interval[1] for lead in leads)
    print(f"{held} of 200")
    assert 180 <= held < 200


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["stock", "forecast"])
@pytest.mark.parametrize(("capacity", "long_stay"), [(2, 1), (2, 900), (40, 1)])
def test_stretches_side_by_side_give_the_score_of_one_run(
    monkeypatch, observation, capacity, long_stay
):
    """With many units, or one that stays out, a warm-up does not reach the true state."""
    random, asked = np.random.default_rng(0), []
    times, stays = np.sort(random.uniform(0, 2000, 4001)), random.exponential(capacity, 4001)
    stays[700] = long_stay
    replay = ru.Replay(capacity, times, stays, SMOOTH, period=24)
    monkeypatch.setattr(replays, "_LONG", 400)
    monkeypatch.setattr(replays, "_warm_up", lambda demand: 1)

    def act(rows):
        asked.append(len(rows))
        return np.minimum(2 * rows[:, 0] + rows[:, 1] / 3 - 0.5, 1)

    def score(memoryless):
        policy = ru.as_policy(act, observation, batched=True, memoryless=memoryless)
        asked.clear()
        return ru.evaluate(policy, replay, customers=1000).origin, len(asked)

    (whole, steps), (joined, fewer) = score(False), score(True)
    assert joined.replications == pytest.approx(whole.replications, rel=1e-9)
    assert joined.days == pytest.approx(whole.days, rel=1e-9)
    assert fewer < steps / 4 or (capacity, long_stay) != (2, 1)
