"""What an action posts to the customer at hand, and what comes of it.

The action x is an admission probability, or with a menu a place in it: 0 is the first price and 1
the last.
"""

from typing import Any

import numpy as np

from reusable_env._util.compiler import inlined
from reusable_env.sim import draws
from reusable_env.sim.arrays import CUSTOMER, EXTRA, FREE, PEAK, SCALE, WELFARE, State, Tables

GUIDE = 256  # steps of x in Tables.guide
KNOT, VALUE, SLOPE, BEND, PRICE, BRIDGED = range(6)  # columns of Tables.pieces
POSTED, SELLING, MARGIN, BEYOND = range(4)  # columns of Tables.menu
REWARDS = ("expected", "realized", "shaped")
EXPECTED, REALIZED, SHAPED, SCORED = range(4)  # SCORED is g(x) less the control variate


@inlined
def _piece(t: Tables, k: int, x: float) -> Any:
    step = np.uint64(int(x * GUIDE))
    low, high = t.guide[k, step], t.guide[k, step + 1]
    while low < high and t.pieces[np.uint64(low + 1), KNOT] <= x:
        middle = (low + high + 1) >> 1
        if t.pieces[middle, KNOT] <= x:
            low = middle
        else:
            high = middle - 1
    return np.uint64(low)


@inlined
def _curve(t: Tables, p: int, x: float) -> float:
    along = x - t.pieces[p, KNOT]
    return t.pieces[p, VALUE] + along * (t.pieces[p, SLOPE] + along * t.pieces[p, BEND])


@inlined
def _slope(t: Tables, p: int, x: float) -> float:
    return t.pieces[p, SLOPE] + 2 * (x - t.pieces[p, KNOT]) * t.pieces[p, BEND]


@inlined
def menu_index(x: float, count: int) -> int:
    return int(x * (count - 1) + 0.5)


@inlined
def sale(rank: float, share: float, margin: float, reward: int) -> tuple[bool, float]:
    """Whether a price that a `share` would pay sells, and the reward if a sale brings `margin`."""
    sold = rank < share
    return sold, margin * (1.0 * sold if reward == REALIZED else share)


@inlined
def offer(
    t: Tables, arrivals: Any, s: State, e: int, x: float, reward: int, single: bool
) -> tuple[float, float, bool, bool]:
    """Take the action x: (reward, price, admitted, blocked)."""
    k, fits = 0 if single else s.counts[e, CUSTOMER], True
    for r in range(1 if single else len(t.capacities)):
        fits &= s.counts[e, FREE + r] >= t.uses[k, r]
    # The customer's place in the order of willingness to pay: 0 would pay the most.
    rank = draws.uniform(s.stream[e], draws.RANK)
    if t.menu.shape[1]:
        row = t.menu[k, menu_index(x, t.menu.shape[1])]
        x, price = row[SELLING] * fits, row[POSTED] if fits else np.inf
        sold, earned = sale(rank, x, row[MARGIN], reward)
        admitted, sales, beyond = sold, x, row[BEYOND]
    else:
        x *= fits
        earned, price, admitted, sold = _admit(t, k, x, rank, s.stream[e], reward)
        sales, beyond = min(x, t.classes[k, PEAK]), 0.0
    if reward == REALIZED:
        sales = 1.0 * sold
        if sold and t.classes[k, WELFARE]:
            earned = _slope(t, _piece(t, k, rank), rank) if rank < t.classes[k, PEAK] else beyond
    # A sum that is due with certainty has the same mean as 1 / x times it, if due only on a sale.
    weight = (1.0 if reward == REALIZED else 1 / x) if admitted else 0.0
    earned = arrivals.billed(s, e, earned, sales, weight)
    if reward == SHAPED:
        earned += arrivals.shaping(t, s, e, k, x)
    elif reward == SCORED:
        earned -= arrivals.control_variate(s, e)
    return earned, price, admitted, admitted & (not sold)


@inlined
def _admit(
    t: Tables, k: int, x: float, rank: float, stream: Any, reward: int
) -> tuple[float, float, bool, bool]:
    """Post the price or lottery that admits with probability x: (reward, price, admitted, sold)."""
    p = _piece(t, k, x)
    earned = _curve(t, p, x)
    taken, buying, income, price = x, x, earned, t.pieces[p, PRICE]
    if t.pieces[p, BRIDGED]:
        low, high = t.pieces[p, KNOT], t.pieces[p + np.uint64(1), KNOT]
        end = p + np.uint64(low + draws.uniform(stream, draws.LOTTERY) * (high - low) < x)
        taken = buying = t.pieces[end, KNOT]
        income, price = t.pieces[end, VALUE], t.pieces[end, PRICE]
    else:
        buying = min(x, t.classes[k, PEAK])
        margin = _slope(t, p, x) if t.classes[k, WELFARE] else earned / x
        posted = (margin - t.classes[k, EXTRA]) / t.classes[k, SCALE]
        price = posted if (t.pieces[p, KNOT] < x) & (x < t.classes[k, PEAK]) else price
    if reward == REALIZED:
        earned = income / buying if rank < buying else 0.0
    return earned, price, rank < taken, rank < buying
