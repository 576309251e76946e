"""`reusable-env report`: from finished sweeps to a paper's table and figures."""

from pathlib import Path
from typing import Annotated

import typer

from reusable_bench._cli import options, output
from reusable_env._util.checks import InputError
from reusable_env._util.text import user_path


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of sweeps.")],
    against: options.Against = None,
    published: options.Published = False,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the page, CSV, LaTeX and PDF figures.")
    ] = None,
    name: Annotated[
        list[str] | None, typer.Option(metavar="POLICY=NAME", help="Show a policy by this name.")
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Rank the runs of finished sweeps. It needs no code of their authors, and runs none.

    Example: reusable-env report runs/mine runs/theirs --against ppo --out paper
    """
    from reusable_bench._sweep.joining import joined

    pairs = [given.rpartition("=") for given in name or ()]
    if not all(sign for _, sign, _ in pairs):
        raise InputError("--name takes POLICY=NAME.")
    outcome = joined(folders, against, published, {old: new for old, _, new in pairs})
    files = [] if out is None else outcome.write(user_path(out), overwrite)
    if json:
        rows = outcome.leaderboard.to_dict("records")
        print(output.as_json({"leaderboard": rows, "files": files}))
    else:
        output.rankings(outcome.summary)
        wrote = f"Wrote {', '.join(path.name for path in files)} in {out}."
        output.say(wrote if files else "With --out DIR, it also writes a page, tables and figures.")
