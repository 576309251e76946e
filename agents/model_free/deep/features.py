"""What the networks of PPO and DQN read of an observation."""

import numpy as np
from gymnasium import spaces

from agents.learner import Array
from agents.model_free.envs import EnvDescription

_KNOTS, _HARMONICS, _UNITS = 12, 3, 8


class Features:
    """Each stock as its share, its logarithm and a thermometer code, and then the other entries.

    The last `gates` say whose offer this is: one for each class, and all are 0 if no unit is free.
    """

    def __init__(self, env: EnvDescription) -> None:
        self._env, self._stocks = env, len(env.capacities)
        knots = [np.unique(np.geomspace(1, c + 1, _KNOTS).round()) - 1 for c in env.capacities]
        self._owner = np.repeat(np.arange(self._stocks), [len(k) - 1 for k in knots]).astype(int)
        self._starts = np.concatenate([[], *(k[:-1] for k in knots)])
        self._widths = np.concatenate([[], *map(np.diff, knots)])
        shown = (env.env_options or {}).get("observation")
        others = env.space.low.size - self._stocks
        self._aged = shown == "elapsed" and [others] == env.capacities.tolist()
        self._counted = shown == "counts"
        self._orders = 2 * np.pi * np.arange(1, 1 + (_HARMONICS if others == 1 else 1))
        self.gates = others // 2 if self._counted else 1
        self.space = spaces.Box(-3, 3, self(np.zeros((1, env.space.low.size)))[0].shape, np.float32)

    def __call__(self, rows: Array) -> Array:
        shares, capacities = self._env.shares(rows), self._env.capacities
        stock, rest = shares[:, : self._stocks] * capacities, shares[:, self._stocks :]
        ramps = np.minimum(np.maximum((stock[:, self._owner] - self._starts) / self._widths, 0), 1)
        logs = np.log1p(stock) * (3 / np.log1p(capacities)) - 1.5
        gates = stock.any(axis=1, keepdims=True) | (not self._stocks)
        if self._aged:
            others = _by_readiness(rest)
        elif self._counted:
            # On a sealed network every class needs every resource, and on an open one it need not.
            free = gates if self._env.interface else stock.all(axis=1, keepdims=True)
            others, gates = (2 * rest - 1,), free * rest[:, -self.gates :]
        elif rest.size:
            angles = (rest[:, :, None] * self._orders).reshape(len(rest), -1)
            others = 2 * rest - 1, np.sin(angles), np.cos(angles)
        else:
            others = ()
        parts = 2 * shares[:, : self._stocks] - 1, logs, ramps - 0.5, *others, gates
        return np.concatenate(parts, axis=1, dtype=np.float32)


def _by_readiness(shown: Array) -> tuple[Array, ...]:
    """The units, free ones first and then the oldest, each by its age in mean stays.

    A free unit counts as one mean stay old. So these hardly move when a regular stay ends, and
    neither does the value of the state, whereas every entry of the observation shifts by a place.
    """
    ages = np.where(shown > 0, np.minimum(shown / (1.000001 - shown), 1), 1)
    ready = -np.sort(-ages, axis=1)[:, :_UNITS]
    return 4 * ready - 2, 3 * np.square(np.square(ready)) - 1.5
