import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from oracles import made_up_log, reference_schedule, served_first_come
from scipy import stats
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import baselines
import reusable_env as ru
from reusable_env.model.problem import fingerprint

ENV = "reusable_env:ReusableResource-v0"

SMOOTH = ru.scenario("smooth").reward_curve

LOG = ru.Replay(5, *made_up_log(0), SMOOTH)


def everyone(capacity):
    return ru.StockPolicy([0] + [1] * capacity)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0, -500, 29_000_000]))
def test_admitting_everyone_serves_whom_a_ledger_in_whole_minutes_does(seed, capacity, origin):
    """Many times are equal, many returns fall on an arrival, and hours are not exact in binary."""
    draw = np.random.default_rng(seed)
    minutes, stays = origin + draw.integers(0, 150, 80), draw.integers(0, 15, 80)
    order = np.argsort(minutes, kind="stable")
    served = served_first_come(capacity, minutes[order], stays[order])
    replay = ru.Replay(capacity, minutes / 60, stays / 60, ru.revenue(3, per="time", fee=2))
    billed = (2 + 3 * stays[order] / 60) @ served / (np.ptp(minutes) / 60)
    for policy in (everyone(capacity), ru.as_policy(lambda o: o[:, 0] * 0 + 1, batched=True)):
        assert ru.evaluate(policy, replay, customers=1000).average_reward == pytest.approx(billed)
    env = gym.make(ENV, problem=replay, reward="realized")
    assert env.reset(options={"start": "empty"})[1]["time"] % 168 == pytest.approx(
        replay.times[0] % 168
    )
    steps = [env.step(np.float32([1])) for _ in served]
    assert [step[4]["admitted"] for step in steps] == served.tolist()
    # A sale pays for a mean stay, and the first later customer who finds it back brings the rest.
    back = np.maximum(np.searchsorted(minutes[order], (minutes + stays)[order]), np.arange(80) + 1)
    balances = np.bincount(back, 3 * (stays[order] - stays.mean()) / 60 * served, 81)[:80]
    paid = (2 + 3 * stays.mean() / 60) * served + balances
    assert [step[1] for step in steps] == pytest.approx(paid)


def test_the_shaped_reward_has_the_same_mean_over_a_lap():
    short = ru.Replay(3, *made_up_log(1, days=3), SMOOTH, period=24)
    totals = {}
    for reward in ("expected", "shaped"):
        envs = gym.make_vec(ENV, 500, problem=short, reward=reward, max_episode_steps=None)
        envs.reset(seed=0)
        steps = [envs.step(np.zeros((500, 1)))[1] for _ in range(5 * len(short.times))]
        totals[reward] = np.mean(steps[len(short.times) :], axis=0)
    differences = totals["shaped"] - totals["expected"]
    assert abs(differences.mean()) < 3.5 * stats.sem(differences) < 0.003


@pytest.mark.parametrize("problem", [LOG, reference_schedule(4)], ids=["replay", "schedule"])
def test_the_clock_and_paces_match_a_ledger_kept_from_the_infos(problem):
    env, period = gym.make(ENV, problem=problem), problem.demand.period
    observation, info = env.reset(seed=0)
    horizons, first = period / 4.0 ** np.arange(5), info["time"]
    start, times = 5 * observation[-5:] / (1 - observation[-5:]), []
    for _ in range(200):
        times.append(info["time"])
        observation, _, _, _, info = env.step(np.float32([0]))
        counts = np.exp(-(info["time"] - np.array(times))[:, None] / horizons).sum(axis=0)
        counts += start * np.exp(-(info["time"] - first) / horizons)
        expected = np.r_[info["time"] % period / period, counts / (counts + 5)]
        assert observation[-6:] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["stock", "elapsed", "forecast"])
@pytest.mark.parametrize("problem", [LOG, reference_schedule(4)], ids=["replay", "schedule"])
def test_the_checkers_pass_and_the_vector_env_matches_single_ones(problem, observation):
    options = {"problem": problem, "observation": observation, "reward": "shaped"}
    env = gym.make(ENV, **options, render_mode="ansi")
    check_env(env.unwrapped)
    sb3_check_env(env)
    assert "clock" in pickle.loads(pickle.dumps(env)).render()
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(again.reset(seed=1), env.reset(seed=1))
    native, singles = (
        gym.make_vec(ENV, 3, how, max_episode_steps=7, **options)
        for how in ("vector_entry_point", "sync")
    )
    np.testing.assert_equal(native.reset(seed=5), singles.reset(seed=5))
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, 3, 1)):
        np.testing.assert_equal(native.step(actions), singles.step(actions))


def shown(replay, steps=300):
    env = gym.make(ENV, problem=replay, observation="forecast", action="discrete")
    return [env.reset(seed=0, options={"start": "empty"})[0]] + [
        env.step(12)[0] for _ in range(steps)
    ]


