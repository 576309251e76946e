"""How well the recipes learn outside the suites. Finished runs are kept, so it resumes.

python benchmarks/learning.py counts|random|scarce|corner|corner_unseen runs/learning
"""

import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import agents
import baselines
import reusable_env as ru
from reusable_bench import sweep


def random_problem(number: int, stream: int = 2027) -> ru.Problem:
    """Capacity, scarcity, curve, durations and units are drawn. No recipe was tuned on this stream.

    Odd numbers are piecewise linear with over 100 units, and half of those have x* at a corner.
    """
    draw = np.random.default_rng([stream, number])
    capacity = round(np.exp(draw.uniform(*np.log((101, 400) if number % 2 else (5, 300)))))
    time, money = 10 ** draw.uniform(-2, 3, 2)
    durations: list[Any] = [
        time,
        stats.lognorm(draw.uniform(0.3, 1.3), scale=time),
        stats.gamma(draw.uniform(0.5, 5), scale=time),
    ]
    smooth: list[Any] = [
        stats.lognorm(draw.uniform(0.2, 0.8), scale=money),
        stats.uniform(money, money * draw.uniform(0.3, 3)),
    ]
    values = (
        money * draw.uniform(1, 10, draw.integers(2, 9)) if number % 2 else smooth[draw.integers(2)]
    )
    objective: Any = (ru.revenue, ru.welfare)[draw.integers(2)]
    duration, admission = durations[draw.integers(3)], draw.uniform(0.05, 0.9)
    one = ru.Problem(1, 1, duration, objective(values))
    if number % 4 == 3 and len(corners := one.reward_curve.envelope.corners):
        admission = corners[np.abs(corners - admission).argmin()]
    name = f"{number}: c={capacity} x*={admission:.2f}"
    return ru.Problem(
        capacity, capacity / admission / one.duration.mean, duration, one.reward_curve, name
    )


def random(out: Path) -> pd.DataFrame:
    problems = [random_problem(number) for number in range(20)]
    return sweep(problems, "ppo,dqn", 1, out=out / "random", progress=True)


def counts(out: Path) -> pd.DataFrame:
    """Agents on `resources-v0`. Its durations are exponential, so their values are exact."""
    problem, rows = ru.scenario("resources-v0"), []
    fluid, pooled = (
        baselines.values(problem, build(problem)).average_reward
        for build in (baselines.fluid, baselines.pooled)
    )
    for name, seed in itertools.product(("ppo", "dqn"), range(2)):
        if not (folder := out / f"{name}-counts-{seed}").exists():
            agents.train(name, problem, observation="counts", seed=seed).save(folder)
        reward = baselines.values(problem, agents.load(folder)).average_reward
        rows.append(
            (
                problem.name,
                name,
                seed,
                reward / problem.fluid_bound,
                (reward - fluid) / (pooled - fluid),
            )
        )
    return pd.DataFrame(rows, columns=["problem", "policy", "seed", "ratio", "gap_closed"])


def scarce_problem(number: int, stream: int = 2029) -> ru.Problem:
    """100 to 500 units, an offered load of 8 to 15 times as much, and three to five values.

    On odd numbers the higher values are the rarer ones.
    """
    draw = np.random.default_rng([stream, number])
    capacity, load, count = int(draw.integers(100, 501)), draw.uniform(8, 15), draw.integers(3, 6)
    values = 10 / np.cumprod(draw.uniform(1.15, 2.5, count))
    shares = draw.dirichlet(np.ones(count))
    if number % 2:
        shares = np.cumprod(draw.uniform(1.5, 4, count), dtype=float)
    curve = ru.revenue(dict(zip(values.tolist(), (shares / shares.sum()).tolist(), strict=True)))
    return ru.Problem(capacity, capacity * load, 1, curve, f"{number}: c={capacity} x{load:.1f}")


def scarce(out: Path) -> pd.DataFrame:
    problems = [scarce_problem(number) for number in range(12)]
    return sweep(problems, "ppo,dqn", 3, out=out / "scarce", progress=True)


def corner_problem(number: int, stream: int) -> ru.Problem:
    """60 to 300 units, two to four values, x* at a corner, and a gap of 0.15 points or more."""
    draw, objective = np.random.default_rng([stream, number]), (ru.revenue, ru.welfare)[number % 2]
    while True:
        capacity, count = int(draw.integers(60, 301)), 2 + number // 2 % 3
        values, shares = draw.uniform(1, 10, count).tolist(), draw.dirichlet([2] * count).tolist()
        curve = objective(dict(zip(values, shares, strict=True)))
        if not len(corners := curve.envelope.corners):
            continue
        admission = draw.choice(corners)
        name = f"{number}: c={capacity} x*={admission:.2f}"
        problem = ru.Problem(capacity, capacity / admission, 1, curve, name)
        fluid, best = (ru.evaluate(b(problem), problem) for b in (baselines.fluid, baselines.sdopt))
        if best.ratio - fluid.ratio >= 0.0015:
            return problem


def corner(out: Path, stream: int = 2031) -> pd.DataFrame:
    problems = [corner_problem(number, stream) for number in range(12)]
    return sweep(problems, "ppo,dqn", 4, out=out / f"corner-{stream}", progress=True)


def corner_unseen(out: Path) -> pd.DataFrame:
    """No recipe was tuned on this stream."""
    return corner(out, 2033)


def main() -> None:
    parts = {part.__name__: part for part in (counts, random, scarce, corner, corner_unseen)}
    if len(sys.argv) != 3 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    runs = parts[sys.argv[1]](Path(sys.argv[2]))
    if "interval_high" not in runs:
        print(runs.round(4).to_string())
        return
    runs["noise"] = (runs.interval_high - runs.interval_low) / 2 / runs.fluid_bound
    summary = runs.groupby(["problem", "policy"], sort=False).agg(
        fluid=("fluid_ratio", "first"),
        reference=("reference_ratio", "first"),
        median=("ratio", "median"),
        worst=("ratio", "min"),
        simulation=("noise", "max"),
        median_gap=("gap_closed", "median"),
        worst_gap=("gap_closed", "min"),
        most_seconds=("seconds", "max"),
    )
    print(summary.round(4).to_string())


if __name__ == "__main__":
    main()
