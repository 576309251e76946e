"""The errors of the estimators in examples/off_policy.py, and what `collect` costs.

python benchmarks/offline.py errors|speed [--write]
"""

import resource
import runpy
import time

import numpy as np
from pages import ROOT, Rows, arguments, markdown, show

import reusable_bench
import reusable_env as ru
from reusable_env.scoring.score import mean_interval

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "off_policy.py"))
NAMES = ["Naive", "Per-step importance sampling", "Fitted model", "Differences in Q-values"]
SEEDS = 5


def _words(samples: np.ndarray, form: str = ".1f") -> str:
    mean, (_, high) = mean_interval(100 * samples)
    return f"{mean:{form}} ±{high - mean:.1f}"


def price_cut() -> Rows:
    truth, found = EXAMPLE["main"]()
    rows = [[name, _words(own, "+.1f")] for name, own in zip(NAMES, found.T, strict=True)]
    return [["estimator", "gain, %"], ["The truth", f"{100 * truth:+.1f}, exact"], *rows]


def errors() -> Rows:
    rows = [["estimator"], *([name] for name in NAMES)]
    for steps in (10_000, 1_000_000):
        runs = [EXAMPLE["on_sealed_task"](n, steps, s) for s in range(SEEDS) for n in range(1, 11)]
        truths, estimates = map(np.array, zip(*runs, strict=True))
        rows[0] += [f"mean error at {steps:,} steps", "worst", "wrong sign"]
        for row, own in zip(rows[1:], estimates.T, strict=True):
            off, wrong = np.abs(own - truths).reshape(SEEDS, -1), (own * truths < 0).sum()
            row += [_words(off.mean(axis=1)), f"{100 * off.max():.1f}", f"{wrong} of {len(own)}"]
    return rows


def speed() -> Rows:
    """The memory is the most that this process has held, so the wider observation comes last."""
    rows = [["task", "a million steps", "memory, ten million steps"]]
    uniform = ru.as_policy(
        lambda o: np.full((len(o), 32), 1 / 32), probabilities=True, batched=True
    )
    for name in ("Steady01", "Elapsed10"):
        env_id = f"reusable_env:Sealed/{name}-v1"
        reusable_bench.collect(env_id, uniform, 64, num_envs=64)
        started = time.perf_counter()
        reusable_bench.collect(env_id, uniform, 10**6, num_envs=64)
        seconds = time.perf_counter() - started
        reusable_bench.collect(env_id, uniform, 10**7, num_envs=64)
        most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        rows.append([f"`{name}`", f"{seconds:.1f} s", f"{most:.0f} MB"])
    return rows


if __name__ == "__main__":
    if arguments() == ["speed"]:
        print(markdown(speed()))
    else:
        show("price cut", price_cut())
        print(markdown(errors()))
