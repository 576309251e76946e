"""How long a customer holds a unit, as a table that the simulator can sample exactly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reusable_env._util.checks import Floats, InputError
from reusable_env._util.frozen import locked
from reusable_env.model import distributions


@dataclass(frozen=True, eq=False, repr=False)
class Duration:
    """A mixture of uniform cells `[low, high]`, in rising order; a fixed value has no width.

    The cells' mean equals `mean`, the mean of the distribution that was given.
    """

    mean: float
    low: Floats
    high: Floats
    mass: Floats
    entry: dict[str, Any] | None = None  # how a problem file names it, if it has a name

    def __repr__(self) -> str:
        return f"Duration(mean={self.mean:g})"

    @cached_property
    def memory(self) -> float:
        """The time by which all but 1% of the uses under way at some moment have ended."""

        def still_out(time: float) -> float:  # E[(duration - time)+] / mean
            low, high = np.maximum(self.low, time), np.maximum(self.high, time)
            width = self.high - self.low
            share = np.divide(high - low, width, out=np.ones_like(width), where=width > 0)
            return float((self.mass * share) @ ((low + high) / 2 - time)) / self.mean

        time = self.mean
        while still_out(time) > 0.01:
            time *= 1.2
        return time

    @cached_property
    def exponential(self) -> bool:
        """Whether elapsed times tell nothing of what is left."""
        spans = np.r_[np.geomspace(1e-4, 1, 50), np.linspace(1, 16, 151)]
        return bool(np.abs(self.survival(spans * self.mean) - np.exp(-spans)).max() < 1e-5)

    def quantile(self, shares: Any, xp: Any = np) -> Any:
        """The duration with each share of all below it, so that uniform numbers become draws."""
        if len(self.mass) == 1:
            return self.low[0] + shares * (self.high[0] - self.low[0])
        below, low, slope = map(xp.asarray, self._inverse)
        cell = xp.searchsorted(below[1:], shares)
        return low[cell] + (shares - below[cell]) * slope[cell]

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats, Floats]:
        slope = (self.high - self.low) / np.maximum(self.mass, 1e-300)
        return np.r_[0, np.cumsum(self.mass[:-1])], self.low, slope

    @cached_property
    def squares_under_way(self) -> Duration:
        """(length / mean)^2 of the use that is met at a random moment, which tends to be long."""
        low, high = (self.low / self.mean) ** 2, (self.high / self.mean) ** 2
        weights = self.mass * (self.low + self.high)
        return Duration(1.0, low, high, weights / weights.sum())

    def survival(self, time: ArrayLike) -> Any:
        """The chance that a use lasts longer than each time."""
        _, _, partial, later = _beyond(self, np.asarray(time, dtype=float))
        chance = np.minimum(partial + later, 1)
        return chance if chance.ndim else float(chance)


def as_duration(given: Any) -> Duration:
    if isinstance(given, Duration):
        return given
    distribution = distributions.as_distribution("duration", given)
    if distribution.lowest < 0:
        raise InputError(f"duration must never be negative, but it can be {distribution.lowest:g}.")
    if distribution.mean <= 0:
        raise InputError("duration must have a mean above zero, but it is always 0.")
    if isinstance(distribution, distributions.Atoms):
        low, high, mass = distribution.values, distribution.values, distribution.probabilities
        missed = distribution.mean - float(low @ mass)
    else:
        edges, above = distribution.cells()
        low, high, mass = edges[:-1], edges[1:], -np.diff(above)
        missed = distribution.mean - float((low + high) @ mass) / 2
    if missed > 1e-5 * distribution.mean and mass[-1] < 1e-9:
        # A very heavy tail keeps part of its mean beyond the table: one far value carries it.
        share = min(distributions.NEGLIGIBLE, missed / high[-1])
        far = missed / share
        low, high, mass = np.r_[low, far], np.r_[high, far], np.r_[mass, share]
    low, high, mass = low[mass > 0], high[mass > 0], mass[mass > 0] / mass.sum()
    stretch = distribution.mean / (float((low + high) @ mass) / 2)
    if abs(stretch - 1) > 1e-3:
        raise InputError(
            f"duration reports a mean of {distribution.mean:g}, but its distribution function "
            f"gives {distribution.mean / stretch:g}."
        )
    cells = locked(low * stretch), locked(high * stretch), locked(mass)
    return Duration(distribution.mean, *cells, distributions.scipy_entry(distribution))


def from_cells(low: Floats, high: Floats, mass: Floats) -> Duration:
    low, high, mass = low[mass > 0], high[mass > 0], mass[mass > 0] / mass.sum()
    if low[0] < 0 or not 0 < high[-1] < 1e150:
        raise InputError(f"duration must lie above zero, not from {low[0]:g} to {high[-1]:g}.")
    return Duration(float((low + high) @ mass) / 2, locked(low), locked(high), locked(mass))


def discounted_return(duration: Duration, ages: Floats, horizon: float) -> Floats:
    """E[exp(-remaining / horizon) | a unit has been out for each age]; 1 past the longest."""
    low, high, mass = duration.low, duration.high, duration.mass

    def mean_decay(width: Floats) -> Floats:
        scaled = np.maximum(width / horizon, 1e-300)
        return -np.expm1(-scaled) / scaled

    terms = np.log(mass) + np.log(mean_decay(high - low)) - low / horizon
    later = np.r_[np.logaddexp.accumulate(terms[::-1])[::-1], -np.inf]
    following, left, partial, later_mass = _beyond(duration, ages)
    total = partial * mean_decay(left) + np.exp(later[following] + ages / horizon)
    alive = partial + later_mass
    return np.clip(np.divide(total, alive, out=np.ones_like(total), where=alive > 0), 0, 1)


def mean_within(duration: Duration, spans: Floats) -> Floats:
    """E[min(duration, span)] for each span."""
    following, left, partial, later = _beyond(duration, spans)
    whole = np.r_[0, np.cumsum(duration.mass * (duration.low + duration.high) / 2)]
    return whole[following] - partial * left / 2 + later * spans


def mean_left(duration: Duration, ages: Floats) -> Floats:
    """E[duration - age | a unit has been out for each age]; 0 past the longest."""
    following, left, partial, later = _beyond(duration, ages)
    totals = np.cumsum((duration.mass * (duration.low + duration.high) / 2)[::-1])[::-1]
    beyond = partial * left / 2 + np.r_[totals, 0][following] - later * ages
    return np.divide(beyond, partial + later, out=np.zeros(len(ages)), where=partial + later > 0)


def remaining(duration: Duration, ages: Floats, shares: Floats) -> Floats:
    """What is left of a use of each age, at the given share of its distribution from the top."""
    at_least = np.cumsum(duration.mass[::-1])[::-1]
    target = shares * duration.survival(ages)
    cell = np.clip(np.searchsorted(-at_least, -target, side="left") - 1, 0, None)
    within = np.clip((at_least[cell] - target) / duration.mass[cell], 0, 1)
    length = duration.low[cell] + within * (duration.high - duration.low)[cell]
    return np.maximum(length - ages, 0)


def _beyond(duration: Duration, ages: Floats) -> tuple[Any, Floats, Floats, Floats]:
    """At each age: the next cell, the width and mass left in this one, and all later mass."""
    low, high, mass = duration.low, duration.high, duration.mass
    following = np.searchsorted(low, ages, side="right")
    cell = np.maximum(following - 1, 0)
    left = np.where(following > 0, np.maximum(high[cell] - ages, 0), 0)
    partial = mass[cell] * left / np.maximum(high[cell] - low[cell], 1e-300)
    return following, left, partial, np.r_[np.cumsum(mass[::-1])[::-1], 0.0][following]


def warm_up_time(duration: Duration) -> float:
    """How long a warm-up is: 20 mean durations, or three times `memory` if that is more.

    Runs start with plausible units out, so only the change of policy has to wash out.
    """
    return max(20 * duration.mean, 3 * duration.memory)
