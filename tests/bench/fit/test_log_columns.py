"""The right columns are found under every known name, whatever other columns the log has."""

import datetime as dt
import zipfile

import pandas as pd
import pytest
from stops import anyway

import reusable_env as ru
from reusable_bench._logs import records, table
from reusable_bench._logs.options import Options

STARTS = pd.Series(pd.date_range("2024-03-13 08:10", periods=12, freq="437min"))
MINUTES = pd.Series([20 + 31 * (i * 5 % 12) for i in range(12)])
ENDS = STARTS + pd.to_timedelta(MINUTES, "min")
CLEAR = "start,begin,Arrival,Check-in,picked up,entry,connectTime,plug in,unlock,Début,inicio,from,in,von,Date"  # noqa: E501
DOUBTFUL = ["Date demarrage", "created", "opened", "Anfang", "Rental date"]
END_NAMES = "ended,endtime,stop,finish,Departure,Check-out,dropoff,exit,Return,disconnect,unplug,plug out,to,out,until,bis,Date fin"  # noqa: E501
DURATION_NAMES = "duration,length,elapsed,stay,Dauer,durée,minutes"
CLOSINGS = [{name: ENDS} for name in END_NAMES.split(",")] + [
    {name: MINUTES.map("{} min".format)} for name in DURATION_NAMES.split(",")
]
OTHERS = [
    {"startTime": STARTS.dt.hour, "endTime": ENDS.dt.hour},
    {"End": MINUTES + 900},
    {"Nights": MINUTES % 2},
    {"Day": STARTS.dt.date},
    {f"start_{part}": getattr(STARTS.dt, part) for part in ("year", "month", "day")},
    {"Start station": MINUTES + 31000, "Wait (min)": MINUTES % 7},
]


def saved(folder, columns, name="log.csv"):
    pd.DataFrame(columns).to_csv(folder / name, index=False)
    return folder / name


def check(path, doubtful, **options):
    warnings, options = [], Options(**options)
    rows = records.read(table.read([path], options, warnings), options, warnings)
    assert pd.to_datetime(rows.start, unit="ms").tolist() == STARTS.tolist(), path.read_text()
    assert (rows.length / 60_000).tolist() == MINUTES.tolist(), path.read_text()
    assert any("--start" in warning for warning in warnings) == doubtful


@pytest.mark.slow
def test_every_name_beside_a_clear_and_a_doubtful_one(tmp_path):
    for start in [*CLEAR.split(","), *DOUBTFUL]:
        for closing in CLOSINGS if start in ("start", "created") else CLOSINGS[:1]:
            check(saved(tmp_path, {start: STARTS, **closing}), start in DOUBTFUL)


@pytest.mark.slow
@pytest.mark.parametrize("others", OTHERS, ids=lambda others: next(iter(others)))
def test_other_columns_do_not_distract(tmp_path, others):
    for start in ("begin", "created"):
        for closing in (CLOSINGS[0], CLOSINGS[-1]):
            check(saved(tmp_path, {**others, start: STARTS, **closing}), start in DOUBTFUL)


def test_a_time_of_something_else_is_not_the_start(tmp_path):
    with pytest.raises(ru.InputError, match="--start"):
        anyway(saved(tmp_path, {"status_date": ENDS, "minutes": MINUTES}))
    booked = STARTS - dt.timedelta(days=9)
    check(saved(tmp_path, {"booked": booked, "Departure": STARTS, "Return": ENDS}), False)
    nights = {"booked": booked, "Date": STARTS.dt.date, "nights": 1}
    assert anyway(saved(tmp_path, nights)).columns["start"] == "Date"


def test_a_doubtful_table_gives_way_to_a_clear_one(tmp_path):
    uses, repairs = {"start": STARTS, "end": ENDS}, {"reported": ENDS[:3], "until": ENDS[:3]}
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book, zipfile.ZipFile(tmp_path / "z", "w") as z:
        for name, columns in (("repairs", repairs), ("uses", uses)):
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
            z.write(saved(tmp_path, columns, name), name)
    for name in ("log.xlsx", "z"):
        fit = anyway(tmp_path / name)
        assert (fit.rows_used, any(fit.rows_skipped.values())) == (12, False)


def test_hours_of_the_day_are_not_counted_from_zero(tmp_path):
    hours = {
        "start": STARTS.dt.hour + STARTS.dt.minute / 60,
        "end": ENDS.dt.hour + ENDS.dt.minute / 60,
    }
    path = saved(tmp_path, {"Date": STARTS.dt.date, **hours})
    with pytest.raises(ru.InputError, match="--time-unit"):
        anyway(path)
    check(path, False, time_unit="hours")
    path = saved(tmp_path, {"created": STARTS, "ended": ENDS, "start": hours["start"]})
    with pytest.raises(ru.InputError, match="these are not"):
        anyway(path, time_unit="hours")
    with pytest.raises(ru.InputError, match="Only one of"):
        anyway(path, start="start", end="ended", time_unit="hours")
