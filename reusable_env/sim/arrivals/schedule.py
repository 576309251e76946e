"""A schedule's arrivals: a Poisson process of rate 1, through the inverse cumulative rate."""

from typing import Any, NamedTuple

import numpy as np

from reusable_env._util.compiler import inlined
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.sim import draws
from reusable_env.sim.arrays import (
    FREE,
    LAP,
    MEAN,
    PACE,
    PACES,
    PHASE,
    PLACE,
    ROW,
    Array,
    State,
    Tables,
)
from reusable_env.sim.observations import clock

# Columns of `cells`: the arrivals expected before it, the share of the period between two in it,
# the fluid policy's sales as a share of their most, the shaped reward's terms, and the
# control variate.
BEFORE, GAP, SALES, RENT, COST, SHIFT, CONTROL = range(7)
_TRIES = 20


class ScheduleArrivals(NamedTuple):
    period: float
    most_sales: float  # per unit of time
    cells: Array  # [cell, column], closed by a row for the end of the cycle
    guide: Array  # for even steps of the arrivals expected: the first cell that may hold them
    paces: Array  # [cell, horizon]

    @staticmethod
    def build(problem: Any) -> ScheduleArrivals:
        demand: Scheduled = problem.demand
        fluid, period = demand.fluid_solution, demand.period
        rates, x, earned = fluid.rates, fluid.admission, demand.member.reward_curve(fluid.admission)
        cells, size = np.zeros((len(rates) + 1, 7)), len(rates)
        cells[1:, BEFORE] = np.cumsum(rates) * period / size
        cells[:-1, GAP] = np.divide(1 / period, rates, out=np.zeros(size), where=rates > 0)
        cells[:-1, SALES] = rates * x / (rates * x).max()
        cells[:-1, RENT], cells[:-1, COST] = fluid.rents, fluid.costs
        # Much of the noise in a reward is the time of day, which no policy can change. The fluid
        # policy's reward in each cell, less its mean, is a control variate for that.
        usual = earned - fluid.costs * x + fluid.rents * demand.capacity
        cells[:-1, SHIFT] = np.average(usual, weights=rates) - usual
        cells[:-1, CONTROL] = earned - np.average(earned, weights=rates)
        steps = np.arange(4 * size + 1) / (4 * size) * cells[-1, BEFORE] * (1 - 1e-12)
        guide = np.searchsorted(cells[:, BEFORE], steps, side="right") - 1
        paces = clock.usual_paces(rates, period)
        return ScheduleArrivals(period, float((rates * x).max()), cells, guide, paces)

    def begin(self, t: Tables, s: State, e: int, empty: bool) -> Array:
        """At a random customer's time. The units out are the fluid policy's, held to capacity.

        They are thinned from those that sales at their highest rate would leave.
        """
        stream, position, size = draws.opening(s.stream[e]), 4, len(self.paces)
        s.cycle[e, LAP] = 0
        _go_to(self, s, e, draws.uniform(stream, 1) * self.cells[size, BEFORE])
        for h in range(PACES):  # a faded count has a variance of about half its mean
            usual = self.paces[int(s.cycle[e, ROW]), h]
            noise = draws.uniform(stream, 2) + draws.uniform(stream, 3) - 1
            s.cycle[e, PACE + h] = max(usual + noise * np.sqrt(3 * usual), 0.0)
        now, rows, out = s.clock[e], np.zeros((t.capacities[0] + 1, 3)), 0
        for _ in range(0 if empty else _TRIES):
            out, left = 0, self.most_sales * t.classes[0, MEAN]
            while out < len(rows):
                left, position = left - draws.exponential(stream, position), position + 5
                if left < 0:
                    break
                age, length = draws.use_under_way(t, 0, stream, position - 4)
                periods = (now - age) / self.period
                cell = min(int((periods - np.floor(periods)) * size), size - 1)
                rows[out, 0], rows[out, 1] = now - age, now + (length - age)
                out += draws.uniform(stream, position - 1) < self.cells[cell, SALES]
            if out < len(rows):
                break
        return rows[: min(out, t.capacities[0])]

    def advance(self, s: State, e: int, gap: float) -> float:
        before, whole = s.clock[e], self.cells[len(self.paces), BEFORE]
        place = s.cycle[e, PLACE] + gap
        if place >= whole:
            s.cycle[e, LAP] += place // whole * self.period
            place %= whole
        _go_to(self, s, e, place)
        s.clock[e] = max(s.clock[e], before)
        return (s.clock[e] - before) / self.period

    def shaping(self, t: Tables, s: State, e: int, k: int, x: float) -> float:
        """rent * in_use - cost * x + shift, from the fluid program's shadow prices at this time.

        `cost` is the sum of the rents during the stay. `shift` takes out the time of day.
        """
        cell, out = np.uint64(int(s.cycle[e, ROW])), t.capacities[0] - s.counts[e, FREE]
        return self.cells[cell, RENT] * out - self.cells[cell, COST] * x + self.cells[cell, SHIFT]

    def control_variate(self, s: State, e: int) -> float:
        return self.cells[np.uint64(int(s.cycle[e, ROW])), CONTROL]


@inlined
def _go_to(a: ScheduleArrivals, s: State, e: int, place: float) -> None:
    """Set the clock to when so many arrivals are expected since the start of the cycle."""
    size = len(a.paces)
    cell = a.guide[np.uint64(int(place / a.cells[size, BEFORE] * (4 * size)))]
    # The guide is seldom more than one cell short, and that one step needs no branch.
    cell += (cell < size - 1) & (a.cells[np.uint64(cell + 1), BEFORE] <= place)
    while cell < size - 1 and a.cells[np.uint64(cell + 1), BEFORE] <= place:
        cell += 1
    row = np.uint64(cell)
    phase = min(cell / size + (place - a.cells[row, BEFORE]) * a.cells[row, GAP], 1.0)
    s.cycle[e, PLACE], s.cycle[e, ROW], s.cycle[e, PHASE] = place, cell, phase
    s.clock[e] = s.cycle[e, LAP] + phase * a.period
