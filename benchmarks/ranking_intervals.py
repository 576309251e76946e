"""How often each 95% interval of a ranking holds the truth, on simulated regrets.

python benchmarks/ranking_intervals.py

A regret is lognormal about 3%, from its task (sigma 0.7), its policy on that task (0.3) and its
seed (0.5). A failed run loses everything. Where the model is known, a score is 1 less that regret.
"""

from typing import Any

import numpy as np
import pandas as pd
from pages import markdown
from scipy.stats import trim_mean

from reusable_bench._tracks import pairing
from reusable_bench._tracks.known_model import statistics
from reusable_bench._tracks.model_free.table import mean_of

CASES = [(6, 3, 0.0), (36, 3, 0.0), (6, 3, 0.02), (36, 3, 0.02)]  # tasks, seeds, chance of failure


def levels(random: np.random.Generator, tasks: int) -> Any:
    """[policy, task, 1]; the first policy has a tenth less."""
    logs = random.normal(0, 0.7, (tasks, 1)) + random.normal(0, 0.3, (2, tasks, 1))
    return 0.03 * np.exp(logs) * np.array([0.9, 1])[:, None, None]


def runs(random: np.random.Generator, level: Any, seeds: int, failing: float) -> Any:
    """[policy, task, seed]. Only the first policy fails, so that failures do not cancel."""
    regrets = level * random.lognormal(0, 0.5, (*level.shape[:2], seeds))
    regrets[0, random.random(regrets.shape[1:]) < failing] = 1
    return regrets


def coverage(tasks: int, seeds: int, failing: float, trials: int) -> dict[str, float]:
    """An interval over seeds is about these tasks, and one over tasks about all of their kind."""
    random, held = np.random.default_rng(0), []
    everywhere = runs(random, levels(random, 400_000), seeds, failing)
    ours, theirs = everywhere.mean(axis=2)
    ratio = np.exp(np.log(ours / theirs).mean())
    rows = pd.DataFrame(np.ndindex(tasks, seeds), columns=["problem", "seed"])
    for _ in range(trials):
        drawn = runs(random, level := levels(random, tasks), seeds, failing)
        own, (first, second) = pd.Series(drawn[0].ravel()), map(pd.Series, drawn.mean(axis=2))
        mean = failing + (1 - failing) * level[0].mean() * np.exp(0.5**2 / 2)
        middle = trim_mean(runs(random, level, 500, failing)[0].ravel(), 0.25)
        paired: Any = pairing.ratio(first, second, ""), pairing.difference(-first, -second, "")
        found: dict[str, Any] = {
            "Paired ratio": (paired[0].estimate, ratio),
            "Mean regret, over seeds": (mean_of(rows, own), mean),
            "Paired points": (paired[1].estimate, 100 * (theirs - ours).mean()),
            "Share of FLU, over seeds": (statistics.mean_over_problems(1 - drawn[0]), 1 - mean),
            "Gap closed": (statistics.interquartile_mean(1 - drawn[0]), 1 - middle),
        }
        held.append([low <= truth <= high for (_, (low, high)), truth in found.values()])
    return dict(zip(found, np.mean(held, axis=0), strict=True))


if __name__ == "__main__":
    columns = [coverage(*case, 1000) for case in CASES]
    headings = [f"{n} tasks" + f", {failing:.0%} fail" * (failing > 0) for n, _, failing in CASES]
    body = [[name, *(f"{column[name]:.0%}" for column in columns)] for name in columns[0]]
    print(markdown([["interval", *headings], *body]))
