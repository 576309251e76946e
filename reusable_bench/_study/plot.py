"""Where a recorded run lost: over its steps, and by state and price."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from reusable_bench._plots import style
from reusable_bench._tracks.model_free.losses import optimum
from reusable_env._util.checks import Floats
from reusable_env.envs.sealed import in_full
from reusable_env.model.scenarios.sealed import Task
from reusable_env.sim.observations.layout import Layout, Observations

_POINTS, _COLUMNS = 60, 40  # of the curve over steps; the most in a map
_SAMPLE = 1000  # steps of a map's column whose optimal price is found


class _View(NamedTuple):
    """One way to sort the steps: by a number, which `edges` cuts into a map's columns."""

    label: str
    steps: NDArray[np.intp]
    numbers: NDArray[Any]
    edges: Floats


def where_it_lost(
    task: Task, seen: Observations, actions: NDArray[np.intp], lost: Floats
) -> Figure:
    views = list(_views(task, seen))
    figure, (first, *maps) = style.panels(1 + len(views), 3 if len(views) < 3 else 2, (4.9, 3.7))
    _over_steps(first, lost)
    for panel, view in zip(maps, views, strict=True):
        _map(panel, task, view, seen, actions, lost)
    figure.suptitle(f"{task.label}: regret of {lost.mean():.2%} over {len(lost):,} steps")
    style.shared_legend(figure, 4)
    return figure


def _over_steps(panel: Any, lost: Floats) -> None:
    ends = np.unique(np.linspace(0, len(lost), _POINTS + 1).astype(int))
    totals = np.r_[0, np.cumsum(lost)][ends]
    panel.stairs(np.diff(totals) / np.diff(ends), ends, baseline=None, label="mean loss of a step")
    panel.plot(ends[1:], totals[1:] / ends[1:], color="#009E73", label="regret so far")
    panel.set(xlabel="steps", ylabel="share of the optimal reward", xlim=(0, None), ylim=(0, None))
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.yaxis.set_major_formatter(PercentFormatter(1))


def _views(task: Task, seen: Observations) -> Iterator[_View]:
    """Only of steps at which the customer fits, since no other can lose."""
    layout, uses = Layout.of(task.problem, task.family.observation), task.problem.network.uses
    free, classes = layout.free_units(seen), layout.customer_class(seen)
    room = np.where(uses[classes] > 0, free // np.maximum(uses[classes], 1), free.max()).min(axis=1)
    for k in range(len(uses)):
        steps, label = np.flatnonzero((classes == k) & (room > 0)), "free units"
        label = f"class {k + 1}: how many such customers would fit" if len(uses) > 1 else label
        most = room[steps].max(initial=1)
        width = -(-most // _COLUMNS)
        yield _View(label, steps, room[steps], np.arange(0, most + width, width) + 0.5)
    steps = np.flatnonzero(room > 0)
    if layout.clocked:
        yield _View("share of the day", steps, seen[steps, -1], np.linspace(0, 1, 25))
    if layout.observation == "elapsed":
        shown = seen[steps, layout.timing].max(axis=1, initial=0).astype(float)
        oldest = shown / (1 - shown)
        edges = np.linspace(0, oldest.max(initial=1), 21)
        yield _View("oldest elapsed time, in mean stays", steps, oldest, edges)


def _map(
    panel: Any, task: Task, view: _View, seen: Observations, actions: NDArray[np.intp], lost: Floats
) -> None:
    """Its cells add up to the regret of the view's steps."""
    rows, edges = np.arange(len(task.prices) + 1) - 0.5, view.edges
    weights = lost[view.steps] / len(lost)
    cells = np.histogram2d(actions[view.steps], view.numbers, (rows, edges), weights=weights)[0]
    shades = PowerNorm(0.5, 0, cells.max() or 1e-4)
    mesh = panel.pcolormesh(edges, rows, cells, cmap="OrRd", norm=shades, rasterized=True)
    panel.figure.colorbar(mesh, label="regret from the cell", format=lambda x, _: f"{100 * x:.2g}%")
    columns, best = np.digitize(view.numbers, edges[1:-1]), np.full((len(edges) - 1, 3), np.nan)
    for column in np.unique(columns):
        own = view.steps[columns == column]
        sample = seen[own[:: 1 + len(own) // _SAMPLE]]
        optimal = optimum(task).advantages(in_full(task, sample)).argmax(axis=1)
        best[column] = np.quantile(optimal, [0.1, 0.5, 0.9], method="nearest")
    middles, label = (edges[1:] + edges[:-1]) / 2, "optimal price (median, and 10% to 90%)"
    panel.vlines(middles, best[:, 0], best[:, 2], "black", linewidth=0.6)
    panel.plot(middles, best[:, 1], "o", color="black", markersize=3, label=label)
    ticks = range(0, len(task.prices), 5)
    panel.set_yticks(ticks, [f"{float(f'{task.prices[index]:.3g}'):g}" for index in ticks])
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=edges[0] > 0, min_n_ticks=1))
    panel.set(xlabel=view.label, ylabel="price posted")
