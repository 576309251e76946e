"""Starts the training envs of a `LossSystem` at evenly spaced phases of its hooks' cycle.

Every env resets at time 0, and takes only its share of the training steps, which may be far less
than a cycle. So a pilot simulation runs one cycle under the fluid policy, and each env continues
from one of its states.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from reusable_env._util.checks import InputError
from reusable_env.model.systems.base import MOST_WARM_UP
from reusable_env.model.systems.loss_system import Envs
from reusable_env.sim.streams import spread_seed
from reusable_env.sim.system import SystemSimulator

_PILOT_SIZE = 32  # envs; a step of so few costs about as much as a step of one


def stagger_phases(
    envs: VecEnv, simulators: Sequence[SystemSimulator], seed: int, step_budget: int
) -> VecEnv:
    """Return `envs`, wrapped in `StaggeredEnvs` if their system declares a `cycle_length`.

    `simulators` are those that run `envs`. If the system declares none, they raise `InputError`
    from now on when a hook reads the clock.
    """
    for simulator in simulators:
        simulator.require_cycle_length()
    system: Any = simulators[0].problem
    if system.demand.cycle_length is None:
        return envs
    pilot_seed, stream_seed = spread_seed(seed, "training", 4)[2:].tolist()
    step_count = _count_cycle_steps(system, pilot_seed, step_budget)
    states = _sample_states(system, pilot_seed, step_count, envs.num_envs)
    return StaggeredEnvs(envs, simulators, states, stream_seed)


class StaggeredEnvs(VecEnvWrapper):
    """After `reset`, each env continues from its row of `states`, with its own random stream."""

    def __init__(
        self, envs: VecEnv, simulators: Sequence[SystemSimulator], states: Envs, seed: int
    ) -> None:
        super().__init__(envs)
        self._simulators = simulators
        self._source = SimpleNamespace(envs=states)
        self._generator = np.random.default_rng(seed)

    def reset(self) -> VecEnvObs:
        self.venv.reset()
        row_groups = np.split(np.arange(self.num_envs), len(self._simulators))
        for simulator, rows in zip(self._simulators, row_groups, strict=True):
            simulator.take(self._source, rows)
            simulator.reseed(self._generator)
        return self.venv.reset()  # with no new seed, it keeps the state and only observes it

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()


def _count_cycle_steps(system: Any, seed: int, step_budget: int) -> float:
    """Return the mean number of steps in a cycle. Raise if it exceeds `step_budget`."""
    demand = system.demand
    if not demand.cycle_length:  # timestamps need only a warm-up, which their reset omits
        return float(MOST_WARM_UP / demand.customers_in_a_step)
    if demand.changes("gap") and not demand.review_period:
        pilot = _start_pilot(system, seed)
        step_count = 0
        while pilot.envs.state.time.mean() < demand.cycle_length and step_count <= step_budget:
            pilot.step(np.full(_PILOT_SIZE, demand.fluid_admission))
            step_count += 1
    else:
        step_count = demand.cycle_length * system.arrival_rate / demand.customers_in_a_step
    if step_count > step_budget:
        raise InputError(
            f"steps={step_budget:,} cannot cover every phase of {type(system).__name__}."
            f"cycle_length={demand.cycle_length:g}, which takes at least {int(step_count):,} "
            "steps. Increase steps, or shorten the cycle."
        )
    return float(step_count)


def _start_pilot(system: Any, seed: int) -> SystemSimulator:
    pilot = SystemSimulator(system, _PILOT_SIZE, hooked=False)
    pilot.start(seed, "training")
    return pilot


def _sample_states(system: Any, seed: int, step_count: float, state_count: int) -> Envs:
    """Return `state_count` states of the pilot, evenly spaced over its first `step_count` steps."""
    pilot = _start_pilot(system, seed)
    admission = np.full(_PILOT_SIZE, system.demand.fluid_admission)
    offsets = np.linspace(0, step_count, state_count, endpoint=False).astype(int)
    states = []
    for index, interval in enumerate(np.diff(offsets, prepend=0)):
        for _ in range(interval):
            pilot.step(admission)
        states.append(_copy_row(pilot.envs, index % _PILOT_SIZE))
    return Envs(*_stack_rows(states))


def _copy_row(batch: Any, index: int) -> Any:
    if isinstance(batch, tuple):
        return type(batch)(*(_copy_row(field, index) for field in batch))
    return batch[index].copy()


def _stack_rows(rows: Sequence[Any]) -> Any:
    if isinstance(rows[0], tuple):
        return type(rows[0])(*map(_stack_rows, zip(*rows, strict=True)))
    return np.stack(rows)
