"""Rows that are lost or repeated, columns that contradict the result, and hints when followed."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from oracles import DATA
from stops import anyway, stop

import reusable_bench as rb
import reusable_env as ru

LOGS = DATA / "logs"
RANDOM = np.random.default_rng(0)
SECONDS = pd.Series(RANDOM.integers(120, 1200, 80))
STARTS = pd.Timestamp("2024-03-13") + pd.to_timedelta(RANDOM.integers(2000, 9000, 80).cumsum(), "s")
STARTS = pd.Series(STARTS)
ENDS = STARTS + pd.to_timedelta(SECONDS, "s")
USES = pd.DataFrame({"id": range(100, 180), "start": STARTS, "end": ENDS})
RIGHT = 80, pytest.approx(SECONDS.mean() / 3600)


def saved(folder, *frames):
    pd.concat(frames).to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def figures(fit):
    return fit.rows_used, fit.mean_duration_hours


def hint(texts, first):
    """The options that a message gives, from the flag `first` to the end of the sentence."""
    (text,) = (text for text in texts if first in text)
    words, options = shlex.split(re.search(rf"{first}.*?(?=[;,]|\.$)", text)[0]), {}
    for name, value in zip(words[::2], words[1::2], strict=True):
        options.setdefault(name[2:].replace("-", "_"), []).append(value)
    return {name: values if name == "where" else values[0] for name, values in options.items()}


@pytest.mark.parametrize(
    ("name", "rows", "hours"),
    [
        ("french_names.csv", 30, 2.3635),
        ("sacct_steps.txt", 30, 3.5722),
        ("sacct_elapsed.txt", 40, 20.0216),
        ("rounded_times.csv", 60, 0.1353),
        ("hour_column.csv", 40, 2.424),
    ],
)
def test_exports_need_no_flags(name, rows, hours):
    assert figures(anyway(LOGS / name)) == (rows, pytest.approx(hours, abs=5e-5))


@pytest.mark.parametrize(("suffix", "shorter"), [(".0", 0), ("_step1", 0), ("-1", 30), ("/a", 30)])
def test_parts_of_a_use_do_not_count(tmp_path, suffix, shorter):
    parts = USES.assign(id=USES.id.astype(str) + suffix, end=ENDS - pd.Timedelta(seconds=shorter))
    path = saved(tmp_path, USES.assign(state=["a", "b"] * 40), parts.assign(state="a"))
    fit = anyway(path)
    assert (figures(fit), fit.most_in_use, fit.rows_skipped["part"]) == (RIGHT, 1, 80)
    assert anyway(path, where="state=a").rows_used == 40


def test_rows_that_may_be_uses_of_their_own_count(tmp_path):
    second = USES.assign(id=USES.id.astype(str) + ".1")
    later = second.assign(start=ENDS, end=ENDS + pd.Timedelta(minutes=5))
    for frames, words in [
        ((USES.assign(bike="A"), second.assign(bike="B")), ""),
        ((USES, later), ""),
        ((USES, USES.assign(id=USES.id.astype(str) + "-2")), "'100-2' extends"),
        ((USES, USES.assign(end=later.end)), "the 'id' of another row"),
    ]:
        fit = anyway(saved(tmp_path, *frames))
        assert fit.rows_used == 160 and words in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("step", "name", "values"),
    [
        ("15min", "Trip Seconds", SECONDS),
        ("h", "duration", SECONDS / 60),
        ("30min", "Elapsed", pd.to_timedelta(SECONDS, "s")),
        ("D", "Duration (s)", SECONDS),
    ],
)
def test_a_duration_corrects_rounded_times(tmp_path, step, name, values):
    rounded = USES.assign(start=STARTS.dt.floor(step), end=ENDS.dt.floor(step))
    path = saved(tmp_path, rounded.assign(**{"Wait (min)": SECONDS % 9, name: values}))
    fit = anyway(path)
    assert (figures(fit), fit.columns["duration"]) == (RIGHT, name)
    assert figures(anyway(path, **hint(fit.warnings, "--duration "))) == RIGHT


def test_rounded_times_are_kept_if_asked_or_alone(tmp_path):
    fit = anyway(LOGS / "rounded_times.csv", end="EndTime")
    assert figures(fit) == (36, 0.25)
    frame = pd.read_csv(LOGS / "rounded_times.csv").drop(columns="TripDuration")
    assert any("40% of the rows may be real" in w for w in anyway(saved(tmp_path, frame)).warnings)


def test_a_duration_gives_the_days_that_an_end_lacks(tmp_path):
    seconds = SECONDS + 86400 * (SECONDS % 3)
    fit = anyway(saved(tmp_path, USES.assign(end=ENDS.dt.time, seconds=seconds)))
    assert figures(fit) == (80, pytest.approx(seconds.mean() / 3600))


def test_a_duration_that_disagrees_is_named(tmp_path):
    fit = anyway(path := saved(tmp_path, USES.assign(**{"Charging duration": SECONDS / 2})))
    assert figures(fit) == RIGHT
    assert anyway(path, **hint(fit.warnings, "--duration")).mean_duration_hours * 2 == RIGHT[1]
    fit = anyway(saved(tmp_path, USES.assign(duration=SECONDS + 1, length=SECONDS / 300)))
    assert figures(fit) == RIGHT and not any("--duration" in w for w in fit.warnings)


def test_durations_in_an_unknown_form_are_not_dropped(tmp_path):
    texts = ["2 Tage 03:00:00"] * 3 + ["03:00:00"] * 77
    with pytest.raises(ru.InputError, match="3 durations in an unknown form, such as '2 Tage"):
        anyway(saved(tmp_path, pd.DataFrame({"start": STARTS, "duration": texts})))


def test_a_status_tells_unserved_requests_from_open_rentals(tmp_path):
    fit = rb.fit(LOGS / "unserved_requests.csv")
    assert (fit.rows_skipped["cancelled"], fit.rows_skipped["no_end"]) == (11, 15)
    assert "open at the export" not in str(fit)
    frame = USES.assign(end=ENDS[9:78], outcome=["Expired"] * 9 + ["Done"] * 69 + ["Active"] * 2)
    frame.loc[78:, "start"] = STARTS[77]
    fit = rb.fit(saved(tmp_path, frame))
    assert (fit.rows_used, fit.rows_skipped["no_end"], fit.most_in_use) == (71, 9, 3)
    assert "--accept left-out" in stop(saved(tmp_path, frame.drop(columns="outcome")))


def test_the_hints_to_leave_rows_out(tmp_path):
    frame = USES.assign(status=["Cancelled", "driver's no-show", "Done", "Done"] * 20)
    path = saved(tmp_path, frame)
    assert anyway(path, **hint(anyway(path).warnings, "--where")).rows_used == 40
    path = saved(
        tmp_path, USES, USES[:1].assign(id=0, end=pd.Timestamp("2150-01-01"), start=ENDS[0])
    )
    assert figures(anyway(path, **hint(anyway(path).warnings, "--longest"))) == RIGHT
    path = saved(tmp_path, pd.DataFrame({"start": STARTS, "hours": [10**6] + [100] * 79}))
    assert figures(anyway(path, **hint(anyway(path).warnings, "--longest"))) == (79, 100)


def test_the_hint_for_gaps_keeps_the_fullest_stretch(tmp_path):
    path = LOGS / "two_gaps.csv"
    fit = anyway(path, **hint(anyway(path).warnings, "--window"))
    assert (fit.rows_used, fit.long_gaps) == (78, [])
    days = np.repeat([0, 30, 60], [10, 60, 10])
    seconds = (STARTS - pd.Timestamp("2024-03-13")).dt.total_seconds() + 86400 * days
    path = saved(tmp_path, pd.DataFrame({"start": seconds, "duration": 60}))
    first = anyway(path, time_unit="s", window="6-22")
    fit = anyway(path, time_unit="s", **hint([w for w in first.warnings if "gap" in w], "--window"))
    assert fit.rows_used == STARTS[10:70].dt.hour.between(6, 21).sum()


def test_the_advice_for_a_workload_file(tmp_path):
    with pytest.raises(ru.InputError, match=r"CSV.*field 2 plus field 3.*field 4") as error:
        anyway(LOGS / "jobs.swf")
    jobs = np.loadtxt(LOGS / "jobs.swf", comments=";")
    path = saved(tmp_path, pd.DataFrame({"start": jobs[:, 1] + jobs[:, 2], "duration": jobs[:, 3]}))
    fit = anyway(path, **hint([str(error.value)], "--time-unit"))
    assert figures(fit) == (30, pytest.approx(1.3583, abs=5e-5))


def test_the_report_says_when_lost_sales_were_not_estimated():
    terms = {"demand": "replay", "willingness_to_pay": "uniform:2,8", "price": 4}
    for capacity, estimated in ((2, False), (9, True)):
        report = str(anyway(LOGS / "over_capacity.csv", capacity=capacity, **terms))
        assert ("estimated from" in report, "not estimated" in report) == (estimated, not estimated)


def test_nights_are_counted_by_the_dates(tmp_path):
    nights, days = SECONDS % 3, STARTS.dt.floor("D")
    stays = USES.assign(start=days, end=days + pd.to_timedelta(nights, "D"))
    path = saved(tmp_path, stays.assign(hours=(24 * nights - 5).clip(lower=3)))
    assert anyway(path, per="night").mean_duration_hours == pytest.approx(
        24 * nights[nights > 0].mean()
    )
