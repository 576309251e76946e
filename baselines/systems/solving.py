"""The best single price, two prices and table, on a chain of the stock that is known."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.systems import birth_death
from reusable_env._util.checks import Floats
from reusable_env._util.convergence import create_convergence_error
from reusable_env.model.curves.menu import Menu
from reusable_env.scoring.exact.variants import over_a_period, stationary
from reusable_env.sim.system import lottery

Indices = NDArray[np.intp]
_COARSE = 41
_MAX_ITERATIONS = 200


class Chain(ABC):
    """A table is an index into `shares` for each stock, from 0."""

    def __init__(self, system: Any, menu: Menu | None, points: int) -> None:
        shape = system.reward_curve.envelope
        self.capacity, self.corners = system.capacity, np.zeros(0, np.intp)
        if menu:
            self.shares, self.rewards = menu.shares[menu.rising], menu.rewards[menu.rising]
            return
        fluid_admission = system.demand.fluid_admission
        near = np.linspace(0, min(3 * fluid_admission, shape.peak), points)
        corners = np.r_[shape.corners[:: 1 + len(shape.corners) // 16], shape.peak]
        grid = np.unique(np.r_[near, np.linspace(0, shape.peak, points // 4), corners, 1])
        if np.abs(grid / fluid_admission - 1).min() > 1e-12:  # `static` must match `fluid`
            grid = np.union1d(grid, fluid_admission)
        self.shares, self.rewards = grid, shape(grid)
        self.corners = np.searchsorted(grid, corners).clip(max=len(grid) - 1)

    @abstractmethod
    def static(self) -> int:
        """Return the index of the best single share."""

    @abstractmethod
    def two_price(self) -> tuple[int, int, int]:
        """Return the indices of the best low and high shares, and the threshold."""

    @abstractmethod
    def table(self) -> Indices:
        """Return the optimal table."""


class BirthAndDeath(Chain):
    """One step is one customer."""

    def __init__(self, system: Any, menu: Menu | None, returns: Floats) -> None:
        super().__init__(system, menu, 2001)
        self._actions = Menu(self.shares, self.rewards)
        self._returns = returns

    def static(self) -> int:
        return birth_death.find_static(self._actions, self._returns)

    def two_price(self) -> tuple[int, int, int]:
        return birth_death.find_two_price(self._actions, self._returns)

    def table(self) -> Indices:
        return birth_death.find_table(self._actions, self._returns)


class Reviewed(Chain):
    """One step is one period."""

    def __init__(self, system: Any, menu: Menu | None) -> None:
        super().__init__(system, menu, 241)
        x = self.shares  # a lottery is drawn once, for the whole period
        low, high, chance = (x, x, 0 * x) if menu else lottery(system.reward_curve, x)
        ends, places = np.unique(np.r_[low, high], return_inverse=True)
        laws, served = zip(*(over_a_period(system, share) for share in ends), strict=True)
        rewards = np.interp(ends, x, self.rewards) if menu else system.reward_curve(ends)
        weights = np.zeros((len(x), len(ends)))
        np.add.at(weights, (np.tile(np.arange(len(x)), 2), places), np.r_[1 - chance, chance])
        self._moves, self._earned = np.tensordot(weights, laws, 1), weights * rewards @ served

    def scores(self, tables: Indices) -> Floats:
        """Return the reward per period of each row of `tables`."""
        own = tables, np.arange(self.capacity + 1)
        return np.asarray((stationary(self._moves[own]) * self._earned[own]).sum(axis=1))

    def gains(self, table: Indices) -> Floats:
        """[stock, action]: its value, if the table is followed afterwards."""
        own = table, np.arange(self.capacity + 1)
        equations = np.eye(len(table)) - self._moves[own]
        equations[:, -1] = 1  # a full stock has the value 0, and the gain takes its place
        values = np.r_[np.linalg.solve(equations, self._earned[own])[:-1], 0]
        return np.asarray((self._earned + self._moves @ values).T)

    def static(self) -> int:
        tables = np.repeat(np.arange(len(self.shares))[:, None], self.capacity + 1, axis=1)
        return int(self._each(tables).argmax())

    def two_price(self) -> tuple[int, int, int]:
        """The low share, the high one and the threshold, by ever finer grids of all three."""
        one, c = self.static(), self.capacity
        best, ranges = np.array([one, one, c]), [(0, len(self.shares) - 1)] * 2 + [(1, c)]
        for points in (_COARSE, *[9] * 8):
            axes = [
                np.unique(np.r_[np.linspace(low, high, points).round().astype(int), at])
                for (low, high), at in zip(ranges, best, strict=True)
            ]
            axes[:2] = (np.union1d(axis, self.corners) for axis in axes[:2])
            tried = np.vstack([best, np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)])
            tables = np.where(np.arange(c + 1) <= tried[:, 2:], tried[:, :1], tried[:, 1:2])
            scores = self._each(tables)
            best = tried[np.argmax(scores >= scores.max() * (1 - 1e-13))]
            reach = [max(2, 2 * (high - low) // (points - 1)) for low, high in ranges]
            tops = len(self.shares) - 1, len(self.shares) - 1, c
            ranges = [
                (max(at - far, int(top == c and k == 2)), min(at + far, top))
                for k, (at, far, top) in enumerate(zip(best, reach, tops, strict=True))
            ]
        return int(best[0]), int(best[1]), int(best[2])

    def table(self) -> Indices:
        """By policy iteration."""
        table, stocks = np.full(self.capacity + 1, self.static()), np.arange(self.capacity + 1)
        for _ in range(_MAX_ITERATIONS):
            gains = self.gains(table)
            better = gains.max(axis=1) > gains[stocks, table] + 1e-11 * self.rewards.max()
            if not better.any():
                return table
            table = np.where(better, gains.argmax(axis=1), table)
        raise create_convergence_error("Policy iteration", f"{_MAX_ITERATIONS} iterations")

    def _each(self, tables: Indices) -> Floats:
        parts = np.array_split(tables, 1 + tables.size * self.capacity // 10**7)
        return np.concatenate([self.scores(part) for part in parts if len(part)])
