"""Rows with the same use id and times are one use."""

import numpy as np
import pandas as pd
import pytest
from stops import causes, stop

import reusable_bench as rb

GENERATOR = np.random.default_rng(0)
OFFSETS = pd.to_timedelta(GENERATOR.integers(1800, 5400, 200).cumsum(), "s")
STARTS = pd.Timestamp("2024-03-04") + OFFSETS
ENDS = STARTS + pd.to_timedelta(GENERATOR.integers(300, 1500, 200), "s")
TIMES = pd.DataFrame({"start": STARTS, "end": ENDS})
IDS = np.array([f"x{index}" for index in range(200)])


def write_logs(directory, *frames):
    paths = [directory / f"{index}.csv" for index in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        frame.to_csv(path, index=False)
    return paths


@pytest.mark.slow
@pytest.mark.parametrize("id_column", ["trip_id", "instance_sn"])
@pytest.mark.parametrize("column", ["station_name", "bike_id", "payment_id", "row_id", "status"])
def test_other_columns_do_not_separate_duplicates(tmp_path, id_column, column):
    original = TIMES.assign(**{id_column: IDS, column: "a"})
    copies = original[::4].assign(**{column: "b"})
    assert rb.fit(write_logs(tmp_path, original, copies), accept="sites").rows_used == 200


@pytest.mark.parametrize("column", ["station_name", "bike_id", "record_id"])
def test_duplicates_in_one_file(tmp_path, column):
    frame = TIMES.assign(trip_id=IDS)
    frame = pd.concat([frame, frame[::50]]).assign(**{column: range(204)})
    assert rb.fit(write_logs(tmp_path, frame), accept="sites").rows_used == 200


def test_the_units_of_a_booking_are_separate_uses_in_each_export(tmp_path):
    bookings = TIMES.assign(booking_id=IDS)
    frame = pd.concat([bookings.assign(room="A"), bookings[:8].assign(room="B")])
    paths = write_logs(tmp_path, frame, frame.replace({"room": {"B": "Suite"}}))
    assert rb.fit(paths).rows_used == 208


def test_a_complete_row_replaces_censored_copies(tmp_path):
    frame = TIMES.assign(trip_id=IDS)
    copies = pd.concat([frame[:50].assign(start=pd.NaT), frame[50:].assign(end=pd.NaT)])
    fit = rb.fit(write_logs(tmp_path, pd.concat([copies, frame])))
    assert (fit.rows_used, fit.rows_skipped["repeated"], fit.most_in_use) == (200, 200, 1)


@pytest.mark.parametrize("step", [1, -1])
def test_a_cancelled_copy_cancels_the_use_in_either_order(tmp_path, step):
    frame = TIMES.assign(trip_id=IDS, status="Confirmed")
    frame = pd.concat([frame, frame[:10].assign(status="Cancelled")])
    assert rb.fit(write_logs(tmp_path, frame[::step])).rows_used == 190


@pytest.mark.parametrize("column", ["instance_sn", "uuid", "Vorgang"])
def test_distinct_values_separate_rows_with_equal_times(tmp_path, column):
    frame = pd.concat([TIMES, TIMES[::4]])
    frame[column] = [f"worker_{index}" for index in range(250)]
    assert rb.fit(write_logs(tmp_path, frame)).rows_used == 250


@pytest.mark.parametrize("column", [{"row": np.arange(250)}, {"weight": np.arange(250) + 0.5}])
def test_row_numbers_and_measurements_are_not_ids(tmp_path, column):
    frame = pd.concat([TIMES, TIMES[::4]]).assign(**column)
    assert causes(stop(write_logs(tmp_path, frame))) == ["repeats"]
