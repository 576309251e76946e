"""The two observations of unknown demand: summaries of the episode's history."""

from typing import NamedTuple

from reusable_env.model import unknown
from reusable_env.model.unknown import UnknownDemand
from reusable_env.sim.arrays import Array, State, Tables
from reusable_env.sim.arrivals.unknown import BACK, BOUGHT, LAST, SEEN, TRIED, USE
from reusable_env.sim.observations import View

# Places in what `fill` is given, which starts after the stock.
PROGRESS, LAST_PRICE, SOLD, IN_USE, RETURNS, OFFERS = range(unknown.OFFERS)


class History(NamedTuple):
    """Sufficient statistics of the episode so far."""

    horizon: int
    prices: int
    entries: int

    @staticmethod
    def build(problem: UnknownDemand) -> History:
        return History(problem.customers, len(problem.prices), History.width(problem))

    @staticmethod
    def width(problem: UnknownDemand) -> int:
        return OFFERS + 2 * len(problem.prices)

    @staticmethod
    def reads_ages() -> bool:
        return False

    @staticmethod
    def summary(problem: UnknownDemand) -> list[int]:
        return []

    def fill(self, t: Tables, s: State, e: int, out: Array) -> None:
        out[PROGRESS] = s.history[e, SEEN] / self.horizon
        out[LAST_PRICE], out[SOLD] = s.history[e, LAST] / self.prices, s.history[e, BOUGHT]
        if self.entries > IN_USE:
            share = s.history[e, USE] / max(s.clock[e] * t.capacities[0], 1e-300)
            out[IN_USE], out[RETURNS] = min(max(share, 0.0), 1.0), s.history[e, BACK] / self.horizon
            for k in range(2 * self.prices):
                out[OFFERS + k] = s.history[e, TRIED + k] / self.horizon


class LastSale(History):
    """The first entries alone, for an agent with a memory of its own."""

    @staticmethod
    def build(problem: UnknownDemand) -> History:
        return History.build(problem)._replace(entries=IN_USE)

    @staticmethod
    def width(problem: UnknownDemand) -> int:
        return IN_USE


HISTORIES: dict[str, type[View]] = {"statistics": History, "bare": LastSale}
