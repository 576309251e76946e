"""Entries that leave things behind. Importing this module changes the process too."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import gymnasium as gym

SLEEP = "import os, time; print(os.getpid(), flush=True); time.sleep(600)"
json.imports_of_untidy = [*getattr(json, "imports_of_untidy", []), os.getpid()]


def steps(env_id, count, action=31):
    env = gym.make(env_id)
    env.reset(seed=0)
    for _ in range(count):
        env.step(action)


def start_daemon():
    """Its parent ends at once, it has a session of its own, and it ignores SIGTERM."""
    code = "import os, signal; os.fork() and os._exit(0); signal.signal(15, signal.SIG_IGN)"
    command = [sys.executable, "-c", f"{code}; {SLEEP}"]
    start_daemon.kept = subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True)
    with Path(os.environ["NOTES"], "daemons").open("ab") as file:
        file.write(start_daemon.kept.stdout.readline())


def leaves_everything(env_id, seed, count):
    import torch

    steps(env_id, count)
    torch.set_default_dtype(torch.float64)
    os.environ["LEFT"], gym.make = "behind", None
    threading.Thread(target=time.sleep, args=(600,)).start()
    start_daemon()
    tempfile.mkdtemp()
    leaves_everything.log = Path(os.environ["NOTES"], "log").open("w")  # noqa: SIM115
    leaves_everything.log.write("never closed")


def looks_around(env_id, seed, count):
    import torch

    assert torch.get_default_dtype() == torch.float32 and "LEFT" not in os.environ
    assert json.imports_of_untidy == [os.getpid()]
    steps(env_id, count)


def hangs(env_id, seed, count):
    steps(env_id, 10)
    start_daemon()
    time.sleep(600)


def crashes(env_id, seed, count):
    os.kill(os.getpid(), signal.SIGKILL)


def interrupts(env_id, seed, count):
    raise KeyboardInterrupt("by itself")
