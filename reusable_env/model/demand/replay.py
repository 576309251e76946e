"""The demand of a replay: each customer's real time and duration, from a log."""

import math
import zlib
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from reusable_env._util.checks import Floats
from reusable_env.model.curves.envelope import Envelope
from reusable_env.model.curves.reward_curve import RewardCurve
from reusable_env.model.customers import CustomerClass
from reusable_env.model.demand.base import Demand
from reusable_env.model.durations import warm_up_time
from reusable_env.model.fluid import time_varying_lp
from reusable_env.model.fluid.time_varying_lp import Indices
from reusable_env.model.schedule import days_in

_WORK = 3e8  # customers times iterations of the fluid program
_ITERATIONS = 300, 4000
_MOST_FEE = 30  # times a sale's usual margin. With more, the curve's own digits would be lost
_MOST_DAYS = 1000  # past so many, several count as one


class Replayed(Demand):
    words = "a replay"
    period: float

    def __init__(
        self,
        capacity: int,
        member: CustomerClass,
        period: float,
        times: Floats,
        durations: Floats,
        history: Floats,
    ) -> None:
        """`history` has the times of earlier arrivals, which count towards the pace alone."""
        self.capacity, self.member, self.period = capacity, member, period
        self.times, self.durations, self.history = times, durations, history
        self.span = float(times[-1] - times[0])
        self.lap = period * (self.span // period + 1)  # after so long an env starts the list again

    @cached_property
    def ends(self) -> Floats:
        """When each unit is due back. One due at an arrival, but for rounding, is due just then."""
        times, ends = self.times, self.times + self.durations
        nearest = times[np.searchsorted(times, ends, side="right") - 1]
        rounding = 1e-14 * np.abs(times[[0, -1]]).max() + 1e-12 * self.durations
        return np.where(ends - nearest <= rounding, nearest, ends)

    @cached_property
    def billing(self) -> tuple[Floats, Floats]:
        """Customer i brings a[i] g(x) + b[i] x, once charges by time follow their own duration."""
        terms = self.member.reward_curve.terms
        a = self.durations / terms.scale if terms.per == "time" else np.ones(len(self.times))
        own = terms.extra + terms.rate * (self.durations - terms.mean_duration)
        return a, own - a * terms.extra

    @cached_property
    def at_any_price(self) -> tuple[Envelope, Floats, Floats]:
        """A curve G, with a and b, such that no price brings customer i over a[i] G(x) + b[i] x.

        g stops at the price that is best for a mean stay, but where b > 0 a lower one may pay. So
        G is the curve with a further fee m, which goes on to lower prices, and b falls by a m.
        """
        curve, (a, b) = self.member.reward_curve, self.billing
        if curve.envelope.peak == 1 or b.max() <= 0:
            return curve.envelope, a, b
        most = _MOST_FEE * curve(1) / curve.envelope.peak
        fee = float((b / np.maximum(a, b.max() / most)).max())
        wider = RewardCurve(replace(curve.terms, fee=curve.terms.fee + fee)).envelope
        left = b - a * fee  # which is positive only where the fee was held down
        return wider, a, np.where(left > 0, left / wider.peak, left)

    @cached_property
    def days(self) -> Indices:
        """The customer with whom each day starts, and the end of the list."""
        day = self.period / days_in(self.period)
        day *= math.ceil(self.span / day / _MOST_DAYS)
        number = self.times / day // 1
        return np.searchsorted(number, np.arange(number[0], number[-1] + 2))

    @cached_property
    def back(self) -> Indices:
        """The first later customer who finds each one's unit free again."""
        following = np.arange(1, len(self.times) + 1)
        return np.maximum(np.searchsorted(self.times, self.ends), following)

    @cached_property
    def _tight(self) -> Indices:
        """The customers after whom too many could be out, and no more come before one is back."""
        returns = np.bincount(self.back, minlength=len(self.times) + 1)
        out = np.cumsum(1 - returns[:-1]) * self.at_any_price[0].peak
        return np.flatnonzero((out > self.capacity) & (returns[1:] > 0))

    @cached_property
    def program(self) -> time_varying_lp.Program:
        return time_varying_lp.of_stays(*self.at_any_price, self.capacity, self.back, self._tight)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "program"}

    @cached_property
    def fluid_solution(self) -> time_varying_lp.Solution:
        return time_varying_lp.solve(
            self.program, int(np.clip(_WORK / len(self.times), *_ITERATIONS))
        )

    @property
    def fluid_bound(self) -> float:
        return self.fluid_solution.value / self.span * (1 + 1e-12)  # a score's sums round too

    def smoothed_rents(self) -> Floats:
        """What a unit that is out earns at each arrival. The program's own crowd into a few."""
        rents = np.zeros(len(self.times))
        rents[self._tight] = self.fluid_solution.rents
        return np.maximum(uniform_filter1d(rents, 1 + 2 * max(2, self.capacity // 2)), 0)

    def during_stays(self, rents: Floats) -> Floats:
        """The sum of the rents at the later arrivals who would find each customer's unit out."""
        times, before = self.times, np.r_[0, np.cumsum(rents)]
        laps = (self.ends - times[0]) // self.lap
        back = np.where(laps, np.searchsorted(times, self.ends - laps * self.lap), self.back)
        return laps * before[-1] + before[back] - before[1:]

    def warm_up(self) -> int:
        return max(200, round(warm_up_time(self.member.duration) * len(self.times) / self.span))

    def figures(self) -> list[float]:
        lists = self.times, self.durations, self.history
        return [self.period, *(zlib.crc32(values.tobytes()) % 10**7 for values in lists)]
