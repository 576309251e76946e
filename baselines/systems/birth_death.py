"""Optimal policies on a birth-death chain of the stock, with any return rates.

`returns[j]` is the return rate per arrival with j units free. If it falls as more units are in
service, the chain can be bistable. Relative values then grow exponentially with the capacity, and
policy iteration fails in floating point. These solvers bisect on the gain instead.

Results are indices into `actions`, whose shares are in increasing order.
"""

import bisect
import decimal
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from reusable_env._util.checks import Floats
from reusable_env._util.convergence import check_residual
from reusable_env.model.curves.menu import Menu
from reusable_env.scoring.exact.variants import balanced

Indices = NDArray[np.intp]

_PRECISION = 1e-13  # of a bisection, relative to the gain
_TOLERANCE = 1e-8  # of the optimality gap, relative to the gain
_MIN_SHARE = Decimal("1e-300")  # replaces a share of 0 as a divisor
_MIN_IMPROVEMENT = 1e-11  # relative to the gain; anything less may be rounding
_BATCH_ENTRIES = 500_000  # thresholds times actions


def _compute_static_rewards(actions: Menu, returns: Floats) -> Floats:
    ones = np.ones(len(returns) + 1)
    outcomes = zip(actions.shares, actions.rewards, strict=True)
    return np.array([balanced(returns, share * ones, reward * ones) for share, reward in outcomes])


def find_static(actions: Menu, returns: Floats) -> int:
    return int(_compute_static_rewards(actions, returns).argmax())


class _ThresholdTerms(NamedTuple):
    """The stocks up to a threshold depend on the low action alone, and the rest on the high one.

    Each side has a weight, relative to the threshold's stationary probability, and a mean reward.
    A policy earns more than a target exactly if the two products weight * (mean - target) sum to
    over 0. Arrays have shape (thresholds, actions).
    """

    low_log_weights: Floats
    low_means: Floats
    high_log_weights: Floats
    high_means: Floats

    def select_rows(self, rows: Indices | int) -> _ThresholdTerms:
        return _ThresholdTerms(*(array[rows] for array in self))

    def compute_excesses(self, target: float, scale: float) -> tuple[Floats, Floats]:
        """Return an odd, increasing function of each side's product."""
        return (
            _compute_signed_logs(self.low_log_weights, (self.low_means - target) / scale),
            _compute_signed_logs(self.high_log_weights, (self.high_means - target) / scale),
        )

    def can_exceed(self, target: float, scale: float) -> NDArray[np.bool_]:
        """Return whether some pair of actions earns more than `target`, for each threshold."""
        low, high = self.compute_excesses(target, scale)
        return np.asarray(low.max(axis=-1) + high.max(axis=-1) > 0)


def _compute_signed_logs(log_weights: Floats, values: Floats) -> Floats:
    """Return sign(z) log(1 + |z|) for z = exp(log_weights) * values, without overflow."""
    log_sizes = log_weights + np.log(np.maximum(np.abs(values), 1e-300))
    return np.asarray(np.sign(values) * np.logaddexp(0, log_sizes))


