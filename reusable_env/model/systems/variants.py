"""Three variants whose answers are known exactly. Copy one to begin your own."""

from typing import Any

import numpy as np

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.durations import as_duration
from reusable_env.model.systems.base import Posted
from reusable_env.model.systems.loss_system import Array, Earned, Envs, LossSystem, State

_MOST_IN_A_PERIOD = 10_000  # customers


class Congestion(LossSystem):
    """Every stay advances at a speed that depends on how many units are out.

    A stock policy is scored exactly for any durations. With exponential ones `sdopt` is optimal.

    Args:
        problem: As in `LossSystem`. Its durations are those at a speed of 1.
        speeds: Entry n - 1 is the speed while n units are out.
        name: For tables and plots.

    Raises:
        InputError: If there is not one positive speed for each unit.

    Example:
        >>> Congestion("smooth", speeds=[min(1, 12 / n) for n in range(1, 21)]).fluid_bound
        20.4
    """

    def __init__(self, problem: Any, speeds: Any, name: str = "") -> None:
        super().__init__(problem, name)
        self.speeds = checks.non_negatives("speeds", speeds)
        if self.speeds.shape != (self.capacity,) or not self.speeds.all():
            raise InputError(f"speeds must be {self.capacity} positive numbers, one for each unit.")

    def speed(self, busy: Array) -> Array:
        """As in `LossSystem`."""
        return self.xp.asarray(self.speeds)[busy - 1]

    def _return_rates(self) -> Floats:
        return (
            np.arange(1, self.capacity + 1) * np.asarray(self.speeds) / self.problem.duration.mean
        )


class Maintenance(LossSystem):
    """A unit is down for a time after each use, and nobody pays for that time.

    A unit that is down counts as out. A stock policy is scored exactly for any distributions.

    Args:
        problem: As in `LossSystem`.
        downtime: A number or a distribution, as a problem's `duration` is.
        name: For tables and plots.

    Raises:
        InputError: If the downtime is not a positive time.

    Example:
        >>> round(Maintenance("smooth", downtime=0.25).fluid_bound, 6)
        25.6
    """

    def __init__(self, problem: Any, downtime: Any, name: str = "") -> None:
        super().__init__(problem, name)
        try:
            self.downtime = as_duration(downtime)
        except InputError as error:
            raise InputError(f"downtime is read as a duration: {error}") from None

    def duration(self, state: State, drawn: Array, price: Array) -> Array:
        """As in `LossSystem`."""
        return drawn + self.downtime.quantile(state.draws[:, -1], self.xp)

    def _return_rates(self) -> Floats:
        return np.arange(1, self.capacity + 1) / (self.problem.duration.mean + self.downtime.mean)

    def _unbillable(self) -> list[str]:
        same_stay = type(self).duration is Maintenance.duration
        return [name for name in super()._unbillable() if name != "duration" or not same_stay]


class Review(LossSystem):
    """One step is one period. The price is set at its start, and holds until its end.

    So a price is needed even when no unit is free. With exponential durations and up to 200 units,
    a stock policy is scored exactly, and `sdopt` is optimal.

    Args:
        problem: As in `LossSystem`.
        period: The time from one review to the next.
        name: For tables and plots.

    Raises:
        InputError: If the period is not positive, or holds over 10,000 customers.
    """

    def __init__(self, problem: Any, period: float, name: str = "") -> None:
        super().__init__(problem, name)
        self.period = checks.positive("period", period)
        if self.period * self.arrival_rate > _MOST_IN_A_PERIOD:
            raise InputError(f"A period may hold at most {_MOST_IN_A_PERIOD:,} customers.")

    def _step(self, envs: Envs, posted: Posted) -> tuple[Envs, Earned]:
        """Serve all who come in the period. An env whose period is over stands still."""
        xp, zero = self.xp, self.xp.zeros_like(envs.wait)
        rest, total = zero + self.period, Earned(zero, zero, zero)
        while (rest > 0).any():
            comes, time = envs.wait < rest, xp.minimum(envs.wait, rest)
            envs, rest = self._pass(envs, time), rest - time
            served, outcome = self._serve(envs, posted)
            envs = where(xp, comes, served, envs)
            total = Earned(*(a + comes * b for a, b in zip(total, outcome, strict=True)))
        return envs, total

    def _return_rates(self) -> Floats:
        return np.arange(1, self.capacity + 1) / self.problem.duration.mean

    @property
    def _period(self) -> float:
        return self.period


def where(xp: Any, chosen: Array, new: Any, old: Any) -> Any:
    """The rows of `new` for the chosen envs, and else those of `old`, in tuples of arrays."""
    if isinstance(new, tuple):
        return type(new)(*(where(xp, chosen, *pair) for pair in zip(new, old, strict=True)))
    return new if new is old else xp.where(chosen.reshape(-1, *[1] * (new.ndim - 1)), new, old)
