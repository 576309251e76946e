"""The Bellman equation by clock and stock, in continuous time, for exponential durations.

With v[j] the worth of j free units over j - 1, returns r[j] = (c - j) / d, and x the best for v,

    -dv[j]/dt = rate (g(x[j]) - x[j] v[j] - g(x[j-1]) + x[j-1] v[j-1]) + r[j] v[j+1] - r[j-1] v[j]

This is the Hamilton-Jacobi-Bellman equation, less its copy at j - 1. It is stepped back round the
cycle until it repeats, which is relative value iteration. The steps are implicit (BDF2), so their
number does not grow with the rates.
"""

from typing import Any

import numpy as np

from baselines.steady.sdopt import sdopt, tridiagonal
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.convergence import check_residual
from reusable_env.model.curves.menu import Menu
from reusable_env.model.problem import Problem

MOST_ENTRIES = 30_000_000
_CYCLES = 200


def unit_values(
    problem: Problem, rates: Floats, hazards: Floats, tolerance: float, menu: Menu | None = None
) -> Floats:
    """[row, cell, stock - 1], in the middle of each equal cell, for each row of `rates`.

    `hazards[cell]` is the rate at which each unit that is out comes back.
    """
    (rows, cells), c, curve = rates.shape, problem.capacity, problem.reward_curve.envelope
    shape = menu or curve
    if rows * cells * c > MOST_ENTRIES:
        raise InputError(
            f"A table of {c:,} units by {rows * cells:,} times is above the limit of "
            f"{MOST_ENTRIES:,} entries; use a schedule of fewer steps, or sdopt."
        )
    width, out = (problem.demand.period or 0) / cells, np.arange(c, 0, -1.0)
    terms = problem.duration, problem.reward_curve
    values = np.array([sdopt(Problem(c, row.mean(), *terms), menu).unit_values for row in rates])
    # Single precision halves a large table, but has no room for extreme units of money.
    table: Any = np.empty((rows, cells, c), np.float32 if 1e-25 < curve(1) < 1e25 else float)
    # Near the answer, a cycle takes away at least about period / mean duration of the error. The
    # scale is the mean price, since a curve's first slope can be any number of times that.
    usual = min(problem.fluid_admission, curve.peak)
    cycle_hazard = width * hazards.sum()
    enough = tolerance * float(curve(usual)) / usual * min(1, cycle_hazard)
    later = values
    for _ in range(_CYCLES):
        start = values
        cycle_sales = np.zeros(values.shape)  # the expected number, for each row and stock
        for k in range(cells - 1, -1, -1):
            # Where the rates jump, so does the slope, and the step before is no guide.
            following = (k + 1) % cells
            smooth = rates[0, k] == rates[0, following] and hazards[k] == hazards[following]
            known, step = ((4 * values - later) / 3, width * 2 / 3) if smooth else (values, width)
            rate, returns, new = step * rates[:, k, None], step * hazards[k] * out, values
            for _ in range(1 if smooth else 3):  # Newton's method
                x = shape.best(new)
                right = known + (rewards := rate * shape(x))
                right[:, 1:] -= rewards[:, :-1]
                new = tridiagonal(rate * x, returns, right, decay=1)
            later, values = values, new
            cycle_sales += width * rates[:, k, None] * x
            table[:, k] = (later + values) / 2
        residual = np.abs(values - start).max()
        if residual < enough:
            break
        if cycle_hazard < 1:
            # A short cycle removes little of the error. Extrapolate with a Newton step on the
            # equation averaged over the cycle.
            correction = tridiagonal(cycle_sales, cycle_hazard * out, values - start)
            later, values = later + correction, values + correction
    check_residual("Relative value iteration by clock and stock", residual, enough)
    return table
