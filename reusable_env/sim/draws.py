"""Random numbers: SplitMix64, read by position.

Each customer owns `DRAWS` consecutive positions of their env's stream, so what one draws never
depends on what happened to another. Two policies on one stream thus have common random numbers.
"""

from typing import Any

import numpy as np

from reusable_env._util.compiler import entry, inlined
from reusable_env.sim.arrays import CELLS, FIRST_CELL, Array, Tables

LOW, WIDTH, KEEP, ALIAS, BIASED = range(5)  # columns of Tables.cells
GAP, CLASS, RANK, LOTTERY, CELL, COIN, WITHIN, DRAWS = range(8)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF, _LOG_2 = np.sqrt(0.5).view(np.int64), np.log(2)
_ODD_RECIPROCALS = 1 / np.arange(19, 0, -2)
_INVERSE_FACTORIALS = 1 / np.cumprod(np.r_[1.0, 1:13])[::-1]


@inlined
def _mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(stream: Any, position: int) -> float:
    """The number at a position of a stream, strictly between 0 and 1."""
    bits = _mix(stream + np.uint64(position) * _GOLDEN) >> np.uint64(12)
    return (np.int64(bits) + 0.5) * 2.0**-52


@inlined
def exponential(stream: Any, position: int) -> float:
    """-log(uniform), to rounding, in arithmetic that vectorises where the C library's does not.

    With u = m 2^n and m within a factor of root 2 from 1, log m = 2 (z + z^3 / 3 + z^5 / 5 + ...)
    for z = (m - 1) / (m + 1).
    """
    bits = np.float64(uniform(stream, position)).view(np.int64)
    n = (bits - _ROOT_HALF) >> 52
    m = np.int64(bits - (n << 52)).view(np.float64)
    z = (m - 1) / (m + 1)
    series = 0.0
    for coefficient in _ODD_RECIPROCALS:
        series = series * (z * z) + coefficient
    return -float(n * _LOG_2 + 2 * z * series)


@inlined
def decay(time: float) -> float:
    """exp(-time) for time >= 0, to rounding, in arithmetic that vectorises: 2^-n exp(rest)."""
    time = min(time, 700.0)
    n = np.floor(time * (1 / _LOG_2) + 0.5)
    rest, series = n * _LOG_2 - time, 0.0
    for coefficient in _INVERSE_FACTORIALS:
        series = series * rest + coefficient
    return series * np.int64((1023 - np.int64(n)) << 52).view(np.float64)


@inlined
def next_customer(stream: Any) -> Any:
    return stream + np.uint64(DRAWS) * _GOLDEN


def skip(streams: Array, customers: Array) -> Array:
    """The streams as they will stand after so many more customers."""
    return streams + (customers * DRAWS).astype(np.uint64) * _GOLDEN


@inlined
def opening(stream: Any) -> Any:
    """A stream for the initial state. Its seed is the first arrival gap, which is never used."""
    return _mix(stream + np.uint64(GAP) * _GOLDEN)


@inlined
def duration(t: Any, k: int, stream: Any) -> float:
    cell = np.uint64(t.offsets[k, FIRST_CELL] + int(uniform(stream, CELL) * t.offsets[k, CELLS]))
    alias = np.uint64(int(t.cells[cell, ALIAS]))
    cell += (alias - cell) * np.uint64(uniform(stream, COIN) >= t.cells[cell, KEEP])
    return t.cells[cell, LOW] + t.cells[cell, WIDTH] * uniform(stream, WITHIN)


@inlined
def use_under_way(t: Tables, k: int, stream: Any, position: int) -> tuple[float, float]:
    """The age and length of a use that is met at a random moment, from three positions.

    It is at a uniform point of a duration drawn in proportion to its length.
    """
    first = t.offsets[k, FIRST_CELL]
    last = first + t.offsets[k, CELLS] - 1
    cell = search(t.cells[:, BIASED], first, last, uniform(stream, position))
    low, high = t.cells[cell, LOW], t.cells[cell, LOW] + t.cells[cell, WIDTH]
    length = np.sqrt(low * low + uniform(stream, position + 1) * (high * high - low * low))
    return length * uniform(stream, position + 2), length


@inlined
def search(values: Array, low: int, high: int, target: float) -> int:
    """The first index in [low, high] whose value reaches the target, or `high`."""
    span = high - low + 1
    while span > 3:  # in quarters, and with no branch on the data
        part = span >> 2
        passed = 0
        for quarter in range(1, 4):
            passed += values[np.uint64(low + quarter * part - 1)] < target
        low += part * passed
        span -= 3 * part
    for _ in range(span - 1):
        low += values[np.uint64(low)] < target
    return low


def alias_table(mass: Array) -> tuple[Array, Array]:
    """Walker's table: cell i is kept with probability keep[i], and else gives way to alias[i]."""
    # A small table takes less time in Python than its code takes to compile.
    return (_alias_table if len(mass) < 5000 else entry(_alias_table, allocates=True))(mass)


def _alias_table(mass: Array) -> tuple[Array, Array]:
    size = len(mass)
    keep, alias = np.empty(size), np.empty(size, np.int64)
    order, small, large = np.empty(size, np.int64), 0, size
    for i in range(size):
        keep[i], alias[i] = mass[i] * size, i
        if keep[i] < 1:
            order[small] = i
            small += 1
        else:
            large -= 1
            order[large] = i
    # Small cells come first in `order`; a large one that runs low joins them where it stands.
    for place in range(size):
        if place >= large or large == size:
            break
        donor = order[large]
        alias[order[place]] = donor
        keep[donor] -= 1 - keep[order[place]]
        large += keep[donor] < 1
    return keep, alias
