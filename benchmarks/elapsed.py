"""The optimum with elapsed times: its speed, a check of its error, and what SDOPT loses to it.

python benchmarks/elapsed.py reach|drawn|figure|policies [--write]
"""

import resource
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pages
import pandas as pd
from scipy import stats

import agents
import baselines
import reusable_env as ru
from baselines import solved
from baselines.bounds import information_relaxation
from baselines.elapsed.losses import mean_loss
from baselines.elapsed.optimum import optimum, solve
from baselines.fitted import lookahead
from reusable_bench._plots import style
from reusable_bench._runs.worker_pool import run_locally
from reusable_env._util.text import write_atomically
from reusable_env.scoring.score import mean_interval

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import reference

CURVES = "kinked", "smooth", "linear"
_DRAWN = 44


def stays(cv: float) -> Any:
    return stats.gamma(cv**-2, scale=cv**2) if cv else 1


def reach() -> None:
    rows = [["units", "stays", "seconds", "error", "a million advantages, seconds"]]
    baselines.values(ru.scenario("smooth", capacity=2), observation="elapsed").advantages([1, 0, 0])
    for c, name, duration in (
        (6, "fixed", 1),
        (10, "fixed", 1),
        (12, "fixed", 1),
        (5, "lognormal, CV 0.3", stats.lognorm(0.2936)),
        (3, "gamma, CV 1.4", stays(1.41)),
        (3, "0.2 or 3", {0.2: 0.7, 3: 0.3}),
    ):
        solved.forget()
        problem, started = ru.scenario("linear", capacity=c, duration=duration), time.perf_counter()
        best = baselines.values(problem, observation="elapsed")
        seconds, env = time.perf_counter() - started, ru.make_sb3_env(problem, 10_000, seed=0)
        seen, started = np.tile(np.asarray(env.reset()), (100, 1)), time.perf_counter()
        best.advantages(seen)
        times = f"{seconds:.1f}", f"{best.error:.1e}", f"{time.perf_counter() - started:.1f}"
        rows.append([str(c), name, *times])
    print(pages.markdown(rows))
    print(f"At most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB.")


def drawn_problem(number: int) -> ru.Problem:
    """Two to eight units, loads of 0.3 to 30, any time and money, and eight kinds of stay."""
    draw = np.random.default_rng([2039, number])
    time_unit, money = 10 ** draw.uniform(-6, 6, 2)
    kinds: list[tuple[int, Any]] = [
        (8, time_unit),
        (5, stats.gamma(draw.uniform(11, 400), scale=time_unit)),
        (5, stats.lognorm(draw.uniform(0.02, 0.29), scale=time_unit)),
        (3, stats.uniform(time_unit * draw.uniform(0, 1), time_unit)),
        (3, stats.weibull_min(draw.uniform(0.8, 3), scale=time_unit)),
        (3, time_unit * draw.uniform(0.05, 1, draw.integers(2, 6))),
        (3, stats.gamma(draw.uniform(0.4, 4), scale=time_unit)),
        (2, stats.lognorm(draw.uniform(0.5, 1), scale=time_unit)),
    ]
    most, duration = kinds[number % 8]
    buyers: list[Any] = [stats.expon(scale=money), stats.uniform(money, money)]
    buyers.append(money * draw.uniform(1, 10, draw.integers(2, 6)))
    curve = (ru.revenue, ru.welfare)[draw.integers(2)](buyers[draw.integers(3)])
    c, mean = (
        max(most - int(draw.integers(3)) * (number % 3 == 0), 2),
        ru.Problem(1, 1, duration, curve).duration.mean,
    )
    return ru.Problem(c, c * 0.3 * 100 ** draw.uniform() / mean, duration, curve, str(number))


def _checked(number: int) -> dict[str, float]:
    """As shares of the optimum."""
    problem = drawn_problem(number)
    best, policy = optimum(problem), baselines.sdopt(problem)
    finer = solve(problem, None, 1.3 * best.grid.states.slots)
    top, own = (
        best.average_reward,
        ru.evaluate(baselines.optimal(problem), problem, customers=300_000),
    )
    loss, half = mean_loss(policy, problem, 200_000, 0)[:2]
    bound = information_relaxation.penalised(problem, 0, 0.05, lookahead.stock_rule(problem, 0))
    assert bound is not None
    return {
        "units": problem.capacity,
        "error": best.error,
        "finer": abs(finer.average_reward / top - 1),
        "slots": best.grid.states.slots,
        "finer slots": finer.grid.states.slots,
        "sdopt loses": 1 - ru.evaluate(policy, problem).average_reward / top,
        "by advantages": loss / top,
        "its interval": half / top,
        "optimal over": own.average_reward / top - 1,
        "noise": (own.interval[1] - own.average_reward) / top,
        "hindsight over": bound[0] / top - 1,
        "its noise": bound[1] / top,
    }


def _each(function: Callable[[Any], Any], tasks: list[Any]) -> list[Any]:
    with closing(run_locally(function, tasks)) as outcomes:
        found = dict(outcomes)
    if failed := {task: each for task, each in found.items() if isinstance(each, BaseException)}:
        print("Failed:", failed, file=sys.stderr)
    return [found[task] for task in tasks if task not in failed]


