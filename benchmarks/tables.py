"""Write the manual's tables of scores from the published runs of both tracks.

python benchmarks/tables.py
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pages import Rows, write

import reusable_env as ru
from baselines.bounds.ceiling import NUMERICAL, OPTIMUM
from reusable_bench._runs import ceilings
from reusable_bench._runs.kinds import parts_of
from reusable_bench._tracks.known_model import statistics, summaries
from reusable_bench._tracks.known_model.track import KNOWN_MODEL
from reusable_bench._tracks.model_free import table as regrets
from reusable_bench._tracks.model_free.track import MODEL_FREE
from reusable_bench._tracks.rankings import Estimate
from reusable_env.model.scenarios.names import VARIANTS, hard_names, suite_names

AGENTS = ["ppo", "dqn", "ppo-forecast", "ppo-elapsed"]
ON_THE_SUITE = ["fluid", "static", "two_price", "sdopt", "lookahead", "dedicated", "pooled"]
ON_THE_HARD = ["fluid", "sdopt", "markov", "lookahead-stock", "lookahead", "adaptive"]
ON_THE_HARD += ["explore_first", "thompson", "clairvoyant"]
KNOWS = {
    "learner": "knows",
    "ppo": "The model's structure",
    "dqn": "The model's structure",
    "bid_price": "The model's structure, and the prices",
    "differential_q": "Which entries are stocks",
    "The best single price": "The demand",
} | dict.fromkeys(("ppo-generic", "dqn-generic", "random"), "Nothing")
RUNS = KNOWN_MODEL.published()
REGRETS = MODEL_FREE.published()
CELLS = {(cell.problem, cell.policy): cell for cell in statistics.by_problem(RUNS)}


def share(problem: str, policy: str) -> str:
    """The mean share of FLU, with its simulation interval unless it is exact."""
    cell = CELLS[problem, policy]
    noise = f" {summaries.plus_or_minus(cell.simulation)}" if cell.simulation else ""
    return f"{cell.ratio:.4f}{noise}"


def ceiling(problem: str) -> str:
    top = ceilings.kept(parts_of(ru.scenario(problem))[1])
    assert top is not None, f"Run benchmarks/ceilings.py for {problem}."
    if top.method == "FLU":
        return "1 (FLU)"
    if "hindsight" in top.method:
        return f"{top.ratio:.4f} {summaries.plus_or_minus(top.interval[1] - top.ratio)}"
    labels = {OPTIMUM: "exact optimum", NUMERICAL: "numerical optimum plus its error"}
    return f"{top.ratio:.4f} ({labels.get(top.method, top.method)})"


def grid(names: Sequence[str], policies: Iterable[str], words: Callable[[str, str], str]) -> Rows:
    shown = [p for p in policies if any((name, p) in CELLS for name in names)]
    body = [[f"`{n}`", *(words(n, p) if (n, p) in CELLS else "" for p in shown)] for n in names]
    return [["problem", *(f"`{policy}`" for policy in shown)], *body]


def baselines(names: Sequence[str], policies: Iterable[str]) -> Rows:
    headings, *rows = grid(names, policies, share)
    return [[*headings, "ceiling"], *([*r, ceiling(n)] for n, r in zip(names, rows, strict=True))]


def agents(names: Sequence[str]) -> Rows:
    def words(problem: str, policy: str) -> str:
        cell = CELLS[problem, policy]
        worst = RUNS.gap_closed[(RUNS.problem == problem) & (RUNS.policy == policy)].min()
        spread = summaries.plus_or_minus(cell.between_seeds or 0)
        return f"{cell.ratio:.4f} {spread}" + ("" if pd.isna(worst) else f" ({worst:z.0%})")

    headings, *rows = grid(names, AGENTS, words)
    for name, row in zip(names, rows, strict=True):
        noise = max(CELLS[name, p].simulation or 0 for p in AGENTS if (name, p) in CELLS)
        row.append(summaries.plus_or_minus(noise) if noise else "exact")
    return [[*headings, "simulation"], *rows]


def variants() -> Rows:
    names = list(VARIANTS)
    parts = grid(names, ON_THE_SUITE, share), agents(names)
    return [[*ours, *learned[1:-1]] for ours, learned in zip(*parts, strict=True)]


def demo() -> Rows:
    """What `make demo` prints, over five seeds."""
    rows = [["policy", "sees", "share of FLU", "worst seed", "gap closed"]]
    for name in ("fluid", "static", "two_price", "sdopt", "ppo", "dqn", "ppo-forecast"):
        cell, sees = CELLS["smooth-v0", name], "elapsed times too" if "-" in name else "stock"
        noise = np.hypot(cell.between_seeds or 0, cell.simulation or 0)
        ratio = f"{cell.ratio:.4f}" + f" {summaries.plus_or_minus(noise)}" * bool(noise)
        worst = f"{cell.worst:.4f}" * (cell.seeds > 1)
        rows.append([f"`{name}`", sees, ratio, worst, f"{cell.gap_closed:z.0%}"])
    return rows


def regret(family: str = "", knows: bool = False) -> Rows:
    """Every learner that was run on all the tasks of a family."""

    def words(mean: Estimate | None, worst: float) -> str:
        if mean is None or mean[1] is None:
            return ""
        return f"{mean[0]:.2%} ±{mean[1][1] - mean[0]:.2%} ({regrets.percent(worst)})"

    board = regrets.leaderboards(REGRETS[REGRETS.problem.str.contains(family)], "ppo")[0]
    rows = [["learner", "regret (worst run)", "final regret (worst run)"]]
    for e in board.entries:
        final = words(e.final_regret, e.worst_final_regret)
        rows.append([f"`{e.policy}`", words(e.regret, e.worst_regret), final])
    for name, loss in board.computed.items():
        rows.append([name.capitalize(), *[f"{loss:.2%}, computed"] * 2])
    return [[row[0], KNOWS[row[0].strip("`")], *row[1:]] for row in rows] if knows else rows


TABLES: dict[str, Callable[[], Rows]] = {
    "regret all": partial(regret, knows=True),
    "regret steady": partial(regret, "Steady"),
    "regret elapsed": partial(regret, "Elapsed"),
    "demo": demo,
    "suite baselines": partial(baselines, suite_names(), ON_THE_SUITE),
    "suite agents": partial(agents, suite_names()),
    "variants": variants,
    "hard baselines": partial(baselines, hard_names(), ON_THE_HARD),
    "hard agents": partial(agents, hard_names()),
}


if __name__ == "__main__":
    for title, rows_of in TABLES.items():
        write(title, rows_of())
