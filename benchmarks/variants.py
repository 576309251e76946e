"""Agents and searched baselines on drawn variants, and what is left of two prices' gain.

python benchmarks/variants.py agents|searched|picture [--write]

`agents practice` trains one seed on other draws, which are the only ones to tune on.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pages
from scipy import stats

import baselines
import reusable_env as ru

KINDS = "Congestion", "Maintenance", "Review"
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "variants.png"


def reward(policy: ru.Policy, system: Any) -> float:
    return ru.evaluate(policy, system, method="exact").average_reward


def drawn(kind: str, number: int, practice: bool) -> tuple[Any, float, float]:
    """One on which the best table gains 0.5% or more, with one price's reward and that table's."""
    random = np.random.default_rng([practice, KINDS.index(kind), number])
    while True:
        c, load, top = int(random.integers(5, 31)), random.uniform(1.5, 4), random.uniform(1.5, 4)
        values = {top: random.uniform(0.1, 0.3), (1 + top) / 2: random.uniform(0.2, 0.4)}
        smooth = stats.uniform(1, top - 1), stats.lognorm(top / 8)
        willingness = [*smooth, values | {1: 1 - sum(values.values())}][number % 3]
        stays = stats.expon() if kind == "Review" else [stats.expon(), 1.0][number % 2]
        problem = ru.Problem(c, load * c, stays, ru.revenue(willingness))
        speeds = 1 - random.uniform(0.2, 0.8) * (np.arange(1, c + 1) / c) ** random.uniform(1, 4)
        option = speeds, stats.expon(scale=random.uniform(0.1, 1)), random.uniform(0.03, 0.3)
        system = getattr(ru, kind)(problem, option[KINDS.index(kind)])
        one, best = (reward(build(system), system) for build in (baselines.static, baselines.sdopt))
        if best >= 1.005 * one:
            return system, one, best


def trained(job: tuple[str, int, str, int, bool]) -> float:
    import agents

    kind, number, algorithm, seed, practice = job
    (system, one, best), started = drawn(kind, number, practice), time.perf_counter()
    share = (reward(agents.train(algorithm, system, seed=seed), system) - one) / (best - one)
    seconds = time.perf_counter() - started
    print(
        *job[:4],
        f"c={system.capacity} gain {best / one - 1:.2%}: {share:.0%} in {seconds:.0f} s",
        flush=True,
    )
    return share


def agents_table(practice: bool) -> list[list[str]]:
    numbers, seeds = (range(3), [0]) if practice else (range(6), [0, 1])
    jobs = list(product(KINDS, numbers, ("ppo", "dqn"), seeds, [practice]))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        shares = np.reshape(list(pool.map(trained, jobs)), (3, len(numbers), 2, len(seeds)))
    rows = [["variant", "PPO, median", "worst", "DQN, median", "worst"]]
    for kind, own in zip(KINDS, shares, strict=True):
        figures = (f"{f(own[:, k]):.0%}" for k in range(2) for f in (np.median, np.min))
        rows.append([f"`{kind}`", *figures])
    return rows


class Copy(ru.LossSystem):
    """The hook of `Congestion`, with none of its claims."""

    def __init__(self, problem: Any, speeds: Any) -> None:
        super().__init__(problem)
        self.speeds = speeds

    def speed(self, busy: Any) -> Any:
        return self.speeds[busy - 1]


def searched_table() -> list[list[str]]:
    busy = np.arange(1, 21)
    rows = [["problem", "speed", "`two_price`", "seconds", "`sdopt`", "seconds"]]
    cases = [
        ("smooth", "1 - 0.5 (n/20)²", 1 - 0.5 * (busy / 20) ** 2),
        ("smooth", "1 - 0.8 (n/20)⁴", 1 - 0.8 * (busy / 20) ** 4),
        ("linear", "min(1, 12/n)", np.minimum(1, 12 / busy)),
    ]
    for name, words, speeds in cases:
        known, row = ru.Congestion(name, speeds), [f"`{name}`", words]
        one = reward(baselines.static(known), known)
        for build in (baselines.two_price, baselines.sdopt):
            started = time.perf_counter()
            found = build(Copy(name, speeds))
            seconds = time.perf_counter() - started
            share = (reward(found, known) - one) / (reward(build(known), known) - one)
            row += [f"{share:.1%}", f"{seconds:.0f}"]
        rows.append(row)
    return rows


def picture() -> None:
    from reusable_bench._plots import style

    figure, panels = style.panels(2, 2, (4.4, 3.2))
    slowing, periods = np.linspace(0, 0.8, 9), np.geomspace(0.01, 2, 9)
    for name, colour in (("smooth", "#0072B2"), ("linear", "#D55E00")):
        plain, busy = ru.scenario(name, duration=stats.expon()), np.arange(1, 21) / 20
        slowed: list[Any] = [ru.Congestion(plain, 1 - by * busy**2) for by in slowing]
        held: list[Any] = [ru.Review(plain, period) for period in periods]
        for panel, x, systems in zip(panels, (slowing, periods), (slowed, held), strict=True):
            builds = baselines.static, baselines.two_price, baselines.sdopt
            one, two, best = np.array([[reward(b(s), s) for s in systems] for b in builds])
            panel.plot(x, 100 * (two / one - 1), "o-", color=colour, label=f"{name}: two prices")
            panel.plot(x, 100 * (best / one - 1), "--", color=colour, label=f"{name}: best table")
            print(name, x.round(2), (two / one - 1).round(4), (best / one - 1).round(4), sep="\n")
    panels[0].set(title="Congestion", xlabel="loss of speed when all units are out")
    panels[0].set(ylabel="% over the best single price")
    panels[1].set(title="A price that is held", xlabel="period, in mean stays", xscale="log")
    style.shared_legend(figure, 4)
    PICTURE.write_bytes(style.png(figure, 90))


if __name__ == "__main__":
    if "agents" in sys.argv:
        pages.show("agents on variants", agents_table("practice" in sys.argv))
    elif "searched" in sys.argv:
        pages.show("searched baselines", searched_table())
    elif "picture" in sys.argv:
        picture()
    else:
        sys.exit(__doc__)
