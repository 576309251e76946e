"""A problem as the table of a problem file: the reverse of `reading.from_table`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from reusable_env._util.checks import InputError, show
from reusable_env._util.text import path_to_write, write_atomically
from reusable_env.model.files.kinds import FILE_ENTRIES, OPTIONAL
from reusable_env.model.files.reading import FORMAT
from reusable_env.model.problem import AnyProblem
from reusable_env.model.systems.base import Changed


def save_problem(
    problem: AnyProblem, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a problem file, from which `load_problem` gives the same problem.

    Args:
        problem: A problem of any kind.
        path: The file to write. It appears whole or not at all.
        overwrite: Whether to replace a file that exists.

    Raises:
        InputError: If the file exists and may not be replaced.
        OSError: If it cannot be written.
    """
    if not isinstance(problem, AnyProblem):
        raise InputError(f"Expected a problem to save, not {show(problem)}.")
    target = path_to_write(path, overwrite)
    write_atomically(target, as_toml(to_table(problem)))


def as_toml(table: Mapping[str, Any]) -> str:
    """A replay's lists go last, as text: TOML's own arrays take ten times as long to read."""

    def section(name: str, entries: Mapping[str, Any]) -> str:
        lines = [f"\n[{name}]"]
        for key, value in entries.items():
            if isinstance(value, list | np.ndarray):
                lines += [f"{key} = '''", "\n".join(map(repr, map(float, value))), "'''"]
            elif not isinstance(value, dict):
                lines.append(f"{key} = {value!r}")
        inner = (section(f"{name}.{k}", v) for k, v in entries.items() if isinstance(v, dict))
        return "\n".join([*lines, *inner])

    rest = {key: value for key, value in table.items() if key != "replay"}
    return tomli_w.dumps(rest) + (
        section("replay", table["replay"]) + "\n" if "replay" in table else ""
    )


def to_table(problem: AnyProblem) -> dict[str, Any]:
    if isinstance(problem.demand, Changed):
        raise InputError(
            "A LossSystem is code, which no file may hold; save its `problem` instead."
        )
    head = {"format": FORMAT} | {key: getattr(problem, key) for key in OPTIONAL}
    head = {key: value for key, value in head.items() if value is not None}
    return head | FILE_ENTRIES.of(problem).write(problem)
