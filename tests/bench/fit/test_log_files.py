"""One log, saved in many ways, gives the figures that arithmetic on its rows gives."""

import datetime as dt
import random
import zipfile
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from stops import anyway

import reusable_env as ru
from reusable_bench._logs.formats import sheets

ZURICH = ZoneInfo("Europe/Zurich")
HOUR = dt.timedelta(hours=1)
STARTS = [dt.datetime(2024, 3, 4, 0, 15) + dt.timedelta(minutes=737 * i) for i in range(30)]
LENGTHS = [dt.timedelta(minutes=1565 if i == 3 else 15 * (1 + i % 7)) for i in range(30)]
ROWS = [(start, start + length) for start, length in zip(STARTS, LENGTHS, strict=True)]
EXCEL = dt.datetime(1899, 12, 30)


def lines(write=str, delimiter=",", header=("Start", "End")):
    return [delimiter.join(header)] + [delimiter.join(map(write, row)) for row in ROWS]


def saved(folder, rows, encoding="utf-8", newline="\n"):
    path = folder / "log.csv"
    path.write_bytes((newline.join(rows) + newline).encode(encoding))
    return path


def book(folder, **pages):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in pages.items():
        page = made.create_sheet(name)
        for row in rows:
            page.append(row)
    made.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def assert_clean(fit):
    assert fit.rows_used == 30
    assert fit.rows_per_hour == pytest.approx(30 / ((STARTS[-1] - STARTS[0]) / HOUR))
    assert fit.mean_duration_hours == pytest.approx(sum(x / HOUR for x in LENGTHS) / 30)
    assert (fit.first_date, fit.last_date) == ("2024-03-04", "2024-03-18")
    assert {h for h, rate in enumerate(fit.rate_by_hour) if rate} == {s.hour for s in STARTS}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = saved(tmp_path, lines(header=("Arrivée", "Départ")), encoding, newline)
    assert_clean(anyway(path, start="arrivée", end=" DÉPART"))


