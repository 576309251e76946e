"""A column that was not used either improves the result, or is named in a stop."""

import numpy as np
import pandas as pd
import pytest
from stops import anyway
from test_exports import LOGS, said
from test_log_rows import ENDS, RIGHT, SECONDS, STARTS, USES, figures, hint, saved

import reusable_env as ru

PAYMENT = {"start": "date_payment+time_payment"}
PURCHASE = {"end": "parkingendtime", "duration": "timepurchased"}
HOURS = SECONDS / 3600
BY_HOUR = {"price": 2, "per": "hour"}


def is_right(fit, folder):
    """Whether it has the starts and the durations of `USES`."""
    right = anyway(saved(folder, USES))
    return figures(fit) == RIGHT and fit.rate_by_hour == pytest.approx(right.rate_by_hour)


@pytest.mark.parametrize(
    ("name", "options", "rows", "hours"),
    [
        ("day_fractions.xlsx", {}, 30, 5.3967),
        ("day_fractions.xlsx", {"duration": "Total Duration (hh:mm:ss)"}, 30, 5.3967),
        ("sacct_all_columns.txt", {}, 15, 2.7589),
        ("dates_only_hotel.csv", {}, 58, 86.069),
        ("customer_types.csv", {}, 50, 1.4913),
        ("timein_timeout.csv", {}, 30, 2.3233),
        ("payout_rows.csv", {}, 25, 68.16),
    ],
)
def test_exports(name, options, rows, hours):
    fit = anyway(LOGS / name, **options)
    assert figures(fit) == (rows, pytest.approx(hours, abs=5e-5))
    assert not any(said(fit, words) for words in ("give --duration", "cancellations", "% of the r"))


@pytest.mark.parametrize(
    "options", [PAYMENT, PURCHASE, PAYMENT | PURCHASE, PAYMENT | {"duration": "timepurchased"}]
)
def test_parking_with_no_am_or_pm(options):
    fit = anyway(LOGS / "twelve_hour_clock.csv", **options)
    assert figures(fit) == (48, pytest.approx(1.033, abs=5e-4)) and not any(fit.rate_by_hour[:7])
    assert said(fit, "27 rows", "'timepurchased'") == ("start" in options)


def test_a_twelve_hour_clock_on_either_side(tmp_path):
    start, end = (times.dt.strftime("%Y-%m-%d %I:%M:%S") for times in (STARTS, ENDS))
    clock = pd.to_datetime(SECONDS, unit="s").dt.time
    for columns in ({"start": start}, {"end": end}, {"start": start, "end": ENDS.dt.time}):
        fit = anyway(saved(tmp_path, USES.assign(**columns, paid_for=clock)))
        assert is_right(fit, tmp_path) and said(fit, "'paid_for'")
    both = anyway(saved(tmp_path, USES.assign(start=start, end=end, seconds=SECONDS)))
    assert figures(both) == RIGHT and said(both, "'start'", "12-hour clock")
    assert said(anyway(saved(tmp_path, USES.assign(start=start))), "'start'", "12-hour clock")


@pytest.mark.slow
@pytest.mark.parametrize(
    "columns",
    [
        {"End time": ENDS, "seconds": SECONDS},
        {"Date": ENDS.dt.date, "End time": ENDS.dt.time, "seconds": SECONDS},
        {"Date": STARTS.dt.date, "Returned": ENDS, "seconds": SECONDS},
        {"timeout": ENDS, "seconds": SECONDS},
        {"intime": STARTS, "outtime": ENDS},
        {"DATEFROM": STARTS, "DATETO": ENDS},
        {"date": STARTS.dt.date, "clockin": STARTS.dt.time, "clockout": ENDS.dt.time},
        {"start": STARTS, "seconds": SECONDS, "timeout": "01:00:00"},
        {"start": STARTS, "Duration (hh:mm)": SECONDS / 86400},
        {"start": STARTS, "end": ENDS, "Duration (min)": SECONDS},
    ],
    ids=",".join,
)
def test_any_two_of_start_end_and_duration(tmp_path, columns):
    fit = anyway(saved(tmp_path, pd.DataFrame(columns)))
    assert is_right(fit, tmp_path) and not said(fit, "give --duration")


def test_an_end_and_a_duration_that_cannot_be_used(tmp_path):
    with pytest.raises(ru.InputError, match="give --end and --duration, or name it with --start"):
        anyway(saved(tmp_path, pd.DataFrame({"Checkout": STARTS, "seconds": SECONDS})))
    ends = ["", "soon", *ENDS[2:].astype(str)]
    fit = anyway(saved(tmp_path, pd.DataFrame({"id": USES.id, "end": ends, "seconds": SECONDS})))
    assert (fit.rows_used, fit.rows_skipped["no_end"], said(fit, "'soon")) == (78, 1, True)


