"""Kaplan-Meier estimates from `completed` durations and the `elapsed` times of open rows.

An open row is right-censored: its duration exceeds its elapsed time. Times are in milliseconds.
"""

import numpy as np
from scipy import constants, stats

from reusable_bench._logs.cells import Mask
from reusable_bench._logs.times import lengths
from reusable_env._util.checks import Floats

_TAIL_EVENT_COUNT = 20
_SIGNIFICANCE = 1e-3


def estimate_distribution(completed: Floats, elapsed: Floats) -> tuple[Floats, Floats]:
    """Return increasing durations, and the probability of each.

    The last duration is one time step above all observations. It has the probability that the
    estimator leaves unassigned, so the mean is the restricted mean: a lower bound.
    """
    survival = stats.ecdf(stats.CensoredData(uncensored=completed, right=elapsed)).sf
    durations = survival.quantiles
    probabilities = -np.diff(np.r_[1, survival.probabilities, 0])
    return np.r_[durations, durations[-1] + lengths.step(durations)], probabilities


def impute_durations(completed: Floats, elapsed: Floats) -> Floats:
    """Return a duration for each open row, sampled from the estimate given its `elapsed` time.

    The residual times are scaled to their expected sum, so that the mean of all durations is the
    Kaplan-Meier mean, up to the resolution of the times.
    """
    durations, probabilities = estimate_distribution(completed, elapsed)
    order = np.argsort(elapsed, kind="stable")
    ages = elapsed[order]
    tail_probability = _sum_suffixes(probabilities)
    first_longer = np.searchsorted(durations, ages, side="right")
    survival = tail_probability[first_longer]
    expected_residuals = _sum_suffixes(probabilities * durations)[first_longer] / survival - ages
    # A low-discrepancy sequence in (0, 1): deterministic, and uniform over any range of ages.
    quantile_levels = (np.arange(1, len(ages) + 1) * constants.golden) % 1
    indices = np.searchsorted(-tail_probability, -quantile_levels * survival) - 1
    residuals = durations[indices] - ages
    residuals *= expected_residuals.sum() / residuals.sum()
    step = lengths.step(durations)
    imputed = np.empty(len(ages))
    imputed[order] = ages + step * np.maximum(_round_preserving_sum(residuals / step), 1)
    return imputed


def compute_unobserved_fraction(completed: Floats, elapsed: Floats, horizon: float) -> float:
    """Return the fraction of the mean that is due to open rows with an unobservable duration.

    That is a duration above `horizon`, or above every completed duration.
    """
    durations, probabilities = estimate_distribution(completed, elapsed)
    threshold = min(horizon, completed.max())
    total_times = durations * probabilities * (len(completed) + len(elapsed))
    tail_time = total_times[durations > threshold].sum() - completed[completed > threshold].sum()
    return float(tail_time / total_times.sum())


def is_tail_plausible(completed: Floats, elapsed: Floats) -> bool:
    """Test whether the tail of `completed` explains the open rows that exceed its maximum.

    A Pareto tail has a constant hazard in log time, and lighter tails an increasing one. With
    exposures E1 below the maximum and E2 above it, the probability that all k ends in the tail
    fall below it is then at most (E1 / (E1 + E2))^k. A finite mean needs a hazard above 1, which
    also bounds the probability of no end during E2 by exp(-E2).
    """
    tail = np.sort(completed)[-_TAIL_EVENT_COUNT - 1 :]
    minimum, maximum = tail[[0, -1]]
    exposure_below = np.log(np.clip(np.r_[tail, elapsed], minimum, maximum) / minimum).sum()
    exposure_above = np.log(np.maximum(elapsed, maximum) / maximum).sum()
    if exposure_above == 0:
        return True
    p_value = (exposure_below / (exposure_below + exposure_above)) ** (len(tail) - 1)
    return bool(min(p_value, np.exp(-exposure_above)) > _SIGNIFICANCE)


def select_open_rows(completed: Floats, elapsed: Floats) -> Mask:
    """Select the open rows, if a fraction q of all rows lost their end regardless of duration.

    The estimated survival function S then levels off at q, and a row without an end is open with
    probability 1 - q / S(elapsed). Rows are selected by systematic sampling in order of `elapsed`.
    """
    durations, probabilities = estimate_distribution(completed, elapsed)
    order = np.argsort(elapsed, kind="stable")
    first_longer = np.searchsorted(durations, elapsed[order], side="right")
    open_probability = 1 - probabilities[-1] / _sum_suffixes(probabilities)[first_longer]
    is_open = np.empty(len(elapsed), bool)
    is_open[order] = _round_preserving_sum(open_probability) > 0
    return is_open


def _sum_suffixes(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


def _round_preserving_sum(values: Floats) -> Floats:
    return np.diff(np.round(np.r_[0, np.cumsum(values)]))
