"""The gap that is closed by a run that is stopped half way, loaded and continued.

python benchmarks/continued.py
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from typing import Any

import agents
import baselines
import reusable_env as ru

STEPS = {"smooth-v0": 1_500_000, "linear-v0": 1_500_000}  # the recipe's own


def gap_closed(job: tuple[str, str, int]) -> float:
    name, algorithm, seed = job

    def stop(own: dict[str, Any], _: Any) -> bool:
        if own["self"].num_timesteps >= STEPS[name] / 2:
            raise KeyboardInterrupt
        return True

    with tempfile.TemporaryDirectory() as folder:
        agents.train(algorithm, name, seed=seed, callback=stop, checkpoints=folder)
        half = agents.load(folder)
    whole = agents.train(algorithm, name, seed=seed, start=half, steps=STEPS[name] - half.steps)
    policies = whole, baselines.fluid(name), baselines.sdopt(name)
    ours, fluid, best = (ru.evaluate(policy, name).ratio for policy in policies)
    return (ours - fluid) / (best - fluid)


if __name__ == "__main__":
    jobs = list(product(STEPS, ("ppo", "dqn"), range(3)))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for job, share in zip(jobs, pool.map(gap_closed, jobs), strict=True):
            print(*job, f"{share:.1%}", flush=True)
