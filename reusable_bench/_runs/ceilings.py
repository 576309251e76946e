"""Ceilings for the commands. Those of the named problems are stored with the package."""

import json
import logging
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import baselines
from reusable_bench._runs import policy_names, records, worker_pool
from reusable_bench._runs.records import StoredCeiling
from reusable_env._util import text
from reusable_env.model.problem import AnyProblem
from reusable_env.scoring.evaluation import identity

KEPT = Path(__file__).with_name("ceilings.json")
_log = logging.getLogger("reusable_bench")


@dataclass
class _File:
    ceilings: dict[str, StoredCeiling]


def compute(problem: AnyProblem, effort: int = 1) -> StoredCeiling:
    found = baselines.ceiling(problem, effort=effort)
    low, high = (float(end / found.fluid_bound) for end in found.interval)
    return StoredCeiling(problem.name, float(found.ratio), (low, high), found.method, found.settled)


def kept(problem: AnyProblem) -> StoredCeiling | None:
    return of_named().get(identity(problem))


@cache
def of_named() -> dict[str, StoredCeiling]:
    return read(KEPT)


def read(path: Path) -> dict[str, StoredCeiling]:
    """The ceilings in a file, by each problem's fingerprint."""
    remedy = "delete it to find its ceilings again"
    return records.read(path, _File, remedy).ceilings if path.exists() else {}


def write(path: Path, ceilings: Mapping[str, StoredCeiling], command: str) -> None:
    entries = {key: asdict(ceiling) for key, ceiling in ceilings.items()}
    content = {"format": records.FORMAT, "command": command, "ceilings": entries}
    text.write_atomically(path, json.dumps(content, indent=1) + "\n")


def of_folder(folder: Path) -> dict[str, StoredCeiling]:
    return read(folder / KEPT.name)


def find(problems: Iterable[AnyProblem], folder: Path, workers: int | None) -> None:
    """Store in a sweep's folder those that neither it nor the package has."""
    found = of_folder(folder)
    if missing := [each for each in problems if not (kept(each) or identity(each) in found)]:
        _log.warning("Finding ceilings, which may take a few minutes each.")
        with closing(worker_pool.run_locally(compute, missing, workers)) as outcomes:
            for problem, outcome in outcomes:
                if isinstance(outcome, BaseException):
                    reason = policy_names.describe(outcome)
                    _log.warning("The ceiling of %s failed: %s", problem.name, reason)
                else:
                    found[identity(problem)] = outcome
                    write(folder / KEPT.name, found, "reusable-env sweep --ceiling")
