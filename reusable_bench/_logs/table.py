"""Open the files of a log, and read the columns that matter as one table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reusable_bench._logs import columns, header, labels
from reusable_bench._logs.cells import Categorical, Column, Mask
from reusable_bench._logs.columns import LogLayout, MissingColumns
from reusable_bench._logs.formats import sources
from reusable_bench._logs.formats.sheets import Texts, check_rows
from reusable_bench._logs.options import Options
from reusable_bench._text.wording import listing, printable, quoted
from reusable_env._util.checks import InputError

_TOTAL = re.compile(r"\s*(?:grand |sub-?)?(?:totals?|sum|summe|gesamt|average)\s*:?\s*", re.I)


@dataclass(frozen=True)
class Table:
    """The rows that pass `--where`.

    `labelled` marks those whose first cell is not empty, and `totals` those where it says "Total".
    """

    layout: LogLayout  # of the first file
    start: list[Column]  # one, or a date and a time
    end: list[Column]
    duration: list[Column]  # to be added up
    spare: list[Column]
    labels: dict[str, Categorical]
    labelled: Mask
    totals: Mask
    filtered: int
    files: list[str]
    file: NDArray[np.intp]  # of each row
    number: NDArray[np.intp]  # of each row, in its file

    def place(self, row: int) -> str:
        where = f" of {quoted(self.files[self.file[row]])}" if len(self.files) > 1 else ""
        return f"row {self.number[row]:,}{where}"


@dataclass(frozen=True)
class _Part:
    """One file's columns."""

    name: str
    layout: LogLayout
    roles: list[list[tuple[str, Texts]]]  # start, end, duration and spare
    labels: dict[str, Texts]
    first: Texts


def read(paths: Sequence[Path], options: Options, warnings: list[str]) -> Table:
    parts, unpacker = [], sources.Unpacker()
    for path in paths:
        try:
            parts += _parts(path, unpacker, options, warnings)
            check_rows(sum(len(part.first) for part in parts))
        except OSError as error:
            raise InputError(
                f"Cannot read {printable(str(path))}: {error.strerror or error}."
            ) from None
        except InputError as error:
            raise InputError(f"{printable(str(path))}: {error}") from None
    doubtful = (p.layout.name(p.layout.start) for p in parts if p.layout.uncertain)
    for name in filter(None, dict.fromkeys(doubtful)):
        warnings.append(
            f"Column {quoted(name)} is taken for the start, though its name does not say so. If "
            "it is another time, such as that of the booking, name the start with --start, or give "
            "--end and --duration."
        )
    layout = parts[0].layout
    names = [name for name in layout.sheet.top[layout.header] if columns.is_duration(name)]
    if layout.duration and options.duration is None and len(names) > 1:
        warnings.append(
            f"Of {listing(names)}, {quoted(layout.name(layout.duration))} is taken for the "
            "duration; --duration names another."
        )
    return _joined(parts, options, warnings)


def _parts(
    path: Path, unpacker: sources.Unpacker, options: Options, warnings: list[str]
) -> list[_Part]:
    parts, passed = [], {}
    for member, file in unpacker.files(path):
        try:
            with sources.sheets_of(file, options.sheet, options.encoding) as sheets:
                layout = header.locate(sheets, options)
                parts.append(_part(member or path.name, layout, options, warnings))
        except InputError as error:
            if not member:
                raise
            passed[member] = InputError(f"in {quoted(member)}: {error}")
            if not isinstance(error, MissingColumns):
                raise passed[member] from None
    if not parts:
        raise next(iter(passed.values()))
    sure = [part for part in parts if not part.layout.uncertain]
    if left := [*passed, *(part.name for part in parts if sure and part.layout.uncertain)]:
        warnings.append(f"Left out {listing(left)} of the archive, with no clear start and end.")
    return sure or parts


def _part(name: str, layout: LogLayout, options: Options, warnings: list[str]) -> _Part:
    first = next(i for i, cell in enumerate(layout.sheet.top[layout.header]) if cell.strip())
    others = labels.to_read(layout, options.conditions)
    places = layout.start, layout.end, layout.duration, layout.spare
    wanted = sorted({first, *others}.union(*places))
    texts = dict(zip(wanted, layout.sheet.read(layout.header, wanted, warnings), strict=True))
    roles = [[(layout.name((i,)), texts[i]) for i in role] for role in places]
    roles = [role if k == 2 else _date_as_one(role) for k, role in enumerate(roles)]
    # The sheet's reader may hold the whole file.
    layout = replace(layout, sheet=replace(layout.sheet, read=lambda *_: [], iterate_rows=list))
    return _Part(name, layout, roles, {others[i]: texts[i] for i in others}, texts[first])


def _date_as_one(found: list[tuple[str, Texts]]) -> list[tuple[str, Texts]]:
    """A year, a month and a day become one column, which a time may follow."""
    if len(found) > 4:
        raise InputError("A time is in at most four columns: year+month+day+time.")
    if len(found) < 3:
        return found
    date = [found[i] for i in columns.in_date_order([name for name, _ in found])]
    y, m, d = (
        Categorical.of(c).map(lambda t: t.strip().removesuffix(".0"), object) for _, c in date
    )
    return [("+".join(name for name, _ in date), y + " " + m + " " + d), *found[3:]]


def _joined(parts: list[_Part], options: Options, warnings: list[str]) -> Table:
    def shape(part: _Part) -> tuple[object, ...]:
        # The name of a duration may give its unit.
        return *map(len, part.roles[:3]), *(columns.key(name) for name, _ in part.roles[2])

    for part in parts:
        if shape(part) != shape(parts[0]):
            raise InputError(
                f"{quoted(parts[0].name)} and {quoted(part.name)} give their times in different "
                "columns; name ones that they share with --start and --end."
            )
    keyed = [{columns.key(name): texts for name, texts in p.labels.items()} for p in parts]
    names = {columns.key(name): name for part in parts[::-1] for name in part.labels}
    blanks = [np.full(len(part.first), "", dtype=object) for part in parts]
    others = {
        name: Categorical.of(
            np.concatenate([k.get(key, b) for k, b in zip(keyed, blanks, strict=True)])
        )
        for key, name in names.items()
    }
    first = np.concatenate([part.first for part in parts])
    labelled = np.array([bool(text.strip()) for text in first], dtype=bool)
    kept = np.ones(len(first), bool)
    if options.conditions:
        kept = labels.passing(others, options.conditions, warnings)
    decimal = parts[0].layout.sheet.decimal
    start, end, duration, spare = (
        [
            Column.of(name, np.concatenate([part.roles[r][i][1] for part in parts])[kept], decimal)
            for i, (name, _) in enumerate(role)
            if all(len(part.roles[r]) == len(role) for part in parts)  # a file may lack the spare
        ]
        for r, role in enumerate(parts[0].roles)
    )
    numbers = [
        np.arange(len(p.first)) + p.layout.header + p.layout.sheet.first_row + 1 for p in parts
    ]
    return Table(
        parts[0].layout,
        start,
        end,
        duration,
        spare,
        {name: column.rows(kept) for name, column in others.items()},
        labelled[kept],
        np.array([bool(_TOTAL.fullmatch(text)) for text in first[kept]], dtype=bool),
        int((labelled & ~kept).sum()),
        [part.name for part in parts],
        np.repeat(np.arange(len(parts)), list(map(len, numbers)))[kept],
        np.concatenate(numbers)[kept],
    )
