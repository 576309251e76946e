"""The one loop behind `train` and `learn`, with its progress bar, curve and checkpoints."""

import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback

from agents import _storage
from agents._agent import Agent, Checkpoint, Training, check_repeats
from agents._episodes import EpisodicCallbacks
from agents._torch import one_thread
from agents.learner import Learner
from agents.networks.choices import network_of
from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env._util.generators import own_generators
from reusable_env._util.text import user_path
from reusable_env.model.problem import AnyProblem
from reusable_env.scoring.learning_curve import curve_marks, curve_point

Folder = str | os.PathLike[str]


def seed_after(seed: int, start: Agent | None, algorithm: str, kind: type[Learner]) -> int:
    """A run that goes on from another gets new customers, though its seed is the same."""
    seed = checks.whole("seed", seed, 0)
    if start is None:
        return seed
    if not isinstance(start, Agent):
        raise InputError(f"start must be an agent, as from agents.load, not {checks.show(start)}.")
    if start.algorithm != algorithm or not isinstance(start.learner, kind):
        made = "train" if start.training.fingerprint else "learn"
        raise InputError(f"start has the weights of agents.{made}({start.algorithm!r}); call that.")
    return seed + (start.steps << 32)


def run(
    learner: Learner,
    source: Any,
    training: Training,
    steps: int,
    settings: dict[str, Any],
    callback: Any,
    progress: bool,
    checkpoints: Folder | None,
    start: Agent | None,
    problem: AnyProblem | None = None,
) -> Agent:
    """`source` is what the learner makes its envs from. Only a `problem` gives a learning curve."""
    if callback is not None and learner.model_class is None:
        raise InputError(f"{learner.algorithm} has no Stable-Baselines3 model to give a callback.")
    folder = None if checkpoints is None else user_path(checkpoints)
    training.settings = {key: repr(value) for key, value in settings.items()}
    with (
        _storage.claim_checkpoints(folder, start) if folder else nullcontext(),
        own_generators(),
        one_thread(),
        _reporting_bad_settings(settings),
        Progress(console=Console(stderr=True), disable=not progress) as bar,
    ):
        learner.prepare(source, steps, settings)
        agent = Agent(learner, training, network_of(settings))
        if start:
            _go_on(agent, start)
        monitor = Monitor(agent, problem, steps, folder, bar)
        extra = list(callback) if isinstance(callback, list | tuple) else [callback]
        wrapped = [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in extra]
        if not learner.has_episodes:
            wrapped = [EpisodicCallbacks(wrapped)]
        try:
            learner.learn(steps, monitor.passed, [monitor, *wrapped])
            monitor.record()
        except KeyboardInterrupt:
            training.interrupted = True
            monitor.save()
            logging.getLogger("agents").warning("Interrupted; the agent keeps what it has learned.")
    if agent.model:
        agent.model.num_timesteps = agent.steps
    return agent


def _go_on(agent: Agent, start: Agent) -> None:
    try:
        agent.learner.restore(start.learner.tensors())
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        raise InputError(
            "The weights of start do not fit here: the inputs of its networks, or its "
            "table, depend on the capacities."
        ) from error
    if start.network:
        check_repeats(start)
    agent.steps = start.steps
    if start.training.fingerprint == agent.training.fingerprint:
        agent.learning_curve = list(start.learning_curve)


class Monitor(BaseCallback):
    """The curve is only a record: training returns its last weights, whatever they score."""

    def __init__(
        self, agent: Agent, problem: AnyProblem | None, total: int, folder: Any, bar: Progress
    ) -> None:
        super().__init__()
        self._agent, self._problem, self._total, self._folder = agent, problem, total, folder
        self._bar, self._task = bar, bar.add_task(f"Training {agent.algorithm}", total=total)
        self._earlier, self._began, self._done = agent.steps, time.perf_counter(), 0
        self._marks = curve_marks(agent, problem, total) if problem else []
        # Where points are few, a kill would lose too much.
        self._tenths = np.linspace(0, total, 11)[1:-1].tolist() if len(self._marks) < 10 else []

    def passed(self, done: int) -> None:
        self._done = done
        self._bar.update(self._task, completed=done)
        if self._marks and self._marks[0] <= done < self._total:
            self._marks = [mark for mark in self._marks if mark > done]
            self.record()
        elif self._tenths and self._tenths[0] <= done < self._total:
            self._tenths = [mark for mark in self._tenths if mark > done]
            self.save() if self._problem else self.record()

    def record(self) -> None:
        agent = self._count()
        if self._problem and (estimate := curve_point(agent, self._problem, agent.steps)):
            ratio, interval = estimate
            earlier = [point for point in agent.learning_curve if point.steps < agent.steps]
            agent.learning_curve = [*earlier, Checkpoint(agent.steps, ratio, interval)]
            self.logger.record("eval/share_of_flu", ratio)
        if hasattr(agent.model, "replay_buffer"):  # SB3 then logs only when an episode ends
            agent.model.dump_logs()
        self.save()

    def save(self) -> None:
        """Write a checkpoint. A failure is logged, since raising it would lose the agent."""
        agent = self._count()
        if self._folder is None:
            return
        path = _storage.checkpoint(self._folder, agent.steps)
        try:
            if not path.exists():
                agent.save(path)
        except (OSError, InputError) as error:
            if agent.steps == self._earlier and isinstance(error, InputError):
                raise  # no checkpoint could ever be written, and no training is lost yet
            message = "The checkpoint %s was not written, and training continues: %s"
            logging.getLogger("agents").warning(message, path, error)

    def _count(self) -> Agent:
        agent = self._agent
        agent.steps = self._earlier + (agent.model.num_timesteps if agent.model else self._done)
        agent.training.seconds = time.perf_counter() - self._began
        self._bar.update(self._task, completed=agent.steps - self._earlier)
        return agent

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps or not self._earlier:
            self._agent.learner.before_rollout(self._total)  # type: ignore[attr-defined]
        self.passed(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return bool(self._agent.learner.goes_on(self._total))  # type: ignore[attr-defined]


@contextmanager
def _reporting_bad_settings(settings: Mapping[str, Any]) -> Iterator[None]:
    """SB3 and torch refuse a bad setting with an assertion, or deep inside an update."""
    try:
        yield
    except (AssertionError, TypeError, ValueError, LookupError) as error:
        if not settings or isinstance(error, InputError):
            raise
        reason = str(error).partition("\n")[0].rstrip(".:")
        raise InputError(f"Training with {checks.show(settings)} failed: {reason}.") from error
