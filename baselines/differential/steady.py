"""Values under steady demand of one class, from the equations of `steady/sdopt.py`:

    gain = r[j] - x[j] v[j] + returns[j] v[j + 1]

Given the gain, they are a recursion from either end. Each v is then a sum of gain - r over the
stocks on one side, weighted by their stationary chances. It is taken from the less likely side,
where the terms do not cancel. Unlike a tridiagonal solve, this stays accurate if there is a trap.

With a discount g,

    (1 - g) h[j] = g (r[j] - x[j] v[j]) + returns[j] v[j + 1]

The differences of neighbouring equations are tridiagonal in v. So advantages keep their digits,
though h grows as 1 / (1 - g).
"""

from functools import partial

import numpy as np

from baselines.differential.base import (
    ActionSet,
    Values,
    ValueTerms,
    needs_exponential,
    not_memoryless,
    trusted,
)
from baselines.steady.sdopt import sdopt, tridiagonal
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.compiler import entry
from reusable_env.model.curves.menu import Menu
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.exact.balance import average_reward, stock_distribution
from reusable_env.scoring.exact.steady import single_class
from reusable_env.sim.observations.layout import Layout, Observations

_ROUNDING, _SOLVE_ROUNDING = 1e-14, 1e-15  # of the terms of a sum, and of a tridiagonal system
_ROUNDS = 1000
_UNDERFLOW = 1e-300  # stationary chances under this may be lost
_SWAMPED = 1e8  # a value so many times a cost leaves it half its digits


def steady_values(
    problem: AnyProblem,
    actions: ActionSet,
    bound: BoundPolicy | None,
    observation: str = "stock",
    discount: float = 1,
) -> Values:
    task, (menu,) = single_class(problem), actions.menus
    if discount < 1 and not task.duration.exponential:
        raise needs_exponential("discounted values")
    if bound is None:
        shares = sdopt(task, menu).admission
        rewards = np.r_[0, menu(shares[1:])]
    elif bound.outcomes_by_stock is None:
        raise not_memoryless('the "stock" observation')
    else:
        shares, rewards = bound.outcomes_by_stock
    returns = np.arange(task.capacity, -1, -1) / task.offered_load
    chances, scale = stock_distribution(task, shares), actions.scale(problem)
    with np.errstate(over="ignore", invalid="ignore"):
        if discount < 1:
            choices = None if bound else menu
            found = _discounted(shares, rewards, returns, discount, choices, scale)
            relative, costs, shares, rewards = found
        else:
            relative, costs = _solve(shares, rewards, returns, chances, scale)
    own = None if bound is None else (shares, rewards)
    layout = Layout.of(problem, observation)
    terms = partial(_terms, layout, ValueTerms(relative, costs, np.arange(len(costs)) > 0, own))
    reward = average_reward(task, shares, rewards)
    return Values(reward, task.duration.exponential, layout, actions, terms)


def _solve(
    shares: Floats, rewards: Floats, returns: Floats, chances: Floats, scale: float
) -> tuple[Floats, Floats]:
    """h and v at each stock."""
    median = int(np.searchsorted(np.cumsum(chances), 0.5))

    def sums(below: Floats, above: Floats) -> Floats:
        found, recur = np.zeros(len(shares)), entry(_recur)
        recur(below, np.array(shares), returns, median, above, found)
        return found

    # Taken from a usual reward, the rewards that equal it add no rounding at all.
    excess = (rewards - rewards[median]) / scale
    gain, size = chances @ excess, np.abs(excess)
    lost = _UNDERFLOW * size[np.flatnonzero(shares == 0)[-1] :].max()
    noise = _ROUNDING * (size + chances @ size) + lost
    costs, errors = sums(gain - excess, excess - gain) * scale, sums(noise, noise) * scale
    # h is 0 with no stock, unless a trap down there would swamp the stocks that the policy visits.
    swamped = not abs(costs[:median].sum()) < _SWAMPED * max(abs(costs[median]), scale)
    zero = median if swamped else 0
    relative, drift = _totals_from(zero, costs), np.abs(_totals_from(zero, errors))
    return trusted(relative, drift, scale), trusted(costs, errors, scale)


def _totals_from(zero: int, steps: Floats) -> Floats:
    return np.r_[-np.cumsum(steps[zero:0:-1])[::-1], 0, np.cumsum(steps[zero + 1 :])]


def _recur(
    below: Floats, shares: Floats, returns: Floats, median: int, above: Floats, v: Floats
) -> None:
    """Up to the median from gain - r, which is `below`, and down to it from r - gain."""
    for j in range(median):
        carried = shares[j] * v[j] if shares[j] else 0.0  # v may have overflowed
        v[j + 1] = (below[j] + carried) / returns[j]
    carried = 0.0
    for j in range(len(v) - 1, median, -1):
        v[j] = (above[j] + carried) / shares[j]
        carried = returns[j - 1] * v[j]


def _discounted(
    x: Floats, r: Floats, returns: Floats, discount: float, menu: Menu | None, scale: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """h, v, x and r at each stock. With a menu they are the optimum's, by policy iteration."""
    for _ in range(_ROUNDS):
        costs, errors = _discounted_costs(x, r, returns, discount)
        if menu is None:
            break
        gains = menu.rewards - menu.shares * costs[1:, None]
        if (gains.max(axis=1) - (r - x * costs)[1:] <= 1e-13 * scale + errors[1:]).all():
            break
        x, r = (np.r_[0, each[gains.argmax(axis=1)]] for each in (menu.shares, menu.rewards))
    else:
        raise InputError("The discounted optimum did not converge.")
    h, drift = (returns[0] * each[1] / (1 - discount) + np.cumsum(each) for each in (costs, errors))
    return trusted(h, drift, scale), trusted(costs, errors, scale), x, r


def _discounted_costs(x: Floats, r: Floats, returns: Floats, g: float) -> tuple[Floats, Floats]:
    """v, and its error. The inverse has no negative entry, so it carries a bound on the noise."""
    sales, back = g * x[1:], returns[:-1]
    costs = tridiagonal(sales, back, g * np.diff(r), 1 - g)
    noise = _SOLVE_ROUNDING * (2 * (1 - g + sales + back) * np.abs(costs) + np.abs(np.diff(r)))
    return np.r_[0, costs], np.r_[0, np.abs(tridiagonal(sales, back, noise, 1 - g))]


def _terms(layout: Layout, table: ValueTerms, rows: Observations) -> ValueTerms:
    return table.at(layout.free_units(rows)[:, 0])
