"""Logs as operators export them. Those in data/logs are invented, so their figures are known."""

import datetime as dt
import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from oracles import DATA
from stops import anyway

import reusable_env as ru
from reusable_bench._logs.formats import sources

LOGS = DATA / "logs"
ELEVEN = [{"start": f"2024-03-04 {h:02}:00", "end": f"2024-03-04 {h:02}:30"} for h in range(8, 19)]


def figures(fit):
    return fit.rows_used, pytest.approx(fit.rows_per_hour, rel=2e-3), fit.mean_duration_hours


def said(fit, *words):
    return any(all(word in warning for word in words) for warning in fit.warnings)


def csv(path, rows):
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("duplicate_rows.csv", {}, (11, 1.1, 0.5)),
        ("swapped_iso_dates.csv", {}, (28, 0.0432, 2)),
        ("swapped_iso_dates.csv", {"date_order": "day-first"}, (28, 0.0432, 2)),
        ("date_in_three_columns.csv", {}, (11, 0.0458, 48)),
        (
            "date_in_three_columns.csv",
            {"start": "arrival_day+arrival_month+arrival_year"},
            (11, 0.0458, 48),
        ),
        ("cancelled_rows.csv", {"where": "STATUS != cancelled"}, (6, 0.6, 0.5)),
        ("cancelled_rows.csv", {"where": ["status=completed", "booking!=99"]}, (6, 0.6, 0.5)),
        ("relative_seconds.csv", {"time_unit": "seconds"}, (11, 1.1, 0.5)),
        ("relative_seconds_as_excel.csv", {"time_unit": "s"}, (11, 1.1, 0.5)),
        ("year_0024.csv", {}, (11, 1.1, 0.5)),
        ("sessions.json", {}, (11, 1.1, 0.5)),
        ("trips.zip", {}, (11, 1.1, 0.5)),
        ("trips.csv.gz", {}, (11, 1.1, 0.5)),
        ("trips.parquet", {}, (11, 1.1, 0.5)),
        ("departure_return.csv", {}, (11, 1.1, 0.5)),
    ],
)
def test_the_right_figures(name, options, right):
    assert figures(anyway(LOGS / name, **options)) == right


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("two_sites.csv", {}, ["sites", "'North'", "'South'", "--where"]),
        ("cancelled_rows.csv", {}, ["Left out", "a cancellation"]),
        ("cancelled_rows.csv", {"where": "status!=Canceled"}, ["No row has 'Canceled'"]),
        ("gpus_per_job.csv", {}, ["'8'", "one unit"]),
        ("several_lost_units.csv", {}, ["98.5%", "3 rows", "--longest"]),
        ("open_loans.csv", {}, ["In 9 rows", "too low", "--accept censored"]),
        ("swapped_iso_dates.csv", {}, ["swapped back"]),
        ("window_shorter_than_use.csv", {"window": "8-11"}, ["drop --window"]),
        ("nightly_price.csv", {"per": "time"}, ["whole days", "--per day"]),
    ],
)
def test_what_would_mislead_is_said(name, options, words):
    assert said(anyway(LOGS / name, **options), *words)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("relative_seconds.csv", {}, "--time-unit"),
        ("relative_seconds_as_excel.csv", {}, "--time-unit"),
        ("two_sites.csv", {"where": "site=East"}, "which holds 'North'"),
        ("two_sites.csv", {"where": "place=North"}, "the columns are 'site'"),
        ("two_sites.csv", {"where": "site"}, "COL=VALUE"),
        ("two_sites.csv", {"longest": "soon"}, "--longest takes"),
        ("two_sites.csv", {"time_unit": "seconds"}, "these are not"),
        ("two_sites.csv", {"demand": "weekly"}, "a whole week"),
    ],
)
def test_what_cannot_be_told_is_asked(name, options, message):
    with pytest.raises(ru.InputError, match=message):
        anyway(LOGS / name, **options)


