"""Time and peak memory of `reusable-env fit` on large logs: python benchmarks/fit.py

Each run is a process of its own, so the figures include starting Python, the plot and the files.
Needs Linux or macOS.
"""

import datetime as dt
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pages

ROWS = 1_000_000
FORMATS = {"ISO": "%Y-%m-%dT%H:%M:%S.%f+01:00", "month-first": "%m/%d/%Y %I:%M:%S %p"}
_KINDS = {
    "trips.csv.gz": "to_csv(sys.argv[2], index=False)",
    "trips.json": "to_json(sys.argv[2], orient='records')",
    "trips.jsonl": "to_json(sys.argv[2], orient='records', lines=True)",
    "trips.parquet": "to_parquet(sys.argv[2])",
}
COMMAND = [sys.executable, "-c", "from reusable_bench._cli.app import main; main()", "fit"]


def write_log(path: Path, rows: int, form: str) -> None:
    """A row at a time, since a child's peak memory is counted from its parent's."""
    chance, start = random.Random(0), dt.datetime(2024, 1, 1)
    with path.open("w", encoding="utf-8") as file:
        file.write("Trip id,Start time,End time,Bike,From station,To station,Customer\n")
        for trip in range(rows):
            start += dt.timedelta(hours=chance.expovariate(2 if rows < 10_000 else 100))
            end = start + dt.timedelta(hours=chance.lognormvariate(-1, 1))
            stations = ",".join(f"Station number {chance.randrange(300)}" for _ in range(2))
            file.write(f"{trip},{start:{form}},{end:{form}},{trip % 900},{stations},Subscriber\n")


def measure(log: Path, rows: int, *more: str) -> list[str]:
    """The time and the peak memory."""
    flags = ["--wtp", "uniform:5,15", "--price", "8", "--out", str(log.parent), "--json"]
    flags += ["--accept", "sites"]  # the stations share their bikes
    began = time.perf_counter()
    with subprocess.Popen([*COMMAND, str(log), *flags, *more], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status or json.loads(printed)["rows_used"] != rows:
        sys.exit(f"fit did not read all of the {rows:,} rows.")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return [f"{seconds:.1f} s", f"{peak:.0f} MB"]


def table(log: Path) -> Iterator[list[str]]:
    yield ["log", "time", "memory"]
    for name, rows in (("ISO", 1000), ("ISO", ROWS), ("month-first", ROWS)):
        write_log(log, rows, FORMATS[name])
        yield [f"{rows:,} rows of CSV, with {name} dates", *measure(log, rows)]
    yield ["The last, as a replay", *measure(log, ROWS, "--demand", "replay")]
    for name, method in _KINDS.items():
        path = log.with_name(name)
        convert = f"import pandas as pd, sys; pd.read_csv(sys.argv[1]).{method}"
        subprocess.run([sys.executable, "-c", convert, log, path], check=True)
        yield [f"The same rows as `{name}`", *measure(path, ROWS)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        pages.show("speed of fit", list(table(Path(folder, "trips.csv"))))
