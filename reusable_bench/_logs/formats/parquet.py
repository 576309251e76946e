"""Parquet files, through pyarrow, which is an extra."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute
import pyarrow.parquet

from reusable_bench._logs.formats.sheets import TOP_ROWS, Sheet, Texts, check_rows, check_unpacked
from reusable_bench._text.wording import printable
from reusable_env._util.checks import InputError

_LONGEST = 200  # characters of a cell


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with pyarrow.parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            yield file
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"This is not a readable Parquet file ({printable(str(error))[:100]})."
        ) from None


def reading(path: Path) -> Sheet:
    with _opened(path) as file:
        check_rows(file.metadata.num_rows)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups))
        table = next(_batches(file, TOP_ROWS - 1, None), None)
        names = [] if table is None else table.column_names
        rows = [] if table is None else zip(*map(_texts, table.columns), strict=True)
        top = [names, *map(list, rows)]
        return Sheet(top, partial(_read, path, names), partial(_iterate_rows, path), first_row=0)


def _iterate_rows(path: Path) -> Iterator[Sequence[str]]:
    with _opened(path) as file:
        for table in _batches(file, 4096, None):
            yield from zip(*map(_texts, table.columns), strict=True)


def _batches(file: Any, rows: int, names: list[str] | None) -> Iterator[Any]:
    size = 0
    for batch in file.iter_batches(rows, columns=names, use_threads=False):
        check_unpacked(size := size + batch.nbytes)  # repeated values are stored only once
        table = pyarrow.Table.from_batches([batch])
        while any(map(pyarrow.types.is_struct, table.schema.types)):
            table = table.flatten()
        yield table


def _read(
    path: Path, names: list[str], header: int, columns: Sequence[int], warnings: list[str]
) -> list[Texts]:
    wanted = [names[column] for column in columns]
    with _opened(path) as file:
        parts = [[_texts(part[name]) for name in wanted] for part in _batches(file, 4096, wanted)]
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _texts(column: Any) -> Texts:
    """Cells as a CSV file would hold them."""
    if pyarrow.types.is_duration(column.type):
        seconds = column.to_numpy() / np.timedelta64(1, "s")
        return np.array(["" if np.isnan(s) else f"{s:.3f} s" for s in seconds], dtype=object)
    try:
        cells = column.cast(pyarrow.string()).fill_null("")
    except pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid:  # lists and bytes
        return np.full(len(column), "", dtype=object)
    cut = pyarrow.compute.utf8_slice_codeunits(cells.combine_chunks(), 0, _LONGEST)
    coded = cut.dictionary_encode()
    return coded.dictionary.to_numpy(zero_copy_only=False)[coded.indices.to_numpy()]
