"""Rows without an end or a start: decide which are censored, and stop if that is ambiguous.

A right-censored row was open at the export. A left-censored row began before the first start.
Any other such row has lost a timestamp, or is a request that was not served.
"""

import re

import numpy as np
import pandas as pd

from reusable_bench._logs import labels, survival
from reusable_bench._logs.cells import Mask
from reusable_bench._logs.doubts import doubt
from reusable_bench._logs.table import Table
from reusable_bench._text.units import HOUR, MINUTE
from reusable_bench._text.wording import counted
from reusable_env._util.checks import Floats

_OPEN_STATUS = re.compile(
    r"running|r|active|open|ongoing|started|current|overdue|rented|charging|parked|occupied|out"
    r"|in[- _]?(progress|use|house)|on[- _]?(loan|hire|rent|trip)|checked[- _]?(in|out)",
    re.IGNORECASE,
)
_NULL_TIMESTAMP = re.compile(r"\D*|-?[01]|.*\b(0000|0001|1753|1899|1900|1970|2999|9999)\b.*")
_MAX_RELATIVE_EFFECT = 0.1  # of an ambiguous reading, on the mean duration or the peak
_MAX_MISSING_END_FRACTION = 0.01
_MAX_COMPLETED_OPEN_FRACTION = 0.1  # of completed rows, with a status that says open
_HORIZON_QUANTILE = 0.9  # only the oldest 10% of rows can show a duration above the horizon


def count_in_use(starts: Floats, ends: Floats, initial_ends: Floats) -> np.ndarray:
    """Return the units in use just after each of the sorted `starts`.

    `initial_ends` are the ends of left-censored rows. An end precedes a start at the same time.
    """
    start_counts = len(initial_ends) + np.arange(1, len(starts) + 1)
    return start_counts - np.searchsorted(np.sort(np.r_[ends, initial_ends]), starts, side="right")


def get_open_status_mask(table: Table) -> Mask:
    """Return the rows with a status such as "Running"."""
    mask = np.zeros(len(table.file), bool)
    for name in filter(labels.is_status, table.labels):
        mask |= table.labels[name].map(lambda text: _OPEN_STATUS.fullmatch(text.strip()), bool)
    return mask


def find_unfinished_rows(table: Table, start: Floats, length: Floats, no_end: Mask) -> Mask:
    """Return the rows that record no end.

    Their end is blank or a placeholder such as 9999-12-31, or their duration is the time elapsed
    at the export.
    """
    is_placeholder = np.isfinite(start) & ~(length >= 0)
    texts = (table.duration or table.end)[0].texts[is_placeholder]
    is_placeholder[is_placeholder] = [bool(_NULL_TIMESTAMP.fullmatch(text)) for text in texts]
    is_unfinished = no_end | is_placeholder
    if not (table.start and table.duration):
        return is_unfinished
    end = start + length
    ends_at_export = end > np.max(end, where=np.isfinite(end), initial=-np.inf) - MINUTE
    if table.spare:
        return (is_unfinished | ends_at_export) & table.spare[0].blank
    return is_unfinished | (ends_at_export & get_open_status_mask(table))


def estimate_export_times(table: Table, start: Floats, end: Floats, is_valid: Mask) -> Floats:
    """Return, for each row, the latest timestamp among the valid rows of its file."""
    latest = pd.Series(np.where(is_valid, np.fmax(start, end), np.nan))
    return latest.groupby(table.file).transform("max").to_numpy()


def find_unserved_requests(table: Table, length: Floats, elapsed: Floats, is_used: Mask) -> Mask:
    """Return the rows with a status, such as "No cars", of neither completed nor open rows.

    `elapsed` is NaN, except for rows that have a start and no end.
    """
    is_unserved = np.zeros(len(length), bool)
    is_candidate = ~is_used & ~get_open_status_mask(table)
    for name in filter(labels.is_status, table.labels):
        codes = table.labels[name].codes
        rows = np.flatnonzero(is_candidate & ~np.isin(codes, codes[is_used]))
        completed = np.sort(length[is_used])
        for _, status_elapsed in pd.Series(elapsed[rows], rows).groupby(codes[rows]):
            ages = status_elapsed.dropna().to_numpy()
            may_be_open = len(ages) > 0 and survival.is_tail_plausible(completed, ages)
            is_unserved[status_elapsed.index] |= not may_be_open
    return is_unserved


