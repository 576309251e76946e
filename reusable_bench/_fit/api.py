"""`fit`: read a log, measure it, and correct its sales to demand."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reusable_bench._fit import problem_file, report
from reusable_bench._fit.result import Fit
from reusable_bench._text.units import DAY, HOUR
from reusable_bench._text.wording import printable, quoted
from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.text import user_path
from reusable_env.model.files import entries, reading
from reusable_env.model.problem import MOST_UNITS

_DEMANDS = ("steady", "daily", "weekly", "replay")
_HOURS_IN = {"use": 1, "hour": 1, "day": 24, "night": 24}

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def fit(
    log: Paths,
    *,
    start: str | None = None,
    end: str | None = None,
    duration: str | None = None,
    duration_unit: str | None = None,
    willingness_to_pay: Any = None,
    per: str | None = None,
    price: float | None = None,
    capacity: int | None = None,
    window: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    demand: str | None = None,
    where: str | Sequence[str] = (),
    time_unit: str | None = None,
    longest: str | float | None = None,
    encoding: str | None = None,
    accept: str | Sequence[str] = (),
) -> Fit:
    """Measure a log that has a row for each use, and fit a problem to it. No file is written.

    Columns and formats are found unaided where they are obvious.

    Args:
        log: A CSV, xlsx, JSON, Parquet, zip or gzip file, or several.
        start: The column of starts, or several joined by "+".
        end: The column of ends, likewise.
        duration: The column of durations, or a sum "a+b". Any two of these three will do.
        duration_unit: "seconds", "minutes", "hours", "days" or "nights", if its name does not say.
        willingness_to_pay: As in `reusable_env.revenue`, or text such as "uniform:5,15". Without it
            there are figures, but no problem.
        per: Prices are for a "use", an "hour", a "day" or a "night". The problem's time is in days
            for the last two, and else in hours. By default the log's amounts say, or it is "use".
        price: The price in force while the log was kept, which a problem needs.
        capacity: The units that there were; by default the most in use at once.
        window: Fit only some times, such as "weekdays 8-18".
        date_order: "day-first", "month-first", "year-first" or "swapped".
        timezone: Where the service is, such as "Europe/Zurich".
        sheet: The sheet of a workbook.
        demand: "steady", "daily", "weekly" or "replay"; by default the simplest that fits.
        where: Keep the rows that pass each test, "COLUMN=VALUE" or "COLUMN!=VALUE".
        time_unit: The unit of times that count from zero, such as "seconds"; or "excel".
        longest: Leave out longer uses: hours, or text such as "7d".
        encoding: Such as "cp1251", for text that is not in UTF-8, UTF-16 or Windows-1252.
        accept: The causes of a stop in spite of which to go on, such as "sites,gaps".

    Returns:
        The figures and the problem. Its report ends with notes, which are also its `warnings`.

    Raises:
        InputError: If the log cannot be read, or contradicts the result. The message has every
            cause, with the arguments that settle it.
    """
    # These import pandas, which other commands should not wait for.
    from reusable_bench._fit import lost_customers, models
    from reusable_bench._fit.checks import durations, earnings, steadiness
    from reusable_bench._fit.sample import Sample
    from reusable_bench._fit.window import parse as parse_window
    from reusable_bench._logs import doubts, records, table
    from reusable_bench._logs.options import Options

    paths, warnings = _paths(log), list[str]()
    per = per and checks.choice("per", "hour" if per == "time" else per, _HOURS_IN)
    demand = demand and checks.choice("demand", demand, _DEMANDS)
    price = None if price is None else checks.non_negative("price", price)
    capacity = None if capacity is None else checks.whole("capacity", capacity, most=MOST_UNITS)
    options = Options(
        start=start,
        end=end,
        duration=duration,
        duration_unit=duration_unit,
        date_order=date_order,
        timezone=timezone,
        sheet=sheet,
        where=where,
        time_unit=time_unit,
        longest=longest,
        encoding=encoding,
        accept=accept,
    )
    period = parse_window(window)
    entry = accepting = None
    if willingness_to_pay is not None:
        entry = problem_file.willingness(willingness_to_pay, warnings)
        wtp = entries.read_distribution("willingness_to_pay", entry)
        accepting = lost_customers.accepting_share(wtp, price, warnings)

    cells = table.read(paths, options, warnings)
    layout = cells.layout
    try:
        rows = records.read(cells, options, warnings, nightly=per == "night")
        del cells
        shown = earnings.billing(rows, price)
        if per is None and shown and shown[0] != "use":
            warnings.append(f"Prices are per {shown[0]}, as column {quoted(shown[2])} shows.")
        per = per or (shown[0] if shown else "use")
        if per == "night" and (rows.has_clock or (rows.length % DAY).any()):
            warnings.append("With --per night each use counts for whole nights, from date to date.")
            rows = rows.by_night()
        sample = Sample(rows := rows if "rounding" in options.accepted else rows.spread(), period)
    except InputError as error:
        raise InputError(f"{printable(_named([str(path) for path in paths]))}: {error}") from None
    gaps, (growth, drifts) = steadiness.long_gaps(sample, warnings), steadiness.growth(sample)
    if (used := sample.rows) < 100:
        warnings.append(f"With {used} rows the rate is known only to ±{1.96 / used**0.5:.0%}.")
    by_hour, daily_peak, daily = steadiness.daily(sample)
    week = sample.counts.sum(1), sample.exposure.sum(1)
    by_weekday, weekly_peak, weekly = steadiness.profile(*week)
    hours, rate, most = sample.length / HOUR, sample.rate, int(rows.in_use.max())
    durations.check_longest(hours, warnings)
    means, by_start = durations.by_start_hour(sample.local / HOUR, hours)
    units, mean, revenue, earned_by = capacity or most, float(hours.mean()), None, None
    if rows.rounded:
        warnings.append("Starts are rounded, so they are spread out again, and no peak is given.")
    if rows.rounded and capacity is None and entry is not None:
        doubts.doubt(warnings, "rounding", "Rounded starts hide the units; give --capacity N.")
    if per == "hour" and not rows.has_clock and not (rows.length % DAY).any():
        doubts.doubt(
            warnings, "per", "Uses last whole days; for a price by the day, give --per day."
        )
    if price is not None:
        total, earned_by = earnings.earned(sample, price, per, warnings)
        revenue = total / sample.hours
    elif entry is not None:
        hint = f"--price {shown[1]:.4g} --per {shown[0]}, by its amounts" if shown else "--price P"
        words = f"A log omits those who declined the price in force, so give it: {hint}."
        doubts.doubt(warnings, "no-price", words)
    # Only a replay keeps a drift, or durations that follow the hour.
    kinds = (
        [demand] if demand else [*_DEMANDS[3 if drifts or by_start else 2 if weekly else daily :]]
    )
    model = models.choose(kinds, sample, units, accepting or 1, warnings)
    if caution := None if model.kind == "replay" else report.caution(model.kind, model.losses):
        doubts.doubt(warnings, "demand", caution)
    doubts.stop_if_any(warnings, options.accepted)
    problem, content = None, {}
    if entry is not None:
        optional = {"price": price, "caution": caution}
        content = {
            "format": reading.FORMAT,
            "time_unit": per if _HOURS_IN[per] > 1 else "hour",
            "capacity": units,
            **{key: value for key, value in optional.items() if value is not None},
            "reward": {"per": "use" if per == "use" else "time", "willingness_to_pay": entry},
            **model.entries(_HOURS_IN[per]),
        }
        problem = reading.from_table(content, printable(paths[0].stem))
    else:
        warnings.append(
            "There is no problem yet: a log holds sales, not what customers would pay. Give "
            "--wtp (such as uniform:5,15), and the --price and --capacity that were in force."
        )
    roles = {"start": layout.start, "end": layout.end, "duration": layout.duration}
    return Fit(
        log=_named([path.name for path in paths]),
        sheet=layout.sheet.name,
        columns={role: layout.name(chosen) for role, chosen in roles.items() if chosen}
        | ({"duration": rows.corrected_by} if rows.corrected_by else {}),
        window=window,
        first_date=rows.date_of(sample.local[0]),
        last_date=rows.date_of(sample.local[-1]),
        rows_used=used,
        rows_skipped=rows.skipped,
        rows_outside_window=len(rows.start) - used,
        hours_observed=sample.hours,
        rows_per_hour=rate,
        mean_duration_hours=mean,
        median_duration_hours=float(np.median(hours)),
        duration_cv=float(hours.std(ddof=1)) / mean,
        duration_by_hour=_or_none(means),
        most_in_use=None if rows.rounded else most,
        rate_by_hour=_or_none(by_hour),
        rate_by_weekday=_or_none(by_weekday),
        daily_peak=daily_peak,
        weekly_peak=weekly_peak,
        dispersion=steadiness.dispersion(sample),
        growth=growth,
        long_gaps=[{"date": date, "days": days} for date, days in gaps],
        demand=model.kind,
        capacity=units,
        stockout_share=model.stockout,
        turned_away=model.turned_away,
        losses=model.losses,
        price=price,
        per=per,
        revenue_per_hour=revenue,
        accepting_share=accepting,
        declined=model.declined,
        arrival_rate=None if accepting is None else rate / (1 - model.stockout) / accepting,
        warnings=list(map(str, warnings)),
        problem=problem,
        _capacity_given=capacity is not None,
        _not_estimated=model.not_estimated,
        _earned_by=earned_by,
        _durations=hours,
        _table=content,
    )


def _paths(log: Paths) -> list[Path]:
    given: list[Any] = checks.listed("log", log) if isinstance(log, list | tuple) else [log]
    for each in given:
        if not isinstance(each, str | os.PathLike):
            raise InputError(f"log must be the path of a file, not a {type(each).__name__}.")
    return list(map(user_path, given))


def _named(files: list[str]) -> str:
    return " and ".join(files) if len(files) < 3 else f"{files[0]} and {len(files) - 1} others"


def _or_none(rates: Floats) -> list[float | None]:
    return [None if np.isnan(rate) else rate for rate in rates.tolist()]
