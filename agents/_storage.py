"""The folder of a saved agent: `agent.json` and `weights.safetensors`."""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import safetensors.torch

from agents.learner import Tensors
from reusable_env._migrations import saved_agent
from reusable_env._util import checks, text
from reusable_env._util.checks import InputError

FORMAT = 5
_SETTINGS, _WEIGHTS = "agent.json", "weights.safetensors"
_STAGED_WEIGHTS = ".{digest}.staged"
_LOCK = ".lock"
_MOST_BYTES = 500 * 10**6


def write(folder: Path, settings: dict[str, Any], tensors: Tensors, overwrite: bool) -> None:
    """Save an agent. After a kill at any point, `folder` has its old content or the new agent."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but an agent is saved to a folder.")
    if not overwrite:
        _require_no_agent(folder)
    weights = safetensors.torch.save({k: v.cpu().contiguous().clone() for k, v in tensors.items()})
    try:
        digest = _digest(settings["blueprint"], weights)
    except TypeError as error:
        raise InputError(f"The env's env_options cannot be saved as JSON: {error}.") from None
    content = json.dumps({"format": FORMAT, **settings, "sha256": digest}, indent=1) + "\n"
    if folder.exists():
        with lock_directory(folder):
            if not overwrite:
                _require_no_agent(folder)  # another process may have saved one since
            _replace_files(folder, content, weights, digest)
        return
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as temporary_directory:
        staging_directory = Path(temporary_directory, "agent")
        _replace_files(staging_directory, content, weights, digest)
        staging_directory.replace(folder)


def _require_no_agent(directory: Path) -> None:
    if any((directory / name).exists() for name in (_SETTINGS, _WEIGHTS)):
        raise InputError(
            f"{directory} already holds an agent; choose another folder, or overwrite."
        )


def _replace_files(directory: Path, content: str, weights: bytes, digest: str) -> None:
    """Replace both files. The rename of `agent.json` is the commit point.

    The new weights are staged under their digest before it, and renamed after it. So after a kill
    at any point, `_find_weights` returns the weights that match `agent.json`.
    """
    staged_path = directory / _STAGED_WEIGHTS.format(digest=digest)
    text.write_atomically(staged_path, weights)
    text.write_atomically(directory / _SETTINGS, content)
    staged_path.replace(directory / _WEIGHTS)
    for stale_path in directory.glob(_STAGED_WEIGHTS.format(digest="*")):
        stale_path.unlink()


def _find_weights(directory: Path, digest: object) -> Path:
    """Return the path of the weights that are staged under `digest`, or else the usual path."""
    for path in directory.glob(_STAGED_WEIGHTS.format(digest="*")):
        if path.name == _STAGED_WEIGHTS.format(digest=digest):
            return path
    return directory / _WEIGHTS


@contextmanager
def lock_directory(directory: Path) -> Iterator[None]:
    """Exclude other writers. The operating system releases the lock if this process dies."""
    lock = filelock.FileLock(directory / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {directory}; choose another.") from None
    try:
        yield
    finally:
        # Deleted while it is held, so that the directory lists only agents. Windows forbids that.
        with suppress(OSError):
            (directory / _LOCK).unlink()
        lock.release()


def checkpoint(folder: Path, steps: int) -> Path:
    return folder / f"{steps:012}"


def latest(folder: Path) -> Path:
    """The last of the checkpoints in a folder, unless it is an agent itself or has none."""
    found = [] if (folder / _SETTINGS).exists() else folder.glob(f"{'[0-9]' * 12}/{_SETTINGS}")
    return max((path.parent for path in found), default=folder)


@contextmanager
def claim_checkpoints(directory: Path, start: Any) -> Iterator[None]:
    """Lock `directory` for one run. If it has checkpoints, the last must be the run's `start`."""
    if directory.is_file() or (directory / _SETTINGS).exists():
        raise InputError(f"checkpoints needs a folder of its own, but {directory} is taken.")
    directory.mkdir(parents=True, exist_ok=True)
    with lock_directory(directory):
        last_checkpoint = latest(directory)
        if last_checkpoint != directory and not _has_weights_of(last_checkpoint, start):
            raise InputError(
                f"{directory} already holds checkpoints; choose another folder, or start from it."
            )
        yield


def _has_weights_of(directory: Path, agent: Any) -> bool:
    if agent is None:
        return False
    tensors = agent.learner.tensors()
    return all(
        name in tensors and stored_tensor.equal(tensors[name].cpu())
        for name, stored_tensor in read(directory)[1].items()
    )


def read(folder: Path) -> tuple[dict[str, Any], Tensors]:
    if not (folder / _SETTINGS).is_file():
        why = f"it has no {_SETTINGS}" if folder.exists() else "it does not exist"
        if folder.suffix == ".zip":
            why = "Stable-Baselines3's own file lacks part of one; train with checkpoints= instead"
        raise InputError(f"{folder} is not a saved agent: {why}.")
    try:
        settings = json.loads(text.read_text(folder / _SETTINGS, _MOST_BYTES))
        version, digest = settings["format"], settings.get("sha256")
    except json.JSONDecodeError, RecursionError, KeyError, TypeError:
        raise damaged(folder, f"{_SETTINGS} is not the JSON that was saved") from None
    checks.format_version(f"the agent in {folder}", version, FORMAT)
    weights_path = _find_weights(folder, digest)
    if not weights_path.is_file():
        raise damaged(folder, f"{_WEIGHTS} is missing")
    weights = text.read_bytes(weights_path, _MOST_BYTES)
    if _digest(settings.get("blueprint"), weights) != digest:
        raise damaged(folder, f"{_WEIGHTS} or {_SETTINGS} has changed since it was saved")
    try:
        tensors = safetensors.torch.load(weights)
        return saved_agent(settings, tensors), tensors
    except safetensors.SafetensorError:
        raise damaged(folder, f"{_WEIGHTS} cannot be read") from None
    except KeyError, TypeError, AttributeError:
        raise damaged(folder, f"{_SETTINGS} is not the JSON that was saved") from None


def damaged(folder: Path, why: str) -> InputError:
    return InputError(f"The saved agent in {folder} is damaged: {why}.")


def _digest(architecture: Any, weights: bytes) -> str:
    return hashlib.sha256(json.dumps(architecture, sort_keys=True).encode() + weights).hexdigest()


def without_home(words: str) -> str:
    home = Path.home()
    return words.replace(f"{home}{os.sep}", f"~{os.sep}") if home.name else words


def portable(source: str, folder: Path) -> str:
    """A problem file's path as the agent's folder keeps it, with no word of its maker's home."""
    if not os.path.isabs(source):
        return source  # a scenario's name
    home, folder = Path.home().resolve(), folder.resolve()
    if Path(source).is_relative_to(home) and not folder.is_relative_to(home):
        return f"~/{Path(source).relative_to(home).as_posix()}"
    try:
        return f"./{Path(os.path.relpath(source, folder)).as_posix()}"
    except ValueError:  # on another drive
        return Path(source).name


def located(source: str, folder: Path) -> str:
    """The reverse of `portable`."""
    if source.startswith(("./", "~/")):
        return os.path.normpath(folder.resolve() / text.user_path(source))
    return source
