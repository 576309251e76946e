"""What a learner may know of its env, and the copies of it on which it learns."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

import reusable_env as ru
from agents._phases import stagger_phases
from agents.learner import Array
from reusable_env._util.checks import InputError
from reusable_env.envs.attributes import EnvBase, batch_of
from reusable_env.model.problem import AnyProblem
from reusable_env.model.scenarios import sealed
from reusable_env.policies.interface import Interface
from reusable_env.sim.streams import spread_seed
from reusable_env.sim.system import SystemSimulator


@dataclass(frozen=True)
class EnvDescription:
    """All that an agent keeps of the env that it learned on."""

    space: spaces.Box  # of observations
    actions: int
    first_action: int
    capacities: Array  # empty, unless the env has them; its observation then starts with the stocks
    env_options: dict[str, Any] | None  # if it is one of ours
    interface: Interface | None  # only to check where the policy is scored

    @staticmethod
    def of(env: gym.Env[Any, Any], env_id: str) -> EnvDescription:
        sees, acts, own = env.observation_space, env.action_space, env.unwrapped
        if not (isinstance(sees, spaces.Box) and isinstance(acts, spaces.Discrete)):
            raise InputError(
                f"learn needs a Box observation and Discrete actions, but {env_id} has {sees} and "
                f"{acts}."
            )
        capacities = np.array(getattr(own, "capacities", ()), float).ravel()
        problem, options = getattr(own, "problem", None), getattr(own, "env_options", None)
        interface = Interface.of(problem) if isinstance(problem, AnyProblem) else None
        return EnvDescription(sees, int(acts.n), int(acts.start), capacities, options, interface)

    def check_like(self, start: EnvDescription) -> None:
        ours, theirs = (
            f"observations of shape {each.space.shape}, {each.actions} actions"
            + f" and {len(each.capacities)} resources" * bool(len(each.capacities))
            + f" ({(each.env_options or {}).get('observation')})" * bool(each.env_options)
            for each in (self, start)
        )
        if ours != theirs:
            raise InputError(f"start learned with {theirs}, but this env has {ours}.")

    def shares(self, rows: Array) -> Array:
        """Each entry in [0, 1]: by its bounds, or squashed if it has none to speak of."""
        if not self.space.low.any() and (self.space.high == 1).all():
            return rows.astype(float)
        low, high = self.space.low.ravel().astype(float), self.space.high.ravel().astype(float)
        bounded = (high - low < 1e6) & (high > low)
        if bounded.all():
            return (rows - low) / (high - low)
        low, high = np.where(bounded, low, 0), np.where(bounded, high, 1)
        return np.where(bounded, (rows - low) / (high - low), 0.5 + np.arctan(rows) / np.pi)

    def to_json(self) -> dict[str, Any]:
        """Bounds are kept as text, since JSON has no infinity."""
        bounds = np.array([self.space.low, self.space.high]).astype(str).tolist()
        interface = self.interface and asdict(self.interface)
        space = [bounds, str(self.space.dtype)]
        return _as_lists(vars(self) | {"space": space, "interface": interface})

    @staticmethod
    def from_json(stored: dict[str, Any]) -> EnvDescription:
        bounds, dtype = stored["space"]
        options, interface = stored["env_options"], stored["interface"]
        low, high = np.array(bounds).astype(dtype)
        for key in ("levels", "prices"):
            if options and options.get(key) is not None:
                options[key] = np.array(options[key])
        return EnvDescription(
            spaces.Box(low, high, dtype=low.dtype.type),
            int(stored["actions"]),
            int(stored["first_action"]),
            np.array(stored["capacities"], float),
            options,
            interface and Interface(**{key: _as_tuples(part) for key, part in interface.items()}),
        )


def _as_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_lists(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_lists(part) for part in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


class EnvSource:
    """Makes copies of an env, and closes them all at the end.

    Attributes:
        seed: For the learner's own draws. The envs get others.
        sealed: Whether the env is a sealed task.
        has_episodes: False if `envs` omits the env's default time limit.
    """

    def __init__(self, env_id: str, options: dict[str, Any], seed: int, steps: int) -> None:
        self._step_budget = steps
        self._id, self._options, self._open = env_id, options, list[VecEnv]()
        self.seed, self._env_seed = (int(n) % 2**31 for n in spread_seed(seed, "training", 2))
        try:
            self.sealed = bool(sealed.name_in(env_id))
            env = gym.make(env_id, **options)
        except (gym.error.Error, ModuleNotFoundError, AssertionError, TypeError) as error:
            raise InputError(f"Cannot make the env {env_id!r}: {error}") from error
        with env:
            self.env = EnvDescription.of(env, env_id)
        self.has_episodes = not self.sealed or "max_episode_steps" in options

    def envs(self, count: int) -> VecEnv:
        """Seeded copies, with flat observations, and actions that count from 0."""
        if self.sealed:
            options: dict[str, Any] = {"max_episode_steps": None} | self._options
            options.pop("disable_env_checker", None)  # the native env has no such wrapper
            envs = ru.make_sb3_env(self._id, count, info=False, **options)
        else:
            envs = DummyVecEnv([lambda: _Checked(gym.make(self._id, **self._options))] * count)
            if simulators := _get_system_simulators(envs):
                envs = stagger_phases(envs, simulators, self._env_seed, self._step_budget)
        envs.seed(self._env_seed)
        self._open.append(envs)
        return envs

    def close(self) -> None:
        while self._open:
            self._open.pop().close()


def _get_system_simulators(envs: VecEnv) -> list[SystemSimulator]:
    """Return the simulator of each env, or an empty list if they do not run a `LossSystem`."""
    simulators = [
        batch_of(env).simulator for env in envs.get_attr("unwrapped") if isinstance(env, EnvBase)
    ]
    return [simulator for simulator in simulators if isinstance(simulator, SystemSimulator)]


class _Checked(gym.wrappers.FlattenObservation):  # its type parameters differ by version
    """One NaN would spread to every value, and leave an agent that always takes action 0."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        acts: Any = env.action_space
        self._first, self.action_space = int(acts.start), spaces.Discrete(acts.n)

    def observation(self, observation: Any) -> Any:
        flat = super().observation(observation)
        if np.isnan(flat).any():
            raise InputError(f"The env gave the observation {flat}, which holds a NaN.")
        return flat

    def step(self, action: Any) -> Any:
        observation, reward, *rest = super().step(action + self._first)
        size = abs(np.asarray(reward, float).item())
        if not size <= float(np.finfo(np.float32).max):  # SB3 keeps rewards in 32 bits
            limit = " in 32 bits" if math.isfinite(size) else ""
            raise InputError(f"The env gave a reward of {reward}, which is not finite{limit}.")
        return observation, reward, *rest
