"""The elapsed observation: age / (age + mean duration) of each use, a block for each class."""

from typing import NamedTuple

import numpy as np

from reusable_env.model.problem import AnyProblem
from reusable_env.sim.arrays import MEAN, START, Array, State, Tables

_SUMMARY = 24
_LEAST = np.float32(1e-30)  # never zero, which marks a free unit


class Elapsed(NamedTuple):
    blocks: Array  # [class]: its first entry

    @staticmethod
    def build(problem: AnyProblem) -> Elapsed:
        slots = problem.network.demand.slots
        return Elapsed(np.cumsum(slots) - slots)

    @staticmethod
    def width(problem: AnyProblem) -> int:
        return int(problem.network.demand.slots.sum())

    @staticmethod
    def reads_ages() -> bool:
        return True

    @staticmethod
    def summary(problem: AnyProblem) -> list[int]:
        """They come sorted, so a few at growing ranks serve whatever the capacity."""
        network, entries = problem.network, list[int]()
        for first, slots in zip(Elapsed.build(network).blocks, network.demand.slots, strict=True):
            count = min(slots, max(4, _SUMMARY // len(network.classes)))
            ranks = np.maximum(np.geomspace(1, slots, count).round(), np.arange(1, count + 1))
            entries += (first - 1 + ranks.astype(int)).tolist()
        return entries

    def in_service(self, entries: Array) -> Array:
        """How many of each class there are, from rows of these entries."""
        return np.add.reduceat(entries > 0, self.blocks, axis=1, dtype=int)

    def fill(self, t: Tables, s: State, e: int, out: Array) -> None:
        for k in range(len(t.uses)):
            starts = s.roster[START, e, s.listed[e, k] : s.listed[e, k + 1]]
            block, now, per_mean = out[self.blocks[k] :], s.clock[e], 1 / t.classes[k, MEAN]
            for i in range(len(starts)):
                age = np.float32((now - starts[i]) * per_mean)
                block[i] = max(age / (age + np.float32(1)), _LEAST)
