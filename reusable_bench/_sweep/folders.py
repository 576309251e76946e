"""Read a finished sweep's folder, with no code of its author's, and check that it is whole.

A run that failed has no file, so it is known only from `results.csv`. That table is also a second
copy of each score, which shows an edit to a file that is older than checksums.
"""

import csv
import io
import itertools
import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reusable_bench._runs.records import Key
from reusable_bench._sweep import driver, store
from reusable_bench._tracks.base import Track
from reusable_env._util import checks, text
from reusable_env._util.checks import InputError

_REMEDY = "restore it, or delete it and resume the sweep"


@dataclass(frozen=True)
class Folder:
    path: Path
    track: Track
    found: dict[Key, Any]  # its runs in the sweep's order; for one that failed, the reason


def read(folder: Path) -> Folder:
    tracks, runs = {track.name: track for track in driver.tracks()}, dict[Key, Any]()
    files = list(store.stored(folder, {name: t.run for name, t in tracks.items()}, _REMEDY))
    listed = _listed(folder / "results.csv", {name for _, key, *_ in files for name in key[:2]})
    track = None
    for path, key, name, run in files:
        track = track or tracks[name]
        if name != track.name:
            raise InputError(f"{path} is of another track, {checks.show(name)}; {_REMEDY}.")
        if runs.setdefault(key, run) is not run and repr(runs[key]) != repr(run):
            raise InputError(f"{path} differs from another file of the same run; {_REMEDY}.")
        _check(path, run, listed.get(key, {}), track)
    columns = next(iter(listed.values()), {})  # which tell the track, if every run failed
    if not (track := track or next((t for t in tracks.values() if t.measure in columns), None)):
        raise InputError(f"{folder} holds no finished run.")
    keys = list(dict.fromkeys([*listed, *runs]))
    errors = {key: row["error"] for key, row in listed.items() if key not in runs and row["error"]}
    seeds = sorted({seed for *_, seed in keys})
    for key in ((problem, policy, seed) for problem, policy, _ in keys for seed in seeds):
        if key not in runs and key not in errors:
            raise InputError(
                f"{folder} lacks the run of {key[1]} on {key[0]} with seed {key[2]}, whose file is "
                "gone, was edited or was never made; restore it, or resume the sweep."
            )
    if len(keys) < (planned := store.planned(folder)):
        raise InputError(
            f"{folder} accounts for {len(keys):,} of its sweep's {planned:,} runs, so it is "
            "unfinished or lacks results.csv; resume the sweep."
        )
    if not (planned or listed):
        logging.getLogger("reusable_bench").warning(
            "Note: %s has no results.csv, so any run that failed or is missing is left out.", folder
        )
    return Folder(folder, track, {key: runs.get(key) or errors[key] for key in keys})


def _check(path: Path, run: Any, row: dict[str, str], track: Track) -> None:
    for column in (track.measure, "final_regret"):
        if row.get(column, "").strip() and not _same(row[column], getattr(run, column, None)):
            raise InputError(
                f"{path} and results.csv disagree on its {column}, so one has been edited; "
                "restore it, or resume the sweep."
            )


def _same(cell: str, number: Any) -> bool:
    """A spreadsheet may have rounded it, or written a decimal comma."""
    try:
        return math.isclose(float(cell.replace(",", ".")), number, rel_tol=1e-5, abs_tol=1e-8)
    except ValueError, TypeError:
        return False


def _listed(path: Path, names: set[str]) -> dict[Key, dict[str, str]]:
    """The table's rows, as a spreadsheet may have saved them. `names` are the stored runs'."""
    if not path.exists():
        return {}
    content, found = text.user_text(text.read_bytes(path, 10**9), str(path)), {}
    exact = {name.strip(): name for name in names} | {name: name for name in names}
    try:
        top, *_ = re.finditer(r"(?im)^(?=.*policy)(?=.*seed).*?([,;\t|])", content)
        lines = csv.reader(io.StringIO(content[top.start() :]), delimiter=top[1])
        headings = [heading.strip().lower() for heading in next(lines)]
        for cells in lines:
            row = dict(itertools.zip_longest(headings, cells, fillvalue=""))
            for column in ("problem", "policy", "error"):
                cell = re.sub(r"^'(?=\s*[=+\-@]|[\t\r])", "", row[column])  # see `as_csv`
                row[column] = exact.get(cell) or exact.get(cell.strip(), cell.strip())
            if row["policy"]:
                found[row["problem"], row["policy"], int(row["seed"].removesuffix(".0"))] = row
    except KeyError, ValueError, csv.Error:
        raise InputError(
            f"{path} is damaged, since it does not give each run's problem, policy, seed and "
            "error; restore it, or resume the sweep."
        ) from None
    return found
