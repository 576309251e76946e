"""The dynamics: a step, a run of steps, and a reset. Python calls them through `compiler.entry`.

In compiled code `t` is the `Tables` and `s` the `State` of arrays.py, `e` an env, `k` a class, and
`x` the action.
"""

from typing import Any

import numpy as np

from reusable_env._util.compiler import inlined, method
from reusable_env.sim import draws, pricing
from reusable_env.sim.arrays import CUSTOMER, FREE, PACE, PHASE, SHARE, Array, State, Tables
from reusable_env.sim.observations import clock
from reusable_env.sim.units import occupancy

# For each env: whether it is active; rows of (reward, price, a figure between two stages), and in
# a run of steps x; rows of (admitted, blocked); and a place in a queue.
Work = tuple[Array, Array, Array, Array]


@inlined
def _meet_customer(t: Tables, s: State, e: int) -> None:
    u, k = draws.uniform(s.stream[e], draws.CLASS), 0
    for other in range(len(t.uses) - 1):
        k += u >= t.classes[other, SHARE]
    s.counts[e, CUSTOMER] = k


@inlined
def _next_gap(s: State, e: int) -> float:
    s.stream[e] = draws.next_customer(s.stream[e])
    return draws.exponential(s.stream[e], draws.GAP)


@inlined
def _serve_all(
    t: Tables, arrivals: Any, s: State, x: Array, reward: int, work: Work, single: bool
) -> None:
    """A step of each env, a stage at a time, queueing the envs that need the next stage.

    This avoids mispredicted branches, and lets the processor wait on several envs' memory at once.
    """
    active, outputs, flags, queue = work
    count = np.uint64(0)
    for e in range(len(x)):
        outcome = (0.0, np.inf, False, False)
        if active[e]:
            outcome = arrivals.offer(t, s, e, x[e], reward, single)
        outputs[0, e], outputs[1, e], flags[0, e], flags[1, e] = outcome
        queue[count] = e
        count += np.uint64(outcome[2])
    ends = gaps = periods = decays = outputs[2]  # each is written over the one before
    for i in range(count):
        k = 0 if single else s.counts[queue[i], CUSTOMER]
        ends[i] = arrivals.return_time(t, s, queue[i], k)
    for i in range(count):
        k = 0 if single else s.counts[queue[i], CUSTOMER]
        occupancy.occupy(t, s, queue[i], k, s.clock[queue[i]], ends[i], single)
    for e in range(len(x)):
        if active[e]:
            gaps[e] = _next_gap(s, e)
    for e in range(len(x)):
        if active[e]:
            periods[e] = arrivals.advance(s, e, gaps[e])
    has_clock = s.cycle.shape[1] > 0
    if has_clock:
        for e in range(len(x)):
            decays[e] = draws.decay(periods[e])
        for e in range(len(x)):
            if active[e]:
                clock.fade(s.cycle[e], PACE, decays[e])
    if not single:
        for e in range(len(x)):
            _meet_customer(t, s, e)
    count = np.uint64(0)
    for e in range(len(x)):
        queue[count] = e
        count += np.uint64(s.due[e, 0] <= s.clock[e])
    while count:
        for i in range(count):
            arrivals.returning(s, queue[i])
            occupancy.take_back(t, s, queue[i], single)
        waiting, count = count, np.uint64(0)
        for i in range(waiting):
            queue[count] = env = queue[i]
            count += np.uint64(s.due[env, 0] <= s.clock[env])


def step(t: Tables, arrivals: Any, s: State, x: Array, reward: int, work: Work) -> bool:
    """One customer in each active env. False, with nothing done, unless every x is in [0, 1]."""
    valid = True
    for e in range(len(x)):
        valid &= (x[e] >= 0) & (x[e] <= 1)
    if not valid:
        return False
    if t.uses.size == 1:
        _serve_all(t, arrivals, s, x, reward, work, True)
    else:
        _serve_all(t, arrivals, s, x, reward, work, False)
    return True


def run_table(
    t: Tables, arrivals: Any, s: State, admission: Array, customers: int, work: Work, totals: Array
) -> None:
    """Add up g(x) over so many customers of one class, under x = admission[cell, stock].

    The cells are equal parts of the cycle.
    """
    _, outputs, _, _ = work
    x, cells = outputs[3], len(admission)
    for _ in range(customers):
        for e in range(len(x)):
            cell = 0 if cells == 1 else int((s.cycle[e, PHASE] + 1e-7) * cells) % cells
            x[e] = admission[np.uint64(cell), np.uint64(s.counts[e, FREE])]
        _serve_all(t, arrivals, s, x, pricing.SCORED, work, True)
        for e in range(len(x)):
            totals[e] += outputs[0, e]