def drawn() -> None:
    rows = pd.DataFrame(_each(_checked, list(range(_DRAWN))))
    print(rows.to_string(float_format="{:.5f}".format))
    missed = (rows["by advantages"] - rows["sdopt loses"]).abs()
    checks = {
        "A finer grid is within the stated error": rows.finer <= rows.error,
        "The error is 2e-4 or less": rows.error <= 2e-4,
        "SDOPT's loss by advantages covers its exact loss": missed
        <= rows["its interval"] + rows.error,
        "The simulated score of `optimal` covers it": rows["optimal over"].abs()
        <= rows.noise + rows.error,
        "The hindsight bound is not under it beyond noise": rows["hindsight over"]
        >= -rows["its noise"],
    }
    accepted = ["It is not refused", f"{len(rows)} of {_DRAWN}"]
    table = [[name, f"{held.sum()} of {len(held)}"] for name, held in checks.items()]
    print(pages.markdown([["check", "holds on"], accepted, *table]))


def _sdopt_loses(task: tuple[str, float, int]) -> tuple[str, float, int, float]:
    problem: Any = ru.scenario(task[0], capacity=task[2], duration=stays(task[1]))
    own = ru.evaluate(baselines.sdopt(problem), problem).average_reward
    return *task, 100 * (1 - own / optimum(problem).average_reward)


def _loses(task: tuple[str, int, str, int]) -> tuple[float, float]:
    """A policy's loss in % of the optimum, or the bound's slack in points, and its ±."""
    curve, c, name, seed = task
    problem: Any = ru.scenario(curve, capacity=c)
    top, flu = optimum(problem).average_reward, problem.fluid_bound
    if name == "hindsight":
        bound = information_relaxation.penalised(problem, 0, 0.25)
        assert bound is not None
        return 100 * (bound[0] - top) / flu, 100 * bound[1] / flu
    policy = (
        baselines.lookahead(problem)
        if name == "lookahead"
        else agents.train("ppo", problem, observation="elapsed", seed=seed)
    )
    loss = mean_loss(policy, problem, 10**6, 0)
    return 100 * loss.mean / top, 100 * loss.half_width / top


def policies() -> None:
    problems = [(curve, c) for curve in CURVES for c in (4, 8)]
    runs = [("lookahead", 0), ("hindsight", 0), *(("ppo", seed) for seed in range(3))]
    tasks = [(*problem, *run) for problem in problems for run in runs]
    found = dict(zip(tasks, _each(_loses, tasks), strict=True))
    headings = ["curve", "units", "optimum, share of FLU", "SDOPT loses", "`ppo-elapsed` loses"]
    rows = [[*headings, "worst run", "`lookahead` loses", "hindsight's slack, points"]]
    for curve, c in problems:
        lookahead_loses, slack, *seeds = (found[curve, c, *run] for run in runs)
        problem: Any = ru.scenario(curve, capacity=c)
        best, losses = optimum(problem), np.array(seeds)[:, 0]
        mean, (_, high) = mean_interval(losses)
        share = best.average_reward / problem.fluid_bound
        known = reference("elapsed")["problems"].get(f"{curve}, capacity {c}")
        assert not known or abs(share - known["optimum"]) < 1.5e-4, (curve, c)
        rows.append(
            [
                *(f"`{curve}`", str(c), f"{share:.4f} ±{max(share * best.error, 1e-4):.4f}"),
                f"{_sdopt_loses((curve, 0, c))[-1]:.2f}%",
                f"{mean:.2f}% ±{max(high - mean, 0.01):.2f}",
                f"{losses.max():.2f}%",
                f"{lookahead_loses[0]:.2f}% ±{max(lookahead_loses[1], 0.01):.2f}",
                "{:.1f} ±{:.1f}".format(*slack),
            ]
        )
    pages.show("elapsed policies", rows)


def figure() -> None:
    most = {0: 10, 0.15: 7, 0.3: 6, 0.6: 4}  # units, for each coefficient of variation
    tasks = [(k, cv, c) for k in CURVES for cv in most for c in range(2, most[cv] + 1)]
    rows = pd.DataFrame(_each(_sdopt_loses, tasks), columns=["curve", "cv", "units", "loss"])
    print(rows.pivot_table("loss", ["curve", "cv"], "units").round(2).to_string())
    picture, panels = style.panels(3, 3, (3.4, 3))
    for panel, curve in zip(panels, CURVES, strict=True):
        for cv, own in rows[rows.curve == curve].groupby("cv"):
            panel.plot(own.units, own.loss, ".-", label=f"gamma, CV {cv}" if cv else "fixed stays")
        panel.set(title=curve, xlabel="units", ylim=(0, 1.05 * rows.loss.max()))
    panels[0].set_ylabel("what SDOPT loses, % of the optimum")
    style.shared_legend(picture, 4)
    write_atomically(pages.ROOT / "docs" / "images" / "elapsed.png", style.png(picture, 90))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reach, drawn, figure, policies)}
    chosen = parts.get(" ".join(pages.arguments()))
    sys.exit(chosen() if chosen else __doc__)  # type: ignore[func-returns-value]
