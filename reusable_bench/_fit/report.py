"""A fit in words: the summary that is printed, and the comments of its problem file."""

from typing import Any

from reusable_bench._fit.measurements import Measurements
from reusable_bench._fit.problem_file import MOST_VALUES
from reusable_bench._text.wording import counted, plus_minus, printable, quoted
from reusable_env._util.checks import Floats


def summary(
    fit: Measurements, capacity_given: bool, not_estimated: str | None, earned_by: str | None
) -> str:
    rows = f"{fit.rows_used:,}, with {sum(fit.rows_skipped.values()):,} left out"
    if fit.window is not None:
        rows += f" and {fit.rows_outside_window:,} outside the window"
    gaps = "none"
    if fit.long_gaps:
        longest = ", ".join(f"{g['days']:.0f} days from {g['date']}" for g in fit.long_gaps[:3])
        gaps = f"{len(fit.long_gaps):,}: {longest}{', ...' if len(fit.long_gaps) > 3 else ''}"
    means = [mean for mean in fit.duration_by_hour if mean is not None]
    lines = [
        ("Rows used", rows),
        ("Period", f"{fit.first_date} to {fit.last_date}, {_hours(fit)}"),
        ("Rows per hour", f"{fit.rows_per_hour:.5g}"),
        ("Mean duration", f"{fit.mean_duration_hours:.4g} hours"),
        ("Median duration", f"{fit.median_duration_hours:.4g} hours"),
        ("Mean duration by start hour", f"{min(means):.3g} to {max(means):.3g} hours"),
        ("Coefficient of variation", f"{fit.duration_cv:.3f}"),
        ("Most units in use at once", f"{fit.most_in_use:,}" if fit.most_in_use else "unknown"),
        ("Busiest hour of the day", _times(fit.daily_peak, "the mean rate")),
        ("Busiest day of the week", _times(fit.weekly_peak, "the mean rate")),
        ("Variance of counts", _times(fit.dispersion, "a Poisson stream's")),
        ("Growth, last third", _times(fit.growth, "the first third's rate")),
        ("Long gaps", gaps),
        ("Demand", fit.demand),
        ("Capacity", f"{fit.capacity:,}, {_capacity(capacity_given)}"),
    ]
    share = f"{fit.stockout_share:.2%}, estimated from how full the units were"
    none = f"not estimated, and assumed to be none ({not_estimated})"
    lines.append(("Found no stock", none if not_estimated else share))
    if fit.revenue_per_hour is not None:
        unit, hours = (fit.per, 24) if fit.per in ("day", "night") else ("hour", 1)
        basis = f"by column {quoted(earned_by)}" if earned_by else _price(fit)
        lines.append(("The log earned", f"{fit.revenue_per_hour * hours:.5g} per {unit}, {basis}"))
    if fit.accepting_share is not None:
        lines.append(("Accepted the price", f"{fit.accepting_share:.2%}, {_price(fit)}"))
        lines.append(("Arrival rate", f"{fit.arrival_rate:.5g} customers per hour"))
        lines.append(("Added back", _added(fit)))
    body = (f"{label:<30}{value}" for label, value in lines)
    model = "steady" if fit.demand == "replay" else fit.demand
    checked = (f"  {_loss(model, row)}" for row in fit.losses)
    notes = (f"\nNote: {note}" for note in fit.warnings)
    return "\n".join(
        [_source(fit), "", *body, "", "Buyers lost if all are admitted:", *checked, *notes]
    )


def caution(demand: str, losses: list[dict[str, Any]]) -> str | None:
    differing = [_loss(demand, row) for row in losses if row["differ"]]
    words = f"The model does not match the log in the share of buyers lost: {'; '.join(differing)}."
    return f"{words} Its advice would be wrong; give --demand replay." if differing else None


def _loss(model: str, row: dict[str, Any]) -> str:
    noise = plus_minus(row["noise"], ".2%")
    return (
        f"with {counted(row['capacity'], 'unit')}, {row['model']:.2%}{noise} in the {model} model "
        f"and {row['replay']:.2%} in a replay"
    )


def _added(fit: Measurements) -> str:
    return (
        f"{fit.turned_away:,} turned away and {fit.declined:,} who declined: assumed, not observed"
    )


def origins(fit: Measurements, capacity_given: bool, durations: Floats) -> list[str]:
    binned = len(set(durations.tolist())) > MOST_VALUES and fit.demand != "replay"
    bins = ", in bins that keep the mean and the tail" if binned else ""
    return [
        f"Fitted by `reusable-env fit` to {_source(fit)}. Demand is {fit.demand}.",
        f"capacity: {_capacity(capacity_given)}.",
        f"Demand: {counted(fit.rows_used, 'row')} in {_hours(fit)} from {fit.first_date} "
        f"to {fit.last_date} make {fit.rows_per_hour:.6g} sales per hour. That is divided by "
        f"{1 - fit.stockout_share:.6g}, the share who found stock, "
        f"and by {fit.accepting_share:.6g}, the share who accepted the price ({_price(fit)}).",
        f"Added back: {_added(fit)}.",
        "reward: as given; a log cannot tell what customers would pay.",
        f"duration: as observed{bins}; the mean "
        f"is {fit.mean_duration_hours:.6g} hours and the coefficient of variation "
        f"{fit.duration_cv:.4g}.",
        *(f"Note: {warning}" for warning in fit.warnings),
    ]


def _source(fit: Measurements) -> str:
    sheet = "" if fit.sheet is None else f", sheet {quoted(fit.sheet)}"
    columns = " and ".join(f"{role} {quoted(name)}" for role, name in fit.columns.items())
    return f"{printable(fit.log)}{sheet}, with {columns}"


def _hours(fit: Measurements) -> str:
    inside = "" if fit.window is None else f" inside the window {quoted(fit.window)}"
    return f"{fit.hours_observed:,.1f} hours{inside}"


def _times(ratio: float | None, what: str) -> str:
    return "the log cannot tell" if ratio is None else f"{ratio:.2f} times {what}"


def _capacity(given: bool) -> str:
    return "as given" if given else "the most seen in use at once (no --capacity)"


def _price(fit: Measurements) -> str:
    if fit.price is None:
        return "assumed (no --price)"
    return f"at a price of {fit.price:g} per {fit.per}"
