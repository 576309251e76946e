"""SDOPT, the best policy that sees only stock: policy iteration on the birth-death chain.

With j units free, returns at rate r[j] per arrival and v[j] = h[j] - h[j - 1], the Bellman equation
of the average-reward problem is

    gain = max over x of (g(x) - x v[j]) + r[j] v[j + 1]

It is that of exponential durations. By insensitivity, its policy is the best stock policy for any.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv

from reusable_env._util.checks import Floats
from reusable_env._util.convergence import check_residual
from reusable_env.model.curves.menu import Menu
from reusable_env.model.problem import Problem
from reusable_env.policies.tables import StockPolicy
from reusable_env.scoring.exact.balance import average_reward


class OptimalStockPolicy(StockPolicy):
    """A stock policy with a certificate.

    No stock policy on the same levels earns more than `optimality_gap` per unit of time above it.
    `unit_values[j - 1]` is what having j units free is worth over j - 1: the cost of a sale there.
    """

    def __init__(self, admission: Floats, unit_values: Floats, optimality_gap: float) -> None:
        super().__init__(admission)
        self.optimality_gap = optimality_gap
        self.unit_values = unit_values


def sdopt(task: Problem, menu: Menu | None = None) -> OptimalStockPolicy:
    shape = menu or task.reward_curve.envelope
    returns = np.arange(task.capacity, 0, -1) / task.offered_load  # per arrival, at stock 0..c-1
    x = np.full(task.capacity, min(task.fluid_admission, task.reward_curve.envelope.peak))
    tolerance = 1e-12 * task.fluid_bound / task.arrival_rate
    for sweep in range(100):
        rewards = shape(x)
        values = unit_values(x, rewards, returns)
        before, x = rewards - x * values, shape.best(values)
        after = shape(x) - x * values
        if sweep and (after - before).max() <= tolerance:
            break
    else:  # rounding can keep the residual above `tolerance`
        residual = (after - before).max() * task.arrival_rate / task.fluid_bound
        check_residual("Policy iteration for sdopt", residual, 1e-8)
    # For any unit values at all, the largest Bellman term bounds the best average reward.
    bound = task.arrival_rate * float((np.r_[0, after] + np.r_[returns * values, 0]).max())
    admission = np.r_[0, x]
    reward = average_reward(task, admission, np.r_[0, shape(x)])
    return OptimalStockPolicy(admission, values, max(bound - reward, 0.0))


def unit_values(x: Floats, rewards: Floats, returns: Floats) -> Floats:
    """Solve g[j] - x[j] v[j] + returns[j] v[j + 1] = gain, for v[j] = h[j] - h[j - 1].

    Subtracting each equation from the next removes the gain and leaves a tridiagonal system. It
    is diagonally dominant, and so stable, which a recursion from one end is not.
    """
    return tridiagonal(x, returns, np.diff(rewards, prepend=0))


def tridiagonal(x: Floats, r: Floats, right: Floats, decay: float = 0) -> Floats:
    """Solve (decay + x[j] + r[j]) v[j] - x[j - 1] v[j - 1] - r[j + 1] v[j + 1] = right[j].

    If `x` and `right` have several rows, their systems are laid end to end as one.
    """
    diagonal, below, above = decay + x + r, -x, np.zeros_like(x)
    below[..., -1], above[..., :-1] = 0, -r[1:]
    if diagonal.size == 1:
        return right / diagonal
    bands = below.ravel()[:-1], diagonal.ravel(), above.ravel()[:-1]
    return dgtsv(*bands, right.ravel())[3].reshape(right.shape)
