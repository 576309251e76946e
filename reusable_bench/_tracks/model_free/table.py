"""The rankings of the model-free track, from the table of its runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reusable_bench._text.wording import counted
from reusable_bench._tracks import pairing
from reusable_bench._tracks.model_free.regret import ENOUGH, MARKS
from reusable_bench._tracks.rankings import (
    UNCOUNTED_MARK,
    Board,
    Estimate,
    Summary,
    groups,
    marked,
    of_users,
    spread,
)

HEADINGS = ["policy", "paired ratio", "95% interval", "wins", "regret", "95% interval", "worst run"]
HEADINGS += ["final regret", "95% interval", "worst run", "seconds"]
COMPUTED = {"one_price": "the best single price", "stock_floor": "the best memoryless stock policy"}
SCALE = pairing.Scale(".3g", True, "ratio of regrets (lower is better)")
COLUMNS: dict[str, Any] = {"problem": None, "policy": None, "seed": int}
COLUMNS |= dict.fromkeys(("regret", "final_regret", "final_noise"), float)
COLUMNS |= dict.fromkeys(("steps", "budget", "envs", "starts"), "Int64")
COLUMNS |= {"over_budget": "boolean", "seconds": float, "error": None, "evaluation_steps": "Int64"}
COLUMNS |= {"stock_floor": float, "one_price": float, "opened_task": "boolean"}
COLUMNS |= {"version": "Int64", "family": None, "tags": None, "steps_counted": "boolean"}


def notes(results: pd.DataFrame) -> list[str]:
    """The lines that go under the rankings."""
    lines = ["Means are arithmetic, and their intervals are over seeds."]
    lines += ["The computed rows are told the demand."] * bool(results.one_price.notna().any())
    floors = results.groupby("problem").stock_floor.first().dropna()
    if 0 < len(floors) < results.problem.nunique():
        lines.append(
            f"On the {counted(len(floors), 'Elapsed task')}, the best memoryless policy on the "
            f"stock loses {floors.mean():.2%}. One that remembers earlier stocks can lose less."
        )
    if (results.budget > results.budget.iloc[0]).any():
        lines.append(
            "Published runs that planned for more steps are cut short, which may cost them, and "
            "have no final regret."
        )
    if (results.regret.isna() & results.steps.notna()).any():
        lines.append("A regret is left empty where each env took too few steps to leave its start.")
    if (results.version == 0).any():
        lines.append(
            "Version 0 of the tasks is withdrawn: its regret depends on the number of envs and "
            "starts, and on some tasks is only a guide. Use --problems sealed."
        )
    return lines


def mean_of(rows: pd.DataFrame, values: pd.Series) -> Estimate | None:
    """A seed's mean over the tasks is one sample, since its runs need not be independent."""
    if values.isna().any() or values.empty:
        return None
    centre, ends = pairing.student(values.groupby(rows.seed).mean())
    return centre, ends and (max(ends[0], 0), ends[1])


def regret_at(rows: pd.DataFrame, steps: int) -> pd.Series:
    """Each run's regret up to so many steps, if it got there. A failed run loses everything."""
    own = rows.regret.where((rows.budget == steps) & (rows.steps.fillna(0) >= ENOUGH * steps))
    return rows.get(f"regret_{steps}", own).mask(rows.steps.isna(), 1.0).astype(float)


def _by_task(rows: pd.DataFrame, budget: int) -> pd.Series:
    """The mean over seeds, where every seed reached the budget."""
    regrets = regret_at(rows, budget).groupby(rows.problem)
    return regrets.mean().where(regrets.count() == regrets.size())


@dataclass(init=False, eq=False)
class RegretEntry:
    """A policy in a ranking at so many steps. `--json` prints the attributes."""

    settled = True  # a regret does not depend on the convergence of a simulated score

    def __init__(self, rows: pd.DataFrame, budget: int, theirs: pd.DataFrame) -> None:
        points = sorted({budget, *(mark for mark in MARKS if mark <= budget)})
        curve = {mark: mean_of(rows, regret_at(rows, mark)) for mark in points}
        self.policy, self.regret = str(rows.policy.iloc[0]), curve[budget]
        self.curve = {mark: found for mark, found in curve.items() if found}
        self.paired = None
        if self.regret and len(theirs):
            both = _by_task(rows, budget), _by_task(theirs, budget)
            self.paired = pairing.ratio(*both, theirs.policy.iloc[0])
        self.opened_task = bool(rows.opened_task.any())
        same_length = self.regret is not None and (rows.budget == budget).all()
        final = rows.final_regret.mask(rows.error != "", 1.0)
        self.final_regret = mean_of(rows, final) if same_length else None
        self.worst_regret = self.regret and float(regret_at(rows, budget).max())
        self.worst_final_regret = self.final_regret and float(final.max())
        self.watched = bool((rows.evaluation_steps.fillna(0) > rows.budget).any())
        self.seconds = float(rows.seconds.mean()) if same_length else None
        self.failed, self.over_budget = int((rows.error != "").sum()), bool(rows.over_budget.any())
        self.steps_counted = bool(rows.steps_counted.all())
        self.ran_on = bool(same_length and (rows.steps.fillna(0) > 1.05 * budget).any())
        self.stopped_early = bool((rows.steps < ENOUGH * rows.budget).any())
        self.tags = {tag: mean_of(own, regret_at(own, budget)) for tag, own in _by_tag(rows)}
        last = max(self.curve, default=0)
        too_short = (rows.regret.isna() & rows.steps.notna()).any()
        marks = {
            f"{self.failed} failed": self.failed,
            "opened a sealed task": self.opened_task,
            "over budget": self.over_budget and self.steps_counted,
            UNCOUNTED_MARK: not self.steps_counted,
            "final regret after more steps": self.ran_on and self.final_regret,
            "too few steps for its envs": too_short and not self.stopped_early,
            "evaluated for more steps than it learned": self.watched,
            f"reached only {last:,} steps": self.stopped_early and last and not self.regret,
            "stopped early": self.stopped_early and not last,
            "no regret at this budget": not (self.stopped_early or self.regret or too_short),
        }
        self.label = marked(rows, marks)

    def figures(self) -> dict[str, Any]:
        """For the leaderboard."""
        return {
            **spread(self.regret, "regret", ""),
            "worst_regret": self.worst_regret,
            **spread(self.final_regret, "final_regret", "final_"),
            "worst_final_regret": self.worst_final_regret,
        }


