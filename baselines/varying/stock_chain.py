"""The reward of a stock table, and its gradient, on a schedule with exponential service times.

The stock is a periodic birth-death chain with generator Q[k] and reward rates e[k] in time step k.
Backward Euler steps of length w give its distribution p and its relative values h:

    p[k + 1] (I - w Q[k]) = p[k]        (I - w Q[k]) h[k] = h[k + 1] + w e[k]

The second is the adjoint of the first. So the derivative of the reward in x[j] is the sum over k of
w rate[k] p[k + 1, j] (g'(x[j]) - (h[k, j] - h[k, j - 1])), which is the policy gradient theorem.
Unlike uniformisation, the cost of a cycle does not grow with the arrival rate.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry, inlined
from reusable_env._util.convergence import create_convergence_error
from reusable_env.model.curves.menu import Shape
from reusable_env.model.problem import Problem
from reusable_env.model.schedule import expected_until

_MIN_STEP_COUNT = 24
_TOLERANCE = 1e-10
_PROBABILITY_FLOOR = 1e-13  # defines the opportunity cost at a stock that is never reached


class PeriodicStockChain:
    """The discretised chain. A table has one admission probability for each stock from 1."""

    def __init__(self, problem: Problem, shape: Shape, max_entries: int) -> None:
        """`max_entries` limits the number of time steps times the capacity."""
        schedule, capacity = problem.schedule, problem.capacity
        assert schedule is not None
        max_steps = max(max_entries // capacity, _MIN_STEP_COUNT)
        cell_count = min(len(schedule.rates), max_steps)
        cell_width = schedule.period / cell_count
        cell_edges = np.arange(cell_count + 1) * cell_width
        # Service completions set the time scale: 256 steps in a mean service time are enough.
        required_substeps = int(256 * cell_width / problem.duration.mean) + 1
        self._substeps = min(max_steps // cell_count, required_substeps)
        # The expected numbers of arrivals and of service completions in one time step.
        self._arrivals = np.diff(expected_until(schedule, cell_edges)).clip(min=0) / self._substeps
        step_width = cell_width / self._substeps
        self._returns = np.arange(capacity, -1, -1) * step_width / problem.duration.mean
        self._shape = shape
        self._period = schedule.period
        self._distribution = np.full(capacity + 1, 1 / (capacity + 1))  # warm start for GMRES

    def compute_reward(self, table: Floats) -> float:
        """Return the average reward per unit of time."""
        visits = np.zeros(len(table) + 1)
        self._solve_distribution(np.r_[0, table], visits)
        return float(visits[1:] @ self._shape(table)) / self._period

    def compute_costs(self, table: Floats) -> tuple[Floats, Floats]:
        """Return the rate of arrivals that find each stock, and their mean opportunity cost."""
        admission, size = np.r_[0, table], len(table) + 1
        visits = np.zeros(size)
        self._solve_distribution(admission, visits)
        history = np.empty((len(self._arrivals) * self._substeps, size))
        self._run_forward(admission, self._distribution, np.zeros(size), history)
        rewards = np.r_[0, self._shape(table)]
        scale = np.abs(rewards).max() or 1.0
        excess = (rewards - visits @ rewards / visits.sum()) / scale
        totals = np.zeros(size)

        def run_backward(values: Floats, step_rewards: Floats, probabilities: Floats) -> Floats:
            values = np.array(values)
            chain = self._arrivals, self._returns, self._substeps, admission
            entry(_run_backward, allocates=True)(
                *chain, step_rewards, probabilities, values, totals
            )
            return values

        def apply_operator(values: Floats) -> Floats:
            # The last term fixes the additive constant, which makes the operator nonsingular.
            previous = run_backward(values, np.zeros(size), history[:0])
            return values - previous + self._distribution @ values

        cycle_rewards = run_backward(np.zeros(size), excess, history[:0])
        run_backward(_solve(apply_operator, cycle_rewards, cycle_rewards), excess, history)
        weights = visits + _PROBABILITY_FLOOR * visits.sum()
        return visits[1:] / self._period, scale * (totals / weights)[1:]

    def _solve_distribution(self, admission: Floats, visits: Floats) -> None:
        """Find the periodic distribution at time 0, and fill `visits` with a cycle's arrivals."""
        no_history = np.zeros((0, len(admission)))
        # If the chain mixes within a cycle, this is already the solution.
        guess = self._run_forward(admission, self._distribution, visits, no_history)
        following = self._run_forward(admission, guess, visits, no_history)

        def apply_operator(distribution: Floats) -> Floats:
            # The last term fixes the total at 1, which makes the operator nonsingular.
            later = self._run_forward(admission, distribution, visits, no_history)
            return distribution - later + guess * distribution.sum()

        if np.abs(following - guess).max() > _TOLERANCE:
            guess = _solve(apply_operator, guess, following).clip(min=0)
            self._run_forward(admission, guess / guess.sum(), visits, no_history)
        self._distribution = guess / guess.sum()

    def _run_forward(
        self, admission: Floats, distribution: Floats, visits: Floats, history: Floats
    ) -> Floats:
        distribution = np.array(distribution)
        chain = self._arrivals, self._returns, self._substeps, admission
        entry(_run_forward, allocates=True)(*chain, distribution, visits, history)
        return distribution


