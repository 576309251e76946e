"""A problem whose customers are those of a log."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reusable_env._util import checks, held_out
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.frozen import fill, locked
from reusable_env.model.curves.reward_curve import RewardCurve
from reusable_env.model.customers import CustomerClass
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.durations import Duration
from reusable_env.model.problem import MOST_UNITS, AnyProblem, Network, Problem, fill_one_class
from reusable_env.model.schedule import Schedule, shown_by

MOST_CUSTOMERS = 3_000_000
_ENOUGH_PERIODS = 4  # for a split to fall on a whole one


@dataclass(frozen=True, eq=False, init=False)
class Replay(AnyProblem):
    """A problem whose customers are those of a log. Only what they would pay is drawn.

    Args:
        capacity: The number of units.
        times: When each of up to 3 million customers arrives. They are sorted, and equal times keep
            their order.
        durations: How long each would stay, in the same unit.
        reward_curve: `revenue(...)`, `welfare(...)`, or a concave function on [0, 1] with g(0) = 0.
        period: The length of the cycle, as in a `Schedule`. A time modulo this is its place there.
        name: For tables and plots.

    Attributes:
        arrival_rate: Customers per unit of time, from the first arrival to the last.
        duration: The distribution of its durations.

    Raises:
        InputError: If an argument is out of range, or of a kind that cannot be used.
    """

    capacity: int
    times: Floats = field(repr=False)
    durations: Floats = field(repr=False)
    reward_curve: RewardCurve
    period: float
    name: str
    arrival_rate: float = field(init=False, repr=False)
    duration: Duration = field(init=False, repr=False)
    network: Network = field(init=False, repr=False)
    demand: Replayed = field(init=False, repr=False)

    def __init__(
        self,
        capacity: int,
        times: ArrayLike,
        durations: ArrayLike,
        reward_curve: Any,
        period: float = 168,
        name: str = "",
    ) -> None:
        units = checks.whole("capacity", capacity, most=MOST_UNITS)
        cycle = checks.positive("period", period)
        starts, stays = checks.floats("times", times), checks.non_negatives("durations", durations)
        if len(starts) != len(stays):
            raise InputError(f"There are {len(starts):,} times but {len(stays):,} durations.")
        checks.whole("The number of customers", len(starts), most=MOST_CUSTOMERS)
        if not np.ptp(starts):
            raise InputError("A replay needs customers at two different times, at the least.")
        if max(np.abs(starts).max(), stays.max()) > 1e7 * cycle:
            raise InputError(
                f"The times or durations pass ten million periods of {cycle:g}; give all three in "
                "one unit."
            )
        order = np.argsort(starts, kind="stable")
        starts, stays = locked(starts[order]), locked(stays[order])
        held_out.note_opened(starts, stays)
        member = CustomerClass(len(starts) / np.ptp(starts), stays, reward_curve)
        fill_one_class(self, units, member, name)
        fill(self, times=starts, durations=stays, period=cycle)
        fill(self, demand=Replayed(units, member, cycle, starts, stays, starts[:0]))

    @cached_property
    def schedule(self) -> Schedule:
        """The rates that it shows, in 24 steps a day."""
        return shown_by(self.times, self.period)

    def split(self, share: float) -> tuple[Replay, Replay]:
        """Cut it by time, so as to build a policy on one part and score it on the other.

        The cut falls on a whole period if there are four or more. The late part is observed on the
        early part's scales, and nothing of it reaches the early part.

        Args:
            share: The share of its time that goes to the early part, between 0 and 1.

        Returns:
            The early part and the late part.

        Raises:
            InputError: If a part would not have customers at two different times.
        """
        if not 0 < checks.number("The share of a split", share) < 1:
            raise InputError(f"A split at {share:g} leaves a part empty; give a share in (0, 1).")
        first, last = self.times[[0, -1]]
        at = first + share * (last - first)
        if last - first >= _ENOUGH_PERIODS * self.period:
            # Counted from the start of the cycle, with at least half a period on either side.
            ends = math.ceil(first / self.period + 0.5), math.floor(last / self.period - 0.5)
            at = self.period * float(np.clip(round(at / self.period), *ends))
        cut = int(np.searchsorted(self.times, at))
        if not (cut and self.times[cut - 1] > first and self.times[cut] < last):
            raise InputError(
                f"A split at {share:g} leaves a part empty: each needs customers at two times."
            )
        early, late = (self._part(rows) for rows in (slice(cut), slice(cut, None)))
        if len(self.demand.history):
            continues(early, self.network, self.demand.history)
        continues(late, early.network, np.r_[self.demand.history, early.times])
        return early, late

    def _part(self, rows: slice) -> Replay:
        lists = self.times[rows], self.durations[rows]
        part = Replay(self.capacity, *lists, self.reward_curve, self.period, self.name)
        fill(part, source=self.source, time_unit=self.time_unit, price=self.price)
        return part


def continues(new: Replay, network: Network, history: Floats) -> None:
    """Give a replay that is being made the scales of an earlier part, and its arrivals."""
    lists = new.times, new.durations, locked(history)
    demand = Replayed(new.capacity, network.classes[0], new.period, *lists)
    fill(new, network=network, demand=demand)


def as_scheduled(problem: AnyProblem) -> Problem:
    """A problem with a schedule as it is, or the schedule and durations that a replay shows."""
    if isinstance(problem, Replay):
        terms = problem.schedule, problem.duration, problem.reward_curve
        return Problem(problem.capacity, *terms, problem.name)
    assert isinstance(problem, Problem)
    return problem
