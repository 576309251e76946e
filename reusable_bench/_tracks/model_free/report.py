"""The report of a model-free sweep: regret against steps, the ranking, and each tag."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from reusable_bench._plots import style
from reusable_bench._tracks import pairing
from reusable_bench._tracks.model_free import table
from reusable_bench._tracks.model_free.learners import LEARNERS
from reusable_bench._tracks.outcome import Outcome, embedded
from reusable_bench._tracks.rankings import PUBLISHED_MARK, Board
from reusable_env.model.scenarios.tags import MEANINGS

Size = tuple[float, float]  # in inches
_PANEL = 5.6, 4.2


def page(outcome: Outcome) -> str:
    boards = outcome.summary.boards
    paired = pairing.figure(boards, table.SCALE)
    families = table.family_boards(outcome.results, outcome.against)
    by_tag = [(f"On {board.title}", table.tag_rows(board, outcome.results)) for board in boards]
    return outcome.rendered(
        "model_free/report.html.jinja",
        picture=embedded(regret_curves(boards, marks=True)),
        paired=paired and embedded(paired),
        by_tag=[(title, rows) for title, rows in by_tag if rows[0][1:]],
        tags=MEANINGS,
        families=[(f"On {board.title}", table.board_rows(board)) for board in families],
    )


def figures(outcome: Outcome) -> dict[str, Any]:
    boards = outcome.summary.boards
    tasks = [
        replace(table.leaderboards(rows)[0], title=str(label).rpartition("/")[2])
        for label, rows in outcome.results.groupby("problem", sort=False)
    ]
    columns, size = 3 if len(tasks) < 10 else 4, (3.2, 2.4) if len(tasks) > 2 else _PANEL
    return {
        "paired": pairing.figure(boards, table.SCALE),
        "regret": regret_curves(boards, marks=True),
        "tasks": regret_curves(tasks, columns, size),
    }


def regret_curves(
    boards: Sequence[Board], columns: int = 2, size: Size = _PANEL, marks: bool = False
) -> Figure:
    """A panel for each set of tasks. A user's entries are broad, and published ones dashed."""
    figure, panels = style.panels(len(boards), columns, size)
    names = sorted({e.policy.removesuffix(PUBLISHED_MARK) for b in boards for e in b.entries})
    colours, markers = style.colours(names), dict(zip(names, cycle("osD^vPX*<>hp")))
    for panel, board in zip(panels, boards, strict=True):
        for entry in (entry for entry in board.entries if entry.curve):
            name = entry.policy.removesuffix(PUBLISHED_MARK)
            panel.plot(
                list(entry.curve),
                [max(centre, pairing.FLOOR) for centre, _ in entry.curve.values()],
                markers[name] + ("--" if name != entry.policy else "-"),
                color=colours[name],
                linewidth=1.1 if name in LEARNERS else 1.8,
                markersize=4.5,
                label=style.literal(entry.label if marks else entry.policy),
            )
        if not panel.lines:
            panel.set(xlim=(1e3, 1e6), ylim=(0.01, 1))
        for (name, loss), dashes in zip(board.computed.items(), (":", "-."), strict=False):
            panel.axhline(max(loss, pairing.FLOOR), c="grey", ls=dashes, lw=1.2, label=name)
        panel.set(xscale="log", title=board.title, xlabel="steps", ylabel="regret so far")
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.xaxis.set_minor_formatter(NullFormatter())
        log_percent(panel)
    style.shared_legend(figure, 4)
    return figure


def log_percent(panel: Any) -> None:
    panel.set_yscale("log")
    narrow = np.ptp(np.log10(panel.get_ylim())) < 1
    panel.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if narrow else (1, 2, 5)))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    panel.yaxis.set_minor_formatter(NullFormatter())
