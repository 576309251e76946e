"""The usable rows of a log, in order of their starts."""

import contextlib
import zoneinfo
from dataclasses import dataclass, replace

import numpy as np

from reusable_bench._logs import censoring, crosscheck, labels, screening
from reusable_bench._logs.cells import Column, Mask, name_of
from reusable_bench._logs.crosscheck import Times
from reusable_bench._logs.options import Options
from reusable_bench._logs.table import Table
from reusable_bench._logs.times import lengths, stamps, zones
from reusable_bench._logs.times.stamps import Stamps
from reusable_bench._text.units import DAY, MINUTE, ZERO, as_date
from reusable_bench._text.wording import counted, quoted
from reusable_env._util.checks import Floats, InputError


@dataclass(frozen=True)
class Records:
    """`start` is real time, and `start + offset` what the local clock showed."""

    start: Floats
    offset: Floats
    length: Floats  # imputed where `is_open`
    is_open: Mask  # right-censored rows
    initial_ends: Floats  # the ends of left-censored rows, which are in no other field
    skipped: dict[str, int]
    dated: bool  # False if the times count from zero
    corrected_by: str | None  # a column of durations that was used beside the end
    amounts: dict[str, Floats]  # the columns of money; NaN where `is_open`
    rounded: bool = False  # the starts were, and have been spread out again

    def date_of(self, local: float) -> str:
        return as_date(local) if self.dated else f"day {(local - ZERO) // DAY:.0f}"

    @property
    def local(self) -> Floats:
        return self.start + self.offset

    @property
    def has_clock(self) -> bool:
        """False if the starts are dates with no time of day."""
        return bool((self.local % DAY).any())

    @property
    def nights(self) -> Floats:
        """From the date of each start to that of its end, and at least one."""
        return np.maximum((self.local + self.length) // DAY - self.local // DAY, 1)

    def by_night(self) -> Records:
        local = self.local
        return replace(
            self,
            start=local // DAY * DAY,
            offset=0 * local,
            length=self.nights * DAY,
            initial_ends=np.floor((self.initial_ends + self.offset[0]) / DAY) * DAY,
        )

    def spread(self) -> Records:
        """If starts are rounded so that brief uses pile up, draw each within its step."""
        step, size = lengths.step(self.local), len(self.start)
        piled = len(np.unique(self.start)) < 0.8 * size and (self.length % step).mean() > 0
        if not (piled and max(MINUTE, self.length.mean() / 4) < step < DAY):
            return self
        late = np.floor(step * np.r_[0, np.random.default_rng(0).random(size - 2), 1 - 1e-9])
        return replace(self, start=np.sort(self.start + late), rounded=True)

    @property
    def in_use(self) -> np.ndarray:
        """The units in use just after each start."""
        return censoring.count_in_use(self.start, self.start + self.length, self.initial_ends)


def read(table: Table, options: Options, warnings: list[str], nightly: bool = False) -> Records:
    """If `nightly`, only the dates matter, so no column of durations is used to correct them."""
    column = None
    if options.length_unit is not None and not table.duration:
        raise InputError("--duration-unit is for a column of durations; name it with --duration.")
    if table.duration:
        times = _times(table.start or table.end, [], options, warnings)
        unit, tick = options.length_unit, options.tick
        length = np.sum([lengths.read(c, unit, warnings, tick) for c in table.duration], 0)
        start = times.start if table.start else times.start - length
        if table.spare:
            pair = table.start or table.spare, table.end or table.spare
            with contextlib.suppress(InputError):  # a column that is not needed may be unreadable
                both = _times(*pair, options, [])
                start = crosscheck.checked_start(table, both, start, length, warnings)
    else:
        times = _times(table.start, table.end, options, warnings)
        keep = nightly or options.end is not None
        start, length, column = crosscheck.corrected(table, times, keep, warnings)
    offset, known = times.offset, np.isfinite(start)
    if options.zone is not None and (start != times.start)[known].any():
        offset[known] = zones.offset_at(start[known], options.zone)
    crosscheck.warn_of_clock(table, times, start + offset, length, warnings)
    end = start + length
    if not table.duration:
        end = np.where(np.isnan(start), times.end, end)
    uses = screening.select_uses(table, start, length, end, options, warnings)
    rows = uses.rows
    others = {name: cells.rows(rows) for name, cells in table.labels.items()}
    labels.check(others, options.conditions, warnings)
    if not times.dated:
        warnings.append("The times count from zero, which is taken for midnight on a Monday.")
    paid = labels.amounts(others, table.layout.sheet.decimal)
    return Records(
        start=start[rows],
        offset=offset[rows],
        length=uses.length,
        is_open=uses.is_open,
        initial_ends=uses.initial_ends,
        skipped=uses.skipped,
        dated=times.dated,
        corrected_by=column,
        amounts={name: np.where(uses.is_open, np.nan, values) for name, values in paid.items()},
    )


def _times(start: list[Column], end: list[Column], options: Options, warnings: list[str]) -> Times:
    names = quoted(name_of(start)), quoted(name_of(end))
    parsed = stamps.read(start + end, options, warnings)
    first = _joined(parsed[: len(start)])
    if np.isfinite(first.clock).any() and np.isnan(first.day).all():
        raise InputError(
            f"Column {names[0]} has times of day but no dates; name both columns, "
            'as in --start "Date+Time" or --end "Date+Time".'
        )
    timed = [bool((np.nan_to_num(each.clock, posinf=0) > 0).any()) for each in parsed]
    zone = options.zone if any(timed) else None  # dates alone ignore changes of the clocks
    if end and any(timed[: len(start)]) != any(timed[len(start) :]):
        warnings.append(
            "Only one of the start and the end has a time of day; the other is taken as midnight."
        )
    sides, own_date = [first], False
    if end:
        last = _joined(parsed[len(start) :])
        own_date = not np.isnan(last.day).all() and end[0].name != start[0].name
        sides.append(last if own_date else _on_day_of(first, last, warnings))
    real, offset = _moments(sides, zone, warnings)
    span = real[-1] - real[0]
    if options.tick is not None and (np.abs(span) > 1e4 * DAY).mean() > 0.5:
        raise InputError(
            f"Only one of {names[0]} and {names[1]} counts from zero; name two columns of the same "
            "kind with --start and --end."
        )
    dated = options.tick is None or len(start) > 1 or bool(np.isfinite(first.offset).any())
    clocks = [side.clock for side in sides]
    return Times(names, real[0], real[-1], offset, span, clocks, dated, own_date)


def _joined(parts: list[Stamps]) -> Stamps:
    """One column as it is, or the date of one column with the time of another."""
    if len(parts) == 1:
        return parts[0]
    date, time = parts[::-1] if np.isnan(parts[0].day).all() else parts
    # Spreadsheets give a bare time a date in 1899, so that of the time's column is ignored.
    return Stamps(date.day, np.where(np.isnan(time.clock), np.inf, time.clock), time.offset)


def _on_day_of(first: Stamps, last: Stamps, warnings: list[str]) -> Stamps:
    """Give the date of the start, or the next one, to ends that have only a time of day."""
    known = np.isfinite(last.clock) & np.isfinite(first.clock)
    overnight = known & (last.clock < first.clock)
    if overnight.any():
        warnings.append(
            f"The ends have no date of their own, so in {counted(int(overnight.sum()), 'row')} an "
            "end earlier than the start is taken to be on the next day."
        )
    return Stamps(np.where(known, first.day + DAY * overnight, np.nan), last.clock, last.offset)


def _moments(
    columns: list[Stamps], zone: zoneinfo.ZoneInfo | None, warnings: list[str]
) -> tuple[list[Floats], Floats]:
    """Real times for each column (NaN if unreadable), and the first one's UTC offsets."""
    shown = np.array([c.day + np.where(np.isnan(c.clock), 0, c.clock) for c in columns])
    offsets = np.array([column.offset for column in columns])
    readable = np.isfinite(shown) & ~np.isinf(offsets)
    shown[~readable] = np.nan
    bare, stated = readable & np.isnan(offsets), readable & np.isfinite(offsets)
    if zone is not None:
        for i, rows in enumerate(bare):
            after = (shown[0] - offsets[0])[rows] if i else None
            offsets[i, rows] = zones.offset_of_clock(shown[i, rows], zone, after)
    elif bare.any() and stated.any():
        offsets[bare] = zones.borrowed(shown[bare], shown[stated], offsets[stated])
        warnings.append(
            f"The UTC offset is missing from {counted(int(bare.sum()), 'time')}, which took that "
            "of the nearest time with one; --timezone names their zone instead."
        )
    else:
        offsets[bare] = 0
    real = shown - offsets
    if zone is not None:
        offsets[0, readable[0]] = zones.offset_at(real[0, readable[0]], zone)
    elif stated.any() and not offsets[stated].any():
        warnings.append("The times are in UTC, and so are the hours of the day without --timezone.")
    return list(real), offsets[0]
