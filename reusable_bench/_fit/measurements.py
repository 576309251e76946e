"""What `fit` measures. docs/logs.md explains each."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measurements:
    log: str
    sheet: str | None
    columns: dict[str, str]
    window: str | None
    first_date: str
    last_date: str
    rows_used: int
    rows_skipped: dict[str, int]
    rows_outside_window: int
    hours_observed: float
    rows_per_hour: float
    mean_duration_hours: float
    median_duration_hours: float
    duration_cv: float
    duration_by_hour: list[float | None]
    most_in_use: int | None
    rate_by_hour: list[float | None]
    rate_by_weekday: list[float | None]
    daily_peak: float | None
    weekly_peak: float | None
    dispersion: float | None
    growth: float | None
    long_gaps: list[dict[str, Any]]
    demand: str
    capacity: int
    stockout_share: float
    turned_away: int
    losses: list[dict[str, Any]]
    price: float | None
    per: str
    revenue_per_hour: float | None
    accepting_share: float | None
    declined: int
    arrival_rate: float | None
    warnings: list[str]
