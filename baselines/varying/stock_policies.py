"""`static`, `two_price` and `sdopt` on a schedule or a replay.

Each is optimised on the Markov chain of the stock where scores are exact, and otherwise by
simulation. Each search includes the result of the simpler one among its candidates.
"""

from functools import cached_property
from typing import cast

import numpy as np

from baselines.solved import once
from baselines.steady.sdopt import OptimalStockPolicy, sdopt
from baselines.steady.two_price import TwoPricePolicy, static, two_price
from baselines.varying.stock_chain import PeriodicStockChain
from baselines.varying.stock_search import TableSearch, create_hat_weights, create_threshold_moves
from baselines.varying.stock_simulation import StockSimulation
from baselines.varying.tables import at_own_rate
from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menu
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.problem import Problem
from reusable_env.model.replay import Replay
from reusable_env.policies.tables import StockPolicy
from reusable_env.scoring.exact.periodic_chain import compute_periodic_reward, has_exact_scores

# Each pair is for the coarse search and the fine search.
_CHAIN_ENTRIES = 10_000, 400_000
_CUSTOMERS = 30_000, 300_000
_MAX_ENUMERATED_PRICES = 64
_FIRST_STEP, _COARSE_STEP = 0.3, 0.11


def build_static(problem: Problem | Replay, menu: Menu | None = None) -> StockPolicy:
    if _is_stationary(problem):
        return static(at_own_rate(problem), menu)
    return StockPolicy(np.r_[0, _find_static(problem, menu)])


def build_two_price(problem: Problem | Replay, menu: Menu | None = None) -> TwoPricePolicy:
    if _is_stationary(problem):
        return two_price(at_own_rate(problem), menu)
    table = _find_two_price(problem, menu)
    return TwoPricePolicy(len(table), float(table[0]), float(table[-1]), _get_threshold(table))


def build_sdopt(problem: Problem | Replay, menu: Menu | None = None) -> OptimalStockPolicy:
    if _is_stationary(problem):
        return sdopt(at_own_rate(problem), menu)
    table, costs, reward = _find_sdopt(problem, menu)
    return OptimalStockPolicy(np.r_[0, table], costs.copy(), max(problem.fluid_bound - reward, 0))


def _is_stationary(problem: Problem | Replay) -> bool:
    return isinstance(problem.demand, Scheduled) and not np.ptp(problem.demand.schedule.rates)


def _get_threshold(table: Floats) -> int:
    return int(np.count_nonzero(table == table[0]))


@once
def _find_static(problem: Problem | Replay, menu: Menu | None) -> Floats:
    return _Optimizer(problem, menu).find_static()


@once
def _find_two_price(problem: Problem | Replay, menu: Menu | None) -> Floats:
    return _Optimizer(problem, menu).find_two_price(_find_static(problem, menu))


@once
def _find_sdopt(problem: Problem | Replay, menu: Menu | None) -> tuple[Floats, Floats, float]:
    """Return the table, the opportunity cost at each stock, and the average reward."""
    optimizer = _Optimizer(problem, menu)
    table = optimizer.find_table(_find_two_price(problem, menu))
    return table, optimizer.compute_costs(table), optimizer.compute_score(table)


