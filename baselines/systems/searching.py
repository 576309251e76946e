"""The best single price, two prices and table that a search by simulation finds.

A birth-death chain is fitted to the system and solved, which is exact if only the speed of returns
has changed. The cross-entropy method then goes on from there, or from one price if that earns more.
Every run is on customers that no score meets. It discards the transient that a converged pilot
shows, and covers whole cycles of a hook that reads the clock.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.systems.solving import BirthAndDeath
from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menu
from reusable_env.scoring.simulated.systems import measure_transient
from reusable_env.sim.streams import spread_seed
from reusable_env.sim.system import SystemSimulator

_ENVS, _POPULATION, _ELITE, _KNOTS = 768, 32, 8, 6
_CUSTOMERS = 500  # in each env, for a generation
_MAX_CHAIN_WARM_UP = 8000  # steps, unless the transient itself is longer
Tables = Callable[[Floats], Floats]  # from [candidate, parameter] to [candidate, stock]


class Search:
    def __init__(self, system: Any, menu: Menu | None) -> None:
        self._system, self._menu, self._stocks = system, menu, np.arange(system.capacity + 1)
        self._menus = (menu,) if menu else None
        self._per_step = system.demand.customers_in_a_step
        self._discard = measure_transient(system) + 2
        self._seeds, self._random = itertools.count(1), np.random.default_rng(0)
        self._top = float(menu.shares.max() if menu else system.reward_curve.envelope.peak)
        self._start = SystemSimulator(system, _ENVS, menus=self._menus, hooked=False)
        self._start.start(0, "tuning")
        self._chain = BirthAndDeath(system, menu, self._returns())

    def static(self) -> float:
        """The best of a grid that closes in, or the chain's own."""
        own = self._chain.shares[self._chain.static()]
        grid = np.r_[self._top * np.linspace(0, 1, _POPULATION) ** 1.5][1:]
        best = grid[
            self._rewards(self._level(np.r_[grid, own][:, None]))[:-1].mean(axis=1).argmax()
        ]
        found = self._improved(self._level, np.array([best]), np.array([0.15 * best]), 4)
        return float(self._allowed(self._winner(self._level, [np.array([own]), found]))[0])

    def two_price(self) -> tuple[float, float, int]:
        def tables(rows: Floats) -> Floats:
            return np.where(
                self._stocks <= rows[:, 2:].round().clip(min=1), rows[:, :1], rows[:, 1:2]
            )

        (low, high, threshold), one = self._chain.two_price(), self.static()
        starts = [np.r_[self._chain.shares[[low, high]], threshold], np.r_[one, one, threshold]]
        start = self._winner(tables, starts)
        spread = np.r_[0.2 * one, 0.2 * one, max(1, 0.3 * threshold)]
        best = self._winner(tables, [start, self._improved(tables, start, spread, 12)])
        low, high = self._allowed(best[:2])
        return float(low), float(high), int(np.clip(round(best[2]), 1, self._stocks[-1]))

    def table(self) -> Floats:
        one, c = self.static(), self._stocks[-1]
        own = self._chain.shares[self._chain.table()]
        own[0] = own[1]
        start = self._winner(lambda rows: rows, [own, np.full(c + 1, one)])
        knots = np.unique(np.geomspace(1, c, _KNOTS).round())
        ramps = np.array([np.interp(self._stocks, knots, row) for row in np.eye(len(knots))])
        none = np.zeros(len(knots))
        change = self._improved(lambda rows: start + rows @ ramps, none, none + 0.2 * one, 12)
        return self._allowed(self._winner(lambda rows: rows, [start, start + change @ ramps]))

    def _level(self, rows: Floats) -> Floats:
        return np.repeat(rows, len(self._stocks), axis=1)

    def _allowed(self, shares: Floats) -> Floats:
        return (
            self._menu.shares[self._menu.index(shares)] if self._menu else shares.clip(0, self._top)
        )

    def _improved(self, tables: Tables, mean: Floats, spread: Floats, generations: int) -> Floats:
        """The cross-entropy method. Its last means are averaged, since each is noisy."""
        means = []
        for generation in range(generations):
            noise = self._random.standard_normal((_POPULATION // 2, len(mean)))
            tried = mean + np.r_[noise, -noise] * spread * 0.92**generation
            mean = tried[np.argsort(-self._rewards(tables(tried)).mean(axis=1))[:_ELITE]].mean(
                axis=0
            )
            means.append(mean)
        return np.asarray(np.mean(means[generations // 2 :], axis=0))

    def _winner(self, tables: Tables, pair: list[Floats]) -> Floats:
        """The first, unless the second is clearly better on new customers."""
        first, second = self._rewards(tables(np.array(pair)), 4)
        lead = second - first
        return pair[int(lead.mean() > 1.5 * lead.std() / len(lead) ** 0.5)]

    def _simulator(self, tables: int) -> SystemSimulator:
        """Each table gets the same envs, from the fluid policy's steady state."""
        simulator, each = self._start, _ENVS // tables
        fresh = SystemSimulator(self._system, each * tables, menus=self._menus)
        fresh.require_cycle_length()
        fresh.take(simulator, np.tile(self._random.choice(_ENVS, each, replace=False), tables))
        fresh.state.stream[:] = np.tile(spread_seed(next(self._seeds), "tuning", each), tables)
        return fresh

    def _actions(self, tables: Floats) -> Floats:
        tables = self._allowed(tables)
        tables[:, 0] = tables[:, 1]  # as a `StockPolicy` acts
        return (
            self._menu.index(tables) / max(len(self._menu.shares) - 1, 1) if self._menu else tables
        )

    def _rewards(self, tables: Floats, longer: int = 1) -> Floats:
        """[table, env]: the reward per unit of time, on common random numbers."""
        simulator, actions = self._simulator(len(tables)), self._actions(tables)
        table_indices = np.repeat(np.arange(len(tables)), _ENVS // len(tables))

        def step_envs() -> tuple[Floats, Floats]:
            """Return the reward and the duration of one step."""
            state = simulator.envs.state
            (rewards, _), _ = simulator.step(actions[table_indices, state.stock])
            return rewards, simulator.envs.state.time - state.time

        for _ in range(self._discard):
            step_envs()
        step_count = longer * max(int(_CUSTOMERS / self._per_step), self._discard)
        sums = np.zeros((2, simulator.size))
        if cycle_length := self._system.demand.cycle_length:
            duration = step_count * self._per_step / self._system.arrival_rate
            start_time = simulator.envs.state.time.max()
            end_time = start_time + math.ceil(duration / cycle_length) * cycle_length
            while (time := simulator.envs.state.time).min() < end_time:
                sums += np.multiply(step_envs(), (time >= start_time) & (time < end_time))
        else:
            for _ in range(step_count):
                sums += step_envs()
        rewards, durations = sums.reshape(2, len(tables), -1)
        return np.asarray(rewards / durations.mean(axis=1, keepdims=True))

    def _returns(self) -> Floats:
        """The returns for each arrival at each stock, from how often each level is crossed.

        Each env keeps near a stock of its own, so that all are met.
        """
        system, simulator, c = self._system, self._simulator(1), self._stocks[-1]
        usual = system.demand.return_rates[::-1] / system.arrival_rate
        if system.demand.review_period:  # whose steps do not show each sale
            return np.asarray(usual)
        tables = np.where(self._stocks > np.arange(_ENVS)[:, None] % c, self._top, 0.0)
        actions, shares = self._actions(tables.copy()), self._allowed(tables)
        envs, visits, sales = np.arange(_ENVS), np.zeros(c + 1), np.zeros(c + 1)
        shares[:, 0] = 0
        warm_up = max(self._discard, min(4 * self._discard, _MAX_CHAIN_WARM_UP))
        for step in range(warm_up + 6 * _CUSTOMERS):
            stock = simulator.envs.state.stock
            if step >= warm_up:
                visits += np.bincount(stock, minlength=c + 1)
                sales += np.bincount(stock, shares[envs, stock], c + 1)
            simulator.step(actions[envs, stock])
        # A level that was hardly met is like the nearest that was.
        known = np.flatnonzero((visits[:-1] > 200) & (sales[1:] > 50))
        ratios = sales[1:][known] / visits[known] / usual[known]
        return np.asarray(usual * (np.interp(np.arange(c), known, ratios) if len(known) else 1))
