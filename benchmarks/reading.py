"""What it costs to read a recording's regret after each rollout, as a share of a run's CPU time.

python benchmarks/reading.py
"""

import runpy
import time
from collections.abc import Callable
from typing import Any

import torch
from pages import ROOT, markdown
from stable_baselines3 import PPO

import reusable_bench
import reusable_env as ru

PRACTICE, STEPS = "reusable_env:Sealed/Practice-v1", 100_000
TASKS = {"Steady": 3, "Schedule": 12, "Network": 20, "Elapsed, 8 units": 35}
EXAMPLE = runpy.run_path(str(ROOT / "examples" / "average_reward_ppo.py"))["train"]


def example(steps: int, read: Callable[[], None]) -> None:
    EXAMPLE(PRACTICE, 0, steps, after_rollout=read)


def sb3(steps: int, read: Callable[[], None]) -> None:
    model = PPO("MlpPolicy", ru.make_sb3_env(PRACTICE, 64), n_steps=32, batch_size=256, seed=0)
    while model.num_timesteps < steps:
        model.learn(2048, reset_num_timesteps=False)
        read()


def share(train: Callable[..., Any], task: int, steps: int) -> float:
    spent: list[float] = []

    def read() -> None:
        started = time.process_time()
        assert run.regret > 0 and run.steps
        spent.append(time.process_time() - started)

    with reusable_bench.record(PRACTICE, steps, task) as run:
        started = time.process_time()
        train(steps, read)
        return sum(spent) / (time.process_time() - started)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for number in TASKS.values():
        share(example, number, 2048)  # which loads the compiled code
    rows = [["PPO, with rollouts of 2,048 steps", *TASKS]]
    for name, ppo in (("SB3's, with batches of 256", sb3), ("The single-file example", example)):
        rows.append([name, *(f"{share(ppo, task, STEPS):.1%}" for task in TASKS.values())])
    print(markdown(rows))
