"""The native Gymnasium vector envs."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env.envs.attributes import RESET_FIRST, GymEnvBase
from reusable_env.envs.batch import RENDERING, Batch
from reusable_env.envs.options import EPISODE_STEPS, episode_limit, problem_of_kind, starts_empty
from reusable_env.model.scenarios.names import ProblemLike
from reusable_env.sim.arrays import Array
from reusable_env.sim.observations.layout import Observations
from reusable_env.sim.simulator import Flags
from reusable_env.sim.streams import env_streams


class ReusableResourceVectorEnv(GymEnvBase, VectorEnv[Observations, Any, Array]):
    """Many copies of `ReusableResource-v0` in one compiled loop, as `gym.make_vec` gives them.

    Args:
        num_envs: How many. Observations, actions and rewards have a row for each.
        problem: A `Problem` or a `Replay`, its name, or the path of its file.
        observation: "elapsed", "stock" or "forecast"; on a network also "counts".
        action: "continuous" for an admission probability scaled to [-1, 1], or "discrete" for an
            index into `levels` or `prices`. By default it is "discrete" if there is a menu.
        reward: "expected", "realized" or "shaped". All have the same long-run mean.
        levels: The admission probabilities that discrete actions stand for.
        render_mode: "ansi", "rgb_array" or None.
        max_episode_steps: The steps after which an episode is truncated, or None for no limit.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        prices: A menu. An action is then an index into it, or is spread over the indices.

    Raises:
        InputError: If an option is unknown, or the problem is for another env.
    """

    metadata = RENDERING | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _id = "ReusableResource"

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = "smooth",
        observation: str = "elapsed",
        action: str | None = None,
        reward: str = "expected",
        levels: Any = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = "NextStep",
        prices: Any = None,
    ) -> None:
        task = problem_of_kind(problem, self._id)
        batch = Batch(task, num_envs, observation, action, reward, levels, render_mode, prices)
        self._start(batch, max_episode_steps, autoreset_mode)

    def _start(
        self, batch: Batch, max_episode_steps: int | None, mode: AutoresetMode | str
    ) -> None:
        task, self._mode = batch.problem, _mode(mode)
        self._show(batch)
        self.num_envs = batch.size
        self.autoreset_mode = self._mode  # as on Gymnasium's own, where TorchRL looks for it
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}  # wrappers write to it
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._limit = episode_limit(max_episode_steps, task.demand.horizon)
        self._terminates = self._limit == task.demand.horizon
        # The steps taken in all, the step at which each episode ends, and the least of those.
        self._now, self._ends, self._first_end = 0, np.zeros(self.num_envs, np.int64), 0
        self._started = np.zeros(self.num_envs, dtype=bool)
        self._ready = False
        self._ended: Flags | None = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        """Start episodes, from the steady state of the fluid policy.

        Args:
            seed: Env i gets `seed + i`, and matches a single env with that seed; or a seed for
                each.
            options: "start" as in the single env, and Gymnasium's "reset_mask".

        Returns:
            The observations, of shape (num_envs, size), and an info of arrays.
        """
        empty = starts_empty(options, "reset_mask")
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        self._seed(seed, chosen)
        self._batch.reset(chosen.copy(), empty)
        self._begin(chosen)
        self._started |= chosen
        self._ready = bool(self._started.all())
        if self._ended is not None:
            self._ended &= ~chosen
            self._ended = self._ended if self._ended.any() else None
        return self._batch.observe(), _masked(self._batch.reset_info(), chosen)

    def step(self, actions: Any) -> tuple[Observations, Array, Array, Array, dict[str, Any]]:
        """Serve one customer in each env.

        Args:
            actions: Of shape (num_envs, 1) if continuous, or (num_envs,) if discrete.

        Returns:
            Observations, rewards, terminations, truncations and an info of arrays.

        Raises:
            InputError: If an action is NaN, or an index out of range.
        """
        if not self._ready:
            raise gym.error.ResetNeeded(RESET_FIRST)
        ended, simulator = self._ended, self._batch.simulator
        if ended is not None and self._mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("An episode has ended; reset it, as with reset_mask.")
        rewards, outcome = self._batch.step(actions, None if ended is None else ~ended)
        self._now += 1
        if ended is not None:
            self._batch.reset(ended, False)
            self._begin(ended)
        self._ended = self._ends <= self._now if self._first_end <= self._now else None
        over = np.zeros(self.num_envs, bool) if self._ended is None else self._ended.copy()
        never = np.zeros(self.num_envs, bool)
        terminated, truncated = (over, never) if self._terminates else (never, over)
        info = _masked({**self._batch.status(), **outcome}, simulator.everyone)
        if self._ended is not None and self._mode is AutoresetMode.SAME_STEP:
            info, self._ended = self._restart(self._ended, info), None
        return self._batch.observe(), rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Each env's picture, or None if there is no render mode."""
        if self.render_mode is None:
            return None
        return tuple(self._batch.render(env) for env in range(self.num_envs))

    def _restart(self, ended: Flags, info: dict[str, Any]) -> dict[str, Any]:
        """Reset within the step, and move what the ended episodes last showed into the info."""
        last, final = self._batch.observe(), np.full(self.num_envs, None)
        for env in np.flatnonzero(ended):
            final[env] = last[env]
        self._batch.reset(ended, False)
        self._begin(ended)
        earlier = {}
        for key, fresh in self._batch.reset_info().items():
            earlier[key] = np.zeros_like(fresh)
            earlier[key][ended], info[key][ended] = info[key][ended], fresh[ended]
        finals: dict[str, Any] = {"final_obs": final, "final_info": _masked(earlier, ended)}
        return info | _masked(finals, ended)

    def _need_reset(self) -> None:
        self._started[:] = self._ready = False

    def _begin(self, chosen: Flags) -> None:
        self._ends[chosen] = self._now + self._limit
        self._first_end = int(self._ends.min())

    def _seed(self, seed: int | Sequence[int | None] | None, chosen: Flags) -> None:
        seeds: list[int | None] = [None] * self.num_envs
        if isinstance(seed, list | tuple | np.ndarray):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"Got {len(seeds)} seeds for {self.num_envs} envs.")
        elif seed is not None:
            first = checks.whole("seed", seed, 0)
            super().reset(seed=first)
            seeds = list(range(first, first + self.num_envs))
        new = chosen & ~self._started
        self._batch.seed(new, self.np_random.integers(2**64, size=new.sum(), dtype=np.uint64))
        given = {i: s for i, s in enumerate(seeds) if s is not None and chosen[i]}
        self._batch.seed(list(given), env_streams(list(given.values())))


