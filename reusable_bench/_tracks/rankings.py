"""Which policies are ranked together, on either track."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

PUBLISHED_MARK = " (published)"
UNCOUNTED_MARK = "steps not counted"
Estimate = tuple[float, tuple[float, float] | None]  # with its 95% interval, if it has one


@dataclass(frozen=True)
class Board:
    title: str
    problems: list[str]
    entries: list[Any]  # the track's record for each policy, from the best down
    sees: str | None = None
    computed: dict[str, float] = field(default_factory=dict)  # references that need no run


class Summary(NamedTuple):
    """A sweep's rankings as text, each with its title, and the lines that go around them."""

    before: list[str]
    headings: list[str]
    groups: list[tuple[str, list[list[str]]]]
    after: list[str]
    boards: list[Board]  # one for each group
    main_columns: int  # so many of the first fit on a page


def groups(results: pd.DataFrame) -> Iterator[tuple[list[str], dict[str, pd.DataFrame]]]:
    """Each set of problems that some policy was run on, with the rows of all that cover it."""
    covered = {str(k): frozenset(own.problem) for k, own in results.groupby("policy", sort=False)}
    for chosen in sorted(dict.fromkeys(covered.values()), key=len, reverse=True):
        rows = results[results.problem.isin(chosen)]
        own = {name: rows[rows.policy == name] for name in covered if covered[name] >= chosen}
        yield list(rows.problem.unique()), own


def spread(estimate: Estimate | None, name: str, prefix: str) -> dict[str, float | None]:
    """An estimate as three columns."""
    centre, ends = estimate or (None, None)
    low, high = ends or (None, None)
    return {name: centre, f"{prefix}low": low, f"{prefix}high": high}


def marked(rows: pd.DataFrame, marks: dict[str, Any]) -> str:
    """The name of these runs' policy, with each mark that holds."""
    marks = marks | {"code changed": "code_changed" in rows and rows.code_changed.any()}
    return " ".join([rows.policy.iloc[0], *(f"({mark})" for mark, holds in marks.items() if holds)])


def of_users(boards: list[Board], results: pd.DataFrame) -> list[Board]:
    """Published policies join the user's rankings, and have none of their own."""
    users = results[~results.policy.str.endswith(PUBLISHED_MARK)]
    parts = users.groupby(list(users.columns.intersection(["policy", "version"])))
    own = [{*rows.problem} for _, rows in parts]
    return [
        board
        for board in boards
        if {*board.problems} in own
        and not all(entry.policy.endswith(PUBLISHED_MARK) for entry in board.entries)
    ]
