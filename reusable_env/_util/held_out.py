"""Notice when held-out data or a sealed task is opened, in this process or its children."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env._util.shared_folder import shared_folder, shared_folders

_VARIABLE, _DATA, _SEEN = "REUSABLE_ENV_HELD_OUT", "held-out.npy", "seen"
_SEALS = "REUSABLE_ENV_SEALS"


@contextmanager
def watching(columns: tuple[Floats, Floats] | None) -> Iterator[Callable[[], bool]]:
    """Watch for these rows, whose first column rises. The function says if any were opened."""
    with shared_folder(_VARIABLE) as folder:
        if columns is not None:
            np.save(folder / _DATA, columns)
        yield (folder / _SEEN).exists


def note_opened(keys: Floats, values: Floats) -> None:
    """Compare these rows with any that are watched for, over the range of keys that both cover.

    They must all agree there, since a log that is made up may share single customers by chance.
    """
    for folder in shared_folders(_VARIABLE):
        with suppress(OSError):  # nothing is watched for
            held = np.load(folder / _DATA, mmap_mode="r")
            ours, theirs = _within(keys, held[0]), _within(held[0], keys)
            if len(keys[ours]) and np.array_equal((keys[ours], values[ours]), held[:, theirs]):
                (folder / _SEEN).touch()


@contextmanager
def watching_seals() -> Iterator[Callable[[], bool]]:
    """The function says whether `note_unsealed` has been called."""
    with shared_folder(_SEALS) as folder:
        yield (folder / _SEEN).exists


def note_unsealed() -> None:
    for folder in shared_folders(_SEALS):
        with suppress(OSError):  # that run has ended
            (folder / _SEEN).touch()


def _within(keys: Floats, others: Floats) -> slice:
    return slice(np.searchsorted(keys, others[0]), np.searchsorted(keys, others[-1], "right"))
