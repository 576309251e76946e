"""A policy that posts prices from a menu."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menus
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.base import AdmissionPolicy, Policy, as_observations

_SHARED = ("admission", "low", "high", "threshold", "unit_values", "optimality_gap", "searched")


class MenuPolicy(Policy):
    """Gives the index into `prices` whose share of buyers is what `by_share` would admit.

    It has that policy's `admission` and the like, which hold for the problem that it was made for.
    """

    action, memoryless = "discrete", True

    def __init__(self, by_share: AdmissionPolicy, menus: Menus, prices: Floats) -> None:
        self.by_share, self.menus, self.prices = by_share, menus, prices
        self.observation, self.period = by_share.observation, by_share.period

    def __getattr__(self, name: str) -> Any:
        if name not in _SHARED:
            raise AttributeError(name)
        return getattr(self.by_share, name)

    @property
    def env_options(self) -> dict[str, Any]:
        return super().env_options | {"prices": self.prices}

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        array = as_observations(observation)
        rows, count = np.atleast_2d(array), len(self.menus)
        shares, actions = self.by_share.admit(rows), np.zeros(len(rows), np.intp)
        classes = rows[:, -count:].argmax(axis=1)
        for k, menu in enumerate(self.menus):
            actions[classes == k] = menu.index(shares[classes == k])
        return (actions if array.ndim > 1 else actions[0]), state

    def places(self, shares: Floats, k: int = 0) -> Floats:
        """The simulator's x for the price that it posts to class k at each share."""
        return self.menus[k].index(shares) / max(self.prices.shape[-1] - 1, 1)

    def check_fits(self, problem: AnyProblem) -> None:
        self.by_share.check_fits(problem)
