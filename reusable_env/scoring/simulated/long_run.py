"""A long-run average by the replication-deletion method, extended until it converges.

Every replication starts at the env's own reset, and its warm-up is discarded. While the diagnostic
fails, the simulation is repeated with fewer and longer replications, up to a budget.
"""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reusable_env._util.checks import InputError
from reusable_env._util.progress import Progress, progress_log
from reusable_env.model.problem import is_plain
from reusable_env.model.systems.base import Changed
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.simulated import sampling
from reusable_env.scoring.simulated import trace as series
from reusable_env.scoring.simulated.convergence import BATCH_COUNT, Diagnostic
from reusable_env.scoring.simulated.replications import Plan, Replications
from reusable_env.scoring.simulated.trace import Series, Window
from reusable_env.sim.simulator import Simulator

_MIN_REPLICATIONS, _MAX_REPLICATIONS = 24, 512
_GROWTH_FACTOR = 4
_PILOT_FRACTION = 0.05  # of `Plan.customers`
_MIN_CLASS_ARRIVALS = 30  # of each class that matters, for the interval to reflect its variance
_MAX_TRACE_SIZE = 300_000  # blocks times replications
_TABLE_BLOCK_COUNT = 128
# The following lengths are in customers per replication.
_LONG_WARM_UP = 10_000
_TRUNCATED_WARM_UP = 100_000  # in place of one that exceeds the budget
_MIN_BUDGET = 150_000
_MAX_PERIOD = 1_500_000  # the budget stretches to cover one episode or cycle up to this length
_PERIOD_MARGIN = 1.4  # a replication's length in periods, if it measures one, with warm-up and ramp
_LONG_PERIOD = "an episode or a cycle outlasts the run"
_LONG_SERVICE = "some service times outlast the warm-up"

type Start = Callable[[BoundPolicy, Simulator, Plan, int], bool]  # as in `warm_up`


class RunSize(NamedTuple):
    """The size of one attempt. Each replication takes `warm_up + length + ramp` steps."""

    replication_count: int
    warm_up: int
    length: int
    ramp: int = 0

    @property
    def step_count(self) -> int:
        return self.warm_up + self.length + self.ramp


@dataclass(frozen=True)
class Attempt:
    """One simulation, and `failure`, which is None if it converged."""

    size: RunSize
    diagnostic: Diagnostic
    failure: str | None
    period_steps: float  # the length of an episode or a cycle in steps; 0 if there is none


def long_run(bound: BoundPolicy, plan: Plan, start: Start) -> Replications:
    """Return each replication's average reward per unit of time."""
    attempt = LongRun(bound, plan, start).run(extend=plan.purpose == "scoring")
    sums = attempt.diagnostic.trace.sum_over(attempt.diagnostic.measured)
    rewards = series.linearize_ratio(sums[series.REWARD], sums[series.DURATION])
    return Replications(rewards, attempt.failure)


