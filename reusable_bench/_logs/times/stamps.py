"""Cells that hold a moment: a date, a time of day and a UTC offset, or one number for all."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reusable_bench._logs import cells
from reusable_bench._logs.cells import Categorical, Column
from reusable_bench._logs.options import SWAPPED, Options
from reusable_bench._logs.times import dates
from reusable_bench._text.units import DAY, HOUR, MINUTE, SECOND, ZERO
from reusable_bench._text.wording import quoted
from reusable_env._util.checks import Floats, InputError

_STAMP = re.compile(
    r"""(?P<date>.*?)
    (?:
        (?<![\d:])
        (?P<clock>
            \d\d?(?::\d\d?){1,2}
            | (?<=\d\s)\d\d?(?:\.\d\d){1,2}
            | (?<=\dT)\d{4}(?:\d\d)?
            | \d\d?(?=\s*[ap]\.?\s?m\b)
        )
        (?P<fraction>[.,]\d{1,4})?\d*
        \s*(?P<half>[ap]\.?\s?m\.?)?
        \s*(?P<zone>[a-z]{0,4}\s*(?:[-+]\d\d?(?::?\d\d)?)?)
        (?:\s*\[.*\]|\s*\(.*\)|\s[a-z]{3,4})?
    )?""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_ZONES = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **{"bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_EXCEL_1970, _EXCEL_2100 = 25569, 73051
_EXCEL_USUAL = 32874, 53000  # from 1990 to 2045
_EPOCHS = 3e11, 5e12


@dataclass(frozen=True)
class Stamps:
    """For each row: the midnight before it, the time since, and the offset from UTC.

    NaN is a part that the cell lacks, and infinity one that is there but cannot be read.
    """

    day: Floats
    clock: Floats
    offset: Floats


def read(columns: Sequence[Column], options: Options, warnings: list[str]) -> list[Stamps]:
    """The columns are read together, since any one may decide the order of day and month."""
    numbers = [cells.numbers(column, []) for column in columns]
    texts = [_without(c, np.isfinite(n) | c.blank) for c, n in zip(columns, numbers, strict=True)]
    parts = [column.part(_STAMP, "date") for column in texts]
    distinct = list(dict.fromkeys(text for part in parts for text in part.distinct))
    order = None if options.date_order == SWAPPED else options.date_order
    days = dict(zip(distinct, dates.read(distinct, order, warnings), strict=True))
    days = {text: np.inf if text and np.isnan(day) else day for text, day in days.items()}
    found = []
    for column, part, values in zip(texts, parts, numbers, strict=True):
        stamps = Stamps(part.map(days.get), _clock(column), column.part(_STAMP, "zone").map(_zone))
        if options.tick is None:
            _add_numbers(stamps, values)
        else:
            _add_counts(stamps, values * options.tick)
        found.append(stamps)
    if options.tick is not None and not np.isfinite(numbers).any():
        raise InputError("--time-unit is for times that are numbers, and these are not.")
    if options.time_unit is None:
        _check_numbers(columns, numbers, found, warnings)
    dated = [stamps.day for stamps in found if np.isfinite(stamps.day).any()]
    if dated and options.tick is None and options.date_order != "year-first":
        dates.swap_back(dated, options.date_order == SWAPPED, warnings)
    return found


def _check_numbers(
    columns: Sequence[Column], numbers: list[Floats], found: list[Stamps], warnings: list[str]
) -> None:
    """Numbers need a unit, unless they can hardly be anything but dates."""
    serials = []
    for column, values, stamps in zip(columns, numbers, found, strict=True):
        rows = np.isfinite(values)
        if rows.sum() <= (~column.blank).sum() / 2:
            continue
        needs_unit = InputError(
            f"Column {quoted(column.name)} holds numbers such as {column.texts[np.argmax(rows)]}, "
            "which are unreadable as dates; if they count from zero give --time-unit seconds, "
            "minutes, hours or days, and for Excel's dates --time-unit excel."
        )
        if np.isinf(stamps.day[rows]).all():
            raise needs_unit
        if _EXCEL_1970 <= np.median(values[rows]) < _EXCEL_2100:
            serials.append(values)
            low, high = np.quantile(values[rows], [0.02, 0.98])
            dated = (values[rows] % 1).any() or re.search("date|day", column.name, re.I)
            years, days = (15, 90) if dated else (3, 31)
            lengths = np.abs(values - serials[0])
            long = (lengths > days).sum() > np.isfinite(lengths).sum() / 2
            if not _EXCEL_USUAL[0] < low <= high < min(_EXCEL_USUAL[1], low + 365 * years) or long:
                raise needs_unit
    if serials:
        warnings.append("The times are numbers, read as Excel's dates; --time-unit says otherwise.")


def _add_counts(stamps: Stamps, moments: Floats) -> None:
    """Fill in times that count from a Monday's midnight, or from 1970 if they are large enough."""
    rows = np.abs(moments) < 10 * _EPOCHS[1]
    stamps.day[np.isfinite(moments) & ~rows] = np.inf
    if rows.any() and np.median(moments[rows]) > _EPOCHS[0]:
        stamps.offset[rows] = 0
    else:
        moments = moments + ZERO
    days, stamps.clock[rows] = np.divmod(np.round(moments[rows]), DAY)
    stamps.day[rows] = days * DAY


def kind(column: Column) -> str | None:
    """What most of a sample of cells hold: a "stamp", a "date" or a "clock".

    Numbers are a "number" if they are of the size of dates, and else a "count".
    """
    half = (~column.blank).sum() / 2
    values = cells.numbers(column, [])
    if np.isfinite(values).sum() > half:
        stamps = Stamps(*np.full((3, len(values)), np.nan))
        _add_numbers(stamps, values)
        return "number" if np.isfinite(stamps.day).any() else "count"
    part, clock = column.part(_STAMP, "date"), _clock(column)
    if np.array(dates.are_dates(part.distinct))[part.codes].sum() > half:
        return "stamp" if (clock > 0).any() else "date"
    return "clock" if np.isfinite(clock).sum() > half else None


def _without(column: Column, rows: cells.Mask) -> Column:
    shapes = column.shapes
    codes = np.where(rows, len(shapes.distinct), shapes.codes)
    return replace(column, shapes=Categorical(codes, [*shapes.distinct, ""]))


def _clock(column: Column) -> Floats:
    part = column.part(_STAMP, "clock")
    texts = [re.sub(r"^(\d\d)(?=\d)(\d\d)(?=\d|$)", r"\1:\2:", t).strip(":") for t in part.distinct]
    texts = [text.replace(".", ":") for text in texts]
    since = cells.by_formats(texts, ("%H:%M:%S", "%H:%M", "%H")) % DAY
    since[np.isnan(since)] = np.inf
    since[[text in ("24:00", "24:00:00") for text in texts]] = DAY
    since[[not text for text in texts]] = np.nan
    clock = since[part.codes]
    half = column.part(_STAMP, "half").map(lambda text: {"a": -1, "p": 1}.get(text[:1].lower(), 0))
    clock[(half > 0) & (clock < 12 * HOUR)] += 12 * HOUR
    clock[(half < 0) & (clock >= 13 * HOUR)] = np.inf
    clock[(half < 0) & (clock >= 12 * HOUR)] -= 12 * HOUR
    return clock + column.part(_STAMP, "fraction").map(lambda t: round(float("0." + t[1:]) * 1000))


def _zone(text: str) -> float:
    text = text.lower().strip()
    if text in ("", "h", "uhr"):
        return np.nan
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", text):
        offset = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        return np.inf if offset > 14 * HOUR else offset if match[1] == "+" else -offset
    return _ZONES.get(text, np.inf) * HOUR


def _add_numbers(stamps: Stamps, values: Floats) -> None:
    """Fill in times that are numbers. Their size gives their unit, if 95% of them agree."""
    stamps.day[np.isfinite(values)] = np.inf
    enough = 0.95 * (values > 0).sum()

    def within(low: float, high: float) -> cells.Mask | None:
        rows = (values >= low) & (values < high)
        return rows if rows.any() and rows.sum() >= enough else None

    def fill(rows: cells.Mask, moments: Floats) -> None:
        clock = np.round(moments) % DAY
        day = np.round(moments) - clock
        stamps.day[rows], stamps.clock[rows] = np.where(np.isnan(day), np.inf, day), clock

    for digits, form in ((8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if (rows := within(1970 * 10 ** (digits - 4), 2100 * 10 ** (digits - 4))) is not None:
            return fill(rows, cells.by_formats([f"{v:.0f}" for v in values[rows]], (form,)))
    for per_second in (1, 1e3, 1e6, 1e9):
        if (rows := within(3e8 * per_second, 5e9 * per_second)) is not None:
            stamps.offset[rows] = 0
            return fill(rows, values[rows] * (SECOND / per_second))
    if (rows := within(_EXCEL_1970, _EXCEL_2100)) is not None:
        # Excel keeps about a microsecond, but a CSV file holds fewer of the digits.
        return fill(rows, np.round((values[rows] - _EXCEL_1970) * (DAY / SECOND)) * SECOND)
    if (rows := within(0, 1)) is not None:  # Excel's time of day
        stamps.day[rows] = np.nan
        stamps.clock[rows] = np.round(values[rows] * (DAY / SECOND)) * SECOND
    return None
