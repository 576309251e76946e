"""Our learning algorithms. Each is a module with an `ALGORITHM`, imported only when it is used."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from reusable_env._util import checks

ALGORITHMS = {"ppo": "agents.algorithms.ppo", "dqn": "agents.algorithms.dqn"}


@dataclass(frozen=True)
class Scales:
    """The sizes of a problem from which an algorithm's settings follow."""

    served: float  # the share of customers that there is room for
    horizon: float  # the customers who arrive during a mean duration
    reward: float  # what rewards are divided by
    corners: bool  # every curve is piecewise linear, and its corners are the levels


@dataclass(frozen=True)
class Algorithm:
    """All that tells one algorithm from another."""

    model: Any  # the SB3 class
    policy: Any  # its first argument
    policy_kwargs: Callable[[Any], dict[str, Any]]  # from the `Architecture`
    settings: Callable[[Scales], dict[str, Any]]  # which a kind of demand may override
    values: Callable[[Any, Any], Any] | None = None  # V, from a model and observations
    greedy: Callable[[Any, Any], Any] | None = None  # likewise the actions, faster than `predict`
    discrete: bool = False  # the agent's actions are indices into the levels
    # It learns from a replay buffer. It then centres rewards itself.
    off_policy: bool = False


def algorithm_named(name: str) -> Algorithm:
    module = ALGORITHMS[checks.choice("algorithm", name, ALGORITHMS)]
    algorithm: Algorithm = importlib.import_module(module).ALGORITHM
    return algorithm