def test_nothing_later_reaches_what_is_seen_earlier():
    times, stays = made_up_log(0)
    more = np.r_[times, np.linspace(990, times[-1], 900)], np.r_[stays, np.full(900, 50)]
    (early, late), (early_too, late_too) = (
        r.split(0.7) for r in (LOG, ru.Replay(5, *more, SMOOTH))
    )
    assert early.times[-1] < 4 * 168 <= late.times[0]
    assert fingerprint(early, 17) == fingerprint(early_too, 17)
    np.testing.assert_equal(shown(late), shown(late_too))
    # The pace runs on across the split.
    assert shown(late, 0)[0][-6:] == pytest.approx(shown(LOG, len(early.times))[-1][-6:], abs=1e-6)


def test_a_replay_shows_the_schedule_that_it_was_drawn_from():
    rates = np.repeat([2.0, 0, 30, 8], 6)
    draw = np.random.default_rng(0)
    hours = np.repeat(np.arange(5, 4005), draw.poisson(np.resize(np.roll(rates, -5), 4000)))
    replay = ru.Replay(5, hours + draw.random(len(hours)), np.ones(len(hours)), SMOOTH, period=24)
    assert replay.schedule.rates == pytest.approx(rates, abs=1.3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ru.Replay(2, [1, 2], [1], SMOOTH), "2 times but 1 durations"),
        (lambda: ru.Replay(2, [], [], SMOOTH), "non-empty"),
        (lambda: ru.Replay(2, [1, np.nan], [1, 1], SMOOTH), "entry 1 is nan"),
        (lambda: ru.Replay(2, [1, 2], [1, -1], SMOOTH), "entry 1 is -1"),
        (lambda: ru.Replay(2, [1, 1], [1, 1], SMOOTH), "two different times"),
        (lambda: ru.Replay(2, [1, 2], [1, 1], SMOOTH, period=0), "period must be"),
        (lambda: LOG.split(1), "leaves a part empty"),
        (lambda: ru.Replay(2, [1, 2, 3], [1, 1, 1], SMOOTH).split(0.7), "leaves a part empty"),
        (lambda: ru.evaluate(baselines.markov(reference_schedule(4)), LOG), "period of 168"),
    ],
)
def test_a_mistake_gets_one_sentence(call, cause):
    with pytest.raises(ru.InputError, match=cause):
        call()


TIMED = [{"per": "time", "fee": 1}, {"rate": 2, "cost": 0.5}, {}]


@pytest.mark.slow
@pytest.mark.parametrize("charges", TIMED)
@pytest.mark.parametrize("reward", ["expected", "realized", "shaped"])
def test_a_reward_does_not_tell_a_stay_before_it_ends(reward, charges):
    def rewards(stays):
        replay = ru.Replay(
            3, np.arange(48.0), stays, ru.revenue(stats.uniform(1, 1), **charges), 24
        )
        env = gym.make(ENV, problem=replay, reward=reward)
        env.reset(seed=0, options={"start": "empty"})
        return [env.step([1.0])[1] for _ in range(20)]

    stays = np.r_[6.5, 2 + np.arange(46) % 5, 12.5]
    ours, theirs = rewards(stays), rewards(np.r_[stays[-1], stays[1:-1], stays[0]])
    assert ours[:7] == pytest.approx(theirs[:7], rel=1e-9) and ours[7:] != pytest.approx(theirs[7:])


@pytest.mark.slow
@pytest.mark.parametrize("charges", TIMED)
@pytest.mark.parametrize("reward", ["expected", "realized", "shaped"])
def test_bills_that_wait_for_the_return_add_up_to_the_score(reward, charges):
    random, curve = np.random.default_rng(0), ru.revenue(stats.uniform(0, 2), **charges)
    times = np.r_[np.sort(random.uniform(0, 200, 299)), 300]  # all are back before the last comes
    replay = ru.Replay(4, times, np.r_[random.gamma(1, 4, 299), 0], curve, 24)
    envs = gym.make_vec(ENV, 2000, problem=replay, reward=reward, prices=[0.3, 1.2])
    rows, totals = envs.reset(seed=0, options={"start": "empty"})[0], 0
    policy = ru.as_policy(lambda o: 1 * (o[:, 0] < 0.6), "stock", prices=[0.3, 1.2], batched=True)
    for step in range(300):
        rows, paid, *_ = envs.step(policy.predict(rows)[0] if step < 299 else np.ones(2000, int))
        totals += paid
    score = ru.evaluate(policy, replay, customers=150_000)
    noise = 4 * totals.std() / 2000**0.5 / np.ptp(times) + np.ptp(score.interval)
    assert totals.mean() / np.ptp(times) == pytest.approx(score.average_reward, abs=noise + 0.01)
