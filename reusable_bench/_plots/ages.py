"""The optimal price against the oldest elapsed time, with other policies' beside it."""

from collections.abc import Sequence

from matplotlib import colormaps
from matplotlib.figure import Figure

from reusable_bench._plots import style
from reusable_bench._runs.records import Run

_MOST_PANELS = 4


def prices(runs: Sequence[Run], title: str) -> Figure:
    shown = sorted((run for run in runs if run.by_age), key=lambda run: run.policy != "optimal")
    figure, panels = style.panels(min(len(shown), _MOST_PANELS), _MOST_PANELS, (4.2, 3.8))
    most = max(line.stock for run in shown for line in run.by_age)
    for panel, run in zip(panels, shown, strict=False):
        for line in run.by_age:
            colour = colormaps["viridis"](0.9 * line.stock / most)
            panel.plot(line.oldest, line.price, ".-", color=colour, label=f"{line.stock} free")
        panel.set(title=style.literal(run.policy), xlabel="oldest elapsed time")
        if panel is not panels[0]:
            panel.sharey(panels[0])
    panels[0].set_ylabel("mean price")
    panels[0].autoscale()
    figure.suptitle(f"{style.literal(title)}: prices by elapsed time")
    style.shared_legend(figure, 6)
    return figure
