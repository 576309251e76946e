"""Puts measured tables into the manual. Each stands after a line `<!-- its name -->`.

A script that measures prints its tables, and with `--write` also puts them in their pages.
"""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

from reusable_env._util.text import write_atomically

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
Rows = list[list[str]]  # the first has the headings


def arguments() -> list[str]:
    return [word for word in sys.argv[1:] if word != "--write"]


def markdown(rows: Rows) -> str:
    headings, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *body))


def with_table(text: str, name: str, rows: Rows) -> str:
    table = rf"(<!-- {re.escape(name)} -->\n\n)(?:\|.*\n)*"
    return re.sub(table, lambda found: found[1] + markdown(rows), text)


def write(name: str, rows: Rows, pages: Sequence[Path] = PAGES) -> None:
    texts = {page: page.read_text(encoding="utf-8") for page in pages}
    if not (marked := [page for page in pages if f"<!-- {name} -->" in texts[page]]):
        raise LookupError(f"No page has the line <!-- {name} -->.")
    for page in marked:
        write_atomically(page, with_table(texts[page], name, rows))


def show(name: str, rows: Rows) -> None:
    print(markdown(rows), flush=True)
    if "--write" in sys.argv:
        write(name, rows)
