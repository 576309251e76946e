"""Find rows that repeat another row: by use id and times, or else by overlap between files."""

import numpy as np
import pandas as pd
from scipy.stats import poisson

from reusable_bench._logs import labels
from reusable_bench._logs.cells import Categorical, Mask, is_blank
from reusable_bench._logs.doubts import doubt
from reusable_bench._logs.table import Table
from reusable_bench._logs.times import lengths
from reusable_bench._text.units import MINUTE
from reusable_bench._text.wording import counted, quoted
from reusable_env._util.checks import Floats

UseIds = dict[str, np.ndarray]  # for each column, an integer code for each row; -1 if blank


def find_use_ids(table: Table, start: Floats) -> UseIds:
    """Return the columns that identify a use: those named as ids, or else the most distinct one.

    A value of such a column has one start in each file, since a file may number its own rows.
    """
    named: UseIds = {}
    inferred: list[tuple[int, str, np.ndarray]] = []
    for name, column in table.labels.items():
        if not (labels.is_id(name) or labels.may_be_id(name, column.distinct)):
            continue
        codes = _encode_ids(column)
        rows = pd.DataFrame({"file": table.file, "id": codes, "start": start})[codes >= 0]
        id_count = len(rows[["file", "id"]].drop_duplicates())
        use_count = len(rows.dropna().drop_duplicates())
        if labels.is_id(name):
            if id_count >= max(0.9 * use_count, 0.3 * len(rows), 1):
                named[name] = codes
        elif id_count >= use_count and 2 * id_count > len(start):
            inferred.append((id_count, name, codes))
    if inferred and not any((codes >= 0).mean() > 0.5 for codes in named.values()):
        _, name, codes = max(inferred, key=lambda candidate: candidate[:2])
        return named | {name: codes}
    return named


def _encode_ids(column: Categorical) -> np.ndarray:
    texts = [None if is_blank(text := cell.strip()) else text for cell in column.distinct]
    return pd.factorize(np.array(texts, dtype=object))[0][column.codes]


def find_duplicates_by_id(
    table: Table, use_ids: UseIds, times: pd.DataFrame, is_eligible: Mask, warnings: list[str]
) -> Mask:
    """Return the eligible rows that have the use id and the times of another, whatever else.

    `times` has the columns `start`, `end`, `cancelled` and `export_time`. The copy that remains is
    a cancelled one, or else that of the latest export. Cell values break ties, not row order.
    """
    is_duplicate = np.zeros(len(times), bool)
    for name, codes in use_ids.items():
        rows = np.flatnonzero(is_eligible & ~is_duplicate & (codes >= 0))
        rows = rows[pd.Series(codes[rows]).duplicated(keep=False)]
        if not len(rows):
            continue
        ranks = {f"label {key}": _rank_cells(cells, rows) for key, cells in table.labels.items()}
        copies = times.iloc[rows].assign(id=codes[rows], file=table.file[rows], **ranks)
        copies = copies.sort_values(["cancelled", "export_time", *ranks], ascending=False)
        unit_columns = [f"label {key}" for key in labels.get_subdividing_ids(name, table.labels)]
        copies["unit"] = copies.groupby(["id", *unit_columns]).ngroup()
        # The units of one booking are separate uses. Their names may change between files.
        use_key = ["id", "start", "end"]
        copies["unit_index"] = copies.groupby(["file", *use_key], dropna=False).unit.rank("dense")
        is_copy = copies.duplicated([*use_key, "unit_index"])
        # A row that is censored in one export may be complete in another.
        for known, missing in (("start", "end"), ("end", "start")):
            complete_count = copies.groupby(["unit", known])[missing].transform("count")
            is_copy |= copies[missing].isna() & (complete_count > 0)
        is_duplicate[copies.index[is_copy]] = True
    _check_shared_starts(use_ids, times, is_eligible & ~is_duplicate, warnings)
    return is_duplicate


