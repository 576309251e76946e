"""The sealed tasks, and the task that an id or a label names."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.problem import Network, Problem
from reusable_env.model.scenarios.families import FAMILIES, Family

VERSION = 1  # a change to any task or family takes the next, since it moves the practice tasks too
PRACTICE = "Practice"
# Each task's name, with its family and its place in that.
PLACES = {f"{f.name}{n + 1:02}": (f, n) for f in FAMILIES for n in range(f.count)}
NAMES = [f"{name}-v{VERSION}" for name in (*PLACES, PRACTICE)]  # what follows "Sealed/" in an id
QUICK = "Steady02", "Steady04", "Schedule03", "Network05", "Elapsed02", "Elapsed05"
WITHDRAWN = (
    "Version 0 of the sealed tasks is withdrawn, since its figures can mislead. Use the suites "
    "sealed, sealed-quick or sealed-practice, whose tasks are named like Sealed/Steady01-v1 and "
    "practice-7-v1. `reusable-env report` still reads a stored sweep."
)
_STREAMS = 26, 27  # of random numbers: for the sealed tasks, and for practice


@dataclass(frozen=True, eq=False)
class Task:
    practice: bool
    number: int
    label: str  # its name in a sweep: its env id, or "practice-n-v1"
    env_id: str
    family: Family
    problem: Problem | Network
    prices: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker draws it again, and so has one copy for all its runs."""
        return _drawn, (self.practice, self.number)


def env_id(name: str) -> str:
    return f"reusable_env:Sealed/{name}-v{VERSION}"


def practice_label(number: int) -> str:
    return f"practice-{number}-v{VERSION}"


def name_in(given: Any) -> str | None:
    """The end of a sealed env id, with or without its module; None for anything else."""
    found = isinstance(given, str) and re.fullmatch(r"(?:reusable_env:)?Sealed/(.*)", given)
    if found and found[1].endswith("-v0"):
        raise InputError(WITHDRAWN)
    return checks.choice("sealed task", found[1], NAMES) if found else None


def task_for(name: str, number: int | None = None) -> Task:
    """A sealed task, or the practice task with that number."""
    if "-v" not in str(name) or name.endswith("-v0"):  # the specs of version 0 name no version
        raise InputError(WITHDRAWN)
    name = checks.choice("sealed task", name, NAMES).partition("-")[0]
    if name == PRACTICE:
        return _drawn(True, checks.whole("task", number or 0, 0))
    if number is not None:
        raise InputError(f"task= is for {env_id(PRACTICE)}; {name} is one fixed task.")
    return _drawn(False, list(PLACES).index(name))


def task_of(label: str) -> Task:
    if found := re.fullmatch(r"practice-(0|[1-9]\d*)(-v\d+)?", label):
        return task_for(PRACTICE + (found[2] or ""), int(found[1]))
    if name := name_in(label):
        return task_for(name)
    raise LookupError(label)


@lru_cache(maxsize=256)
def _drawn(practice: bool, number: int) -> Task:
    name, (family, place) = list(PLACES.items())[number % len(PLACES)]
    draw = np.random.default_rng([_STREAMS[practice], number]).random
    own_id = env_id(PRACTICE if practice else name)
    label = practice_label(number) if practice else own_id
    return Task(practice, number, label, own_id, family, *family.drawn(draw, place))
