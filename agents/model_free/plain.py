"""For scale: random actions, and Stable-Baselines3 with nothing that is made for this model."""

import json
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from agents.algorithms import algorithm_named
from agents.learner import Array, Passed, Tensors
from agents.model_free.base import ArrayLearner, ModelLearner
from agents.model_free.envs import EnvSource

_ENVS = 64


class Random(ArrayLearner):
    memoryless, count = False, 50

    def learn(self, steps: int, passed: Passed, callbacks: list[Any]) -> None:
        rows: Any = self._envs.reset()
        for step in range(max(steps // self.count, 1)):
            rows = self._envs.step(self.act(rows))[0]
            passed((step + 1) * self.count)

    def act(self, rows: Array) -> Array:
        return self._random.integers(self.env.actions, size=len(rows))

    def tensors(self) -> Tensors:
        """The generator's state, as the bytes of its JSON."""
        state = json.dumps(self._random.bit_generator.state).encode()
        return {"generator": torch.tensor(list(state), dtype=torch.uint8)}

    def restore(self, tensors: Tensors) -> None:
        self._random = np.random.default_rng(0)
        self._random.bit_generator.state = json.loads(tensors["generator"].numpy().tobytes())


class DefaultPPO(ModelLearner):
    model_class, fused = PPO, False


class DefaultDQN(ModelLearner):
    model_class, fused = DQN, False


class Generic(ModelLearner):
    """Many envs, VecNormalize, and the usual hyperparameters, tuned on practice tasks."""

    _moments: Any  # of observations

    def prepare(self, source: EnvSource, steps: int, settings: dict[str, Any]) -> None:
        envs = VecNormalize(source.envs(_ENVS))
        self.build(envs, settings | {"seed": source.seed})
        envs.gamma, self._moments = self.model.gamma, envs.obs_rms

    def build(self, envs: VecEnv | None, given: dict[str, Any]) -> None:
        super().build(envs, given)
        self._moments = RunningMeanStd(shape=self.spaces()[0].shape)
        self.model.has_own_scale = True

    def act(self, rows: Array) -> Array:
        scaled = (rows - self._moments.mean) / np.sqrt(self._moments.var + 1e-8)
        inputs = scaled.clip(-10, 10).astype(np.float32)
        return self.outputs(inputs, algorithm_named(self.algorithm[:3]).greedy)

    def tensors(self) -> Tensors:
        moments = {name: torch.tensor(part) for name, part in vars(self._moments).items()}
        return super().tensors() | moments

    def restore(self, tensors: Tensors) -> None:
        vars(self._moments).update({k: tensors.pop(k).numpy().copy() for k in vars(self._moments)})
        super().restore(tensors)


class GenericPPO(Generic):
    model_class = PPO

    def defaults(self, envs: VecEnv | None, given: dict[str, Any]) -> dict[str, Any]:
        return {
            "learning_rate": LinearSchedule(5e-3, 0, 1),
            "n_steps": 16,
            "batch_size": 256,
            "n_epochs": 1,
            "ent_coef": 0.01,
            "gamma": 0.99,
            "gae_lambda": 0.8,
        }


class GenericDQN(Generic):
    model_class = DQN

    def defaults(self, envs: VecEnv | None, given: dict[str, Any]) -> dict[str, Any]:
        return {
            "learning_rate": LinearSchedule(2e-3, 0, 1),
            "learning_starts": 5000,
            "batch_size": 512,
            "n_steps": 5,
            "gamma": 0.97,
            "train_freq": 8,
            "target_update_interval": 5000,
            "exploration_fraction": 0.05,
        }
