"""How far the starts are from the steady Poisson stream that the model assumes."""

import math

import numpy as np
from scipy import stats

from reusable_bench._fit.sample import Sample
from reusable_bench._logs.doubts import doubt
from reusable_bench._text.units import DAY, HOUR, WEEK, as_date
from reusable_bench._text.wording import counted
from reusable_env._util.checks import Floats

_SIGNIFICANCE = 1e-3  # the chance of finding each pattern if arrivals are in fact steady
# The standard deviation of the rate, as a share of its mean, beyond which a pattern matters.
_LEAST_CV = 0.2
_LONG_GAP = 3 * DAY  # longer than a weekend, which is a weekly pattern and not a hole in the log


def daily(sample: Sample) -> tuple[Floats, float | None, bool]:
    """The `profile` of the hours of the day."""
    if not sample.log.has_clock:
        return np.full(24, np.nan), None, False
    return profile(sample.counts.sum(0), sample.exposure.sum(0))


def growth(sample: Sample) -> tuple[float | None, bool]:
    """The last third's rows over the first's, in whole weeks or days; and whether that matters."""
    local = sample.local
    third = (local[-1] - local[0]) / 3
    if third < DAY:
        return None, False
    span = third - third % (WEEK if third >= WEEK else DAY)
    early, late = int((local < local[0] + span).sum()), int((local > local[-1] - span).sum())
    beyond_chance = stats.binomtest(late, early + late).pvalue < 10 * _SIGNIFICANCE
    return late / early, bool(beyond_chance and max(early, late) > 1.3 * min(early, late))


def profile(counts: np.ndarray, hours: Floats) -> tuple[Floats, float | None, bool]:
    """The rates or NaN, the highest over the mean, and whether the pattern matters."""
    rates = np.divide(counts, hours, out=np.full(len(hours), np.nan), where=hours > 0)
    expected = hours * counts.sum() / hours.sum()
    tested = np.flatnonzero(expected >= 2)  # a small part of an hour can show any rate
    if len(tested) < 2:
        return rates, None, False
    counts, expected = counts[tested], expected[tested]
    # Pearson's test. The statistic less its degrees of freedom estimates rows * CV(rate)^2.
    statistic, freedom = float(np.sum((counts - expected) ** 2 / expected)), len(counts) - 1
    beyond_chance = stats.chi2.sf(statistic, freedom) < _SIGNIFICANCE
    matters = beyond_chance and statistic - freedom > _LEAST_CV**2 * counts.sum()
    return rates, float((counts / expected).max()), bool(matters)


def dispersion(sample: Sample) -> float | None:
    """Variance over mean of the counts in whole hours or days, long enough to expect five rows."""
    step = HOUR if sample.log.has_clock else DAY
    width = step * math.ceil(5 * sample.span / sample.rows / step)
    periods = int(sample.span // width)
    counts = np.bincount((sample.elapsed // width).astype(np.intp), minlength=periods)[:periods]
    return float(counts.var(ddof=1) / counts.mean()) if periods >= 5 and counts.any() else None


def long_gaps(sample: Sample, warnings: list[str]) -> list[tuple[str, float]]:
    """The date on which each begins and its length in days, the longest first."""
    local, rows, hours = sample.local, sample.rows, sample.hours
    idle, days = np.diff(sample.elapsed) / HOUR, np.diff(local) / DAY
    # The mean gap leaves out the longest, which would otherwise hide itself in a short log.
    usual = (hours - idle.max()) / (rows - 1) or hours
    beyond_chance = idle > usual * math.log(rows / _SIGNIFICANCE)
    long = np.flatnonzero((days > _LONG_GAP / DAY) & beyond_chance)
    longest_first = sorted(long, key=lambda i: -days[i])
    gaps = [(sample.log.date_of(local[i]), float(days[i])) for i in longest_first]
    first_end = float((local + sample.length).min())
    lead = first_end - local[0]
    if lead > max(3 * float(np.median(sample.length)), 0.05 * np.ptp(local), DAY):
        long, hint = long[local[long] > first_end], sample.flag_for(first_end, local[-1])
        words = f"No row ends before {as_date(first_end)}, {lead / DAY:.0f} days into the log"
        doubt(warnings, "cut", f"{words}. If the export was cut by the end's date, give {hint}.")
    if (lost := float(idle[long].sum())) > 0.05 * hours:
        busiest = max(np.split(local, long + 1), key=len)
        doubt(
            warnings,
            "gaps",
            f"{lost / hours:.0%} of the time lies in {counted(len(long), 'long gap')} with no "
            f"rows, the longest {gaps[0][1]:.0f} days from {gaps[0][0]}. If the service was shut "
            f"or not logged, fit the {counted(len(busiest), 'row')} of the fullest stretch with "
            f"{sample.flag_for(busiest[0], busiest[-1])}.",
        )
    return gaps
