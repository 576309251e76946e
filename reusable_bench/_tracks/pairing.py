"""One policy against another, task by task, so that the differences between tasks cancel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from reusable_bench._plots import style
from reusable_bench._tracks.rankings import Board, Estimate
from reusable_env.scoring.score import mean_interval

FLOOR = 1e-4  # of a regret whose logarithm is taken
_TIE = 1e-7


@dataclass(frozen=True)
class Paired:
    against: str
    estimate: Estimate  # its interval is Student's, over the tasks
    wins: int
    by_task: dict[str, float]


def student(samples: pd.Series) -> Estimate:
    return mean_interval(samples.to_numpy()) if len(samples) > 1 else (float(samples.iloc[0]), None)


def _over_tasks(samples: pd.Series) -> Estimate:
    """Two tasks give an interval of 13 standard errors each way, which says nothing."""
    return student(samples) if len(samples) > 2 else (float(samples.mean()), None)


def exponential(estimate: Estimate) -> Estimate:
    centre, ends = estimate
    return float(np.exp(centre)), ends and (float(np.exp(ends[0])), float(np.exp(ends[1])))


def ratio(own: pd.Series, theirs: pd.Series, against: str) -> Paired | None:
    """Of regrets by task: the geometric mean of their ratios, on the tasks that both have."""
    logs = np.log(own.clip(lower=FLOOR) / theirs.clip(lower=FLOOR)).dropna()
    if logs.empty:
        return None
    wins = int((theirs - own > _TIE).sum())
    return Paired(against, exponential(_over_tasks(logs)), wins, np.exp(logs).to_dict())


def difference(own: pd.Series, theirs: pd.Series, against: str) -> Paired | None:
    """Of shares of FLU by problem: the mean of their differences, in points."""
    points = 100 * (own - theirs).dropna()
    if points.empty:
        return None
    return Paired(against, _over_tasks(points), int((points > _TIE).sum()), points.to_dict())


class Scale(NamedTuple):
    """How a track writes and draws its pairs."""

    form: str
    logarithmic: bool
    label: str


def words(entry: Any, scale: Scale) -> list[str]:
    """The estimate, its interval and the wins."""
    if (paired := entry.paired) is None or paired.against == entry.policy:
        return ["" if paired is None else "itself", "", ""]
    (centre, ends), few = paired.estimate, "one task" if len(paired.by_task) == 1 else "two tasks"
    interval = " to ".join(f"{end:{scale.form}}" for end in ends) if ends else few
    interval = "too few to tell" if ends and ends[1] >= 1000 else interval
    return [f"{centre:{scale.form}}", interval, f"{paired.wins} of {len(paired.by_task)}"]


def figure(boards: Sequence[Board], scale: Scale) -> Figure | None:
    """A row for each policy, from the widest ranking that has it."""
    entries = {e.policy: e for board in boards[::-1] for e in board.entries}
    shown = dict.fromkeys(e.policy for board in boards for e in board.entries if e.paired)
    against = next((entries[name].paired.against for name in shown if entries[name].paired), "")
    pairs = [entries[name] for name in shown if name != against and entries[name].paired]
    if not pairs:
        return None
    labels = [style.literal(entry.label, 32) for entry in pairs]
    height = 0.2 + 0.16 * max(label.count("\n") + 1 for label in labels)
    drawn, (panel,) = style.panels(1, 1, (7, 1 + height * len(pairs)))
    for row, paired in enumerate(entry.paired for entry in pairs):
        (centre, ends), tasks = paired.estimate, list(paired.by_task.values())
        panel.plot(tasks, [row + 0.2] * len(tasks), "|", color="#0072B2", ms=7, label="one task")
        panel.plot(ends or [], [row - 0.1] * len(ends or []), "k|-", label="95% interval")
        panel.plot(centre, row - 0.1, "ko", markersize=3.5, label="mean")
    panel.axvline(int(scale.logarithmic), color="grey", linewidth=1, zorder=1)
    if scale.logarithmic:
        panel.set_xscale("log")
        span = np.ptp(np.log10(panel.get_xlim()))
        steps = (1,) if span > 3 else (1, 2, 5) if span > 1 else (1, 1.2, 1.5, 2, 3, 5, 7)
        panel.xaxis.set_major_locator(LogLocator(subs=steps))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_yticks(range(len(pairs)), labels)
    panel.set(ylim=(len(pairs) - 0.5, -0.5), xlabel=scale.label)
    title = entries[against].label if against in entries else against
    drawn.suptitle(style.literal(f"Paired with {title}", 75))
    style.shared_legend(drawn, 3)
    return drawn
