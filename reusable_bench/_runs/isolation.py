"""Run a function in a new process that exits as a script does.

A worker's libraries may have started threads, which a fork would lack. So on Linux each worker has
a fork server: a new interpreter that only imports the slow libraries, and forks. On other platforms
the server starts a new interpreter for each run.

The two simpler designs do not meet the requirements:

- A new interpreter imports torch and Stable-Baselines3 again, which adds over 4 s to each run
  (`python benchmarks/speed.py isolation`).
- A child of `multiprocessing`'s forkserver ends with `os._exit`. That skips interpreter
  finalization, so buffered data in files that the user's function left open would be lost.
"""

import importlib
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from reusable_bench._runs import processes
from reusable_bench._runs.jobs import Failure, failure
from reusable_env._util import pickling
from reusable_env._util.progress import progress_log
from reusable_env._util.text import write_atomically

type SavePartialResult = Callable[[Any], None]

USE_FORK = sys.platform == "linux"
_EXIT_TIMEOUT_SECONDS = 30.0  # for threads and exit handlers, after the function has returned
_FINALIZATION_TIMEOUT_SECONDS = 10.0  # for the interpreter, after those were interrupted
_POLL_SECONDS = 0.1
_FUNCTION_FILE = ".function"
_PARTIAL_RESULT_FILE = ".partial-result"
_RESULT_FILE = ".result"


def run_in_subprocess(
    function: Callable[[SavePartialResult], Any], timeout: float | None
) -> tuple[Any, Failure | None]:
    """Run `function` in a new process and return `(result, None)`.

    If the process crashes or exceeds `timeout` seconds, return `(last_partial_result, Failure)`.
    """
    directory = Path(tempfile.mkdtemp(prefix=""))
    server = _get_server()
    try:
        (directory / _FUNCTION_FILE).write_bytes(pickling.dumps(function))
        print(json.dumps([str(directory), timeout]), file=server.stdin, flush=True)
        response = server.stdout.readline()
        if not response:  # the server itself died
            _get_server.cache_clear()
            processes.terminate_descendants()
        if (directory / _RESULT_FILE).exists():
            return pickle.loads((directory / _RESULT_FILE).read_bytes()), None
        partial_result = None
        if (directory / _PARTIAL_RESULT_FILE).exists():
            partial_result = pickle.loads((directory / _PARTIAL_RESULT_FILE).read_bytes())
        exit_code = json.loads(response) if response else server.wait()
        return partial_result, Failure(_describe_exit(exit_code, timeout), "")
    finally:
        shutil.rmtree(directory, ignore_errors=True)


def _describe_exit(exit_code: int | None, timeout: float | None) -> str:
    if exit_code is None:
        return f"It was ended at the timeout of {timeout:g} seconds."
    if exit_code >= 0:
        return f"Its process died, with exit code {exit_code}."
    signal_number = -exit_code
    was_killed = signal_number == getattr(signal, "SIGKILL", None)
    hint = ", perhaps for lack of memory" if was_killed else ""
    return f"Its process died, of signal {signal_number} ({signal.strsignal(signal_number)}){hint}."


def _start_interpreter(function_name: str, argument: object, **streams: int) -> psutil.Popen:
    """Call a function of this module in a new interpreter with the current `sys.path`."""
    source = (
        f"import sys; sys.path[:] = {sys.path!r}; "
        f"from {__name__} import {function_name}; {function_name}({argument!r})"
    )
    return psutil.Popen([sys.executable, "-c", source], text=True, **streams)


@cache
def _get_server() -> psutil.Popen:
    pipe = subprocess.PIPE
    return _start_interpreter("_serve_requests", USE_FORK, stdin=pipe, stdout=pipe)


def _serve_requests(use_fork: bool) -> None:
    """Start a run for each line of input. Respond with its exit code, or null after a timeout."""
    responses = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    worker_pid = os.getppid()
    processes.redirect_stdout_to_stderr()
    processes.become_subreaper()
    if use_fork:
        _preload_modules()
    for directory, timeout in map(json.loads, sys.stdin):
        if not use_fork:
            process = _start_interpreter("_execute_run", directory, stdin=subprocess.DEVNULL)
        elif pid := os.fork():
            process = psutil.Process(pid)
        else:
            responses.close()
            os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
            _execute_run(directory)
            return  # the child exits through normal interpreter finalization
        exit_code = _wait_for_run(process, Path(directory, _RESULT_FILE), timeout, worker_pid)
        processes.terminate_descendants()
        print(json.dumps(exit_code), file=responses, flush=True)
    os._exit(0)


def _wait_for_run(
    process: psutil.Process, result_path: Path, timeout: float | None, worker_pid: int
) -> int | None:
    """Return the exit code, or None if `timeout` expired or the worker died first."""
    deadline = time.monotonic() + (timeout or float("inf"))
    while time.monotonic() < deadline and os.getppid() == worker_pid:
        if result_path.exists():
            deadline = min(deadline, time.monotonic() + _EXIT_TIMEOUT_SECONDS)
        with suppress(psutil.TimeoutExpired):
            return int(process.wait(_POLL_SECONDS))
    if result_path.exists():
        print("Note: a run's threads or exit handlers had to be ended.", file=sys.stderr)
        with suppress(psutil.Error):
            process.terminate()  # see the SIGTERM handler in `_execute_run`
            process.wait(_FINALIZATION_TIMEOUT_SECONDS)
    return None


def _preload_modules() -> None:
    # Do not call gc.freeze() afterwards: triton's nanobind would report leaks at every exit.
    module_names = ["reusable_bench._runs.runner", "agents", "scipy.optimize"]
    if find_spec("stable_baselines3"):
        module_names += ["stable_baselines3", "torch._dynamo"]  # the first optimizer imports it
    for module_name in module_names:
        importlib.import_module(module_name)


def _execute_run(directory: str) -> None:
    def save_outcome(file_name: str, outcome: object) -> None:
        write_atomically(Path(directory, file_name), pickling.dumps(outcome))

    processes.set_temporary_directory(directory)
    progress_log.disabled = True
    try:
        function = pickle.loads(Path(directory, _FUNCTION_FILE).read_bytes())
        outcome = function(partial(save_outcome, _PARTIAL_RESULT_FILE))
    except BaseException as error:
        outcome = failure(error)
    # SystemExit interrupts the wait for a thread that never ends, as Ctrl-C does in a script.
    # Finalization then continues, and flushes open files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    save_outcome(_RESULT_FILE, outcome)
