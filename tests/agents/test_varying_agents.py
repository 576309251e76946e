import json

import numpy as np
import pytest
from oracles import DATA, made_up_log, reference_schedule

import agents
import baselines
import reusable_env as ru
from agents import _resampling

SMOOTH = ru.scenario("smooth").reward_curve

LOG = ru.Replay(5, *made_up_log(0, days=56), SMOOTH)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_an_agent_learns_the_clock_and_is_scored_exactly(algorithm, tmp_path):
    problem = reference_schedule(2)
    agents.train(algorithm, problem, steps=400_000).save(tmp_path)
    agent = agents.load(tmp_path)
    mean_rate_problem = ru.Problem(20, problem.arrival_rate, problem.duration, problem.reward_curve)
    ours, steady = (
        ru.evaluate(p, problem, method="exact") for p in (agent, baselines.sdopt(mean_rate_problem))
    )
    assert ours.ratio == agent.learning_curve[-1].ratio > steady.ratio + 0.005
    random, rates = np.random.default_rng(0), np.tile(problem.schedule.rates, 5)
    times = np.repeat(np.arange(len(rates)), random.poisson(rates))
    lists = times + random.random(len(times)), random.exponential(problem.duration.mean, len(times))
    alike = ru.evaluate(agent, ru.Replay(20, *lists, problem.reward_curve, 24), customers=1000)
    assert alike.average_reward == pytest.approx(ours.average_reward, rel=0.05)


@pytest.mark.slow
def test_a_steady_agent_runs_on_both_kinds():
    agent = agents.load(DATA / "agent-format-1" / "ppo")
    (capacity,) = agent.learner.architecture.size["capacities"]
    steady, flat = (
        ru.scenario("smooth", capacity=capacity, arrival_rate=r)
        for r in (2 * capacity, ru.Schedule([2 * capacity], 24))
    )
    ours, theirs = (ru.evaluate(agent, p, customers=200_000) for p in (flat, steady))
    assert ours.ratio == pytest.approx(theirs.ratio, abs=0.01)
    replay = ru.Replay(capacity, LOG.times[:300], LOG.durations[:300], SMOOTH)
    assert 0 < ru.evaluate(agent, replay, customers=1000).ratio < 1


def test_resampled_days_keep_their_weekday_and_hour_but_not_their_order():
    times, stays = made_up_log(0, days=56)
    weekdays = times % 168 < 120
    longer = _resampling.resampled(ru.Replay(5, times[weekdays], stays[weekdays], SMOOTH), 0)
    assert len(longer.times) >= 20_000
    assert (longer.times % 168 < 120.3).mean() > 0.999
    assert (longer.times % 24).mean() == pytest.approx(24 * 4 / 7, abs=0.3)
    assert np.isin(longer.durations, stays).all()
    assert not np.isin(longer.times, times).any()


def test_an_agent_of_format_2_opens_whole():
    """The actions were recorded by the process that trained and saved it."""
    agent = agents.load(DATA / "agent-format-2" / "replay")
    recorded = json.loads((DATA / "agent-format-2" / "actions.json").read_text())["replay"]
    actions = agent.predict(recorded["observations"])[0].ravel()
    assert (agent.period, actions) == (168, pytest.approx(recorded["actions"], abs=1e-5))


@pytest.mark.slow
def test_only_the_critic_reads_the_forecast(tmp_path):
    problem = reference_schedule(3, False)
    agents.train("ppo", problem, steps=1).save(tmp_path)
    agent = agents.load(tmp_path)
    rows = ru.make_sb3_env(problem, 64, observation="forecast", seed=0).reset()
    blanked = rows.copy()
    blanked[:, 1:9] = 0
    policy = agent.model.policy
    actions, values = zip(
        *(
            (
                policy.predict(r, deterministic=True)[0],
                policy.predict_values(policy.obs_to_tensor(r)[0]),
            )
            for r in (rows, blanked)
        ),
        strict=True,
    )
    assert (actions[0] == actions[1]).all()
    assert (values[0] != values[1]).any()
    assert agent.predict(np.delete(rows, slice(1, 9), axis=1))[0] == pytest.approx(actions[0])
