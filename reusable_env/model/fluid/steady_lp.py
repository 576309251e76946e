"""The fluid relaxation under steady demand, in which capacity need hold only on average.

    FLU = max sum_i rate[i] g_i(x[i])  over 0 <= x <= 1,
          with sum_i rate[i] duration[i] uses[i, r] x[i] <= capacity[r] for each resource r

By Little's law the left side is the mean number of units in use. The multiplier of a constraint is
that resource's shadow price. Balseiro, Ma and Zhang (2025) show that no policy earns more than FLU.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from reusable_env._util.checks import Floats
from reusable_env._util.convergence import create_convergence_error
from reusable_env.model.curves.envelope import Envelope

_MAX_REFINEMENTS = 200


def solve(
    shapes: Sequence[Envelope], rates: Floats, demands: Floats, capacities: Floats
) -> tuple[Floats, Floats]:
    """Admission probabilities and shadow prices. `demands[i, r]` is mean use when x_i = 1."""
    if len(shapes) == 1:
        return _one_class(shapes[0], float(rates[0]), demands[0], capacities)
    usage = demands / capacities
    # Twice what fits, so that capacity and not this bound stops a class, and sets the price.
    reach = np.minimum([shape.peak for shape in shapes], 2 / usage.max(axis=1))
    money = sum(rate * shape(x) for shape, rate, x in zip(shapes, rates, reach, strict=True))
    grids = [
        np.union1d(np.linspace(0, top, 17), shape.corners[shape.corners < top])
        for shape, top in zip(shapes, reach, strict=True)
    ]
    # Solve on chords of the curves, and add ever closer points around the answer.
    for _ in range(_MAX_REFINEMENTS):
        x, duals = _on_chords(shapes, grids, rates / money, usage, reach)
        settled = True
        for i, shape in enumerate(shapes):
            nearest = int(np.abs(grids[i] - x[i]).argmin())
            around = grids[i][max(nearest - 1, 0) : nearest + 2]
            wide = np.flatnonzero(np.diff(around) > 2e-8 * reach[i])
            if wide.size and not shape.straight:
                settled = False
                inner = around[wide, None] + np.diff(around)[wide, None] * [0.25, 0.5, 0.75]
                grids[i] = np.union1d(grids[i], inner)
        if settled:
            return x, duals * money / capacities
    raise create_convergence_error("The fluid program", f"{_MAX_REFINEMENTS} grid refinements")


def _one_class(
    shape: Envelope, rate: float, demand: Floats, capacities: Floats
) -> tuple[Floats, Floats]:
    tightest = int(np.argmax(demand / capacities))
    room = capacities[tightest] / demand[tightest]
    prices = np.zeros(len(capacities))
    if room <= 1:
        prices[tightest] = np.mean(shape.slopes_around(room)) * rate / demand[tightest]
    return np.array([min(1.0, room)]), prices


def _on_chords(
    shapes: Sequence[Envelope], grids: list[Floats], weights: Floats, usage: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """The linear program with one variable for each chord, scaled to order one."""
    owner = np.concatenate([np.full(len(grid) - 1, i) for i, grid in enumerate(grids)])
    widths = np.concatenate([np.diff(grid) for grid in grids])
    # The slope at the middle is the chord's slope on a quadratic piece, without its cancellation.
    slopes = np.concatenate(
        [shape.slope((grid[:-1] + grid[1:]) / 2) for shape, grid in zip(shapes, grids, strict=True)]
    )
    gain = len(shapes)
    result = linprog(
        -gain * slopes * (weights * reach)[owner],
        A_ub=(usage * reach[:, None])[owner].T,
        b_ub=np.ones(usage.shape[1]),
        bounds=np.c_[np.zeros(len(owner)), widths / reach[owner]],
        method="highs-ds",
        options={
            "presolve": False,
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    if not result.success:
        raise RuntimeError(f"HiGHS could not solve the fluid relaxation: {result.message}")
    x = np.clip(np.bincount(owner, result.x) * reach, 0, [grid[-1] for grid in grids])
    return x, np.maximum(-result.ineqlin.marginals, 0) / gain
