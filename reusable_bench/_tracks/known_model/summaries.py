"""A sweep's summaries as tables of text, for the terminal and the report alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reusable_bench._runs.records import Run
from reusable_bench._text.wording import gap_closed, points
from reusable_bench._tracks import pairing
from reusable_bench._tracks.known_model.statistics import (
    Cell,
    Entry,
    Runs,
    leaderboards,
    select_finished,
)
from reusable_bench._tracks.rankings import Board, Estimate, Summary
from reusable_env.scoring.score import ENOUGH_DAYS

BOARD_HEADINGS = [
    *("policy", "paired points", "95% interval", "wins", "share of FLU", "over seeds"),
    *("simulation", "worst run", "gap closed", "gap over seeds", "runs under fluid", "steps"),
]
SCALE = pairing.Scale("+z.2f", False, "difference in points of FLU (higher is better)")
CELL_HEADINGS = [
    *("policy", "gap closed", "share of FLU", "over seeds", "simulation", "worst seed"),
    *("points under ceiling", "seeds", "seconds", "sees", "trained on", "steps", "steps to 90%"),
]
HELD_OUT_HEADINGS = ["policy", "over SDOPT, early", "held out", "over days"]


def summary(results: pd.DataFrame, against: str | None = None) -> Summary:
    boards = leaderboards(results, against)
    groups = [(board.title, board_rows(board)) for board in boards]
    notes = [
        "Ranked by the mean share of FLU. The gap closed is an interquartile mean.",
        "Paired points are the mean difference over problems, with its interval over problems.",
        "Each ± is a 95% interval. The report explains every column.",
    ]
    finished = select_finished(results)
    notes += [
        f"Every run of {name} failed." for name in sorted({*results.policy} - {*finished.policy})
    ]
    if not finished.settled.all():
        notes.append("A policy with a score that is not settled has no figures, and is not ranked.")
    before = [f"Shares of FLU, paired with {against}:"] if against else []
    return Summary(before, BOARD_HEADINGS, groups, notes, boards, main_columns=8)


def board_rows(board: Board) -> list[list[str]]:
    return [[entry.label, *_format_figures(entry), _format_steps(entry)] for entry in board.entries]


def _format_figures(entry: Entry) -> list[str]:
    if entry.simulation is None:  # it is not settled
        return [""] * (len(BOARD_HEADINGS) - 2)
    return [
        *pairing.words(entry, SCALE),
        *_estimate(entry.mean_ratio, ".4f", 1e-4),
        "exact" if entry.exact else plus_or_minus(entry.simulation),
        f"{entry.worst_ratio:.4f}",
        *_estimate(entry.gap_closed, "z.1%", 1e-3),
        "n/a" if entry.under_fluid is None else f"{entry.under_fluid} of {entry.runs}",
    ]


def _format_steps(entry: Runs) -> str:
    return "unknown" if entry.steps is None else f"{entry.steps:,}"


def _training(entry: Runs) -> list[str]:
    reached, runs, median = entry.reached_90, entry.gap_runs, entry.steps_to_90
    there = f"{reached} of {runs} runs"
    if median is not None:
        there = f"{median:,} ({there})" if reached < runs else f"{median:,}"
    elif not reached:
        there = "not seen" if entry.steps and runs else ""
    return [entry.observation, entry.reward, _format_steps(entry), there]


def cell_row(cell: Cell) -> list[str]:
    seeds = cell.between_seeds
    figures = [
        gap_closed(cell.gap_closed),
        f"{cell.ratio:.4f}",
        "one seed" if seeds is None else plus_or_minus(seeds) if seeds > 1e-12 else "all equal",
        "exact" if cell.simulation is None else f"±{cell.simulation:.4f}",
        f"{cell.worst:.4f}",
        points(*cell.under_ceiling) if cell.under_ceiling else "",
    ]
    return [
        cell.label,
        *(figures if cell.settled else [""] * len(figures)),
        str(cell.seeds),
        f"{cell.seconds:.0f}" if cell.seconds >= 0 else "",  # ours are published with none
        *_training(cell),
    ]


def held_out_row(runs: Sequence[Run]) -> list[str]:
    """A policy's runs on a replay: means over seeds, as shares of what the reference earns."""
    if any(run.lead is None or run.early_lead is None for run in runs):
        return [runs[0].policy, "", "", "not settled"]
    early = np.array([run.early_lead for run in runs]).mean()
    lead, low, high = np.mean([np.r_[r.lead, r.lead_interval] / r.reference_ratio for r in runs], 0)
    enough = (runs[0].days or 0) >= ENOUGH_DAYS
    ends = f"{low:+.2%} to {high:+.2%}" if enough else "too few days to tell"
    return [runs[0].policy, f"{early:+.2%}", f"{lead:+.2%}", ends]


def optimum_row(runs: Sequence[Run]) -> list[str]:
    if not all(run.under_optimum for run in runs):
        return [runs[0].policy, "", "not settled", ""]
    gaps, halves = np.array([run.under_optimum for run in runs]).T
    noise = plus_or_minus(halves.mean(), ".3f", 1e-3)
    return [runs[0].policy, f"{gaps.mean():z.3f}", noise, f"{gaps.max():z.3f}"]


def plus_or_minus(half_width: float, form: str = ".4f", least: float = 1e-4) -> str:
    """Never rounded down to nothing, unless it is nothing."""
    return f"±{max(half_width, least):{form}}" if half_width > 1e-12 else "±0"


def _estimate(estimate: Estimate | None, form: str, least: float) -> tuple[str, str]:
    """The estimate, and half its interval."""
    if estimate is None:
        return "n/a", ""
    centre, ends = estimate
    if ends is None:
        return f"{centre:{form}}", "one seed"
    return f"{centre:{form}}", plus_or_minus((ends[1] - ends[0]) / 2, form, least)
