"""Do tasks in worker processes on this machine, and hand back each result as it comes."""

import os
import shutil
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import loky
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

from baselines import solved
from reusable_bench._runs import isolation, processes
from reusable_bench._runs.jobs import BaseJob, Failure, unscored
from reusable_env._util import checks

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def progress_bar(show: bool = True) -> Progress:
    """A bar on standard error, if that is a terminal or a notebook."""
    console = Console(stderr=True)
    text, bar, *_ = Progress.get_default_columns()
    columns = SpinnerColumn(), text, bar, MofNCompleteColumn(), TimeElapsedColumn()
    visible = show and (console.is_terminal or console.is_jupyter)
    return Progress(*columns, console=console, disable=not visible, redirect_stdout=False)


@contextmanager
def spinner(description: str) -> Iterator[None]:
    """Shows that work of unknown length is going on, and is erased when it ends."""
    with progress_bar() as bar:
        bar.live.transient = True
        bar.add_task(description, total=None)
        yield


class Worker:
    """A process with a temporary folder. One that crashes is replaced, and takes no other task."""

    def __init__(self) -> None:
        self._pool: Any = None

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future[Any]:
        if self._pool is None:
            # loky replaces a worker that has grown between tasks, which loses nothing.
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", module="loky")
            self._folder = tempfile.mkdtemp(prefix="ru-")  # short, since a socket's path is limited
            given = os.getpid(), self._folder
            self._pool = loky.ProcessPoolExecutor(
                1, initializer=processes.initialize_worker, initargs=given, env=_ONE_THREAD
            )
        future: Future[Any] = self._pool.submit(_do, function, task)
        return future

    def outcome(self, future: Future[Any]) -> Any:
        """The task's result, or the exception that ended it."""
        if isinstance(error := future.exception(), loky.BrokenProcessPool):
            self.close()
            if isinstance(error, loky.process_executor.TerminatedWorkerError):
                return Failure("Its process died, from a crash or for lack of memory.", "")
        return future.result() if error is None else error

    def close(self, at_once: bool = True) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            try:
                pool.shutdown(kill_workers=at_once)
            finally:
                shutil.rmtree(self._folder, ignore_errors=True)


def _do(function: Callable[..., Any], task: Any) -> Any:
    if not (isinstance(task, BaseJob) and (task.timeout or not task.traits.shares_worker)):
        return function(task)
    with solved.noting() as results, suppress(Exception):  # the run will meet it and report it
        task.prepare()
    outcome, failure = isolation.run_in_subprocess(
        partial(_with_results, function, task, results), task.timeout
    )
    return (
        outcome if failure is None else failure if outcome is None else unscored(outcome, failure)
    )


def _with_results(function: Callable[..., Any], job: BaseJob, results: Any, keep: Any) -> Any:
    solved.kept.update(results)
    return function(job, keep)


def run_locally[Task](
    function: Callable[[Task], Any], tasks: Sequence[Task], workers: int | None = None
) -> Generator[tuple[Task, Any]]:
    """Yield each task with its result, or with the exception that ended it."""
    count = loky.cpu_count() if workers is None else checks.whole("workers", workers)
    waiting, running = list(reversed(tasks)), dict[Future[Any], tuple[Task, Worker]]()
    everyone = [Worker() for _ in range(min(count, len(tasks)))]
    idle = list(everyone)
    with exiting_on_sigterm():
        try:
            while waiting or running:
                while waiting and idle:
                    task, worker = waiting.pop(), idle.pop()
                    running[worker.submit(function, task)] = task, worker
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    task, worker = running.pop(future)
                    idle.append(worker)
                    yield task, worker.outcome(future)
        finally:
            for worker in everyone:
                worker.close(at_once=worker not in idle)


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """SIGTERM raises SystemExit, so that clean-up runs; unless the program has its own handler."""
    main = threading.current_thread() is threading.main_thread()
    if ours := main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
