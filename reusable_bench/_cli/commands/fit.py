"""`reusable-env fit`: a problem file from a usage log."""

import os
import shlex
from dataclasses import fields
from pathlib import Path
from typing import Annotated

import typer

from reusable_bench._cli import options, output
from reusable_bench._fit import api
from reusable_bench._fit.measurements import Measurements
from reusable_bench._runs import worker_pool
from reusable_bench._text.wording import printable
from reusable_env._util import text
from reusable_env._util.checks import InputError
from reusable_env._util.text import user_path

_OWN = ("log", "out", "overwrite", "json")  # every other option is a keyword of `api.fit`


def _text(metavar: str, help: str, *flags: str) -> typer.models.OptionInfo:
    return typer.Option(*flags, metavar=metavar, help=help)


def fit(
    context: typer.Context,
    log: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="Files with a row for each use: CSV, xlsx, JSON, Parquet, zip or gzip.",
        ),
    ],
    start: Annotated[
        str | None, _text("COL", 'The column of starts, or several: "Date+Time" or y+m+d.')
    ] = None,
    end: Annotated[str | None, _text("COL", "The column of ends, or several likewise.")] = None,
    duration: Annotated[
        str | None,
        _text("COL", "The column of durations, or a sum a+b. Any two of the three will do."),
    ] = None,
    duration_unit: Annotated[
        str | None,
        _text("UNIT", "seconds, minutes, hours, days or nights, if its name does not say."),
    ] = None,
    willingness_to_pay: Annotated[
        str | None,
        _text(
            "SPEC",
            "What customers would pay: uniform:5,15 or lognormal:mean=10,cv=0.4 or "
            "3:0.2,2:0.4,1:0.4 (value:probability).",
            "--wtp",
            "--willingness-to-pay",
        ),
    ] = None,
    per: Annotated[
        str | None, _text("WHAT", "Prices are for a use, hour (or time), day or night.")
    ] = None,
    price: Annotated[float | None, typer.Option(help="The price in force in the log.")] = None,
    capacity: Annotated[
        int | None, typer.Option(help="The units there were (default: the most in use at once).")
    ] = None,
    window: Annotated[
        str | None,
        _text("WHEN", 'Fit only these times: "weekdays 8-18", sat,sun or 2024-03-01..2024-05-31.'),
    ] = None,
    date_order: Annotated[
        str | None, _text("ORDER", "day-first, month-first, year-first, or swapped up to the 12th.")
    ] = None,
    timezone: Annotated[
        str | None, _text("ZONE", "Where the service is, such as Europe/Zurich.")
    ] = None,
    sheet: Annotated[str | None, _text("NAME", "The sheet of a workbook.")] = None,
    out: Annotated[
        str | None,
        _text("PATH", "The problem file, with the plot beside it (default: a new name here)."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace --out and its plot.")
    ] = False,
    json: options.Json = False,
    demand: Annotated[str | None, _text("KIND", "steady, daily, weekly or replay.")] = None,
    where: Annotated[
        list[str] | None, _text("TEST", "Keep rows with COL=VALUE or COL!=VALUE; may be repeated.")
    ] = None,
    time_unit: Annotated[
        str | None, _text("UNIT", "Of times that count from zero, such as seconds; or excel.")
    ] = None,
    longest: Annotated[
        str | None, _text("LENGTH", "Leave out longer uses: hours, or as in 7d.")
    ] = None,
    encoding: Annotated[
        str | None, _text("NAME", "Such as cp1251, for text not in UTF-8, UTF-16 or Windows-1252.")
    ] = None,
    accept: Annotated[list[str] | None, _text("CAUSES", "Go on in spite of these stops.")] = None,
) -> None:
    """Measure a usage log, plot it, and write a problem file for solve and compare.

    Columns are found unaided where they are obvious. Without --wtp there are figures and a plot,
    but no problem file.

    Example: reusable-env fit trips.csv --wtp uniform:5,15 --price 8
    """
    from reusable_bench._plots import style

    log, saving = list(map(user_path, log)), willingness_to_pay is not None
    _paths(log, out, overwrite, saving)  # refuse before the work, not after it
    with worker_pool.spinner("Reading"):
        result = api.fit(log, **{k: v for k, v in context.params.items() if k not in _OWN})
        picture = style.png(result.plot())
    problem_path, plot_path = _paths(log, out, overwrite, saving)
    if saving:
        result.save(problem_path, overwrite=overwrite)
    text.write_atomically(plot_path, picture)
    if json:
        written = {"problem_file": problem_path if saving else None, "plot_file": plot_path}
        figures = {entry.name: getattr(result, entry.name) for entry in fields(Measurements)}
        print(output.as_json(figures | written))
    else:
        output.say(f"{result}\n\nPlot: {printable(str(plot_path))}")
        if saving:
            name = printable(str(problem_path))
            command = "solve" if result.demand == "steady" else "compare"
            output.say(f"Problem: {name}\nNext: reusable-env {command} {shlex.quote(name)}")


def _paths(logs: list[Path], given: str | None, overwrite: bool, saving: bool) -> tuple[Path, Path]:
    """Where the problem and the plot go: `out` if it is a file's name, else a fresh name."""
    out = user_path(given or ".")
    if out.is_dir() or (given or "").endswith(("/", os.sep)):
        for name in options.numbered_names(logs[0].stem.removesuffix(".csv"), "log"):
            paths = out / f"{name}.toml", out / f"{name}.png"
            if not any(map(os.path.lexists, paths)):
                return paths
    plot = out.with_suffix(".png")
    if saving and out.suffix.lower() == ".png":
        raise InputError(f"--out names the problem file, such as {out.with_suffix('.toml')}.")
    for path in (out, plot) if saving else (plot,):
        if path.exists() and any(log.exists() and path.samefile(log) for log in logs):
            raise InputError(f"{path} is the log itself; choose another --out.")
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another --out.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another --out, or --overwrite.")
    return out, plot
