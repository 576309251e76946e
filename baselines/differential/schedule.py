"""Values on a schedule with exponential durations, by the backward equation in continuous time.

With j units free, v[j] = h[j] - h[j - 1] and returns at rate (c - j) / d,

    -dh[j]/dt = rate(t) (r[j] - x[j] v[j]) + (c - j) / d v[j + 1]

where (x, r) is the policy's action, or the best for v. It is integrated back round the cycle by the
classical Runge-Kutta method until h grows by the same amount at every stock. That amount is the
reward of a cycle, and its share for each customer is then taken off h.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from baselines.differential.base import (
    ACCURACY,
    TRAPPED,
    ActionSet,
    Values,
    ValueTerms,
    not_memoryless,
)
from baselines.steady.sdopt import sdopt
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.compiler import entry, inlined
from reusable_env.model.problem import Problem
from reusable_env.policies.as_policy import as_policy
from reusable_env.policies.base import Policy
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.exact.periodic_chain import tabulated
from reusable_env.scoring.exact.steady import single_class
from reusable_env.sim.observations.layout import Layout, Observations

_EVENTS = 0.2  # the most that are expected in one step
_FEWEST_STEPS, _MOST_KEPT = 6000, 4_000_000  # in a cycle; times kept, times stock levels
_MOST_WORK, _CYCLE_WORK = 2e9, 3e8  # steps times stock levels: in all, and in one cycle
_TOLERANCE = 1e-9  # of a cycle's FLU
_ERROR = 1e-4  # of the reward per customer: the most that stopping early may add
_TRAPPED_CYCLES = 200  # for the average reward, which may settle though the values do not
_TOO_LARGE = "This schedule has too many units and customers in a cycle for exact values."


def schedule_values(
    problem: Problem, actions: ActionSet, bound: BoundPolicy | None, discount: float = 1
) -> Values:
    schedule, c, (menu,) = problem.schedule, problem.capacity, actions.menus
    assert schedule is not None
    if not problem.duration.exponential:
        raise InputError("A schedule has exact values only if its durations are exponential.")
    period, returns = schedule.period, np.arange(c, -1, -1) / problem.duration.mean
    if (schedule.mean + returns[0]) * period / _EVENTS * c > _CYCLE_WORK:
        raise InputError(_TOO_LARGE)
    edges, rates = np.linspace(0, 1, len(schedule.rates) + 1), schedule.rates
    shares = rewards = np.zeros((0, c + 1))
    if bound is not None:
        if (cells := tabulated(bound)) is None:
            raise not_memoryless("the clock and the stock")
        edges, rates, shares, rewards = cells
    needed = np.diff(edges) * np.maximum((rates + returns[0]) * period / _EVENTS, _FEWEST_STEPS)
    stride = int(needed.sum() * (c + 1) // _MOST_KEPT) + 1  # steps between the times that are kept
    cell = np.repeat(np.arange(len(rates)), pieces := np.ceil(needed / stride).astype(int))
    widths = (np.diff(edges) / np.maximum(pieces, 1))[cell]
    corners, slopes = menu.hull
    equation = cell, widths * period / stride, stride, np.array(rates), returns, discount
    values, cycles = np.zeros((len(cell) + 1, c + 1)), _MOST_WORK / (len(cell) * stride * (c + 1))

    def back_a_cycle(earnings: Floats, h: Floats) -> Floats:
        values[-1] = h
        by_cell = np.array(shares), np.array(earnings), corners, menu(corners), slopes
        entry(_integrate, allocates=True)(*equation, by_cell, values)
        return values[0].copy()

    h, memory, scale = np.zeros(c + 1), 1.0, actions.scale(problem)
    if bound is None:
        h[1:] = np.cumsum(sdopt(single_class(problem), menu).unit_values)
    elif rewards.any():
        memory = _memory(partial(back_a_cycle, 0 * rewards), c, int(cycles) + 1)
    enough, spread = _TOLERANCE * problem.fluid_bound * period, np.inf
    for _ in range(int(cycles) + 1 if memory < np.inf else _TRAPPED_CYCLES):
        h = back_a_cycle(rewards, h - h[0])
        growth = h - values[-1]
        before, spread = spread, np.ptp(growth)
        if spread < enough and (spread * memory < ACCURACY * scale or spread >= before):
            break
    if not spread < enough:
        raise InputError(f"The values on this schedule did not converge: {TRAPPED}.")
    if not (memory < np.inf and spread * memory < _ERROR * max(scale, np.ptp(h) / c)):
        values[:] = np.nan
    arrivals = np.r_[0, np.cumsum(rates[cell] * widths)]
    if discount < 1:  # h lacks a constant, whose decay in a cycle makes up for its growth
        decays = (1 - discount) * period * (arrivals[-1] - arrivals)
        values += growth.mean() * np.exp(-decays)[:, None] / -np.expm1(-decays[0])
    else:
        values += growth.mean() * arrivals[:, None] / arrivals[-1]
    layout, phases = Layout.of(problem, "stock"), np.r_[0, np.cumsum(widths)]
    terms = partial(_terms, layout, phases, values, cell, shares, rewards)
    found = Values(growth.mean() / period, True, layout, actions, terms)
    if discount == 1:
        return found
    own = bound or BoundPolicy(_greedy(found), problem)
    return Values(
        schedule_values(problem, actions, own).average_reward, True, layout, actions, terms
    )


def _greedy(best: Values) -> Policy:
    options: Any = best.env_options | {"batched": True, "memoryless": True}
    return as_policy(lambda rows: best.advantages(rows).argmax(axis=1), **options)


def _memory(back_a_cycle: Callable[[Floats], Floats], capacity: int, most: int) -> float:
    """The number of cycles for which an error in the growth adds up; infinite if over `most`.

    A trap that earns nearly the gain leaves the growth even, however wrong its values are. But runs
    from all stocks have met once those from the two ends have, and the chance that those have not
    is at most the gap between their mean stocks.
    """
    means, gap = np.arange(capacity + 1.0), float(capacity)
    for cycle in range(1, most + 1):
        means = back_a_cycle(means)
        before, gap = gap, np.ptp(means)
        if gap < 0.5:
            return cycle / (1 - gap)
        if (before - gap) * most < 1e-3:
            break
    return np.inf


def _terms(
    layout: Layout,
    phases: Floats,
    values: Floats,
    cell: Any,
    shares: Floats,
    rewards: Floats,
    rows: Observations,
) -> ValueTerms:
    """h is interpolated linearly between the times that were kept."""
    stock, phase = layout.free_units(rows)[:, 0], rows[:, layout.phase].astype(float)
    if not (phase.min() >= 0 and phase.max() <= 1):
        raise InputError("An observation's share of the period lies in [0, 1].")
    i = np.searchsorted(phases[1:-1], phase + 1e-7)
    part = ((phase - phases[i]) / (phases[i + 1] - phases[i])).clip(0, 1)
    here, less = (
        values[i, j] * (1 - part) + values[i + 1, j] * part
        for j in (stock, np.maximum(stock - 1, 0))
    )
    own = (shares[cell[i], stock], rewards[cell[i], stock]) if len(shares) else None
    return ValueTerms(here, here - less, stock > 0, own)


@inlined
def _slope(h: Floats, rate: float, returns: Floats, actions: Any, k: int, out: Floats) -> None:
    """-dh/dt in cell k. With no table of a policy, the best corner of the hull is walked to."""
    shares, rewards, corners, earnings, slopes = actions
    best, out[0] = 0, 0.0
    for j in range(1, len(h)):
        cost = h[j] - h[j - 1]
        out[j - 1] += returns[j - 1] * cost
        if len(shares):
            out[j] = rate * (rewards[k, j] - shares[k, j] * cost)
            continue
        while best < len(slopes) and slopes[best] > cost:
            best += 1
        while best > 0 and slopes[best - 1] < cost:
            best -= 1
        out[j] = rate * (earnings[best] - corners[best] * cost)


def _integrate(
    cell: Any,
    steps: Floats,
    stride: int,
    rates: Floats,
    returns: Floats,
    discount: float,
    actions: Any,
    values: Floats,
) -> None:
    """Fill each row of `values` from the next, by `stride` steps."""
    size = values.shape[1]
    h, trial, slope, total = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        h[j] = trial[j] = total[j] = values[-1, j]
    for i in range(len(cell) - 1, -1, -1):
        for stage in range(4 * stride):
            _slope(trial, discount * rates[cell[i]], returns, actions, cell[i], slope)
            if discount < 1:
                for j in range(size):
                    slope[j] -= (1 - discount) * rates[cell[i]] * trial[j]
            weight, reach = (1, 2, 2, 1)[stage % 4] / 6, (0.5, 0.5, 1.0, 0.0)[stage % 4]
            for j in range(size):
                total[j] += weight * steps[i] * slope[j]
                h[j] = total[j] if stage % 4 == 3 else h[j]
                trial[j] = h[j] + reach * steps[i] * slope[j]
        for j in range(size):
            values[i, j] = h[j]
