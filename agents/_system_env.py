"""The training env of a `LossSystem`, which has no shaped reward of its own."""

from typing import Any

import numpy as np

from agents._potential import LearnedPotential
from agents._training_env import RecipeEnv
from agents.networks.architecture import Architecture
from agents.recipes import Recipe, has_unknown_service_times
from reusable_env._util.checks import Floats, InputError
from reusable_env.envs.attributes import batch_of
from reusable_env.model.systems.loss_system import Envs
from reusable_env.scoring.exact.variants import is_solved, over_a_period, returns_of
from reusable_env.sim.system import lottery

_GRID = 65


class SystemRecipeEnv(RecipeEnv):
    """Adds the fluid shadow price times the change of stock, which moves no policy's average.

    Where the chain of the stock is known, that change is replaced by its mean.
    """

    reward = "expected"

    def __init__(self, problem: Any, architecture: Architecture, recipe: Recipe) -> None:
        super().__init__(problem, architecture, recipe)
        self.observation_space = architecture.observation_space()
        self.simulator: Any = batch_of(self.venv).simulator  # type: ignore[arg-type]
        self._system = problem
        self._cost = float(problem.reward_curve.slope(problem.demand.fluid_admission))
        self._drifts = _drifts(problem) if is_solved(problem) else None
        self._timed, self._rate = problem.demand.changes("gap"), 0.0

    def reset(self) -> np.ndarray:
        rows = super().reset()
        self._envs = self.simulator.envs
        if not np.allclose(rows[:, 0] * self._system.capacity, self._envs.state.stock, atol=0.01):
            raise InputError(
                "train reads the stock from the first entry of the observation, so observe must "
                "keep it there; agents.learn takes any observation."
            )
        return rows

    def _shaped(self, rewards: np.ndarray) -> np.ndarray:
        before = self._envs
        self._envs = self.simulator.envs
        if self._timed:  # a price may change the pace of the steps, and time is what counts
            time = self._envs.state.time - before.state.time
            self._rate += 0.02 * (rewards.sum() / time.sum() - self._rate)
            rewards = rewards - self._rate * (time - time.mean())
        return np.asarray(self._add_potential_change(rewards, before, self._envs), np.float32)

    def _add_potential_change(self, rewards: np.ndarray, before: Envs, after: Envs) -> Floats:
        if self._drifts is None:
            stock_change = after.state.stock - before.state.stock
        else:
            stock_change = self._mean_change(before.state.stock)
        return np.asarray(rewards + self._cost * stock_change)

    def _mean_change(self, stock: np.ndarray) -> Floats:
        assert self._drifts is not None
        place = self._admission * (_GRID - 1)
        low = np.minimum(place.astype(np.intp), _GRID - 2)
        first, second = self._drifts[low, stock], self._drifts[low + 1, stock]
        return np.asarray(first + (place - low) * (second - first))


class PotentialRecipeEnv(SystemRecipeEnv):
    """Uses a `LearnedPotential`, for a subclass whose hooks change the service times."""

    def __init__(self, problem: Any, architecture: Architecture, recipe: Recipe) -> None:
        super().__init__(problem, architecture, recipe)
        self._discount = recipe.settings["gamma"]

    def reset(self) -> np.ndarray:
        observations = super().reset()
        self._potential = LearnedPotential(self._system, self._envs, self._discount)
        return observations

    def _add_potential_change(self, rewards: np.ndarray, before: Envs, after: Envs) -> Floats:
        return self._potential.shape_rewards(rewards, before, self._admission, after)


def make_system_env(system: Any, architecture: Architecture, recipe: Recipe) -> SystemRecipeEnv:
    env_class = PotentialRecipeEnv if has_unknown_service_times(system) else SystemRecipeEnv
    return env_class(system, architecture, recipe)


def _drifts(system: Any) -> Floats:
    """[x, stock]: the mean change of the stock in a step, with exponential stays."""
    x, stocks = np.linspace(0, 1, _GRID), np.arange(system.capacity + 1)
    if system.demand.review_period:
        low, high, chance = lottery(system.reward_curve, x)
        ends = [[over_a_period(system, end)[0] @ stocks for end in side] for side in (low, high)]
        return np.asarray(ends[0] + chance[:, None] * np.subtract(ends[1], ends[0]) - stocks)
    back, returns = np.zeros(len(stocks)), returns_of(system)  # before the next customer
    for stock in stocks[-2::-1]:
        back[stock] = returns[stock] / (1 + returns[stock]) * (1 + back[stock + 1])
    return np.asarray(back + x[:, None] * np.r_[0, back[:-1] - 1 - back[1:]])
