"""The report of a sweep whose model is known: leads, the ranking, and each problem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reusable_bench._plots import ages, episodes, policies, style
from reusable_bench._runs.records import Run
from reusable_bench._tracks import pairing
from reusable_bench._tracks.known_model import statistics, summaries
from reusable_bench._tracks.outcome import Outcome, embedded
from reusable_bench._tracks.rankings import PUBLISHED_MARK

_MOST_CLASSES = 3
_MOST_SEEDS_DRAWN = 10


def page(outcome: Outcome) -> str:
    cells, overview = statistics.by_problem(outcome.results), leads(outcome.results)
    return outcome.rendered(
        "known_model/report.html.jinja",
        summaries=summaries,
        against=outcome.against,
        overview=overview and embedded(overview),
        problems=[_section(own, cells) for own in _grouped(outcome.runs, "problem")],
    )


def figures(outcome: Outcome) -> dict[str, Any]:
    paired = pairing.figure(outcome.summary.boards, summaries.SCALE)
    found = {"paired": paired, "leads": leads(outcome.results)}
    problems = _grouped(outcome.runs, "problem")
    if trained := [own for own in problems if any(run.learning_curve for run in own)]:
        figure, panels = style.panels(len(trained), 3, (4.2, 3.2))
        colours = style.colours(run.policy for run in outcome.runs)
        for panel, own in zip(panels, trained, strict=True):
            policies.draw_learning(panel, own, close=True, colours=colours)
            panel.set_title(style.literal(own[0].problem))
        style.shared_legend(figure, 5)
        found["tasks"] = figure
    return found


def leads(results: pd.DataFrame) -> Figure | None:
    """A dot for each run's lead over its reference baseline. Published runs are hollow."""
    rows = results.dropna(subset="lead")
    if rows.empty:
        return None
    problems, policies = list(rows.problem.unique()), list(rows.policy.unique())
    colours = style.colours(name.removesuffix(PUBLISHED_MARK) for name in policies)
    height = 0.2 + 0.04 * len(policies)
    figure, (panel,) = style.panels(1, 1, (8.5, 1.2 + len(policies) / 16 + height * len(problems)))
    for k, name in enumerate(policies):
        own, colour = rows[rows.policy == name], colours[name.removesuffix(PUBLISHED_MARK)]
        y = own.problem.map(problems.index) + 0.85 * ((k + 0.5) / len(policies) - 0.5)
        panel.hlines(y, 100 * own.lead_low, 100 * own.lead_high, colour, linewidth=1, alpha=0.35)
        fill = "none" if name.endswith(PUBLISHED_MARK) else colour
        panel.plot(100 * own.lead, y, "o", color=colour, mfc=fill, ms=5, label=style.literal(name))
    for row in range(0, len(problems), 2):
        panel.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", zorder=0)
    panel.axvline(0, color="black", linewidth=1, zorder=1)
    panel.grid(False, axis="y")
    references = rows.groupby("problem").reference.first()
    labels = [f"{style.literal(name)}\nover {references[name]}" for name in problems]
    panel.set_yticks(range(len(problems)), labels, fontsize=9)
    panel.set_ylim(len(problems) - 0.5, -0.5)
    panel.set_xscale("symlog", linthresh=1, linscale=1.5)
    low, high = min(100 * rows.lead.min(), -0.5), max(100 * rows.lead.max(), 0.5)
    ticks = np.outer([-1, 1], [0, 0.5, 1, 3, 10, 30, 100]).ravel()
    panel.set_xticks(np.unique(ticks[(ticks > 1.3 * low) & (ticks < 1.3 * high)]) + 0.0)
    panel.set_xlim(1.3 * low, 1.3 * high)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set_xlabel(
        "points of FLU over the reference, on a scale that is logarithmic beyond 1\n"
        "a dot for each seed; lines are 95% simulation intervals"
    )
    style.shared_legend(figure, 4)
    return figure


def _section(runs: list[Run], cells: list[statistics.Cell]) -> dict[str, Any]:
    first = next((run for run in runs if run.settled), runs[0])
    seeds = sorted({run.seed for run in runs})[:_MOST_SEEDS_DRAWN]
    drawn = [run for run in runs if run.seed in seeds]
    pictures = {}
    if any(run.learning_curve for run in drawn):
        caption = "Learning curves, close up (FLU is at 1)"
        pictures[caption] = _picture(policies.draw_learning, drawn, close=True)
    for k in range(min(len(first.prices), _MOST_CLASSES)):
        caption = f"Prices for class {k + 1}" if len(first.prices) > 1 else "Prices"
        pictures[caption] = _picture(policies.draw_prices, drawn, k=k, key="price")
    if any(run.policy == "optimal" and run.by_age and run.seed == seeds[0] for run in drawn):
        one_seed = [run for run in drawn if run.seed == seeds[0]]
        pictures["Prices by elapsed time"] = embedded(ages.prices(one_seed, first.problem))
    if any(run.episode for run in drawn):
        pictures["What learning costs, with 95% bands"] = _picture(episodes.draw_loss, drawn)
    compared_policies = {run.policy for run in runs if run.under_optimum}
    beside = [run for run in runs if run.policy in compared_policies]
    held_out = [run for run in runs if run.days is not None]
    return {
        "first": first,
        "rows": [summaries.cell_row(cell) for cell in cells if cell.problem == first.problem],
        "under_optimum": [summaries.optimum_row(own) for own in _grouped(beside, "policy")],
        "held_out": [summaries.held_out_row(own) for own in _grouped(held_out, "policy")],
        "pictures": pictures,
    }


def _grouped(runs: Sequence[Run], field: str) -> list[list[Run]]:
    names = dict.fromkeys(getattr(run, field) for run in runs)
    return [[run for run in runs if getattr(run, field) == name] for name in names]


def _picture(draw: Callable[..., None], runs: list[Run], **options: Any) -> str:
    figure, (panel,) = style.panels(1, 1, (4.8, 3.6))
    draw(panel, runs, **options)
    style.shared_legend(figure, 3)
    return embedded(figure)
