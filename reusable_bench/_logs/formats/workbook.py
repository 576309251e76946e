"""Excel workbooks, read a row at a time so that only the chosen columns are ever held."""

import datetime as dt
import itertools
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
import openpyxl

from reusable_bench._logs.formats.sheets import TOP_ROWS, Sheet, Texts, check_rows, check_unpacked
from reusable_bench._text.wording import listing, printable, quoted
from reusable_env._util.checks import InputError

_MOST_SHEETS = 200


@contextmanager
def opened(path: Path, wanted: str | None) -> Iterator[list[Sheet]]:
    """The sheet named `wanted`, or else every visible one."""
    # An open file, since openpyxl would judge a path by its suffix.
    with path.open("rb") as file:
        with _reading(), zipfile.ZipFile(path) as archive:
            # zipfile never unpacks more than an entry declares, so those sizes can be trusted.
            check_unpacked(sum(e.file_size for e in archive.infolist()), path.stat().st_size)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield [
                Sheet(_top(page), partial(_read, page), partial(_iterate_rows, page), page.title)
                for page in _pages(book, wanted)
            ]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with catch_warnings():  # openpyxl warns of styles and extensions, which hold no data
            filterwarnings("ignore", module="openpyxl")
            yield
    except InputError, MemoryError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything from zip or XML
        raise InputError(
            f"This is not a readable xlsx workbook ({printable(str(error))[:100]}); "
            "save the log again as xlsx or CSV."
        ) from None


def _pages(book: Any, wanted: str | None) -> list[Any]:
    pages = book.worksheets
    if wanted is None:
        if len(pages) > _MOST_SHEETS:
            raise InputError(f"The workbook has {len(pages):,} sheets; name one with --sheet.")
        return [page for page in pages if page.sheet_state == "visible"] or pages
    for page in pages:
        if page.title.strip().casefold() == wanted.strip().casefold():
            return [page]
    titles = listing([page.title for page in pages])
    raise InputError(f"There is no sheet {quoted(wanted)}; the sheets are {titles}.")


def _top(page: Any) -> list[list[str]]:
    with closing(_iterate_rows(page)) as rows:
        return list(itertools.islice(rows, TOP_ROWS))


def _iterate_rows(page: Any) -> Generator[list[str]]:
    with _reading():
        page.reset_dimensions()  # some programs declare a size that is not the sheet's
        with closing(page.iter_rows(values_only=True)) as rows:
            for row in rows:
                yield [_text(value) for value in row]


def _read(page: Any, header: int, columns: Sequence[int], warnings: list[str]) -> list[Texts]:
    found: list[list[str]] = [[] for _ in columns]
    with _reading():
        rows = page.iter_rows(min_row=header + 2, max_col=max(columns) + 1, values_only=True)
        for count, row in enumerate(rows):
            check_rows(count + 1)
            for texts, column in zip(found, columns, strict=True):
                texts.append(_text(row[column]))
    return [np.array(texts, dtype=object) for texts in found]


def _text(value: Any) -> str:
    """A cell as a CSV file would hold it, so that one reader serves both, and mixed columns."""
    if isinstance(value, dt.datetime) and value < dt.datetime(1900, 3, 1):
        value -= dt.datetime(1899, 12, 31)  # a length of a day or more, formatted as a time of day
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)
