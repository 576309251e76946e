"""Put the runs of several folders into one table, and never mix what cannot be compared."""

import logging
import math
import os
from collections import ChainMap, Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from reusable_bench._runs.policy_names import USER_STEPS
from reusable_bench._sweep.folders import Folder, read
from reusable_bench._tracks.outcome import Outcome
from reusable_env._util import checks, text
from reusable_env._util.checks import InputError


@dataclass(eq=False)
class _Entry:
    name: str
    folder: Folder  # the first that has it
    runs: dict[tuple[str, int], Any]  # by problem and seed; for a failed run, the reason

    @property
    def code(self) -> set[tuple[Any, ...]]:
        finished = (run for run in self.runs.values() if not isinstance(run, str))
        return {(run.code, run.settings.entry, *sorted(run.sources.items())) for run in finished}

    def is_also(self, other: _Entry) -> bool:
        """Whether they have one name and one code, and agree on the runs that they share."""
        known = ":" not in self.name or all(source for source, *_ in self.code)
        measure = self.folder.track.measure
        scores = (
            [getattr(each.runs[key], measure, None) or math.inf for each in (self, other)]
            for key in self.runs.keys() & other.runs.keys()
        )
        alike = known and (self.name, self.code) == (other.name, other.code)
        return alike and all(math.isclose(*pair, rel_tol=1e-6) for pair in scores)


def joined(
    given: object, against: str | None, published: bool, names: Mapping[str, str]
) -> Outcome:
    listed = checks.listed("folders", [given] if isinstance(given, str | os.PathLike) else given)
    paths = {path.resolve(): path for path in map(text.user_path, listed)}.values()
    folders = [read(path) for path in paths]
    _check_comparable(folders)
    found = {
        (problem, name, seed): run if isinstance(run, str) else replace(run, policy=name)
        for name, entry in _named(folders, names).items()
        for (problem, seed), run in entry.runs.items()
    }
    if all(isinstance(run, str) for run in found.values()):
        raise InputError(f"{folders[0].path} holds no finished run.")
    labels = list(dict.fromkeys(key[0] for folder in folders for key in folder.found))
    found = dict(sorted(found.items(), key=lambda item: labels.index(item[0][0])))
    against = against and names.get(against, against)
    return Outcome(folders[0].track, list(paths), found, against, published)


def _check_comparable(folders: Sequence[Folder]) -> None:
    seen: dict[str, tuple[Any, Folder]] = {}
    for folder in folders:
        if folder.track is not folders[0].track:
            raise InputError(
                f"One report cannot mix two tracks: {folders[0].path} is of the "
                f"{folders[0].track.name} track, and {folder.path} of the {folder.track.name}."
            )
        runs = [run for run in folder.found.values() if not isinstance(run, str)]
        version = max((getattr(run, "version", 0) for run in runs), default=0)
        for run in runs:
            own: dict[str, Any] = {"versions of the tasks": version}
            own |= {"budgets": run.settings.steps or USER_STEPS} if run.steps != 0 else {}
            own[f"problems named {run.problem}"] = run.settings.fingerprint
            own[f"holdouts of {run.problem}"] = run.settings.holdout
            for what, value in own.items():
                first, where = seen.setdefault(what, (value, folder))
                if first != value:
                    raise InputError(
                        f"One report cannot mix two {what}: {where.path} has {first}, and "
                        f"{folder.path} has {value}."
                    )


def _entries(folders: Sequence[Folder]) -> Iterator[_Entry]:
    """Parts of one entry are joined if together they have every seed on every problem."""
    groups: list[list[_Entry]] = []
    for folder in folders:
        own = dict[str, _Entry]()
        for (problem, name, seed), run in folder.found.items():
            own.setdefault(name, _Entry(name, folder, {})).runs[problem, seed] = run
        for new in own.values():
            same = next((group for group in groups if all(map(new.is_also, group))), None)
            same.append(new) if same else groups.append([new])
    for first, *others in groups:
        runs = dict(ChainMap(*(part.runs for part in (first, *others))))
        if others and len(runs) == math.prod(len(set(axis)) for axis in zip(*runs, strict=True)):
            logging.getLogger("reusable_bench").warning(
                "Note: %s has the same code in %d folders, and counts as one entry.",
                *(first.name, 1 + len(others)),
            )
            yield replace(first, runs=runs)
        else:
            yield from (first, *others)


def _named(folders: Sequence[Folder], names: Mapping[str, str]) -> dict[str, _Entry]:
    """Entries that share a name each add their folder to it. Then the user's `names` apply."""
    entries, stems = list(_entries(folders)), [folder.path.name for folder in folders]
    counts, found = Counter(entry.name for entry in entries), {}
    distinct = len({*stems} - {"", "..", "published"}) == len(stems)
    for entry in entries:
        where = entry.folder.path.name if distinct else f"in {entry.folder.path}"
        found[entry.name + f" ({where})" * (counts[entry.name] > 1)] = entry
    checks.known_keys("names", names, found)
    renamed = {str(names.get(name, name)): entry for name, entry in found.items()}
    if len(renamed) < len(entries) or not all(renamed):
        raise InputError("Each entry needs a name of its own.")
    return renamed
