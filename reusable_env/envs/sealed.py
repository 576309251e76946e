"""The envs of the model-free track, which show no more of a task than a seller would know."""

import json
from array import array
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.envs import recording
from reusable_env.envs.attributes import RESET_FIRST
from reusable_env.envs.batch import Batch
from reusable_env.envs.options import EPISODE_STEPS
from reusable_env.envs.single import ReusableResourceEnv
from reusable_env.envs.vector import ReusableResourceVectorEnv
from reusable_env.model.scenarios.sealed import Task, task_for, task_of
from reusable_env.sim.arrays import PACES
from reusable_env.sim.observations.layout import Layout, Observations
from reusable_env.sim.simulator import Flags, Simulator


def width_of(task: Task) -> int:
    """A sealed observation is the open env's, less the paces that follow a clock."""
    layout = Layout.of(task.problem, task.family.observation)
    return layout.width - PACES * layout.clocked


def in_full(task: Task, rows: Observations) -> Observations:
    """Sealed observations as the open env's. The paces that they lack do not affect values."""
    if not Layout.of(task.problem, task.family.observation).clocked:
        return rows
    return np.concatenate([rows, np.zeros((*rows.shape[:-1], PACES), np.float32)], axis=-1)


def task_at_hand(name: str, number: int | None) -> Task:
    """With no number, the practice env is the practice task that is being recorded, if any."""
    task = task_for(name, number)
    running = [task_of(each.plan.task) for each in recording.join() if each.plan.task]
    return [task, *(each for each in running if number is None and each.env_id == task.env_id)][-1]


class SealedBatch(Batch):
    """A reset carries on, unless the env is new or has just been seeded.

    In a measured run, an env that has stepped carries on whatever seed it is given. Restarts would
    otherwise let a learner choose its states, and so change its regret.
    """

    shown = "capacities", "prices", "env_options"

    def __init__(
        self, name: str, number: int | None, size: int, action: str, evaluation: bool = False
    ) -> None:
        if not isinstance(evaluation, bool | np.bool_):
            raise InputError(f"evaluation must be True or False, not {checks.show(evaluation)}.")
        task = task_at_hand(name, number)
        options = task.family.observation, action, "realized", None, None, task.prices
        super().__init__(task.problem, size, *options)
        own = {"action": action, "reward": "realized"}  # the rest is fixed by the task
        self.evaluation, self.kind = (
            evaluation,
            recording.EVALUATION if evaluation else json.dumps(own),
        )
        self._label, self.practice, self.width = task.label, task.practice, width_of(task)
        self.observation_space = spaces.Box(0, 1, (self.width,), np.float32)
        self._seeded, self._started = np.zeros((2, self.size), bool)
        self._known_to: set[str] = set()  # the keys of the recorders that have counted these envs
        # The steps that each env has taken, and those that it had taken at its last reset.
        self.steps: Any = 0
        self._at_reset = np.zeros(self.size, np.int64)
        self.seen = b""  # a lone env's observation, if it has been kept

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known_to": set()}  # so that a copy counts as another env

    @property
    def keeps_its_customers(self) -> bool:
        measured = np.any(self.steps) and self.recorded_by(recording.join())
        return bool(measured) or super().keeps_its_customers

    def seed(self, envs: Any, streams: Any) -> None:
        if len(streams) and not self.keeps_its_customers:
            super().seed(envs, streams)
            self._seeded[envs] = True

    def take_over(self, source: Simulator, row: int) -> array[float]:
        self.evaluation = self._started[:] = True
        return super().take_over(source, row)

    def reset(self, chosen: Flags, empty: bool) -> None:
        if not chosen.any():
            return
        recorders, lengths = (
            self.recorded_by(recording.join()),
            (self.steps - self._at_reset)[chosen],
        )
        if empty and recorders:
            raise InputError(
                "A measured run cannot start empty, since the steps on the way down would distort "
                'its regret. Leave out options={"start": "empty"}.'
            )
        fresh = chosen & (self._seeded | ~self._started | empty)
        for recorder in recorders:
            recorder.ended(int((lengths > 0).sum()), int(lengths.sum()))
            recorder.started(int((fresh & ~self._started).sum()), int(fresh.sum()))
        self._at_reset[chosen] += lengths
        if fresh.any():
            super().reset(fresh, empty)
            self._started |= fresh
            self._seeded &= ~fresh
            self.seen = b""

    def recorded_by(self, recorders: Sequence[recording.Recorder]) -> list[recording.Recorder]:
        """Those whose steps these are. An env that is new to one counts as started."""
        found = []
        for recorder in recorders:
            if recorder.plan.task == self._label and not self.evaluation:
                if recorder.key not in self._known_to:
                    recorder.started(*[int(self._started.sum())] * 2)
                    self._known_to.add(recorder.key)
                found.append(recorder)
        return found

    def step(self, actions: Any, active: Flags | None) -> tuple[Floats, dict[str, NDArray[Any]]]:
        x = self.actions.decode(actions, self.simulator.customer_class)
        self.count(active)
        self.steps = self.steps + (1 if active is None else active)
        for recorder in self.recorded_by(recording.recorders()) if recording.active else ():
            rows = slice(None) if active is None else active
            recorder.add(self.observe()[rows], x[rows])
        return self.simulator.step(x, active)[0][0], {}

    def observe(self) -> Observations:
        return np.ascontiguousarray(self.simulator.observe()[:, : self.width])

    def status(self) -> dict[str, NDArray[Any]]:
        return {}

    def reset_info(self) -> dict[str, NDArray[Any]]:
        return {}


