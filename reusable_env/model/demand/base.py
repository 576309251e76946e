"""What every kind of demand has, and the tables in which each layer finds what is special to it."""

from abc import ABC, abstractmethod
from typing import Protocol

from reusable_env._util.checks import Floats, InputError


class Demand(ABC):
    """How a problem's customers arrive. A subclass is a kind of demand; see docs/code.md."""

    words: str  # the kind, as an error message names it
    period: float | None = None  # of its cycle; observations then end with the clock and the pace
    horizon: int | None = None  # the customers of an episode, if the task ends with them
    prices: Floats | None = None  # that actions are indices into; else they are chances of a sale

    @property
    @abstractmethod
    def fluid_bound(self) -> float:
        """FLU, per unit of time."""

    @abstractmethod
    def warm_up(self) -> int:
        """The customers that a simulation discards before it starts to count."""

    @abstractmethod
    def figures(self) -> list[float]:
        """Numbers that tell it from another demand on the same classes, for the fingerprint."""


class _HasDemand(Protocol):
    @property
    def demand(self) -> Demand: ...


class KindTable[Row](dict[type[Demand], Row]):
    """One layer's row for each kind of demand. A subclass does not inherit its parent's row."""

    def __init__(self, job: str, rows: dict[type[Demand], Row]) -> None:
        """`job` completes "There is no way to ... a schedule"."""
        super().__init__(rows)
        self._job = job

    def of(self, problem: _HasDemand) -> Row:
        kind = type(problem.demand)
        if kind not in self:
            raise InputError(
                f"There is no way to {self._job} {problem.demand.words}: {kind.__name__} has no "
                "row in that table of kinds (see docs/code.md)."
            )
        return self[kind]
