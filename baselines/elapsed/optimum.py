"""The optimum with elapsed times, from finer and finer grids of ages.

On each grid we find how much the optimum earns over SDOPT, since most of a grid's error is common
to the two. The rest falls as the square of a slot's width, and is removed by Richardson's
extrapolation. SDOPT's true reward, which insensitivity gives, is then added.
"""

import time
from dataclasses import dataclass
from math import ceil, comb

import numpy as np

from baselines.elapsed.slotted import Gains, Slotted, steps_for
from baselines.solved import once
from baselines.steady.sdopt import OptimalStockPolicy, sdopt
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.curves.menu import Menu, Shape
from reusable_env.model.durations import Duration, mean_within
from reusable_env.model.problem import Problem
from reusable_env.scoring.exact.balance import average_reward
from reusable_env.sim.observations.layout import Observations

WAIT = "Finding the optimum with elapsed times, which may take half a minute."
AIM, WORST = 2e-4, 1e-3  # errors, as shares of the average reward
_MOST_UNITS, _MOST_STATES, _MOST_SLOTS = 12, 2_200_000, 400
_MOST_WORK, _ALL_WORK = 1e9, 3e9  # on one grid and on all: states, times steps, times sweeps
_SECONDS = 26  # of the processor. The limits of work come first, unless the machine is slow
_SWEEPS = 15  # about how many it takes for each slot
_CHEAP = 5e7  # work for which a finer grid is worth having, for its advantages
_COARSEST, _LEAST_FINEST, _ENOUGH = 4, 10, 12  # slots in a mean stay
_TAIL = 3e-4  # the most that is lost of the information in old ages; see `_oldest`


class NoOptimum(InputError):
    """Its argument is the reason."""

    def __str__(self) -> str:
        return (
            f"The optimum with elapsed times cannot be computed here, since {self.args[0]}. "
            "lookahead is a strong policy, and ceiling gives an upper bound."
        )


@dataclass(frozen=True, eq=False)
class Optimum:
    average_reward: float
    error: float  # as a share of it
    mean: float  # of a stay
    grid: Slotted  # the finest that was solved
    values: Floats  # h in the middle of a slot, for each of its states

    def at(self, rows: Observations) -> tuple[Floats, Floats]:
        """h and the cost of a sale, for "elapsed" observations. With no unit free the cost is 0."""
        shown, states = np.clip(rows[:, 1:].astype(float), 0, 1 - 1e-9), self.grid.states
        levels = states.slots - shown / (1 - shown) * self.mean / self.grid.width
        # In the last slot a unit either stays for a while, or is free after half a slot more.
        last = 1.0 if self.grid.again else np.maximum(2 * levels - 1, 1e-9)
        levels = np.sort(np.where(shown > 0, np.where(levels < 1, last, levels), 0), axis=1)
        here, costs = states.interpolate(self.values, levels), np.zeros(len(rows))
        free = np.flatnonzero(levels[:, 0] == 0)
        sold = np.full((len(free), levels.shape[1]), float(states.slots))
        sold[:, :-1] = levels[free, 1:]
        costs[free] = here[free] - states.interpolate(self.values, sold)
        return here, costs


def grids(problem: Problem, menu: Menu | None, effort: float = 1) -> list[tuple[float, int, float]]:
    """From coarse to fine: the width of a slot, the number of slots, and the work of one sweep."""
    c, mean = problem.capacity, problem.duration.mean
    if c > _MOST_UNITS:
        raise NoOptimum(f"there are over {_MOST_UNITS} units")
    shape = menu or problem.reward_curve.envelope
    sales = problem.arrival_rate * _most_sold(shape, sdopt(problem, menu))
    oldest, found = _oldest(problem.duration), {}
    for n in range(_COARSEST, round(100 * effort**0.25)):
        width = mean / (n - 0.5)  # so that a fixed stay ends in the middle of a slot
        slots = max(ceil(oldest / width + 0.5 - 1e-9), 3)
        if slots > _MOST_SLOTS * effort or (states := comb(slots + c, c)) > _MOST_STATES * effort:
            break
        work = states * (steps_for(sales * width) + 1)
        if _SWEEPS * slots * work <= _MOST_WORK * effort:
            found[n] = width, slots, float(work)
    if (n := max(found, default=0)) < _LEAST_FINEST:
        raise NoOptimum(
            "so many units, so spread a duration or so high a load needs too many states"
        )
    chosen, ratio = list[tuple[float, int, float]](), np.clip(4 ** (1 / c), 1.17, 1.4)
    while n in found:
        chosen, n = [found[n], *chosen], round(n / ratio)
    return chosen


def _most_sold(shape: Shape, by_stock: OptimalStockPolicy) -> float:
    least = by_stock.unit_values.min()
    return float(shape.best(least - 0.2 * abs(least)))


