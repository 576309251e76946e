"""Pictures of runs: the prices that policies post, how they learned, and what they scored."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from reusable_bench._plots import style
from reusable_bench._pricing.by_stock import PriceLine
from reusable_bench._runs.records import Run, StoredCeiling

_MOST_CLASSES = 6
_MOST_BANDS = 4  # policies; more would hide the lines
_CEILING = "#B2182B"


def prices(
    runs: Sequence[Run], title: str, classes: Sequence[str] = (), per: str = "use"
) -> Figure:
    """Price and admission by stock level, a column for each of the first few classes."""
    shown = min(len(runs[0].prices), _MOST_CLASSES)
    single = shown == 1
    figure, axes = style.panels(2 * shown, max(shown, 2), (5.4, 4) if single else (3.8, 3.2))
    for k in range(shown):
        for panel, key in ((axes[k], "price"), (axes[shown + k], "admission")):
            draw_prices(panel, runs, k, key)
        axes[k].set_ylabel(axes[k].get_ylabel().replace("price", f"price per {per}"))
        if classes:
            axes[k].set_title(style.literal(classes[k]), fontsize=10)
    total = len(runs[0].prices)
    more = f" (first {shown} of {total} classes)" if total > shown else ""
    figure.suptitle(f"{style.literal(title)}: each policy at the stock levels it meets{more}")
    style.shared_legend(figure, 5)
    return figure


def draw_prices(panel: Any, runs: Sequence[Run], k: int, key: str) -> None:
    """Class k's line for each run, over a broad one for the reference baseline."""
    colours, reference = style.colours(run.policy for run in runs), runs[0].reference

    def draw(line: PriceLine, name: str, **look: Any) -> None:
        averaged = line.averaged and (name != reference and reference != "pooled")
        label = style.literal(name) + (" (mean)" if averaged else "")
        marks = {"marker": ".", "markersize": 5} if len(line.stock) < 25 else {}
        values = np.array(getattr(line, key), dtype=float)
        panel.plot(line.stock, values, "--" if averaged else "-", label=label, **marks | look)

    draw(runs[0].reference_prices[k], reference, color="black", linewidth=5, alpha=0.25)
    for run in runs:
        if run.policy != reference:
            draw(run.prices[k], run.policy, color=colours[run.policy], linewidth=1.3)
    resource = " of its scarcest resource" if reference == "pooled" else ""
    panel.set_xlabel(f"free units{resource}")
    price = "price (mean, if a lottery)" if reference == "sdopt" else "mean price"
    panel.set_ylabel(price if key == "price" else "admission probability")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def learning(runs: Sequence[Run], title: str) -> Figure:
    figure, (whole, close) = style.panels(2, 2, (5.4, 4))
    draw_learning(whole, runs, close=False)
    draw_learning(close, runs, close=True)
    whole.set_title("against the bound", fontsize=10)
    close.set_title("close up", fontsize=10)
    figure.suptitle(f"{style.literal(title)}: learning curves (bands: 95% simulation intervals)")
    style.shared_legend(figure, 6)
    return figure


def draw_learning(panel: Any, runs: Sequence[Run], close: bool, colours: Any = None) -> None:
    """Each run's share of FLU as it trained, against the fluid, reference and FLU lines."""
    colours, first = colours or style.colours(run.policy for run in runs), runs[0]
    few = len({run.policy for run in runs if run.learning_curve}) <= _MOST_BANDS
    # On a replay the curves are of the early part, where the fluid policy is no guide.
    reference = first.reference_ratio if first.days is None else first.early_reference_ratio
    panel.axhline(1, color="black", linestyle=":", linewidth=1, label="FLU")
    ends = []
    if reference is not None:
        panel.axhline(reference, color="black", linewidth=5, alpha=0.25, label=first.reference)
        ends.append(reference)
    if first.days is None and first.fluid_ratio is not None:
        panel.axhline(first.fluid_ratio, color=colours["fluid"], linewidth=1.3, label=first.floor)
        ends.append(first.fluid_ratio)
    if first.ceiling and first.ceiling.ratio < 1:
        _draw_ceiling(panel.axhline, panel.axhspan, first.ceiling)
        ends.append(first.ceiling.ratio)
    for run in runs:
        if points := run.learning_curve:
            steps, colour = [point.steps for point in points], colours[run.policy]
            ratios, label = [point.ratio for point in points], style.literal(run.policy)
            mark = "." if len(points) < 10 else ""
            panel.plot(steps, ratios, color=colour, linewidth=1.1, marker=mark, label=label)
            low, high = np.array([point.interval for point in points]).T
            if few:
                panel.fill_between(steps, low, high, color=colour, alpha=0.12, linewidth=0)
            ends += [low[-1], high[-1]]
    if close and ends:
        margin = max(0.3 * (max(ends) - min(ends)), 0.001)
        panel.set_ylim(min(ends) - margin, max(ends) + margin)
    _log_steps(panel, [point.steps for run in runs for point in run.learning_curve])
    part = "" if first.days is None else ", early part"
    panel.set(xlabel="training steps", ylabel=f"share of FLU{part}")


def _log_steps(panel: Any, steps: list[float]) -> None:
    """A log axis, with a short linear part that leads in from the untrained network at 0."""
    first = 10 ** np.floor(np.log10(min((n for n in steps if n > 0), default=1)))
    panel.set_xscale("symlog", linthresh=first, linscale=0.25, subs=range(2, 10))
    panel.set_xlim(left=0)
    panel.set_xticks([0, *(n for n in first * 10.0 ** np.arange(10) if n <= max(steps, default=1))])
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_ceiling(line: Any, band: Any, ceiling: StoredCeiling) -> None:
    line(ceiling.ratio, color=_CEILING, linestyle="--", linewidth=1.2, label="ceiling")
    band(*ceiling.interval, color=_CEILING, alpha=0.12, linewidth=0)


def under_ceiling(runs: Sequence[Run], title: str) -> Figure:
    figure, (panel,) = style.panels(1, 1, (7, 1 + 0.3 * len(runs)))
    colours, ceiling = style.colours(run.policy for run in runs), runs[0].ceiling
    assert ceiling is not None
    for row, run in enumerate(runs):
        if run.settled:
            colour = colours[run.policy]
            panel.errorbar(run.ratio, row, xerr=run.half_width, marker="o", color=colour)
    _draw_ceiling(panel.axvline, panel.axvspan, ceiling)
    panel.set_yticks(range(len(runs)), [style.literal(run.label) for run in runs])
    panel.set(xlabel="share of FLU, with 95% intervals", ylim=(len(runs) - 0.5, -0.5))
    figure.suptitle(f"{style.literal(title)}: scores and the ceiling (dashed; {ceiling.method})")
    return figure
