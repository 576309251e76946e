"""Policies with one price or two.

A two-price policy admits at `low` with 1..threshold units free, and at `high` with more. Measure
the steady state against that of the threshold level: the weights of a stock-out (z) and of the low
levels (l) depend on `low` alone, and that of the high levels (h) on `high` alone. The reward per
customer is (g(low) l + g(high) h) / (z + l + h), so it exceeds r exactly where
(g(low) - r) l - r z + (g(high) - r) h > 0: two separate searches on a line (Dinkelbach's method).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env._util.convergence import create_convergence_error
from reusable_env.model.curves.menu import Menu
from reusable_env.model.curves.regime import regime, straight_stretch
from reusable_env.model.problem import Problem
from reusable_env.policies.tables import StockPolicy

Integers = NDArray[np.int64]

_HUGE = 1e100  # with such a weight the threshold is never reached, and the policy is static
_THRESHOLDS = 128
_MAX_ITERATIONS = 500


class TwoPricePolicy(StockPolicy):
    """Admit with probability `low` when 1..`threshold` units are free, and `high` when more are."""

    def __init__(self, capacity: int, low: float, high: float, threshold: int) -> None:
        super().__init__(np.r_[0, np.full(threshold, low), np.full(capacity - threshold, high)])
        self.low, self.high, self.threshold = low, high, threshold


def static(task: Problem, menu: Menu | None = None) -> StockPolicy:
    return StockPolicy(np.r_[0, np.full(task.capacity, _best_static(task, menu)[0])])


def two_price(task: Problem, menu: Menu | None = None) -> TwoPricePolicy:
    x, reward = _best_static(task, menu)
    low, high, threshold = x, x, task.capacity
    first, last = 1, task.capacity - 1
    while first <= last:
        tried = np.arange(first, last + 1)
        if len(tried) > _THRESHOLDS:
            spread = np.geomspace(first, last, _THRESHOLDS).round().astype(np.int64)
            tried = np.union1d(spread, [min(threshold, last)])
        for _ in range(_MAX_ITERATIONS):
            lows, highs, rewards = _improve(task, menu, tried, reward)
            k = int(np.argmax(rewards))
            if not rewards[k] > reward * (1 + 1e-13):
                break
            low, high, threshold, reward = lows[k], highs[k], tried[k], rewards[k]
        else:
            raise create_convergence_error("Dinkelbach's method", f"{_MAX_ITERATIONS} iterations")
        if len(tried) == last - first + 1:
            break
        k = min(int(np.searchsorted(tried, threshold)), len(tried) - 1)
        first, last = tried[max(k - 2, 0)], tried[min(k + 2, len(tried) - 1)]
    return TwoPricePolicy(task.capacity, float(low), float(high), int(threshold))


def two_price_theory(task: Problem) -> TwoPricePolicy:
    """The proof needs 0 < x* -/+ delta < 1 and tau <= c / 2, so both are capped."""
    c, x, kind = task.capacity, task.fluid_admission, regime(task)
    start, end = straight_stretch(task)
    delta = {"kinked": 0.0, "smooth": c ** (-1 / 3)}.get(kind, min(x - start, end - x))
    delta = min(delta, 0.9 * x, 0.9 * (1 - x))
    if delta <= 0 or c == 1:
        return TwoPricePolicy(c, x, x, c)
    tau = math.ceil(math.log(c) / math.log1p(delta / x))
    return TwoPricePolicy(c, x - delta, x + delta, min(tau, c // 2))


def _best_static(problem: Problem, menu: Menu | None) -> tuple[float, float]:
    """The best single x, and its reward per customer."""

    def reward(x: Floats) -> Floats:
        in_stock = _high_weight(problem, np.zeros(1, np.int64), x)
        return (menu or problem.reward_curve.envelope)(x) * in_stock / (1 + in_stock)

    x = _maximise(problem, menu, reward, 1, rounds=12)
    return float(x[0, 0]), float(reward(x)[0, 0])


def _improve(
    problem: Problem, menu: Menu | None, thresholds: Integers, target: float
) -> tuple[Floats, ...]:
    """For each threshold, the low and high that most exceed `target`, and their reward."""
    curve = menu or problem.reward_curve.envelope

    def low_side(x: Floats) -> Floats:
        weight, stockout = _low_weights(problem, thresholds, x)
        excess = (curve(x) - target) * weight - target * stockout
        return np.where(weight < _HUGE, excess, -np.inf)

    def high_side(x: Floats) -> Floats:
        weight = _high_weight(problem, thresholds, x)
        return np.where(weight < _HUGE, (curve(x) - target) * weight, -np.inf)

    low = _maximise(problem, menu, low_side, len(thresholds), rounds=7)
    high = _maximise(problem, menu, high_side, len(thresholds), rounds=7)
    below, stockout = _low_weights(problem, thresholds, low)
    above = _high_weight(problem, thresholds, high)
    rewards = (curve(low) * below + curve(high) * above) / (stockout + below + above)
    return low[:, 0], high[:, 0], np.where(below + above < _HUGE, rewards, -np.inf)[:, 0]


def _maximise(
    problem: Problem,
    menu: Menu | None,
    objective: Callable[[Floats], Floats],
    rows: int,
    rounds: int,
) -> Floats:
    """Each row's best x, as a column: a search of the whole range, then ever finer grids."""
    if menu:
        shares = menu.shares[menu.rising]
        return shares[objective(np.tile(shares, (rows, 1))).argmax(axis=1), None]
    shape = problem.reward_curve.envelope
    centre = min(problem.fluid_admission, shape.peak)
    corners = np.r_[shape.corners, shape.peak]
    near = centre * np.r_[np.linspace(0, 2, 17), np.geomspace(2, 1 / centre + 2, 9)]
    grid = np.r_[np.linspace(0, shape.peak, 17), near, corners[:: 1 + len(corners) // 64]]
    grid = np.unique(np.minimum(grid, shape.peak).round(15))
    k = objective(np.tile(grid, (rows, 1))).argmax(axis=1)
    best = grid[k][:, None]
    width = np.maximum(np.diff(grid, prepend=0), np.diff(grid, append=shape.peak))[k][:, None]
    for _ in range(rounds):
        # A grid never lands on a kink, so the corners on either side are always tried, and first.
        beside = np.clip(np.searchsorted(corners, best) + np.array([-1, 0]), 0, len(corners) - 1)
        finer = np.clip(best + width * np.linspace(-1, 1, 11), 0, shape.peak)
        points = np.c_[corners[beside], finer]
        best = np.take_along_axis(points, objective(points).argmax(axis=1)[:, None], axis=1)
        width /= 5
    return np.minimum(best, shape.peak)


def _low_weights(problem: Problem, thresholds: Integers, x: Floats) -> tuple[Floats, Floats]:
    weight, stockout = np.empty(x.shape), np.empty(x.shape)
    entry(_sum_down)(problem.capacity, thresholds, x * problem.offered_load, weight, stockout)
    return weight, stockout


def _high_weight(problem: Problem, thresholds: Integers, x: Floats) -> Floats:
    weight, loads = np.empty(x.shape), np.maximum(x * problem.offered_load, 1e-150)
    entry(_sum_up)(problem.capacity, thresholds, loads, weight)
    return weight


def _sum_down(c: int, thresholds: Integers, loads: Any, weight: Floats, stockout: Floats) -> None:
    for row, column in np.ndindex(loads.shape):
        term, total = 1.0, 0.0
        for stock in range(thresholds[row], 0, -1):
            total += term
            term *= loads[row, column] / (c - stock + 1)
            if total > _HUGE or term < 1e-18 * total:
                break
        weight[row, column], stockout[row, column] = total, term


def _sum_up(c: int, thresholds: Integers, loads: Any, weight: Floats) -> None:
    for row, column in np.ndindex(loads.shape):
        term, total, per_load = 1.0, 0.0, 1 / loads[row, column]
        for busy in range(c - thresholds[row], 0, -1):
            term *= busy * per_load
            total += term
            if total > _HUGE or term < 1e-18 * total:
                break
        weight[row, column] = total