def find_two_price(actions: Menu, returns: Floats) -> tuple[int, int, int]:
    """Return the best low action, high action and threshold, out of all combinations."""
    static_rewards = _compute_static_rewards(actions, returns)
    low = high = int(static_rewards.argmax())
    threshold, gain = len(returns), float(static_rewards[low])
    upper = max(float(actions.rewards.max()), 0)
    scale = float(np.abs(actions.rewards).max()) or 1.0
    for thresholds, terms in _iterate_thresholds(actions, returns):
        rows = np.arange(len(thresholds))
        while True:
            # Only a threshold that can beat the best gain so far is solved.
            target = gain + _MIN_IMPROVEMENT * abs(gain)
            rows = rows[terms.select_rows(rows).can_exceed(target, scale)]
            if not rows.size:
                break
            row = int(rows[len(rows) // 2])
            rows = rows[rows != row]
            row_terms = terms.select_rows(row)
            gain = _bisect_gain(partial(row_terms.can_exceed, scale=scale), target, upper)[0]
            low, high = (int(side.argmax()) for side in row_terms.compute_excesses(gain, scale))
            threshold = int(thresholds[row])
    return low, high, threshold


def _iterate_thresholds(
    actions: Menu, returns: Floats
) -> Iterator[tuple[Indices, _ThresholdTerms]]:
    """Yield the thresholds from 1 to capacity - 1 in batches, which bounds the memory."""
    cumulative_log_returns = np.r_[0, np.cumsum(np.log(returns))]
    log_shares = np.log(np.maximum(actions.shares, 1e-300))

    def compute_log_weights(stocks: Indices) -> Floats:
        """Return log(pi[j] / pi[0]) for each action, from pi[j] x = pi[j - 1] returns[j - 1]."""
        return cumulative_log_returns[stocks, None] - stocks[:, None] * log_shares

    capacity = len(returns)
    size = max(_BATCH_ENTRIES // len(log_shares), 1)
    batches = [np.arange(first, min(first + size, capacity)) for first in range(1, capacity, size)]
    totals = [logsumexp(compute_log_weights(batch + 1), axis=0) for batch in batches]
    up_to = np.zeros((1, len(log_shares)))
    for index, batch in enumerate(batches):
        logs = compute_log_weights(batch)
        up_to = np.logaddexp.accumulate(np.vstack([up_to[-1], logs]))[1:]
        later = np.vstack([compute_log_weights(batch + 1), *totals[index + 1 :]])
        above = np.logaddexp.accumulate(later[::-1])[::-1][: len(batch)]
        low_means = -actions.rewards * np.expm1(-up_to)  # stock 0 earns nothing
        high_means = np.broadcast_to(actions.rewards, logs.shape)
        yield batch, _ThresholdTerms(up_to - logs, low_means, above - logs, high_means)


def _bisect_gain(
    is_attainable: Callable[[float], object], lower: float, upper: float
) -> tuple[float, float]:
    """Narrow `(lower, upper)`, which contains the largest attainable gain."""
    while upper - lower > _PRECISION * max(abs(lower), abs(upper)) + 1e-300:
        middle = (lower + upper) / 2
        if is_attainable(middle):
            lower = middle
        else:
            upper = middle
    return lower, upper


def find_table(actions: Menu, returns: Floats) -> Indices:
    """Return the optimal action at each stock from 0.

    With f(v) = max over x of (g(x) - x v), and no f at stock 0, the Bellman equation is

        gain = f(v[j]) + returns[j] v[j + 1]

    Given a gain, it defines v by recursion from stock 0, and v increases with that gain. So the
    gain is at most the optimum exactly if f(v[capacity]) >= gain.
    """
    with decimal.localcontext(Emax=decimal.MAX_EMAX):
        equation = _BellmanEquation(actions, returns)
        lower = min(float(actions.rewards.min()), 0)
        upper = max(float(actions.rewards.max()), 0)
        lower, upper = _bisect_gain(equation.is_attainable, lower, upper)
        # Each recursion is stable only towards the most likely stock, where the two agree best.
        # Joined at any stock, their greedy policy earns at least `lower`.
        forward = equation.recurse_forward(lower)
        backward = equation.recurse_backward(lower)
        junction = min(range(len(returns)), key=lambda j: abs(backward[j] - forward[j]))
    costs = np.array(forward[:junction] + backward[junction:], float)
    table = actions.index(actions.best(np.r_[costs[0], costs]))
    reward = float(balanced(returns, actions.shares[table], actions.rewards[table]))
    tolerance = _TOLERANCE * abs(upper) + 1e-14 * np.abs(actions.rewards).max()
    check_residual("Bisection on the gain", upper - reward, tolerance)
    return table


class _BellmanEquation:
    """The recursions of `find_table`, in `Decimal` because v overflows a float."""

    def __init__(self, actions: Menu, returns: Floats) -> None:
        shares, slopes = actions.hull
        rewards = actions(shares)
        self._returns = _convert_to_decimals(returns)
        self._shares = _convert_to_decimals(shares)
        self._rewards = _convert_to_decimals(rewards)
        # The breakpoints of f, both in increasing order: -v and f(v).
        self._negated_costs = _convert_to_decimals(-slopes)
        self._surpluses = _convert_to_decimals(rewards[:-1] - shares[:-1] * slopes)

    def is_attainable(self, gain: float) -> bool:
        return self.compute_surplus(self.recurse_forward(gain)[-1]) >= Decimal(gain)

    def compute_surplus(self, cost: Decimal) -> Decimal:
        """Return f(cost)."""
        index = bisect.bisect_left(self._negated_costs, -cost)
        return self._rewards[index] - self._shares[index] * cost

    def recurse_forward(self, gain: float) -> list[Decimal]:
        """Return v at each stock from 1, from the equations of all stocks but the capacity."""
        costs, target, surplus = [], Decimal(gain), Decimal(0)
        for rate in self._returns:
            costs.append((target - surplus) / rate)
            surplus = self.compute_surplus(costs[-1])
        return costs

    def recurse_backward(self, gain: float) -> list[Decimal]:
        """Return v at each stock from 1, from the equations of all stocks but 0."""
        costs = []
        target = surplus = Decimal(gain)
        for rate in reversed(self._returns):
            index = bisect.bisect_right(self._surpluses, surplus)
            costs.append((self._rewards[index] - surplus) / (self._shares[index] or _MIN_SHARE))
            surplus = target - rate * costs[-1]
        return costs[::-1]


def _convert_to_decimals(values: Floats) -> list[Decimal]:
    """The unary plus rounds to the context's precision, which keeps the arithmetic fast."""
    return [+Decimal(value) for value in values.tolist()]
