"""The demand of each kind of model, from the uses of a log."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from reusable_bench._fit import lost_customers, problem_file
from reusable_bench._fit.checks import losses
from reusable_bench._fit.lost_customers import Customers, merged
from reusable_bench._fit.sample import Sample
from reusable_bench._fit.window import WARM_UP
from reusable_bench._logs.doubts import doubt
from reusable_bench._text.units import HOUR, WEEK, ZERO
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.replay import MOST_CUSTOMERS

_CYCLES = {"daily": 24, "weekly": 168}
_WEEKS_FOR_A_WEEK = 3  # a shorter replay has the period of a day


@dataclass(frozen=True)
class Model:
    """Times are local hours from the first Monday's midnight."""

    kind: str
    sales: Customers
    everyone: Customers  # of a replay, with those who were turned away or declined
    rates: Floats  # of buyers: one if steady or a replay, or else one for each hour of the cycle
    stockout: float
    accepting: float
    not_estimated: str | None  # why `stockout` is merely assumed to be zero
    losses: list[dict[str, Any]]  # its check against the log

    @property
    def turned_away(self) -> int:
        return round(len(self.sales) * (1 / (1 - self.stockout) - 1))

    @property
    def declined(self) -> int:
        buyers = len(self.sales) + self.turned_away
        everyone = len(self.everyone) if self.kind == "replay" else buyers / self.accepting
        return round(everyone - buyers)

    def entries(self, unit: float) -> dict[str, Any]:
        """Its part of a problem file whose unit of time is `unit` hours."""
        if self.kind == "replay":
            period = 168 if np.ptp(self.sales.times) >= _WEEKS_FOR_A_WEEK * 168 - 24 else 24
            times, durations = self.everyone.times / unit, self.everyone.durations / unit
            return {"replay": {"period": period / unit, "times": times, "durations": durations}}
        values, counts = np.unique(self.sales.durations / unit, return_counts=True)
        rates = (self.rates / self.accepting * unit).tolist()
        rate = rates[0] if len(rates) == 1 else {"rates": rates, "period": len(rates) / unit}
        duration = problem_file.distribution(values, counts / counts.sum())
        return {"arrival_rate": rate, "duration": duration}


def choose(
    kinds: list[str], sample: Sample, capacity: int, accepting: float, warnings: list[str]
) -> Model:
    """The first of these kinds that can be fitted and passes the check, or else the last."""
    counts, mean, opening = sample.log.in_use, sample.length.mean(), sample.window.opening
    if opening < WARM_UP * mean:
        doubt(
            warnings,
            "window",
            f"A use lasts {mean / HOUR:.3g} hours on average, and the window is open for only "
            f"{opening / HOUR:.3g} at a time, so a problem fitted to it is false; drop --window.",
        )
    # A few rows may overlap by mistake.
    trial = (counts > capacity).sum() > 0.05 * (counts == capacity).sum() and not sample.log.rounded
    if trial:
        doubt(
            warnings,
            "capacity",
            f"The log has {counts.max():,} units in use at once, so a capacity of {capacity:,} is "
            f"only a trial, with nobody added as turned away. Or give --capacity {counts.max()}.",
        )
    for kind in kinds[:-1]:
        with suppress(InputError):  # such as a log that is too short for a schedule
            model = _build(kind, sample, capacity, accepting, trial, own := list[str]())
            if not any(row["differ"] for row in model.losses):
                warnings += own
                return model
    return _build(kinds[-1], sample, capacity, accepting, trial, warnings)


def _build(
    kind: str, sample: Sample, capacity: int, accepting: float, trial: bool, warnings: list[str]
) -> Model:
    rows, window, local = sample.log, sample.window, sample.log.local
    monday = local.min() - (local.min() - ZERO) % WEEK
    uses = Customers((local - monday) / HOUR, rows.length / HOUR)
    sales, mean = merged(uses.rows(sample.inside)), float(sample.length.mean())
    why = "the log had more units than --capacity" if trial else None
    why = why or (None if rows.has_clock and not rows.rounded else "the log has no exact times")
    drawn = accepting if kind == "replay" else 1.0
    if kind == "replay" and len(sales) / drawn > MOST_CUSTOMERS:
        raise InputError(
            f"This replay would have {len(sales) / drawn:,.0f} customers, above the limit of "
            f"{MOST_CUSTOMERS:,}; fit some dates with --window, or give --demand weekly."
        )
    residual_times = rows.initial_ends[rows.initial_ends > rows.start[0]] - rows.start[0]
    initial_uses = Customers(np.full(len(residual_times), uses.times.min()), residual_times / HOUR)
    all_uses = merged(initial_uses, uses)
    full = lost_customers.time_full(all_uses, len(all_uses) + 1 if why else capacity)
    away, declined = lost_customers.draw(sales, full, drawn, rows.has_clock)
    away = away.rows(window.holds(away.times * HOUR + monday))
    # A customer drawn outside the window is moved to the time of the nearest sale.
    closed = ~window.holds(declined.times * HOUR + monday)
    places = np.interp(declined.times[closed], sales.times, np.arange(len(sales)))
    declined.times[closed] = sales.times[np.rint(places).astype(np.intp)]
    if not rows.has_clock:
        declined = Customers(declined.times // 24 * 24, declined.durations)
    buyers = merged(sales, away)
    stockout = len(away) / len(buyers)
    if kind == "steady" and window.opening >= WARM_UP * mean and not trial:
        busy = sample.rate * mean / HOUR
        stockout, why = lost_customers.stockout_share(busy, capacity, warnings), None
    rates, seen = np.array([sample.rate / (1 - stockout)]), np.array([len(buyers) / sample.hours])
    if kind in _CYCLES:
        rates = seen = _by_hour(buyers, sample, _CYCLES[kind])
    compared = losses.check(buyers, seen, capacity, int(rows.in_use.max()))
    everyone = merged(buyers, declined)
    return Model(kind, sales, everyone, rates, stockout, accepting, why, compared)


def _by_hour(buyers: Customers, sample: Sample, cycle: int) -> Floats:
    exposure, has_clock = sample.exposure.reshape(-1, cycle).sum(axis=0), sample.log.has_clock
    share_open = sample.window.minutes.reshape(-1, cycle, 60).mean(axis=2).max(axis=0)
    if not has_clock:  # the last date stands for its whole day
        last = np.arange(cycle) // 24 == buyers.times[-1] % cycle // 24
        exposure = exposure + share_open * last
    if (exposure < share_open * (1 - 1e-6)).any() or (cycle == 24 and not has_clock):
        need = "times of day, and a whole day" if cycle == 24 else "a whole week"
        raise InputError(f"A schedule needs {need} of the log; give --demand steady or replay.")
    counts = np.bincount((buyers.times + 1e-9).astype(int) % cycle, minlength=cycle)
    return np.divide(counts * share_open, exposure, out=np.zeros(cycle), where=exposure > 0)