def test_one_site_a_cap_a_sum_and_a_short_window():
    north = anyway(LOGS / "two_sites.csv", where="Site=NORTH")
    assert (north.most_in_use, north.mean_duration_hours) == (1, pytest.approx(0.9))
    assert not said(north, "sites")
    capped = anyway(LOGS / "several_lost_units.csv", longest="1d")
    assert (capped.rows_skipped["too_long"], capped.mean_duration_hours) == (
        3,
        pytest.approx(1 / 3),
    )
    nights = pd.read_csv(path := LOGS / "nights_in_two_columns.csv").iloc[:, 1:].sum(axis=1)
    assert anyway(path, duration="weekend_nights+week_nights").mean_duration_hours == pytest.approx(
        24 * nights[nights > 0].mean()
    )
    path = LOGS / "window_shorter_than_use.csv"
    assert anyway(path, window="8-11", capacity=10).stockout_share == 0
    assert not said(anyway(path), "--window 7")


@pytest.mark.slow
@pytest.mark.parametrize("with_ids", [False, True])
@pytest.mark.parametrize("cut", [(6, 6), (8, 3), (11, 0)])
def test_files_that_overlap_or_not(tmp_path, cut, with_ids):
    rows = [row | ({"ride id": f"R{i}"} if with_ids else {}) for i, row in enumerate(ELEVEN)]
    later = [dict(reversed(row.items())) for row in rows[cut[1] :]]
    paths = csv(tmp_path / "a.csv", rows[: cut[0]]), csv(tmp_path / "b.csv", later)
    fit = anyway(paths)
    assert (figures(fit), fit.rows_skipped.get("repeated", 0)) == ((11, 1.1, 0.5), cut[0] - cut[1])
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("stations.csv", "name,docks\nA,3\n")
        for path in paths:
            archive.writestr(f"../{path.name}.gz", gzip.compress(path.read_bytes()))
    assert figures(anyway(tmp_path / "all.zip")) == (11, 1.1, 0.5)


def test_only_an_id_of_a_use_makes_a_repeat(tmp_path):
    """Two friends take two bikes at once, and a rental that is open in March is closed in April."""
    for column in ("note", "user_id", "station_id"):
        rows = [r | {"start": r["start"] + ":07", column: i} for i, r in enumerate(ELEVEN)]
        fit = anyway(csv(tmp_path / "a.csv", rows * 2))
        read = column == "station_id"  # so that the rows are known to be alike in every column
        assert fit.rows_used == (11 if read else 22) and read != said(fit, "11 rows", "no id")
    rows = [row | {"id": i} for i, row in enumerate(ELEVEN)]
    march = csv(tmp_path / "a.csv", [*rows[:5], rows[5] | {"end": ""}])
    fit = anyway([march, csv(tmp_path / "b.csv", rows[5:])])
    assert (fit.rows_used, fit.rows_skipped["no_end"], fit.rows_skipped["repeated"]) == (11, 0, 1)


NESTED = [
    {"id": i, "time": row, "tags": [{"a": 1}] * 3, "ok": None} for i, row in enumerate(ELEVEN)
]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        json.dumps(ELEVEN),
        "\r\n".join(map(json.dumps, NESTED)) + "\n\n",
        json.dumps(
            {"start": "2024-01-01", "end": "2024-12-31", "data": {"rows": NESTED}}, indent=1
        ),
        json.dumps([{"site": "A", "uses": ELEVEN[:4]}, {"site": "B", "uses": ELEVEN[4:]}]),
    ],
    ids=range(4),
)
def test_json(tmp_path, content, encoding):
    (path := tmp_path / "log").write_bytes(content.encode(encoding))
    assert figures(anyway(path)) == (11, 1.1, 0.5)
    if "site" in content:
        assert anyway(path, where="site=b").rows_used == 7
    path.write_text(content[:-9])
    with pytest.raises(ru.InputError, match="JSON is broken at line"):
        anyway(path)


def test_a_named_encoding_reaches_json_in_an_archive(tmp_path):
    content = [{"site": "東京", "uses": ELEVEN[:4]}, {"site": "大阪", "uses": ELEVEN[4:]}]
    data = json.dumps(content, ensure_ascii=False).encode("shift_jis")
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(data))
    assert anyway(path, where="site=大阪", encoding="shift_jis").rows_used == 7


