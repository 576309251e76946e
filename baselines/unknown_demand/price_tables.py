"""SDOPT among a list of prices, for many problems at once, as in `steady/sdopt.py`."""

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env._util.convergence import check_residual

_MAX_ITERATIONS = 500


def best_prices(
    accepting: Floats, margins: Floats, loads: Floats, capacity: int
) -> NDArray[np.intp]:
    """[problem, stock]: the place of the best price. `accepting` and `margins` are by price."""
    tables = np.zeros((len(loads), capacity + 1), np.intp)
    lists = (np.array(each, float, order="C") for each in (accepting, accepting * margins, loads))
    work = np.zeros((2, capacity + 2))
    residual = entry(_iterate)(next(lists), next(lists), next(lists), tables, work)
    scale = np.abs(accepting * margins).max(initial=0)
    check_residual("Policy iteration on a list of prices", residual, 1e-8 * scale)
    return tables


def _iterate(
    accepting: Floats, rewards: Floats, loads: Floats, tables: NDArray[np.intp], work: Floats
) -> float:
    """Fill `tables`, and return the largest gain of any problem's last policy improvement."""
    residual = 0.0
    c, values, upper = tables.shape[1] - 1, work[0], work[1]
    for i in range(len(loads)):
        for j in range(c + 2):
            values[j] = 0
        improvement = 0.0
        for sweep in range(_MAX_ITERATIONS):
            changed = sweep == 0
            improvement = 0.0
            for j in range(1, c + 1):
                best = tables[i, j]
                most = rewards[i, best] - accepting[i, best] * values[j]
                for k in range(accepting.shape[1]):
                    gain = rewards[i, k] - accepting[i, k] * values[j]
                    if gain > most + 1e-12 * abs(most):
                        improvement = max(improvement, gain - most)
                        best, most, changed = k, gain, True
                tables[i, j] = best
            if not changed:
                break
            # (x[j] + r[j-1]) v[j] - x[j-1] v[j-1] - r[j] v[j+1] = g[j] - g[j-1], for returns r.
            x, g = 0.0, 0.0
            for j in range(1, c + 1):
                k = tables[i, j]
                pivot = accepting[i, k] + (c - j + 1) / loads[i] - x * upper[j - 1]
                upper[j] = (c - j) / loads[i] / pivot
                values[j] = (rewards[i, k] - g + x * values[j - 1]) / pivot
                x, g = accepting[i, k], rewards[i, k]
            for j in range(c - 1, 0, -1):
                values[j] += upper[j] * values[j + 1]
        residual = max(residual, improvement)
    return residual
