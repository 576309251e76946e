"""Turn a problem into the arrays that the kernel reads."""

from collections.abc import Sequence

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menus
from reusable_env.model.customers import CustomerClass
from reusable_env.model.durations import Duration
from reusable_env.model.problem import Network
from reusable_env.sim import arrays, draws, pricing


def tables_for(network: Network) -> arrays.Tables:
    members, steps = network.classes, np.arange(pricing.GUIDE + 2) / pricing.GUIDE
    classes, pieces, guides = np.zeros((len(members), 6)), list[Floats](), []
    classes[:, arrays.SHARE] = np.cumsum([k.arrival_rate for k in members]) / network.arrival_rate
    for row, member in zip(classes, members, strict=True):
        terms, shape = member.reward_curve.terms, member.reward_curve.envelope
        row[arrays.MEAN], row[arrays.WELFARE] = member.duration.mean, terms.objective == "welfare"
        row[[arrays.SCALE, arrays.EXTRA, arrays.PEAK]] = terms.scale, terms.extra, shape.peak
        guides.append(sum(map(len, pieces)) + np.searchsorted(shape.knots, steps, side="right") - 1)
        pieces.append(_pieces(member))
    offsets, cells = duration_tables([member.duration for member in members])
    return arrays.Tables(
        classes=classes,
        offsets=np.column_stack([offsets, network.demand.slots]),
        uses=network.uses.copy(),
        capacities=np.array(network.capacities, dtype=np.int64),
        pieces=np.concatenate(pieces),
        guide=np.array(guides, dtype=np.int64),
        cells=cells,
        menu=np.zeros((len(members), 0, 4)),
    )


def menu_table(network: Network, menus: Menus) -> Floats:
    """BEYOND is the mean welfare of the buyers past the curve's peak, where its slope says 0."""
    table = np.zeros((len(menus), len(menus[0].shares), 4))
    for rows, menu, member in zip(table, menus, network.classes, strict=True):
        shape, shares = member.reward_curve.envelope, menu.shares
        rows[:, pricing.POSTED], rows[:, pricing.SELLING] = menu.prices, shares
        rows[:, pricing.MARGIN] = menu.margins
        past = shares > shape.peak
        rows[past, pricing.BEYOND] = (menu.rewards[past] - shape(1)) / (shares[past] - shape.peak)
    return table


def _pieces(member: CustomerClass) -> Floats:
    shape = member.reward_curve.envelope
    rows = np.zeros((len(shape.knots), 6))
    rows[:, pricing.KNOT], rows[:, pricing.VALUE] = shape.knots, shape.values
    rows[:-1, pricing.SLOPE], rows[:-1, pricing.BEND] = shape.first_slopes, shape.bends
    rows[:, pricing.PRICE] = member.reward_curve.knot_prices
    rows[:-1, pricing.BRIDGED] = shape.bridged
    return rows


def duration_tables(durations: Sequence[Duration]) -> tuple[arrays.Array, Floats]:
    """A row of (FIRST_CELL, CELLS) for each, and all their cells."""
    sizes = np.array([len(duration.mass) for duration in durations], np.int64)
    firsts = np.cumsum(sizes) - sizes
    cells = list(map(_cells, durations, firsts, strict=True))
    return np.column_stack([firsts, sizes]), np.concatenate(cells)


def _cells(duration: Duration, first: int) -> Floats:
    keep, alias = draws.alias_table(duration.mass.copy())
    by_length = np.cumsum(duration.mass * (duration.low + duration.high))
    rows = np.zeros((len(keep), 5))
    rows[:, draws.LOW], rows[:, draws.WIDTH] = duration.low, duration.high - duration.low
    rows[:, draws.KEEP], rows[:, draws.ALIAS] = keep, first + alias
    rows[:, draws.BIASED] = by_length / by_length[-1]
    return rows
