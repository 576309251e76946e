"""Users' algorithms for the tests of sweeps."""

import multiprocessing
import os
import time

import numpy as np
import psutil

import reusable_env as ru


def guess(problem, seed, steps):
    """Its answer comes from numpy's global generator, which a sweep has to seed."""
    print("noise on standard output")
    if trace := os.environ.get("TRACE"):
        with open(trace, "a") as file:
            print(seed, psutil.Process().parents()[2].pid, file=file)
        time.sleep(0.3)
    return ru.StockPolicy([0, *np.random.uniform(0.4, 0.6, problem.capacity)])  # noqa: NPY002


class Unlucky(Exception):
    """With two arguments, it cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"<b>{first} {second}</b>")


def unreliable(problem, seed, steps):
    if seed == 0:
        raise Unlucky("no", "luck")
    if seed == 1:
        os._exit(1)
    child = multiprocessing.get_context("spawn").Process(target=int)  # as SubprocVecEnv starts
    child.start()
    child.join()
    assert child.exitcode == 0
    policy = guess(problem, seed, steps)
    policy.steps = np.int64(steps)
    return policy