@inlined
def _observe(t: Tables, view: Any, s: State, e: int, shows_class: bool, row: Array) -> None:
    """Fill a row, in the order that `Layout` gives."""
    resources = len(t.capacities)
    for i in range(len(row)):
        row[i] = 0
    for r in range(resources):
        row[r] = s.counts[e, FREE + r] / t.capacities[r]
    view.fill(t, s, e, row[resources:])
    if shows_class:
        row[len(row) - len(t.uses) + s.counts[e, CUSTOMER]] = 1
    if s.cycle.shape[1]:
        clock.show(s, e, t.capacities[0], row)


def observe(t: Tables, view: Any, s: State, shows_class: bool, out: Array) -> None:
    if out.shape[1] == 1:  # stock alone
        for e in range(len(out)):
            out[e, 0] = s.counts[e, FREE] / t.capacities[0]
    elif s.cycle.shape[1] and out.shape[1] == 1 + clock.WIDTH:
        for e in range(len(out)):
            out[e, 0] = s.counts[e, FREE] / t.capacities[0]
            clock.show(s, e, t.capacities[0], out[e])
    else:
        for e in range(len(out)):
            _observe(t, view, s, e, shows_class, out[e])


class Rule:
    """A policy as a NamedTuple of numbers and arrays, which compiled code can ask."""

    def admit(self, row: Array) -> float:
        """x, in [0, 1], for one observation."""
        raise NotImplementedError


method(Rule.admit)


def run_rule(
    t: Tables, arrivals: Any, view: Any, s: State, rule: Any, row: Array, rewards: Array, work: Work
) -> None:
    """Fill rewards[step, env] with g(x), for customers of one class."""
    _, outputs, _, _ = work
    x = outputs[3]
    for i in range(len(rewards)):
        for e in range(len(x)):
            _observe(t, view, s, e, False, row)
            x[e] = rule.admit(row)
        _serve_all(t, arrivals, s, x, pricing.EXPECTED, work, True)
        for e in range(len(x)):
            rewards[i, e] = outputs[0, e]


def step_one(
    t: Tables,
    arrivals: Any,
    view: Any,
    s: State,
    x: float,
    reward: int,
    shows_class: bool,
    row: Array,
) -> tuple[float, float, bool, bool, int, float]:
    """A single env's step and observation in one call, since the call costs more than the work.

    These are the stages of `_serve_all`. Calling that, with its queue, would slow the env.
    """
    earned, price, admitted, blocked = arrivals.offer(t, s, 0, x, reward, False)
    if admitted:
        k = s.counts[0, CUSTOMER]
        occupancy.occupy(t, s, 0, k, s.clock[0], arrivals.return_time(t, s, 0, k), False)
    periods = arrivals.advance(s, 0, _next_gap(s, 0))
    if s.cycle.shape[1]:
        clock.fade(s.cycle[0], PACE, draws.decay(periods))
    _meet_customer(t, s, 0)
    while s.due[0, 0] <= s.clock[0]:
        arrivals.returning(s, 0)
        occupancy.take_back(t, s, 0, False)
    _observe(t, view, s, 0, shows_class, row)
    return earned, price, admitted, blocked, s.counts[0, FREE], s.clock[0]


@inlined
def _oldest_first(rows: Array, count: int) -> None:
    """Shell sort by start, in place. numba's own sort takes two seconds to compile."""
    gap = count
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for i in range(gap, count):
            start, due, k = rows[i, 0], rows[i, 1], rows[i, 2]
            while i >= gap and rows[i - gap, 0] > start:
                for column in range(3):
                    rows[i, column] = rows[i - gap, column]
                i -= gap
            rows[i, 0], rows[i, 1], rows[i, 2] = start, due, k


def reset(t: Tables, arrivals: Any, s: State, chosen: Array, empty: bool) -> None:
    """Start a new episode in each chosen env, with a customer at the door."""
    for e in range(len(chosen)):
        if not chosen[e]:
            continue
        s.stream[e] = draws.next_customer(s.stream[e])
        occupancy.clear(t, s, e)
        rows = arrivals.begin(t, s, e, empty)
        _oldest_first(rows, len(rows) * (s.roster.shape[2] > 0))
        for row in range(len(rows)):
            occupancy.occupy(t, s, e, int(rows[row, 2]), rows[row, 0], rows[row, 1], False)
        _meet_customer(t, s, e)
