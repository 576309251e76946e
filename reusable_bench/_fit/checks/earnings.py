"""The price that was given, against the amounts of money in the log."""

import re
from collections.abc import Iterator

import numpy as np

from reusable_bench._fit.sample import Sample
from reusable_bench._logs.columns import words_of
from reusable_bench._logs.doubts import doubt
from reusable_bench._logs.records import Records
from reusable_bench._logs.times.lengths import unit_in
from reusable_bench._text.units import DAY, HOUR, MINUTE
from reusable_bench._text.wording import counted, quoted
from reusable_env._util.checks import Floats

_TAKINGS = re.compile(r"paid|total|amount|revenue")  # these outrank a listed price
_RATES = {"hourly": HOUR, "daily": DAY, "nightly": DAY, "adr": DAY}


def _readings(log: Records, sold: Floats | None = None) -> Iterator[tuple[bool, str, Floats]]:
    """Whether each column is only a listed price, its name, and what it says that each row paid."""
    for name, values in log.amounts.items():
        words = words_of(name)
        unit = next((_RATES[w] for w in words.split() if w in _RATES), unit_in(name) or 0)
        listed = not _TAKINGS.search(words)
        # A bare "price" may be for the whole use, or for each hour or night of it.
        bare = [sold] if sold is not None and listed and re.search("price|rate", words) else []
        for factor in [log.length / unit] if unit >= MINUTE else [np.ones(1), *bare]:
            paid = values * factor * np.sign(np.nansum(values))  # a statement shows debits
            if np.nansum(paid) > 0:
                yield listed, name, paid


def _sold(log: Records, per: str) -> Floats:
    length = log.nights * DAY if per == "night" else log.length
    return np.ones(len(length)) if per == "use" else length / (HOUR if per == "hour" else DAY)


def billing(log: Records, price: float | None) -> tuple[str, float, str] | None:
    """What the amounts are for, if they show it; their usual rate; and their column."""
    found = []
    for listed, name, paid in _readings(log):
        for order, per in enumerate(("use", "hour", "day", "night")):
            rates = np.log((paid / _sold(log, per))[paid > 0])
            spread = np.median(np.abs(rates - (usual := np.median(rates))))
            misfit = spread + (0.1 * abs(usual - np.log(price)) if price else 0) + order / 1000
            found.append((listed, misfit, per, float(np.exp(usual)), name))
    return min(found)[2:] if found else None


def earned(sample: Sample, price: float, per: str, warnings: list[str]) -> tuple[float, str | None]:
    """What the rows earned, and the column that says so if the price does not."""
    every, inside = _sold(sample.log, per), sample.inside
    sold, is_open = every[inside], sample.log.is_open[inside]
    expected = price * float(sold.sum())
    readings = [(listed, name, paid[inside]) for listed, name, paid in _readings(sample.log, every)]
    if not (readings := [each for each in readings if np.nansum(each[-1]) > 0]):
        return expected, None
    billed = price * float(sold[~is_open].sum())  # an open row has no final amount yet
    _, name, paid = min(readings, key=lambda each: (each[0], abs(np.nansum(each[-1]) - billed)))
    total, (shown, usual, _) = (
        float(np.nansum(paid)),
        billing(sample.log, price) or (per, price, ""),
    )
    differs, known = abs(total - billed) > 0.005 * billed, np.isfinite(paid)
    rates, times, first, before = (paid / sold)[known], sample.local[known], 0, 0.0
    while step := _change(rates[first:]):
        before, first = float(np.median(rates[first : first + step])), first + step
    if first:
        now, since = f"{round(float(np.median(rates[first:])), 2):g}", times[first - 1] + DAY
        doubt(
            warnings,
            "amounts",
            f"By column {quoted(name)} the rate went from {round(before, 2):g} to {now} per {per} "
            f"on {sample.log.date_of(times[first])}, but the fit takes one price throughout."
            + f" Fit the later rows with {sample.flag_for(since, times[-1])} --price {now}."
            * bool(since < times[-1]),
        )
    elif abs((mean := total / sold[known].sum()) - price) > 0.02 * price or (
        (shown == "use") != (per == "use") and np.median(np.abs(rates - price)) > 0.1 * price
    ):
        other = (
            f"--price {mean:.4g} --per {per}"
            if shown == per
            else f"--price {usual:.4g} --per {shown}"
        )
        words = f"Column {quoted(name)} comes to {mean:.4g} per {per}, but --price is {price:g}"
        doubt(warnings, "amounts", f"{words}. If it is what customers paid, give {other}.")
    if differs and (blank := int((~known & ~is_open).sum())):
        warnings.append(
            f"Column {quoted(name)} has no amount in {counted(blank, 'row')}, taken as 0."
        )
    # Open rows are valued at the mean rate of the completed rows.
    total *= float(sold.sum() / sold[~is_open].sum())
    return (total, name) if differs else (expected, None)


def _change(rates: Floats) -> int:
    """Where the level steps by over 5%, or 0. This is the CUSUM test for a change of the mean."""
    n = len(rates)
    level = np.clip(rates, *np.quantile(rates, [0.02, 0.98])) if n > 5 else np.zeros(1)
    if not np.ptp(level):
        return 0
    k = np.arange(1, n)
    # |sum of the first k deviations| / its standard deviation, which is sqrt(n) at a clean step
    z = np.abs(np.cumsum(level - level.mean())[:-1]) / (level.std() * np.sqrt(k * (n - k) / n))
    z[:2] = z[-2:] = 0
    at = int(z.argmax()) + 1
    low, high = sorted(np.median(part) for part in np.split(rates, [at]))
    return at if z.max() > min(4, 0.9 * n**0.5) and high > 1.05 * low else 0