def _solve(apply_operator: Callable[[Floats], Floats], right: Floats, guess: Floats) -> Floats:
    size = len(right)
    operator = LinearOperator((size, size), apply_operator, dtype=float)
    restart = min(size, 500)
    solution, status = gmres(operator, right, guess, rtol=_TOLERANCE, restart=restart, maxiter=10)
    if status:
        raise create_convergence_error("GMRES on the periodic stock chain", f"status={status}")
    return np.asarray(solution)


@inlined
def _factorize(arrivals: float, returns: Floats, admission: Floats, factors: Floats) -> None:
    """Fill `factors` with the LU factorisation of I - w Q: 1 / pivot, and both off-diagonals."""
    remainder = 0.0
    for j in range(len(returns)):
        sales = arrivals * admission[j]
        surplus = 1 + sales * remainder  # the pivot less returns[j], which avoids cancellation
        factors[0, j] = 1 / (surplus + returns[j])
        factors[1, j] = sales * factors[0, j]
        factors[2, j] = returns[j] * factors[0, j]
        remainder = surplus * factors[0, j]


def _run_forward(
    arrivals: Floats,
    returns: Floats,
    substeps: int,
    admission: Floats,
    distribution: Floats,
    visits: Floats,
    history: Floats,
) -> None:
    """Advance `distribution` by one cycle in place. Fill `visits`, and `history` if it has rows."""
    size = len(returns)
    factors = np.empty((3, size))
    for j in range(size):
        visits[j] = 0
    for cell in range(len(arrivals)):
        _factorize(arrivals[cell], returns, admission, factors)
        for step in range(cell * substeps, (cell + 1) * substeps):
            carry = 0.0
            for j in range(size):
                carry += distribution[j]
                distribution[j] = carry
                carry = carry * factors[2, j] + 1e-200  # subnormal numbers are slow
            carry = 0.0
            for j in range(size - 1, -1, -1):
                carry += distribution[j]
                distribution[j] = carry * factors[0, j]
                visits[j] += arrivals[cell] * distribution[j]
                carry *= factors[1, j]
            if len(history):
                for j in range(size):
                    history[step, j] = distribution[j]


def _run_backward(
    arrivals: Floats,
    returns: Floats,
    substeps: int,
    admission: Floats,
    rewards: Floats,
    history: Floats,
    values: Floats,
    totals: Floats,
) -> None:
    """Step `values` back by one cycle in place.

    If `history` has rows, add the opportunity costs to `totals`, weighted by the arrivals.
    """
    size = len(returns)
    factors = np.empty((3, size))
    for cell in range(len(arrivals) - 1, -1, -1):
        _factorize(arrivals[cell], returns, admission, factors)
        for step in range((cell + 1) * substeps - 1, cell * substeps - 1, -1):
            carry = 0.0
            for j in range(size):
                right = values[j] + arrivals[cell] * rewards[j]
                carry = right * factors[0, j] + factors[1, j] * carry
                values[j] = carry
            for j in range(size - 2, -1, -1):
                values[j] += factors[2, j] * values[j + 1]
            if len(history):
                for j in range(1, size):
                    weight = arrivals[cell] * (history[step, j] + _PROBABILITY_FLOOR)
                    totals[j] += weight * (values[j] - values[j - 1])
