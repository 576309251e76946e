"""A fit does not depend on the order of the rows."""

import numpy as np
import pandas as pd
import pytest
from oracles import DATA
from stops import anyway

LOGS = DATA / "logs"
OPTIONS = {
    "nights_in_two_columns.csv": {"duration": "weekend_nights+week_nights"},
    "relative_seconds.csv": {"time_unit": "seconds"},
    "relative_seconds_as_excel.csv": {"time_unit": "seconds"},
    "twelve_hour_clock.csv": {"start": "date_payment+time_payment"},
}
FIELDS = (
    "columns",
    "rows_used",
    "rows_skipped",
    "rows_per_hour",
    "mean_duration_hours",
    "duration_by_hour",
    "most_in_use",
    "demand",
    "stockout_share",
)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


def get_figures(fit):
    return {name: getattr(fit, name) for name in FIELDS}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted(path.name for path in LOGS.iterdir() if path.suffix in (".csv", ".txt"))
)
def test_shuffled_samples_give_the_same_fit(tmp_path, name):
    options = OPTIONS.get(name, {})
    expected = get_figures(anyway(LOGS / name, **options))
    header, *rows = (LOGS / name).read_bytes().splitlines()
    generator = np.random.default_rng(0)
    for _ in range(3):
        generator.shuffle(rows)
        (tmp_path / name).write_bytes(b"\n".join([header, *rows]))
        assert get_figures(anyway(tmp_path / name, **options)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("blank_column", ["start", "end"])
def test_a_column_may_be_blank_in_the_leading_rows(tmp_path, suffix, blank_column):
    generator = np.random.default_rng(0)
    seconds = generator.integers(600, 5400, 1500).cumsum()
    starts = pd.Timestamp("2024-03-04") + pd.to_timedelta(seconds, "s")
    ends = starts + pd.to_timedelta(generator.integers(300, 9000, 1500), "s")
    frame = pd.DataFrame({"start": starts.astype(str), "end": ends.astype(str), "note": "ok"})
    frame.loc[:399, blank_column] = None
    frame.loc[1400:1449, "note"] = "Cancelled"
    path = tmp_path / f"log.{suffix}"
    figures = []
    for rows in (frame, frame.sample(frac=1, random_state=0)):
        WRITERS[suffix](rows, path)
        figures.append(get_figures(anyway(path)))
    assert figures[0]["rows_used"] == 1050
    assert figures[0] == figures[1]
