"""The stock observation, which adds nothing to what every observation has."""

from typing import NamedTuple

from reusable_env.model.problem import AnyProblem
from reusable_env.sim.arrays import Array, State, Tables


class Stock(NamedTuple):
    unused: int = 0  # numba cannot call a method of an empty tuple

    @staticmethod
    def build(problem: AnyProblem) -> Stock:
        return Stock()

    @staticmethod
    def width(problem: AnyProblem) -> int:
        return 0

    @staticmethod
    def reads_ages() -> bool:
        return False

    @staticmethod
    def summary(problem: AnyProblem) -> list[int]:
        return []

    def fill(self, t: Tables, s: State, e: int, out: Array) -> None:
        pass
