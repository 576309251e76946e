"""`reusable-env solve`: the prices to post, and what they earn."""

import shlex
from typing import Annotated, Any

import typer

from reusable_bench._cli import options, output
from reusable_bench._cli.kinds import COMMAND_KINDS
from reusable_bench._pricing import operator
from reusable_bench._runs import worker_pool
from reusable_bench._runs.kinds import HOLDOUT, parts_of
from reusable_env import InputError
from reusable_env._util.text import write_atomically
from reusable_env.model.curves.menu import checked_prices
from reusable_env.model.problem import menus_of

_PLOT = "prices.png"


def solve(
    context: typer.Context,
    problem: options.ProblemName,
    policy: Annotated[
        str | None,
        typer.Option(help="The baseline whose prices to list (default: the best that applies)."),
    ] = None,
    capacity: options.Capacity = None,
    customers: options.Customers = 2_000_000,
    seed: options.Seed = 0,
    json: options.Json = False,
    holdout: options.Holdout = HOLDOUT,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    prices: Annotated[
        str | None, typer.Option(help="Post only these prices, with commas between them.")
    ] = None,
) -> None:
    """Print the prices to post at each stock level, what they earn, and the problem's regime.

    Where demand varies they are by time too, and are drawn in --out. There --policy adaptive gives
    a few tables, to be chosen by how busy it has lately been.

    Example: reusable-env solve linear --policy two_price
    """
    whole = options.problem_from(problem, capacity)
    known, task = parts_of(whole, holdout)
    kind = COMMAND_KINDS.of(task)
    if kind.solving is None:
        raise InputError(
            f"There is no fixed table of prices for {task.demand.words}; run reusable-env compare "
            f"{shlex.quote(problem)}."
        )
    if kind.has_timetable:
        folder = options.folder_for(out, f"solve-{task.name}", [_PLOT], overwrite)
        plot = context.with_resource(folder) / _PLOT
    menu = None if prices is None else _menu(prices)
    find, show = kind.solving
    with worker_pool.spinner("Solving"):
        solution, scores = find(known, task, policy, menu)
        ample = operator.stock_is_ample(whole, menus_of(known, menu))
    if kind.has_timetable:
        from reusable_bench._plots import cycles, style

        write_atomically(plot, style.png(cycles.timetable(solution["prices"], task)))
        solution["plots"] = [plot]

    def compute_scores() -> dict[str, Any]:
        return {name: _clear_unsettled(score) for name, score in scores(customers, seed).items()}

    if json:
        print(output.as_json(solution | {"scores": compute_scores()}))
    else:
        output.say(kind.headline(task))
        show(solution, compute_scores, task)
    if ample:
        (output.warn if json else output.say)(
            "Stock hardly ever runs out, so the price follows from the assumed willingness to pay "
            "alone. A log cannot confirm it."
        )


def _clear_unsettled(score: dict[str, Any]) -> dict[str, Any]:
    if score["settled"]:
        return score
    return score | dict.fromkeys(("average_reward", "interval", "ratio", "loss"))


def _menu(text: str) -> list[float]:
    parts = [part for part in text.strip("[] ").split(",") if part.strip()]
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        raise InputError(f"--prices takes numbers such as 1,1.5,2, not {text!r}.") from None
    return checked_prices(numbers).tolist()
