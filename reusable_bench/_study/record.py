"""`record`: the regret of a user's own loop, as a sweep would measure it."""

import logging
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from reusable_bench._study.task import unsealed
from reusable_bench._tracks.model_free.final import final_regret
from reusable_bench._tracks.model_free.losses import least_steps, losses, optimum
from reusable_bench._tracks.model_free.regret import BUDGET, MOST_STEPS, too_many_starts
from reusable_env._util import checks, text
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.frozen import locked
from reusable_env.envs.recording import Trace, recording
from reusable_env.envs.sealed import width_of
from reusable_env.model.scenarios.sealed import Task
from reusable_env.sim.actions import indices_at
from reusable_env.sim.observations.layout import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger("reusable_bench")
_threads: list[tuple[int, int]] = []  # the process and the thread of each recording that is on


@contextmanager
def record(env_id: str, steps: int = BUDGET, task: int | None = None) -> Iterator[Recording]:
    """Measure the regret of all steps that envs of one sealed task take inside a `with` block.

    The envs may be in this process, or in any that is started inside the block. Those in an earlier
    child of `multiprocessing` count from their next reset. An entry of a sweep that records a task
    which is not for practice is marked, and ranked last.

    Args:
        env_id: A sealed env's id.
        steps: The budget. Later steps do not count.
        task: For a practice id, the number of the task. Inside the block, that id then stands for
            this task.

    Returns:
        A context manager that gives the `Recording`, which can be read inside it and afterwards.

    Raises:
        InputError: If the id is not of a sealed task, or another thread is recording.
    """
    budget, chosen = checks.whole("steps", steps, most=MOST_STEPS), unsealed(env_id, task)
    optimum(chosen)  # now, so that the first reading does not wait for it
    _threads.append(here := (os.getpid(), threading.get_ident()))
    try:
        if any(other[0] == here[0] and other != here for other in _threads):
            raise InputError("Two threads cannot keep their steps apart; record in processes.")
        with recording(chosen.label, width_of(chosen), budget) as read:
            steps_so_far = _Steps(chosen, budget, read)
            with closing(steps_so_far):
                yield Recording(steps_so_far)
    finally:
        _threads.remove(here)
    if not steps_so_far.count:
        _log.warning(
            "Note: no step of %s was recorded. Make its envs inside the block.", chosen.label
        )
    elif math.isnan(Recording(steps_so_far).regret):
        least = steps_so_far.trace.envs * least_steps(chosen)
        _log.warning("Note: so many envs need %d steps for a regret on this task.", least)
    if too_many_starts(trace := steps_so_far.trace):
        _log.warning(
            "Note: with %d envs and %d starts, a sweep would mark this run as over budget.",
            *(trace.envs, trace.starts),
        )


class _Steps:
    """The rows that have been read. Each reading takes only those that are new."""

    def __init__(self, task: Task, budget: int, read: Callable[..., Trace]) -> None:
        self.task, self.budget, self.count, self.total = task, budget, 0, 0.0
        self._read: Callable[..., Trace] | None = read
        self._lock, self.trace = threading.Lock(), read()  # which has no step yet
        none = np.zeros((0, width_of(task)), np.float32), np.zeros(0, np.intp), np.zeros(0)
        self._blocks: list[tuple[Any, ...]] = [none]

    def latest(self) -> _Steps:
        with self._lock:
            if self._read:
                trace, found = self._read(self.trace), []
                for rows in trace.blocks():
                    seen, x = np.ascontiguousarray(rows["observation"]), rows["x"]
                    chosen = indices_at(x, len(self.task.prices))
                    found.append((seen, chosen, losses(self.task, seen, x)))
                self.count += sum(len(lost) for *_, lost in found)
                self.total += sum(float(lost.sum()) for *_, lost in found)
                self._blocks += found
                self.trace = trace
        return self

    @property
    def in_all(self) -> int:
        return self.budget if self._read else self.count

    def columns(self) -> tuple[Any, ...]:
        self.latest()
        with self._lock:
            if len(self._blocks) > 1:
                columns = zip(*self._blocks, strict=True)
                self._blocks = [tuple(locked(np.concatenate(column)) for column in columns)]
            return self._blocks[0]

    def close(self) -> None:
        self.latest()
        self._read = None


class _Simulated(float):
    """A number, with its 95% `interval`."""

    interval: tuple[float, float]


class Recording:
    """What `record` gives. Its arrays have a row for each step so far, in order of time."""

    def __init__(self, steps: _Steps) -> None:
        self._steps = steps

    def __repr__(self) -> str:
        label = self._steps.task.label
        return f"Recording({label!r}, steps={self.steps}, regret={self.regret:.4g})"

    @property
    def steps(self) -> int:
        """The steps so far, up to the budget."""
        return self._steps.latest().count

    @property
    def regret(self) -> float:
        """The mean of `losses`.

        It is NaN before the first step. So it is if the budget, or after the block the steps that
        were taken, leave each env too few to forget its start.
        """
        steps = self._steps.latest()
        enough = steps.count and steps.in_all >= steps.trace.envs * least_steps(steps.task)
        return steps.total / steps.count if enough else math.nan

    @property
    def observations(self) -> Observations:
        """What the env showed before each action."""
        return self._steps.columns()[0]

    @property
    def actions(self) -> NDArray[np.intp]:
        """The index of each price that was posted, whichever kind of action chose it."""
        return self._steps.columns()[1]

    @property
    def losses(self) -> Floats:
        """Minus the optimal advantage of each action, over the optimal reward for each step."""
        return self._steps.columns()[2]

    def final_regret(self, policy: Any, seed: int = 0) -> float:
        """The share of the optimal reward that a policy loses, over the budget's steps again.

        These are the customers of a sweep's final regret, so choose no checkpoint by it.

        Args:
            policy: What an entry would return: a model, a function or a `Policy`.
            seed: For the customers, as a sweep's first seed is.

        Returns:
            A float, which also has its 95% `interval` as an attribute.

        Raises:
            InputError: If the policy cannot drive this task's env.
        """
        steps, seed = self._steps.latest(), checks.whole("seed", seed, 0)
        mean, half = final_regret(steps.task, policy, steps.trace, steps.budget, seed)
        found = _Simulated(mean)
        found.interval = mean - half, mean + half
        return found

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False
    ) -> "Figure":  # noqa: UP037 (quoted, so that inspect.signature works)
        """Draw where the run lost: by time, and by state and price, beside the optimal prices.

        Args:
            path: A .png, .pdf or .svg file to write.
            overwrite: Whether to replace a file that exists.

        Returns:
            The matplotlib figure.

        Raises:
            InputError: If there is no step to draw, or the file exists.
        """
        from reusable_bench._plots import style
        from reusable_bench._study.plot import where_it_lost

        if not self.steps:
            raise InputError("No step has been recorded, so there is nothing to draw.")
        figure = where_it_lost(self._steps.task, *self._steps.columns())
        if path is not None:
            file = text.user_path(path)
            kind = checks.choice("kind of file", file.suffix.lower(), (".png", ".pdf", ".svg"))
            file = text.path_to_write(file, overwrite)
            text.write_atomically(file, style.saved(figure, kind[1:]))
        return figure
