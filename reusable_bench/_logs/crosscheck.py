"""Compare the start, the end and the duration, where a log has all three."""

import contextlib
import heapq
from dataclasses import dataclass

import numpy as np

from reusable_bench._logs import columns, labels
from reusable_bench._logs.cells import Categorical, Column, name_of
from reusable_bench._logs.doubts import doubt
from reusable_bench._logs.options import flag
from reusable_bench._logs.table import Table
from reusable_bench._logs.times import lengths
from reusable_bench._text.units import DAY, HOUR, MINUTE
from reusable_bench._text.wording import counted, quoted
from reusable_env._util.checks import Floats, InputError

_SAMPLE = 5000  # rows from which the unit is inferred
_NOON = DAY // 2


@dataclass(frozen=True)
class Times:
    """The starts as they are written, and the `span` from each to its end."""

    names: tuple[str, str]  # of the columns of starts and of ends, quoted
    start: Floats
    end: Floats  # the last of the time columns, known even where the start is not
    offset: Floats
    span: Floats
    clocks: list[Floats]  # the time of day of the starts, and of any ends
    dated: bool
    own_date: bool  # whether the ends have one

    @property
    def steps(self) -> list[float]:
        return [lengths.step(clock) for clock in self.clocks]

    def excess(self, length: Floats) -> Floats:
        """The span less a length. An end with no date is put on the day that suits it best."""
        return self.span - length if self.own_date else (self.span - length + _NOON) % DAY - _NOON


def corrected(
    table: Table, times: Times, keep_ends: bool, warnings: list[str]
) -> tuple[Floats, Floats, str | None]:
    """The starts, the lengths, and the name of the column that corrected them, if one did.

    A duration is the better reading if it differs from the span only by the rounding of the times,
    or by a date or a PM that they lack.
    """
    start, length = times.start, times.span
    found = _closest(table, start, length)
    if found is None:
        return start, length, None
    name, unit, other, related = found
    if not keep_ends and (shift := _afternoons(times, other, name, warnings)).any():
        return start + shift, np.where(shift, other + times.excess(other + shift), length), name
    step, both = max(times.steps), np.isfinite(length) & (other > 0)
    excess, lap = other - length, _NOON if any(map(_twelve_hour, times.clocks)) else DAY
    near = np.abs(excess) <= step
    laps = np.round(excess / lap)
    # Only a 12-hour clock makes a span too long: by a day, from 11:55 PM to 12:05 AM.
    days = (laps >= (-2 if lap == _NOON else 0)) & (np.abs(excess - laps * lap) <= step) & ~near
    explained = both & (near | days)
    better = np.where(explained, other, length)
    before, after, own = _mean(length), _mean(better), _mean(other)
    finer = lengths.step(other) < step and min(times.steps) < DAY
    hint = flag("--duration", name) + (f" --duration-unit {unit}" if unit else "")
    words = _means(times, other, name)
    lost = both & (length == 0)
    if explained.sum() >= 0.9 * both.sum() and not keep_ends:
        gain = finer or (explained & (days | (length <= 0))).any()
        if (gain and abs(after - before) > 0.05 * after) or (explained & days & (length < 0)).any():
            warnings.append(
                f"{words}. They are rounded, or lack a date or a PM, so that column is used, as "
                f"with {hint}; --end uses them alone."
            )
            return start, better, name
    rounding = step if near[both].all() and not lost.any() else 0
    if related and abs(own - before) > 0.1 * own + rounding and not keep_ends:
        doubt(warnings, "duration", f"{words}. If it is the time that a unit is held, give {hint}.")
    return start, length, None


def checked_start(
    table: Table, times: Times, start: Floats, length: Floats, warnings: list[str]
) -> Floats:
    """The starts of a log that is read by its durations, after a look at its spare column."""
    name, rows = name_of(table.duration), np.isfinite(times.span) & (length > 0)
    if table.start and (shift := _afternoons(times, length, name, warnings)).any():
        return start + shift
    excess = times.excess(length)[rows]
    slack = max(*times.steps, lengths.step(length), 0.1 * _mean(length))
    if np.abs(excess).sum() > slack * len(excess):
        hint = f"{flag('--end', name_of(table.end or table.spare))} {flag('--duration', name)}"
        cure = f"; if the starts are, give {hint} without --start" * times.own_date
        warnings.append(
            f"{_means(times, length, name)}. Column {quoted(name_of(table.spare))} is not used. "
            f"If the durations are wrong, leave out --duration{cure if table.start else ''}."
        )
    return start


