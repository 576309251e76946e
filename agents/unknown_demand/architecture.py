"""What the networks read on unknown demand, and how their outputs become a price."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from agents.networks.architecture import Architecture
from agents.recipes import MOST_COST, Recipe
from agents.unknown_demand.estimates import EstimateFeatures, Estimator
from reusable_env._util.checks import Floats, InputError
from reusable_env.policies.interface import Interface
from reusable_env.sim.observations.layout import Observations

_MOST_OPTIMISM = 2.0


@dataclass(frozen=True)
class UnknownDemandArchitecture(Architecture):
    prices: tuple[float, ...] = ()
    horizon: int = 0
    load: float = 1.0
    offered: int | None = None  # as in Estimator

    @classmethod
    def of(cls, algorithm: str, problem: Any, observation: str, recipe: Recipe) -> Self:
        if observation != "statistics":
            raise InputError("Our agents have no memory, so they need the statistics observation.")
        return replace(
            super().of(algorithm, problem, observation, recipe),
            prices=tuple(problem.prices.tolist()),
            horizon=problem.customers,
            load=recipe.scales.horizon,
            offered=_useful_prices(problem),
        )

    @cached_property
    def estimator(self) -> Estimator:
        capacity = self.size["capacities"][0]
        return Estimator(capacity, tuple(self.prices), self.horizon, self.load, self.offered)

    @property
    def has_own_scale(self) -> bool:
        return True

    def for_networks(self, rows: Observations) -> Observations:
        return self.estimator.estimates(rows)

    def observation_space(self) -> spaces.Space[Any]:
        return spaces.Box(-np.inf, np.inf, (self.estimator.width,), np.float32)

    def action_space(self) -> spaces.Space[Any]:
        return super().action_space() if self.picks_levels else spaces.Box(-1, 1, (2,), np.float32)

    def extractor(self) -> tuple[type, dict[str, Any]]:
        return EstimateFeatures, {}

    def env_action(self) -> tuple[str, Floats | None]:
        return "discrete", None

    def actions(self, outputs: np.ndarray, observations: Observations) -> np.ndarray:
        if self.picks_levels:  # a level is a unit cost, and the optimism is half the most
            cost, optimism = self.table[0, outputs.ravel()], np.full(len(outputs), 0.5)
        else:
            cost, optimism = (outputs.astype(float).T + 1) / 2
        return self.estimator.respond(observations, MOST_COST * cost, _MOST_OPTIMISM * optimism)

    def interface(self) -> Interface:
        return Interface(
            (self.estimator.capacity,), prices=tuple(self.prices), horizon=self.horizon
        )


def _useful_prices(problem: Any) -> int:
    """How many prices there are up to the highest that some training problem would pay.

    One beyond it would set the scale of every feature, and the least chance of a sale at it would
    outweigh all other prices. A price counts if it earns 1% of what the best single price does.
    """
    given, order = problem.demand.given, np.argsort(problem.prices)
    room = problem.capacity / (given.rates * given.means)
    earnings = (given.margins * np.minimum(given.accepting, room[:, None]))[:, order]
    useful = (earnings >= 0.01 * earnings.max(axis=1, keepdims=True)).any(axis=0)
    return max(int(np.flatnonzero(useful)[-1]) + 1, 2)
