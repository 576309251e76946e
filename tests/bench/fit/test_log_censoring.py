"""Rows without an end or a start, against simulations whose full durations are known."""

import numpy as np
import pandas as pd
import pytest
from stops import causes, stop

import reusable_bench as rb

EXPORT_HOUR = 720


def to_timestamps(hours):
    return (pd.Timestamp("2024-04-01") + pd.to_timedelta(hours, "h")).round("s")


def simulate_uses(mean_duration=60, first_hour=0):
    generator = np.random.default_rng(0)
    count = 2 * (EXPORT_HOUR - first_hour)
    starts = np.sort(generator.uniform(first_hour, EXPORT_HOUR, count))
    return starts, generator.exponential(mean_duration, count)


def export_log(starts, durations):
    """Return the uses that overlap the export period, with times outside it blank."""
    ends = starts + durations
    frame = pd.DataFrame(
        {
            "id": range(len(starts)),
            "start": to_timestamps(starts).where(starts >= 0),
            "end": to_timestamps(ends).where(ends < EXPORT_HOUR),
        }
    )
    return frame[ends > 0]


def compute_peak(starts, durations):
    moments = starts[starts >= 0, None]
    return ((starts <= moments) & (starts + durations > moments)).sum(axis=1).max()


@pytest.fixture
def write_log(tmp_path):
    def write_csv(frame, name="log.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write_csv


def test_open_rows_count_in_the_mean_the_rate_and_the_peak(write_log):
    starts, durations = simulate_uses()
    fit = rb.fit(write_log(export_log(starts, durations)))
    assert fit.mean_duration_hours == pytest.approx(durations.mean(), rel=0.03)
    assert fit.median_duration_hours == pytest.approx(np.median(durations), rel=0.03)
    assert fit.duration_cv == pytest.approx(1, abs=0.06)
    assert fit.rows_per_hour == pytest.approx(len(starts) / np.ptp(starts))
    assert fit.most_in_use == compute_peak(starts, durations)


def test_the_mean_is_the_area_under_the_product_limit_curve(write_log):
    frame = export_log(*simulate_uses())
    export_time = max(frame.start.max(), frame.end.max())
    hours = (frame.end.fillna(export_time) - frame.start).dt.total_seconds() / 3600
    observations = frame.assign(hours=hours).sort_values(["hours", "end"])
    at_risk = np.arange(len(frame), 0, -1)
    survival = np.cumprod(1 - observations.end.notna().to_numpy() / at_risk)
    expected = np.diff(observations.hours, prepend=0) @ np.r_[1, survival[:-1]]
    assert rb.fit(write_log(frame)).mean_duration_hours == pytest.approx(expected, rel=1e-6)


def test_a_lognormal_tail_is_estimated(write_log):
    generator = np.random.default_rng(0)
    starts = np.sort(generator.uniform(0, EXPORT_HOUR, 3000))
    durations = 9 * generator.lognormal(0, 1.2, 3000)
    fit = rb.fit(write_log(export_log(starts, durations)))
    assert fit.mean_duration_hours == pytest.approx(durations.mean(), rel=0.05)
    assert fit.most_in_use == compute_peak(starts, durations)


@pytest.mark.parametrize("placeholder", ["9999-12-31 00:00:00", "1970-01-01 00:00:00", "open"])
def test_a_placeholder_is_a_missing_end(write_log, placeholder):
    frame = export_log(*simulate_uses())
    expected = rb.fit(write_log(frame))
    ends = frame.end.astype(object).where(frame.end.notna(), placeholder)
    actual = rb.fit(write_log(frame.assign(end=ends)))
    assert actual.mean_duration_hours == expected.mean_duration_hours


@pytest.mark.parametrize("columns", [["start", "end", "seconds"], ["start", "state", "seconds"]])
def test_the_elapsed_time_of_a_running_job_is_censored(write_log, columns):
    frame = export_log(*simulate_uses())
    expected = rb.fit(write_log(frame))
    export_time = max(frame.start.max(), frame.end.max())
    frame["seconds"] = (frame.end.fillna(export_time) - frame.start).dt.total_seconds()
    frame["state"] = np.where(frame.end.isna(), "RUNNING", "COMPLETED")
    actual = rb.fit(write_log(frame[columns]), duration="seconds")
    assert actual.mean_duration_hours == pytest.approx(expected.mean_duration_hours)


def test_each_file_has_its_own_export_time(write_log):
    starts, durations = simulate_uses(mean_duration=30)
    frame = export_log(starts, durations)
    first_export = frame[starts < 360].assign(end=frame.end.where(starts + durations < 360))
    fit = rb.fit([write_log(first_export, "a.csv"), write_log(frame[starts >= 360], "b.csv")])
    assert fit.rows_used == len(starts)
    assert fit.mean_duration_hours == pytest.approx(durations.mean(), rel=0.03)


def test_a_log_shorter_than_its_durations_stops(write_log):
    starts, durations = simulate_uses(mean_duration=500)
    path = write_log(export_log(starts, durations))
    assert causes(stop(path)) == ["censored"]
    fit = rb.fit(path, accept="censored")
    restricted_mean = np.minimum(durations, EXPORT_HOUR).mean()
    assert fit.mean_duration_hours == pytest.approx(restricted_mean, rel=0.05)
    assert fit.most_in_use == compute_peak(starts, durations)


@pytest.mark.parametrize(("period", "expected_causes"), [(200, []), (25, ["left-out"])])
def test_lost_ends_are_not_taken_as_open(write_log, period, expected_causes):
    starts, durations = simulate_uses(mean_duration=10)
    frame = export_log(starts, durations)
    frame.loc[::period, "end"] = pd.NaT
    path = write_log(frame)
    if expected_causes:
        assert causes(stop(path)) == expected_causes
    fit = rb.fit(path, accept=expected_causes)
    assert fit.mean_duration_hours == pytest.approx(durations.mean(), rel=0.02)
    assert fit.rows_skipped["no_end"] == pytest.approx(len(starts) / period, abs=2)


def test_a_status_confirms_that_old_rows_are_open(write_log):
    starts, durations = simulate_uses(mean_duration=2)
    durations[::200] = 5000
    frame = export_log(starts, durations)
    path = write_log(frame.assign(status=np.where(frame.end.isna(), "Active", "Returned")))
    assert causes(stop(path)) == ["censored", "longest"]
    assert rb.fit(path, accept="censored,longest").most_in_use == compute_peak(starts, durations)


def test_rows_without_a_start_count_only_in_the_peak(write_log):
    starts, durations = simulate_uses(first_hour=-720)
    fit = rb.fit(write_log(export_log(starts, durations)))
    assert fit.rows_used == (starts >= 0).sum()
    assert fit.mean_duration_hours == pytest.approx(durations[starts >= 0].mean(), rel=0.03)
    assert fit.most_in_use == compute_peak(starts, durations)


@pytest.mark.parametrize("initial_duration", [400, 5000])
def test_rows_without_a_start_that_raise_the_peak_stop(write_log, initial_duration):
    starts, durations = simulate_uses(mean_duration=5)
    all_starts = np.r_[np.full(20, -1), starts]
    all_durations = np.r_[np.full(20, initial_duration), durations]
    path = write_log(export_log(all_starts, all_durations))
    assert causes(stop(path)) == ["left-out"]
    assert rb.fit(path, accept="left-out").most_in_use == compute_peak(starts, durations)
    fit = rb.fit(path, accept="censored", demand="replay")
    assert fit.most_in_use == compute_peak(all_starts, all_durations)


def test_open_rows_are_valued_at_the_rate_of_completed_rows(write_log):
    frame = export_log(*simulate_uses())
    hours = (frame.end - frame.start).dt.total_seconds() / 3600
    fit = rb.fit(write_log(frame.assign(amount=2.02 * hours.fillna(0))), price=2, per="hour")
    expected = 2.02 * fit.rows_per_hour * fit.mean_duration_hours
    assert fit.revenue_per_hour == pytest.approx(expected)


@pytest.mark.parametrize("footer", ["END", "(24 rows)"])
def test_a_footer_is_not_a_use_that_spans_the_log(write_log, footer):
    frame = export_log(np.arange(24.0), np.full(24, 0.5))
    fit = rb.fit(write_log(pd.concat([frame, pd.DataFrame({"id": [footer]})])))
    assert fit.most_in_use == 1