def warn_of_clock(
    table: Table, times: Times, local: Floats, length: Floats, warnings: list[str]
) -> None:
    """Of a 12-hour clock that no other column has put right."""
    for role, moments in ((table.start, local), (table.end, local + length)):
        clock = moments[np.isfinite(moments)] % DAY
        spread = len(np.unique(clock // HOUR)) > 5 and np.ptp(clock) > 8 * HOUR
        if role and times.dated and spread and _twelve_hour(clock):
            doubt(
                warnings,
                "clock",
                f"Every time in {quoted(name_of(role))} is from 1:00 to 12:59. If that is a "
                "12-hour clock, afternoons are read as mornings; add AM and PM.",
            )


def _twelve_hour(clock: Floats) -> bool:
    known = clock[np.isfinite(clock)]
    return bool(len(known) and known.min() >= HOUR and known.max() < 13 * HOUR)


def _afternoons(times: Times, length: Floats, name: str, warnings: list[str]) -> Floats:
    """What to add to starts that lack AM and PM, where each is otherwise the end less `length`."""
    excess, (first, last) = times.excess(length), times.clocks
    shift = np.where(first < _NOON, _NOON, -_NOON)  # 12:30 may be just after midnight
    off = np.abs(times.excess(length + shift)) <= HOUR
    explained = (off | (np.abs(excess) <= HOUR)).sum() >= 0.9 * np.isfinite(excess).sum()
    if not (off.any() and explained and _twelve_hour(first) and not _twelve_hour(last)):
        return np.zeros(len(length))
    warnings.append(
        f"Column {times.names[0]} lacks AM and PM, so in {counted(int(off.sum()), 'row')} the "
        f"start is moved by 12 hours, to {times.names[1]} less {quoted(name)}."
    )
    return shift * off


def _means(times: Times, length: Floats, name: str) -> str:
    return (
        f"Column {quoted(name)} gives a mean duration of {_mean(length) / HOUR:.4g} hours, and "
        f"{' and '.join(times.names)} give {_mean(times.span) / HOUR:.4g}"
    )


def _mean(length: Floats) -> float:
    return float(length[length > 0].mean()) if (length > 0).any() else 0.0


def _closest(table: Table, start: Floats, length: Floats) -> tuple[str, str, Floats, bool] | None:
    """The column that agrees with the lengths in most rows, or else whose mean is closest.

    With it come its unit if a hint needs that, its values, and whether it is surely a duration.
    """
    rows = np.lexsort((length, start))
    rows = rows[np.isfinite(length[rows])][:: len(length) // _SAMPLE + 1]
    sample, decimal, found = length[rows], table.layout.sheet.decimal, []
    for name, cells in table.labels.items():
        if not labels.may_be_duration(name, heapq.nlargest(100, cells.distinct)):
            continue
        for unit, size in {"": None, **lengths.SIZES}.items():
            other = _read(name, cells.rows(rows), size, decimal)
            x, y = (each[(other > 0) & (sample >= 0)] for each in (sample, other))
            if len(x) < 2:
                continue
            gap = np.minimum(np.abs(x - y), np.abs(np.abs(x - y) - _NOON) + DAY * (y < MINUTE))
            agreeing = float(np.mean(gap <= np.minimum(0.1 * y, MINUTE)))
            agreeing = round(agreeing, 1) if agreeing > 0.25 and x.std() > 0 else 0
            sure = bool(agreeing) or columns.is_duration(name)
            # Any other name, such as "wait (min)", must rise with the lengths beyond chance.
            rises = x.std() * y.std() > 0 and np.corrcoef(x, y)[0, 1] * len(x) ** 0.5 > 3
            if agreeing or ((sure or rises) and not (unit and lengths.unit_in(name))):
                if not sample.any() and not lengths.unit_in(name):
                    raise InputError(
                        f"The starts equal the ends; give {flag('--duration', name)}, and "
                        "--duration-unit if it holds plain numbers."
                    )
                distance = abs(np.log(y.mean() / max(x.mean(), 1)))
                found.append((-agreeing, distance, name, unit, sure))
    if not found:
        return None
    *_, name, unit, sure = min(found)
    return name, unit, _read(name, table.labels[name], lengths.SIZES.get(unit), decimal), sure


def _read(name: str, cells: Categorical, unit: float | None, decimal: str) -> Floats:
    used, codes = np.unique(cells.codes, return_inverse=True)
    with contextlib.suppress(InputError):  # 1:30 has no reading in seconds or days
        column = Column.of(name, [cells.distinct[i] for i in used], decimal)
        return lengths.read(column, unit, [], None)[codes]
    return np.full(len(codes), np.nan)
