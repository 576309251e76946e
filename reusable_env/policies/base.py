"""Policies: anything that maps observations to actions, behind SB3's `predict` signature."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.problem import AnyProblem, Network
from reusable_env.policies.interface import Interface
from reusable_env.sim.observations.layout import Layout, Observations, views_of

LOOK_LIKE_INDICES = (
    "These actions look like indices of levels, but are read as continuous ones in [-1, 1]; "
    'say action="discrete" if they are indices, or else action="continuous".'
)


class Policy(ABC):
    """What `evaluate` scores: a baseline, an agent, or your own through `as_policy`.

    A subclass gives `predict`. If its actions are indices into a menu, it also adds "prices" to
    `env_options`.

    Attributes:
        observation: The env's option under which `predict` works.
        action: Likewise, "continuous" or "discrete".
        levels: The admission probabilities that discrete actions stand for, if not the env's
            default.
        period: The period of the clock that it reads, if it reads one.
        memoryless: A promise that the action is a fixed function of the observation. Only with it
            can a score be exact.
    """

    observation: str = "stock"
    action: str = "continuous"
    levels: Floats | None = None
    period: float | None = None
    memoryless: bool = False

    @property
    def env_options(self) -> dict[str, Any]:
        """The keyword arguments that make an env which this policy can drive."""
        return {"observation": self.observation, "action": self.action, "levels": self.levels}

    @abstractmethod
    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """Choose actions, with the signature of a Stable-Baselines3 model.

        Args:
            observation: One observation, of shape (size,), or a batch, of shape (n, size).
            state: What the last call returned, for a policy with a memory.
            episode_start: For each row, whether an episode has just begun.
            deterministic: False lets a policy sample its action.

        Returns:
            The action, or one for each row, and the next state.
        """

    def check_fits(self, problem: AnyProblem) -> None:  # noqa: B027
        """Raise InputError if this policy was made for a problem of another kind or size."""


def as_observations(given: ArrayLike) -> Observations:
    """One observation, or a row for each of a batch."""
    try:
        array = np.atleast_1d(np.asarray(given, dtype=np.float32))
    except TypeError, ValueError:
        array = np.zeros(0, np.float32)
    if array.ndim > 2 or not array.size:
        raise InputError(f"Expected an observation or a batch of them, not {checks.show(given)}.")
    if not (array.min() >= 0 and array.max() <= 1):
        raise InputError(
            "Every entry of an observation lies in [0, 1], like stock / capacity. An elapsed "
            f"time a is shown as a / (a + the mean duration); got {checks.show(array.tolist())}."
        )
    return array


class AdmissionPolicy(Policy):
    """A policy that computes admission probabilities, and gives them as continuous actions."""

    def __init__(self, interface: Interface, layout: Layout) -> None:
        self._interface, self._layout = interface, layout

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        array = as_observations(observation)
        actions = (2 * self.admit(np.atleast_2d(array)) - 1).astype(np.float32)
        return (actions[:, None] if array.ndim > 1 else actions), state

    @abstractmethod
    def admit(self, observations: Observations) -> Floats:
        """The admission probability for each row."""

    def check_fits(self, problem: AnyProblem) -> None:
        self._interface.check(problem)


class NetworkPolicy(AdmissionPolicy):
    """One that reads the stocks and the customer's class, from any observation of its network."""

    def __init__(self, network: Network) -> None:
        super().__init__(Interface.of(network), Layout.of(network, "stock"))
        self._widths = {Layout.of(network, observation).width for observation in views_of(network)}

    def _customer_class(self, observations: Observations) -> NDArray[np.intp]:
        if self._layout.classes > 1 and observations.shape[1] not in self._widths:
            raise InputError(
                f"This policy takes an observation of its network, of a size in "
                f"{sorted(self._widths)}, not one of size {observations.shape[1]}."
            )
        return self._layout.customer_class(observations)


def as_actions(given: Any) -> NDArray[Any]:
    try:
        return np.asarray(given)
    except ValueError, TypeError, RuntimeError:
        raise InputError(
            "Actions must be plain numbers, one for each observation, and not a pair such as "
            "(action, state) or a tensor with a gradient."
        ) from None


def fitted_to(space: spaces.Space[Any], given: Any, count: int) -> Any:
    """So many actions in the form that an env with this space takes, one in each row."""
    if space.shape is None:  # a Dict or a Tuple
        return given
    actions = as_actions(given)
    if actions.size != count * math.prod(space.shape) or actions.dtype.kind not in "fiub":
        what = "one number" if math.prod(space.shape) == 1 else f"an action of {space}"
        raise InputError(
            f"The policy must return {what} for each observation, not {checks.show(given)}."
        )
    if actions.dtype.kind != "f" and isinstance(space, spaces.Box):
        actions = actions.astype(space.dtype)
    return actions.reshape(count, *space.shape)
