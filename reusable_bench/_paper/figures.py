"""The paper's six panels with our values, and the growth of each policy's loss."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from reusable_bench._paper.panels import CURVES, POLICIES
from reusable_bench._plots import style

# Wide lines are drawn under narrow ones, so that policies with the same value can all be seen.
_LINES = {
    policy: {"color": style.colours(POLICIES)[policy], "linewidth": width, "alpha": 0.8}
    for policy, width in zip(POLICIES, (5, 2, 3, 1.1), strict=True)
}


def six_panels(result: dict[str, Any]) -> Figure:
    figure, axes = style.panels(6, 3, (4, 3.4))
    for i, panel in enumerate(axes):
        large, curve = i < 3, CURVES[i % 3]
        table = result["large_stock" if large else "small_stock"]
        for policy, size in zip(POLICIES, (11, 7, 9, 5), strict=True):
            rows = [row for row in table if (row["curve"], row["policy"]) == (curve, policy)]
            sizes, colour = [row["capacity"] for row in rows], _LINES[policy]["color"]
            ours, theirs = (
                [row["fluid_bound"] - row[key] if large else row[key] for row in rows if row[key]]
                for key in ("ours", "plotted")
            )
            panel.plot(sizes, ours, label=policy, **_LINES[policy])
            if theirs:
                panel.plot(sizes, theirs, "o", color=colour, markerfacecolor="none", ms=size)
        panel.set_title(f"{curve}, {'large' if large else 'small'} stock", fontsize=10)
        panel.set(xlabel="capacity", ylabel="loss against FLU" if large else "mean share of FLU")
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.suptitle("Lines are our values; circles are the points plotted in the paper")
    style.shared_legend(figure, 4)
    return figure


def growth(rows: list[dict[str, Any]]) -> Figure:
    cases = list(dict.fromkeys(row["case"] for row in rows))
    figure, axes = style.panels(len(cases), 3, (4, 4))
    for row in rows:
        panel, policy = axes[cases.index(row["case"])], row["policy"]
        label = f"{policy}: {row['fitted']} ({row['paper']})"
        panel.plot(row["capacities"], row["losses"], label=label, **_LINES[policy])
    for case, panel in zip(cases, axes, strict=True):
        panel.set(xscale="linear" if case == "excess" else "log", yscale="log", title=case)
        panel.set(xlabel="capacity", ylabel="loss against FLU")
        panel.legend(fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.45, -0.22))
    figure.suptitle("Growth of the loss: our fit, and in brackets the paper's rate")
    return figure
