"""When to score a policy that is learning, and its score then, on customers that no score uses."""

import numpy as np

from reusable_env._util.convergence import ConvergenceError
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.base import Policy
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.evaluation import trial_rewards
from reusable_env.scoring.kinds import SCORING
from reusable_env.scoring.score import mean_interval

_EXACT_POINTS, _SIMULATED_POINTS = 30, 8
_FEWEST_CUSTOMERS, _MOST_CUSTOMERS = 10_000, 250_000


def curve_marks(policy: Policy, problem: AnyProblem, steps: int) -> list[float]:
    """The steps before the last at which to score: 0, and then at a constant ratio.

    Simulated points are as many as keep the curve to a small part of the training time.
    """
    points, span = _EXACT_POINTS, 300.0
    if SCORING.of(problem).exact(BoundPolicy(policy, problem)) is None:
        in_a_row = max(problem.demand.warm_up(), problem.demand.horizon or 0, 1)
        points = min(_SIMULATED_POINTS, steps // (200 * in_a_row))
        span = 2.2 ** (points - 2)
    return [0, *np.geomspace(steps / span, steps, points - 1)[:-1]] if points > 1 else []


def curve_point(
    policy: Policy, problem: AnyProblem, done: int
) -> tuple[float, tuple[float, float]] | None:
    """The policy's share of FLU after `done` steps, and its interval; None if it cannot converge.

    Early points differ by much, and so need few customers.
    """
    value = SCORING.of(problem).exact(BoundPolicy(policy, problem))
    if value is not None:
        ratio = value / problem.fluid_bound
        return ratio, (ratio, ratio)
    customers = int(np.clip(done // 8, _FEWEST_CUSTOMERS, _MOST_CUSTOMERS))
    # A call of a network costs about as much for many envs as for few, so runs are many and short.
    try:
        rewards = trial_rewards(policy, problem, customers, length=0.5)
    except ConvergenceError:  # which must not end the training
        return None
    return mean_interval(rewards / problem.fluid_bound)
