"""Exact scores under steady demand, and the steady state of a stock policy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reusable_env._util.checks import Floats, InputError
from reusable_env.model.demand.steady import Steady
from reusable_env.model.problem import AnyProblem, Problem, class_problem
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.policies.base import Policy
from reusable_env.policies.bound import BoundPolicy, acts_as
from reusable_env.policies.menu import MenuPolicy
from reusable_env.scoring.exact import balance

# The average reward of each class of policy that has a formula of its own, or None where it fails.
FORMULAS: dict[type[Policy], Callable[[Any, BoundPolicy], float | None]] = {}


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The stationary distribution of the stock under a stock policy.

    Attributes:
        admission: Of shape (capacity + 1,). Entry j is the policy's x with j free units.
        probabilities: Of the same shape: the chance that a customer finds j free units.
        stockout: The chance that a customer finds none.
        utilisation: The mean share of units in use.
    """

    admission: Floats
    probabilities: Floats
    stockout: float
    utilisation: float


def steady_state(policy: Policy, problem: ProblemLike) -> SteadyState:
    """The exact steady state of a policy that is a fixed function of the stock.

    Args:
        policy: A memoryless policy that sees only the stock.
        problem: A problem, the name of a scenario, or the path of a problem file.

    Returns:
        The distribution of the stock, which holds for any durations of the same mean.

    Raises:
        InputError: If the policy is of another kind, or the problem is not plain.
    """
    bound = BoundPolicy(policy, as_problem(problem))
    if not isinstance(bound.problem.demand, Steady) or bound.outcomes_by_stock is None:
        raise InputError(
            "Only a memoryless stock policy on one class, under steady demand, has an exact "
            "steady state."
        )
    admission = bound.outcomes_by_stock[0]
    chances = balance.stock_distribution(single_class(bound.problem), admission)
    free = float(chances @ np.arange(len(chances))) / (len(chances) - 1)
    return SteadyState(admission, chances, float(chances[0]), 1 - free)


def steady_reward(bound: BoundPolicy) -> float | None:
    """By the policy's own formula, or by the balance equations; None if neither holds."""
    inner = bound.policy
    if type(inner) is MenuPolicy and acts_as(inner, MenuPolicy):
        inner = inner.by_share
    if type(inner) in FORMULAS and acts_as(inner, type(inner), "admit"):
        return FORMULAS[type(inner)](inner, bound)
    if bound.outcomes_by_stock is None:
        return None
    return balance.average_reward(single_class(bound.problem), *bound.outcomes_by_stock)


def single_class(problem: AnyProblem) -> Problem:
    """A problem of one class, with room for one customer as its unit."""
    return class_problem(problem.network.classes[0], int(problem.network.demand.slots[0]))
