"""Differential Q-learning (Wan, Naik and Sutton, 2021), on a grid of the observation.

    delta = r - rho + max Q(s') - Q(s, a)      Q(s, a) += alpha delta      rho += eta alpha delta

An env that terminates is taken to go on from its next start.
"""

from typing import Any

import numpy as np

from agents.learner import Array, Passed, Tensors
from agents.model_free.base import ArrayLearner
from agents.model_free.envs import EnvDescription

_ENVS, _STATES = 32, 2**16
_ETA, _DECAY = 0.01, 0.7  # alpha is the visits to the power -_DECAY
_PATIENCE = 100  # steps of all envs, after which epsilon falls as their root


class DifferentialQ(ArrayLearner):
    count = _ENVS

    def __init__(self, algorithm: str, env: EnvDescription) -> None:
        super().__init__(algorithm, env)
        none = {"states": np.zeros(0, int), "learned": np.zeros((2, 0, env.actions))}
        self.state = {"table": np.zeros(_STATES, int), "rho": np.zeros(()), **none}
        self._learned: Array | None = None  # Q and the visits of every state, while it learns

    def tensors(self) -> Tensors:
        self._settle()
        return super().tensors()

    def _settle(self) -> None:
        """Bring `state` up to date. It keeps only the states that were met."""
        if self._learned is not None:
            q, visits = self._learned
            met = np.flatnonzero(visits.any(axis=1))
            self.state |= {"states": met, "learned": self._learned[:, met]}
            self.state["table"] = np.where(visits > 0, q, -np.inf).argmax(axis=1)

    def learn(self, steps: int, passed: Passed, callbacks: list[Any]) -> None:
        self._learned = np.zeros((2, _STATES, self.env.actions))
        self._learned[:, self.state["states"]] = self.state["learned"]
        try:
            self._learn(self._learned, steps, passed)
        finally:
            self._settle()
            self._learned = None

    def _learn(self, learned: Array, steps: int, passed: Passed) -> None:
        envs, random, (q, visits) = self._envs, self._random, learned
        states, rho = self._states(np.asarray(envs.reset())), self.state["rho"]
        earlier = round(visits.sum() / _ENVS)
        for step in range(earlier, earlier + max(steps // _ENVS, 1)):
            values, noise = q[states], random.random((_ENVS, self.env.actions))
            explores = random.random((_ENVS, 1)) < (1 + step / _PATIENCE) ** -0.5
            # Ties are broken at random, and so is the whole choice when it explores.
            favoured = ~explores & (values == values.max(axis=1, keepdims=True))
            actions = (noise + favoured).argmax(axis=1)
            observations, rewards, _, _ = envs.step(actions)
            following = self._states(np.asarray(observations))
            errors = rewards - rho + q[following].max(axis=1) - q[states, actions]
            np.add.at(visits, (states, actions), 1)
            changes = errors * visits[states, actions] ** -_DECAY
            np.add.at(q, (states, actions), changes)
            states = following
            rho += _ETA * changes.sum()
            passed((step + 1 - earlier) * _ENVS)

    def act(self, rows: Array) -> Array:
        return self.state["table"][self._states(rows)]

    def _states(self, rows: Array) -> Array:
        """Stocks fall in bins that double in width, and other entries in one of six equal ones."""
        shares, capacities = self.env.shares(rows), self.env.capacities
        bins, stocks = (6 * shares.clip(0, 1 - 1e-9)).astype(np.int64), len(capacities)
        bins[:, :stocks] = np.ceil(np.log2(np.rint(shares[:, :stocks] * capacities) + 1))
        return bins @ (31 ** np.arange(bins.shape[1])) % (_STATES - 15)  # a hash, modulo a prime
