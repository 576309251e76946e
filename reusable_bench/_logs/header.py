"""Find the sheet that holds the log, and its header among titles and empty rows."""

import re

from reusable_bench._logs.columns import Header, LogLayout, MissingColumns, is_datum
from reusable_bench._logs.formats.sheets import Sheet
from reusable_bench._logs.options import Options
from reusable_bench._text.wording import listing, quoted
from reusable_env._util.checks import InputError


def locate(sheets: list[Sheet], options: Options) -> LogLayout:
    """The layout of the one sheet that has a start, and an end or a duration."""
    found, errors = [], []
    for sheet in sheets:
        try:
            found.append(_in_sheet(sheet, options))
        except MissingColumns as error:
            errors.append((sheet, error))
        if found and sheet.name is None and not found[-1].uncertain:
            break  # the rest are other readings of the same text
    found = [layout for layout in found if not layout.uncertain] or found
    if len(found) > 1 and sheets[0].name is not None:
        names = listing([str(layout.sheet.name) for layout in found])
        raise InputError(f"The sheets {names} each hold a log; choose one with --sheet.")
    if found:
        return found[0]
    if not errors:
        raise InputError("The workbook has no sheet of cells.")
    if len(sheets) == 1 or sheets[0].name is None:
        raise errors[0][1]
    sheet, largest = max(errors, key=lambda entry: sum(map(len, entry[0].top)))
    names = listing([str(sheet.name) for sheet in sheets])
    raise InputError(
        f"None of the sheets {names} holds a log; in {quoted(str(sheet.name))}: {largest}"
    )


def _in_sheet(sheet: Sheet, options: Options) -> LogLayout:
    """Titles have few cells, so the header is sought among the widest rows first."""
    if sheet.first_row == 0 and sheet.top[0]:  # JSON and Parquet name their columns
        return Header(sheet, 0).layout(options)
    rows = [[cell.strip() for cell in row if cell.strip()] for row in sheet.top]
    if not any(rows):
        raise MissingColumns("The log is empty.")
    widest = max(map(len, rows))
    textual = [i for i, row in enumerate(rows) if row and not any(map(is_datum, row))]
    # A header may also hold a number or a date, so the first wide row is tried as well.
    first = next(i for i, row in enumerate(rows) if 2 * len(row) > widest)
    # Of two equally wide rows, prefer the one with more records below it. Skip repeated rows.
    textual = [i for k, i in enumerate(textual) if all(rows[i] != rows[j] for j in textual[:k])]
    below = {i: after - i for i, after in zip(textual, [*textual[1:], len(rows)], strict=False)}
    ranked = sorted(textual, key=lambda i: (-len(rows[i]), -below[i]))[:10]
    errors = []
    for index in dict.fromkeys([*ranked, first]):
        try:
            return Header(sheet, index).layout(options)
        except MissingColumns as error:
            errors.append((2 * len(rows[index]) <= widest, index not in ranked, index, error))
    spaced = [row for row in rows if len(row) == 1 and len(re.findall(r"\s-?\d", row[0])) > 1]
    if 2 * len(spaced) > sum(map(bool, rows)):
        raise MissingColumns(
            "The columns seem to be divided by spaces; save the log as CSV, with a row that names "
            "them. From the Standard Workload Format (SWF), write field 2 plus field 3 as 'start' "
            "and field 4 as 'duration', and give --time-unit seconds."
        )
    if not ranked and any(map(is_datum, rows[first])):
        raise MissingColumns(f"No row names the columns; the first holds {listing(rows[first])}.")
    raise min(errors, key=lambda entry: entry[:3])[3]
