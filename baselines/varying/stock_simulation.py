"""The simulated reward of a stock table on a schedule or a replay, on common random numbers."""

import math
from typing import NamedTuple

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menu
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.problem import Problem
from reusable_env.model.replay import Replay
from reusable_env.model.schedule import Schedule
from reusable_env.sim.arrays import State
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.layout import Observations
from reusable_env.sim.simulator import Simulator
from reusable_env.sim.streams import spread_seed

_LONG_WARM_UP = 20_000  # customers; exceeded only to cover a few mean service times
_MAX_OVERRUN = 8  # the sample of a large schedule may be this many times `customers`
_MIN_SCALED_CAPACITY = 200
_MAX_REPLICATIONS = 512
_RANDOM_PHASE_COUNT = 128  # replications, if a cycle is too long to simulate whole
_MIN_SEGMENTS, _MAX_SEGMENTS = 16, 256  # replications, if a replay is too long to simulate whole


class _ShapingRule(NamedTuple):
    """A stock table that also sums the shaping terms of the shaped reward into `total[0]`.

    By Little's law their mean is 0 under every table. They are a control variate for the sampled
    service times, which are most of the noise in the difference between two tables.
    """

    actions: Floats  # shape (capacity + 1,)
    admission: Floats  # shape (capacity + 1,)
    shadow_prices: Floats  # of a unit in service, per arrival, in each cell of the cycle
    sale_costs: Floats  # the mean sum of the shadow prices over a service, by its first cell
    total: Floats

    def admit(self, row: Observations) -> float:
        capacity, cell_count = len(self.actions) - 1, len(self.sale_costs)
        stock = int(np.float64(row[0]) * capacity + 0.5)
        cell = min(int(np.float64(row[-clock.WIDTH]) * cell_count), cell_count - 1)
        self.total[0] += self.shadow_prices[cell] * (capacity - stock)
        self.total[0] -= self.sale_costs[cell] * self.admission[stock]
        return self.actions[stock]


class StockSimulation:
    """A fixed sample of about `customers` customers from the "tuning" random streams.

    A table has one admission probability for each stock from 1.
    """

    def __init__(self, problem: Problem | Replay, menu: Menu | None, customers: int) -> None:
        self._arrival_rate = problem.arrival_rate
        self._menu = menu if menu and menu.prices is not None else None
        if isinstance(problem, Replay):
            self._start_replay(problem, customers)
        else:
            self._start_schedule(problem, customers)
        self._initial_state = self._simulator.state

    def compute_reward(self, table: Floats) -> float:
        """Return the average reward per unit of time. Equal tables give equal results."""
        capacity = self._simulator.layout.capacities[0]  # lower on a scaled-down schedule
        actions = admission = np.r_[0, table[np.arange(capacity) * len(table) // capacity]]
        if self._menu:
            actions = self._menu.index(actions) / max(len(self._menu.shares) - 1, 1)
        self._simulator.state = State(*map(np.copy, self._initial_state))
        self._simulator.run_table(actions, self._warm_up)
        demand = self._simulator.problem.demand
        if isinstance(demand, Scheduled):
            fluid = demand.fluid_solution
            rule = _ShapingRule(actions, admission, fluid.rents, fluid.costs, np.zeros(1))
            total = self._simulator.run_rule(rule, self._length).sum() + rule.total[0]
        else:
            total = self._simulator.run_table(actions, self._length).sum()
        return float(total) / self._simulator.size / self._length * self._arrival_rate

    def _create_simulator(self, problem: Problem | Replay, replications: int) -> None:
        replications = min(max(replications, 1), _MAX_REPLICATIONS)
        menus = (self._menu,) if self._menu else None
        self._simulator = Simulator(problem, replications, menus=menus)
        self._simulator.state.stream[:] = spread_seed(0, "tuning", replications)

    def _start_schedule(self, problem: Problem, customers: int) -> None:
        """If the sample would be too large, capacity and arrival rates are scaled down together."""
        assert problem.schedule is not None
        warm_up, length, count = _plan_schedule(problem, customers)
        scale = _MAX_OVERRUN * customers / (count * (warm_up + length))
        capacity = max(int(scale * problem.capacity), _MIN_SCALED_CAPACITY)
        if capacity < problem.capacity:
            rates = problem.schedule.rates * capacity / problem.capacity
            schedule = Schedule(rates, problem.schedule.period)
            problem = Problem(capacity, schedule, problem.duration, problem.reward_curve)
        self._warm_up, self._length, count = _plan_schedule(problem, customers)
        self._create_simulator(problem, count)
        self._simulator.reset()

    def _start_replay(self, replay: Replay, customers: int) -> None:
        """Replications run the whole list as a score does, or a stratified sample of segments."""
        size = len(replay.times)
        self._warm_up = replay.demand.warm_up()
        self._length = max(3 * self._warm_up, customers // _MAX_SEGMENTS)
        segment_size = self._warm_up + self._length
        count = max(customers // self._length, _MIN_SEGMENTS)
        if size > count * segment_size:
            self._create_simulator(replay, count)
            # Random offsets keep the segments from all starting at the same time of day.
            offsets = self._simulator.generator().random(count)
            starts = (np.arange(count) + offsets) / count * (size - segment_size)
            self._simulator.start_at(starts.astype(np.int64))
        else:
            self._warm_up = 0
            self._length = size
            self._create_simulator(replay, customers // size)
            self._simulator.reset(empty=True)


def _plan_schedule(problem: Problem, customers: int) -> tuple[int, int, int]:
    """Return the warm-up and the length of a replication, and the number of replications.

    Replications start at random phases, and cover whole cycles unless that costs more.
    """
    assert problem.schedule is not None
    peak_load = problem.schedule.rates.max() * problem.duration.mean
    warm_up = min(problem.demand.warm_up(), max(_LONG_WARM_UP, round(4 * peak_load)))
    length = max(4 * min(warm_up, _LONG_WARM_UP), warm_up, customers // _MAX_REPLICATIONS)
    cycle_customers = problem.arrival_rate * problem.schedule.period
    if cycle_customers > _RANDOM_PHASE_COUNT * length:
        return warm_up, length, max(customers // length, _RANDOM_PHASE_COUNT)
    length = round(math.ceil(length / cycle_customers) * cycle_customers)
    return warm_up, length, max(customers // length, 1)
