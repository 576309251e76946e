"""The hindsight bound: an information relaxation with a penalty (Brown, Smith and Sun, 2010).

A planner who knows the whole run chooses the customers, with at most c in service:

    best average reward <= E[ max over a in {0, 1}^n of the mean of a[i] (v[i] + z[i]) ]

Here v[i] = g'(rank[i]) is a customer's worth. The penalty z[i] has mean zero given all that is
known when i arrives, so it costs a real policy nothing, while it charges the planner for foresight:

    z[i] = a mix of (L[i] - E[L[i] | the past]) and (U[i] - E[U[i] | the clock])

L[i] is the sum of a reference policy's multipliers during i's stay, and U[i] is the usual sum for
a stay of that length at that time. The maximum is bounded by the dual of its linear program, and
the reference's own reward is a control variate. docs/ceilings.md has the whole argument.
"""

import logging
from typing import NamedTuple

import numpy as np

from baselines.fitted import lookahead
from baselines.fitted.rollouts import (
    ADMITTED,
    COST,
    EXPECTED,
    MULTIPLIER,
    RANK,
    REWARD,
    STAY,
    STOCK,
    SWING,
    TIME,
    RolloutRule,
)
from baselines.fitted.runs import Simulation, Trend, arrivals_in_a_stay, cycle_of, during_stays
from reusable_env._util.checks import Floats
from reusable_env.model.curves import envelope
from reusable_env.model.durations import mean_within
from reusable_env.model.fluid import time_varying_lp
from reusable_env.model.problem import Problem
from reusable_env.model.replay import Replay
from reusable_env.scoring.score import mean_interval
from reusable_env.sim.streams import spread_seed

_WORK = 4.5e10  # simulated customers, times about the nanoseconds that each takes, at 20 units
_MOST_UNITS, _MOST_CUSTOMERS = 1000, 500_000
_BATCHES, _ITERATIONS = 20, 4000
_LEVEL = 0.88
_LINE = envelope.through_points(np.arange(2.0), np.arange(2.0), lotteries=False)
_TOO_LARGE = "Note: this problem is too large for the hindsight bound, so its ceiling is FLU."
_log = logging.getLogger("baselines")


class Bound(NamedTuple):
    reward: float  # per unit of time
    half: float  # of its 95% interval
    settled: bool
    method: str = "penalised hindsight"


def penalised(
    problem: Problem, seed: int, effort: float = 1, reference: RolloutRule | None = None
) -> Bound | None:
    """On steady demand or a schedule. `effort` multiplies the customers."""
    c, (period, arrivals) = problem.capacity, cycle_of(problem)
    load, in_a_cycle = arrivals_in_a_stay(period, arrivals), arrivals[-1]
    # At a large capacity, elapsed times help only if short durations are rare.
    reads_ages = c <= 30 or problem.duration.survival(0.3 * problem.duration.mean) > 0.9
    steps = _WORK / (40 + (1 + reads_ages) * min(c, load)) * float(np.clip(c / 20, 0.5, 3))
    least = max(150 * load, (_BATCHES + 3) * in_a_cycle)
    customers = max(least, min(steps / (400 * (load + c)), 60_000))
    tries = int(min(steps / (customers * (load + c)), 400))
    if c > _MOST_UNITS or tries < 12 or customers > _MOST_CUSTOMERS:
        _log.warning(_TOO_LARGE)
        return None
    if reference is None:
        rules = [lookahead.stock_rule(problem, seed)]
        rules += [lookahead.forecast_rule(problem, seed)] if reads_ages else []
        reference = max(rules, key=lambda r: _rewards(problem, r, steps / 200, 4 * seed).mean())
    parts = (
        _rewards(problem, reference, effort * steps / 25, 4 * seed + 2),
        shortfalls(problem, reference, int(effort * customers), tries, 4 * seed + 3),
    )
    means, intervals = zip(*map(mean_interval, parts), strict=True)
    half = float(np.hypot(*np.ptp(intervals, axis=1))) / 2
    settled = problem.duration.memory * problem.arrival_rate < effort * customers / 3
    return Bound(problem.arrival_rate * sum(means), problem.arrival_rate * half, bool(settled))


def _rewards(problem: Problem, rule: RolloutRule, customers: float, seed: int) -> Floats:
    """The mean reward of a customer, in each batch of whole cycles of one run."""
    run, found = Simulation(problem, seed), []
    # On steady demand, Little's law gives a control variate: the shaped reward.
    cost = problem.network.shadow_prices[0] * problem.duration.mean * (problem.schedule is None)
    size = min(max(customers / 24, 4 * rule.arrivals[-1]), 10**6)
    for _ in range(max(round(customers / size), 24) + 1):
        log = run.on(rule, size)
        log = log[slice(*_whole_cycles(log[:, TIME], rule.period, 1))]
        out = (problem.capacity - log[:, STOCK].mean()) / problem.offered_load
        found.append(log[:, REWARD].mean() + cost * (out - log[:, ADMITTED].mean()))
    return np.array(found[1:])


