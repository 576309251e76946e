"""Relative value iteration in a model whose units return only at the ends of slots.

Within a slot, with t the time left in it and v = h - h(after a sale),

    dh/dt = rate * max over x of (g(x) - x v)

is integrated by Runge-Kutta steps. Then each unit returns or grows one slot older. The chance that
a unit is still out in a slot is the mean of the survival function over it, which keeps the mean.
"""

import time
from typing import NamedTuple

import numpy as np

from baselines.elapsed.ages import Indices, States
from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env.model.durations import Duration, mean_within
from reusable_env.model.problem import Problem

_EVENTS = 0.35  # the most sales that are expected in one Runge-Kutta step
_DAMPING = 0.8  # fixed stays make the chain nearly periodic
_TOLERANCE = 5e-6  # of the gain


class Gains(NamedTuple):
    """What a customer brings at a cost v: a line between points at equal steps, for each stock."""

    table: Floats  # [stock, point], or one row for all stocks
    lowest: float
    step: float
    most_sold: float  # about the highest x that is chosen


class Solved(NamedTuple):
    gain: float  # per customer
    doubt: float  # half the distance between Odoni's bounds on it
    values: Floats  # h in the middle of a slot
    sweeps: int  # that it took


def steps_for(sales: float) -> int:
    return 1 + int(sales / _EVENTS)


def survival(duration: Duration, width: float, slots: int) -> tuple[Floats, float]:
    """The chance of being out in each slot, and that of staying in the last for one more."""
    within = mean_within(duration, (np.arange(slots) + 0.5) * width)
    # A unit is out for half of its first slot, even if its stay is shorter than that.
    scale = (duration.mean - width / 2) / (duration.mean - within[0])
    chances, beyond = np.r_[1, np.diff(within) / width * scale], duration.mean - within[-1]
    again = beyond / (duration.mean - within[-2]) if beyond > 1e-9 * duration.mean else 0.0
    return np.minimum.accumulate(chances), again


class Slotted:
    def __init__(self, problem: Problem, width: float, slots: int) -> None:
        self.states = states = States(problem.capacity, slots)
        self.width, self._customers, levels = width, problem.arrival_rate * width, states.levels
        chances, again = survival(problem.duration, width, slots)
        self.again = again
        leaving = 1 - chances[1:] / np.maximum(chances[:-1], 1e-300)
        hazards = np.r_[0, 1 - again if again else 0, leaving[::-1]]
        self._older = states.index([np.where(b > 1, b - 1, b * bool(again)) for b in levels])
        # From the last unit to the first, since a return moves the levels that come before it.
        self._returns = []
        for i in range(problem.capacity - 1, -1, -1):
            chosen = np.flatnonzero(hazards[levels[i]] > 1e-12).astype(np.int32)
            without = states.index([0 * chosen, *np.delete(levels[:, chosen], i, axis=0)])
            self._returns.append((chosen, without, hazards[levels[i, chosen]]))
        self.stocks = (levels == 0).sum(axis=0).astype(np.int32)
        self._open = np.flatnonzero(self.stocks).astype(np.int32)

    def solve(self, gains: Gains, by_stock: Floats, sweeps: int, deadline: float) -> Solved:
        """From h by stock. It stops after so many sweeps, or at that `time.thread_time`."""
        first, steps = self.states.starts, steps_for(self._customers * gains.most_sold)
        rows = np.minimum(self.stocks[self._open], len(gains.table) - 1)
        moves = self._open, self.states.after[self._open], rows, *gains[:3]
        h, scratch = by_stock[self.stocks[:first]], np.empty((2, len(self.stocks)))

        def back(customers: float) -> Floats:
            values = h[self._older]
            for returns in self._returns:
                entry(_draw_returns)(*returns, values)
            entry(_integrate)(*moves, customers / steps, steps, values, scratch)
            return values

        for done in range(1, sweeps + 1):  # noqa: B007
            growth = back(self._customers)[:first] - h
            low, high = growth.min() / self._customers, growth.max() / self._customers
            if not high - low > 2 * _TOLERANCE * abs(high):
                break
            if time.thread_time() > deadline:
                break
            h += _DAMPING * (growth - growth[0])
        return Solved((low + high) / 2, (high - low) / 2, back(self._customers / 2), done)


def _draw_returns(states: Indices, without: Indices, hazards: Floats, h: Floats) -> None:
    for k in range(len(states) - 1, -1, -1):  # a return leads to a lower index, not yet changed
        h[states[k]] += hazards[k] * (h[without[k]] - h[states[k]])


def _integrate(
    states: Indices,
    after: Indices,
    rows: Indices,
    table: Floats,
    lowest: float,
    spacing: float,
    customers: float,
    steps: int,
    h: Floats,
    scratch: Floats,
) -> None:
    """A sale leads to a higher index, so each stage can be written over the one before."""
    stage, start, last, per_cost = scratch[0], scratch[1], table.shape[1] - 2, 1 / spacing
    for k in range(len(h)):
        stage[k] = h[k]
    for _ in range(steps):
        for turn in range(4):
            weight = customers / (3 if 0 < turn < 3 else 6)
            ahead = customers / 2 if turn < 2 else customers
            for k in range(len(states)):
                s = np.uint32(states[k])
                place = (stage[s] - stage[np.uint32(after[k])] - lowest) * per_cost
                i, row = np.uint32(max(min(int(place), last), 0)), np.uint32(rows[k])
                slope = table[row, i] + (place - i) * (table[row, i + 1] - table[row, i])
                if turn == 0:
                    start[k] = h[s]
                h[s] += weight * slope
                stage[s] = start[k] + ahead * slope if turn < 3 else h[s]