class _Optimizer:
    """A cheap objective locates the optimum, and an accurate one refines it."""

    def __init__(self, problem: Problem | Replay, menu: Menu | None) -> None:
        demand, shape = problem.demand, menu or problem.reward_curve.envelope
        self._chain: PeriodicStockChain | None = None
        if isinstance(demand, Scheduled) and has_exact_scores(demand):
            chains = [PeriodicStockChain(cast(Problem, problem), shape, n) for n in _CHAIN_ENTRIES]
            objectives = [chain.compute_reward for chain in chains]
            self._chain = chains[-1]
        else:
            objectives = [StockSimulation(problem, menu, n).compute_reward for n in _CUSTOMERS]
        tolerance = 1e-9 if self._chain else 2e-5
        self._last_step = 1e-3 if self._chain else 0.04
        self._coarse, self._fine = (TableSearch(each, shape, tolerance) for each in objectives)
        self._problem = problem
        self._menu = menu
        self.capacity = problem.capacity

    @cached_property
    def _mean_rate_problem(self) -> Problem:
        return at_own_rate(self._problem)

    def find_static(self) -> Floats:
        coarse, fine, ones = self._coarse, self._fine, np.ones(self.capacity)
        grid = self._mean_rate_problem.fluid_admission * np.geomspace(1 / 64, 8, 10)
        breakpoints = coarse.breakpoints
        grid = np.r_[grid, breakpoints[:: 1 + len(breakpoints) // _MAX_ENUMERATED_PRICES]]
        grid = np.unique(coarse.project(np.r_[grid, np.linspace(0, breakpoints[-1], 9)]))
        tables = sorted((x * ones for x in grid), key=coarse.compute_reward)
        table = fine.select_best(tables[-3:])
        moves = [fine.create_scaling_move(ones)]
        return fine.maximize(table, moves, _FIRST_STEP, self._last_step / 3)

    def find_two_price(self, static_table: Floats) -> Floats:
        """Optimise both prices for each threshold of a grid, and then search among thresholds."""
        capacity, coarse, fine = self.capacity, self._coarse, self._fine
        if capacity == 1:
            return static_table
        grid = np.unique((1 + (capacity - 2) * np.linspace(0, 1, 6) ** 1.5).round()).astype(int)
        tables = [self._optimize_prices(coarse, static_table, t, _FIRST_STEP) for t in grid]
        tables.append(two_price(self._mean_rate_problem, self._menu).admission[1:])
        table = self._optimize_threshold(coarse, coarse.select_best(tables), capacity // 8)
        table = self._optimize_threshold(fine, table, capacity // 32)
        return self._select_by_score(static_table, table)

    def _optimize_prices(
        self, search: TableSearch, start: Floats, threshold: int, first_step: float
    ) -> Floats:
        is_low = np.arange(self.capacity) < threshold
        weights = [1.0 * is_low, 1.0 * ~is_low, np.where(is_low, -1.0, 1.0)]
        moves = [search.create_scaling_move(each) for each in weights]
        last_step = self._last_step if search is self._fine or self._chain else _COARSE_STEP
        return search.maximize(np.where(is_low, start[0], start[-1]), moves, first_step, last_step)

    def _optimize_threshold(self, search: TableSearch, table: Floats, distance: int) -> Floats:
        """Shift the threshold by `distance`, which is halved whenever neither direction gains."""
        threshold = min(_get_threshold(table), self.capacity - 1)
        table = self._optimize_prices(search, table, threshold, _COARSE_STEP)
        distance = max(distance, 1)
        while distance:
            for trial in np.clip([threshold - distance, threshold + distance], 1, len(table) - 1):
                candidate = self._optimize_prices(search, table, trial, _COARSE_STEP)
                if search.is_improvement(candidate, table):
                    table, threshold = candidate, trial
                    break
            else:
                distance //= 2
        return table

    def find_table(self, two_price_table: Floats) -> Floats:
        coarse, fine = self._coarse, self._fine
        starts = [two_price_table, sdopt(self._mean_rate_problem, self._menu).admission[1:]]
        if self._chain:
            tables = [fine.ascend_gradient(start, self._chain) for start in starts]
            if self._menu:  # a change of price is not small, so the gradient may mispredict it
                tables = [self._search_table(fine, each, 32, _COARSE_STEP) for each in tables]
            table = fine.select_best(tables)
        else:
            tables = [self._search_table(coarse, start, 5, _FIRST_STEP) for start in starts]
            table = self._search_table(fine, fine.select_best(starts + tables), 7, _COARSE_STEP)
        return self._select_by_score(two_price_table, table)

    def _search_table(
        self, search: TableSearch, start: Floats, knot_count: int, first_step: float
    ) -> Floats:
        weights = [np.ones(self.capacity), *create_hat_weights(self.capacity, knot_count)]
        moves = [*map(search.create_scaling_move, weights), *create_threshold_moves()]
        last_step = self._last_step if search is self._fine else _COARSE_STEP
        return search.maximize(start, moves, first_step, last_step)

    def _select_by_score(self, simpler: Floats, table: Floats) -> Floats:
        return max(simpler, table, key=self.compute_score)

    def compute_score(self, table: Floats) -> float:
        """Return the exact average reward if there is one, and otherwise the fine objective."""
        reward = None
        if self._chain:
            demand = cast(Scheduled, self._problem.demand)
            rates = demand.schedule.rates
            cells = np.linspace(0, 1, len(rates) + 1), rates
            outcomes = np.r_[0, table], np.r_[0, self._fine.shape(table)]
            reward = compute_periodic_reward(demand, *cells, *outcomes)
        return self._fine.compute_reward(table) if reward is None else reward

    def compute_costs(self, table: Floats) -> Floats:
        """Return the mean opportunity costs, or without a chain those that the prices imply."""
        if self._chain:
            return self._chain.compute_costs(table)[1]
        return self._problem.reward_curve.envelope.slope(table)
