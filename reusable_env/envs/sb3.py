"""The native Stable-Baselines3 VecEnv. Importing this module loads torch."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from reusable_env._util.checks import InputError
from reusable_env.envs.attributes import RESET_FIRST, EnvBase
from reusable_env.envs.batch import RENDERING, Batch
from reusable_env.envs.options import episode_limit, starts_empty
from reusable_env.sim.observations.layout import Observations
from reusable_env.sim.streams import spread_seed


class ReusableVecEnv(EnvBase, VecEnv):
    """Resets in the step that ends an episode, as SB3 expects. Made by `make_sb3_env`."""

    def __init__(self, batch: Batch, max_episode_steps: int | str | None, info: bool) -> None:
        self._show(batch)
        self._info = info
        self._limit = episode_limit(max_episode_steps, batch.problem.demand.horizon)
        self._steps: int | None = None  # all envs start together, and so end together
        super().__init__(batch.size, batch.observation_space, batch.actions.space())
        self.metadata = RENDERING.copy()

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the next reset. With SB3's `seed + i`, runs 0 and 1 would share most customers."""
        if seed is None:  # as SB3's own VecEnvs do, so that `set_random_seed` covers this one
            seed = int(np.random.randint(2**63, dtype=np.int64))  # noqa: NPY002
        purpose = "tuning" if self._batch.evaluation else "training"
        self._seeds = spread_seed(seed, purpose, self.num_envs).tolist()
        return list(self._seeds)

    def reset(self) -> Observations:
        empty = np.array([starts_empty(options) for options in self._options])
        if self._seeds[0] is not None:
            self._batch.seed(slice(None), np.array(self._seeds, dtype=np.uint64))
        self._reset_seeds()
        self._reset_options()
        self._batch.reset(empty, True)
        return self._restart(~empty)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        if self._steps is None:
            raise gym.error.ResetNeeded(RESET_FIRST)
        rewards, outcome = self._batch.step(self._actions, None)
        observations = self._batch.observe()
        self._steps += 1
        ended = self._steps >= self._limit
        infos = self._dicts({**self._batch.status(), **outcome} if self._info else {})
        if ended or self._info:
            truncated = ended and self._limit != self._batch.problem.demand.horizon
            for info in infos:
                info["TimeLimit.truncated"] = truncated
        if ended:
            for info, last in zip(infos, observations, strict=True):
                info["terminal_observation"] = last
            observations = self._restart(self._batch.simulator.everyone)
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> list[Any]:
        return [self._batch.render(env) for env in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode == "ansi":
            return "\n\n".join(self.get_images())
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"Cannot set {attr_name!r}: these envs are rows of one simulator.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "render":
            raise InputError(f"Cannot call {method_name!r}: these envs are rows of one simulator.")
        return [self._batch.render(env) for env in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _draw_own_future(self, number: int) -> None:
        simulator = self._batch.simulator
        random = simulator.generator(number, *filter(None, self._seeds))
        if self._steps is not None:
            simulator.reseed(random)
        self._steps = self._steps if simulator.can_redraw else None
        if self._steps is None or self._seeds[0] is not None:
            self.seed(int(random.integers(2**63)))

    def _restart(self, steady: Any) -> Observations:
        self._batch.reset(steady, False)
        self._steps = 0
        self.reset_infos = self._dicts(self._batch.reset_info() if self._info else {})
        return self._batch.observe()

    def _dicts(self, columns: dict[str, Any]) -> list[dict[str, Any]]:
        if not columns:
            return [{} for _ in range(self.num_envs)]
        rows = zip(*(c.tolist() if c.ndim == 1 else c for c in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]
