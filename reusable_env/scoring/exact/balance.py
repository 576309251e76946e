"""Stationary distributions from the balance equations, which need only mean durations."""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from reusable_env._util.checks import Floats
from reusable_env.model.problem import Network, Problem

_MOST_WORK = 3 * 10**9
_MOST_STATES = 5 * 10**6


def stock_distribution(problem: Problem, admission: Floats) -> Floats:
    """The solution of pi[j] * rate * x[j] = pi[j - 1] * (c - j + 1) / d, found in logarithms."""
    c = problem.capacity
    lowest = int(np.flatnonzero(admission == 0)[-1])  # stock never falls through a closed level
    in_use = np.arange(c - lowest, 0, -1)
    ratios = np.log(in_use / problem.offered_load) - np.log(admission[lowest + 1 :])
    # Sum outward from the most likely level, so that rounding is least where the mass is.
    mode = int(np.argmax(np.r_[0, np.cumsum(ratios)]))
    logs = np.r_[-np.cumsum(ratios[:mode][::-1])[::-1], 0, np.cumsum(ratios[mode:])]
    weights = np.r_[np.zeros(lowest), np.exp(np.maximum(logs, -700)) * (logs > -700)]
    return weights / weights.sum()


def average_reward(problem: Problem, admission: Floats, rewards: Floats | None = None) -> float:
    """`rewards` are those of each stock, if they are not g(admission)."""
    rewards = problem.reward_curve.envelope(admission) if rewards is None else rewards
    return problem.arrival_rate * float(np.sum(stock_distribution(problem, admission) * rewards))


def product_form_work(network: Network) -> int:
    return math.prod(c + 1 for c in network.capacities) * int(network.demand.slots.sum())


def fit_probabilities(network: Network, admission: Floats) -> Floats | None:
    """The chance that a customer of each class fits, when each has one admission probability.

    The counts in service are independent Poissons held to capacity (the product form), so the
    units in use follow by convolution. None if the grid of them is too large.
    """
    shape = tuple(capacity + 1 for capacity in network.capacities)
    if math.prod(shape) > _MOST_STATES or product_form_work(network) > _MOST_WORK:
        return None
    tilts = _tilts(network, network.demand.offered_loads * admission)
    loads = network.demand.offered_loads * admission * np.exp(network.uses @ tilts)
    weights = np.zeros(shape)
    weights.flat[0] = 1

    def leaving(room: Floats) -> tuple[slice, ...]:
        return tuple(slice(0, size - int(n)) for size, n in zip(shape, room, strict=True))

    for uses, load, slots in zip(network.uses, loads, network.demand.slots, strict=True):
        counts = np.arange(slots + 1)
        poisson = np.exp(xlogy(counts, load) - gammaln(counts + 1) - load)
        before, weights = weights, np.zeros(shape)
        for count in np.flatnonzero(poisson):
            shifted = tuple(slice(n, None) for n in count * uses)
            weights[shifted] += poisson[count] * before[leaving(count * uses)]
        weights /= weights.sum()
    if tilts.any():
        for free, tilt in zip(np.indices(shape, sparse=True), tilts, strict=True):
            weights *= np.exp(tilt * np.flip(free))
        weights /= weights.sum()
    return np.array([weights[leaving(uses)].sum() for uses in network.uses])


def _tilts(network: Network, loads: Floats) -> Floats:
    """The logarithm of a factor for each unit in use, which brings the loads within capacity.

    Under a heavy overload the states that fit are so far in the tail that their weights would
    underflow. They are found under this exponential tilting, which is then undone.
    """
    uses, capacities = network.uses, np.array(network.capacities)
    tilts = np.zeros(len(capacities))
    if (loads @ uses > capacities + 1 + 15 * np.sqrt(loads @ uses**2)).any():
        for _ in range(500):
            used = np.maximum(loads * np.exp(uses @ tilts) @ uses, 1e-300)
            tilts = np.minimum(tilts + np.log(capacities / used) / uses.sum(axis=1).max(), 0)
    return tilts
