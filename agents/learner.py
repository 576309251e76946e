"""What is inside an `Agent`: all that tells a recipe of `train` from a learner of `learn`."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from agents._torch import fuse, one_thread
from agents.networks.choices import network_of
from reusable_env.model.problem import AnyProblem

Array = NDArray[Any]
Tensors = dict[str, torch.Tensor]
Passed = Callable[[int], None]  # is told the steps that are done, whenever the learner is whole


class Learner(ABC):
    """A new one knows nothing. It is prepared and learns, or it restores what another learned."""

    algorithm: str
    blueprint: dict[str, Any]  # what it takes to make this learner again, as plain data
    options: dict[str, Any]  # the agent's `env_options`
    period: float | None
    model: Any = None  # the SB3 object, if there is one
    model_class: Any = None
    memoryless = True
    has_episodes = True  # False if training omits the time limit that its envs have by default

    @abstractmethod
    def check_fits(self, problem: AnyProblem) -> None: ...

    @abstractmethod
    def predict(self, observation: Any, deterministic: bool) -> Array: ...

    @abstractmethod
    def prepare(self, source: Any, steps: int, settings: dict[str, Any]) -> None:
        """Make the envs, and whatever learns from them."""

    @abstractmethod
    def learn(self, steps: int, passed: Passed, callbacks: list[Any]) -> None: ...

    @abstractmethod
    def tensors(self) -> Tensors:
        """What it has learned."""

    @abstractmethod
    def restore(self, tensors: Tensors) -> None:
        """Take what `tensors` gave. Raise ValueError or RuntimeError if it does not fit."""


class NetworkLearner(Learner):
    """One whose result is the weights of an SB3 model."""

    policy_class: Any = "MlpPolicy"
    fused = True

    @abstractmethod
    def spaces(self) -> tuple[Any, Any]:
        """Of the model's inputs and outputs."""

    def defaults(self, envs: VecEnv | None, given: dict[str, Any]) -> dict[str, Any]:
        """Our settings for the SB3 constructor, over which go those that the user has `given`."""
        return {}

    def before_rollout(self, steps: int) -> None:
        """Set what follows a schedule over that many steps."""

    def goes_on(self, steps: int) -> bool:
        """It is asked after each step. SB3 itself rounds up to a whole rollout."""
        return True

    def build(self, envs: VecEnv | None, given: dict[str, Any]) -> None:
        """With no envs the model can act, but not learn."""
        ours = {"device": "cpu"} | self.defaults(envs, given)
        networks = ours.get("policy_kwargs", {}) | given.get("policy_kwargs", {})
        settings = ours | given | {"policy_kwargs": networks, "_init_setup_model": False}
        self.given, self.model = given, self.model_class(self.policy_class, envs, **settings)
        model = self.model
        if envs is None:
            model.observation_space, model.action_space = self.spaces()
            model.n_envs = model.buffer_size = 1
        model._setup_model()  # noqa: SLF001
        if self.fused:
            fuse(model.policy.optimizer)
        if not (model.verbose or model.tensorboard_log):
            model.set_logger(Logger(None, []))  # SB3 would leave a folder behind for every run

    def learn(self, steps: int, passed: Passed, callbacks: list[Any]) -> None:
        self.model.learn(steps, callbacks, tb_log_name=self.algorithm)

    @torch.no_grad()
    def outputs(self, rows: Array, greedy: Any = None, deterministic: bool = True) -> Array:
        """The model's actions: by an `Algorithm`'s `greedy`, unless the networks are the user's."""
        with one_thread():
            if greedy and deterministic and not network_of(self.given):
                tensor = torch.as_tensor(rows, device=self.model.device)
                return np.asarray(greedy(self.model, tensor).cpu())
            return np.asarray(self.model.predict(rows, deterministic=deterministic)[0])

    def tensors(self) -> Tensors:
        return dict(self.model.policy.state_dict())

    def restore(self, tensors: Tensors) -> None:
        self.model.policy.load_state_dict(tensors)

    @torch.no_grad()
    def probe(self) -> list[float]:
        """The networks' outputs on a few fixed inputs, by which to tell them from others."""
        policy, width = self.model.policy, self.spaces()[0].shape[0]
        rows = torch.linspace(0.05, 0.95, 4 * width, device=policy.device).reshape(width, 4).T
        policy.set_training_mode(False)
        if hasattr(policy, "q_net"):
            return policy.q_net(rows)[:, :4].ravel().tolist()  # type: ignore[no-any-return]
        chances = policy.get_distribution(rows)
        parts = policy.predict_values(rows).ravel(), chances.log_prob(chances.mode() * 0)
        return torch.cat(parts).tolist()

    def __getstate__(self) -> dict[str, Any]:
        """A copy acts alike, and leaves behind the envs, buffers and log of training."""
        model = copy.copy(self.model)
        for name in ("env", "replay_buffer", "rollout_buffer", "_logger"):
            setattr(model, name, None)
        if hasattr(model.policy, "action_dist"):  # whose last use holds a graph of gradients
            model.policy.action_dist.distribution = None
        return vars(self) | {"model": model}
