"""The forecast observation: for each resource and horizon h, the share of units about to return.

A busy unit counts for E[exp(-remaining / h) | its age]. That is read from a table at even steps of
age / (age + mean duration). It jumps at each age at which a share of uses ends, and climbs steeply
before it, so a class with such ages has more rows there.
"""

from typing import NamedTuple

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import inlined
from reusable_env.model.durations import Duration, discounted_return
from reusable_env.model.problem import AnyProblem
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.sim.arrays import MEAN, START, Array, State, Tables
from reusable_env.sim.observations.simd import LANES, interpolated_sum

HORIZONS = LANES
_BATCH = 256  # units summed at a time in float32
_LEAST_JUMP = 1e-4  # of the uses that last so long; smaller ones pass for a density
# The error in one unit's term that calls for more rows, and that which they then leave.
_COARSE, _FINE = 5e-3, 2e-4
_MOST_ROWS = 200_000


def forecast_horizons(problem: ProblemLike) -> Floats:
    """The horizons of the "forecast" observation.

    Args:
        problem: A problem, the name of a scenario, or the path of a problem file.

    Returns:
        Eight times that rise geometrically, from a quarter of the mean time between returns to one
        mean duration.
    """
    network = as_problem(problem).network
    in_service = network.demand.offered_loads * network.fluid_admission
    gap = 1 / sum(n / k.duration.mean for n, k in zip(in_service, network.classes, strict=True))
    duration = in_service.sum() * gap
    return np.geomspace(min(gap, duration) / 4, duration, HORIZONS)


class Forecast(NamedTuple):
    table: Array  # [row, horizon]: every class's term
    ages: Array  # [row]
    guide: Array  # [class, step]: the row at which the step starts
    rows: Array  # working space for one call, and so is `fractions`
    fractions: Array

    @staticmethod
    def build(problem: AnyProblem) -> Forecast:
        network = problem.network
        spans, most = forecast_horizons(network), 2**16 / len(network.classes) ** 0.5
        steps = 2 * int(np.clip(16 * spans[-1] / spans[0], 512, most))
        scaled = np.minimum(np.arange(steps + 2), steps - 0.5) / steps
        tables, knots, guides, first = [], [], [], 0
        for duration in (member.duration for member in network.classes):
            even = duration.mean * scaled / (1 - scaled)
            ages, table = _tabulate(duration, even, spans)
            tables.append(table.astype(np.float32))
            knots.append(ages)
            guides.append(first + np.r_[np.searchsorted(ages, even[:-1]), len(ages) - 1])
            first += len(ages)
        scratch = np.zeros(_BATCH, np.int32), np.zeros(_BATCH, np.float32)
        guide = np.array(guides, np.int32)
        return Forecast(np.concatenate(tables), np.concatenate(knots), guide, *scratch)

    @staticmethod
    def width(problem: AnyProblem) -> int:
        return HORIZONS * len(problem.network.capacities)

    @staticmethod
    def reads_ages() -> bool:
        return True

    @staticmethod
    def summary(problem: AnyProblem) -> list[int]:
        return list(range(Forecast.width(problem)))

    def fill(self, t: Tables, s: State, e: int, out: Array) -> None:
        for k in range(len(t.uses)):
            for first in range(s.listed[e, k], s.listed[e, k + 1], _BATCH):
                starts = s.roster[START, e, first : min(first + _BATCH, s.listed[e, k + 1])]
                _locate(self, k, starts, s.clock[e], 1 / t.classes[k, MEAN])
                totals = interpolated_sum(self.table, self.rows, self.fractions, len(starts))
                for r in range(len(t.capacities)):
                    share = np.float32(t.uses[k, r] / t.capacities[r])
                    for h in range(HORIZONS):
                        entry = np.uint64(r * HORIZONS + h)
                        out[entry] = min(out[entry] + share * totals[h], np.float32(1))


def _tabulate(duration: Duration, even: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """Ages and their terms: the `even` ones if straight lines between them serve, else more."""

    def terms(ages: Floats) -> Floats:
        return np.column_stack([discounted_return(duration, ages, span) for span in spans])

    jumps = _jumps(duration)
    ages = np.sort(np.r_[even, np.nextafter(jumps, 0), jumps])
    table = terms(ages)
    for _ in range(20):
        middles = (ages[:-1] + ages[1:]) / 2
        halfway = terms(middles)
        error = np.abs(halfway - (table[:-1] + table[1:]) / 2).max(axis=1)
        matters = (np.diff(ages) > 1e-9 * middles) & (duration.survival(ages[:-1]) > 1e-6)
        split = np.flatnonzero(matters & (error > (_COARSE if len(ages) == len(even) else _FINE)))
        if not split.size or len(ages) > _MOST_ROWS:
            break
        ages = np.insert(ages, split + 1, middles[split])
        table = np.insert(table, split + 1, halfway[split], axis=0)
    return ages, table


def _jumps(duration: Duration) -> Floats:
    """The ages at which a share of uses ends. At the last the term has risen to 1 already."""
    at_least = np.cumsum(duration.mass[::-1])[::-1]
    found = (duration.low == duration.high) & (duration.mass > _LEAST_JUMP * at_least)
    return duration.low[:-1][(found & (duration.low > 0))[:-1]]


@inlined
def _locate(view: Forecast, k: int, starts: Array, now: float, per_mean: float) -> None:
    """For each use, the row before its age, and how far it is towards the next."""
    guide, steps = view.guide[k], view.guide.shape[1] - 2
    first, scale = guide[0], np.float32(steps)
    if guide[-1] - first == steps + 1:
        for i in range(len(starts)):
            age = np.float32((now - starts[i]) * per_mean)
            position = scale * (age / (age + np.float32(1)))
            step = np.int32(position)
            view.rows[i], view.fractions[i] = first + step, position - np.float32(step)
        return
    for i in range(len(starts)):
        elapsed = now - starts[i]
        cell = np.uint64(steps * elapsed * per_mean / (elapsed * per_mean + 1))
        row, last = guide[cell], guide[-1] - 1
        while view.ages[np.uint64(row)] > elapsed:  # rounding crossed the edge of a step
            row -= 1
        while row < last and view.ages[np.uint64(row + 1)] <= elapsed:
            row += 1
        low, high = view.ages[np.uint64(row)], view.ages[np.uint64(row + 1)]
        view.rows[i], view.fractions[i] = row, min((elapsed - low) / max(high - low, 1e-300), 1.0)
