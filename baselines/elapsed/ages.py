"""The states of c units whose ages are counted in slots of time.

A unit's level is 0 if it is free, N if it was taken in this slot, and falls by one in each slot. A
state is the sorted levels, b[0] <= b[1] <= ..., and its index is its rank in the combinatorial
number system: the sum over i of C(b[i] + i, i + 1). So states with no level N come first.
"""

from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry

Indices = NDArray[np.int32]


class States:
    """All the states of one grid.

    Attributes:
        levels: [unit, state].
        after: The state after a sale, or the same one if no unit is free.
        starts: How many states have no unit that was taken in this slot.
    """

    def __init__(self, capacity: int, slots: int) -> None:
        self.slots, self.starts = slots, comb(slots - 1 + capacity, capacity)
        self._terms = np.array(
            [[comb(b + i, i + 1) for b in range(slots + 2)] for i in range(capacity)], np.int32
        )
        levels = np.arange(slots + 1, dtype=np.int16)[None]
        # The states whose highest level is b are the first states of one unit fewer, with b added.
        for i in range(1, capacity):
            ends = [comb(b + i, i) for b in range(slots + 1)]
            lower = np.hstack([levels[:, :end] for end in ends])
            levels = np.vstack([lower, np.repeat(np.arange(slots + 1, dtype=np.int16), ends)])
        self.levels, own = levels, np.arange(levels.shape[1], dtype=np.int32)
        self.after = np.where(levels[0] == 0, self.index([*levels[1:], slots]), own)

    def index(self, levels: list[NDArray[np.integer] | int]) -> Indices:
        ranks = sum(row[b] for row, b in zip(self._terms, levels, strict=True))
        return np.atleast_1d(ranks).astype(np.int32)

    def interpolate(self, values: Floats, levels: Floats) -> Floats:
        """At rows of sorted levels that need not be whole, from the c + 1 corners of a simplex."""
        rows, shape = np.ascontiguousarray(levels), (len(levels), levels.shape[1] + 1)
        corners, weights = np.zeros(shape, np.intp), np.zeros(shape)
        entry(_simplex)(self._terms, rows, np.empty(shape[1] - 1), corners, weights)
        return np.einsum("ij,ij->i", values.take(corners), weights)  # so the cache misses overlap


def _simplex(terms: Indices, rows: Floats, parts: Floats, corners: Any, weights: Floats) -> None:
    """Freudenthal's rule: from the floor, raise the levels in the order of their fractions."""
    for row in range(len(rows)):
        index, above = 0, 1.0
        for i in range(len(parts)):
            parts[i] = rows[row, i] - int(rows[row, i])
            index += terms[i, int(rows[row, i])]
        for corner in range(len(parts) + 1):
            i, top = 0, parts[0]  # of equal fractions the last is raised first, to stay sorted
            for k in range(1, len(parts)):
                i, top = k if parts[k] >= top else i, max(parts[k], top)
            corners[row, corner], weights[row, corner] = index, above - top
            if top == 0:
                break
            index += terms[i, int(rows[row, i]) + 1] - terms[i, int(rows[row, i])]
            above, parts[i] = top, 0.0
