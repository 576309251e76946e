"""A policy of clock and stock, rounded to a table that an operator could post.

Stock levels are put in bands, and hours whose prices are alike share one tariff.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reusable_env as ru
from reusable_bench._pricing.by_stock import price_row
from reusable_env._util.checks import Floats
from reusable_env.model import distributions
from reusable_env.model.curves.menu import Menu
from reusable_env.model.problem import AnyProblem
from reusable_env.model.replay import as_scheduled
from reusable_env.model.schedule import days_in, expected_until, refined
from reusable_env.policies.bound import BoundPolicy
from reusable_env.policies.menu import MenuPolicy
from reusable_env.policies.tables import ClockPolicy

LETTERS = "ABCDEFGH"
_BANDS = 7
_FIRST_BANDS = 120  # from which those are merged
_NEGLIGIBLE = 5e-4  # what a merge may add to the mean squared error of x, over its squared mean
_ENVS, _STEPS = 512, 1000
_MOST_HOURS = 336


@dataclass(frozen=True)
class Tariffs:
    curve: ru.RewardCurve | Menu
    period: float
    bands: NDArray[np.intp]  # the least stock of each, and one more than the capacity
    admission: Floats  # [tariff, band], the cheapest first
    hours: NDArray[np.intp]  # the tariff of each equal part of the cycle

    @property
    def table(self) -> Floats:
        """[hour, stock]."""
        table = np.repeat(self.admission, np.diff(self.bands), axis=1)[self.hours]
        return np.pad(table, ((0, 0), (1, 0)))

    @property
    def policy(self) -> ru.Policy:
        policy = ClockPolicy(self.table, self.period)
        if isinstance(self.curve, Menu) and self.curve.prices is not None:
            return MenuPolicy(policy, (self.curve,), self.curve.prices)
        return policy

    def rows(self) -> list[dict[str, Any]]:
        """One for each stretch of time under one tariff, with an offer for each band."""
        rows, start, width = [], 0, self.period / len(self.hours)
        edges = self.bands.tolist()
        for tariff, same in itertools.groupby(self.hours.tolist()):
            end = start + len(list(same))
            bands = zip(self.admission[tariff], itertools.pairwise(edges), strict=True)
            offers = [price_row(self.curve, x, low, above - 1) for x, (low, above) in bands]
            when = {"time_from": start * width, "time_to": end * width}
            rows.append({**when, "tariff": LETTERS[tariff], "offers": offers})
            start = end
        return rows


def only_hour(problem: AnyProblem) -> int | None:
    """The hour of the day in which everyone arrives, as in a log of dates alone, or None."""
    schedule = as_scheduled(problem).schedule
    if schedule is None or len(schedule.rates) != 24 * days_in(schedule.period):
        return None
    hours = np.unique(np.flatnonzero(schedule.rates > 1e-9 * schedule.mean) % 24)
    return int(hours[0]) if len(hours) == 1 else None


def tariffs_for(
    policy: ru.StockPolicy | ClockPolicy | MenuPolicy,
    problem: AnyProblem,
    menu: Menu | None = None,
) -> Tariffs:
    """Each entry of the policy's table counts for as many customers as meet it."""
    task = as_scheduled(problem)
    schedule, table = task.schedule, np.atleast_2d(policy.admission)
    assert schedule is not None
    wanted = 24 * days_in(schedule.period)
    hours = len(refined(schedule, wanted)) if len(schedule.rates) <= _MOST_HOURS else wanted
    hours = hours if only_hour(problem) is None else days_in(schedule.period)
    bands = np.unique(np.geomspace(1, task.capacity + 1, _FIRST_BANDS).round().astype(np.intp))
    banded = np.add.reduceat(table, bands[:-1], axis=1) / np.diff(bands)
    parts = max(16, -(-max(len(table), len(schedule.rates)) // hours))  # of each hour
    edges = np.linspace(0, 1, parts * hours + 1)
    fine = ((edges[:-1] + edges[1:]) / 2 * len(table)).astype(int)
    comers = np.diff(expected_until(schedule, edges * schedule.period)).reshape(hours, parts, 1)
    comers = np.maximum(comers, 0) + 1e-9 * comers.mean()
    hourly = (comers * banded[fine].reshape(hours, parts, -1)).sum(axis=1) / comers.sum(axis=1)
    weights = _visits(policy, problem, hours, bands)
    sums = weights * hourly
    negligible = _NEGLIGIBLE * (sums.sum() / weights.sum()) ** 2 * weights.sum()
    groups = _merged(weights.T, sums.T, _BANDS, negligible, neighbours=True)
    bands = np.r_[bands[groups.argmax(axis=1)], bands[-1]]
    weights, sums = weights @ groups.T, sums @ groups.T
    own = _merged(weights, sums, len(LETTERS), negligible, neighbours=False)
    source = menu or task.reward_curve
    posted = np.array([[_postable(source, x) for x in row] for row in own @ sums / (own @ weights)])
    distinct, which = np.unique(-posted, axis=0, return_inverse=True)
    order = np.argsort(distinct.sum(axis=1))
    admission, tariff = -distinct[order], np.argsort(order)[which.ravel()]
    differs = np.r_[True, np.diff(admission, axis=1).any(axis=0)]
    bands, admission = bands[np.r_[differs, True]], admission[:, differs]
    return Tariffs(source, schedule.period, bands, admission, tariff @ own)


def _visits(policy: ru.Policy, problem: AnyProblem, hours: int, bands: NDArray[np.intp]) -> Floats:
    """[hour, band]: the customers of a short simulation, and a few more spread over every entry."""
    bound, period = BoundPolicy(policy, problem), problem.demand.period or 1
    simulator, seen = bound.simulator(_ENVS), []
    simulator.start(0, "tuning")
    for x in bound.drive(simulator, _STEPS):
        status = simulator.status()
        seen.append(np.c_[(status["time"] / period + 1e-9) % 1, status["stock"]])
        simulator.step(x)
    edges = np.linspace(0, 1, hours + 1), bands - 0.5
    counts = np.histogramdd(np.concatenate(seen), edges)[0]
    return counts + 1e-3 * (counts.mean() + counts.mean(axis=1, keepdims=True)) + 1e-9


def _merged(
    weights: Floats, sums: Floats, most: int, negligible: float, neighbours: bool
) -> NDArray[np.bool_]:
    """[group, row], by Ward's method: join the two that add least to the weighted squared error."""
    weights, sums, count = weights.copy(), sums.copy(), len(weights)
    groups, alive = np.eye(count, dtype=bool), np.ones(count, bool)

    def added(i: int) -> Floats:
        gaps = sums / weights - sums[i] / weights[i]
        errors = (weights * weights[i] / (weights + weights[i]) * gaps**2).sum(axis=1)
        allowed = alive & (np.arange(count) != i)
        if neighbours:
            beside = np.convolve(groups[i], np.ones(3))[1:-1] > 0
            allowed &= groups[:, beside].any(axis=1)
        return np.where(allowed, errors, np.inf)

    errors = np.array([added(i) for i in range(count)])
    while alive.sum() > most or errors.min() < negligible:
        i, j = sorted(divmod(int(errors.argmin()), count))
        for each in (weights, sums, groups):
            each[i] += each[j]
        alive[j], errors[j], errors[:, j] = False, np.inf, np.inf
        errors[i] = errors[:, i] = added(i)
    return groups[alive]


def _postable(curve: ru.RewardCurve | Menu, x: float) -> float:
    """The x of the nearest single price, of three digits where prices are not from a list."""
    if isinstance(curve, Menu):
        return float(curve.shares[curve.index(x)])
    shape, wtp = curve.envelope, curve.terms.willingness
    x = min(x, shape.peak)
    k = int(shape.piece(x))
    if shape.bridged[k] or shape.straight:
        return float(shape.knots[k + (x > shape.knots[k : k + 2].mean())])
    if x == 0 or not isinstance(wtp, distributions.Continuous):
        return x
    return min(wtp.at_least(float(f"{curve.offer(x).prices[0]:.3g}")), shape.peak)