def test_parquet_with_zones_durations_and_nesting(tmp_path):
    starts = pd.to_datetime([row["start"] for row in ELEVEN]).tz_localize("Asia/Tokyo")
    frame = pd.DataFrame({"use": [{"start": t} for t in starts], "duration": pd.Timedelta("30min")})
    frame.to_parquet(path := tmp_path / "log.parquet")
    fit = anyway(path)
    assert (figures(fit), fit.rate_by_hour[8]) == ((11, 1.1, 0.5), 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_swapped_dates_are_repaired_and_sound_ones_left(tmp_path, seed):
    random = np.random.default_rng(seed)
    hours = np.sort(random.uniform(0, 24 * [40, 365, 800][seed % 3], 600)).round()
    starts = [dt.datetime(2023, 1, 20) + dt.timedelta(hours=h) for h in hours]
    starts = random.permutation(starts) if seed > 2 else starts

    def swap(t):
        return t.replace(day=t.month, month=t.day) if t.day <= 12 else t

    for write in (str, swap):
        rows = [{"start": write(t), "end": write(t + dt.timedelta(hours=9))} for t in starts]
        fit = anyway(csv(tmp_path / "log.csv", rows))
        assert figures(fit) == (600, 600 / np.ptp(hours), 9)
        assert said(fit, "swapped") == (write is swap)


def test_packed_files_keep_to_the_limits(tmp_path, monkeypatch):
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(b"1,2\n" * 6 * 10**6))
    with pytest.raises(ru.InputError, match="200 times its own size"):
        anyway(path)
    monkeypatch.setattr(sources, "MOST_BYTES", 2 * 10**6)
    with zipfile.ZipFile(tmp_path / "log.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(3 * 10**6))
    for each in (path, tmp_path / "log.zip"):
        with pytest.raises(ru.InputError, match="limit of 2 MB"):
            anyway(each)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ru.InputError, match="cannot be unpacked"):
        anyway(path)


def test_dates_in_parts_that_cannot_be_read_are_named(tmp_path):
    content = (LOGS / "date_in_three_columns.csv").read_text().replace("May", "Mai")
    (tmp_path / "log.csv").write_text(content)
    with pytest.raises(ru.InputError, match="'2024 Mai 1'"):
        anyway(tmp_path / "log.csv")


def stays(each_day, days=28, nights=1, **more):
    dates = [
        dt.date(2024, 3, 13) + dt.timedelta(day) for day in range(days) for _ in range(each_day)
    ]
    return [{"arrival": d, "departure": d + dt.timedelta(nights), **more} for d in dates]


def test_hotel_nights(tmp_path):
    terms = {"per": "night", "price": 5, "willingness_to_pay": "uniform:0,10"}
    rows = [
        {"arrival": f"{r['arrival']} 15:00", "departure": f"{r['departure']} 10:00"}
        for r in stays(10)
    ]
    fit = anyway(csv(tmp_path / "a.csv", rows), demand="weekly", **terms)
    assert fit.mean_duration_hours == 24
    assert fit.problem.schedule.rates.reshape(7, 24).mean(axis=1) == pytest.approx([20] * 7)
    rows = [{"arrival": row["arrival"], "nights": 1} for row in stays(10)]
    assert anyway(csv(tmp_path / "a.csv", rows), timezone="Europe/Zurich").most_in_use == 10


def test_like_bookings_are_no_repeats(tmp_path):
    sites = [csv(tmp_path / f"{n}.csv", stays(n)) for n in (9, 2)]
    assert anyway(sites).rows_used == 28 * 11
    rows = stays(8, 5, rate_code="BAR")
    assert (
        anyway([csv(tmp_path / f"{k}.csv", rows[k : k + 8]) for k in range(0, 40, 8)]).rows_used
        == 40
    )
    pairs = [row | {"booking_id": i // 2, "unit": i % 2} for i, row in enumerate(stays(2))]
    assert anyway(csv(tmp_path / "a.csv", pairs)).rows_used == 56


def test_sibling_lists_and_an_exports_own_end(tmp_path):
    uses = [*ELEVEN[:6], {"start": ELEVEN[6]["start"]}]
    (path := tmp_path / "a.json").write_text(
        json.dumps({"end": "2025-01-01", "a": uses, "b": ELEVEN[7:]})
    )
    fit = anyway(path)
    assert (fit.rows_used, fit.rows_skipped["no_end"], said(fit, "'a', 'b'")) == (10, 1, True)
    assert anyway(path, where="list=b").rows_used == 4
