"""A temporary folder that a process shares with those that it starts."""

import json
import multiprocessing
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from reusable_env._util.text import write_atomically


@contextmanager
def shared_folder(variable: str) -> Iterator[Path]:
    """A folder, which this environment variable lists for as long as it exists. They may nest."""
    outer, listed = os.environ.get(variable), shared_folders(variable)
    folder = _path(variable, os.getpid(), len(listed))
    folder.mkdir(mode=0o700, exist_ok=True)  # on Windows, a file that was mapped may have kept it
    _announce(variable, json.dumps([*map(str, listed), str(folder)]))
    try:
        yield folder
    finally:
        _announce(variable, outer)
        shutil.rmtree(folder, ignore_errors=True)


def shared_folders(variable: str) -> list[Path]:
    """From the outermost in. A child process may list one that has since been removed."""
    found = json.loads(os.environ.get(variable) or "[]")
    if parent := multiprocessing.parent_process():
        with suppress(OSError, ValueError):
            notice = _notice(variable, parent.pid)
            if not hasattr(os, "getuid") or notice.stat().st_uid == os.getuid():
                found = json.loads(notice.read_bytes()) + found
    return list(map(Path, dict.fromkeys(found)))


def _announce(variable: str, folders: str | None) -> None:
    """Also in a file, for a child that began earlier, or from a fork server that did."""
    os.environ.pop(variable, None)
    os.environ.update({variable: folders} if folders else {})
    with suppress(OSError):
        notice = _notice(variable, os.getpid())
        write_atomically(notice, folders) if folders else notice.unlink()


@cache
def _notice(variable: str, process: int) -> Path:
    """Named by when the process began too, since numbers are used again."""
    try:
        began = psutil.Process(process).create_time()
    except psutil.Error:
        began = 0
    return Path(tempfile.gettempdir(), f"{variable}-{process}-{began:.2f}")


@cache
def _path(variable: str, process: int, depth: int) -> Path:
    """The same each time, since a fork server keeps the variables that it was started with."""
    return Path(tempfile.gettempdir(), f"reusable-env-{uuid.uuid4().hex}")