def _rank_cells(column: Categorical, rows: np.ndarray) -> np.ndarray:
    texts = np.array(column.distinct, dtype=object)[column.codes[rows]]
    return pd.factorize(texts, sort=True)[0]


def _check_shared_starts(
    use_ids: UseIds, times: pd.DataFrame, is_retained: Mask, warnings: list[str]
) -> None:
    for name, codes in use_ids.items():
        rows = is_retained & (codes >= 0) & (times.end > times.start)
        shared_count = times.assign(id=codes)[rows].duplicated(["id", "start"]).sum()
        if shared_count > 0.05 * len(times):
            doubt(
                warnings,
                "repeats",
                f"The start and the {quoted(name)} of another row are repeated in "
                f"{counted(shared_count, 'row')}. Each counts as a use, since its end or its unit "
                "differs; if they are one use, keep only one row of each.",
            )
            return


def find_duplicates_without_id(
    table: Table, start: Floats, length: Floats, has_id: Mask, keep: bool, warnings: list[str]
) -> Mask:
    """Return rows where two files overlap, and rows that equal another in every column.

    With `keep`, the latter are reported in `warnings` and not returned.
    """
    is_duplicate = np.zeros(len(start), bool)
    if has_id.all():
        return is_duplicate
    codes = {f"label {name}": column.codes for name, column in table.labels.items()}
    frame = pd.DataFrame({"start": start, "length": length, **codes})
    if len(table.files) > 1:
        names = [name for name in table.labels if labels.is_id(name) or labels.is_site(name)]
        key_columns = ["start", "length", *(f"label {name}" for name in names)]
        is_duplicate = _find_file_overlaps(frame[key_columns], table.file) & ~has_id
    is_identical = frame.duplicated().to_numpy() & ~has_id & ~is_duplicate
    is_identical &= (length > 0) & np.isfinite(start)
    identical_count = is_identical.sum()
    if (
        is_identical.mean() > 0.01
        and poisson.sf(identical_count - 1, _estimate_collision_count(start, length)) < 1e-3
    ):
        loaded_columns = (*table.start, *table.end, *table.duration, *table.spare, *table.labels)
        has_other_columns = len(table.layout.sheet.top[table.layout.header]) > len(loaded_columns)
        if lengths.step(start) < MINUTE and not (keep or has_other_columns):
            return is_duplicate | is_identical
        doubt(
            warnings,
            "repeats",
            f"The times of another row are repeated in {counted(identical_count, 'row')}, with no "
            "id to tell; if by mistake, remove them.",
        )
    return is_duplicate


def _estimate_collision_count(start: Floats, length: Floats) -> float:
    """Return the expected pairs of uses with equal times, given the resolution of the starts."""
    step = lengths.step(start)
    frequencies = pd.Series(length).value_counts(normalize=True)
    span = max(np.nanmax(start) - np.nanmin(start), step)
    return float(len(start) ** 2 / 2 * step / span * (frequencies**2).sum())


def _find_file_overlaps(frame: pd.DataFrame, file: np.ndarray) -> Mask:
    """Return rows that an earlier file also has, if the files share 90% where they overlap."""
    occurrence = frame.assign(file=file).groupby([*frame, "file"], dropna=False).cumcount()
    is_repeated = frame.assign(occurrence=occurrence).duplicated().to_numpy()
    start = frame.start.to_numpy()
    is_overlap = np.zeros(len(frame), bool)
    for file_index in np.unique(file[is_repeated & np.isfinite(start)]):
        in_file = (file == file_index) & np.isfinite(start)
        in_earlier_file = file < file_index
        low = max(np.nanmin(start[in_earlier_file]), start[in_file].min())
        high = min(np.nanmax(start[in_earlier_file]), start[in_file].max())
        in_period = (start > low) & (start < high)
        row_count = max(
            (in_period & in_file).sum(), (in_period & in_earlier_file & ~is_overlap).sum()
        )
        if (in_file & is_repeated).sum() >= 0.9 * row_count:
            is_overlap |= in_file & is_repeated
    return is_overlap
