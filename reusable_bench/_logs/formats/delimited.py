"""CSV and TSV files, with any of the usual delimiters."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import pandas as pd

from reusable_bench._logs.doubts import doubt
from reusable_bench._logs.formats.sheets import TOP_ROWS, Sheet, Texts, check_rows
from reusable_bench._text.wording import counted
from reusable_env._util.checks import InputError

_SAMPLE = 2**20  # characters
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_DELIMITERS = "\t;|,"  # the comma comes last, since it is also found inside cells


def readings(content: str) -> list[Sheet]:
    """The text as each delimiter would divide it, the likeliest first."""
    head = content[:_SAMPLE]
    if len(_CONTROL.findall(head.rstrip("\0"))) > 0.02 * len(head):
        raise InputError(
            "This is not a CSV, TSV, JSON, xlsx or Parquet file; save the log as one of those, "
            "or name its encoding with --encoding."
        )
    data = content.encode(errors="replace")  # a StringIO would take four bytes for each character
    sheets = [_divided(data, head, delimiter) for delimiter in _DELIMITERS]
    return sorted(sheets, key=lambda sheet: -sum(len(row) > 1 for row in sheet.top))


def _divided(data: bytes, head: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
    top, lines_before = [], [0]
    # If a cell never ends, the rows before it are enough, and pandas reports it.
    with suppress(csv.Error):
        for row in itertools.islice(reader, TOP_ROWS):
            top.append(row)
            lines_before.append(reader.line_num)

    def read(header: int, columns: Sequence[int], warnings: list[str]) -> list[Texts]:
        lines = data.count(b"\n") + (not data.endswith(b"\n"))
        check_rows(lines - TOP_ROWS)
        lines, mark = lines - lines_before[header + 1], delimiter.encode()
        with io.BytesIO(data) as file:
            for _ in range(lines_before[header]):
                file.readline()
            try:
                frame = pd.read_csv(
                    file,
                    sep=delimiter,
                    usecols=columns,
                    index_col=False,
                    dtype=object,
                    na_filter=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
            except ValueError as error:
                cause = str(error).strip()
                if "EOF inside string" in cause:
                    cause = "a quotation mark opens a cell and none closes it"
                raise InputError(f"The file cannot be split into rows: {cause}.") from None
        # A line of a quoted note has neither a row's cells nor a time.
        row = rb"(?m)^(?=.*\d[-/:.\d]\d)(?:[^\n%b]*[%b]){%d}" % (mark, mark, len(top[header]) - 1)
        if lines > len(frame) and (hidden := len(re.findall(row, data)) - len(frame) - header) > 0:
            doubt(
                warnings,
                "quotes",
                f"Quoted cells run on over {counted(hidden, 'line')} like the rows, so a stray "
                "quotation mark seems to hide them; remove it from the file.",
            )
        return [frame.iloc[:, sorted(columns).index(column)].to_numpy() for column in columns]

    def iterate_rows() -> Iterator[list[str]]:
        with io.TextIOWrapper(io.BytesIO(data), "utf-8") as file, suppress(csv.Error):
            yield from csv.reader(file, delimiter=delimiter, skipinitialspace=True)

    return Sheet(top, read, iterate_rows, decimal="," if delimiter == ";" else ".")
