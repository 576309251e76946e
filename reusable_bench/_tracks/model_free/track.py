"""The model-free track: its suites, and the table of its runs."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from reusable_bench._runs.records import Key, RegretRun
from reusable_bench._tracks.base import Suite, Track
from reusable_bench._tracks.model_free import report, table
from reusable_bench._tracks.model_free.learners import LEARNERS
from reusable_bench._tracks.model_free.regret import BUDGET, MARKS, RegretJob
from reusable_env._util.checks import InputError
from reusable_env.model.scenarios import sealed

_Part = tuple[list[str], int, int]  # labels, seeds and steps
_SUITES: dict[str, _Part] = {
    "sealed": (list(map(sealed.env_id, sealed.PLACES)), 3, BUDGET),
    "sealed-quick": (list(map(sealed.env_id, sealed.QUICK)), 1, 100_000),
    "sealed-practice": (list(map(sealed.practice_label, range(len(sealed.PLACES)))), 3, BUDGET),
}


def _part(entry: Any) -> _Part | None:
    if entry in ("model-free", "model-free-quick", "model-free-practice"):
        raise InputError(sealed.WITHDRAWN)
    try:
        return _SUITES.get(entry) or ([sealed.task_of(entry).label], 3, BUDGET)
    except LookupError, TypeError:  # it is a problem of the other track
        return None


class _ModelFree(Track):
    name, job, run, measure = "model-free", RegretJob, RegretRun, "regret"
    columns = table.COLUMNS
    published_file = Path(__file__).parents[2] / "published_model_free.csv"
    usual_against = "ppo", "bid_price"
    summary = staticmethod(table.summary)
    page = staticmethod(report.page)
    figures = staticmethod(report.figures)

    def suite(self, listed: list[Any]) -> Suite | None:
        if not (parts := [part for part in map(_part, listed) if part]):
            return None
        if len(parts) < len(listed):
            raise InputError(
                "Sealed tasks are scored by regret, so give them a sweep of their own."
            )
        labels, seeds, steps = zip(*parts, strict=True)
        tasks = {label: sealed.task_of(label) for some in labels for label in some}
        usual = [name for name, learner in LEARNERS.items() if not learner.on_request]
        return Suite(tasks, usual, max(seeds), max(steps))

    def completed(self, runs: dict[Key, Any], folders: Sequence[Path]) -> dict[Key, Any]:
        """Runs from before version 0.4 lack the loss of one price, which ours have."""
        known = self.published().groupby("problem").one_price.first()
        return {k: replace(r, one_price=known.get(r.problem, r.one_price)) for k, r in runs.items()}

    def row(self, run: RegretRun) -> dict[str, Any]:
        budget = run.settings.steps or 0
        marks = {f"regret_{mark}": run.marks.get(str(mark)) for mark in MARKS if mark <= budget}
        own = asdict(run) | {"budget": budget, "tags": ";".join(run.tags)}
        return {name: own[name] for name in self.columns} | marks

    def typed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A run that failed takes what is known of its task from the others."""
        rows = super().typed(rows)
        rows = rows.fillna(
            rows.groupby("problem")[["version", "family", "tags"]].transform("first")
        )
        budget = next(iter(rows.budget.dropna()), BUDGET)
        usual = {"version": sealed.VERSION, "family": "", "tags": "", "budget": budget}
        return rows.fillna(usual).astype(dict.fromkeys(rows.filter(like="regret_"), float))


MODEL_FREE = _ModelFree()
