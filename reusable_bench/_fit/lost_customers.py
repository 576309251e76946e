"""The customers whom a log omits: those who found every unit busy, and those who declined.

They are drawn for each week from that week and the few before it, so that held-out weeks do not
affect earlier ones. Times are hours from a Monday's midnight.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from reusable_bench._logs.censoring import count_in_use
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.distributions import Distribution

_WEEK = 168
_WEEKS = 8  # from which the daily and weekly patterns are estimated
_ILL_CONDITIONED = 5


@dataclass(frozen=True)
class Customers:
    times: Floats
    durations: Floats

    def __len__(self) -> int:
        return len(self.times)

    def rows(self, chosen: np.ndarray | slice) -> Customers:
        return Customers(self.times[chosen], self.durations[chosen])


NOBODY = Customers(np.zeros(0), np.zeros(0))


def merged(*parts: Customers) -> Customers:
    """All of them, in order of arrival."""
    times = np.concatenate([part.times for part in parts])
    durations = np.concatenate([part.durations for part in parts])
    return Customers(times, durations).rows(np.argsort(times, kind="stable"))


def time_full(uses: Customers, capacity: int) -> tuple[Floats, Floats]:
    """The cumulative time with every unit busy, as the knots of a piecewise linear function."""
    ends = np.sort(np.round(uses.times + uses.durations, 9))
    counts = count_in_use(np.round(uses.times, 9), ends, np.zeros(0))
    filling = np.flatnonzero(counts >= capacity)
    # Stock is back once so many have returned that fewer than the capacity are out.
    until = np.minimum(ends[filling + 1 - capacity], np.r_[uses.times[1:], uses.times[-1]][filling])
    spans = np.maximum(until - uses.times[filling], 0)
    before = np.cumsum(spans) - spans
    times = np.c_[uses.times[filling], uses.times[filling] + spans].ravel()
    return np.r_[uses.times[0], times], np.r_[0, np.c_[before, before + spans].ravel()]


def draw(
    sales: Customers, full: tuple[Floats, Floats], accepting: float, has_clock: bool
) -> tuple[Customers, Customers]:
    """Those who would have bought but for stock, and those who would not pay."""
    first, last = sales.times[[0, -1]]
    last += 24 * (not has_clock) - 1e-9  # a date stands for its whole day
    hours = (int(last // _WEEK) + 1) * _WEEK
    edges = np.clip(np.arange(hours + 1.0), first, last)
    busy = np.interp(edges, *full)
    watched, closed = np.diff(edges), np.maximum(np.diff(busy), 0)
    counts = np.bincount(np.minimum(sales.times, last).astype(int), minlength=hours)
    # A start that is rounded down to the hour would seem to have taken no time to come.
    step = np.gcd.reduce(np.rint(sales.times * 3600).astype(np.int64), initial=3600) / 3600
    exposure = np.maximum(watched - closed, np.maximum(1e-3 * watched, step * (counts > 0)))
    away, declined = [NOBODY], [NOBODY]
    for week in np.unique(sales.times // _WEEK).astype(int):
        random = np.random.default_rng([0, week])
        now, seen = (slice(max(week + 1 - n, 0) * _WEEK, (week + 1) * _WEEK) for n in (1, _WEEKS))
        if not (counts[now].any() and (closed[now].any() or accepting < 1)):
            continue
        rates = _rates(counts[seen], exposure[seen], random)
        pool = sales.rows(slice(*np.searchsorted(sales.times, [seen.start, seen.stop])))
        missed = rates * closed[now]
        hour = _draw_hours(missed, missed.sum(), random) + now.start
        times = np.interp(busy[hour] + random.random(len(hour)) * closed[hour], full[1], full[0])
        away.append(_with_durations(times, pool, random))
        others = (counts[now].sum() + missed.sum()) * (1 / accepting - 1)
        hour = _draw_hours(rates * watched[now], others, random) + now.start
        times = edges[hour] + random.random(len(hour)) * watched[hour]
        declined.append(_with_durations(times, pool, random))
    return merged(*away), merged(*declined)


def _rates(counts: np.ndarray, exposure: Floats, random: np.random.Generator) -> Floats:
    """Buyers per hour in the last week: a product of factors for the hour, weekday and date.

    Each factor is drawn from its gamma posterior, with a prior variance equal to the counts'
    overdispersion. The draws are then neither smoother nor burstier than the log.
    """
    hour = np.arange(len(counts))
    rates = np.full(len(counts), counts.sum() / exposure.sum())
    for group in (hour % 24, hour // 24, hour % _WEEK, hour):
        found, expected = np.bincount(group, counts), np.bincount(group, rates * exposure)
        spread = ((found - expected) ** 2 - found).sum() / (expected**2).sum()
        if spread > 1e-4:
            factors = random.gamma(found + 1 / spread) / (expected + 1 / spread)
            rates *= factors[group]
    rates = rates[-_WEEK:]
    return rates * counts[-_WEEK:].sum() / max(rates @ exposure[-_WEEK:], 1e-12)


def _draw_hours(weights: Floats, total: float, random: np.random.Generator) -> np.ndarray:
    count = int(total + random.random()) if weights.any() else 0
    if not count:
        return np.zeros(0, int)
    return random.choice(len(weights), count, p=weights / weights.sum())


def _with_durations(times: Floats, pool: Customers, random: np.random.Generator) -> Customers:
    """Each takes the duration of a real use that started at that hour of the day, if any did."""
    order = np.argsort(hours := (pool.times % 24).astype(np.int8), kind="stable")
    low, high = (np.searchsorted(hours[order], times % 24 // 1 + k) for k in (0, 1))
    low, high = np.where(low < high, low, 0), np.where(low < high, high, len(pool))
    return Customers(times, pool.durations[order[random.integers(low, high)]])


def occupancy(log_load: float, capacity: int) -> np.ndarray:
    """Erlang's distribution of the units in use: P(n) is proportional to a^n / n! at load a."""
    units = np.arange(capacity + 1)
    return special.softmax(units * log_load - special.gammaln(units + 1))


