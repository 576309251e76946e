"""The steps that `collect` logged, and the forms in which they are stored."""

import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from reusable_bench._offline.references import reference_scores
from reusable_env._util import checks, text
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.lazy import NotInstalled
from reusable_env.sim.observations.layout import Observations

FORMAT = 2  # format 1 has no terminations
_STEP = "observations", "actions", "rewards", "next_observations"
_ARRAYS = *_STEP, "timeouts", "propensities", "terminations"
_MINARI_LIBRARIES = {"hdf5": "h5py", "arrow": "pyarrow", "parquet": "pyarrow"}  # by data_format


@dataclass(eq=False)
class Dataset:
    """What `collect` gives: arrays with a row for each step, one env after another.

    Attributes:
        observations: What the env showed before each action.
        actions: The index of each action.
        rewards: The env's reward for each step.
        timeouts: True in the last row of each env.
        propensities: The chance that the policy gave to the action that it took, or NaN if that is
            not known.
        terminations: True where the env terminated, as it does only on unknown demand.
    """

    observations: Observations
    actions: NDArray[np.int64]
    rewards: Floats
    timeouts: NDArray[np.bool_]
    propensities: Floats
    terminations: NDArray[np.bool_]
    _ends: NDArray[np.intp]  # of each env's rows
    _last: Observations  # what each env showed after its last step
    _env: tuple[str, dict[str, Any]]  # the id and the options that make it

    def __repr__(self) -> str:
        return f"Dataset({self._env[0]!r}, steps={len(self.actions)}, envs={len(self._ends)})"

    @cached_property
    def next_observations(self) -> Observations:
        """What the env showed after each action. They are made when first read, to save memory."""
        following = np.roll(self.observations, -1, axis=0)
        following[self._ends - 1] = self._last
        return following

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the seven arrays and a `format` number, which `np.load` reads without pickle.

        Args:
            path: The file, whose name usually ends in .npz.
            overwrite: Whether to replace a file that exists.

        Raises:
            InputError: If the file exists.
        """
        with text.written_atomically(text.path_to_write(path, overwrite)) as file:
            np.savez(file, format=FORMAT, **{name: getattr(self, name) for name in _ARRAYS})

    def to_minari(self, dataset_id: str, data_format: str | None = None) -> Any:
        """Write a local Minari data set, with an episode for each env. It needs the extra `minari`.

        Minari keeps one more info than steps. So an episode's `infos["propensities"]` has that of
        each action, and then a NaN. The reference scores are the mean returns, in the evaluation
        env, of random actions and of the best baseline. So this opens a sealed task.

        Args:
            dataset_id: Such as "reusable/steady01/mixed-v0".
            data_format: Minari's storage format: "hdf5", "arrow" or "parquet". The default is
                "hdf5" if h5py is installed, and otherwise "arrow".

        Returns:
            The `MinariDataset`, whose `recover_environment()` makes the env again. With
            `eval_env=True` its episodes end, as those of `gym.make` do.

        Raises:
            InputError: If the id is malformed or taken, or `data_format` is unknown, or Minari
                or the library of that format is not installed.
        """
        try:
            import minari
            from minari.data_collector import EpisodeBuffer
            from minari.storage import get_dataset_path
        except ImportError:
            raise NotInstalled('This needs the extra "minari": pip install ".[minari]".') from None
        if data_format is None:
            data_format = "hdf5" if find_spec("h5py") else "arrow"
        library = _MINARI_LIBRARIES[checks.choice("data_format", data_format, _MINARI_LIBRARIES)]
        if not find_spec(library):
            raise NotInstalled(
                f"data_format={data_format!r} needs {library}; install it, or use another format."
            )
        if not re.fullmatch(r"([-\w]+/)*[-\w]+-v\d+", str(dataset_id)):
            raise InputError(f"A Minari id is like 'reusable/mixed-v0', not {dataset_id!r}.")
        episodes = []
        for number, rows in enumerate(map(slice, [0, *self._ends[:-1]], self._ends, strict=True)):
            columns: dict[str, Any] = {
                "observations": np.vstack([self.observations[rows], self._last[number]]),
                "actions": self.actions[rows],
                "rewards": self.rewards[rows],
                "terminations": self.terminations[rows],
                "truncations": self.timeouts[rows] & ~self.terminations[rows],
                # A list, because Minari's Arrow storage cannot read back a 1-D NumPy array.
                "infos": {"propensities": [*self.propensities[rows].tolist(), np.nan]},
            }
            episodes.append(EpisodeBuffer(id=number, **columns))
        env_id, options = self._env
        env, eval_env = (gym.make(env_id, max_episode_steps=n, **options) for n in (-1, None))
        references = reference_scores(eval_env)
        with warnings.catch_warnings(), _whole_or_absent(get_dataset_path(dataset_id)):
            warnings.filterwarnings("ignore", ".* is set to None")  # the author's name and the like
            try:
                return minari.create_dataset_from_buffers(
                    dataset_id, episodes, env, eval_env, data_format=data_format, **references
                )
            except (ValueError, TypeError) as error:
                raise InputError(f"Minari refused the data set {dataset_id!r}: {error}") from None


@contextmanager
def _whole_or_absent(folder: Path) -> Iterator[None]:
    """If writing fails, remove the folders that it made."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        yield
    except BaseException:
        if new:
            shutil.rmtree(new[-1], ignore_errors=True)
        raise
