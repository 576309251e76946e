"""The random generators from which other people's models and wrappers draw."""

import os
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

_turn = threading.RLock()


def _forget_other_threads() -> None:
    """A forked child has none of the threads that could release the lock."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def seed_globals(seed: int) -> None:
    """Python's, numpy's, and torch's if it is loaded, with those of any GPUs in use."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        # torch.manual_seed would also leave a seed for a GPU that is not in use yet.
        torch.default_generator.manual_seed(seed % 2**63)
        for gpus in _gpus_in_use(torch):
            getattr(gpus, "manual_seed_all", gpus.manual_seed)(seed % 2**63)


@contextmanager
def own_generators() -> Iterator[None]:
    """Whatever is seeded or drawn inside, they are afterwards as they were.

    All threads share them, and SB3 knows no others, so one thread at a time is inside.
    """
    with _turn, ExitStack() as afterwards:
        afterwards.callback(random.setstate, random.getstate())
        afterwards.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            afterwards.callback(torch.set_rng_state, torch.get_rng_state())
            for gpus in _gpus_in_use(torch):
                for device in range(gpus.device_count()):
                    afterwards.callback(gpus.set_rng_state, gpus.get_rng_state(device), device)
        yield


def _gpus_in_use(torch: Any) -> list[Any]:
    """Torch's module for each kind. Reading the generator of any other would start its driver."""
    started = [kind for kind in (torch.cuda, torch.xpu) if kind.is_initialized()]
    return started + [torch.mps] * torch.backends.mps.is_available()
