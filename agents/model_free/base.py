"""What the learners of `learn` share. They know their env only by its description."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from agents.learner import Array, Learner, NetworkLearner, Tensors
from agents.model_free.envs import EnvDescription, EnvSource
from reusable_env._util.checks import InputError
from reusable_env.model.problem import AnyProblem


class EnvLearner(Learner):
    def __init__(self, algorithm: str, env: EnvDescription) -> None:
        self.algorithm, self.env = algorithm, env
        self.blueprint = {"learner": algorithm, "env": env.to_json()}
        self.options, self.period = env.env_options or {}, getattr(env.interface, "period", None)

    @abstractmethod
    def act(self, rows: Array) -> Array:
        """The greedy action, counted from 0, for each flat observation."""

    def check_fits(self, problem: AnyProblem) -> None:
        if self.env.env_options is None:
            raise InputError("This agent learned on an env that is not one of ours.")
        if self.env.interface:
            self.env.interface.check(problem)

    def predict(self, observation: Any, deterministic: bool) -> Array:
        array, shape = np.asarray(observation, np.float32), self.env.space.shape
        if shape not in (array.shape, array.shape[1:]):
            raise InputError(f"This agent takes observations of shape {shape}, not {array.shape}.")
        actions = self.act(array.reshape(-1, math.prod(shape))) + self.env.first_action
        return actions[0] if array.shape == shape else actions  # type: ignore[no-any-return]


class ArrayLearner(EnvLearner):
    """One with no SB3 model, all of whose knowledge is in the arrays of its `state`."""

    count: int  # of envs
    state: dict[str, Array]

    def prepare(self, source: EnvSource, steps: int, settings: dict[str, Any]) -> None:
        self._envs, self._random = source.envs(self.count), np.random.default_rng(source.seed)

    def tensors(self) -> Tensors:
        return {name: torch.tensor(part) for name, part in self.state.items()}

    def restore(self, tensors: Tensors) -> None:
        table, known = tensors["table"].numpy(), self.state["table"]
        if hasattr(self, "_envs") and len(tensors) == 1:
            raise InputError("start was saved in format 4, which kept its table and nothing more.")
        if table.shape != known.shape or table.min() < 0 or table.max() >= self.env.actions:
            raise ValueError("the table does not fit the env")
        self.state = {name: part.numpy() for name, part in tensors.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_envs"}


class ModelLearner(NetworkLearner, EnvLearner):
    def spaces(self) -> tuple[Any, Any]:
        return spaces.flatten_space(self.env.space), spaces.Discrete(self.env.actions)

    def prepare(self, source: EnvSource, steps: int, settings: dict[str, Any]) -> None:
        self.build(source.envs(1), settings | {"seed": source.seed})

    def goes_on(self, steps: int) -> bool:
        return bool(self.model.num_timesteps < steps)

    def act(self, rows: Array) -> Array:
        return self.outputs(rows)
