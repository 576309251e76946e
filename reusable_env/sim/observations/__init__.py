"""What an agent may see besides stock: a module and a line of `OBSERVATIONS` for each choice."""

from typing import Any, Protocol

from reusable_env._util import compiler
from reusable_env.sim.arrays import Array, State, Tables
from reusable_env.sim.observations.elapsed import Elapsed
from reusable_env.sim.observations.forecast import Forecast
from reusable_env.sim.observations.stock import Stock


class View(Protocol):
    """A NamedTuple of numbers and arrays, which turns an env's state into entries in [0, 1]."""

    @staticmethod
    def build(problem: Any) -> View: ...

    @staticmethod
    def width(problem: Any) -> int: ...

    @staticmethod
    def reads_ages() -> bool:
        """Whether `fill` reads the roster, which the simulator then has to keep."""

    @staticmethod
    def summary(problem: Any) -> list[int]:
        """The few of its entries that describe them all, for a small network to read."""

    def fill(self, t: Tables, s: State, e: int, out: Array) -> None:
        """Compiled: write env e's entries at the start of `out`, which holds zeros."""


compiler.method(View.fill)

OBSERVATIONS: dict[str, type[View]] = {"stock": Stock, "elapsed": Elapsed, "forecast": Forecast}


def observation_names() -> list[str]:
    """Those of known demand. Only a network has the last."""
    return [*OBSERVATIONS, "counts"]
