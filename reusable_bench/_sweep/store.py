"""A sweep's folder: `sweep.json`, and a file in `runs/` for each finished run."""

import hashlib
import json
import logging
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import msgspec

from reusable_bench._runs import records, sources
from reusable_bench._runs.jobs import BaseJob
from reusable_bench._runs.records import FORMAT, Key
from reusable_env._migrations import sweep_run
from reusable_env._util import checks, text
from reusable_env._util.checks import InputError
from reusable_env.model.scenarios.sealed import WITHDRAWN

_MANIFEST, _LOCK = "sweep.json", ".lock"
_FORMAT = json.dumps({"format": FORMAT})
_REDO = "delete it to redo that run"
_log = logging.getLogger("reusable_bench")


@dataclass
class _Manifest:
    planned: int = 0


def opened(folder: Path) -> AbstractContextManager[Any]:
    """Lock the folder against other sweeps. The system frees the lock if this process dies."""
    if folder.exists() and not (folder / _MANIFEST).is_file():
        ours = re.compile(r"\.lock|\.\w{32}\.tmp|\.DS_Store")
        if not folder.is_dir() or not all(ours.fullmatch(path.name) for path in folder.iterdir()):
            raise InputError(
                f"{folder} is in use for something other than a sweep; choose another."
            )
    folder.mkdir(parents=True, exist_ok=True)
    if not _has_locks(folder):
        _log.warning("Note: files in %s cannot be locked, so start no other sweep there.", folder)
        return nullcontext()
    try:
        return filelock.FileLock(folder / _LOCK).acquire(timeout=1)
    except filelock.Timeout:
        raise InputError(f"Another sweep is running in {folder}.") from None


def _has_locks(folder: Path) -> bool:
    """Where there is no flock, filelock may raise, wait, or leave a lock that outlives a crash."""
    if sys.platform == "win32":
        return True
    import fcntl

    with (folder / _LOCK).open("a+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True


def planned(folder: Path) -> int:
    """How many runs its latest sweep set out to do; 0 if its release did not say."""
    if not (folder / _MANIFEST).is_file():
        raise InputError(f"{folder} is not the folder of a sweep, since it has no {_MANIFEST}.")
    return records.read(folder / _MANIFEST, _Manifest, f"it should read {_FORMAT}").planned


def stored(
    folder: Path, kinds: Mapping[str, type], remedy: str
) -> Iterator[tuple[Path, Key, str, Any]]:
    """Each run's file, key, track and record. `kinds` has the class of each track's records."""
    planned(folder)  # which checks the format
    for path in sorted((folder / "runs").glob("[!.]*.json")):
        with records.content_of(path, remedy) as content:
            if (track := content.get("track", "known-model")) not in kinds:
                raise InputError(f"{path} is of another track, {checks.show(track)}; {remedy}.")
            run: Any = msgspec.convert(sweep_run(content), kinds[track])
        yield path, (run.problem, run.policy, run.seed), track, run


def resume(folder: Path, jobs: Sequence[BaseJob], kinds: Mapping[str, type]) -> dict[Key, Any]:
    """The runs already finished. A sweep may gain runs, but never lose or change one."""
    if not (folder / _MANIFEST).exists():
        set_planned(folder, 0)
    wanted = {job.key: job for job in jobs}
    finished = {key: run for _, key, _, run in stored(folder, kinds, _REDO)}
    unfinished = {job.policy for job in jobs if job.key not in finished}
    changed, older = dict[str, str](), set[str]()
    for key, run in finished.items():
        if getattr(run, "version", None) == 0:
            raise InputError(f"{folder} cannot be resumed. {WITHDRAWN}")
        if key not in wanted:
            raise InputError(
                f"{folder} holds a run of {key[1]} on {key[0]} with seed {key[2]}, which these "
                "settings leave out; include it, or choose another folder."
            )
        _check_settings(folder, run, job := wanted[key])
        if what := _changed(run, job):
            # Older runs of ours, and any that recorded no code, stand if none is to be added.
            stands = not (job.algorithm and run.code) and run.policy not in unfinished
            older.add(run.policy) if stands else changed.setdefault(run.policy, what)
    if changed:
        what = "; ".join(f"{name}: {what}" for name, what in changed.items())
        raise InputError(
            f"The runs in {folder} were made with other code or settings ({what}). To keep them, "
            f"sweep with --policies {','.join(changed)} and --out NEW. Then `reusable-env report "
            f"{folder} NEW` ranks the old beside the new."
        )
    for name in sorted(older):
        _log.warning(
            "Note: the runs of %s are of an earlier release, whose scores they keep.", name
        )
    set_planned(folder, len(jobs))
    return finished


def _check_settings(folder: Path, run: Any, job: BaseJob) -> None:
    for name, value in vars(job.settings).items():
        if name != "entry" and (then := getattr(run.settings, name)) != value:
            what = f"{name} {then or 'at the default'}, not {value or 'the default'}"
            what = f"another problem named {run.problem}" if name == "fingerprint" else what
            raise InputError(f"{folder} was made with {what}; choose another folder.")


def _changed(run: Any, job: BaseJob) -> str | None:
    """What differs from the stored run's policy, if anything."""
    for name, then in run.sources.items():
        if (now := job.sources.digests.get(name) or sources.digest_of(name)) and now != then:
            return f"the module {name}"
    if job.algorithm and run.variable_digests is None:
        return "stored by release 0.4 or earlier, which did not record all of its settings"
    if run.code != job.revision:
        return "its code"
    if run.settings.entry == job.entry:
        return None
    stored_digests, current_digests = run.variable_digests or {}, job.variable_digests or {}
    names = [name for name, digest in current_digests.items() if stored_digests.get(name) != digest]
    return f"the value of {', '.join(names)}" if names else "other settings"


def set_planned(folder: Path, count: int) -> None:
    text.write_atomically(
        folder / _MANIFEST, json.dumps({"format": FORMAT, "planned": count}) + "\n"
    )


def clear(folder: Path) -> None:
    """Make it the folder of a sweep with no runs, whatever else it holds."""
    set_planned(folder, 0)
    for path in [*folder.glob("runs/*_????????.json"), *folder.glob("ceilings.json")]:
        path.unlink()


def save(folder: Path, run: Any) -> None:
    key = run.problem, run.policy, run.seed
    words = "_".join(re.sub(r"[^a-zA-Z0-9-]+", "-", str(part))[:40] for part in key)
    # Names that differ only in case or punctuation must not share a file.
    digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:8]
    text.write_atomically(folder / "runs" / f"{words}_{digest}.json", records.written(run))
