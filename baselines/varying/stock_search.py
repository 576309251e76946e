"""Local optimisation of a stock table for a deterministic objective.

A table has one admission probability for each stock from 1. The stock alone is not a Markov state
when demand varies, so there is no Bellman equation, and the searches use several starting points.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from baselines.varying.stock_chain import PeriodicStockChain
from reusable_env._util.checks import Floats
from reusable_env._util.convergence import create_convergence_error
from reusable_env.model.curves.menu import Menu, Shape

Move = Callable[[Floats, float], Floats]  # from a table and a signed relative step to a table

_MAX_ITERATIONS = 2000
_MAX_CORNERS = 16
_MAX_JUMPS = 6
_STEP_RATIO = 3


class TableSearch:
    """Pattern search (Hooke and Jeeves, 1961) among the admission probabilities of `shape`.

    A move counts as an improvement if it adds more than `tolerance` times the reward.
    """

    def __init__(
        self, objective: Callable[[Floats], float], shape: Shape, tolerance: float
    ) -> None:
        self.shape = shape
        self._objective = objective
        self._tolerance = tolerance
        self._rewards: dict[bytes, float] = {}
        if isinstance(shape, Menu):
            self.breakpoints = shape.shares[shape.rising]
        else:
            corners = shape.corners[:: 1 + len(shape.corners) // _MAX_CORNERS]
            self.breakpoints = np.unique(np.r_[0, corners[corners < shape.peak], shape.peak])

    def compute_reward(self, table: Floats) -> float:
        key = hashlib.sha256(table.tobytes()).digest()
        if key not in self._rewards:
            self._rewards[key] = self._objective(table)
        return self._rewards[key]

    def is_improvement(self, candidate: Floats, table: Floats) -> bool:
        reward = self.compute_reward(table)
        return self.compute_reward(candidate) > reward + self._tolerance * abs(reward)

    def select_best(self, tables: Iterable[Floats]) -> Floats:
        return max(tables, key=self.compute_reward)

    def project(self, table: Floats) -> Floats:
        """Return the nearest allowed admission probabilities."""
        if isinstance(self.shape, Menu):
            return self.shape.shares[self.shape.index(table)]
        return table.clip(0, self.shape.peak)

    def create_scaling_move(self, weights: Floats) -> Move:
        """Return the move that changes each entry by its weight times the step, relatively."""
        return partial(self._scale, weights)

    def _scale(self, weights: Floats, table: Floats, step: float) -> Floats:
        # The floor lets an entry reach 0 and leave it.
        change = step * weights * np.maximum(table, table.max() / 4)
        points = self.breakpoints
        above = points[np.searchsorted(points, table, "right").clip(max=len(points) - 1)]
        below = points[(np.searchsorted(points, table) - 1).clip(min=0)]
        next_point = np.where(change > 0, above, below)
        if isinstance(self.shape, Menu):  # move by at least one price
            scaled = self.project(table + change)
            return np.where((scaled == table) & (np.abs(weights) > 0.5), next_point, scaled)
        return (table + change).clip(below, above)  # stop at a kink, where optima often are

    def maximize(
        self, table: Floats, moves: Sequence[Move], first_step: float, last_step: float
    ) -> Floats:
        """Return a table that no move improves, at a step of at most `last_step`."""
        step = first_step
        for _ in range(_MAX_ITERATIONS):
            previous = table
            for move in moves:
                table = self._search_line(table, move, step)
            if table is not previous:
                continue
            if step <= last_step:
                return table
            step /= _STEP_RATIO
        raise create_convergence_error("Pattern search", f"{_MAX_ITERATIONS} iterations")

    def _search_line(self, table: Floats, move: Move, step: float) -> Floats:
        for signed_step in (step, -step):
            start = table
            while self.is_improvement(candidate := move(table, signed_step), table):
                table = candidate
            if table is not start:
                break
        return table

    def ascend_gradient(self, table: Floats, chain: PeriodicStockChain) -> Floats:
        """Damped policy iteration: move each entry towards the best one for its mean cost.

        It stops when the first-order gain of a full step, or the gain of any shorter one, is
        within the tolerance.
        """
        damping = np.ones(len(table))
        direction = np.zeros(len(table))
        for _ in range(_MAX_ITERATIONS):
            visit_rates, costs = chain.compute_costs(table)
            target = self.shape.best(costs)
            gains = self.shape(target) - self.shape(table) - costs * (target - table)
            if visit_rates @ gains <= self._tolerance * abs(self.compute_reward(table)):
                return table
            has_overshot = (target - table) * direction < 0
            damping = np.where(has_overshot, damping / 2, np.minimum(1.5 * damping, 1))
            direction = target - table
            for _ in range(12):
                candidate = self.project(target - (1 - damping) * direction)
                if self.is_improvement(candidate, table):
                    break
                damping /= 2
            else:
                return table
            table = candidate
        raise create_convergence_error("Policy gradient ascent", f"{_MAX_ITERATIONS} iterations")


def create_hat_weights(capacity: int, knot_count: int) -> list[Floats]:
    """Return piecewise-linear basis functions of the stock, which are narrowest at low stock."""
    stocks = np.arange(1.0, capacity + 1)
    knots = np.unique((1 + (capacity - 1) * np.linspace(0, 1, knot_count) ** 2).round())
    if capacity <= knot_count:
        knots = stocks
    return [np.interp(stocks, knots, row) for row in np.eye(len(knots))]


def create_threshold_moves() -> list[Move]:
    """Return the moves that shift each of a table's largest jumps to another stock."""
    return [partial(_shift_jump, rank) for rank in range(_MAX_JUMPS)]


def _shift_jump(rank: int, table: Floats, step: float) -> Floats:
    jumps = np.abs(np.diff(table))
    indices = np.argsort(-jumps, kind="stable")[: np.count_nonzero(jumps > table.max() / 8)]
    if rank >= len(indices):
        return table
    threshold = indices[rank] + 1
    width = max(1, round(abs(step) * min(threshold, len(table) - threshold)))
    shifted = table.copy()
    if step > 0:
        shifted[threshold : threshold + width] = table[threshold - 1]
    else:
        shifted[threshold - width : threshold] = table[threshold]
    return shifted
