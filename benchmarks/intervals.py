"""How often a 95% interval holds the exact value, where that is hard.

python benchmarks/intervals.py

Each policy is simulated, with the default customers unless stated, and also has an exact score.
"""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pages
from scipy import stats

import baselines
import reusable_env as ru

TABLE = np.array([0] + [0.2] * 4 + [0.35] * 16)


def opaque(observations: np.ndarray) -> np.ndarray:
    """`TABLE`, as a function of which the scorer knows nothing."""
    return 2 * TABLE[np.rint(observations[:, 0] * 20).astype(int)] - 1


def coverage(simulated: Any, known: Any, problem: Any, seeds: int, **options: Any) -> str:
    exact = ru.evaluate(known, problem, method="exact").average_reward
    scores = [
        ru.evaluate(simulated, problem, method="simulate", seed=s, **options) for s in range(seeds)
    ]
    held = sum(score.interval[0] <= exact <= score.interval[1] for score in scores)
    return f"{held} of {seeds}" + ("" if scores[0].settled else ", not settled")


def long_stays() -> Iterator[list[str]]:
    yield ["intervals that hold the exact value", "a table of prices", "the same as a function"]
    table, function = ru.StockPolicy(TABLE), ru.as_policy(opaque, "stock", batched=True)
    for name, duration in (
        ("1 use in 1,000 lasts 1,000 times as long", {0.5: 0.999, 500.5: 0.001}),
        ("Pareto durations of shape 1.3", stats.pareto(1.3)),
    ):
        problem = ru.scenario("linear", duration=duration)
        opaquely = coverage(function, table, problem, 40, customers=500_000)
        yield [name, coverage(table, table, problem, 200), opaquely]
    hourly = ru.CustomerClass(150, 2, ru.revenue(stats.uniform(2, 7)))
    monthly = ru.CustomerClass(0.1, 720, ru.revenue(stats.uniform(900, 2100)))
    park = ru.Network([200], [hourly, monthly])
    policy = baselines.dedicated(park)
    found = coverage(policy, policy, park, 20, customers=1000)
    yield ["`dedicated`, with 2-hour and monthly customers", found, ""]


if __name__ == "__main__":
    logging.disable()
    print(pages.markdown(list(long_stays())))
