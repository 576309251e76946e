"""A trained agent: a policy that can be saved and loaded."""

import copy
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import reusable_env as ru
from agents import _storage
from agents.learner import Learner, NetworkLearner, Tensors
from agents.model_free import learner_named
from agents.model_free.envs import EnvDescription
from agents.networks import choices
from agents.networks.architecture import Architecture
from agents.recipe_learner import RecipeLearner
from agents.unknown_demand.architecture import UnknownDemandArchitecture
from reusable_env._util.checks import InputError
from reusable_env._util.generators import own_generators
from reusable_env._util.text import user_path
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.base import Policy


@dataclass(frozen=True)
class Checkpoint:
    """A point of a learning curve.

    Attributes:
        steps: The env steps taken so far.
        ratio: The share of FLU that the policy then earned.
        interval: Its 95% interval.
    """

    steps: int
    ratio: float
    interval: tuple[float, float]


@dataclass
class Training:
    """How an agent came to be. One of `learn` is never told its problem."""

    seed: int | None = None
    problem: str = ""
    fingerprint: str = ""
    settings: dict[str, str] = field(default_factory=dict)
    version: str = ru.__version__
    source: str = ""  # a name or a path by which to find the problem
    seconds: float = 0.0
    interrupted: bool = False
    reward_scale: float | None = None


class Agent(Policy):
    """A trained policy, made by `train`, `learn` or `load`.

    Drive an env with `predict` and `env_options`. After `train`, PPO gives continuous actions and
    DQN indices into `levels`. After `learn`, actions are those of the env that it learned on. It
    can be saved, pickled and copied, and be the `start` of more training.

    Attributes:
        algorithm: The name that it was trained by.
        steps: The env steps that it has learned from, with those of its `start`.
        model: The Stable-Baselines3 object, if there is one. Its own inputs and outputs need not
            be the env's observations and actions.
        learning_curve: Its scores during `train`, from the untrained network on. They are only a
            record, and choose nothing.
    """

    algorithm: str
    steps: int
    learning_curve: list[Checkpoint]

    def __init__(self, learner: Learner, training: Training, network: dict[str, Any]) -> None:
        self.learner, self.training, self.network = learner, training, network
        self.algorithm, self.steps, self.learning_curve = learner.algorithm, 0, []
        self.memoryless, self.period, self.action = learner.memoryless, learner.period, "discrete"
        for name in learner.options.keys() & {"observation", "action", "levels"}:
            setattr(self, name, learner.options[name])

    def __repr__(self) -> str:
        return f"Agent({self.algorithm!r}, observation={self.observation!r}, steps={self.steps})"

    @property
    def model(self) -> Any:
        """The Stable-Baselines3 object, or None."""
        return self.learner.model

    @property
    def env_options(self) -> dict[str, Any]:
        return dict(self.learner.options)

    @property
    def reward_scale(self) -> float | None:
        """What `train` divided rewards by. Agents saved before format 3 do not know."""
        return self.training.reward_scale

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended its training early."""
        return self.training.interrupted

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        return self.learner.predict(observation, deterministic), state

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the agent to a folder, from which `load` reads it, with no pickle.

        Args:
            folder: Where to write. After a kill it has the earlier content or the whole agent.
            overwrite: Whether to replace an earlier agent there.

        Raises:
            InputError: If the folder is taken, or a class of yours could not be made again.
        """
        path = user_path(folder)
        training = replace(
            self.training,
            source=_storage.portable(self.training.source, path),
            settings={k: _storage.without_home(v) for k, v in self.training.settings.items()},
        )
        network = {key: choices.stored(value) for key, value in self.network.items()}
        settings: dict[str, Any] = {
            "blueprint": self.learner.blueprint | {"network": network},
            "training": {**asdict(training), "steps": self.steps},
            "learning_curve": [asdict(point) for point in self.learning_curve],
        }
        if any(map(choices.is_own, network.values())):
            settings["probe"] = check_repeats(self)
        _storage.write(path, settings, self.learner.tensors(), overwrite)

    def check_fits(self, problem: AnyProblem) -> None:
        self.learner.check_fits(problem)


def load(
    folder: str | os.PathLike[str], *, policy_kwargs: Mapping[str, Any] | None = None
) -> Agent:
    """Read a saved agent. Nothing in the folder is run as code, and nothing is imported.

    Args:
        folder: One to which an agent was saved, in any released format. Of a folder of
            `checkpoints`, the latest is read.
        policy_kwargs: Those that it was trained with and that hold a class or an object of your
            own, such as `{"features_extractor_class": Mine}`.

    Returns:
        The agent, which acts as it did when it was saved.

    Raises:
        InputError: If the folder is missing or damaged, or of a later format; or if it needs a
            class of yours, which the message names.
    """
    path = _storage.latest(user_path(folder))
    settings, tensors = _storage.read(path)
    try:
        # A file may not ask for networks much larger than its weights.
        most = max(sum(tensor.numel() for tensor in tensors.values()), 10**6)
        network = choices.restored(settings["blueprint"].pop("network"), policy_kwargs or {}, most)
        learner = _restored(settings["blueprint"], network, tensors, settings.get("probe"), most)
        steps = int(settings["training"].pop("steps"))
        agent = Agent(learner, Training(**settings["training"]), network)
        agent.steps = steps
        if agent.model:
            agent.model.num_timesteps = steps
        agent.training.source = _storage.located(agent.training.source, path)
        for point in settings["learning_curve"]:
            low, high = point["interval"]
            agent.learning_curve.append(Checkpoint(point["steps"], point["ratio"], (low, high)))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        if policy_kwargs:
            raise InputError(f"The weights in {path} do not fit those policy_kwargs.") from error
        raise _storage.damaged(path, "its settings do not match its weights") from error
    return agent


def check_repeats(agent: Agent) -> list[float]:
    """Its networks must come out the same when they are built again. Returns their `probe`."""
    learner: Any = agent.learner
    _restored(learner.blueprint, agent.network, learner.tensors(), probe := learner.probe())
    return probe  # type: ignore[no-any-return]


def _restored(
    blueprint: dict[str, Any], network: Any, tensors: Tensors, probe: Any, most: float = np.inf
) -> Learner:
    learner = _learner(copy.deepcopy(blueprint), most)
    if isinstance(learner, NetworkLearner):
        with own_generators():  # building draws initial weights
            learner.build(None, choices.as_settings(network))
    learner.restore(tensors)
    if probe and not np.allclose(learner.probe(), probe, rtol=1e-3, atol=1e-4):  # type: ignore[attr-defined]
        raise InputError(
            "With the same weights, your class gives other outputs than it did in training. Give "
            "it the same arguments, and keep all that it draws or learns in parameters or buffers."
        )
    return learner


def _learner(blueprint: dict[str, Any], most: float) -> Learner:
    if "learner" in blueprint:
        env = EnvDescription.from_json(blueprint["env"])
        if env.actions > most:
            raise ValueError("the networks are larger than the weights")
        return learner_named(blueprint["learner"])(blueprint["learner"], env)
    own = (UnknownDemandArchitecture if "prices" in blueprint else Architecture)(**blueprint)
    if own.weights > most or own.width > 10**8:
        raise ValueError("the networks are larger than the weights")
    return RecipeLearner(own)
