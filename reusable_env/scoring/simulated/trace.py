"""The record of a simulation, as sums over blocks of steps, and averages over windows of it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reusable_env._util.checks import Floats

type Series = dict[str, Floats]  # by name; the first axis of each array is the replication

# The names of the series that have a special role. The others only serve the diagnostic.
REWARD = "reward"
DURATION = "duration"  # the time that the steps take
STEP_COUNT = "step count"
CLOCK = "clock"  # the time since the reset
ACTION = "action"
REWARD_CHANGE = "wrappers' change of the reward"
BUSY = "number of units in service"
SALES = "sales"
SERVED_WORK = "served work"  # the service time that has been delivered
REMAINING_WORK_CHANGE = "change of remaining work"  # service time sampled, less that delivered
MEMORY = "memory"  # shape (replication_count, column_count)


class Window(NamedTuple):
    """The mean of the intervals `[start + offset, start + offset + length]`, over offsets in
    `[0, ramp]`.

    The ramp averages out the phase of any oscillation that is shorter than it. A period that
    divides `length` is averaged out exactly.
    """

    start: float
    length: float
    ramp: float = 0.0

    def compute_weights(self, positions: Floats) -> Floats:
        """Return the fraction of those intervals that contain each position."""
        offsets = positions - self.start
        if not self.ramp:
            return ((offsets > 0) & (offsets <= self.length)).astype(float)
        entered = np.clip(offsets / self.ramp, 0, 1)
        exited = np.clip((offsets - self.length) / self.ramp, 0, 1)
        return entered - exited


@dataclass(frozen=True)
class Trace:
    """Each series summed over blocks of consecutive steps.

    Attributes:
        sums: Arrays of shape (block_count, replication_count, ...).
        positions: The midpoint of each block, of shape (block_count, replication_count). It is in
            steps, or in units of time where windows must cover whole cycles of the clock.
    """

    sums: Series
    positions: Floats

    @property
    def replication_count(self) -> int:
        return self.positions.shape[1]

    def sum_over(self, window: Window) -> Series:
        """Return each series' weighted sum in each replication."""
        end = window.start + window.length + window.ramp
        first = np.searchsorted(self.positions.max(axis=1), window.start)
        last = np.searchsorted(self.positions.min(axis=1), end, side="right")
        weights = window.compute_weights(self.positions[first:last])
        return {
            name: np.einsum("br,br...->r...", weights, blocks[first:last])
            for name, blocks in self.sums.items()
        }


def record_trace(blocks: Iterator[Series], is_indexed_by_time: bool) -> Trace:
    """Collect the sums of consecutive blocks, which include `STEP_COUNT`."""
    columns = defaultdict(list)
    for block in blocks:
        for name, values in block.items():
            columns[name].append(values)
    sums = {name: np.array(values, float) for name, values in columns.items()}
    step_counts = sums[STEP_COUNT]
    if is_indexed_by_time:
        return Trace(sums, sums[CLOCK] / step_counts)
    return Trace(sums, step_counts.cumsum(axis=0) - step_counts / 2)


def split_into_blocks(warm_up: int, step_count: int, block_size: int) -> list[int]:
    """Return the sizes of blocks that cover `step_count` steps, with a boundary at `warm_up`."""
    boundaries = sorted({0, *range(warm_up % block_size, step_count, block_size), step_count})
    return [end - start for start, end in itertools.pairwise(boundaries)]


def linearize_ratio(numerators: Floats, denominators: Floats) -> Floats:
    """Return one value per replication, for the ratio of the sums over replications.

    Their mean is that ratio, and their standard error is its own (the delta method).
    """
    denominators = denominators.reshape(-1, *[1] * (numerators.ndim - 1))
    ratio = numerators.sum(axis=0) / denominators.sum()
    return np.asarray(ratio + (numerators - ratio * denominators) / denominators.mean())
