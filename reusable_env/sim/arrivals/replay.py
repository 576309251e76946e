"""A replay's arrivals: its list of customers, which starts again after whole periods.

Charges by time follow each customer's real duration. A score counts them at the sale. An env must
not tell how long a stay will be, so it pays for a mean stay then, and the balance on the return.
"""

from typing import NamedTuple

import numpy as np

from reusable_env._util.compiler import inlined
from reusable_env.model.replay import Replay, as_scheduled
from reusable_env.sim import draws
from reusable_env.sim.arrays import FREE, LAP, PACE, PACES, PHASE, ROW, Array, State, Tables
from reusable_env.sim.arrivals import schedule
from reusable_env.sim.arrivals.schedule import ScheduleArrivals
from reusable_env.sim.observations import clock

TIME, END, SHARE, TIMES_G, TIMES_X = range(5)  # columns of `customers`; SHARE is of the period
RENT, COST, SHIFT, REFUND = range(4)  # columns of `prices`
# Columns of State.history: the balance of the units that have just returned, the number of open
# bills, and then each one's return time and balance.
SETTLED, OPEN, BILLS = range(3)
_TRIES = 20


class ReplayArrivals(NamedTuple):
    period: float
    lap: float
    peak: float
    customers: Array  # [customer, column]
    paces: Array  # [customer, horizon]
    oldest: Array  # [customer]: the first of those before them to look at for units still out
    prices: Array  # [customer, column], for the shaped reward alone
    starts: Array  # [env]: the customer to start at; none leaves that to chance
    on_return: bool = False  # whether balances wait for the return
    usual_margin: float = 0.0  # of a sale that was made before the episode

    @staticmethod
    def build(problem: Replay) -> ReplayArrivals:
        demand = problem.demand
        times, period = demand.times, demand.period
        shift = max(0, -(times[0] // period)) * period  # the roster takes no negative time
        rows = np.c_[times + shift, demand.ends + shift, times / period % 1, *demand.billing]
        paces = clock.paces_at(np.r_[demand.history, times] / period)[len(demand.history) :]
        oldest = np.searchsorted(np.maximum.accumulate(demand.ends), times, side="right")
        oldest = np.maximum(oldest, np.arange(len(times)) - 100 * demand.capacity - 2000)
        peak, unused = demand.member.reward_curve.envelope.peak, np.zeros((0, 4))
        return ReplayArrivals(period, demand.lap, peak, rows, paces, oldest, unused, oldest[:0])

    @staticmethod
    def billed_on_return(problem: Replay) -> ReplayArrivals:
        x = float(problem.network.fluid_admission[0])
        margin, timed = problem.demand.member.reward_curve(x) / x, problem.reward_curve.terms.timed
        return ReplayArrivals.build(problem)._replace(on_return=timed, usual_margin=margin)

    @staticmethod
    def shaped(problem: Replay) -> ReplayArrivals:
        """With the shadow prices of the schedule that it shows, which know no single stay."""
        demand, cells = problem.demand, ScheduleArrivals.build(as_scheduled(problem)).cells[:-1]
        own = cells[(demand.times / demand.period % 1 * len(cells)).astype(int) % len(cells)]
        rents, costs, shifts = own[:, [schedule.RENT, schedule.COST, schedule.SHIFT]].T
        prices = np.c_[rents, costs, shifts - shifts.mean(), costs - demand.during_stays(rents)]
        return ReplayArrivals.billed_on_return(problem)._replace(prices=prices, on_return=True)

    @staticmethod
    def shaped_with_hindsight(problem: Replay) -> ReplayArrivals:
        """With the list's own shadow prices and durations, for a learner that is never shown it."""
        demand = problem.demand
        rents = demand.smoothed_rents()
        costs = demand.during_stays(rents)
        usual = demand.program.surplus(costs) + rents * demand.capacity
        prices = np.c_[rents, costs, usual.mean() - usual, 0 * costs]
        return ReplayArrivals.build(problem)._replace(prices=prices)

    def begin(self, t: Tables, s: State, e: int, empty: bool) -> Array:
        """At a random customer, with as many of those before them still out as fit on average."""
        stream, c = draws.opening(s.stream[e]), t.capacities[0]
        first = 0 if empty else int(draws.uniform(stream, 1) * len(self.customers))
        first = self.starts[e] if len(self.starts) else first
        s.cycle[e, LAP] = 0
        _go_to(self, s, e, first)
        for h in range(PACES):
            s.cycle[e, PACE + h] = self.paces[first, h]
        oldest = min(self.oldest[first], first)
        earlier = self.customers[oldest:first]
        still = np.flatnonzero(earlier[:, END] > s.clock[e])
        rows, out = np.zeros((len(still), 3)), 0
        for attempt in range(_TRIES):
            out, s.history[e, SETTLED], s.history[e, OPEN] = 0, 0, 0
            for i, row in enumerate(still):
                rows[out, 0], rows[out, 1] = earlier[row, TIME], earlier[row, END]
                coin = draws.uniform(stream, 2 + attempt * len(still) + i)
                kept = coin < min(self.peak, c / len(still))
                if kept and self.on_return and out < c:  # or short episodes would lose the balances
                    _open_bill(self, s, e, oldest + int(row), self.usual_margin, 1.0)
                out += kept
            if out <= c:
                break
        return rows[: min(out, c)]

    def advance(self, s: State, e: int, gap: float) -> float:
        before, following = s.clock[e], int(s.cycle[e, ROW]) + 1
        if following == len(self.customers):
            following = 0
            s.cycle[e, LAP] += self.lap
        _go_to(self, s, e, following)
        return (s.clock[e] - before) / self.period

    def return_time(self, t: Tables, s: State, e: int, k: int) -> float:
        return s.cycle[e, LAP] + self.customers[int(s.cycle[e, ROW]), END]

    def billed(self, s: State, e: int, earned: float, sales: float, weight: float) -> float:
        i = int(s.cycle[e, ROW])
        if not self.on_return:
            return self.customers[i, TIMES_G] * earned + self.customers[i, TIMES_X] * sales
        if weight:
            _open_bill(self, s, e, i, weight * earned, weight * sales)
        settled, s.history[e, SETTLED] = s.history[e, SETTLED], 0
        return earned + settled

    def returning(self, s: State, e: int) -> None:
        last = BILLS + 2 * (int(s.history[e, OPEN]) - 1)
        for at in range(BILLS, last + 1, 2):
            if s.history[e, at] == s.due[e, 0]:
                s.history[e, SETTLED] += s.history[e, at + 1]
                s.history[e, at], s.history[e, at + 1] = s.history[e, last], s.history[e, last + 1]
                s.history[e, OPEN] -= 1
                break

    def shaping(self, t: Tables, s: State, e: int, k: int, x: float) -> float:
        """rent * in_use - cost * x + shift, from the fluid program's shadow prices at this time.

        `cost` is for the rents during the stay, and any difference is refunded on the return.
        `shift` takes out the time of day.
        """
        i, out = np.uint64(int(s.cycle[e, ROW])), t.capacities[0] - s.counts[e, FREE]
        return self.prices[i, RENT] * out - self.prices[i, COST] * x + self.prices[i, SHIFT]


def unpaid(s: State, e: int) -> float:
    """The sum of the balances that an env has still to pay."""
    row = s.history[e]
    return float(row[SETTLED] + row[BILLS + 1 :: 2][: int(row[OPEN])].sum())


@inlined
def _open_bill(a: ReplayArrivals, s: State, e: int, i: int, earned: float, sales: float) -> None:
    at = BILLS + 2 * int(s.history[e, OPEN])
    balance = (a.customers[i, TIMES_G] - 1) * earned + a.customers[i, TIMES_X] * sales
    s.history[e, at] = s.cycle[e, LAP] + a.customers[i, END]
    s.history[e, at + 1] = balance + (a.prices[i, REFUND] if len(a.prices) else 0.0)
    s.history[e, OPEN] += 1


@inlined
def _go_to(a: ReplayArrivals, s: State, e: int, i: int) -> None:
    s.cycle[e, ROW], s.cycle[e, PHASE] = i, a.customers[i, SHARE]
    s.clock[e] = s.cycle[e, LAP] + a.customers[i, TIME]
