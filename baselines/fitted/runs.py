"""Sets up `rollouts.simulate` for a problem, and takes sums over the stays in its log."""

from typing import NamedTuple

import numpy as np

from baselines.fitted import rollouts
from baselines.fitted.rollouts import AGES, FORECAST, RANKS, STAY, TIME, RolloutRule
from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env.model.durations import discounted_return
from reusable_env.model.problem import Problem
from reusable_env.model.replay import Replay
from reusable_env.model.schedule import Schedule, running_totals
from reusable_env.sim.observations.forecast import HORIZONS, forecast_horizons
from reusable_env.sim.streams import spread_seed

OneClass = Problem | Replay

_LEVELS = 4096  # of the cost


def cycle_of(problem: OneClass) -> tuple[float, Floats]:
    """The period in mean durations, and the mean arrivals up to each edge of its steps."""
    schedule: Schedule | None = problem.schedule
    if schedule is None:
        return 1.0, np.array([0, problem.arrival_rate * problem.duration.mean])
    return schedule.period / problem.duration.mean, running_totals(schedule)


def arrivals_in_a_stay(period: float, arrivals: Floats) -> float:
    """The mean number who come within a mean duration after a customer. Peaks raise it."""
    before = (np.arange(1000) + 0.5) / 1000 * arrivals[-1]
    edges = np.linspace(0, period, len(arrivals))
    laps, ends = np.divmod(np.interp(before, arrivals, edges) + 1, period)
    return float(np.mean(laps * arrivals[-1] + np.interp(ends, edges, arrivals) - before))


def rule_for(problem: OneClass, costs: Floats) -> RolloutRule:
    """The policy that prices on these costs, [cell, stock], and reads no forecast."""
    member = problem.network.classes[0]  # on the late part of a replay, that of the early one
    duration, shape = problem.duration, member.reward_curve.envelope
    scaled = np.minimum(np.arange(AGES + 2), AGES - 0.5) / AGES
    ages = duration.mean * scaled / (1 - scaled)
    forecast = np.column_stack(
        [discounted_return(member.duration, ages, h) for h in forecast_horizons(problem)]
    )
    highest = max(3 * costs.max(), float(shape.slope(0.5 * shape.peak)), 1e-3 * shape.values[-1])
    levels = (np.arange(_LEVELS) + 0.5) * highest / _LEVELS
    worth = np.minimum.accumulate(shape.slope((np.arange(RANKS) + 0.5) / RANKS))
    admission, above = shape.best(levels), np.searchsorted(-worth, -levels)
    return RolloutRule(
        *cycle_of(problem),
        at_least=-np.r_[np.cumsum(duration.mass[::-1])[::-1], 0],
        low=duration.low / duration.mean,
        high=duration.high / duration.mean,
        worth=worth,
        step=highest / _LEVELS,
        admission=admission,
        reward=shape(admission),
        surplus=(np.r_[0, np.cumsum(worth)][above] - above * levels) / RANKS,
        forecast=forecast.astype(np.float32),
        rows=np.zeros(problem.capacity, np.int32),
        fractions=np.zeros(problem.capacity, np.float32),
        base=np.array(costs, float),
        weights=np.zeros((0, 0, HORIZONS)),
    )


class Simulation:
    """One endless run, which can go on under another rule. A replay's list repeats."""

    def __init__(self, problem: OneClass, seed: int) -> None:
        self._problem, self._done = problem, 0
        self._units, self._now = np.full((2, problem.capacity), -np.inf), 0.0
        self._random = np.random.default_rng(spread_seed(seed, "tuning", 1))

    def on(
        self, rule: RolloutRule, customers: float, tries: int = 0, forecast: bool = False
    ) -> Floats:
        """The log of so many more customers, each with `tries` inner futures."""
        problem, log = self._problem, np.zeros((int(customers), FORECAST + HORIZONS * forecast))
        if listed := isinstance(problem, Replay):
            laps, rows = np.divmod(self._done + np.arange(len(log)), len(problem.times))
            log[:, TIME] = (problem.times[rows] + laps * problem.demand.lap) / problem.duration.mean
            # A little short, so that rounding cannot keep a unit that is due at an arrival.
            stays = problem.durations[rows] / problem.duration.mean
            log[:, STAY] = np.maximum(stays - 8 * np.spacing(np.abs(log[:, TIME]) + stays), 0)
        # In parts, since compiled code does not hear Ctrl-C.
        size = max(1, int(2e7 / (1 + tries * arrivals_in_a_stay(rule.period, rule.arrivals))))
        simulate = entry(rollouts.simulate, allocates=True)
        for part in (log[first : first + size] for first in range(0, len(log), size)):
            count = 1 + len(part) * (tries > 0)
            streams = self._random.integers(2**64, size=count, dtype=np.uint64)
            simulate(rule, self._units, self._now, streams, tries, listed, part)
            self._now = float(part[-1, TIME])
        self._done += len(log)
        return log


def cell_of(times: Floats, period: float, cells: int) -> np.ndarray:
    return np.floor((times / period + 1e-9) * cells).astype(np.int64) % cells


def during_stays(log: Floats, amounts: Floats) -> tuple[np.ndarray, Floats]:
    """For each customer: the first who comes after their stay, and the amounts of those between."""
    after = np.searchsorted(log[:, TIME], log[:, TIME] + log[:, STAY])
    back, before = np.maximum(after, np.arange(1, len(log) + 1)), np.r_[0, np.cumsum(amounts)]
    return back, before[back] - before[1:]


class Trend(NamedTuple):
    """The usual total of some amounts up to time t: `rate * t + swing(t)`."""

    rate: float
    swing: Floats  # at each edge of the cycle's equal cells
    period: float

    @staticmethod
    def of(times: Floats, amounts: Floats, period: float, cells: int) -> Trend:
        span = max(times[-1] - times[0], 1e-300)
        totals = np.r_[0, np.cumsum(np.bincount(cell_of(times, period, cells), amounts, cells))]
        swing = (totals - np.linspace(0, totals[-1], cells + 1)) * period / span
        return Trend(float(totals[-1] / span), swing, period)

    def swing_at(self, times: Floats) -> Floats:
        edges = np.linspace(0, 1, len(self.swing))
        return np.interp((times / self.period + 1e-9) % 1, edges, self.swing)
