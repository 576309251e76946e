"""Arguments and options that several commands take, and the folders that they write to."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

import reusable_env as ru
from reusable_bench._cli import output
from reusable_bench._runs.policy_names import find_problem
from reusable_bench._text.wording import printable
from reusable_env._util.text import user_path
from reusable_env.model.problem import AnyProblem
from reusable_env.model.scenarios.names import scenario_names

ProblemName = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A scenario's name or a problem file's path.")
]
Capacity = Annotated[
    int | None, typer.Option(help="The units of kinked, smooth or linear (default 20).")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of all that is random.")]
Steps = Annotated[
    int | None, typer.Option(min=1, help="Customers to train on (default: the recipe's).")
]
Customers = Annotated[int, typer.Option(min=1000, help="Customers in a simulated score.")]
Holdout = Annotated[float, typer.Option(help="The last share of a replay, to score on.")]
Ceiling = Annotated[
    bool,
    typer.Option("--ceiling", help="Find a score that no policy can beat; it may take minutes."),
]
Published = Annotated[
    bool, typer.Option("--published", help="Rank our published runs beside these.")
]
Against = Annotated[
    str | None,
    typer.Option(
        metavar="POLICY", help="Pair each policy with this (default: a reference, or the leader)."
    ),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Processes (default: one a core).")]
Out = Annotated[Path | None, typer.Option(help="The folder to write (default: a new one in runs).")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]


def problem_from(name: str, capacity: int | None) -> AnyProblem:
    if capacity is None:
        problem = find_problem(name)
        if problem.caution:
            output.warn(f"Warning: {printable(problem.caution)}")
        return problem
    if name not in scenario_names():
        find_problem(name)  # a misspelt name gets its own error
        raise ru.InputError("--capacity is for kinked, smooth and linear; a file states its own.")
    return ru.scenario(name, capacity=capacity)


@contextmanager
def folder_for(
    out: Path | None, stem: str, files: Iterable[str], overwrite: bool
) -> Iterator[Path]:
    """`out` if it has none of `files`, or else a new folder in runs.

    It is made at once, so that a bad path costs no work, and removed if nothing gets written.
    """
    fresh = (Path("runs", name) for name in numbered_names(stem))
    folder = next(path for path in fresh if not path.exists()) if out is None else user_path(out)
    if folder.exists() and not folder.is_dir():
        raise ru.InputError(f"{folder} is a file, but --out names a folder.")
    for name in files:
        if (folder / name).exists() and not overwrite:
            raise ru.InputError(f"{folder / name} exists; choose another --out, or --overwrite.")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=out is not None)
    try:
        yield folder
    finally:
        with suppress(OSError):
            for path in made:
                path.rmdir()


def numbered_names(words: str, fallback: str = "run") -> Iterator[str]:
    """Names for a new file or folder: one made of `words`, then that with -2, -3 and so on."""
    stem = re.sub(r"[^\w-]+", "-", words).strip("-")[:60] or fallback
    return (stem if number == 1 else f"{stem}-{number}" for number in itertools.count(1))
