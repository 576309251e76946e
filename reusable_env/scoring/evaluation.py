"""`evaluate`: exact where that is possible, simulated where not."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.generators import own_generators, seed_globals
from reusable_env.model.problem import AnyProblem, fingerprint
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.model.systems.base import Changed, SystemProblem
from reusable_env.policies.base import Policy
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.kinds import SCORING
from reusable_env.scoring.own_env import in_own_env
from reusable_env.scoring.score import UNBOUNDED_INTERVAL, Origin, Score, mean_interval
from reusable_env.scoring.simulated import systems
from reusable_env.scoring.simulated.replications import Plan
from reusable_env.sim.streams import scoring_seed

LEAST_CUSTOMERS = 1000


def evaluate(
    policy: Any,
    problem: ProblemLike | Callable[[], gym.Env[Any, Any]],
    *,
    method: str = "auto",
    customers: int = 2_000_000,
    seed: int = 0,
    deterministic: bool = True,
) -> Score:
    """A policy's long-run average reward per unit of time.

    On a problem it counts g(x), or what the posted price earns, whatever reward the policy was
    trained on. In an env of your own it counts what that env pays. Every global random generator is
    left as it was.

    Args:
        policy: A baseline, an agent, or your own from `as_policy`. In an env of your own, also a
            bare model or function.
        problem: A problem, the name of a scenario, or the path of a problem file. Or a function
            that makes a new single env, which is one of ours in any wrappers.
        method: "exact", "simulate", or "auto" for exact wherever that is possible.
        customers: How many a simulation counts in all, after its warm-up; at least 1,000. A
            simulation that has not converged is extended, up to `customers / 4` customers in each
            replication, or 150,000 if that is more.
        seed: Chooses the customers. Two scores with the same seed and `customers` can be paired.
        deterministic: Passed to `predict`. False scores a model as it samples its actions.

    Returns:
        The score, with its 95% interval. If it did not converge, that is `(-inf, inf)`.

    Raises:
        InputError: If the policy does not fit the problem, or has no exact score when one is
            demanded, or a hook reads `state.time` and its class has no `cycle_length`.

    Example:
        >>> import baselines
        >>> print(evaluate(baselines.sdopt("smooth"), "smooth"))
        25.6339 per unit of time, 0.8545 of FLU (exact)
    """
    checks.choice("method", method, ("auto", "exact", "simulate"))
    plan = Plan(
        checks.whole("customers", customers, LEAST_CUSTOMERS),
        scoring_seed(checks.whole("seed", seed, 0)),
    )
    with own_generators():
        seed_globals(plan.seed)  # a policy that draws from them then repeats its score
        if callable(problem) or hasattr(problem, "observation_space"):
            policy, problem = in_own_env(policy, problem)
        return _score(BoundPolicy(policy, as_problem(problem), deterministic), method, plan)


def _score(bound: BoundPolicy, method: str, plan: Plan) -> Score:
    task, scoring = bound.problem, SCORING.of(bound.problem)
    value = None if method == "simulate" or bound.samples else scoring.exact(bound)
    if value is not None:
        return Score(value, (value, value), True, task.fluid_bound, origin=Origin(identity(task)))
    if method == "exact":
        raise InputError(
            "This policy has no exact score here; that takes a memoryless stock "
            "policy on one class, or a network baseline with a formula. On a schedule "
            "it may read the clock, but durations must be exponential, and there must be no range "
            "of stock that it almost never leaves. A subclass of LossSystem has none. "
            'Use method="simulate".'
        )
    seed_globals(plan.seed)  # again, so that a try at an exact score makes no difference
    runs = scoring.simulate(bound, plan)
    if not np.isfinite(runs.rewards).all():
        raise InputError("The env paid a reward that is not a finite number.")
    days = () if runs.days is None else tuple(runs.days.tolist())
    rewards = tuple(runs.rewards.tolist())
    origin = Origin(identity(task), (plan.seed, plan.customers), rewards, days, _bound_words(task))
    mean, interval = mean_interval(runs.rewards)
    if runs.failure and not task.demand.horizon:  # a mean over whole episodes has no bias
        interval = UNBOUNDED_INTERVAL
    origin = replace(origin, failure=runs.failure)
    return Score(mean, interval, False, task.fluid_bound, runs.failure is None, origin)


def trial_rewards(
    policy: Policy, problem: AnyProblem, customers: int, seed: int = 0, length: float = 4
) -> Floats:
    """The average reward of each replication, on random streams that are apart from scoring.

    Raises:
        ConvergenceError: If `problem` is a `LossSystem` whose simulations do not converge.
    """
    warm_up = systems.warm_up(problem) if isinstance(problem, SystemProblem) else 0
    plan = Plan(customers, seed, "tuning", length, warm_up)
    return SCORING.of(problem).simulate(BoundPolicy(policy, problem), plan).rewards


def _bound_words(problem: AnyProblem) -> str:
    unknown = isinstance(problem.demand, Changed) and not problem.demand.variant
    return "the plain problem's FLU" if unknown else "FLU"


def identity(problem: AnyProblem) -> str:
    """A steady problem is the same as its network of one class."""
    found = fingerprint(problem.network if problem.demand is problem.network.demand else problem)
    return found + " unseen" * bool(getattr(problem.demand, "unseen", None))
