"""Wraps the env of unknown demand for training."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

import reusable_env as ru
from agents._training_env import centred
from agents.centring import RunningMean
from agents.networks.architecture import Architecture
from agents.recipes import Recipe
from reusable_env.model.problem import AnyProblem


class UnknownDemandRecipeEnv(VecEnvWrapper):
    """Each episode is cut at a random length, so that a batch holds every stage of learning.

    The reward is the shaped one, centred and scaled. Only the Gymnasium env can reset a few of
    its rows, so it takes the steps, and the wrapped one just answers SB3's other calls.
    """

    def __init__(self, problem: AnyProblem, architecture: Architecture, recipe: Recipe) -> None:
        num_envs = recipe.num_envs
        options = {"problem": problem, "reward": "shaped", "autoreset_mode": "Disabled"}
        self._env = gym.make_vec("reusable_env:UnknownDemand-v0", num_envs, **options)  # type: ignore[arg-type]
        super().__init__(
            ru.make_sb3_env(problem, num_envs, reward="shaped"),
            architecture.observation_space(),
            architecture.action_space(),
        )
        self._architecture, self._scale = architecture, recipe.scales.reward
        self._horizon = problem.demand.horizon or 0
        self._mean = RunningMean(50)

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._seeds = list(self.venv.seed(seed))
        self._random = np.random.default_rng(seed)
        return self._seeds

    def highest_stock(self) -> float:
        return 1.0  # episodes start with every unit free

    def reset(self) -> np.ndarray:
        first = self._env.reset(seed=self._seeds)[0]  # type: ignore[arg-type]
        self.observations = self._architecture.for_networks(first)
        self._left = self._random.integers(1, min(self._horizon, 1000) + 1, self.num_envs)
        return self.observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self._architecture.actions(actions, self.observations)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, _, _ = self._env.step(self._actions)
        self._left -= 1
        done, infos = ended | (self._left == 0), [dict[str, Any]() for _ in range(self.num_envs)]
        last = observations[done]
        if done.any():
            observations = self._env.reset(options={"reset_mask": done})[0]
            # Long episodes would leave few steps to their starts, where most is lost.
            most = max(2 * self._horizon / 1000, 1)
            self._left[done] = 1000 * most ** self._random.random(done.sum())
        shown = self._architecture.for_networks(np.r_[observations, last])
        self.observations = observations = shown[: self.num_envs]
        for env, row in zip(np.flatnonzero(done), shown[self.num_envs :], strict=True):
            infos[env] = {"terminal_observation": row, "TimeLimit.truncated": not ended[env]}
        rewards = centred(rewards, self._mean, self._architecture) / self._scale
        return observations, rewards.astype(np.float32), done, infos
