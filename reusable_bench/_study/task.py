"""`open_task`: the model and the exact values behind a sealed env."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import baselines
import reusable_env as ru
from reusable_bench._tracks.model_free.final import on_open_env
from reusable_bench._tracks.model_free.losses import optimum
from reusable_env._util import checks, held_out
from reusable_env._util.checks import Floats
from reusable_env.envs.sealed import in_full, task_at_hand, width_of
from reusable_env.model.scenarios.sealed import PRACTICE, Task, env_id, name_in
from reusable_env.model.scenarios.tags import tags_of
from reusable_env.policies.base import as_observations
from reusable_env.sim.observations.layout import Observations


def open_task(env_id: str, task: int | None = None) -> OpenTask:
    """Look behind a sealed env, to check a critic or to study a task.

    An entry of a sweep that opens a task which is not for practice is marked, and ranked last.

    Args:
        env_id: A sealed env's id.
        task: For a practice id, the number of the task.

    Returns:
        The task's problem, prices and tags, and its exact values.

    Raises:
        InputError: If the id is not of a sealed task.
    """
    return OpenTask(unsealed(env_id, task))


def unsealed(given: str, number: int | None) -> Task:
    """The task of an env id. A sweep that is running is told, unless it is for practice."""
    if not (name := name_in(given)):
        raise ru.InputError(
            f"Expected a sealed env id, such as {env_id(PRACTICE)!r}, not {checks.show(given)}."
        )
    if not (task := task_at_hand(name, number)).practice:
        held_out.note_unsealed()
    return task


class OpenTask:
    """What `open_task` gives.

    Attributes:
        problem: The `Problem` or `Network` that the env simulates.
        prices: The menu that its actions are indices into.
        tags: What the task tests, as in a report.
    """

    problem: ru.Problem | ru.Network
    prices: Floats
    tags: list[str]

    def __init__(self, task: Task) -> None:
        self._task = task
        self.problem, self.prices, self.tags = task.problem, task.prices, tags_of(task)

    def __repr__(self) -> str:
        return f"OpenTask({self._task.label!r}, tags={self.tags})"

    def __reduce__(self) -> tuple[Any, ...]:
        """So an entry that is handed one has opened it too."""
        task = self._task
        return open_task, (task.env_id, task.number if task.practice else None)

    def values(self, policy: Any = None, discount: float | None = None) -> baselines.Values:
        """The exact values, which read the sealed env's own observations.

        Args:
            policy: A policy of the sealed env, from `as_policy(..., memoryless=True)` or from
                `agents.learn`. None is the optimum, which is all that an Elapsed task has.
            discount: For each step, in (0, 1); not on an Elapsed task. None is the average reward.

        Returns:
            The values, in the env's own money for each step.

        Raises:
            InputError: If the policy has no exact values.
        """
        task, shown = self._task, self._task.family.observation
        if policy is None and discount is None:
            return _SealedValues(task, optimum(task))
        if policy is not None and shown == "elapsed":
            raise ru.InputError(
                "Where elapsed times are shown, only the optimum has exact values; give no policy."
            )
        own = None if policy is None else on_open_env(policy, task)
        options: Any = {"prices": task.prices, "observation": shown, "discount": discount}
        return _SealedValues(task, baselines.values(task.problem, own, **options))


class _SealedValues(baselines.Values):
    def __init__(self, task: Task, full: baselines.Values) -> None:
        self._task, self._full = task, full
        self.average_reward, self.exact, self.error = full.average_reward, full.exact, full.error
        self.reward_per_step = full.reward_per_step
        self.env_options = {"action": "discrete"} | ({"task": task.number} if task.practice else {})

    def state_values(self, observations: ArrayLike) -> Floats:
        return self._full.state_values(self._in_full(observations))

    def advantages(self, observations: ArrayLike) -> Floats:
        return self._full.advantages(self._in_full(observations))

    def _in_full(self, given: ArrayLike) -> Observations:
        rows = np.asarray(given) if np.shape(given)[:1] == (0,) else as_observations(given)
        if rows.shape[-1] != (width := width_of(self._task)):
            raise ru.InputError(
                f"Expected this sealed env's observations, of size {width}, "
                f"not {checks.show(given)}."
            )
        return in_full(self._task, rows)
