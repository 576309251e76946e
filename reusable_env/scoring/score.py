"""A policy's long-run average reward, and the difference between two."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from reusable_env._util.checks import InputError

ENOUGH_DAYS = 14  # of a replay, to tell a lead from the noise between days
UNBOUNDED_INTERVAL = -np.inf, np.inf  # that of a score that did not converge
UNSETTLED = "not settled: it still drifts, or the longest stays outlast the run or its episodes"


def mean_interval(samples: ArrayLike) -> tuple[float, tuple[float, float]]:
    """The mean of two or more independent samples, and its 95% Student interval."""
    values = np.asarray(samples, dtype=float)
    mean = float(values.mean())
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
    return mean, (mean - half, mean + half)


@dataclass(frozen=True)
class Difference:
    """One policy's average reward less another's.

    Attributes:
        average_reward: The difference, per unit of time.
        interval: Its 95% interval. On a replay that covers the variation between days too.
        exact: Whether both scores were exact.
        settled: Whether both were settled.
        days: On a replay, how many days it covers. With under 14 the interval is rough.
    """

    average_reward: float
    interval: tuple[float, float]
    exact: bool
    settled: bool = True
    days: int | None = None


@dataclass(frozen=True)
class Origin:
    """What a score was measured on. Two with one problem and one `plan` met the same customers."""

    problem: str  # its fingerprint
    plan: tuple[object, ...] = ()
    replications: tuple[float, ...] = ()
    days: tuple[float, ...] = ()
    bound: str = "FLU"  # what its ratio is a share of
    failure: str | None = None  # why it is not settled


@dataclass(frozen=True)
class Score:
    """A policy's long-run average reward.

    Attributes:
        average_reward: Per unit of time. On unknown demand it is a share of FLU.
        interval: Its 95% interval, which has no width if the score is exact.
        exact: Whether it was computed and not simulated.
        fluid_bound: FLU, in the same unit.
        settled: False if the simulation did not converge within its budget. `interval` is then
            `(-inf, inf)`, and `average_reward` is not an estimate of the long-run average. On
            unknown demand it is False if service times outlast the episodes.
        origin: Private. It tells `minus` what was measured.
    """

    average_reward: float
    interval: tuple[float, float]
    exact: bool
    fluid_bound: float
    settled: bool = True
    origin: Origin | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        failure = self.origin and self.origin.failure
        caution = f"not settled: {failure}" if failure else UNSETTLED
        if self.interval == UNBOUNDED_INTERVAL:
            return caution
        half = (self.interval[1] - self.interval[0]) / 2 / self.fluid_bound
        noise = "exact" if self.exact else f"95% interval +/-{half:.4f}"
        noise += "" if self.settled else f"; {caution}"
        rate = f"{self.average_reward:.6g} per unit of time, " * (self.fluid_bound != 1)
        return f"{rate}{self.ratio:.4f} of {self.origin.bound if self.origin else 'FLU'} ({noise})"

    @property
    def ratio(self) -> float:
        """The share of the fluid bound."""
        return self.average_reward / self.fluid_bound

    @property
    def loss(self) -> float:
        """The fluid bound less the average reward."""
        return self.fluid_bound - self.average_reward

    def minus(self, other: Score) -> Difference:
        """This score less another. Simulated scores are paired, on common random numbers.

        Args:
            other: A score on the same problem.

        Returns:
            The difference, whose interval is far narrower than either score's if they are paired.

        Raises:
            InputError: If the problems differ, or two simulations met different customers.
        """
        ours, theirs = self.origin, other.origin
        alike = np.isclose(self.fluid_bound, other.fluid_bound, rtol=1e-9, atol=0)
        if not alike or (ours and theirs and ours.problem != theirs.problem):
            raise InputError("These scores are of different problems, so cannot be compared.")
        gap = self.average_reward - other.average_reward
        settled = self.settled and other.settled
        if UNBOUNDED_INTERVAL in (self.interval, other.interval):
            return Difference(gap, UNBOUNDED_INTERVAL, exact=False, settled=False)
        apart = any(origin and not origin.plan for origin in (ours, theirs))  # as a ceiling is
        if self.exact or other.exact or apart:
            ends = self.interval[0] - other.interval[1], self.interval[1] - other.interval[0]
            return Difference(gap, ends, self.exact and other.exact, settled)
        if not (ours and theirs and ours.plan == theirs.plan):
            raise InputError("To pair two scores, evaluate both with the same seed and customers.")
        if len(ours.replications) != len(theirs.replications):
            # One was extended to fewer and longer replications, so they are nearly independent.
            half = float(np.hypot(np.ptp(self.interval), np.ptp(other.interval))) / 2
            return Difference(gap, (gap - half, gap + half), False)
        _, interval = mean_interval(np.subtract(ours.replications, theirs.replications))
        if not ours.days:
            return Difference(gap, interval, False, settled)
        half = max(interval[1] - gap, _half_width_over_days(np.subtract(ours.days, theirs.days)))
        return Difference(gap, (gap - half, gap + half), False, settled, len(ours.days))


def _half_width_over_days(leads: np.ndarray) -> float:
    """Half the 95% interval of the mean of these days' leads, as a guide to other days like them.

    A busy day tends to follow a busy one, so runs of days are tried too, and the wider is taken.
    """
    if len(leads) < 2:
        return np.inf if leads.any() else 0.0
    runs = np.array_split(leads, max(min(len(leads), 4), round(len(leads) ** 0.5 / 1.5)))
    choices = leads, [run.mean() for run in runs]
    return max(float(np.ptp(mean_interval(samples)[1])) / 2 for samples in choices)
