"""The values of a small Markov chain by state reduction (Grassmann, Taksar and Heyman, 1985).

States are taken out one at a time, and their moves are passed on to those that remain. No rate is
ever subtracted, so even the rate of leaving a trap keeps its digits. The state that is left soonest
goes first, and so the bottom of each trap goes last. With p the chances of the next state that
remains, and b what is earned above the gain until then, the values follow in the opposite order:

    h[k] - h[j] = b[k] + sum over i of p[k, i] (h[i] - h[j])

These are differences throughout, since within a trap the values agree in all their digits.
"""

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry

MOST_STATES = 2500
_ROUNDING = 1e-14  # of the terms of a sum
_UNDERFLOW = 1e-290


def reduced(
    targets: NDArray[np.integer], flows: Floats, rewards: Floats
) -> tuple[float, int, Floats, Floats]:
    """The gain, the state that is left least, h[i] - h[j] for all i and j, and the errors of those.

    State i earns `rewards[i]` per unit of time, and moves to each of `targets[i]` at `flows[i]`.
    The gain is NaN if two sets of states are both left too seldom for floating point.
    """
    size, pace, money = len(rewards), flows.max(), np.abs(rewards).max() or 1.0
    rates, order = np.zeros((size, size)), np.arange(size)
    np.add.at(rates, (np.arange(size)[:, None], targets), flows / pace)
    np.fill_diagonal(rates, 0)
    totals = np.c_[np.ones(size), rewards / money, np.abs(rewards) / money]
    entry(_eliminate)(rates, rates.sum(axis=1), totals, order)
    (times, earned, sizes), last = totals.T, int(order[-1])
    gain, usual = earned[last] / times[last], sizes[last] / times[last]
    gaps, errors = np.zeros((2, size, size))
    with np.errstate(all="ignore"):
        for done in range(size - 2, -1, -1):
            k, later, following = order[done], order[done + 1 :], np.flatnonzero(rates[order[done]])
            out = rates[k].sum()
            if not out > _UNDERFLOW:
                return np.nan, last, gaps, errors
            chances, noise = rates[k, following] / out, _ROUNDING * (sizes[k] + usual * times[k])
            excess = earned[k] - gain * times[k]
            gaps[k, later] = excess / out + (chances @ gaps[following])[later]
            errors[k, later] = noise / out + (chances @ errors[following])[later]
            gaps[later, k], errors[later, k] = -gaps[k, later], errors[k, later]
        return float(gain * money), last, gaps * (money / pace), errors * (money / pace)


def _eliminate(rates: Floats, out: Floats, totals: Floats, order: NDArray[np.intp]) -> None:
    """Put `order` in the order of elimination. Each row is left as it was when its state went."""
    size = len(order)
    for done in range(size - 1):
        for place in range(done + 1, size):
            i, k = order[place], order[done]
            if out[i] / totals[i, 0] > out[k] / totals[k, 0]:
                order[done], order[place] = i, k
        k = order[done]
        for place in range(done + 1, size):
            i = order[place]
            if rates[i, k] == 0:
                continue
            share = rates[i, k] / out[k]
            for column in range(3):
                totals[i, column] += share * totals[k, column]
            total = rates[i, k] = 0.0
            for j in range(size):
                rates[i, j] += share * rates[k, j] * (j != i)
                total += rates[i, j]
            out[i] = total
