"""Exact scores on `Congestion`, `Maintenance` and `Review`."""

from typing import Any

import numpy as np
from scipy.linalg import expm

from reusable_env._util.checks import Floats
from reusable_env.policies.bound import BoundPolicy
from reusable_env.sim.observations.layout import Layout
from reusable_env.sim.system import lottery

_MOST_REVIEWED = 200  # units


def is_solved(system: Any) -> bool:
    """Whether a stock policy has an exact score."""
    demand = system.demand
    if demand.variant and demand.review_period:
        return bool(system.problem.duration.exponential and system.capacity <= _MOST_REVIEWED)
    return demand.variant is not None


def variant_reward(bound: BoundPolicy) -> float | None:
    system: Any = bound.problem
    if not is_solved(system):
        return None
    if not system.demand.review_period:
        if (outcomes := bound.outcomes_by_stock) is None:
            return None
        return float(system.arrival_rate * balanced(returns_of(system), *outcomes))
    stocks = Layout.of(system, "stock").compose(np.arange(system.capacity + 1)[:, None])
    if not bound.stock_only or (x := bound.at(stocks)) is None:
        return None
    moves, earned = held(bound, x)
    return float(stationary(moves) @ earned / system.period)


def returns_of(system: Any) -> Floats:
    """The returns for each arrival, with 0 to c - 1 units free."""
    return np.asarray(system.demand.return_rates[::-1] / system.arrival_rate)


def balanced(returns: Floats, shares: Floats, rewards: Floats) -> Floats:
    """The reward per customer of tables [..., stock], by the balance equations.

    They hold for any durations, also if every stay's speed depends on the stock (Brumelle, 1978).
    """
    # From a full stock downwards. A level that sells nothing is never passed.
    steps = np.log(np.maximum(shares[..., :0:-1], 1e-300) / returns[::-1])
    logs = np.cumsum(np.where(shares[..., :0:-1] > 0, steps, -1e9), axis=-1)
    logs = np.concatenate([np.zeros_like(logs[..., :1]), logs], axis=-1)[..., ::-1]
    weights = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -700))
    return np.asarray((weights * rewards)[..., 1:].sum(axis=-1) / weights.sum(axis=-1))


def over_a_period(system: Any, share: float) -> tuple[Floats, Floats]:
    """From each stock, at one price: the law of the next, and the customers who find a unit."""
    c, returns = system.capacity, returns_of(system)
    rates = np.zeros((c + 2, c + 2))  # its last column adds up the time with stock
    rates[:-1, :-1] = np.diag(returns, 1) + np.diag(np.full(c, share), -1)
    rates -= np.diag(rates.sum(axis=1))
    rates[1:-1, -1] = 1
    after = np.maximum(expm(rates * system.demand.customers_in_a_step), 0)
    return after[:-1, :-1], after[:-1, -1]


def held(bound: BoundPolicy, x: Floats) -> tuple[Floats, Floats]:
    """[stock, next stock] and the reward of a period. A lottery is drawn once for all of it."""
    system: Any = bound.problem
    low, high, chance = (x, x, 0 * x) if bound.menus else lottery(system.reward_curve, x)
    moves, earned = np.zeros((len(x), len(x))), np.zeros(len(x))
    for end, weight in ((low, 1 - chance), (high, chance)):
        shares, rewards = bound.outcomes(end)
        for share in np.unique(shares[weight > 0]):
            (law, served), own = over_a_period(system, share), weight * (shares == share)
            moves, earned = moves + own[:, None] * law, earned + own * served * rewards
    return moves, earned


def stationary(moves: Floats) -> Floats:
    """The stationary law of chains [..., state, next state]."""
    equations = np.swapaxes(moves, -1, -2) - np.eye(moves.shape[-1])
    equations[..., -1, :] = 1
    return np.asarray(np.linalg.solve(equations, np.eye(moves.shape[-1])[:, -1:])[..., 0])
