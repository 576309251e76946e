"""Demand on a schedule: a nonhomogeneous Poisson process whose rate repeats over a cycle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from reusable_env._util.checks import Floats
from reusable_env.model import durations
from reusable_env.model.customers import CustomerClass
from reusable_env.model.demand.base import Demand
from reusable_env.model.demand.steady import Steady
from reusable_env.model.fluid import time_varying_lp
from reusable_env.model.schedule import Schedule, refined

_CELLS = 384, 2688  # the fewest and most of the fluid program, unless the schedule has more steps
_ITERATIONS = 6000
_LONGEST = 400_000  # cells; what lasts longer is spread evenly over the cycle


@dataclass(frozen=True)
class PeriodicSolution:
    """The fluid solution, on equal cells of the cycle."""

    reward: float  # per unit of time
    rates: Floats
    admission: Floats
    # Shadow prices, smoothed: what a unit that is out earns at each arrival, and what that comes
    # to over the stay of a customer who arrives in the cell.
    rents: Floats
    costs: Floats


class Scheduled(Demand):
    words = "a schedule"
    period: float

    def __init__(self, capacity: int, member: CustomerClass, schedule: Schedule) -> None:
        """`member` arrives at the schedule's mean rate."""
        self.capacity, self.member, self.schedule = capacity, member, schedule
        self.period = schedule.period

    @property
    def fluid_bound(self) -> float:
        return self.fluid_solution.reward

    @cached_property
    def fluid_solution(self) -> PeriodicSolution:
        """The most reward, with the mean units in use within the capacity in every cell.

        Those are the offered load of an infinite-server queue (Eick, Massey and Whitt, 1993):
        the integral over s <= t of rate(s) x(s) P(duration > t - s), a circular convolution.
        """
        member, c = self.member, self.capacity
        if not np.ptp(self.schedule.rates):
            steady, rates = Steady([c], [member]), self.schedule.rates[:1].copy()
            x, price = steady.fluid_solution
            cost = price * member.duration.mean
            return PeriodicSolution(steady.fluid_bound, rates, x, price / rates, cost)
        rates = refined(self.schedule, np.clip(16 * self.period / member.duration.mean, *_CELLS))
        width, is_open = self.period / len(rates), rates > 0
        forward = fft.rfft(self._still_out(len(rates)))
        backward = forward.conj()

        def convolve(spectrum: Floats, values: Floats) -> Floats:
            return fft.irfft(spectrum * fft.rfft(values), len(rates))

        program = time_varying_lp.Program(
            member.reward_curve.envelope,
            rates,
            np.zeros(len(rates)),
            c,
            # While nobody comes the units in use only fall, so closed cells need no constraint.
            lambda x: convolve(forward, rates * x) * is_open,
            lambda rents: convolve(backward, rents * is_open) * rates,
        )
        found = time_varying_lp.solve(program, _ITERATIONS)
        # The program's own prices crowd into instants, which would make a shaped reward noisy.
        span = 1 + 2 * int(min(member.duration.mean / width, len(rates) / 6) / 4)
        prices, sales = (uniform_filter1d(v, span, mode="wrap") for v in (found.rents, rates))
        rents = np.divide(prices, sales, out=np.zeros(len(rates)), where=is_open)
        admission = np.where(is_open, found.admission, program.shape.peak)
        costs = convolve(backward, rents * rates)
        return PeriodicSolution(found.value / len(rates), rates, admission, rents, costs)

    def _still_out(self, cells: int) -> Floats:
        """Entry m: the mean units in use m cells on, from sales at rate 1 in one cell a cycle.

        At time t after the cell starts that is H(t) - H(t - width), for H(t) = E[min(duration, t)].
        """
        duration, width = self.member.duration, self.period / cells
        count = int(min(duration.high[-1] / width + 2, _LONGEST))
        times = (np.arange(8 * count) + 0.5) * width / 8
        within = durations.mean_within(duration, times).reshape(count, 8).mean(axis=1)
        wrapped = np.bincount(np.arange(count) % cells, np.diff(within, prepend=0), cells)
        return np.maximum(wrapped + (duration.mean - within[-1]) / cells, 0)

    def warm_up(self) -> int:
        span, schedule = durations.warm_up_time(self.member.duration), self.schedule
        busiest = min(span * schedule.rates.max(), (span + self.period) * schedule.mean)
        return max(200, round(busiest))

    def figures(self) -> list[float]:
        return [self.period, *self.schedule.rates]
