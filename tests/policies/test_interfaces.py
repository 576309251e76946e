"""A policy is scored only where its observations and actions mean what they meant in its env."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Tuple
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

import reusable_env as ru

ID = "reusable_env:ReusableResource-v0"
CURVE = ru.revenue(stats.uniform(0, 12))
SHORT, LONG = ru.CustomerClass(5, 1, CURVE), ru.CustomerClass(2, 3, CURVE)


def unknown(prices=(2, 4, 6, 8), customers=40, capacity=10):
    return ru.UnknownDemand([ru.Problem(capacity, 15, 1, CURVE)], prices, customers)


def daily(capacity=10, period=24):
    return ru.Problem(capacity, ru.Schedule([3, 1], period), 1, CURVE)


def made_for(problem, observation):
    env = ru.make_sb3_env(problem, observation=observation)
    return ru.as_policy(lambda rows: np.zeros(len(rows)), env=env, batched=True)


def two_resources(*uses):
    return ru.Network([4, 4], [ru.CustomerClass(5, 1, CURVE, each) for each in uses])


@pytest.mark.parametrize(
    ("own", "observation", "other", "cause"),
    [
        (unknown(), "bare", unknown([8, 6, 4, 2]), "stand for the prices"),
        (unknown([1e-12, 2e-12]), "bare", unknown([2e-12, 1e-12]), "stand for the prices"),
        (ru.Problem(3, 5, 1, CURVE), "elapsed", unknown(), "unknown demand takes prices"),
        (ru.Problem(16, 5, 1, CURVE), "elapsed", daily(10), "made for capacity 16"),
        (daily(10), "elapsed", ru.Problem(16, 5, 1, CURVE), "steady demand"),
        (daily(period=24), "stock", daily(period=12), "period of 24"),
        (two_resources((1, 0), (1, 1)), "stock", ru.Network([4], [SHORT] * 3), "uses"),
        (two_resources((1, 0), (1, 1)), "stock", two_resources((1, 1), (0, 1)), "uses"),
        (ru.Network([4], [SHORT, LONG]), "stock", ru.Network([4], [LONG, SHORT]), "another order"),
    ],
)
def test_an_equal_width_proves_nothing(own, observation, other, cause):
    policy = made_for(own, observation)
    with pytest.raises(ru.InputError, match=cause):
        ru.evaluate(policy, other, customers=1000)
    policy.check_fits(own)


@pytest.mark.parametrize(
    ("own", "observation", "other"),
    [
        (ru.Problem(3, 5, 1, CURVE), "stock", ru.Problem(6, 5, 1, CURVE)),
        (unknown(), "statistics", unknown(customers=80)),
        (unknown(), "bare", unknown(capacity=5)),
    ],
)
def test_a_policy_that_reads_shares_runs_at_another_size_with_a_warning(own, observation, other):
    with pytest.warns(UserWarning, match="shown shares of the problem's own"):
        moved = ru.evaluate(made_for(own, observation), other, customers=1000)
    assert moved == ru.evaluate(made_for(other, observation), other, customers=1000)


def test_a_batch_whose_actions_mean_different_things_is_refused():
    options = {"observation": "stock", "action": "discrete"}
    envs = [lambda x=x: gym.make(ID, levels=[0, x], **options) for x in (0.5, 1)]
    with pytest.raises(ru.InputError, match="envs of this batch differ"):
        ru.as_policy(lambda observation: 1, env=gym.vector.SyncVectorEnv(envs))


def in_parts(kind=Dict):
    env, boxes = gym.make(ID, problem=daily(), observation="stock"), (Box(0, 1), Box(0, 1, (6,)))
    if kind is Tuple:
        return gym.wrappers.TransformObservation(env, lambda o: (o[:1], o[1:]), Tuple(boxes))
    space = Dict(stock=boxes[0], clock=boxes[1])
    return gym.wrappers.TransformObservation(env, lambda o: {"stock": o[:1], "clock": o[1:]}, space)


def test_dict_and_tuple_observations_reach_a_function():
    rows = np.random.default_rng(0).random((5, 7), np.float32)
    stacked = gym.wrappers.FrameStackObservation(in_parts(), 2)
    for function, env, batched in (
        (lambda o: o["stock"][0], in_parts(), False),
        (lambda o: o["stock"][:, 0], in_parts(), True),
        (lambda o: o["stock"][-1], stacked, False),
        (lambda o: o[0], in_parts(Tuple), False),
        (lambda o: o[0], gym.wrappers.FlattenObservation(in_parts(Tuple)), False),
    ):
        policy = ru.as_policy(function, env=env, batched=batched)
        assert policy.predict(rows)[0][:, 0] == pytest.approx(rows[:, 0])


def test_a_model_of_dict_observations_acts_as_in_its_env():
    env = VecFrameStack(DummyVecEnv([in_parts]), 2)
    model = PPO("MultiInputPolicy", env, seed=0)
    policy, state, shown = ru.as_policy(model), None, env.reset()
    for _ in range(5):
        bare = np.c_[shown["stock"][:, -1:], shown["clock"][:, -6:]]
        ours, state = policy.predict(bare, state)
        assert ours == pytest.approx(model.predict(shown, deterministic=True)[0], abs=1e-7)
        shown = env.step(ours)[0]
    assert ru.evaluate(policy, daily(), customers=1000).ratio > 0.5
