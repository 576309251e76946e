"""The attributes that our envs share: those that are read-only, the generator and the spec."""

import copy
import os
from collections.abc import Mapping
from enum import Enum
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec

from reusable_env._util.checks import InputError
from reusable_env.envs.batch import Batch
from reusable_env.model.files.writing import to_table
from reusable_env.model.problem import AnyProblem

RESET_FIRST = (
    "Call reset() before step(). A deep copy needs that too where its future cannot be drawn "
    "again: on a replay, on unknown demand, and where no elapsed times are kept."
)


class Fixed:
    """Built into the simulator, which would not hear of a new value."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        try:
            return vars(env)[self._name]
        except KeyError:
            raise AttributeError(self._name) from None

    def __set__(self, env: Any, value: Any) -> None:
        if "_batch" in vars(env) and value is not vars(env)[self._name]:
            raise InputError(f"An env's {self._name} cannot be changed; make a new env.")
        vars(env)[self._name] = value


class Spec:
    """Keeps the spec that Gymnasium gives an env, as one that can be written as JSON."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        scalar = str | int | float | None
        if type(spec) is EnvSpec and not all(isinstance(v, scalar) for v in spec.kwargs.values()):
            spec = copy.copy(spec)
            spec.__class__ = SpecWithObjects
        vars(env)["spec"] = spec


class EnvBase:
    """A single env, a vector env or the SB3 adapter."""

    problem, levels, env_options = Fixed(), Fixed(), Fixed()

    def _show(self, batch: Batch) -> None:
        for name in batch.shown:
            if name not in ("capacities", "prices") or not hasattr(self, name):  # a subclass's own
                setattr(self, name, getattr(batch, name))
        self.render_mode: Any = batch.render_mode
        self._batch = batch

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy has the same past, and draws its own future. A pickle has the same of both."""
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        self._batch.copies += 1
        batch = batch_of(twin)
        batch.copies, batch.taken, batch.carries_on = 0, None, False
        twin._draw_own_future(self._batch.copies)
        return twin

    def _draw_own_future(self, number: int) -> None:
        """From the original's random state and the number of this copy, so that a run repeats."""
        raise NotImplementedError


def batch_of(env: EnvBase) -> Batch:
    """For our own code. It is no attribute, since a sealed env shows nothing of its task."""
    batch: Batch = vars(env)["_batch"]
    return batch


class GymEnvBase(EnvBase):
    """It comes before Gymnasium's own class among the bases of a single or a vector env."""

    spec: Any = Spec()
    _started: Any  # whether it has been reset, or each of its envs

    @property
    def np_random(self) -> np.random.Generator:
        """Assign a generator to draw the env's future anew."""
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random: np.random.Generator | None = value
        self._np_random_seed: int | None = -1
        if np.any(self._started) and not self._batch.keeps_its_customers:
            self._batch.simulator.reseed(value)

    def _draw_own_future(self, number: int) -> None:
        simulator = self._batch.simulator
        if np.any(self._started):
            self._np_random, self._np_random_seed = simulator.generator(number), -1
            simulator.reseed(self._np_random)
            if not simulator.can_redraw:
                self._need_reset()
        elif self._np_random is not None:  # from which its first reset will take a seed
            self.np_random = np.random.default_rng([int(self._np_random.integers(2**63)), number])

    def _need_reset(self) -> None:
        self._started = False


class SpecWithObjects(EnvSpec):
    """A spec whose arguments may hold problems, paths and arrays, and still be written as JSON."""

    def __eq__(self, other: object) -> bool:
        """It equals the `EnvSpec` that is read back, which a dataclass of another class won't."""
        return isinstance(other, EnvSpec) and vars(self) == vars(other)

    def to_json(self) -> str:
        spec = copy.copy(self)
        spec.kwargs = _as_json(self.kwargs)
        return EnvSpec.to_json(spec)


def _as_json(value: Any) -> Any:
    if isinstance(value, AnyProblem):
        return to_table(value)
    if isinstance(value, Mapping):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return list(map(_as_json, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value.value if isinstance(value, Enum) else value
