"""Compiled runs of one policy on one class of customer, which log what an env must never show.

A customer of rank u, uniform on [0, 1], is worth g'(u). The policy admits those who are worth more
than a unit's estimated cost. One who finds no unit leaves the Lagrange multiplier of the capacity
constraint, max(0, worth - cost). Time is in mean durations, and steady demand is a cycle of one
step.

`unit_costs.py` fits the cost, and `bounds/information_relaxation.py` turns a run into a bound.
"""

from typing import Any, NamedTuple

import numpy as np

from reusable_env._util.compiler import inlined
from reusable_env.sim import draws
from reusable_env.sim.arrays import Array
from reusable_env.sim.observations.simd import LANES, interpolated_sum

# Columns of a run's log. LOSS is the surplus that the customer would add with one more unit free.
# A run with no inner futures logs the mean of MULTIPLIER over the rank. One with them logs two
# estimates from what is known at the arrival: see `_inner_futures`.
TIME, STAY, STOCK, RANK, ADMITTED, REWARD, COST, LOSS, MULTIPLIER, EXPECTED, SWING = range(11)
FORECAST = 11  # and those after it, where there is room
AGES, RANKS = 1024, 4096  # the steps of the tables
_LAST_UNIT = 0.25  # the share of a multiplier that is left by one who takes the last unit


class RolloutRule(NamedTuple):
    period: float
    arrivals: Array  # the mean number so far, at each edge of the cycle's equal steps
    at_least: Array  # with `low` and `high`, for each cell of the durations; it rises, as -mass
    low: Array
    high: Array
    worth: Array  # [rank]: g'
    step: float  # of the cost, in the next three
    admission: Array
    reward: Array
    surplus: Array  # the mean of what `worth` exceeds the cost by
    forecast: Array  # [age, horizon]
    rows: Array  # working space for one call, and so is `fractions`
    fractions: Array
    base: Array  # [cell of the cycle, stock]: the cost, before the forecast's part
    weights: Array  # [cell, stock, horizon]; no cells if the forecast is not read
    # Up to time t, the multipliers come to about mean_sum * t + swing(t), which is periodic.
    mean_sum: float = 0.0
    swing: Array = np.zeros(2)


@inlined
def _place(r: RolloutRule, now: float, cells: int) -> tuple[Any, float]:
    """Which of so many equal cells of the cycle holds a time, and how much of it has passed."""
    if cells == 1:
        return np.uint32(0), 0.0
    laps = now / r.period + 1e-9
    place = (laps - np.floor(laps)) * cells
    cell = min(np.uint32(place), np.uint32(cells - 1))
    return cell, place - cell


@inlined
def _next_arrival(r: RolloutRule, now: float, gap: float) -> float:
    """When `gap` more customers are expected: the time change of a Poisson process of rate 1."""
    totals, steps = r.arrivals, len(r.arrivals) - 1
    if steps == 1:
        return now + gap * r.period / totals[1]
    lap = np.floor(now / r.period)
    place = (now / r.period - lap) * steps
    k = min(int(place), steps - 1)
    target = totals[k] + (totals[k + 1] - totals[k]) * (place - k) + gap
    if target >= totals[k + 1]:
        laps = np.floor(target / totals[steps])
        lap, target = lap + laps, max(target - laps * totals[steps], 1e-300)
        k = draws.search(totals, 1, steps, target) - 1
    return r.period * (lap + (k + (target - totals[k]) / (totals[k + 1] - totals[k])) / steps)


@inlined
def _duration_at(r: RolloutRule, above: float) -> float:
    """The duration that so large a share of durations exceed."""
    if len(r.low) == 1:
        return r.high[0] - above * (r.high[0] - r.low[0])
    k = max(draws.search(r.at_least, 0, len(r.low), -above) - 1, 0)
    within = (-above - r.at_least[k]) / (r.at_least[k + 1] - r.at_least[k])
    return r.low[k] + within * (r.high[k] - r.low[k])


@inlined
def _survival(r: RolloutRule, age: float) -> float:
    cell = draws.search(r.high, 0, len(r.high) - 1, age)
    passed = min(max(age - r.low[cell], 0.0) / max(r.high[cell] - r.low[cell], 1e-300), 1.0)
    return -r.at_least[cell] - passed * (r.at_least[cell + 1] - r.at_least[cell])


@inlined
def _release(units: Array, busy: int, now: float) -> tuple[int, float]:
    """How many are still out, and when the first is due. `units` has starts and ends."""
    k, due = 0, np.inf
    while k < busy:
        if units[1, k] <= now:
            busy -= 1
            units[0, k], units[1, k] = units[0, busy], units[1, busy]
        else:
            due = min(due, units[1, k])
            k += 1
    return busy, due


@inlined
def _forecast(r: RolloutRule, units: Array, count: int, now: float) -> Any:
    """The forecast of the env, summed over the first so many units."""
    for k in range(count):
        age = np.float32(now - units[0, k])
        position = np.float32(AGES) * (age / (age + np.float32(1)))
        row = np.int32(position)
        r.rows[k], r.fractions[k] = row, position - np.float32(row)
    return interpolated_sum(r.forecast, r.rows, r.fractions, count)