class SealedEnv(ReusableResourceEnv):
    """A task of the model-free track. docs/model-free.md describes it.

    Args:
        name: The task, as its env id gives it.
        task: For a practice env, the number of the task to draw.
        action: "discrete" for an index into `prices`, or "continuous" for [-1, 1] spread over them.
        render_mode: There is no picture, since one would tell more than the observation.
        evaluation: True if it only watches a run. Its steps are then no part of regret or of the
            budget, so nothing may be learned or chosen from them.
    """

    metadata: dict[str, Any] = {"render_modes": []}  # noqa: RUF012
    _batch: SealedBatch

    def __init__(
        self,
        name: str,
        task: int | None = None,
        action: str = "discrete",
        render_mode: None = None,
        evaluation: bool = False,
    ) -> None:
        self._start(SealedBatch(name, task, 1, action, evaluation))

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded(RESET_FIRST)
        batch, x = self._batch, self._admission(action)
        batch.steps += 1
        if batch.taken is not None:
            batch.taken.append(x)
        elif recording.active:
            recording.count(batch.kind, 1)
            for recorder in batch.recorded_by(recording.recorders()):
                recorder.add_one(batch.seen or batch.observe().tobytes(), x)
        observation, outcome = batch.simulator.step_one(x)
        observation = observation[: batch.width]
        batch.seen = observation.tobytes()  # a copy, since the caller may change the array
        return observation, outcome[0], False, False, {}


class SealedVectorEnv(ReusableResourceVectorEnv):
    """Many copies of a `SealedEnv` in one compiled loop.

    Args:
        num_envs: How many.
        name: The task, as its env id gives it.
        task: For a practice env, the number of the task to draw.
        action: "discrete" or "continuous".
        render_mode: Must be None.
        max_episode_steps: The steps after which an episode is truncated, or None for no limit.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        evaluation: True if they only watch a run, as in `SealedEnv`.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        name: str,
        task: int | None = None,
        action: str = "discrete",
        render_mode: None = None,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = "NextStep",
        evaluation: bool = False,
    ) -> None:
        batch = SealedBatch(name, task, num_envs, action, evaluation)
        self._start(batch, max_episode_steps, autoreset_mode)
