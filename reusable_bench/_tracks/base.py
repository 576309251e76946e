"""What the pipeline needs to know of a track, and the table of its runs."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from reusable_bench._runs.jobs import BaseJob
from reusable_bench._runs.records import Key
from reusable_bench._tracks.rankings import PUBLISHED_MARK, Summary

_TEXTS = ["problem", "policy", "reference", "observation", "error", "reward", "ceiling_method"]
_TEXTS += ["against", "ranking"]


class Suite(NamedTuple):
    """Problems by their labels, and what is run on them unless the user says otherwise."""

    problems: Mapping[str, Any]
    policies: Sequence[str]
    seeds: int
    steps: int | None = None


class Track(ABC):
    """A sweep and `report` alike make one table from the stored runs, and all else from that."""

    name: str
    job: type[BaseJob]
    run: type  # the record that a job gives, and that is stored
    measure: str  # the column by which it ranks
    columns: Mapping[str, Any]  # with the dtype of each that may be empty, and else None
    published_file: Path
    usual_against: Sequence[str]  # the policies to pair with by default, the first choice first

    @abstractmethod
    def suite(self, listed: list[Any]) -> Suite | None:
        """None if these problems are not of this track."""

    @abstractmethod
    def row(self, run: Any) -> dict[str, Any]:
        """A finished run's entries in the table."""

    @abstractmethod
    def summary(self, results: pd.DataFrame, against: str | None) -> Summary:
        """The rankings, paired with that policy."""

    @abstractmethod
    def page(self, outcome: Any) -> str:
        """An `Outcome`'s report.html."""

    @abstractmethod
    def figures(self, outcome: Any) -> dict[str, Any]:
        """An `Outcome`'s figures by name; None for an empty one."""

    def completed(self, runs: dict[Key, Any], folders: Sequence[Path]) -> dict[Key, Any]:
        """The stored runs, with what their folders add to them."""
        return runs

    def published_name(self, run: Any) -> str | None:
        """Of its problem, among our published runs."""
        return str(run.problem)

    def typed(self, rows: pd.DataFrame) -> pd.DataFrame:
        kinds = {name: kind for name, kind in self.columns.items() if kind}
        absent = {name: None for name in self.columns if name not in rows}
        return rows.assign(**absent).astype(kinds).fillna({"error": ""})

    def frame(self, keys: Sequence[Key], runs: Mapping[Key, Any], errors: Mapping[Key, str]) -> Any:
        blank = dict.fromkeys(self.columns)
        rows = [
            blank
            | dict(zip(("problem", "policy", "seed"), key, strict=True))
            | (self.row(runs[key]) if key in runs else {"error": errors[key]})
            for key in keys
        ]
        return self.typed(pd.DataFrame(rows))

    def published(self) -> pd.DataFrame:
        return self.typed(pd.read_csv(self.published_file, dtype={"error": str}))

    def with_published(self, results: pd.DataFrame, runs: Sequence[Any]) -> pd.DataFrame:
        """Add our runs on each problem. Their policies are marked, to stay apart."""
        rows, ours, alone = results.to_dict("records"), self.published(), []
        ours["policy"] += PUBLISHED_MARK
        for label, run in {run.problem: run for run in runs}.items():
            found = ours[ours.problem == self.published_name(run)]
            rows += found.assign(problem=label).to_dict("records")
            alone += [label] * found.empty
        if alone:
            logging.getLogger("reusable_bench").warning(
                "Note: no runs are published for %s, as scored here.", ", ".join(alone)
            )
        return self.typed(pd.DataFrame(rows))


def as_csv(results: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = results.copy()
    for column in results.columns.intersection(_TEXTS):
        words = safe[column].astype(object).fillna("").astype(str)
        safe[column] = words.mask(words.str.match(r"\s*[=+\-@]|[\t\r]"), "'" + words)
    return safe.to_csv(index=False, lineterminator="\r\n")
