"""The counts observation of a network: each class's number in use, over the most that fit."""

from typing import NamedTuple

import numpy as np

from reusable_env.model.problem import AnyProblem
from reusable_env.sim.arrays import Array, State, Tables


class Counts(NamedTuple):
    slots: Array  # [class]

    @staticmethod
    def build(problem: AnyProblem) -> Counts:
        return Counts(problem.network.demand.slots)

    @staticmethod
    def width(problem: AnyProblem) -> int:
        return len(problem.network.classes)

    @staticmethod
    def reads_ages() -> bool:
        return True  # the roster is what keeps each class apart

    @staticmethod
    def summary(problem: AnyProblem) -> list[int]:
        return list(range(Counts.width(problem)))

    def in_service(self, entries: Array) -> Array:
        """How many of each class there are, from rows of these entries."""
        return np.rint(entries.astype(float) * self.slots).astype(int)

    def fill(self, t: Tables, s: State, e: int, out: Array) -> None:
        for k in range(len(self.slots)):
            out[k] = (s.listed[e, k + 1] - s.listed[e, k]) / self.slots[k]
