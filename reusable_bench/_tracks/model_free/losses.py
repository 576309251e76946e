"""What each step on a sealed task loses: -A*(state, action), over the optimal reward per customer.

A* is the optimal advantage. Regret is the mean of these losses.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import baselines
from baselines.elapsed.optimum import optimum as with_elapsed_times
from baselines.solved import once
from reusable_env._util.checks import Floats
from reusable_env.envs.sealed import in_full
from reusable_env.model.problem import AnyProblem, menus_of
from reusable_env.model.scenarios.sealed import Task
from reusable_env.scoring.evaluation import evaluate
from reusable_env.scoring.exact.steady import single_class
from reusable_env.sim.actions import indices_at
from reusable_env.sim.observations.layout import Observations


class Truth(NamedTuple):
    values: baselines.Values  # the optimum's
    reward_per_customer: float  # as its advantages have it
    stock_floor: float | None  # where elapsed times are shown, the share that SDOPT loses


def solve(task: Task) -> Truth:
    return _solve(task.problem, tuple(task.prices), task.family.observation)


truth = lru_cache(maxsize=4)(solve)  # which spares each reading a digest of the problem


@once
def _solve(problem: AnyProblem, prices: tuple[float, ...], observation: str) -> Truth:
    best = baselines.values(problem, prices=prices, observation=observation)
    if observation != "elapsed":
        return Truth(best, best.reward_per_step, None)
    # On a grid of ages advantages are off by up to about 1% of themselves. With every unit free
    # nothing ages, so the best gain there is the reward per customer, off by about the same share.
    (menu,), plain = menus_of(problem, prices) or (), single_class(problem)
    _, cost = with_elapsed_times(plain, menu).at(np.eye(1, 1 + plain.capacity, dtype=np.float32))
    floor = 1 - baselines.values(problem, prices=prices).average_reward / best.average_reward
    return Truth(best, float((menu.rewards - menu.shares * cost).max()), floor)


def one_price(task: Task) -> float:
    """The share that the best single price loses. On a network each class has its own."""
    policy = baselines.static(task.problem, prices=task.prices)
    earned = evaluate(policy, task.problem, method="exact").average_reward
    return max(1 - earned / optimum(task).average_reward, 0)


def optimum(task: Task) -> baselines.Values:
    return truth(task).values


def losses(task: Task, observations: Observations, x: Floats) -> Floats:
    """For rows of the sealed env's observations, and the places in the menu that were chosen."""
    advantages = optimum(task).advantages(in_full(task, observations))
    chosen = advantages[np.arange(len(x)), indices_at(x, len(task.prices))]
    return (0 - chosen) / truth(task).reward_per_customer


def least_steps(task: Task) -> int:
    """What each env must take before its start no longer decides the mean loss.

    After 8 mean durations, that of a fixed price is within about a tenth of its long-run loss.
    """
    network = task.problem.network
    return math.ceil(8 * network.arrival_rate * max(each.duration.mean for each in network.classes))
