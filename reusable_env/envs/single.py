"""The Gymnasium envs `ReusableResource-v0`, `ReusableNetwork-v0` and `UnknownDemand-v0`."""

from typing import Any

import gymnasium as gym
import numpy as np

from reusable_env.envs import recording
from reusable_env.envs.attributes import RESET_FIRST, GymEnvBase
from reusable_env.envs.batch import RENDERING, Batch, info_of
from reusable_env.envs.options import problem_of_kind, starts_empty
from reusable_env.model.scenarios.names import ProblemLike
from reusable_env.sim.actions import MAX_ACTION_MAGNITUDE
from reusable_env.sim.arrays import CUSTOMER
from reusable_env.sim.arrivals.replay import unpaid
from reusable_env.sim.arrivals.unknown import SEEN
from reusable_env.sim.observations.layout import Observations
from reusable_env.sim.streams import env_streams


class ReusableResourceEnv(GymEnvBase, gym.Env[Observations, Any]):
    """`reusable_env:ReusableResource-v0`: one class of customer. A step is one arrival.

    Args:
        problem: A `Problem` or a `Replay`, its name, or the path of its file.
        observation: "elapsed", "stock" or "forecast"; on a network also "counts".
        action: "continuous" for an admission probability scaled to [-1, 1], or "discrete" for an
            index into `levels` or `prices`. By default it is "discrete" if there is a menu.
        reward: "expected", "realized" or "shaped". All have the same long-run mean.
        levels: The admission probabilities that discrete actions stand for.
        render_mode: "ansi", "rgb_array" or None.
        prices: A menu. An action is then an index into it, or is spread over the indices.

    Raises:
        InputError: If an option is unknown, or the problem is for another env.
    """

    metadata = RENDERING.copy()
    _id = "ReusableResource"

    def __init__(
        self,
        problem: ProblemLike = "smooth",
        observation: str = "elapsed",
        action: str | None = None,
        reward: str = "expected",
        levels: Any = None,
        render_mode: str | None = None,
        prices: Any = None,
    ) -> None:
        task = problem_of_kind(problem, self._id)
        self._start(Batch(task, 1, observation, action, reward, levels, render_mode, prices))

    def _start(self, batch: Batch) -> None:
        self._show(batch)
        self.observation_space = self._batch.observation_space
        self.action_space = self._batch.actions.space()
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode, from the steady state of the fluid policy.

        Args:
            seed: Chooses the customers.
            options: `{"start": "empty"}` starts with every unit free.

        Returns:
            The first customer's observation, and an info with the `stock` and the `time`.
        """
        empty = starts_empty(options)
        super().reset(seed=seed)
        if not self._batch.carries_on:
            if seed is not None or not self._started:
                first = int(self.np_random.integers(2**63)) if seed is None else seed
                self._batch.seed([0], env_streams([first]))
            self._batch.reset(self._batch.simulator.everyone, empty)
        self._started = True
        return self._batch.observe()[0], info_of(self._batch.reset_info(), 0)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Offer the customer at hand a price, and move on to the next one.

        Args:
            action: An element of the action space. It is ignored if the customer does not fit.

        Returns:
            The next observation, the reward, terminated, truncated and the info.

        Raises:
            InputError: If the action is NaN, or an index out of range.
        """
        if not self._started:
            raise gym.error.ResetNeeded(RESET_FIRST)
        batch = self._batch
        sim = batch.simulator
        observation, outcome = sim.step_one(x := self._admission(action))
        reward, price, admitted, blocked, stock, time = outcome
        batch.posted[0] = price
        if batch.taken is not None:
            batch.taken.append(x)
            if len(batch.taken) == batch.last:  # a score counts the stays that are still going on
                reward += unpaid(sim.state, 0)
        elif recording.active:
            recording.count(batch.kind, 1)
        info = {
            "stock": stock,
            "time": time,
            "admitted": admitted,
            "blocked": blocked,
            "price": price,
        }
        if sim.shows_class:
            info.update(info_of(sim.status(), 0))
        return observation, reward, False, False, info

    def render(self) -> Any:
        """The stock, the elapsed times and the last price, as text or as an RGB array."""
        return self._batch.render(0)

    def _admission(self, action: Any) -> float:
        """The usual actions take a short cut; any other gets the full check."""
        actions, classes = self._batch.actions, self._batch.simulator.state.counts
        if actions.table is None:
            if type(action) is np.ndarray and action.size == 1:
                value = action.item()
                if type(value) is float and abs(value) <= MAX_ACTION_MAGNITUDE:  # false for NaN
                    return 0.0 if value < -1 else 1.0 if value > 1 else value * 0.5 + 0.5
        elif type(action) in (int, np.int64) and 0 <= action < actions.table.shape[1]:
            return actions.table.item(classes.item(0, CUSTOMER), action)
        return float(actions.decode(action, classes[:, CUSTOMER])[0])


class ReusableNetworkEnv(ReusableResourceEnv):
    """`reusable_env:ReusableNetwork-v0`: several classes and resources.

    It takes a `Network`, and the other arguments of `ReusableResourceEnv`. Its observation ends
    with the class of the customer at hand.
    """

    _id = "ReusableNetwork"


class UnknownDemandEnv(ReusableResourceEnv):
    """`reusable_env:UnknownDemand-v0`: each episode hides a problem, and terminates.

    Args:
        problem: An `UnknownDemand`, its name, or the path of its file.
        observation: "statistics", or "bare" for an agent with a memory.
        action: "discrete" for an index into the problem's prices, or "continuous" for [-1, 1]
            spread over them.
        reward: "realized"; or, for training only, "expected" or "shaped".
        levels: Must be None.
        render_mode: "ansi", "rgb_array" or None.
        prices: None, or the problem's own.

    Raises:
        InputError: If an option is unknown, or the problem is for another env.
    """

    _id = "UnknownDemand"

    def __init__(
        self,
        problem: ProblemLike = "unknown-1000-v0",
        observation: str = "statistics",
        action: str = "discrete",
        reward: str = "realized",
        levels: None = None,
        render_mode: str | None = None,
        prices: Any = None,
    ) -> None:
        super().__init__(problem, observation, action, reward, levels, render_mode, prices)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """As in `ReusableResourceEnv`, but the last customer terminates the episode."""
        history, horizon = self._batch.simulator.state.history, self.problem.customers
        if history[0, SEEN] >= horizon:
            raise gym.error.ResetNeeded("The episode has ended; call reset().")
        observation, reward, _, _, info = super().step(action)
        return observation, reward, bool(history[0, SEEN] >= horizon), False, info
