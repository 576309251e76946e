"""What a policy loses to the optimum, by the optimal advantages of its actions in the real env."""

from typing import NamedTuple

import numpy as np

from baselines.elapsed.optimum import optimum
from reusable_env._util.checks import Floats
from reusable_env._util.generators import own_generators, seed_globals
from reusable_env.model.problem import Problem
from reusable_env.policies.base import Policy
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.kinds import SCORING
from reusable_env.scoring.score import mean_interval
from reusable_env.scoring.simulated.replications import Plan
from reusable_env.sim.simulator import Simulator

_ENVS, _WARM_UP = 256, 100_000
_BIAS = 0.05  # of the loss: what interpolating on a grid of ages may add


class Loss(NamedTuple):
    mean: float  # per unit of time
    half_width: float  # of its 95% interval, with an allowance for the grid
    offers: Floats  # a row for each customer: the stock, the oldest elapsed time, and the price


def mean_loss(policy: Policy, problem: Problem, customers: int, seed: int) -> Loss:
    """A step loses max over x of (g(x) - x v), less the same for the action that was taken."""
    best, shape = optimum(problem), problem.reward_curve.envelope
    bound = BoundPolicy(policy, problem)
    simulator = bound.simulator(_ENVS, keep_ages=True)
    watcher = Simulator(problem, _ENVS, "elapsed")
    discard, steps = min(problem.demand.warm_up(), _WARM_UP), -(-customers // _ENVS)
    seen, chosen, prices = [], [], []
    with own_generators():
        seed_globals(seed)
        SCORING.of(problem).start(bound, simulator, Plan(customers, seed), _WARM_UP)
        watcher.state = simulator.state  # so it shows the elapsed times, whatever the policy sees
        for step, x in enumerate(bound.drive(simulator, discard + steps)):
            shown, price = watcher.observe(), simulator.step(x)[0][1]
            if step >= discard:
                seen.append(shown)
                chosen.append(x)
                prices.append(price)
    rows, (shares, rewards) = np.concatenate(seen), bound.outcomes(np.concatenate(chosen))
    costs, stock = best.at(rows)[1], watcher.layout.free_units(rows)[:, 0]
    x = shape.best(costs)
    losses = (shape(x) - rewards - (x - shares) * costs) * (stock > 0) * problem.arrival_rate
    mean, (_, high) = mean_interval(losses.reshape(steps, _ENVS).mean(axis=0))
    half = high - mean + _BIAS * mean + best.error / 2 * best.average_reward
    oldest = np.minimum(rows[:, 1:].max(axis=1).astype(float), 1 - 1e-9)
    return Loss(mean, half, np.c_[stock, oldest / (1 - oldest) * best.mean, np.concatenate(prices)])
