"""Calendar dates, with the order of day and month decided once for a whole file."""

import re

import numpy as np

from reusable_bench._logs.cells import by_formats
from reusable_bench._logs.doubts import doubt
from reusable_bench._text.units import DAY, as_date
from reusable_bench._text.wording import counted, quoted
from reusable_env._util.checks import Floats, InputError

# pandas' own `dayfirst` is only a preference, cell by cell, so exact formats are used instead.
ORDERS = {
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
_CERTAIN = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_FILLER = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|at|of")
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?!\d)")
# Dates outside these years stand for "never" or "unknown".
_EARLIEST, _LATEST = by_formats(["1901", "2200"], ("%Y",))
_FAR = 20 * DAY  # a swap of day and month moves a date by at least 27 days


def read(texts: list[str], order: str | None, warnings: list[str]) -> Floats:
    """Each date's midnight, or NaN. `texts` are all the distinct dates of the file."""
    fields = [_fields(text) for text in texts]
    days = _parsed(fields, _CERTAIN)
    if short := next((t for t in texts if re.search(r"\b00(?!0[01])\d\d\b", t)), None):
        warnings.append(f"Years as in {quoted(short.strip(' ,T'))} are read as in this century.")
    rest = np.flatnonzero(np.isnan(days))
    readings = {name: _parsed([fields[i] for i in rest], ORDERS[name]) for name in ORDERS}
    ambiguous = [texts[i].strip(" ,T") for i in rest]
    if order is None:
        order = _infer_order(ambiguous, readings, warnings)
    else:
        _check(order, ambiguous, readings)
    days[rest] = readings[order]
    return days


def are_dates(texts: list[str]) -> list[bool]:
    """Whether each text is a date in some order."""
    formats = _CERTAIN + ORDERS["day-first"] + ORDERS["month-first"] + ORDERS["year-first"]
    return np.isfinite(_parsed([_fields(text) for text in texts], formats)).tolist()


def _fields(text: str) -> str:
    words = re.findall(r"[0-9]+|[a-z]+", _COMPACT.sub(r"\1 \2 \3", text.lower()))
    # The year 0001 stands for "never".
    words = [re.sub(r"^00(?=[1-9]\d$|0[2-9]$)", "20", word) for word in words]
    kept = [word if word.isdigit() else word[:3] for word in words if not _FILLER.fullmatch(word)]
    return " ".join(kept) if len(kept) == 3 else ""


def _parsed(fields: list[str], formats: tuple[str, ...]) -> Floats:
    days = by_formats(fields, formats)
    return np.where((days >= _EARLIEST) & (days < _LATEST), days, np.nan)


def _infer_order(texts: list[str], readings: dict[str, Floats], warnings: list[str]) -> str:
    day, month, year = readings.values()
    only_day = np.flatnonzero(np.isfinite(day) & np.isnan(month))
    only_month = np.flatnonzero(np.isfinite(month) & np.isnan(day))
    if only_day.size and only_month.size:
        raise InputError(
            f"The dates disagree: {quoted(texts[only_day[0]])} has the day first and "
            f"{quoted(texts[only_month[0]])} the month; correct the file, or choose with "
            "--date-order day-first or month-first."
        )
    order = "month-first" if only_month.size else "day-first"
    known = np.isfinite(readings[order])
    # 24-03-15 reads as a day in 2015 too, but then a month of rows is spread over thirty years.
    if known.any() and np.ptp(year[known]) < np.ptp(readings[order][known]) / 2:
        raise InputError(
            f"Dates such as {quoted(texts[np.argmax(known)])} may begin with the year; say with "
            "--date-order year-first, day-first or month-first."
        )
    differing = [texts[i] for i in np.flatnonzero(known & (day != month))]
    if only_day.size or only_month.size or not differing:
        return order
    if all(text.count(".") >= 2 for text in differing):
        warnings.append(
            f"No day is above 12, so {quoted(differing[0])} is read with the day first, as is "
            "the custom with dots; --date-order month-first reads it the other way."
        )
        return order
    raise InputError(
        f"Dates such as {quoted(differing[0])} could have the day or the month first, and no day "
        "above 12 shows which; give --date-order day-first or --date-order month-first."
    )


def _check(order: str, texts: list[str], readings: dict[str, Floats]) -> None:
    """Refuse an order that loses dates, where the other reads every one of them."""
    given = np.isfinite(readings[order])
    for other in ("day-first", "month-first"):
        better = np.isfinite(readings[other])
        if (better & ~given).any() and not (given & ~better).any():
            example = quoted(texts[np.argmax(better & ~given)])
            raise InputError(f"--date-order is {order}, but {example} can only be {other}.")


def swap_back(columns: list[Floats], forced: bool, warnings: list[str]) -> None:
    """Undo in place a spreadsheet's swap of day and month up to the 12th, if forced or clear."""
    read = np.array([np.where(np.isfinite(days), days, np.nan) for days in columns])
    known = np.isfinite(read)
    days, codes = np.unique(read[known], return_inverse=True)
    months = days.astype("datetime64[ms]").astype("datetime64[M]")
    month, day = months.astype(int) % 12, ((days - _ms(months)) // DAY).astype(int)
    other = np.where(day < 12, _ms(months + (day - month)) + month * DAY, days)
    swapped = read.copy()
    swapped[known] = other[codes]
    moved = int((known & (swapped != read)).any(axis=0).sum())
    if not moved:
        return
    sure = days[day >= 12]
    before, after = _irregularities(read, days, sure), _irregularities(swapped, other, sure)
    likely = (before >= 4 * after + 4).any() and (after <= 1.2 * before + 2).all()
    example = int(np.argmax(other != days))
    first, second = as_date(days[example]), as_date(other[example])
    if forced or (likely and len(sure) >= max(3, len(days) / 5)):
        for column, row, rows in zip(columns, swapped, known, strict=True):
            column[rows] = row[rows]
        warnings.append(
            f"Day and month are swapped up to the 12th, as a spreadsheet does, so in "
            f"{counted(moved, 'row')} they are swapped back: {first} is read as {second}. "
            "--date-order year-first reads such dates as written."
        )
    elif likely:
        doubt(
            warnings,
            "swapped",
            f"Day and month may be swapped up to the 12th, as a spreadsheet does: the log is more "
            f"regular if {first} means {second}. If so, give --date-order swapped.",
        )


def _ms(months: np.ndarray) -> Floats:
    return months.astype("datetime64[ms]").astype(np.int64).astype(float)


def _irregularities(rows: Floats, days: Floats, sure: Floats) -> np.ndarray:
    """Counts of jumps between rows, ends far from their starts, and days far from any `sure`."""
    jumps, lengths = np.abs(np.diff(rows[0])) > _FAR, np.abs(rows[-1] - rows[0]) > _FAR
    near = np.searchsorted(sure, days + _FAR) > np.searchsorted(sure, days - _FAR)
    return np.array([jumps.sum(), lengths.sum(), (~near).sum()])
