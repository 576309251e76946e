"""The time-varying fluid program, for schedules and replays: a packing problem.

    maximise sum(a_i g(x_i) + b_i x_i)  for 0 <= x <= peak,  with usage(x) <= capacity at all times

A rent is the Lagrange multiplier of the constraint at one time: the shadow price of a unit then.
For any rents y >= 0, weak duality gives the bound

    capacity * sum(y) + sum_i max over x of (a_i g(x) + b_i x - costs(y)_i x)

The program can have a million variables, so it is solved by the primal-dual hybrid gradient method
(Chambolle and Pock, 2011), with diagonal steps and restarted Halpern iteration (Lu and Yang, 2024).
The value given is the bound at the best rents found, which holds however early the iterations stop.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env.model.curves.envelope import Envelope

Indices = NDArray[np.integer]

_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Solution:
    value: float
    admission: Floats
    rents: Floats  # what one more unit at each time would add


@dataclass(frozen=True)
class Program:
    shape: Envelope
    a: Floats
    b: Floats
    capacity: float
    usage: Callable[[Floats], Floats]  # linear, with no negative coefficient
    costs: Callable[[Floats], Floats]  # its transpose: what each x pays of the rents

    def earned(self, x: Floats) -> Floats:
        return self.a * self.shape(x) + self.b * x

    def best(self, costs: Floats) -> Floats:
        """The x that earns most over its cost."""
        return self.shape.best((costs - self.b) / np.maximum(self.a, 1e-100))

    def surplus(self, costs: Floats) -> Floats:
        x = self.best(costs)
        return self.earned(x) - costs * x

    def bound(self, rents: Floats) -> float:
        return float(self.capacity * rents.sum() + self.surplus(self.costs(rents)).sum())


def of_stays(
    shape: Envelope, a: Floats, b: Floats, capacity: int, back: Indices, checked: Indices
) -> Program:
    """Customer i is out until customer `back[i]` comes. Capacity holds after each `checked` one."""
    first, last = (
        np.searchsorted(checked, at).astype(np.uint32) for at in (np.arange(len(a)), back)
    )
    usage, costs = entry(_usage, allocates=True), entry(_costs, allocates=True)
    return Program(
        shape,
        a,
        b,
        capacity,
        lambda x: usage(first, last, x, len(checked)),
        lambda rents: costs(first, last, rents),
    )


def solve(program: Program, iterations: int) -> Solution:
    p, shape = program, program.shape
    x = p.best(np.zeros(len(p.a)))
    most = p.usage(x)
    rents = np.zeros(len(most))
    best = Solution(p.bound(rents), x, rents)
    if not len(most) or most.max() <= p.capacity or best.value <= 0:
        return best
    lengths = p.costs(np.ones(len(most)))
    x_steps = 1 / np.maximum(lengths, 1e-6 * lengths.max())
    rent_steps = 1 / np.maximum(p.usage(np.ones(len(x))), 1e-6 * p.capacity)
    weight = 3 * float(lengths @ x) * shape.peak / best.value  # of x's steps against the rents'
    curve = shape.knots, shape.first_slopes, shape.last_slopes, shape.peak
    pieces = np.zeros(len(x), np.uint32)
    move, done = entry(_move), 0
    while done < iterations:
        steps, length = weight * x_steps, min(max(20, done // 3), iterations - done)
        x_start, rent_start, new_x, ahead = x, rents, np.empty(len(x)), np.empty(len(x))
        x, rises = x.copy(), rent_steps / weight
        for k in range(1, length + 1):
            pull = 1 / (k + 1)  # towards where this round started
            move(*curve, pieces, p.a, p.b, p.costs(rents), steps, x_start, pull, x, new_x, ahead)
            new_rents = np.maximum(rents + rises * (p.usage(ahead) - p.capacity), 0)
            rents = (1 - pull) * (2 * new_rents - rents) + pull * rent_start
        x, rents, done = new_x, new_rents, done + length
        bound, excess = p.bound(rents), np.maximum(p.usage(x) - p.capacity, 0)
        best = (
            Solution(bound, x, rents) if bound < best.value else Solution(best.value, x, best.rents)
        )
        short = best.value - p.earned(x).sum() + 2 * rents @ excess
        if short < _TOLERANCE * best.value and excess.max() < 1e-3 * p.capacity:
            break
        moved = (x - x_start) ** 2 @ (1 / x_steps), (rents - rent_start) ** 2 @ (1 / rent_steps)
        if min(moved) > 0:  # so that the two move alike
            weight *= float(np.clip(np.sqrt(moved[0] / moved[1]) / weight, 0.1, 10)) ** 0.5
    return best


def _move(
    knots: Floats,
    first_slopes: Floats,
    last_slopes: Floats,
    peak: float,
    pieces: NDArray[np.uint32],
    a: Floats,
    b: Floats,
    costs: Floats,
    steps: Floats,
    start: Floats,
    pull: float,
    x: Floats,
    new_x: Floats,
    ahead: Floats,
) -> None:
    """Solve step (a g'(new) + b - cost) = new - x; reflect x in that, and pull it to the start."""
    one = np.uint64(1)
    for i in range(len(x)):
        scale, target = steps[i] * a[i], x[i] + steps[i] * (b[i] - costs[i])
        k = np.uint64(pieces[i])  # where it lay last time, and mostly still does
        above = k == 0 or knots[k] - scale * last_slopes[k - one] < target
        if not above or knots[k + one] - scale * last_slopes[k] < target:
            k, span = np.uint64(0), np.uint64(len(first_slopes))
            while span > one:
                half = span >> one
                k += half * np.uint64(
                    knots[k + half] - scale * last_slopes[k + half - one] < target
                )
                span -= half
            pieces[i] = k
        low, high = knots[k] - scale * first_slopes[k], knots[k + one] - scale * last_slopes[k]
        share = min(max((target - low) / (high - low), 0.0), 1.0)
        new_x[i] = min(knots[k] + share * (knots[k + one] - knots[k]), peak)
        ahead[i] = 2 * new_x[i] - x[i]
        x[i] = (1 - pull) * ahead[i] + pull * start[i]


def _usage(first: Indices, last: Indices, x: Floats, size: int) -> Floats:
    changes = np.zeros(size + 1)
    for i in range(len(x)):
        changes[first[i]] += x[i]
        changes[last[i]] -= x[i]
    return np.cumsum(changes[:size])


def _costs(first: Indices, last: Indices, rents: Floats) -> Floats:
    before, costs = np.zeros(len(rents) + 1), np.empty(len(first))
    for j in range(len(rents)):
        before[j + 1] = before[j] + rents[j]
    for i in range(len(first)):
        costs[i] = before[last[i]] - before[first[i]]
    return costs
