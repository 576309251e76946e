"""An arrival rate that repeats over a cycle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.frozen import Frozen, fill, locked

_MOST_RATES = 20_000  # a week of minutes fits
_WEEKS = (7, 168, 10_080, 604_800)  # in days, hours, minutes and seconds
_STEPS_A_DAY = 24


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Schedule(Frozen):
    """An arrival rate that repeats over a cycle, which starts at time 0.

    Args:
        rates: Customers per unit of time, in each of up to 20,000 equal steps. Some may be 0.
        period: The length of the cycle. One of 7, 168, 10,080 or 604,800 is taken for a week, and
            any other for a day.

    Raises:
        InputError: If an argument is out of range, or of a kind that cannot be used.
    """

    rates: Floats
    period: float

    def __init__(self, rates: ArrayLike, period: float) -> None:
        values = checks.non_negatives("rates", rates)
        checks.whole("The number of rates", len(values), most=_MOST_RATES)
        if not values.any():
            raise InputError("rates are all zero, so no customer would ever come.")
        fill(self, rates=locked(values), period=checks.positive("period", period))
        if not 1e-6 < self.mean * self.period < 1e12:
            raise InputError(
                f"These rates bring {self.mean * self.period:g} customers in a period; "
                "check their units."
            )

    def __repr__(self) -> str:
        return f"Schedule(rates={checks.show(self.rates.tolist())}, period={self.period:g})"

    @property
    def mean(self) -> float:
        """Customers per unit of time, over a whole cycle."""
        return float(self.rates.mean())


def refined(schedule: Schedule, wanted: float) -> Floats:
    """The rates of at least so many equal cells, each of which lies within one step."""
    return np.repeat(schedule.rates, max(1, int(np.ceil(wanted / len(schedule.rates) - 1e-9))))


def running_totals(schedule: Schedule) -> Floats:
    """The mean number of arrivals from time 0 to each edge of the steps."""
    return np.r_[0, np.cumsum(schedule.rates)] * schedule.period / len(schedule.rates)


def expected_until(schedule: Schedule, times: Any) -> Floats:
    """The mean number of arrivals from time 0 to each time."""
    cycles, within = np.divmod(np.asarray(times) / schedule.period, 1)
    totals = running_totals(schedule)
    return cycles * totals[-1] + np.interp(within, np.linspace(0, 1, len(totals)), totals)


def days_in(period: float) -> int:
    """A period that is a week in some usual unit has seven days. Any other counts as one."""
    return 7 if period in _WEEKS else 1


def shown_by(times: Floats, period: float) -> Schedule:
    """The rate of some arrivals, in order, in each hour of the cycle."""
    steps = _STEPS_A_DAY * days_in(period)
    places = times / period * steps + 1e-9  # a time on the hour belongs to the hour that it starts
    counts = np.bincount(np.floor(places).astype(np.int64) % steps, minlength=steps)
    (laps, rest), hours = np.divmod(places[[0, -1], None], steps), np.arange(steps)
    watched = np.diff(laps + np.clip(rest - hours, 0, 1), axis=0)[0]
    # What the log never covers of an hour is taken to be at the mean rate.
    unseen = np.maximum(1 - watched, 0)
    mean = len(times) / (places[-1] - places[0])
    return Schedule((counts + mean * unseen) / (watched + unseen) * steps / period, period)
