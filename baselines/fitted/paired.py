"""What a sale costs under a policy of clock and stock, by two futures on the same customers.

One future is the logged run. In the other, one decision is reversed. The difference in later
rewards is an unbiased sample of the cost, though clock and stock are not the whole state. This is
the rollout of Tesauro and Galperin (1996), with common random numbers.
"""

import numpy as np

from baselines.fitted.rollouts import ADMITTED, COST, RANK, STAY, STOCK, TIME, RolloutRule, level_of
from reusable_env.sim.arrays import Array

HORIZON = 4.0  # mean durations after the stay ends, by which the futures have all but met


def sale_costs(r: RolloutRule, log: Array, cells: Array, billing: Array, rows: Array) -> Array:
    """For each of the rows. Customer j is in `cells[j]`, and brings billing[j] . (g(x), x)."""
    times, costs = log[:, TIME].copy(), np.zeros(len(rows))
    # The uses that are in only one future. A sign of 1 means that the other has the unit free.
    ends, signs = np.empty(2 * r.base.shape[1]), np.empty(2 * r.base.shape[1], np.int64)
    for n, i in enumerate(rows):
        first = 1 if log[i, ADMITTED] else -1
        ends[0], signs[0], count, extra = times[i] + log[i, STAY], first, 1, first
        due, stop, gain = ends[0], ends[0] + HORIZON, 0.0
        for j in range(i + 1, len(log)):
            if times[j] >= due:
                k, due = 0, np.inf
                while k < count:
                    if ends[k] <= times[j]:
                        extra, count = extra - signs[k], count - 1
                        ends[k], signs[k] = ends[count], signs[count]
                    else:
                        k, due = k + 1, min(due, ends[k])
            if not count or times[j] > stop:
                break
            if not extra:
                continue
            own, other = int(log[j, STOCK]), int(log[j, STOCK]) + extra
            cost = r.base[cells[j], other]
            here, there = level_of(r, log[j, COST]), level_of(r, cost)
            x, y = r.admission[here] * (own > 0), r.admission[there] * (other > 0)
            change = int(log[j, RANK] < y) - int(log[j, ADMITTED])
            # A sale less its chance has mean zero, so its estimated cost is a control variate.
            cost = cost if not own else log[j, COST] if not other else (cost + log[j, COST]) / 2
            earned = r.reward[there] * (other > 0) - r.reward[here] * (own > 0)
            gain += billing[j, 0] * (earned + cost * (change - y + x)) + billing[j, 1] * change
            if change:
                ends[count], signs[count] = times[j] + log[j, STAY], -change
                due, extra, count = min(due, ends[count]), extra - change, count + 1
        costs[n] = first * gain
    return costs
