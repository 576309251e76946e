"""The warm-up: start a simulation near the steady state of the policy that is to be scored.

Each function resets every env, and says whether a warm-up within `budget` customers is then enough.
`Demand.warm_up` gives the length that a kind of demand needs.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from reusable_env.model.customers import CustomerClass
from reusable_env.model.problem import AnyProblem, Network, class_problem
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.exact.balance import stock_distribution
from reusable_env.scoring.exact.steady import single_class
from reusable_env.scoring.simulated.replications import Plan
from reusable_env.sim.simulator import Simulator
from reusable_env.sim.streams import spread_seed

_SLOWEST = 8  # in the pilot, no class stays longer than this many times the briefest


def start_as_env(bound: BoundPolicy, simulator: Simulator, plan: Plan, budget: int) -> bool:
    """Where the env's own episodes start."""
    simulator.start(plan.seed, plan.purpose)
    return bound.problem.demand.warm_up() <= budget


def start_steady(bound: BoundPolicy, simulator: Simulator, plan: Plan, budget: int) -> bool:
    """Under steady demand, where some stays may be too long for a warm-up.

    How many of each class are in service depends little on durations beyond the offered loads, and
    for a stock policy on one class not at all (insensitivity). So the balance equations give those
    counts, or else a pilot run with short, exponential durations does.
    """
    problem, enough = bound.problem, start_as_env(bound, simulator, plan, budget)
    pilot_seed = int(spread_seed(plan.seed, plan.purpose, simulator.size + 1)[-1])
    if not enough and bound.outcomes_by_stock is not None:
        admission = bound.outcomes_by_stock[0]
        chances = stock_distribution(single_class(problem), admission)[::-1]
        random = np.random.default_rng(pilot_seed)
        # Drawn by quantile, so that two policies start alike.
        busy = np.searchsorted(np.cumsum(chances)[:-1], random.random((simulator.size, 1)))
        simulator.start_with(busy)
        return True
    network = problem.network
    means = np.array([member.duration.mean for member in network.classes])
    means = np.minimum(means, _SLOWEST * means.min())
    steps = round(10 * means.max() * float(network.demand.offered_loads @ (1 / means)))
    if 4 * steps < problem.demand.warm_up() and steps <= budget and not bound.opaque:
        pilot = bound.simulator(simulator.size, _with_short_stays(problem, means), keep_ages=True)
        pilot.start(pilot_seed, "tuning")
        for x in bound.drive(pilot, steps):
            pilot.step(x)
        simulator.start_with(pilot.in_service())
    return enough


def _with_short_stays(problem: AnyProblem, means: NDArray[np.float64]) -> AnyProblem:
    network = problem.network
    classes = [
        CustomerClass(k.offered_load / mean, stats.expon(scale=mean), k.reward_curve, k.uses)
        for k, mean in zip(network.classes, means, strict=True)
    ]
    if isinstance(problem, Network):
        return Network(network.capacities, classes)
    return class_problem(classes[0], network.capacities[0])
