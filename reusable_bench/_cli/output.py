"""What commands print: results on standard output, as text or JSON, and the rest on stderr."""

import itertools
import json
import math
import sys
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from reusable_bench._text.wording import printable, printable_lines
from reusable_env.scoring.score import UNSETTLED

if TYPE_CHECKING:
    from reusable_bench._tracks.rankings import Summary

_NAME_WIDTH = 28  # beyond which a name and its marks are folded


def say(text: str = "") -> None:
    print(printable_lines(text))


def warn(text: str) -> None:
    print(printable_lines(text), file=sys.stderr)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print a table whose first `left` columns are words, and the rest figures."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        grid.add_column(Text(heading), justify="left" if i < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    print()
    Console(width=None if sys.stdout.isatty() else 200).print(grid)
    print()


def grouped_table(headings: Sequence[str], groups: Sequence[tuple[str, list[list[str]]]]) -> None:
    """One table whose groups of rows each have a title. Headings fold to the figures' width."""
    rows = [list(map(printable, row)) for _, own in groups for row in own]
    columns = list(zip(headings, *rows, strict=True))
    widths = [max(map(len, (*heading.split(), *cells))) for heading, *cells in columns]
    widths[0] = min(widths[0], _NAME_WIDTH)
    folded = [textwrap.wrap(h, width)[::-1] for h, width in zip(headings, widths, strict=True)]

    def line(cells: Sequence[str]) -> str:
        figures = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True))
        name, *more = textwrap.wrap(cells[0], widths[0], subsequent_indent="  ") or [""]
        return "\n".join(["  ".join([name.ljust(widths[0]), *figures]).rstrip(), *more])

    top = list(itertools.zip_longest(*folded, fillvalue=""))[::-1]
    rule = "─" if (sys.stdout.encoding or "utf").lower().startswith("utf") else "-"
    print("", *map(line, top), rule * (sum(widths) + 2 * len(widths) - 2), sep="\n")
    for title, own in groups:
        print(printable(title), *(line(list(map(printable, row))) for row in own), "", sep="\n")


def rankings(summary: Summary) -> None:
    for line in summary.before:
        say(line)
    grouped_table(summary.headings, summary.groups)
    say("\n".join(summary.after))


def as_json(value: Any) -> str:
    """Strict JSON: what is infinite or undefined becomes null."""
    loose = json.dumps(value, default=lambda x: vars(x) if is_dataclass(x) else str(x))
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1)


def figure(value: float, scale: float, digits: int = 5) -> str:
    """`value` with the decimals that give `scale` that many `digits`, so that a column lines up."""
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(scale)))}f}"


def interval(ends: Sequence[float], exact: bool, scale: float) -> str:
    return "exact" if exact else f"±{figure((ends[1] - ends[0]) / 2, scale)}"


def unsettled(policies: Sequence[str]) -> None:
    if policies:
        cure = "More --customers may help, or on unknown demand more customers in an episode."
        say(f"The score of {', '.join(policies)} is {UNSETTLED}. {cure}")
