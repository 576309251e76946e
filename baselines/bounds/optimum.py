"""The best reward when durations are exponential, between two bounds that certify it.

For any values h of the states, the best average reward lies between the least and the most, over
states, of what one step of the Bellman equation adds to h (Odoni, 1969).
"""

from typing import Any

import numpy as np
from scipy.integrate import odeint

from baselines.elapsed.optimum import NoOptimum, optimum_or_refusal
from baselines.network.count_chain import all_exponential, small_counts
from baselines.network.optimum import count_optimum
from baselines.steady.sdopt import sdopt
from reusable_env._util.checks import Floats
from reusable_env._util.convergence import create_convergence_error
from reusable_env.model.problem import Network, Problem
from reusable_env.scoring.exact.balance import average_reward

Ends = tuple[float, float]

_CYCLES = 1200
_TOLERANCE = 1e-7  # of FLU
_MOST_CELLS = 1e6  # units times the steps of a schedule


def of_plain(problem: Problem) -> Ends | None:
    """With one unit, elapsed times tell nothing that matters, whatever the durations."""
    if not (problem.duration.exponential or problem.capacity == 1):
        return None
    best = sdopt(problem)
    reward = average_reward(problem, best.admission)
    return reward, reward + best.optimality_gap


def with_elapsed_times(problem: Problem) -> Ends | None:
    """These two ends are estimates, and certify nothing."""
    if isinstance(best := optimum_or_refusal(problem), NoOptimum):
        return None
    return best.average_reward * (1 - best.error), best.average_reward * (1 + best.error)


def of_network(network: Network) -> Ends | None:
    if not all_exponential(network) or small_counts(network) is None:
        return None
    found = count_optimum(network)
    return found.low, found.high


def of_schedule(problem: Problem) -> Ends | None:
    """Relative value iteration on the backward equation, where a step is a whole cycle."""
    schedule, shape, bound = problem.schedule, problem.reward_curve.envelope, problem.fluid_bound
    assert schedule is not None
    if not problem.duration.exponential or problem.capacity * len(schedule.rates) > _MOST_CELLS:
        return None
    returns = np.arange(problem.capacity, 0, -1) / problem.duration.mean

    def growth(values: Floats, _: float, rate: float) -> Floats:
        costs = np.diff(values)
        x, change = shape.best(costs), np.full(len(values), -bound)
        change[1:] += rate * (shape(x) - x * costs)
        change[:-1] += returns * costs
        return change

    span = [0, schedule.period / len(schedule.rates)]
    values, error = np.zeros(problem.capacity + 1), 1e-8 * bound * span[1]
    options: dict[str, Any] = {"ml": 1, "mu": 1, "rtol": 1e-10, "atol": error, "mxstep": 10**6}
    for _ in range(_CYCLES):
        start = values = values - values.mean()
        for rate in schedule.rates[::-1]:
            path, report = odeint(growth, values, span, (rate,), full_output=True, **options)
            if report["message"] != "Integration successful.":
                raise create_convergence_error("The backward equation", report["message"][:-1])
            values = path[1]
        gains = bound + (values - start) / schedule.period
        if np.ptp(gains) < _TOLERANCE * bound:
            break
    return float(gains.min()), float(gains.max())