def test_another_code_page_is_read_when_it_is_named(tmp_path):
    names = {"start": "Время начала", "end": "Время окончания"}
    path = saved(tmp_path, lines(header=names.values()), "cp1251")
    assert_clean(anyway(path, **names, encoding="cp1251"))
    with pytest.raises(ru.InputError, match="name its encoding with --encoding"):
        anyway(path, **names)
    with pytest.raises(ru.InputError, match=r"not utf-8 text at line 1; .*--encoding"):
        anyway(path, **names, encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_lie_far_into_the_file(tmp_path, encoding):
    header, *rows = lines(header=("Start", "End", "Site", "Note"))
    others = [f"{rows[0]},Bern,{'a long note ' * 100}"] * 1000
    path = saved(tmp_path, [header, *others, *(f"{row},Zürich," for row in rows)], encoding)
    assert_clean(anyway(path, where="site=Zürich"))


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", ", "])
def test_titles_empty_rows_unnamed_columns_and_any_order(tmp_path, delimiter):
    header, *rows = lines(delimiter=delimiter, header=("", " START time ", "end_time"))
    random.Random(0).shuffle(rows)
    rows = [f"{i}{delimiter}{row}{delimiter}" for i, row in enumerate(rows)]
    title = [
        '"Rentals, March;\nall sites"',
        f"From{delimiter}To",
        f"2024-03-01{delimiter}2024-03-31",
    ]
    fit = anyway(saved(tmp_path, [*title, "", header, "", *rows[:9], delimiter * 3, *rows[9:], ""]))
    assert_clean(fit)
    assert fit.columns == {"start": "START time", "end": "end_time"}
    assert not any(fit.rows_skipped.values())


@pytest.mark.parametrize(
    "write",
    [
        "{:%Y-%m-%dT%H:%M:%S.000Z}".format,
        "{:%Y/%m/%d %H:%M}".format,
        lambda t: str(t).replace("2", "\uff12"),
        "{:%Y%m%dT%H%M%S}".format,
        "{:%Y%m%d%H%M%S}".format,
        "{0.month}/{0.day}/{0.year} {0.hour}:{0:%M}".format,
        "{:%m/%d/%y %I:%M:%S %p}".format,
        "{:%d/%m/%Y %H:%M}".format,
        "{:%d.%m.%Y %H:%M}".format,
        "{:%d.%m.%Y %H.%M}".format,
        "{:%d-%b-%y %H:%M}".format,
        "{:%A, %B %d, %Y at %I:%M%p}".format,
        "{:%a, %d %b %Y %H:%M:%S -0500}".format,
        lambda t: f"{t:%m/%d/%Y %I:%M}\u202f{'a.m.' if t.hour < 12 else 'p.m.'}",
        lambda t: f"{t:%d/%m/%Y %H:%M}" if t.minute % 2 else str(t),
        lambda t: f"{t.replace(tzinfo=dt.UTC).timestamp():.0f}",
        lambda t: f"{t.replace(tzinfo=dt.UTC).timestamp() * 1000:.0f}",
        lambda t: f"{(t - EXCEL) / HOUR / 24:.6f}".replace(".", ","),
    ],
)
def test_ways_to_write_a_time(tmp_path, write):
    assert_clean(anyway(saved(tmp_path, lines(write, ";"))))


@pytest.mark.parametrize("named", [False, True])
def test_date_and_time_in_separate_columns(tmp_path, named):
    header = ("Start Date", "Start Time", "End Date", "End Time")
    path = saved(tmp_path, lines("{:%m/%d/%Y 0:00,%I:%M %p}".format, header=header))
    names = {"start": "Start Date+Start Time", "end": "end date + end time"} if named else {}
    assert_clean(anyway(path, **names))


def test_ends_with_no_date_may_pass_midnight(tmp_path):
    rows = ["Date,From,To", "2024-03-04,23:00,01:00", "2024-03-05,09:00,10:00", "2024-03-03,9:00,"]
    fit = anyway(saved(tmp_path, rows), longest="1d")
    assert (fit.mean_duration_hours, fit.rows_skipped["too_long"]) == (1.5, 1)
    assert any("next day" in warning for warning in fit.warnings)


def test_dates_with_no_time(tmp_path):
    path = saved(tmp_path, ["Check-in,Check-out", "2024-03-04,2024-03-06", "2024-03-09,2024-03-10"])
    fit = anyway(path)
    assert (fit.mean_duration_hours, fit.rows_per_hour, fit.daily_peak) == (36, 2 / 120, None)
    fit.plot()
    with pytest.raises(ru.InputError, match="no time of day"):
        anyway(path, window="8-18")


@pytest.mark.parametrize(
    ("name", "unit", "write"),
    [
        ("Duration", None, lambda s: f"{s // 3600}:{s // 60 % 60:02}:00"),
        ("Duration", None, lambda s: str(dt.timedelta(seconds=s))),
        ("Duration", None, lambda s: f"{s // 3600} hr {s // 60 % 60} mins"),
        ("Duration", None, lambda s: f"PT{s / 3600:.9f}H"),
        ("Duration", None, lambda s: f"{s / 3600:.9f} h".replace(".", ",")),
        ("Duration", "hours", lambda s: f"{s // 3600}:{s // 60 % 60:02}"),
        ("Duration", "s", str),
        ("Duration (s)", None, lambda s: f"{s:,.2f}"),
        ("Stay (min)", None, lambda s: f"{s // 60:,}".replace(",", ".")),
        ("durationHours", None, lambda s: f"{s / 3600:.9f}".replace(".", ",")),
    ],
)
def test_ways_to_write_a_duration(tmp_path, name, unit, write):
    rows = [f"{start};{write(int((end - start).total_seconds()))}" for start, end in ROWS]
    assert_clean(anyway(saved(tmp_path, [f"Start;{name}", *rows]), duration_unit=unit))


@pytest.mark.parametrize("cell", ["90", "1:30"])
def test_a_duration_with_no_unit_names_the_flag(tmp_path, cell):
    with pytest.raises(ru.InputError, match="--duration-unit"):
        anyway(saved(tmp_path, ["Start,Duration", *(f"{start},{cell}" for start in STARTS)]))


def test_the_order_of_day_and_month_is_decided_once(tmp_path):
    rows = ["Start,End", "01/02/2024 10:00,01/02/2024 11:00", "03/02/2024 10:00,03/02/2024 11:00"]
    with pytest.raises(ru.InputError, match="--date-order"):
        anyway(saved(tmp_path, rows))
    assert anyway(saved(tmp_path, rows), date_order="day-first").hours_observed == 48
    assert anyway(saved(tmp_path, rows), date_order="month-first").hours_observed == 60 * 24
    # One end, far below the rows that are sampled, settles every start.
    late = [rows[0], *rows[1:] * 400, "03/02/2024 10:00,13/02/2024 11:00"]
    assert anyway(saved(tmp_path, late)).last_date == "2024-02-03"
    with pytest.raises(ru.InputError, match="can only be day-first"):
        anyway(saved(tmp_path, late), date_order="month-first")
    with pytest.raises(ru.InputError, match="disagree"):
        anyway(saved(tmp_path, [*late, "02/14/2024 10:00,02/14/2024 11:00"]))
    dotted = anyway(saved(tmp_path, [row.replace("/", ".") for row in rows]))
    assert dotted.hours_observed == 48
    assert "--date-order" in dotted.warnings[0]


def test_a_short_year_in_front_is_not_taken_for_the_day(tmp_path):
    path = saved(tmp_path, lines("{:%y-%m-%d %H:%M}".format))
    with pytest.raises(ru.InputError, match="year-first"):
        anyway(path)
    assert_clean(anyway(path, date_order="year-first"))


@pytest.mark.parametrize("first", [(2024, 3, 30), (2024, 10, 26)])
@pytest.mark.parametrize(
    ("write", "zone"),
    [
        (lambda t: t.astimezone(ZURICH).isoformat(), None),
        (lambda t: f"{t.astimezone(ZURICH):%d.%m.%Y %H:%M %Z}", None),
        (lambda t: f"{t.astimezone(ZURICH):%Y-%m-%d %H:%M}", "Europe/Zurich"),
        (lambda t: str(t.timestamp()), "Europe/Zurich"),
    ],
)
def test_a_change_of_the_clocks(tmp_path, first, write, zone):
    starts = [dt.datetime(*first, 0, 30, tzinfo=dt.UTC) + 12 * i * HOUR for i in range(6)]
    rows = [f"{write(start)},{write(start + 0.75 * HOUR)}" for start in starts]
    fit = anyway(saved(tmp_path, ["start,end", *rows]), timezone=zone)
    assert (fit.rows_used, fit.hours_observed, fit.mean_duration_hours) == (6, 60, 0.75)
    hours = {start.astimezone(ZURICH).hour for start in starts}
    assert {hour for hour, rate in enumerate(fit.rate_by_hour) if rate} == hours


def test_every_row_left_out_is_counted_and_located(tmp_path):
    header, *rows = (f"x,{line}" for line in lines())
    bad = [
        "x,2024-03-05 10:00,",
        "x,2024-03-05 10:00,N/A",
        "x,2024-03-05 10:00",
        "x,2024-03-05 10:00,2024-03-05 10:00",
        "x,2024-03-05 10:00,2024-03-05 09:00",
        "x,2024-02-30 10:00,2024-03-05 11:00",
        "x,2024-03-05 25:00,2024-03-06 11:00",
        "x,2024-03-05 10:00,now",
        "x,2024-03-05 10:00,9999-12-31 00:00",
        "Exported by the depot",
        "Total,2024-03-04 00:15,2024-03-18 22:00",
    ]
    fit = anyway(saved(tmp_path, ["Title", "", header, *rows, *bad]))
    assert_clean(fit)
    assert fit.rows_skipped == {
        "total": 1,
        "no_start": 1,
        "unreadable": 4,
        "no_end": 3,
        "zero_length": 1,
        "end_before_start": 1,
    }
    assert any("row 39, '2024-02-30 10:00' in 'Start'" in warning for warning in fit.warnings)


def test_rows_hidden_by_stray_quotation_marks_are_noticed(tmp_path):
    rows = [line + (',"a' if i in (5, 9) else ",a") for i, line in enumerate(lines())]
    assert any(
        "4 lines like the rows" in warning for warning in anyway(saved(tmp_path, rows)).warnings
    )


def test_a_stray_nul_in_another_column(tmp_path):
    rows = [("a\0b," if i == 5 else "a,") + line for i, line in enumerate(lines())]
    assert_clean(anyway(saved(tmp_path, rows)))


def test_records_wider_than_the_header_are_not_taken_for_it(tmp_path):
    header, *rows = lines("{:%d %b %Y %H:%M} CET".format)
    assert_clean(anyway(saved(tmp_path, ["Title", header, *(f"{row},note" for row in rows)])))


def test_station_numbers_are_not_taken_for_excel_dates(tmp_path):
    header, *rows = lines(lambda t: str((t - EXCEL) / HOUR / 24))
    rows = [f"Start station,End station,{header}", *(f"31200,31204,{row}" for row in rows)]
    assert_clean(anyway(saved(tmp_path, rows)))


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (lines(), {"start": "Begin"}, "no column 'Begin'; the columns are 'Start', 'End'"),
        (["Title", *lines(delimiter=";")], {"end": "x"}, "the columns are 'Start', 'End'"),
        (lines(), {"start": "End", "end": "Start"}, "30 rows with an end before the start"),
        (lines(), {"start": "Start", "end": "start"}, "both 'Start'"),
        (lines(), {"end": "End", "duration": "End"}, "both 'End'"),
        (lines(), {"sheet": "Trips"}, "--sheet is for workbooks"),
        (lines(), {"encoding": "cyrilic"}, "Unknown encoding 'cyrilic'"),
        (lines(), {"encoding": 1251}, "encoding must be text"),
        (lines(), {"timezone": "../Zurich"}, "Unknown --timezone"),
        (lines(header=("a", "b")), {}, "name it with --start; the columns are 'a', 'b'"),
        (lines(header=("Start", "Begin")), {}, "'Start', 'Begin'; choose with --start"),
        (lines()[:1], {}, "no rows below"),
        (lines(header=("Start", "Start")), {"start": "Start"}, "2 columns are named"),
        (lines("{:%H:%M}".format), {"start": "Start", "end": "End"}, "no dates"),
        (["a,b", "0.5,7", "30000,30001", "9,12"], {"start": "a", "end": "b"}, "unreadable"),
        (lines()[1:], {}, "No row names the columns"),
        (lines()[:1], {"start": "Start", "end": "End"}, "no rows below"),
        (lines()[:2], {}, "Only 1 of 1 row"),
        ([*lines()[:2], lines()[1]], {}, "same moment"),
        ([*lines(), '"2024'], {}, "quotation mark"),
        ([], {}, "empty"),
        ([bytes(range(256)).decode("latin-1")], {}, "not a CSV.*--encoding"),
        (["PK\x03\x04 cut short"], {}, "not a readable xlsx"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, rows, arguments, message):
    with pytest.raises(ru.InputError, match=message):
        anyway(saved(tmp_path, rows), **arguments)


def test_a_workbook_with_a_cover_a_title_and_text_among_its_dates(tmp_path):
    rows = [(None, start, str(end) if i % 3 else end) for i, (start, end) in enumerate(ROWS)]
    path = book(tmp_path, Cover=[["Notes"]], Trips=[["March"], [], [None, "Start", "End"], *rows])
    fit = anyway(path)
    assert_clean(fit)
    assert fit.sheet == "Trips"


def test_a_workbook_with_cells_of_date_time_and_duration(tmp_path):
    rows = [(start.date(), start.time(), end - start) for start, end in ROWS]
    assert_clean(anyway(book(tmp_path, Trips=[["Date", "Time", "Duration"], *rows])))


def test_several_sheets_of_rows_need_a_choice(tmp_path):
    path = book(tmp_path, March=[["Start", "End"], *ROWS], April=[["Start", "End"], *ROWS[:5]])
    with pytest.raises(ru.InputError, match=r"'March', 'April'.*--sheet"):
        anyway(path)
    with pytest.raises(ru.InputError, match="the sheets are 'March', 'April'"):
        anyway(path, sheet="May")
    assert anyway(path, sheet="april").rows_used == 5


def test_size_limits(tmp_path, monkeypatch):
    path = saved(tmp_path, lines())
    with path.open("r+b") as file:
        file.truncate(sheets.MOST_BYTES + 1)
    with pytest.raises(ru.InputError, match="limit of 1,000 MB"):
        anyway(path)
    monkeypatch.setattr(sheets, "MOST_ROWS", 100)
    with pytest.raises(ru.InputError, match="more rows than the limit"):
        anyway(saved(tmp_path, lines() * 20))
    path = book(tmp_path, Trips=[["Start", "End"], *ROWS])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding.xml", bytes(21 * 10**6))
    with pytest.raises(ru.InputError, match="200 times its own size"):
        anyway(path)
    monkeypatch.setattr(sheets, "MOST_BYTES", 10**7)
    with pytest.raises(ru.InputError, match="unpacks to 21 MB or more, above the limit of 10 MB"):
        anyway(path)


def test_where_matches_an_accent_that_is_stored_apart_from_its_letter(tmp_path):
    header, *rows = lines(header=("Start", "End", "Site"))
    path = saved(tmp_path, [header, f"{rows[0]},Gene\u0300ve", *(f"{row},Bern" for row in rows)])
    assert_clean(anyway(path, where="site!=Gen\u00e8ve"))