def select_right_censored(
    table: Table,
    length: Floats,
    age: Floats,
    is_completed: Mask,
    is_unfinished: Mask,
    accepted: set[str],
    warnings: list[str],
) -> Mask:
    """Return the unfinished rows that were open at the export.

    `age` is the time from each start to the export, or NaN if the start is unknown.
    """
    has_open_status = get_open_status_mask(table)
    # A status that completed rows have too, such as an account's "Active", is no evidence.
    is_informative = has_open_status[is_completed].mean() <= _MAX_COMPLETED_OPEN_FRACTION
    is_confirmed = is_informative and (has_open_status & is_unfinished).any()
    if is_confirmed:
        is_unfinished = is_unfinished & has_open_status
    is_open = is_unfinished & np.isfinite(age)
    completed, elapsed = length[is_completed], age[is_open]
    if is_open.any():
        horizon = float(np.quantile(age[is_completed | is_open], _HORIZON_QUANTILE))
        unobserved_fraction = survival.compute_unobserved_fraction(completed, elapsed, horizon)
        is_ambiguous = unobserved_fraction > _MAX_RELATIVE_EFFECT
        is_plausible = is_confirmed or survival.is_tail_plausible(completed, elapsed)
        assume_lost_ends = not is_plausible or (is_ambiguous and "left-out" in accepted)
        if assume_lost_ends and "censored" not in accepted:
            is_open[is_open] = survival.select_open_rows(completed, elapsed)
        elif is_ambiguous:
            doubt(
                warnings,
                "censored",
                f"With the {counted(len(elapsed), 'row')} without an end taken as open, "
                f"{unobserved_fraction:.0%} of the time in use is in durations too long for this "
                "log to show, so the mean duration is only a lower bound. Export a longer period; "
                "or, if the oldest ends were lost, use --accept left-out to omit those rows.",
            )
    _report_missing_ends(is_unfinished & ~is_open, int(is_completed.sum()), warnings)
    return is_open


def _report_missing_ends(is_missing: Mask, completed_count: int, warnings: list[str]) -> None:
    missing_count = int(is_missing.sum())
    message = (
        f"In {counted(missing_count, 'row')} the end is taken as lost, not as open at the export. "
        "If those units are still in use, the mean duration and the peak are too low: use "
        "--accept censored to count the rows that have a start."
    )
    if missing_count > max(1, _MAX_MISSING_END_FRACTION * (completed_count + missing_count)):
        doubt(warnings, "left-out", message)
    elif missing_count:
        warnings.append(message)


def impute_open_durations(completed: Floats, elapsed: Floats, warnings: list[str]) -> Floats:
    """Return a duration for each open row, and add a note to `warnings`."""
    longest = max(completed.max(), elapsed.max())
    warnings.append(
        f"Counted {counted(len(elapsed), 'row')} without an end as open at the export, with "
        "durations from the Kaplan-Meier estimate. The completed rows alone have a mean duration "
        f"of {completed.mean() / HOUR:.4g} hours. The log cannot show durations above "
        f"{longest / HOUR:.4g} hours; if there are any, the estimated mean is too low."
    )
    return survival.impute_durations(completed, elapsed)


def select_left_censored(
    starts: Floats, durations: Floats, ends: Floats, accepted: set[str], warnings: list[str]
) -> Mask:
    """Return which rows without a start were in use at the first of the sorted `starts`.

    `ends` are the ends of those rows, and infinite for a row that has neither timestamp.
    """
    peak_without = count_in_use(starts, starts + durations, np.zeros(0)).max()
    peak_with = count_in_use(starts, starts + durations, ends).max()
    if "censored" in accepted:
        is_initial = np.ones(len(ends), bool)
    elif peak_with > (1 + _MAX_RELATIVE_EFFECT) * peak_without:
        doubt(
            warnings,
            "left-out",
            f"The peak is {peak_without:,} units without the {counted(len(ends), 'row')} with no "
            f"start, and {peak_with:,} if those uses began before the log. If they did, use "
            "--accept censored to count them.",
        )
        is_initial = np.zeros(len(ends), bool)
    else:
        is_initial = ends - starts[0] <= durations.max()
    if is_initial.any():
        warnings.append(
            f"Counted {counted(int(is_initial.sum()), 'row')} without a start as in use since "
            "before the log: in the peak and the stock-outs, but not in the rate or the durations."
        )
    return is_initial
