"""From a seed to the random stream of each env.

Two runs on the same streams meet the same customers: common random numbers.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from reusable_env._util import checks

Streams = NDArray[np.uint64]

_PURPOSES = ("env", "scoring", "training", "tuning")
_ENTRY = "REUSABLE_ENV_ENTRY"  # the seed of the run, while a user's entry is at work in it
_APART = 2**128  # beyond any seed that is given


def spread_seed(seed: int, purpose: str, count: int) -> Streams:
    """Streams that share nothing with those of another seed or another purpose."""
    key = (_PURPOSES.index(purpose),)
    sequence = np.random.SeedSequence(checks.whole("seed", seed, 0), spawn_key=key)
    return np.asarray(sequence.generate_state(count, np.uint64), np.uint64)


def env_streams(seeds: Sequence[int]) -> Streams:
    """The stream of an env that is reset with each seed."""
    shift = _APART * int(os.environ.get(_ENTRY, 0))
    own = (checks.whole("seed", seed, 0) + shift for seed in seeds)
    return np.array([spread_seed(seed, "env", 1)[0] for seed in own], dtype=np.uint64)


def scoring_seed(seed: int) -> int:
    """The one that a score really uses."""
    return seed + _APART * (_ENTRY in os.environ)


@contextmanager
def as_entry(seed: int) -> Iterator[None]:
    """Inside, and in any process that starts there, customers are those of this run alone.

    Gymnasium gives env i the seed `seed + i`, so that runs 0 and 1 would share all envs but one.
    And a score with the sweep's seed would meet the customers of the final score.
    """
    os.environ[_ENTRY] = str(seed)
    try:
        yield
    finally:
        os.environ.pop(_ENTRY, None)
