"""Durations: outliers, and dependence on the hour of the start."""

import numpy as np
from scipy import stats

from reusable_bench._logs.doubts import doubt
from reusable_bench._text.wording import counted
from reusable_env._util.checks import Floats

_ENOUGH = 20  # rows in an hour, for its mean to count


def check_longest(hours: Floats, warnings: list[str]) -> None:
    ranked, median = np.sort(hours)[::-1], float(np.median(hours))
    few = ranked[: max(3, len(hours) // 200)]
    few = few[few > 10 * median]
    if few.sum() < 0.2 * hours.sum():
        few = ranked[: int(ranked[0] / hours.sum() > max(0.1, 20 / len(hours)))]
    if len(few):
        cut = np.sqrt(few[-1] * ranked[len(few)])
        line = (
            f"{few.sum() / hours.sum():.1%} of all the time in use is in the longest "
            f"{counted(len(few), 'row')}, of up to {few[0]:,.1f} hours where the median is "
            f"{median:.3g}. If they are mistakes or lost units, leave them out with --longest "
            f"{np.format_float_positional(cut, 3, fractional=False, trim='-')}h."
        )
        if few.sum() > 0.5 * hours.sum() and len(hours) > _ENOUGH:
            return doubt(warnings, "longest", line)
        warnings.append(line)


def by_start_hour(hours: Floats, durations: Floats) -> tuple[Floats, bool]:
    """The mean in each hour of the day, or NaN; and whether the hour matters."""
    hour = (hours % 24 + 1e-9).astype(int) % 24
    groups = [durations[hour == h] for h in range(24)]
    # Medians, since one lost unit would make any hour's mean the largest.
    tested = [group[:2000] for group in groups if len(group) >= _ENOUGH]
    medians = [float(np.median(group)) for group in tested] or [0]
    matters = max(medians) > 2 * min(medians) and stats.kruskal(*tested).pvalue < 1e-3
    return np.array([group.mean() if len(group) else np.nan for group in groups]), bool(matters)
