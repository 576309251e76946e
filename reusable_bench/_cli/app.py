"""`reusable-env`: the commands, and the one place where errors become a sentence."""

import logging
import sys
from typing import Annotated

import typer

import reusable_env as ru
from reusable_bench._cli.commands import (
    compare,
    evaluate,
    fit,
    report,
    reproduce,
    solve,
    sweep,
    train,
)

app = typer.Typer(
    help="Price reusable resources: exact baselines and learning agents, scored against FLU.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    compare.compare,
    solve.solve,
    train.train,
    evaluate.evaluate,
    sweep.sweep,
    report.report,
    reproduce.reproduce,
    fit.fit,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"reusable-env {ru.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    logging.basicConfig(format="%(message)s")
    if hasattr(sys.stdout, "reconfigure"):  # a console may lack the letters of a user's names
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="reusable-env")
    except ru.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        where = f": {error.filename}" if error.filename else ""
        sys.exit(f"Error: {error.strerror or error}{where}.")
    except MemoryError:
        sys.exit("Error: This needs more memory than the machine has.")
