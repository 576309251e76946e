"""What a policy's observations and actions mean, and whether they mean that in a problem."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env.model.problem import AnyProblem


@dataclass(frozen=True)
class Interface:
    """All of a problem that gives meaning to the entries of an observation and to an action.

    The rest may differ where a policy is scored, since the env shows it relative to the problem:
    an action is the chance of a sale, and an elapsed time is in mean durations.
    """

    capacities: tuple[int, ...]
    uses: tuple[tuple[int, ...], ...] = ((1,),)  # [class, resource]
    period: float | None = None  # of the clock that it reads
    prices: tuple[float, ...] | None = None  # that its actions are indices into
    horizon: int | None = None  # the customers of an episode
    classes: tuple[Any, ...] = ()  # what tells one class from another, if that is known

    @staticmethod
    def of(problem: AnyProblem) -> Interface:
        network, demand = problem.network, problem.demand
        return Interface(
            network.capacities,
            tuple(k.uses for k in network.classes),
            demand.period,
            None if demand.prices is None else tuple(demand.prices.tolist()),
            demand.horizon,
            tuple(
                (k.name, k.arrival_rate, k.duration.mean, float(k.reward_curve(0.5)))
                for k in network.classes
            ),
        )

    def check(self, problem: AnyProblem, rescale: bool = False) -> None:
        """Raise InputError if a policy that was made for this would mean something else there.

        Observations hold shares of the capacities and of the horizon. With `rescale`, other values
        of those two get only a warning. A policy that reads no clock can run where there is one.
        """
        ours, theirs = self, Interface.of(problem)
        if ours.prices and not theirs.prices:
            raise InputError(f"This policy is for unknown demand, not for {problem.demand.words}.")
        if theirs.prices and not ours.prices:
            raise InputError(
                "This policy gives admission probabilities, but unknown demand takes prices."
            )
        if not _close(ours.prices or (), theirs.prices or ()):
            raise InputError(
                f"This policy's actions stand for the prices {checks.show(ours.prices)}, but the "
                f"problem has {checks.show(theirs.prices)}."
            )
        if ours.classes != theirs.classes and sorted(ours.classes) == sorted(theirs.classes):
            raise InputError("This policy was made for the same classes in another order.")
        check_period(ours.period, problem)
        if any(getattr(ours, k) != getattr(theirs, k) for k in ("capacities", "uses", "horizon")):
            words = f"This policy was made for {_size(ours)}, but the problem has {_size(theirs)}"
            if not rescale or ours.uses != theirs.uses:
                raise InputError(f"{words}.")
            warnings.warn(f"{words}; it is shown shares of the problem's own.", stacklevel=5)


def _size(interface: Interface) -> str:
    capacities, uses = list(interface.capacities), list(map(list, interface.uses))
    if uses != [[1]]:
        return f"capacities {capacities} and uses {checks.show(uses)}"
    episodes = f" and {interface.horizon:,} customers" if interface.horizon else ""
    return f"capacity {capacities[0]}{episodes}"


def check_period(period: float | None, problem: AnyProblem) -> None:
    found = problem.demand.period
    if period is not None and not _close((period,), (found or 0,)):
        raise InputError(
            f"This policy reads the clock of a period of {period:g}, but the problem has "
            + ("steady demand." if found is None else f"a period of {found:g}.")
        )


def _close(ours: tuple[float, ...], theirs: tuple[float, ...]) -> bool:
    pairs = zip(ours, theirs, strict=False)
    return len(ours) == len(theirs) and all(math.isclose(a, b, rel_tol=1e-5) for a, b in pairs)
