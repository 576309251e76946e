"""Direct policy search by the cross-entropy method (Rubinstein, 1999), over tables by stock.

Each candidate runs in an env of its own. A Gaussian is then moved towards the best quarter, and the
next round runs for longer, since the differences that are left are smaller.
"""

from typing import Any

import numpy as np

from agents.learner import Array, Passed
from agents.model_free.base import ArrayLearner
from agents.model_free.envs import EnvDescription
from reusable_env._util.checks import InputError

_CANDIDATES, _ELITE = 24, 6
_FIRST_LENGTH, _GROWTH, _SMOOTHING = 60, 1.3, 0.7


class TableSearch(ArrayLearner):
    """A point of the search has an entry in [0, 1] for every stock: its place in the menu."""

    count, dimensions = _CANDIDATES, 0  # which stands for one at each stock

    def __init__(self, algorithm: str, env: EnvDescription) -> None:
        if env.space.shape != (1,) or len(env.capacities) != 1:
            raise InputError(
                "The searches need an env with `capacities` that shows the stock alone."
            )
        super().__init__(algorithm, env)
        self.size = int(env.capacities[0]) + 1
        middle = np.full(self.dimensions or self.size, 0.5)
        self._keep(middle, np.full(len(middle), 0.3), _FIRST_LENGTH)

    def places(self, points: Array) -> Array:
        """[point, stock]: the place in the menu, from 0 to 1."""
        return points

    def learn(self, steps: int, passed: Passed, callbacks: list[Any]) -> None:
        envs, random, each = self._envs, self._random, np.arange(_CANDIDATES)
        mean, spread, length = self.state["mean"], self.state["spread"], int(self.state["length"])
        rows, left = np.asarray(envs.reset()), (total := max(steps // _CANDIDATES, 1))
        while left:
            length = left if left < (1 + _GROWTH) * length else length
            points = random.normal(mean, spread, (_CANDIDATES, len(mean))).clip(0, 1)
            tables, totals = self._tables(points), np.zeros(_CANDIDATES)
            for _ in range(length):
                observations, rewards, _, _ = envs.step(tables[each, self._stock(rows)])
                rows, totals = np.asarray(observations), totals + rewards
            elite = points[np.argsort(-totals, kind="stable")[:_ELITE]]
            # The spread is about the old mean, so that it does not collapse while that moves.
            spread = spread + _SMOOTHING * (np.sqrt(np.mean((elite - mean) ** 2, axis=0)) - spread)
            mean = mean + _SMOOTHING * (elite.mean(axis=0) - mean)
            left, length = left - length, round(length * _GROWTH)
            self._keep(mean, spread, length)
            passed((total - left) * _CANDIDATES)

    def _keep(self, mean: Array, spread: Array, length: int) -> None:
        table = self._tables(mean[None])[0]
        self.state = {"table": table, "mean": mean, "spread": spread, "length": np.array(length)}

    def act(self, rows: Array) -> Array:
        return self.state["table"][self._stock(rows)]

    def _tables(self, points: Array) -> Array:
        return np.rint(self.places(points) * (self.env.actions - 1)).astype(np.intp)

    def _stock(self, rows: Array) -> Array:
        return np.rint(rows[:, 0] * (self.size - 1)).astype(np.intp)


class TwoPriceSearch(TableSearch):
    """A point is two prices, and the logarithm of the stock at which to switch."""

    dimensions = 3

    def places(self, points: Array) -> Array:
        stock = np.arange(self.size)
        return np.where(stock <= stock[-1] ** points[:, 2:], points[:, :1], points[:, 1:2])