def test_an_unused_start_or_end_is_named(tmp_path):
    early = USES.assign(start=STARTS - pd.Timedelta(hours=2), seconds=SECONDS)
    fit = anyway(path := saved(tmp_path, early), **hint(anyway(path).warnings, "--duration"))
    assert said(fit, "'end' is not used", "give --end end --duration seconds without --start")
    fit = anyway(path, end="end", duration="seconds")
    assert said(fit, "'start' is not used") and is_right(fit, tmp_path)
    fit = anyway(saved(tmp_path, USES.assign(minutes=SECONDS)), duration="minutes")
    assert said(fit, "'end' is not used")


def test_the_id_of_a_use_is_found_among_many(tmp_path):
    wide = pd.concat([pd.DataFrame({f"x{i}_id": [1] * 80 for i in range(12)}), USES], axis=1)
    steps = wide.assign(id=USES.id.astype(str) + ".batch", ExitCode="0:15")
    assert figures(anyway(saved(tmp_path, wide.assign(ExitCode="1:0"), steps))) == RIGHT


def test_a_price_that_changed():
    fit = anyway(path := LOGS / "price_changed.csv", **BY_HOUR)
    assert "0.48504 per hour, by column 'Amount Paid'" in str(fit)
    assert said(fit, "'Amount Paid'", "from 2 to 5 per hour") and not said(fit, "sites")
    options = hint(fit.warnings, "--window")
    later = anyway(path, per="hour", window=options["window"], price=float(options["price"]))
    assert (later.price, later.rows_used, said(later, "Amount Paid")) == (5, 24, False)


@pytest.mark.parametrize(
    ("columns", "rate"),
    [
        ({"Total": (3 * HOURS).map("${:.4f}".format)}, 3),
        ({"Fee": (3 * HOURS).map("{:.4f} EUR".format).str.replace(".", ",")}, 3),
        ({"amount_cents": -300 * HOURS, "price": 2}, 3),
        ({"Hourly rate": 3}, 3),
        ({"price": 2}, 2),
        ({"Amount": 2 * HOURS, "Tax amount": HOURS}, 2),
        ({"Paid": [0, 1] * 40, "Payment type": 2, "Total kWh": 9, "Paid on": STARTS}, 2),
    ],
    ids=range(7),
)
def test_the_log_earned_what_its_amounts_say(tmp_path, columns, rate):
    fit = anyway(saved(tmp_path, USES.assign(**columns)), **BY_HOUR)
    assert fit.revenue_per_hour * fit.hours_observed == pytest.approx(rate * HOURS.sum(), rel=1e-3)
    assert said(fit, repr(next(iter(columns))), "3 per hour, but --price is 2") == (rate == 3)


def test_missing_amounts_are_counted(tmp_path):
    fit = anyway(saved(tmp_path, USES.assign(Amount=2 * HOURS[5:])), **BY_HOUR)
    assert said(fit, "no amount in 5 rows") and not said(fit, "but --price")


def test_kinds_of_row(tmp_path):
    path = saved(tmp_path, USES.assign(who=["Staff", "A", "B", "B"] * 20))
    assert anyway(path, **hint(anyway(path).warnings, "--where")).rows_used == 60
    assert anyway(saved(tmp_path, USES.assign(is_canceled=[1, 0, 0, 0] * 20))).rows_used == 60


def test_columns_that_only_look_misleading(tmp_path):
    harmless = {
        "TimeZone": ["CET", "CEST"] * 40,
        "prior_no_shows": [0, 1] * 40,
        "deposit_type": ["Non Refund", "Refundable"] * 40,
        "cancellation_policy": ["Free cancellation", "Strict"] * 40,
    }
    plain = anyway(saved(tmp_path, USES)).warnings
    assert anyway(saved(tmp_path, USES.assign(**harmless))).warnings == plain


@pytest.mark.slow
@pytest.mark.parametrize("demand", ["replay", "weekly"])
def test_dates_alone_get_one_tariff_a_date(cli, demand):
    terms = "--wtp", "lognormal:mean=130,cv=0.5", "--price", 100, "--per", "night"
    cli("fit", LOGS / "dates_only_hotel.csv", "--demand", demand, *terms, "--out", "d.toml")
    run = cli("solve", "d.toml", "--policy", "markov", "--customers", 5000, "--json")
    changes = np.array([row["time_to"] for row in run.json["prices"]])
    assert changes == pytest.approx(changes.round()) and changes[-1] == 7


@pytest.mark.slow
@pytest.mark.parametrize("demand", ["steady", "daily", "replay"])
@pytest.mark.usefixtures("undrawn")
def test_solve_says_when_stock_does_not_matter(cli, demand):
    for capacity, ample in ((8, True), (1, False)):
        terms = "--wtp", "uniform:1,8", "--price", 7, "--capacity", capacity
        terms += "--accept", "amounts,capacity,demand"
        cli("fit", LOGS / "price_changed.csv", "--demand", demand, *terms, "--out", f"{ample}.toml")
        run = cli("solve", f"{ample}.toml", "--policy", "static", "--customers", 5000)
        assert (run.code, "assumed willingness to pay alone" in run.out) == (0, ample)
