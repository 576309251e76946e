"""Wraps the env for training: maps the networks' output to an action, and conditions rewards."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

import reusable_env as ru
from agents.centring import RunningMean
from agents.networks.architecture import Architecture
from agents.recipes import Recipe
from reusable_env.envs.batch import Batch
from reusable_env.envs.sb3 import ReusableVecEnv
from reusable_env.model.problem import AnyProblem
from reusable_env.sim.arrivals.replay import ReplayArrivals


def centred(rewards: np.ndarray, mean: RunningMean, architecture: Architecture) -> np.ndarray:
    """A replay buffer does it for itself."""
    return rewards - (0.0 if architecture.rule.off_policy else mean.add(float(rewards.mean())))


class RecipeEnv(VecEnvWrapper):
    """Takes the model's outputs as actions, and gives shaped rewards, centred and scaled."""

    reward = "shaped"

    def __init__(self, problem: AnyProblem, architecture: Architecture, recipe: Recipe) -> None:
        # The shaped reward removes most of the noise. The networks never see a reward, so on a
        # replay it may use the real durations of the customers of training.
        known = (
            ReplayArrivals.shaped_with_hindsight(problem)
            if isinstance(problem, ru.Replay)
            else None
        )
        options = architecture.layout.observation, "continuous", self.reward, None, None
        batch = Batch(problem, recipe.num_envs, *options, arrivals=known)
        env = ReusableVecEnv(batch, recipe.restart_every, info=False)
        env.seed()
        super().__init__(env, action_space=architecture.action_space())
        self._architecture, self._scale = architecture, recipe.scales.reward
        self._mean = RunningMean(50)
        self._restarts = recipe.restart_every is not None
        self._load = problem.network.classes[0].offered_load
        self.unit_values: np.ndarray | None = None  # V'(stock), by the agent's own estimate

    def reset(self) -> np.ndarray:
        self._observations = np.asarray(self.venv.reset())
        self._at_restart = self._high_stock() * self._restarts
        return self._observations

    def step_async(self, actions: np.ndarray) -> None:
        self._admission = self._architecture.admission(actions, self._observations)
        self.venv.step_async(2 * self._admission - 1)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        before, self._observations = self._observations, np.asarray(observations)
        rewards = centred(self._shaped(rewards), self._mean, self._architecture) / np.float32(
            self._scale
        )
        if self.unit_values is not None:
            after = self._observations
            if dones[0]:  # all envs restart together
                after = np.array([info["terminal_observation"] for info in infos])
            rewards -= self._control_variate(self.unit_values, before[:, 0], after[:, 0])
        return observations, rewards, dones, infos

    def _shaped(self, rewards: np.ndarray) -> np.ndarray:
        return rewards

    def highest_stock(self) -> np.ndarray:
        """The most of each stock that training keeps meeting, as a share of its capacity.

        Between restarts a threshold policy holds the stock under its threshold. What the envs show
        then would hide the very stocks at which it posts its lower price.
        """
        return np.maximum(self._high_stock(), self._at_restart)

    def _high_stock(self) -> np.ndarray:
        stocks = np.sort(self._observations[:, self._architecture.layout.stocks], axis=0)
        # Restarts scatter a few envs where there is too little to learn from.
        return stocks[round(0.99 * (len(stocks) - 1)) if self._restarts else -1]

    def _control_variate(
        self, unit_values: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """V'(s) * (s' - s - E[s' - s]), which has mean zero and most of the noise in V(s')."""
        c = len(unit_values) - 1
        stock = np.rint(before * c).astype(np.intp)
        return unit_values[stock] * ((after - before) * c - self._mean_change(stock))

    def _mean_change(self, stock: np.ndarray) -> np.ndarray:
        """With exponential durations, each unit returns in a step with chance 1 / (load + 1)."""
        sales, c = self._admission * (stock > 0), self._architecture.layout.capacities[0]
        return (c - stock + sales) / (self._load + 1) - sales