def _oldest(duration: Duration) -> float:
    """The age past which ages need not be told apart: units seldom get there, or age no further.

    What an age tells is the mean time left. So the measure is the variance of that past this age,
    relative to its mean, times the share of the units in use that are so old.
    """
    ages = duration.mean * np.r_[np.arange(0, 4, 0.005), np.geomspace(4, 1e4, 800)]
    beyond = np.maximum(1 - mean_within(duration, ages) / duration.mean, 0)
    out = duration.survival(ages)
    left, shares = beyond / np.maximum(out, 1e-300), -np.diff(beyond, append=0)
    for i in range(0, len(ages), 2):
        change = 2 * (left[i:] - left[i]) / np.maximum(left[i:] + left[i], 1e-300)
        if ages[i] >= duration.mean and shares[i:] @ np.minimum(change**2, 1) < _TAIL:
            return float(min(ages[i], duration.high[-1]))
    return float(ages[-1])


def optimum(problem: Problem, menu: Menu | None = None) -> Optimum:
    if isinstance(found := optimum_or_refusal(problem, menu), NoOptimum):
        raise found
    return found


def optimum_or_refusal(problem: Problem, menu: Menu | None = None) -> Optimum | NoOptimum:
    actions = (tuple(menu.shares.tolist()), tuple(menu.rewards.tolist())) if menu else None
    return _kept(problem, actions)


@once
def _kept(problem: Problem, actions: tuple[tuple[float, ...], ...] | None) -> Optimum | NoOptimum:
    try:
        return solve(problem, Menu(*map(np.array, actions)) if actions else None)
    except NoOptimum as refusal:
        return refusal.with_traceback(None)


def solve(problem: Problem, menu: Menu | None, least_slots: float = 0) -> Optimum:
    """`least_slots` asks for a finer grid than is needed, past the usual limits, as a check."""
    effort = 4 if least_slots else 1
    ladder, shape = grids(problem, menu, effort), menu or problem.reward_curve.envelope
    by_stock, rate = sdopt(problem, menu), problem.arrival_rate
    x, rewards = by_stock.admission, np.r_[0, shape(by_stock.admission[1:])]
    known = average_reward(problem, x, rewards)
    scale = max(abs(known), 1e-9 * problem.fluid_bound) / rate
    start, most = np.r_[0, np.cumsum(by_stock.unit_values)], _most_sold(shape, by_stock)
    per_sale = abs(rewards[1:]) / np.where(x[1:] > 0, x[1:], 1)
    top = 4 * max(*abs(by_stock.unit_values), *per_sale, scale)
    costs = np.linspace(-top if by_stock.unit_values.min() < 0 else 0, top, 8193)
    best = shape(shape.best(costs)) - shape.best(costs) * costs
    policies = (
        Gains(best[None], costs[0], costs[1] - costs[0], most),
        Gains(np.c_[rewards, rewards - x * top], 0.0, top, most),
    )
    found: Optimum | None = None
    leads, estimates = [], []
    left, deadline, sweeps = _ALL_WORK * effort**2, time.thread_time() + _SECONDS * effort**2, 0
    for rung, (width, slots, work) in enumerate(ladder):
        if found and found.error <= AIM and found.grid.states.slots >= least_slots:
            rough = found.grid.width > problem.duration.mean / _ENOUGH
            if _SWEEPS * slots * work > _CHEAP * (10 if rough else 1):
                break
        # An estimate of the error takes four grids, each with about the sweeps of the last.
        ahead = sum(each for *_, each in ladder[rung : max(rung + 1, 4)])
        if sweeps * ahead > left or time.thread_time() > deadline:
            break
        grid, most_sweeps = (
            Slotted(problem, width, slots),
            min(1.2 * _MOST_WORK * effort, left) / work,
        )
        ours, theirs = (
            grid.solve(each, start, int(most_sweeps) or 1, deadline) for each in policies
        )
        sweeps = ours.sweeps + theirs.sweeps
        left -= sweeps * work
        # The lead over SDOPT, and SDOPT's own error, which should extrapolate to 0.
        leads.append((width**2, np.array([ours.gain - theirs.gain, theirs.gain - known / rate])))
        if len(leads) > 1:
            (coarse, before), (fine, now) = leads[-2:]
            estimates.append(now + (now - before) * fine / (coarse - fine))
        if len(estimates) > 2:
            (lead, residual), changes = estimates[-1], abs(estimates[-1] - estimates[-3:-1])[:, 0]
            # Estimates may agree by chance, so the width of a slot sets a floor.
            floor = abs(lead) * fine / problem.duration.mean**2
            # If the last free unit sells within about a slot, the error falls more slowly than the
            # square. In trials it was then about a tenth of SDOPT's own error on the grid.
            crowded = min(0.15 * abs(now[1]) * min(rate * x[1] * width, 1) ** 3, max(now[0], lead))
            error = max(1.5 * max(*changes * [fine / coarse, 1], floor), crowded)
            error += 0.1 * abs(residual)
            doubt = (ours.doubt + theirs.doubt) * coarse / (coarse - fine)
            if found and not doubt < AIM * scale:  # it ran out of sweeps
                break
            reward = float(min(known + rate * max(lead, 0), problem.fluid_bound))
            error = float((error + doubt) / scale + _TAIL / 10)
            found = Optimum(reward, error, problem.duration.mean, grid, ours.values)
    if not (found and found.error <= WORST):
        raise NoOptimum("its grids of ages do not settle within half a minute")
    return found
