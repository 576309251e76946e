"""Decide which rows count as uses, and report why each other row is left out."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reusable_bench._logs import censoring, duplicates, labels
from reusable_bench._logs.cells import Categorical, Mask, name_of
from reusable_bench._logs.doubts import doubt
from reusable_bench._logs.options import Options
from reusable_bench._logs.table import Table
from reusable_bench._logs.times import lengths
from reusable_bench._text.units import MINUTE
from reusable_bench._text.wording import counted, quoted
from reusable_env._util.checks import Floats, InputError

_ONLY_IF_ANY = ("part", "repeated", "cancelled", "too_long", "filtered")
_PART = re.compile(r"(.+)([-./:#_]\w+)")  # the id of the whole, and a suffix
_NUMBERED_ID = re.compile(r"\s*[^\s\d]*\d\S*\s*")  # one token with a digit, unlike a footer
_REASONS = {  # a row is left out for the first reason that holds
    "total": "a total",
    "cancelled": "a cancellation",
    "no_start": "no start",
    "part": "a step or part of another",
    "repeated": "a repeat of another",
    "unreadable": "an unreadable cell",
    "no_end": "no end",
    "zero_length": "zero length",
    "end_before_start": "an end before the start",
    "too_long": "a duration over --longest",
}


@dataclass(frozen=True)
class Selection:
    """The rows of a table that are uses, sorted by start."""

    rows: np.ndarray
    length: Floats  # imputed where `is_open`
    is_open: Mask
    initial_ends: Floats  # the ends of uses that began before the log
    skipped: dict[str, int]


def select_uses(
    table: Table, start: Floats, length: Floats, end: Floats, options: Options, warnings: list[str]
) -> Selection:
    """Select the completed and the censored rows. `end` may be known where `start` is NaN."""
    no_start = np.all([column.blank for column in table.start or table.end], axis=0)
    blank_ends = [column.blank for column in table.duration or table.end]
    no_end = np.any(blank_ends, axis=0)
    no_times = no_start & np.all(blank_ends, axis=0)
    is_record = table.labelled | ~no_times
    if not table.start:  # it follows from the other two, so it is never what a row lacks
        no_start, no_end = np.zeros(len(start), bool), no_end | no_start
    if not is_record.any():
        raise InputError("There are no rows below the header.")
    is_unreadable = np.isnan(start + length) & ~no_end | np.isnan(start) & bool(table.start)
    is_cancelled = labels.cancelled(table.labels, options.conditions, len(start))
    is_cancelled &= "cancelled" not in options.accepted
    is_valid = ~table.totals & ~is_cancelled & ~(length > options.most_length)
    export_time = censoring.estimate_export_times(table, start, end, is_valid)
    is_unfinished = censoring.find_unfinished_rows(table, start, length, no_end)
    no_end |= is_unfinished & (length >= 0)

    is_part = _parts(table, start, length, warnings)
    use_ids = duplicates.find_use_ids(table, start)
    times = pd.DataFrame({"start": start, "end": np.where(is_unfinished, np.nan, end)})
    times = times.assign(cancelled=is_cancelled, export_time=export_time)
    is_duplicate = duplicates.find_duplicates_by_id(table, use_ids, times, ~is_part, warnings)
    has_id = np.zeros(len(start), bool)
    for codes in use_ids.values():
        has_id |= codes >= 0
    is_duplicate |= duplicates.find_duplicates_without_id(
        table, start, length, has_id, "repeats" in options.accepted, warnings
    )
    age = export_time - start
    conditions = {
        "total": table.totals,
        "cancelled": is_cancelled,
        "no_start": no_start & ~is_duplicate,
        "part": is_part,
        "repeated": is_duplicate,
        "unreadable": is_unreadable,
        "no_end": no_end,
        "zero_length": length == 0,
        "end_before_start": length < 0,
        "too_long": length > options.most_length,
    }
    is_completed, excluded = is_record.copy(), {}
    for reason in _REASONS:
        excluded[reason] = is_completed & conditions[reason]
        is_completed &= ~conditions[reason]
    _check_usable_count(table, start, length, is_completed, excluded)

    has_no_duration = excluded["no_end"] | excluded["unreadable"] | excluded["end_before_start"]
    exceeds_longest = has_no_duration & is_unfinished & (age > options.most_length)
    is_unfinished &= has_no_duration & ~exceeds_longest
    elapsed = np.where(is_unfinished, age, np.nan)
    is_unserved = censoring.find_unserved_requests(table, length, elapsed, is_completed)
    is_open = censoring.select_right_censored(
        table, length, age, is_completed, is_unfinished & ~is_unserved, options.accepted, warnings
    )
    if is_open.any():
        length = length.copy()
        length[is_open] = censoring.impute_open_durations(
            length[is_completed], age[is_open], warnings
        )
    rows = np.flatnonzero(is_completed | is_open)
    rows = rows[np.lexsort((length[rows], start[rows]))]

    # A row with neither timestamp may span the whole log, if it has an id and is not a footer.
    spans_log = excluded["no_start"] & no_times & has_id
    for name in use_ids if spans_log.any() else ():
        spans_log &= table.labels[name].map(_NUMBERED_ID.fullmatch, bool)
    is_initial = excluded["no_start"] & ~is_unserved & ~is_part & (np.isfinite(end) | spans_log)
    end = np.where(spans_log, np.inf, end)
    if is_initial.any():
        is_initial[is_initial] = censoring.select_left_censored(
            start[rows], length[rows], end[is_initial], options.accepted, warnings
        )

    excluded = {reason: mask & ~is_open & ~exceeds_longest for reason, mask in excluded.items()}
    excluded["too_long"] |= exceeds_longest
    descriptions = _describe_exclusions(table, start, excluded)
    warnings += [f"Left out {description}." for description in descriptions]
    is_lost = has_no_duration & ~is_open & ~exceeds_longest
    is_lost |= excluded["no_start"] & ~no_times & ~is_initial
    if lengths.step(length[is_completed]) >= MINUTE:  # a short use may be rounded to zero
        is_lost |= excluded["zero_length"]
    _check_lost_fraction(int((is_lost & ~is_unserved).sum()), len(rows), descriptions, warnings)
    counts = {reason: int(mask.sum()) for reason, mask in excluded.items()}
    counts["filtered"] = table.filtered
    skipped = {key: count for key, count in counts.items() if count or key not in _ONLY_IF_ANY}
    return Selection(rows, length[rows], is_open[rows], end[is_initial], skipped)


def _describe_exclusions(table: Table, start: Floats, excluded: dict[str, Mask]) -> list[str]:
    """Return the count and the first location of the rows that each reason excludes."""
    opening, closing = table.start or table.end, table.duration or table.end
    descriptions = []
    for reason, mask in excluded.items():
        if count := int(mask.sum()):
            row = int(np.argmax(mask))
            location = ("first in " if count > 1 else "") + table.place(row)
            if reason == "unreadable":
                columns = closing if np.isfinite(start[row]) else table.start or opening + closing
                text = " ".join(column.texts[row] for column in columns)
                location += f", {quoted(text)} in {quoted(name_of(columns))}"
            descriptions.append(f"{counted(count, 'row')} with {_REASONS[reason]} ({location})")
    return descriptions


def _check_usable_count(
    table: Table, start: Floats, length: Floats, is_completed: Mask, excluded: dict[str, Mask]
) -> None:
    completed_count = int(is_completed.sum())
    # With most rows unreadable or backwards, the few that are left were probably misread too.
    misread_count = (excluded["unreadable"] | excluded["end_before_start"]).sum()
    if completed_count < 2 or misread_count > completed_count:
        descriptions = _describe_exclusions(table, start, excluded)
        causes = f": there are {', '.join(descriptions)}" if descriptions else ""
        row_count = completed_count + sum(int(mask.sum()) for mask in excluded.values())
        raise InputError(
            f"Only {completed_count:,} of {counted(row_count, 'row')} can be used{causes}."
        )
    if table.duration:
        _check_forms(table, excluded["unreadable"] & np.isnan(length), completed_count)


def _check_lost_fraction(
    lost_count: int, used_count: int, descriptions: list[str], warnings: list[str]
) -> None:
    lost_fraction = lost_count / (lost_count + used_count)
    if lost_fraction > 0.05:
        doubt(
            warnings,
            "left-out",
            f"{lost_fraction:.0%} of the rows may be real uses that are left out, which makes the "
            f"rate too low: there are {', '.join(descriptions)}. Mend their times, or name other "
            "columns with --end or --duration.",
        )


def _check_forms(table: Table, unread: Mask, used: int) -> None:
    """A duration in another form is usually of another size, so leaving it out biases the mean."""
    for column in table.duration:
        texts = [text for text in column.texts[unread] if re.match(r"[<>P]? ?\d+\D", text)]
        if len(texts) > max(1, 0.01 * used):
            raise InputError(
                f"Column {quoted(column.name)} has {len(texts):,} durations in an unknown form, "
                f"such as {quoted(texts[0])}, and the mean would be wrong without them; write "
                "them as in 26:05:00 or 1 d 2 h, or name a column of ends with --end."
            )


def _parts(table: Table, start: Floats, length: Floats, warnings: list[str]) -> Mask:
    """Rows that are part of another: job 7.batch extends the id of job 7, and lies within it."""
    ids = [column for name, column in table.labels.items() if labels.is_id(name)]
    found = np.zeros(len(start), bool)
    for column in ids:
        values = {text.strip() for text in column.distinct}
        if not any(match and match[1] in values for match in map(_PART.fullmatch, values)):
            continue
        texts = _texts(column)
        split = texts.str.extract(f"^{_PART.pattern}$")
        by_time = texts.iloc[np.lexsort((length, start))].drop_duplicates(keep="last")
        row_of = pd.Series(by_time.index, by_time)
        whole = split[0].map(row_of).dropna().astype(int)
        i, j = whole.index.to_numpy(), whole.to_numpy()
        inside = ~(start[i] < start[j]) & ~((start + length)[i] > (start + length)[j] + MINUTE)
        for other in map(_texts, ids):  # a second bike on one booking is a use of its own
            pairs = zip(other[i], other[j], strict=True)
            inside &= np.array([not a or a.startswith(b) for a, b in pairs], bool)
        numbered = split[1][i].str.fullmatch(r"[^.](\d+|\w)").to_numpy(bool)
        twins = inside & numbered & (start[i] == start[j]) & (length[i] == length[j])
        if twins.sum() > 0.9 * (inside & numbered).sum():  # 7-2 may be a second room of booking 7
            inside &= ~numbered
            doubt(
                warnings,
                "repeats",
                f"In {counted(twins.sum(), 'row')} an id such as {quoted(texts[i[twins][0]])} "
                "extends that of a row with the same times. Each counts as a use; if they are "
                "parts of one, remove them.",
            )
        # The suffix decides, since --where may have removed the whole and kept its parts.
        shares = pd.Series(inside).groupby(split[1][i].to_numpy()).mean()
        found |= split[1].isin(shares.index[shares >= 0.9]).to_numpy()
    return found


def _texts(column: Categorical) -> pd.Series[str]:
    return pd.Series(column.map(str.strip, object))
