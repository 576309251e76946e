"""Step a simulator, and yield the sums of the series that a score and its diagnostic need."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env.scoring.simulated import trace as series
from reusable_env.scoring.simulated.trace import Series
from reusable_env.sim.pricing import SCORED
from reusable_env.sim.simulator import Simulator
from reusable_env.sim.system import SystemSimulator

_MAX_MEMORY_COLUMNS = 16  # of a larger memory, sums of adjacent columns are monitored


def iterate_table_blocks(
    simulator: Simulator, table: Floats, block_sizes: Iterable[int]
) -> Iterator[Series]:
    """Run a table in compiled code, with no call of the policy for each customer."""
    for block_size in block_sizes:
        rewards = simulator.run_table(table, block_size)
        yield _add_step_counts({series.REWARD: rewards}, simulator, block_size)


def iterate_blocks(
    simulator: Simulator,
    actions: Iterator[Floats],
    block_sizes: Iterable[int],
    *,
    wrapped_rewards: Floats | None = None,
    monitor_actions: bool = False,
    record_clock: bool = False,
) -> Iterator[Series]:
    """Step `simulator` with `actions`.

    Args:
        simulator: Just after its reset.
        actions: The admission probability of each replication, for each step.
        block_sizes: The number of steps in each block.
        wrapped_rewards: What a user's env paid for these actions, of shape (steps, replications).
            It replaces the problem's reward.
        monitor_actions: Whether the policy may have a state, whose drift its actions would show.
        record_clock: Whether to record the time since the reset.
    """
    simulator.reward = SCORED
    start_time = simulator.state.clock.copy()
    system_monitor = _SystemMonitor(simulator) if isinstance(simulator, SystemSimulator) else None
    step_indices = itertools.count()
    for block_size in block_sizes:
        sums: Series = {}
        for action in itertools.islice(actions, block_size):
            values = system_monitor.read_state() if system_monitor else {}
            if record_clock:
                values[series.CLOCK] = simulator.state.clock - start_time
            if monitor_actions:
                values[series.ACTION] = action
            (reward, _), _ = simulator.step(action)
            values[series.REWARD] = reward
            if wrapped_rewards is not None:
                values[series.REWARD] = wrapped_rewards[next(step_indices)]
                # This has less noise than the reward, so it shows a drift sooner.
                values[series.REWARD_CHANGE] = values[series.REWARD] - reward
            if system_monitor:
                values[series.SALES] = system_monitor.simulator.last_sale_counts
            for name, value in values.items():
                sums[name] = sums.get(name, 0.0) + value
        sums = _add_step_counts(sums, simulator, block_size)
        yield system_monitor.finish_block(sums) if system_monitor else sums


def _add_step_counts(sums: Series, simulator: Simulator, block_size: int) -> Series:
    """Add the number of steps and their expected duration, which has no noise."""
    step_counts = np.full(simulator.size, float(block_size))
    arrival_rate = sum(member.arrival_rate for member in simulator.problem.network.classes)
    return sums | {series.STEP_COUNT: step_counts, series.DURATION: step_counts / arrival_rate}


class _SystemMonitor:
    """Reads the series that only a `LossSystem` has."""

    def __init__(self, simulator: SystemSimulator) -> None:
        self.simulator = simulator
        demand = simulator.demand
        self._has_memory = demand.changes("remember")
        self._has_custom_steps = demand.changes("gap") or bool(demand.review_period)
        self._has_custom_work = demand.changes("duration") or demand.changes("speed")
        self._time = simulator.envs.state.time
        self._remaining_work = simulator.envs.left.sum(axis=1)
        # The rate at which service time is delivered, by the number of units in service.
        busy_counts = np.arange(1, demand.system.capacity + 1)
        self._work_rates = np.r_[0, busy_counts * demand.hook("speed", busy_counts)]

    def read_state(self) -> Series:
        """Return the series that describe the state before a step."""
        state = self.simulator.envs.state
        values = {series.BUSY: state.busy}
        if self._has_custom_work:
            values[series.SERVED_WORK] = self._work_rates[state.busy]
        if self._has_memory:
            values[series.MEMORY] = state.memory
        return values

    def finish_block(self, sums: Series) -> Series:
        """Return `sums`, with the series that are read once for each block."""
        envs = self.simulator.envs
        if self._has_custom_steps:
            sums[series.DURATION] = envs.state.time - self._time
            self._time = envs.state.time
        if self._has_custom_work:
            remaining_work = envs.left.sum(axis=1)
            sums[series.REMAINING_WORK_CHANGE] = remaining_work - self._remaining_work
            self._remaining_work = remaining_work
            sums[series.SERVED_WORK] *= sums[series.DURATION] / sums[series.STEP_COUNT]
        if self._has_memory:
            memory = sums[series.MEMORY].reshape(self.simulator.size, -1)
            group_size = -(-memory.shape[1] // _MAX_MEMORY_COLUMNS)
            group_starts = np.arange(0, memory.shape[1], group_size)
            sums[series.MEMORY] = np.add.reduceat(memory, group_starts, axis=1)
        return sums
