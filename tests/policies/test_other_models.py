"""A model is scored on what it would do in its own env, or the user is told why it cannot be."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import reusable_env as ru
from reusable_env.envs.single import ReusableResourceEnv

ID = "reusable_env:ReusableResource-v0"
LEVELS = np.linspace(0, 1, 21) ** 2
SMALL = ru.scenario("smooth", capacity=5)


class Squared(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() ** 2

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return observations**2, *rest


class Counting(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        return self.env.step(action)


class Halved(gym.ActionWrapper):
    def action(self, action):
        return action / 2


def native(**options):
    return ru.make_sb3_env(SMALL, 3, seed=0, **options)


def single(wrap, **options):
    return make_vec_env(lambda: wrap(gym.make(ID, problem=SMALL, **options)), seed=0)


def cleanrl(env):
    env = gym.wrappers.NormalizeObservation(gym.wrappers.RescaleAction(env, *np.float32([0, 5])))
    return gym.wrappers.TransformObservation(env, lambda o: o.clip(-1, 1), env.observation_space)


ENVS = {
    "levels": lambda: native(observation="stock", action="discrete", levels=LEVELS),
    "normalised": lambda: VecMonitor(VecNormalize(native(observation="forecast"))),
    "normalised, stacked": lambda: VecFrameStack(VecNormalize(native(observation="stock")), 3),
    "stacked, normalised": lambda: VecNormalize(VecFrameStack(native(), 2)),
    "gymnasium's": lambda: single(cleanrl),
    "gymnasium's stack": lambda: single(lambda env: gym.wrappers.FrameStackObservation(env, 3)),
}


def lively(env):
    """A model whose actions depend much on what it sees."""
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(1)
    head, seen = model.policy.action_net, torch.as_tensor(model.rollout_buffer.observations)
    torch.nn.init.normal_(head.weight, std=0.2)
    with torch.no_grad():  # so that no one action wins throughout, whatever torch drew
        head.bias -= head(model.policy.mlp_extractor.forward_actor(seen.flatten(1))).mean(0)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("make", ENVS.values(), ids=ENVS)
def test_a_policy_drives_the_bare_env_as_its_model_drives_the_wrapped_one(make, tmp_path):
    env = make()
    model = lively(env)
    model.save(tmp_path / "model")
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    if hasattr(env, "envs") and env.envs[0].has_wrapper_attr("obs_rms"):
        env.envs[0].set_wrapper_attr("update_running_mean", False)

    def prices(env, policy):
        env.seed(1)
        observations, state, posted = env.reset(), None, []
        for _ in range(60):
            actions, state = policy.predict(observations, state, deterministic=True)
            observations, _, _, infos = env.step(actions)
            posted.append([info["price"] for info in infos])
        return np.array(posted)

    theirs = prices(env, model)
    assert len(np.unique(theirs)) > 1 + (model.action_space.shape != ())
    for policy in (ru.as_policy(model), ru.as_policy(PPO.load(tmp_path / "model"), env=env)):
        options = policy.env_options
        bare = single(lambda env: env, **options) if env.num_envs == 1 else native(**options)
        assert prices(bare, policy) == pytest.approx(theirs, rel=1e-3)
        assert not ru.evaluate(policy, SMALL, customers=1000).exact


def test_a_stack_of_frames_is_a_memory_whatever_is_promised():
    policy = ru.as_policy(lively(ENVS["normalised, stacked"]()), memoryless=True)
    assert not ru.evaluate(policy, SMALL, customers=1000).exact


def test_a_function_takes_the_wrappers_of_a_gymnasium_vector_env():
    envs = gym.wrappers.vector.RescaleAction(
        gym.make_vec(ID, 4, observation="stock"), *np.float32([0, 1])
    )
    policy = ru.as_policy(lambda observation: 0.5, env=envs, memoryless=True)
    assert ru.evaluate(policy, "smooth").ratio == pytest.approx(0.841108)  # the fluid policy's


@pytest.mark.slow
def test_envs_in_other_processes_are_not_read_but_their_wrappers_can_be_given():
    env = SubprocVecEnv([lambda: gym.make(ID, problem=SMALL, observation="stock")], "spawn")
    try:
        model = lively(VecFrameStack(env, 2))
        with pytest.raises(ru.InputError, match=r"other processes.*wrap="):
            ru.as_policy(model)
        here = VecFrameStack(native(observation="stock"), 2)
        given = ru.as_policy(model, "stock", wrap=gym.Wrapper)
        read = ru.as_policy(model, env=here, wrap=gym.Wrapper)  # so both cover whole episodes
        ours, theirs = (ru.evaluate(each, SMALL, customers=1000).ratio for each in (given, read))
        assert ours == pytest.approx(theirs, abs=2e-3)  # their first frames differ
    finally:
        env.close()


class Shifted(VecNormalize):
    def normalize_obs(self, observations):
        return observations + 1


class Dearer(ReusableResourceEnv):
    def step(self, action):
        return super().step(action - 0.5)


def reads_its_env(env):
    rate = env.unwrapped.problem.arrival_rate
    return gym.wrappers.TransformObservation(env, lambda o: o / rate, env.observation_space)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Squared(native()),
        lambda: Shifted(native()),
        lambda: single(Counting),
        lambda: DummyVecEnv([lambda: gym.make(ID), lambda: Halved(gym.make(ID))]),
        lambda: gym.wrappers.TimeAwareObservation(gym.make(ID)),
        lambda: gym.wrappers.StickyAction(gym.make(ID), 0.5),
        lambda: gym.wrappers.TransformReward(
            env := gym.make(ID), lambda r: r - env.spec.id.count("v")
        ),
        lambda: reads_its_env(gym.make(ID)),
        lambda: gym.make("CartPole-v1"),
        Dearer,
    ],
)
def test_any_other_wrapper_is_refused_with_the_two_ways_that_work(make):
    with pytest.raises(ru.InputError, match=r"wrap=lambda env.*ru\.evaluate\(model, make_env\)"):
        ru.as_policy(lambda observation: 0.0, env=make())


def test_what_cannot_be_known_is_said(tmp_path):
    def loaded(name):
        lively(ENVS[name]()).save(tmp_path / "model")
        return PPO.load(tmp_path / "model")

    with pytest.raises(ru.InputError, match="normalised observations; pass the env"):
        ru.as_policy(loaded("normalised"), "forecast")
    with pytest.warns(UserWarning, match="default levels"):
        ru.as_policy(loaded("levels"), "stock", "discrete")
    with pytest.raises(ru.InputError, match="has observation='forecast', not 'elapsed'"):
        ru.as_policy(lively(ENVS["normalised"]()), "elapsed")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_sampling_model_earns_what_its_chances_say(kind):
    """Between the levels 0 and 1 of a straight curve, a lottery is an admission probability."""
    problem = ru.Problem(5, 10, 1, ru.revenue(1))
    model = kind(
        "MlpPolicy", ru.make_sb3_env(problem, observation="stock", action="discrete"), seed=0
    )
    policy, stocks = ru.as_policy(model, memoryless=True), np.arange(6)[:, None] / 5
    model.exploration_rate = 0.6 if kind is DQN else None
    chances = 0.3 + 0.4 * policy.predict(stocks)[0] if kind is DQN else np.full(6, 0.5)
    right = ru.evaluate(ru.StockPolicy([0, *chances[1:]]), problem).average_reward
    first, again = (
        ru.evaluate(policy, problem, customers=50_000, deterministic=False) for _ in "12"
    )
    assert (first, first.exact) == (again, False)
    assert abs(first.average_reward - right) < np.ptp(first.interval) < 0.1
