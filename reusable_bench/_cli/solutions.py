"""What `solve` prints: prices by stock or by time, and what each baseline earns."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from reusable_bench._cli import output
from reusable_bench._pricing.posting import TABLES
from reusable_bench._pricing.tariffs import only_hour
from reusable_bench._text.times import charged_per, day_names, time_of_day, time_words, unit_of
from reusable_env.model.problem import AnyProblem

Scores = Callable[[], dict[str, Any]]  # called after the prices are printed, since it may be slow
Print = Callable[[dict[str, Any], Scores, AnyProblem], None]

_MOST_ROWS = 30
_ROUNDING = 0.002  # of FLU: about what rounding costs any table
_SCORE_HEADINGS = ["policy", "average reward", "95% interval", "share of FLU"]


def print_steady(solution: dict[str, Any], scores: Scores, problem: AnyProblem) -> None:
    bound = solution["fluid_bound"]
    output.say(f"\nPrices to post ({solution['policy']}), per {charged_per(problem)}:")
    for part in solution.get("by_age") or [solution]:
        if "oldest" in part:
            output.say(
                f"If the oldest elapsed time is {part['oldest']:.3g}, and the rest are even:"
            )
        output.table(["free units", "price", "admission"], _price_table(part["prices"]), left=2)
    rows = [
        [*_score_cells(name, score), f"{score['stockout']:.2%}", f"{score['utilisation']:.2%}"]
        for name, score in scores().items()
    ]
    output.say(f"What each policy earns per {unit_of(problem)}, and its steady state:")
    output.table([*_SCORE_HEADINGS, "stock-out", "utilisation"], rows)
    if "menu" not in solution:  # the paper's rates of growth are for any price
        output.say(f"Regime: the reward curve is {solution['regime']} at x*.")
        output.say(solution["loss_growth"])
    for words, key in (
        ("A second price", "second_price_adds"),
        ("Full stock dependence", "stock_dependence_adds"),
    ):
        gain, points = output.figure(solution[key], bound), 100 * solution[key] / bound
        output.say(
            f"{words} adds {gain} per {unit_of(problem)} over the best single price ({points:.2f} "
            "points of FLU)."
        )
    if best := solution.get("optimum"):
        gain = 100 * (best["ratio"] - scores()["sdopt"]["ratio"])
        error = max(100 * best["ratio"] * best["error"], 0.01)  # which is a share of the optimum
        output.say(
            f"Seeing elapsed times adds {gain:.2f} ±{error:.2f} points "
            f"over SDOPT: the optimal policy earns {best['ratio']:.4f} of FLU."
        )


def print_network(solution: dict[str, Any], scores: Scores, problem: AnyProblem) -> None:
    members, policy = solution["classes"], solution["policy"]
    stock = "free slots" if policy == "dedicated" else "free units"
    output.say(f"\nPrices to post ({policy}):")
    if policy == "pooled" and len(solution["capacities"]) > 1:
        output.say("They depend on every stock; these are for the same share of each being free.")
    rows = []
    for member in members:
        lines = _price_table(member["prices"]) or [["none", "closed", "0"]]
        rows += [["" if i else member["name"], *line] for i, line in enumerate(lines)]
    output.table(["class", stock, "price", "admission"], rows, left=3)
    output.say("The fluid solution:")
    output.table(
        ["class", "admission", "dedicated slots"],
        [[k["name"], f"{k['fluid_admission']:.4f}", str(k["dedicated_slots"])] for k in members],
    )
    resources = enumerate(zip(solution["capacities"], solution["shadow_prices"], strict=True), 1)
    output.table(
        ["resource", "capacity", "shadow price"],
        [[str(r), str(capacity), f"{price:.4g}"] for r, (capacity, price) in resources],
    )
    _print_scores(scores, problem)


def print_by_time(solution: dict[str, Any], scores: Scores, problem: AnyProblem) -> None:
    output.say(f"\nPrices to post per {charged_per(problem)} ({solution['policy']}, rounded):")
    if "by_demand" in solution:
        _print_by_demand(solution["by_demand"], problem)
    else:
        print_timetable(solution["prices"], problem)
    output.say(f"Plot: {solution['plots'][0]}")
    found = _print_scores(scores, problem, " (posted is what is printed above)")
    settled_names = [name for name, score in found.items() if score["settled"]]
    others = [name for name in TABLES if name in settled_names and name != solution["policy"]]
    if not others or "posted" not in settled_names:
        return
    best = max(others, key=lambda name: found[name]["average_reward"])
    enough = found["posted"]["interval"][1] + _ROUNDING * solution["fluid_bound"]
    if found[best]["interval"][0] > enough:
        output.warn(f"Note: {best} earns more here than the rounded table of {solution['policy']}.")


def print_replay(solution: dict[str, Any], scores: Scores, problem: AnyProblem) -> None:
    print_by_time(solution, scores, problem)
    output.say("Each ± is for willingness to pay alone; compare gives the luck of the days too.")
    if "by_demand" not in solution and "menu" not in solution:
        output.say("For tables that follow how busy it has lately been, add --policy adaptive.")


def _print_by_demand(rule: dict[str, Any], problem: AnyProblem) -> None:
    unit = f"{problem.time_unit}s" if problem.time_unit else "units of time"
    output.say(
        "\nKeep a count of recent customers: add 1 for each who asks, whether or not they buy, "
        f"and let it fade so that it halves every {rule['half_life']:.3g} {unit}. Choose the "
        f"table by the ratio (count + {rule['added']:g}) / (usual count + {rule['added']:g}). "
        "The usual counts are:"
    )
    days, usual, hour = day_names(problem), rule["usual_counts"], only_hour(problem)
    rows = [
        [time_of_day(k / 24, problem), *(f"{count:.1f}" for count in usual[k::24])]
        for k in (range(24) if hour is None else [hour])
    ]
    output.table(["from", *(days if len(days) > 1 else ["count"])], rows)
    for table in rule["tables"]:
        output.say(f"When it is {table['name']}, from a ratio of {table['ratio_from']:g}:")
        print_timetable(table["prices"], problem)


def _print_scores(scores: Scores, problem: AnyProblem, note: str = "") -> dict[str, Any]:
    print(f"What each policy earns per {unit_of(problem)}{note}:", flush=True)
    found = scores()
    output.table(_SCORE_HEADINGS, [_score_cells(*entry) for entry in found.items()])
    output.unsettled([name for name, score in found.items() if not score["settled"]])
    return found


def _score_cells(name: str, score: dict[str, Any]) -> list[str]:
    if not score["settled"]:
        return [name, "not settled", "", ""]
    reward = output.figure(score["average_reward"], score["fluid_bound"], 6)
    noise = output.interval(score["interval"], score["exact"], score["fluid_bound"])
    return [name, reward, noise, f"{score['ratio']:.4f}"]


def print_timetable(rows: list[dict[str, Any]], problem: AnyProblem) -> None:
    """A row for each stretch of time; or, where that is long, each tariff once and its hours."""
    bands = [_span(str(o["stock_from"]), str(o["stock_to"])) for o in rows[0]["offers"]]
    headings = [f"{bands[0]} free", *bands[1:]]
    if len(rows) <= _MOST_ROWS:
        lines = []
        for row in rows:
            start, end = time_words(row["time_from"], problem), time_words(row["time_to"], problem)
            lines.append([f"{start} to {end}", *map(_offer, row["offers"])])
        output.table(["time", *headings], lines)
        return
    tariffs = {row["tariff"]: row["offers"] for row in rows}
    output.table(["tariff", *headings], [[k, *map(_offer, tariffs[k])] for k in sorted(tariffs)])
    days, period = day_names(problem), rows[-1]["time_to"]
    ends = np.array([row["time_to"] for row in rows]) / period * len(days)  # in days
    parts = next(n for n in itertools.count(1) if abs(n * ends - np.rint(n * ends)).max() < 1e-6)
    width = period / parts / len(days)
    letters = "".join(
        row["tariff"] * round((row["time_to"] - row["time_from"]) / width) for row in rows
    )
    output.say(f"The tariff in each of a day's {parts} equal parts:\n")
    starts = (f"{time_of_day(i / parts, problem):6}" for i in range(0, parts, 6))
    output.say(f"{'from':7}{' '.join(starts)}".rstrip())
    for k, day in enumerate(days):
        today = letters[k * parts : (k + 1) * parts]
        output.say(f"{day:7}{' '.join(today[i : i + 6] for i in range(0, parts, 6))}")
    output.say()


def _price_table(rows: list[dict[str, Any]]) -> list[list[str]]:
    """Rows whose offers read the same become one."""
    lines = []
    for offer, same in itertools.groupby(rows, _offer):
        group = list(same)
        stock = _span(_stock(group[0]["stock_from"]), _stock(group[-1]["stock_to"]))
        lines.append([stock, offer, _span(*(f"{group[i]['admission']:.3g}" for i in (0, -1)))])
    return lines


def _span(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"


def _stock(stock: int | list[int]) -> str:
    return "/".join(map(str, stock)) if isinstance(stock, list) else str(stock)


def _offer(row: dict[str, Any]) -> str:
    prices = [_price(price) for price in row["prices"]]
    if len(prices) > 1:
        return f"{prices[0]} with chance {row['probabilities'][0]:.3g}, else {prices[1]}"
    blocks = f", and block a unit for {row['blocking']:.1%} of refusals"
    return prices[0] + blocks if row["blocking"] > 0 else prices[0]


def _price(price: float) -> str:
    if not math.isfinite(price):
        return "closed"
    short = f"{price:.4g}" if abs(price) < 100 else f"{price:.2f}"
    # Rounded up, a price that customers would only just pay would sell to none of them.
    listed = float(f"{price:.9g}") == float(f"{price:.12g}")
    return f"{price:.9g}" if listed and float(short) > price * (1 + 1e-12) else short
