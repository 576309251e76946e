"""Reward centring (Naik, Wan, Tomar and Sutton, 2024), which keeps values small."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import NStepReplayBuffer


class RunningMean:
    """The mean of all that was added, and later of about the last `memory`."""

    def __init__(self, memory: int) -> None:
        self.value, self._memory, self._count = 0.0, memory, 0

    def add(self, mean: float, count: int = 1) -> float:
        self._count += count
        self.value += count / min(self._count, self._memory) * (mean - self.value)
        return self.value


def _less_their_mean(rewards: np.ndarray) -> np.ndarray:
    return rewards - rewards[:, 0].mean()  # type: ignore[no-any-return]


class CentredReplay(NStepReplayBuffer):
    """Centres rewards as they are drawn, by default on the mean of each return's first.

    Centred as they were stored, they would hide that an earlier time was a poor one. Each step's
    is centred before they are summed, since the end of an episode cuts some sums short.
    """

    centred: Callable[[np.ndarray], np.ndarray] = staticmethod(_less_their_mean)

    def _normalize_reward(self, reward: np.ndarray, env: Any = None) -> np.ndarray:  # type: ignore[override]
        return self.centred(reward)


class CentredDQN(DQN):
    def _setup_model(self) -> None:
        steps = self.n_steps
        if self.replay_buffer_class in (None, CentredReplay):
            self.replay_buffer_class = CentredReplay
            self.replay_buffer_kwargs = {"n_steps": steps, "gamma": self.gamma}
            self.n_steps = 1  # or SB3 warns that a buffer of ours will ignore it
        super()._setup_model()
        self.n_steps = steps
