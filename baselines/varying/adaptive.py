"""`markov` at a level of demand that follows recent arrivals."""

import itertools
from typing import NamedTuple

import numpy as np

from baselines.varying.bellman import unit_values
from baselines.varying.tables import on_costs
from reusable_env._util.checks import Floats
from reusable_env._util.compiler import inlined
from reusable_env.model.problem import Problem
from reusable_env.model.replay import Replay, as_scheduled
from reusable_env.model.schedule import refined
from reusable_env.policies.base import AdmissionPolicy, Policy
from reusable_env.policies.interface import Interface
from reusable_env.policies.tables import ClockPolicy, read_clock
from reusable_env.scoring.evaluation import trial_rewards
from reusable_env.scoring.simulated.replays import RULES
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.layout import Layout, Observations

_LEVELS = 2.0 ** np.arange(-3, 5)
_ENTRIES = 200_000  # for each level
PRIOR = 3.0  # customers: how many it takes to move the level halfway from the schedule's
_TUNING = 20_000  # the last customers of a log, on which the settings are chosen


class AdaptivePolicy(AdmissionPolicy):
    """The level is the pace over one `horizon` against the schedule's own."""

    period: float

    def __init__(self, problem: Problem, rates: Floats, values: Floats, pace: int) -> None:
        super().__init__(Interface.of(problem), Layout.of(problem, "stock"))
        self.period = problem.demand.period or 0
        self.horizon = float(clock.HORIZONS[pace] * self.period)
        self._values, self._pace, self._shape = values, pace, problem.reward_curve.envelope
        usual = clock.usual_paces(rates, self.period)[:, pace]
        self.usual = (usual + np.roll(usual, -1)) / 2

    def counts(self, observations: Observations) -> Floats:
        """The recent arrivals, each faded by exp(-age / horizon). `usual` has their means."""
        shown = observations[:, self._layout.paces][:, self._pace]
        return clock.counts_in(shown, self._layout.capacities[0])

    def at_level(self, level: float) -> ClockPolicy:
        """Its table when demand is so many times the schedule's, which is a power of two."""
        costs = self._values[np.searchsorted(_LEVELS, level)].astype(float)
        return on_costs(costs, self._shape, self.period)

    def admit(self, observations: Observations) -> Floats:
        cells, stock = read_clock(self._layout, observations, len(self.usual))
        level = (self.counts(observations) + PRIOR) / (self.usual[cells] + PRIOR)
        level = np.log2(level / _LEVELS[0])
        level = np.minimum(np.maximum(level, 0), len(_LEVELS) - 1.001)
        below = level.astype(np.intp)
        low, high = (self._values[row, cells, stock - 1] for row in (below, below + 1))
        return self._shape.best(low + (level - below) * (high - low)) * (stock > 0)

    def rule(self) -> _AdaptiveRule:
        shape, column = self._shape, 1 - clock.WIDTH + self._pace
        pieces = shape.first_slopes, shape.last_slopes, shape.knots[:-1], shape.knots[1:]
        return _AdaptiveRule(self._values, self.usual, column, np.array(pieces), shape.peak)


class _AdaptiveRule(NamedTuple):
    """`AdaptivePolicy.admit` for one observation, so that a long replay runs in compiled code."""

    values: Floats  # [level, cell, stock - 1]
    usual: Floats  # [cell]
    column: int  # of the pace, from the end of the observation
    pieces: Floats  # of the curve: rows of first and last slopes, and of first and last knots
    peak: float

    def admit(self, row: Observations) -> float:
        levels, cells, capacity = self.values.shape
        stock = int(np.float64(row[0]) * capacity + 0.5)
        if stock == 0:
            return 0.0
        cell = int((np.float64(row[-clock.WIDTH]) + 1e-7) * cells) % cells
        shown = min(np.float64(row[self.column]), 1 - 1e-7)
        level = (capacity * shown / (1 - shown) + PRIOR) / (self.usual[cell] + PRIOR)
        level = min(max(np.log2(level / _LEVELS[0]), 0.0), levels - 1.001)
        below = int(level)
        low, high = self.values[below, cell, stock - 1], self.values[below + 1, cell, stock - 1]
        return min(_best(self.pieces, low + (level - below) * (high - low)), self.peak)


@inlined
def _best(pieces: Floats, cost: float) -> float:
    """As `Envelope.best`."""
    k, last = 0, pieces.shape[1] - 1
    while k < last:
        middle = (k + last) // 2
        k, last = (middle + 1, last) if pieces[1, middle] > cost else (k, middle)
    surplus, drop = pieces[0, k] - cost, pieces[0, k] - pieces[1, k]
    share = 1.0 if surplus > drop else max(surplus, 0.0) / max(drop, 1e-300)
    return pieces[2, k] * (1 - share) + pieces[3, k] * share


RULES[AdaptivePolicy] = AdaptivePolicy.rule


def on_schedule(problem: Problem, seed: int) -> Policy:
    rates = _rates(problem)
    return AdaptivePolicy(problem, rates, _values(problem, rates, 1 / problem.duration.mean), 1)


def on_replay(given: Replay, seed: int) -> Policy:
    """The log's own customers choose the horizon, and whether returns follow the clock."""
    task = as_scheduled(given)
    rates = _rates(task)
    hazards = 1 / task.duration.mean, _hazards(given, len(rates))
    tables = [_values(task, rates, each) for each in hazards]
    tried = [AdaptivePolicy(task, rates, *pair) for pair in itertools.product(tables, range(5))]
    recent = _recent(given)
    rewards = [trial_rewards(p, recent, 16 * _TUNING, seed).mean() for p in tried]
    return tried[int(np.argmax(rewards))]


def _rates(task: Problem) -> Floats:
    assert task.schedule is not None
    cells = np.clip(4 * task.schedule.period / task.duration.mean, 96, 672)
    return refined(task.schedule, min(cells, _ENTRIES / task.capacity))


def _values(task: Problem, rates: Floats, hazards: Floats | float) -> Floats:
    return unit_values(task, np.outer(_LEVELS, rates), np.full(len(rates), hazards), 1e-3)


def _recent(replay: Replay) -> Replay:
    if len(replay.times) < 2 * _TUNING:
        return replay
    first, cut, last = replay.times[[0, -_TUNING, -1]]
    return replay.split((cut - first) / (last - first))[1] if first < cut < last else replay


def _hazards(replay: Replay, cells: int) -> Floats:
    """Returns over units out in each hour of the cycle, had everyone been admitted."""
    steps, mean = len(replay.schedule.rates), replay.duration.mean

    def time_in_each(times: Floats) -> tuple[Floats, Floats]:
        """How many fall in each hour, and how much of that hour has passed before them in all."""
        laps, place = np.divmod(times / replay.period * steps, steps)
        hours = np.minimum(place.astype(int), steps - 1)
        counts = np.bincount(hours, minlength=steps)
        whole = laps.sum() + len(times) - np.cumsum(counts)
        passed = whole + np.bincount(hours, place - hours, steps)
        return counts.astype(float), passed * replay.period / steps

    returns, until_ends = time_in_each(replay.times + replay.durations)
    out = np.maximum(until_ends - time_in_each(replay.times)[1], 0)
    return np.repeat((returns + PRIOR) / (out + PRIOR * mean), cells // steps)