def stockout_share(busy: float, capacity: int, warnings: list[str]) -> float:
    """The share B of buyers who found no stock, if `busy` units were in use on average.

    Erlang's loss formula gives B from the offered load a, and busy = a (1 - B), whatever the
    durations.
    """
    if busy >= capacity * (1 - 1e-9):
        raise InputError(
            f"The stock-out correction is impossible: no steady demand keeps {busy:,.2f} of "
            f"{capacity:,} units in use; check --capacity, and that the log is longer than a use."
        )
    if capacity > busy + 40 * math.sqrt(busy) + 40:
        return 0.0
    units = np.arange(capacity + 1)
    low, high = math.log(busy) - 1, math.log(capacity) + 30
    log_load = optimize.brentq(lambda x: occupancy(x, capacity) @ units - busy, low, high)
    shares = occupancy(log_load, capacity)
    # d log(a) / d log(busy) is the mean of the units in use over their variance.
    sensitivity = busy / float(shares @ (units - busy) ** 2)
    if sensitivity > _ILL_CONDITIONED:
        warnings.append(
            f"The units were {busy / capacity:.1%} full, so the stock-out correction is "
            f"ill-conditioned: an error of 1% in the sales, durations or capacity moves the "
            f"arrival rate by about {sensitivity:,.0f}%."
        )
    return float(shares[-1])


def accepting_share(willingness: Distribution, price: float | None, warnings: list[str]) -> float:
    share = min(1.0, willingness.at_least(price)) if price is not None else 1.0
    if not share > 1e-9:
        raise InputError(
            f"With this willingness to pay nobody would pay the price of {price:g}, yet the log "
            "holds sales; check that both are in the same money and per the same thing."
        )
    if share < 0.05:
        warnings.append(
            f"Only {100 * share:.2g}% of customers accept the price, so the arrival rate is "
            f"{1 / share:,.0f} times the buyers' and rests on the tail of the willingness to pay."
        )
    return share
