"""Process lifetime: a worker exits with its parent, and no descendant outlives a run."""

import ctypes
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import NoReturn

import psutil

from reusable_env._util.progress import progress_log

_PR_SET_CHILD_SUBREAPER = 36
_PARENT_POLL_SECONDS = 0.2
_TERMINATION_TIMEOUT_SECONDS = 1.0
_MAX_KILL_ROUNDS = 10  # a descendant may start another process before it is killed


def initialize_worker(parent_pid: int, temporary_directory: str) -> None:
    """Put temporary files in `temporary_directory`, and exit when `parent_pid` does."""
    parent = psutil.Process(parent_pid)

    def exit_worker(*_: object) -> NoReturn:
        try:
            terminate_descendants()
            shutil.rmtree(temporary_directory, ignore_errors=True)
        finally:
            os._exit(1)

    def watch_parent() -> None:
        # Windows gives an orphan no new parent.
        while os.getppid() == parent_pid if os.name == "posix" else parent.is_running():
            time.sleep(_PARENT_POLL_SECONDS)
        exit_worker()

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    signal.signal(signal.SIGTERM, exit_worker)
    progress_log.disabled = True  # the parent shows a progress bar
    redirect_stdout_to_stderr()
    set_temporary_directory(temporary_directory)
    become_subreaper()
    threading.Thread(target=watch_parent, daemon=True).start()


def redirect_stdout_to_stderr() -> None:
    """Keep the output of a user's algorithm out of the standard output that `--json` uses."""
    os.dup2(2, 1)


def set_temporary_directory(directory: str) -> None:
    """Set the temporary directory of this process and of its children."""
    tempfile.tempdir = directory
    os.environ["TMPDIR"] = directory


def become_subreaper() -> None:
    """On Linux, adopt orphaned descendants, so that `terminate_descendants` finds daemons too."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def terminate_descendants() -> None:
    """Send SIGTERM to every descendant of this process, and then SIGKILL to those that remain."""
    for send_signal in (psutil.Process.terminate, *[psutil.Process.kill] * _MAX_KILL_ROUNDS):
        descendants = psutil.Process().children(recursive=True)
        if not descendants:
            return
        for process in descendants:
            with suppress(psutil.Error):
                send_signal(process)
        psutil.wait_procs(descendants, _TERMINATION_TIMEOUT_SECONDS)
