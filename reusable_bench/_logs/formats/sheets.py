"""What every kind of log file gives: the top of a table, and chosen columns below its header."""

import itertools
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import InputError

MOST_BYTES = 1000 * 10**6
MOST_ROWS = 10**7
_SMALL = 20 * 10**6  # bytes to which any file may unpack
_MOST_COMPRESSION = 200  # real files unpack to some 5 to 30 times their size
TOP_ROWS = 300  # the header must lie within these
_SAMPLE_SIZE = 1000  # rows from which columns are detected

Texts = NDArray[np.object_]
Row = tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or a text file as one delimiter divides it. Every cell is text.

    `read(header, columns, warnings)` gives those columns of every row below `top[header]`.
    `iterate_rows()` yields every row, with all of its columns.
    """

    top: list[list[str]]
    read: Callable[[int, Sequence[int], list[str]], list[Texts]]
    iterate_rows: Callable[[], Iterable[Sequence[str]]]
    name: str | None = None
    decimal: str = "."
    own: int | None = None  # in JSON, later columns come from the enclosing records
    first_row: int = 1  # the number by which a user knows `top[0]`

    def get_sample(self, header: int) -> list[Row]:
        """Return distinct rows below `top[header]`. The sample does not depend on row order."""
        preamble = set(map(tuple, self.top[: header + 1]))
        return [row for row in self._sample if any(row) and row not in preamble]

    @cached_property
    def _sample(self) -> list[Row]:
        """The distinct rows with the smallest hashes."""
        candidates: set[tuple[int, Row]] = set()
        max_hash = 2**32
        for row in itertools.islice(self.iterate_rows(), MOST_ROWS + TOP_ROWS):
            row_hash = zlib.crc32("\t".join(row).encode(errors="replace"))
            if row_hash <= max_hash:
                candidates.add((row_hash, tuple(row)))
                if len(candidates) == 2 * _SAMPLE_SIZE:
                    candidates = set(sorted(candidates)[:_SAMPLE_SIZE])
                    max_hash, _ = max(candidates)
        return [row for _, row in sorted(candidates)[:_SAMPLE_SIZE]]


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"The log has more rows than the limit of {MOST_ROWS:,}.")


def check_unpacked(size: int, packed: float = np.inf) -> None:
    """Refuse a file of `packed` bytes that has unpacked to `size`, if that is too much."""
    unpacks = f"This unpacks to {size // 10**6:,} MB or more, above the limit of"
    if size > MOST_BYTES:
        raise InputError(f"{unpacks} {MOST_BYTES // 10**6:,} MB.")
    if size > max(_SMALL, _MOST_COMPRESSION * packed):
        raise InputError(f"{unpacks} {_MOST_COMPRESSION} times its own size.")
