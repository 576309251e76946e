"""Pictures over the cycle of a schedule or a replay."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from reusable_bench._plots import style
from reusable_bench._runs.records import Run
from reusable_bench._text.times import calendar_days, charged_per, day_names, time_words, unit_of
from reusable_env.model.problem import AnyProblem
from reusable_env.model.replay import as_scheduled


def timetable(rows: list[dict[str, Any]], problem: AnyProblem) -> Figure:
    """The posted price by time and stock. Where nothing is for sale it is blank."""
    figure, (panel,) = style.panels(1, 1, (10, 4))
    offers = rows[0]["offers"]
    prices = np.ma.masked_invalid([[o["prices"][-1] for o in row["offers"]] for row in rows])
    edges = [0, *(row["time_to"] for row in rows)]
    mesh = panel.pcolormesh(edges, np.arange(len(offers) + 1), prices.T, cmap="viridis")
    figure.colorbar(mesh, label=f"price per {charged_per(problem)}")
    bands = ((o["stock_from"], o["stock_to"]) for o in offers)
    labels = [f"{a} to {b}" if a < b else a for a, b in bands]
    panel.set_yticks(np.arange(len(offers)) + 0.5, labels)
    panel.set_ylabel("free units")
    panel.grid(False)
    _time_axis(panel, problem)
    figure.suptitle(f"{style.literal(problem.name)}: prices to post")
    return figure


def over_the_cycle(runs: Sequence[Run], problem: AnyProblem) -> Figure:
    """Demand, and each policy's mean price and units in use."""
    figure, (demand, price, busy) = style.panels(3, 1, (10, 2.7))
    task, colours = as_scheduled(problem), style.colours(run.policy for run in runs)
    assert task.schedule is not None
    period, rates = task.schedule.period, task.schedule.rates
    demand.stairs(rates, np.linspace(0, period, len(rates) + 1), fill=True, color="#c8c8c8")
    for run, line in ((run, run.cycle) for run in runs if run.cycle):
        times = (np.arange(len(line.price)) + 0.5) / len(line.price) * period
        look = {"color": colours[run.policy], "linewidth": 1.3, "label": style.literal(run.policy)}
        price.plot(times, np.array(line.price, dtype=float), **look)
        busy.plot(times, np.array(line.in_use, dtype=float), **look)
    busy.axhline(task.capacity, color="black", linestyle=":", linewidth=1, label="capacity")
    demand.set_ylabel(f"customers per {unit_of(problem)}")
    price.set_ylabel(f"mean price per {charged_per(problem)}")
    busy.set(ylabel="mean units in use", ylim=(0, None))
    for panel in (demand, price, busy):
        _time_axis(panel, problem)
    for panel in (demand, price):
        panel.set_xlabel("")
    part = "" if runs[0].days is None else ", on the held-out part"
    figure.suptitle(f"{style.literal(problem.name)}: what customers find over the cycle{part}")
    style.shared_legend(figure, 6)
    return figure


def _time_axis(panel: Any, problem: AnyProblem) -> None:
    period, days = problem.demand.period or 0, calendar_days(problem)
    panel.set_xlim(0, period)
    if days == 7:
        panel.set_xticks(np.arange(7) * period / 7, day_names(problem), ha="left")
    elif days == 1:
        times = np.linspace(0, period, 9)
        panel.set_xticks(times, [time_words(time, problem) for time in times])
    else:
        panel.set_xlabel("time in the cycle")