def _by_tag(rows: pd.DataFrame) -> Any:
    return (
        rows.assign(tag=rows.tags.str.split(";")).explode("tag").query("tag != ''").groupby("tag")
    )


def leaderboards(results: pd.DataFrame, against: str | None = None) -> list[Board]:
    """A ranking for each set of tasks on which some policy was run, at the sweep's budget."""
    budget, boards = int(results.budget.iloc[0]), []
    versions = results.groupby("version")
    theirs = results[results.policy == against]
    for labels, policies in (group for _, rows in versions for group in groups(rows)):
        entries = [RegretEntry(own, budget, theirs) for own in policies.values()]
        entries.sort(key=lambda e: (e.opened_task, e.over_budget, (e.regret or (np.inf,))[0]))
        own = results[results.problem.isin(labels)]
        family, *others = own.family.str.lower().unique()
        title = counted(len(labels), "task" if others else f"{family} task".strip())
        title += f" of version {own.version.iloc[0]}" * (len(versions) > 1)
        known = own.groupby("problem")[list(COMPUTED)].first().mean(skipna=False).dropna()
        computed = {COMPUTED[str(name)]: float(loss) for name, loss in known.items()}
        boards.append(Board(title, sorted(labels), entries, computed=computed))
    return boards


def summary(results: pd.DataFrame, against: str | None = None) -> Summary:
    boards = of_users(leaderboards(results, against), results)
    shown = {entry.policy for board in boards for entry in board.entries}
    found = [(f"On {board.title}", board_rows(board)) for board in boards]
    heading = f"Regret after {results.budget.iloc[0]:,} steps"
    heading += f", paired with {against}:" if against else ":"
    paired = "The paired ratio is a geometric mean over tasks, and its interval is over tasks."
    after = [paired, *notes(results)]
    if others := [name for name in results.policy.unique() if name not in shown]:
        after.append(f"Run on only some tasks, so ranked only in the report: {', '.join(others)}.")
    return Summary([heading], HEADINGS, found, after, boards, main_columns=10)


def board_rows(board: Board) -> list[list[str]]:
    rows = []
    for entry in board.entries:
        seconds = f"{entry.seconds:.0f}" if (entry.seconds or 0) > 0 else ""
        final = _words(entry.final_regret, entry.worst_final_regret)
        own = _words(entry.regret, entry.worst_regret)
        rows.append([entry.label, *pairing.words(entry, SCALE), *own, *final, seconds])
    for name, loss in board.computed.items():
        rows.append([name, "", "", "", *[percent(loss), "computed", ""] * 2, ""])
    return rows


def family_boards(results: pd.DataFrame, against: str | None = None) -> list[Board]:
    """For each family with several tasks, the ranking of the policies that ran on all of them."""
    families = results.groupby(["version", "family"], sort=False)
    return [leaderboards(rows, against)[0] for _, rows in families if rows.problem.nunique() > 1]


def tag_rows(board: Board, results: pd.DataFrame) -> list[list[str]]:
    """The first row has the headings, with how many tasks have each tag, which is two or more."""
    counts = _by_tag(results[results.problem.isin(board.problems)]).problem.nunique()
    tags, ranked = counts.index[counts > 1], (entry for entry in board.entries if entry.regret)
    body = [[e.policy, *(_words(e.tags[tag])[0] for tag in tags)] for e in ranked]
    return [["policy", *(f"{tag} ({counts[tag]})" for tag in tags)], *body]


def _words(estimate: Estimate | None, worst: float | None = None) -> tuple[str, str, str]:
    if estimate is None:
        return "", "", ""
    centre, ends = estimate
    interval = " to ".join(map(percent, ends)) if ends else "one seed"
    interval = "too few to tell" if ends and ends[1] >= 10 else interval
    return percent(centre), interval, percent(worst or 0)


def percent(share: float) -> str:
    return f"{share:.2%}" if share < 0.01 else f"{share:.1%}" if share < 1 else f"{share:.0%}"
