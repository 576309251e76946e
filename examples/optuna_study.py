"""Tune SB3's PPO on practice tasks, and prune trials by their regret. It needs `optuna`.

A trial meets one task of each family in turn, and reports its mean regret after each. Regret has no
noise from sales, so a poor trial shows early.
"""

from functools import partial

import numpy as np
import optuna
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import reusable_bench
import reusable_env as ru

PRACTICE, TASKS = "reusable_env:Sealed/Practice-v1", (3, 12, 20, 27)


def train(env_id, seed, steps, **settings):
    env = VecNormalize(ru.make_sb3_env(env_id, 32, action="continuous"))
    return PPO("MlpPolicy", env, n_steps=32, batch_size=256, seed=seed, **settings).learn(steps)


def objective(trial: optuna.Trial, steps: int) -> float:
    settings = {
        "learning_rate": trial.suggest_float("learning_rate", 1e-4, 1e-2, log=True),
        "gae_lambda": trial.suggest_float("gae_lambda", 0.5, 1),
        "n_epochs": trial.suggest_int("n_epochs", 1, 5),
    }
    regrets = []
    for task in TASKS:
        with reusable_bench.record(PRACTICE, steps, task) as run:
            train(PRACTICE, trial.number, steps, **settings)
        regrets.append(run.regret)
        trial.report(np.mean(regrets), len(regrets))
        if task != TASKS[-1] and trial.should_prune():
            raise optuna.TrialPruned
    return np.mean(regrets)


def main(trials=20, steps=50_000):
    torch.set_num_threads(1)
    pruner = optuna.pruners.MedianPruner(n_startup_trials=2)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0), pruner=pruner)
    study.optimize(partial(objective, steps=steps), trials)
    # The best of many trials flatters itself. Score its settings in a sweep of the sealed tasks.
    print(f"Mean regret {study.best_value:.1%} on the practice tasks, with {study.best_params}")
    return study


if __name__ == "__main__":
    main()