class LongRun:
    """The simulation of one policy on a task that never ends."""

    def __init__(self, bound: BoundPolicy, plan: Plan, start: Start) -> None:
        self._bound, self._plan, self._start = bound, plan, start
        demand = bound.problem.demand
        system_demand = demand if isinstance(demand, Changed) else None
        self._is_system = system_demand is not None
        self._customers_per_step = system_demand.customers_in_a_step if system_demand else 1.0
        self._cycle_length = system_demand.cycle_length if system_demand else None
        self._episode_steps = 0.0
        self._episodes_matter = False
        # Hooks and wrappers may oscillate in phase in all replications, since all start at time 0.
        self._may_oscillate = self._is_system and not (system_demand and system_demand.variant)
        if bound.driven and bound.opaque:
            wrappers = bound.driven.inspect_wrappers(bound.problem)
            self._episodes_matter = wrappers.may_act
            self._may_oscillate |= wrappers.may_act
            self._episode_steps = wrappers.episode_limit if wrappers.may_act else 0.0
            if wrappers.may_act and not wrappers.episode_limit:
                self._episode_steps = self._discover_episode_steps()
            self._cycle_length = _combine_cycles(self._cycle_length, wrappers.cycle_length)
        self._arrival_rates = np.array([k.arrival_rate for k in bound.problem.network.classes])
        self._budget = self._to_steps(max(_MIN_BUDGET, plan.customers // 4, plan.budget))

    def run(self, extend: bool) -> Attempt:
        """Return the first attempt that converges, or the last that the budget allows."""
        size = self._plan_first_attempt()
        while True:
            attempt = self._simulate(size)
            next_size = self._plan_next_attempt(attempt) if attempt.failure and extend else None
            if next_size is None:
                return attempt
            size = next_size
            if self._plan.purpose == "scoring":
                message = "Scoring: %s, so each replication is extended to %s steps."
                progress_log.warning(message, attempt.failure, f"{size.step_count:,}")

    def _discover_episode_steps(self) -> float:
        """Run one long replication, in case a wrapper ends episodes by a counter of its own."""
        simulator = self._bound.simulator(1)
        simulator.start(self._plan.seed, "tuning")
        self._bound.drive(simulator, self._to_steps(self._plan.customers * _PILOT_FRACTION))
        return self._get_mean_episode_steps()

    def _get_mean_episode_steps(self) -> float:
        """Return the mean length of the episodes that ended in the last run, or 0 if none did."""
        driven = self._bound.driven
        return round(statistics.fmean((driven and driven.episode_lengths) or [0]))

    def _to_steps(self, customers: float) -> int:
        return math.ceil(customers / self._customers_per_step)

    def _count_replications(self, length: float) -> int:
        count = self._to_steps(self._plan.customers) // length
        return int(np.clip(count, _MIN_REPLICATIONS, _MAX_REPLICATIONS))

    def _plan_first_attempt(self) -> RunSize:
        """It depends on the policy only through its wrappers, so that two scores can be paired."""
        plan = self._plan
        warm_up = self._bound.problem.demand.warm_up()
        if warm_up > self._budget:  # only a start in the exact steady state can converge then
            warm_up = self._to_steps(_TRUNCATED_WARM_UP)
        warm_up = max(warm_up, plan.warm_up)
        count = self._count_replications(plan.length * warm_up)
        length = max(-(-self._to_steps(plan.customers) // count), BATCH_COUNT)
        if warm_up > self._to_steps(_LONG_WARM_UP):
            # After a long warm-up these steps cost little, and bring the rare customers.
            length = max(length, warm_up // 4)
        ramp = length // BATCH_COUNT if self._may_oscillate else 0
        steps_per_time = self._arrival_rates.sum() / self._customers_per_step
        period_steps = (self._cycle_length or 0) * steps_per_time or self._episode_steps
        return self._fit_whole_periods(RunSize(count, warm_up, length, ramp), period_steps)

    def _fit_whole_periods(self, size: RunSize, period_steps: float) -> RunSize:
        """Return `size`, lengthened to a whole number of periods."""
        if not 0 < period_steps <= self._to_steps(_MAX_PERIOD):
            return size
        length = math.ceil(math.ceil(size.length / period_steps) * period_steps)
        count, warm_up = size.replication_count, size.warm_up
        if period_steps > size.length:
            count = min(count, self._count_replications(length))
            warm_up = max(warm_up, length // 4)
        if self._cycle_length:  # the slowest replication's clock must also get there
            warm_up += math.ceil(5 * math.sqrt((warm_up + length) / self._customers_per_step))
        return RunSize(count, warm_up, length, length // BATCH_COUNT)

    def _get_budget(self, period_steps: float) -> int:
        if period_steps > self._to_steps(_MAX_PERIOD):
            return 0
        return max(self._budget, math.ceil(_PERIOD_MARGIN * period_steps))

    def _plan_next_attempt(self, attempt: Attempt) -> RunSize | None:
        """Return None if no attempt within the budget can do better."""
        size, period_steps = attempt.size, attempt.period_steps
        budget = self._get_budget(period_steps)
        if attempt.failure == _LONG_SERVICE:
            return None
        if attempt.failure == _LONG_PERIOD:
            if size.step_count >= budget:
                return None
            next_size = self._fit_whole_periods(size, period_steps)
            if next_size.step_count > size.step_count:
                return next_size
        elif self._is_final(size, period_steps):
            return None
        step_count = _GROWTH_FACTOR * size.step_count
        if 2 * step_count > budget:
            step_count = budget
        length = max(step_count * 5 // 8, math.ceil(1.02 * period_steps))
        ramp = length // BATCH_COUNT
        count = min(size.replication_count, self._count_replications(length))
        return RunSize(count, max(size.warm_up, step_count - length - ramp), length, ramp)

    def _is_final(self, size: RunSize, period_steps: float) -> bool:
        return 1.25 * size.step_count > self._get_budget(period_steps)

    def _simulate(self, size: RunSize) -> Attempt:
        bound = self._bound
        simulator = bound.simulator(size.replication_count)
        is_warm = self._start(bound, simulator, self._plan, size.warm_up)
        trace = series.record_trace(self._iterate_blocks(simulator, size), bool(self._cycle_length))
        if not np.isfinite(trace.sums[series.REWARD]).all():
            raise InputError("The env paid a reward that is not a finite number.")

        # The unit of positions, and so of windows, is the step or the unit of time.
        end = float(trace.positions[-1].min()) if self._cycle_length else size.step_count
        unit = end / size.step_count
        period = self._cycle_length or self._episode_steps
        period_steps = period / unit if unit else math.inf
        length, ramp = size.length * unit, size.ramp * unit
        # Up to a quarter of the warm-up makes up for a clock that is slower than expected.
        available_length = length + (size.warm_up * unit / 4 if self._cycle_length else 0)
        covers_period = period <= available_length
        if period and covers_period:
            length = period * min(math.ceil(length / period), int(available_length / period + 1e-9))
        measured = Window(end - ramp - length, length, ramp)
        diagnostic = Diagnostic(trace, measured, period if period > length / 256 else 0)

        if not covers_period:
            failure: str | None = _LONG_PERIOD
        elif not is_warm:
            failure = _LONG_SERVICE
        elif self._has_rare_class(size):
            failure = "a class of customers arrives too rarely"
        else:
            # The kernel mixes within its warm-up, and a schedule's replications differ in phase.
            has_hidden_state = self._is_system or not (bound.memoryless or bound.mixed)
            failure = diagnostic.find_failure(
                check_mixing=has_hidden_state and bound.problem.demand.period is None,
                allow_counters=self._is_final(size, period_steps),
            )
        return Attempt(size, diagnostic, failure, period_steps)

    def _has_rare_class(self, size: RunSize) -> bool:
        network, rates = self._bound.problem.network, self._arrival_rates
        best_rewards = rates * [member.reward_curve(1) for member in network.classes]
        shares = rates[best_rewards > 0.01 * network.fluid_bound] / rates.sum()
        customers = size.replication_count * size.length * self._customers_per_step
        return bool((shares * customers < _MIN_CLASS_ARRIVALS).any())

    def _iterate_blocks(self, simulator: Simulator, size: RunSize) -> Iterator[Series]:
        bound = self._bound
        block_size = max(1, size.step_count * size.replication_count // _MAX_TRACE_SIZE)
        table = bound.by_stock if is_plain(bound.problem) and not bound.samples else bound.table
        if table is not None and not self._is_system:
            block_size = max(block_size, size.step_count // _TABLE_BLOCK_COUNT)
            block_sizes = series.split_into_blocks(size.warm_up, size.step_count, block_size)
            blocks = sampling.iterate_table_blocks(simulator, table, block_sizes)
        else:
            actions = bound.drive(simulator, size.step_count)
            driven = bound.driven
            if self._episodes_matter:
                self._episode_steps = self._get_mean_episode_steps() or self._episode_steps
            while self._episode_steps % block_size:  # blocks must repeat with the episodes
                block_size -= 1
            block_sizes = series.split_into_blocks(size.warm_up, size.step_count, block_size)
            blocks = sampling.iterate_blocks(
                simulator,
                actions,
                block_sizes,
                wrapped_rewards=driven.paid if driven and driven.counts_pay else None,
                monitor_actions=not (bound.memoryless or bound.mixed),
                record_clock=self._cycle_length is not None,
            )
        progress = Progress()
        for index, block in enumerate(blocks, 1):
            yield block
            if self._plan.purpose == "scoring":
                progress.report(index, len(block_sizes))


def _combine_cycles(system_cycle: float | None, wrapper_cycle: float | None) -> float | None:
    """Return the `cycle_length` of a system inside a wrapper. Only `system_cycle` can be 0."""
    if not (system_cycle and wrapper_cycle):
        return wrapper_cycle or system_cycle
    shorter, longer = sorted((system_cycle, wrapper_cycle))
    if not math.isclose(longer / shorter, round(longer / shorter)):
        raise InputError(
            f"The wrapper's cycle_length={wrapper_cycle:g} and the system's "
            f"cycle_length={system_cycle:g} have no common period; declare a multiple of the "
            "system's on the wrapper."
        )
    return longer