class ReusableNetworkVectorEnv(ReusableResourceVectorEnv):
    """Many copies of `ReusableNetwork-v0`."""

    _id = "ReusableNetwork"


class UnknownDemandVectorEnv(ReusableResourceVectorEnv):
    """Many copies of `UnknownDemand-v0` in one compiled loop.

    Args:
        num_envs: How many.
        problem: An `UnknownDemand`, its name, or the path of its file.
        observation: "statistics", or "bare" for an agent with a memory.
        action: "discrete" for an index into the problem's prices, or "continuous" for [-1, 1]
            spread over them.
        reward: "realized"; or, for training only, "expected" or "shaped".
        levels: Must be None.
        render_mode: "ansi", "rgb_array" or None.
        max_episode_steps: The steps after which an episode is truncated, or None for no limit.
        autoreset_mode: "NextStep", "SameStep" or "Disabled".
        prices: None, or the problem's own.

    Raises:
        InputError: If an option is unknown, or the problem is for another env.
    """

    _id = "UnknownDemand"

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = "unknown-1000-v0",
        observation: str = "statistics",
        action: str = "discrete",
        reward: str = "realized",
        levels: None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = "NextStep",
        prices: Any = None,
    ) -> None:
        options = observation, action, reward, levels, render_mode
        super().__init__(num_envs, problem, *options, max_episode_steps, autoreset_mode, prices)


def _mode(given: AutoresetMode | str) -> AutoresetMode:
    if isinstance(given, AutoresetMode):
        return given
    return AutoresetMode(checks.choice("autoreset_mode", given, [m.value for m in AutoresetMode]))


def _masked(info: dict[str, Array], present: Flags) -> dict[str, Array]:
    for key in list(info):
        info["_" + key] = present.copy()
    return info