@inlined
def _cost(r: RolloutRule, now: float, stock: int, forecast: Any, share: float) -> float:
    cost = r.base[_place(r, now, len(r.base))[0], stock]
    if len(r.weights):
        cell, part = _place(r, now, len(r.weights))[0], 0.0
        for h in range(LANES):
            part += r.weights[cell, stock, h] * forecast[h]
        cost += share * part
    return cost


@inlined
def level_of(r: RolloutRule, cost: float) -> Any:
    return np.uint32(min(max(cost / r.step, 0.0), len(r.admission) - 1.0))


@inlined
def _decide(r: RolloutRule, stock: int, level: Any, rank: float) -> tuple[bool, float, float]:
    """Whether to admit, the multiplier, and its mean over ranks."""
    share = 1.0 if stock == 0 else _LAST_UNIT * (stock == 1)
    surplus = max(r.worth[np.uint32(rank * RANKS)] - (level + 0.5) * r.step, 0.0)
    return (stock > 0) & (rank < r.admission[level]), share * surplus, share * r.surplus[level]


@inlined
def _inner_futures(
    r: RolloutRule,
    units: Array,
    busy: int,
    now: float,
    admitted: bool,
    scratch: Array,
    stream: Any,
    tries: int,
) -> tuple[float, float]:
    """Two means over futures that are drawn afresh, given only how long each unit has been out.

    The second is of swing(end of the stay). The first is of the later multipliers during the stay,
    less that and mean_sum * (stay - 1), which are most of their noise.
    """
    total, swings, position, reads = 0.0, 0.0, 0, len(r.weights) > 0
    for k in range(busy):
        scratch[2, k] = _survival(r, now - units[0, k])
    for trial in range(tries):
        for k in range(busy):
            above = scratch[2, k] * draws.uniform(stream, position + k)
            scratch[0, k], scratch[1, k] = units[0, k], units[0, k] + _duration_at(r, above)
        position += busy + 1
        end = now + _duration_at(r, (trial + draws.uniform(stream, position - 1)) / tries)
        cell, passed = _place(r, end, len(r.swing) - 1)
        swings += r.swing[cell] + passed * (r.swing[cell + 1] - r.swing[cell])
        total -= r.mean_sum * (end - now - 1)
        out, time, due = busy, now, now
        if admitted:
            scratch[0, out], scratch[1, out], out = now, end, out + 1
        while True:
            time = _next_arrival(r, time, draws.exponential(stream, position))
            position += 3
            if time >= end:
                break
            if due <= time:
                out, due = _release(scratch, out, time)
            stock, forecast = units.shape[1] - out, _forecast(r, scratch, out * reads, time)
            level = level_of(r, _cost(r, time, stock, forecast, 1.0))
            taken, _, mean = _decide(r, stock, level, draws.uniform(stream, position - 2))
            total += mean  # over the rank: noise in this estimate would loosen the bound
            if taken:
                back = time + _duration_at(r, draws.uniform(stream, position - 1))
                scratch[0, out], scratch[1, out] = time, back
                out, due = out + 1, min(due, back)
    return (total - swings) / tries, swings / tries


def simulate(
    r: RolloutRule, units: Array, now: float, streams: Array, tries: int, listed: bool, log: Array
) -> None:
    """Fill the log, a customer a row. If they are `listed`, it has their times and stays already.

    `units` is brought up to date; a free one is due at -inf.
    """
    stream, c = streams[0], units.shape[1]
    scratch, reads = np.empty((3, c)), len(r.weights) > 0 or log.shape[1] > FORECAST
    busy, due = _release(units, c, now)
    for i in range(len(log)):
        if not listed:
            log[i, TIME] = _next_arrival(r, now, draws.exponential(stream, 4 * i))
            log[i, STAY] = _duration_at(r, draws.uniform(stream, 4 * i + 2))
        now, rank = log[i, TIME], draws.uniform(stream, 4 * i + 1)
        if due <= now:
            busy, due = _release(units, busy, now)
        stock, forecast = c - busy, _forecast(r, units, busy * reads, now)
        cost = _cost(r, now, stock, forecast, 1.0)
        freed = _cost(r, now, min(stock + 1, c), forecast, 1 - 1 / max(busy, 1))
        here, there = level_of(r, cost), level_of(r, freed)
        admitted, multiplier, mean_multiplier = _decide(r, stock, here, rank)
        sales, reward = r.admission[here] * (stock > 0), r.reward[here] * (stock > 0)
        log[i, STOCK], log[i, RANK], log[i, ADMITTED] = stock, rank, admitted
        log[i, REWARD], log[i, COST] = reward, cost
        log[i, LOSS] = r.reward[there] - reward - (r.admission[there] - sales) * freed
        log[i, MULTIPLIER] = multiplier if tries else mean_multiplier
        for h in range(log.shape[1] - FORECAST):
            log[i, FORECAST + h] = forecast[h]
        if tries:
            log[i, EXPECTED], log[i, SWING] = _inner_futures(
                r, units, busy, now, admitted, scratch, streams[1 + i], tries
            )
        if admitted:
            units[0, busy], units[1, busy] = now, now + log[i, STAY]
            busy, due = busy + 1, min(due, units[1, busy])
    for k in range(busy, c):
        units[1, k] = -np.inf