def _whole_cycles(times: Floats, period: float, batches: int) -> np.ndarray:
    """The rows at which so many batches start and end, each of whole periods."""
    first, last = np.ceil(times[0] / period), np.floor(times[-1] / period)
    return np.searchsorted(times, np.unique(np.linspace(first, last, batches + 1).round()) * period)


def penalties(problem: Problem, rule: RolloutRule, customers: int, tries: int, seed: int) -> Floats:
    """A run of the reference, whose column EXPECTED holds each customer's penalty."""
    run = Simulation(problem, seed)
    size = int(np.clip(3 * problem.demand.warm_up(), 20 * customers, 10**6))
    pilot = run.on(rule, size)[size // 4 :]
    usual = Trend.of(pilot[:, TIME], pilot[:, MULTIPLIER], rule.period, min(len(rule.base), 336))
    log = run.on(rule._replace(mean_sum=usual.rate, swing=usual.swing), customers, tries)
    stays = np.minimum(log[:, STAY], log[-1, TIME] - log[:, TIME])
    trend = usual.rate * (stays - 1) + usual.swing_at(log[:, TIME] + stays)
    surprise = during_stays(log, log[:, MULTIPLIER])[1] - trend - log[:, EXPECTED]
    # Any mix of the two has mean zero. The bound is lowest when they charge for a long stay about
    # what its unit will cost. The first term gets less weight when durations vary more.
    mean = problem.duration.mean
    weight = 0.4 + 0.6 * mean_within(problem.duration, np.array([mean]))[0] / mean
    sums = during_stays(pilot, pilot[:, MULTIPLIER])[1].mean()
    level = _LEVEL * pilot[:, COST].mean() / sums if sums > 0 else 0
    log[:, EXPECTED] = level * (weight * surprise + trend - log[:, SWING])
    return log


def shortfalls(
    problem: Problem, rule: RolloutRule, customers: int, tries: int, seed: int
) -> Floats:
    """By how much hindsight beats the reference, for each customer, in batches of one run."""
    log = penalties(problem, rule, customers, tries, seed)
    values = problem.reward_curve.envelope.slope(log[:, RANK]) + log[:, EXPECTED]
    admitted, back = log[:, ADMITTED], during_stays(log, values)[0]
    program, rents = _planner(values, problem.capacity, back, _ITERATIONS)
    # Weak duality. For any rents, hindsight gains at most those of the units that the reference
    # leaves idle, and the surplus over rent of each choice that it gets wrong.
    surplus = values - program.costs(rents)
    gains = rents * (log[:, STOCK] - admitted) + np.maximum(surplus, 0) - admitted * surplus
    # The first batch has no earlier customers to compete with, and the last no later ones.
    batches = np.split(gains, _whole_cycles(log[:, TIME], rule.period, _BATCHES + 2))[2:-2]
    return np.array([batch.sum() for batch in batches]) / np.mean(list(map(len, batches)))


def _planner(
    values: Floats, capacity: int, back: np.ndarray, iterations: int
) -> tuple[time_varying_lp.Program, Floats]:
    """The program of one who knows every value and stay, and good rents for its dual."""
    worth, everyone = np.maximum(values, 0), np.arange(len(values))
    program = time_varying_lp.of_stays(_LINE, worth, 0 * worth, capacity, back, everyone)
    return program, time_varying_lp.solve(program, iterations).rents


def of_replay(replay: Replay, seed: int, effort: float = 1) -> Bound | None:
    """With no penalty: the planner is told what each customer of the list would pay.

    The dual of the planner's program, at the rents of the fluid one, has the mean FLU. That is the
    control variate.
    """
    demand, size = replay.demand, len(replay.times)
    if size > _MOST_CUSTOMERS:
        _log.warning(_TOO_LARGE)
        return None
    fluid_rents, (shape, a, b) = demand.fluid_solution.rents, demand.at_any_price
    fluid_costs, savings = demand.program.costs(fluid_rents), []
    random = np.random.default_rng(spread_seed(seed, "tuning", 1))
    iterations = int(np.clip(_WORK / 200 / size, 400, _ITERATIONS))
    for _ in range(round(effort * np.clip(_WORK / 1e5 / size, 6, 100))):
        ranks = random.random(size)
        values = (a * shape.slope(ranks) + b) * (ranks < shape.peak)
        program, rents = _planner(values, replay.capacity, demand.back, iterations)
        fluid = replay.capacity * fluid_rents.sum() + np.maximum(values - fluid_costs, 0).sum()
        savings.append(max(fluid - program.bound(rents), 0) / demand.span)
    saved, (low, high) = mean_interval(np.array(savings))
    return Bound(replay.fluid_bound - saved, (high - low) / 2, True, "hindsight")
