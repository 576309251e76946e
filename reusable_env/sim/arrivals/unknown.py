"""Unknown demand: each episode draws a steady problem, and an action picks one of the prices."""

from typing import Any, NamedTuple

import numpy as np

from reusable_env.model.demand.candidates import Candidates
from reusable_env.model.unknown import UnknownDemand
from reusable_env.sim import draws, pricing
from reusable_env.sim.arrays import BUSY, FREE, Array, State, Tables
from reusable_env.sim.tables import duration_tables

# Columns of State.history: the hidden problem, and what the seller has seen. The offers at each
# price start at TRIED, and the sales follow them.
DRAW, SEEN, LAST, BOUGHT, USE, BACK, TRIED = range(7)
# Columns of `terms`. BOUND is FLU for each customer, COST the shadow price of a sale, and RENT that
# of a unit for a mean gap.
GAP, SHAPE, STRETCH, BOUND, COST, RENT = range(6)


class UnknownArrivals(NamedTuple):
    prices: Array
    terms: Array  # [draw, column]
    accepting: Array  # [draw, price]
    margins: Array  # [draw, price]
    offsets: Array  # with `cells`, as in Tables, for each shape of durations
    cells: Array

    @staticmethod
    def build(problem: UnknownDemand) -> UnknownArrivals:
        return UnknownArrivals.of(problem, problem.demand.given)

    @staticmethod
    def of(problem: UnknownDemand, given: Candidates) -> UnknownArrivals:
        bound, cost = given.fluid(problem.capacity)
        rent = cost / (given.rates * given.means)
        rows = np.c_[1 / given.rates, given.shape, given.stretch, bound, cost, rent]
        terms, shares, margins = map(np.ascontiguousarray, (rows, given.accepting, given.margins))
        offsets, cells = duration_tables(given.shapes)
        return UnknownArrivals(problem.prices.copy(), terms, shares, margins, offsets, cells)

    def begin(self, t: Tables, s: State, e: int, empty: bool) -> Array:
        s.clock[e] = 0
        s.history[e].fill(0)
        s.history[e, DRAW] = int(draws.uniform(draws.opening(s.stream[e]), 1) * len(self.terms))
        return np.zeros((0, 3))

    def advance(self, s: State, e: int, gap: float) -> float:
        gap *= self.terms[int(s.history[e, DRAW]), GAP]
        s.clock[e] += gap
        s.history[e, SEEN] += 1
        s.history[e, USE] += gap * s.counts[e, BUSY]
        return 0.0

    def returning(self, s: State, e: int) -> None:
        s.history[e, BACK] += 1
        s.history[e, USE] -= s.clock[e] - s.due[e, 0]

    def offer(self, t: Tables, s: State, e: int, x: float, reward: int, single: bool) -> Any:
        """A score counts the shaped reward, which is a share of the hidden problem's FLU."""
        count, i, fits = len(self.prices), int(s.history[e, DRAW]), s.counts[e, FREE] > 0
        k = pricing.menu_index(x, count)
        share = self.accepting[i, k] * fits
        rank = draws.uniform(s.stream[e], draws.RANK)
        sold, earned = pricing.sale(rank, share, self.margins[i, k], reward)
        s.history[e, LAST], s.history[e, BOUGHT] = (k + 1) * fits, sold
        s.history[e, TRIED + k] += fits
        s.history[e, TRIED + count + k] += sold
        if reward >= pricing.SHAPED:
            earned += self.terms[i, RENT] * s.counts[e, BUSY] - self.terms[i, COST] * share
            earned /= self.terms[i, BOUND]
        return earned, self.prices[k] if fits else np.inf, sold, False

    def return_time(self, t: Tables, s: State, e: int, k: int) -> float:
        i = int(s.history[e, DRAW])
        length = draws.duration(self, int(self.terms[i, SHAPE]), s.stream[e])
        return s.clock[e] + self.terms[i, STRETCH] * length
