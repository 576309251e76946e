"""Wraps an env for PPO and DQN: gives the networks features, and centres and scales rewards."""

from abc import abstractmethod
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.centring import RunningMean
from agents.learner import Array
from agents.model_free.base import ModelLearner
from agents.model_free.deep.features import Features
from agents.model_free.envs import EnvDescription, EnvSource
from agents.networks.choices import network_of
from reusable_env._util.checks import InputError

_MEMORY = 50_000  # steps, over which the moments of rewards are taken
ENVS, BLOCK = 64, 16  # a block is the steps of each env that a regression takes at once


class FeatureLearner(ModelLearner):
    """One whose networks read `Features`."""

    horizon: int  # of the discount, in steps for each unit

    fixed: tuple[str, ...] = ("device",)  # the settings of SB3 that it cannot follow

    def __init__(self, algorithm: str, env: EnvDescription) -> None:
        super().__init__(algorithm, env)
        self.features = Features(env)
        # A sale matters for as long as its unit is out, which is longer among more units.
        self.discount = 1 - 1 / (self.horizon * max(env.capacities, default=2))

    def spaces(self) -> tuple[Any, Any]:
        return self.features.space, super().spaces()[1]

    def build(self, envs: VecEnv | None, given: dict[str, Any]) -> None:
        if refused := [key for key in self.fixed if given.get(key, "cpu") != "cpu"]:
            raise InputError(
                f"The {self.algorithm} of agents.learn cannot change its {refused[0]}."
            )
        super().build(envs, given)
        self.model.has_own_scale = True  # it reads features, and not the env's observations

    @cached_property
    def weights(self) -> dict[str, Array]:
        """Views of the networks' tensors, which follow any further training."""
        return {name: part.numpy() for name, part in self.model.policy.state_dict().items()}

    def linear(self, name: str, inputs: Array) -> Array:
        return inputs @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]

    def hidden(self, name: str, inputs: Array) -> Array:
        return np.tanh(self.linear(f"{name}.2", np.tanh(self.linear(f"{name}.0", inputs))))

    @abstractmethod
    def scores(self, inputs: Array, gates: Array) -> Array:
        """[row, action]: the greedy action has the highest."""

    def act(self, rows: Array) -> Array:
        """In numpy, since with torch final regret would take as long as learning does."""
        inputs = self.features(rows)
        if network_of(self.given):  # which `scores` does not know
            return super().act(inputs)
        return self.scores(inputs, inputs[:, -self.features.gates :]).argmax(axis=1)


class FeatureEnv(VecEnvWrapper):
    """Rewards are less their running mean, over a multiple of their root mean square.

    Centring stops for good if an episode terminates, since it would change what ending is worth.
    """

    def __init__(self, source: EnvSource, features: Features, kept: int, raw: bool) -> None:
        """With `raw` it gives the env's own rewards, and the learner calls `centred` later."""
        self.features, self.shows_sales = features, source.sealed
        super().__init__(source.envs(ENVS), features.space)
        self._raw, self._continuing = raw, True
        self._sold, self._shown = deque[Array](maxlen=kept), deque[Array](maxlen=kept)
        self._mean, self._square = RunningMean(_MEMORY), RunningMean(_MEMORY)

    @property
    def scale(self) -> float:
        return 5 * self._square.value**0.5 or 1

    def centred(self, rewards: Array) -> Array:
        centre = self._mean.value if self._continuing else 0
        return ((rewards.astype(float) - centre) / self.scale).astype(np.float32)

    def last(self, steps: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Whether each had a reward, which on a sealed task means a sale; and the rewards shown."""
        sold, shown = (np.concatenate(list(kept)[-steps:]) for kept in (self._sold, self._shown))
        return torch.from_numpy(sold), torch.from_numpy(shown)

    def seed(self, seed: int | None = None) -> Any:
        """The envs have their own."""

    def reset(self) -> Array:
        return self.features(np.asarray(self.venv.reset()))

    def step_wait(self) -> VecEnvStepReturn:
        observations, given, dones, infos = self.venv.step_wait()
        rewards, count = given.astype(float), len(given)
        self._mean.add(rewards.sum() / count, count)
        self._square.add(rewards @ rewards / count, count)
        for env in np.flatnonzero(dones):
            info = infos[env]
            info["terminal_observation"] = self.features(info["terminal_observation"][None])[0]
            self._continuing &= bool(info.get("TimeLimit.truncated"))
        shown = given if self._raw else self.centred(given)
        self._sold.append(given != 0)
        self._shown.append(shown.copy())  # SB3 adds a value to it where an episode is truncated
        return self.features(np.asarray(observations)), shown, dones, infos
