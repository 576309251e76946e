"""Follow the wrappers of Gymnasium and SB3 between one of our envs and a model, by their names."""

import dis
import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np

from reusable_env._util import trees
from reusable_env._util.checks import InputError
from reusable_env.envs.attributes import EnvBase, batch_of
from reusable_env.policies.interface import Interface
from reusable_env.sim.arrays import Array
from reusable_env.sim.pricing import REWARDS

Transform = Callable[[Any], Any]

# These leave observations and actions alone, and at most rescale the reward.
_MONITORS = re.compile(
    r"TimeLimit|Autoreset|PassiveEnvChecker|OrderEnforcing|Record\w+|HumanRendering"
    r"|RenderCollection|(Normalize|Clip|Transform)Reward|DictInfoToList|(Vec)?Monitor|VecCheckNan"
    r"|VecVideoRecorder"
)
# Each of these has a `func`, which maps one observation or action to another.
_MAPS = re.compile(
    r"(Transform|Clip|Rescale|Flatten|Filter|Reshape|Dtype|Discretize)(Observation|Action)"
)
_REACHES_OUT = {"STORE_GLOBAL", "STORE_ATTR", "IMPORT_NAME", "MAKE_FUNCTION"}
_IN_THIS_PROCESS = "DummyVecEnv", "SyncVectorEnv"


def cannot_follow(what: str) -> InputError:
    return InputError(
        f"as_policy cannot follow {what}, so it must be run. If it is part of the policy, use "
        "ru.as_policy(model, ..., wrap=lambda env: Wrapper(env)). If it is part of the task, use "
        "ru.evaluate(model, make_env), where make_env() gives the wrapped env."
    )


@dataclass(frozen=True)
class Stack:
    """The last `size` observations, oldest first: side by side, or along an axis of their own."""

    size: int
    side_by_side: bool
    padding: Any  # stands for those before the first; None repeats the first

    def push(self, rows: Any, frames: Any, starts: Array) -> tuple[Any, Any]:
        """What the model sees, and the frames to keep."""

        def pushed(new: Array, padding: Any, old: Array | None) -> Array:
            blank = np.empty((len(new), self.size, *new.shape[1:]), new.dtype)
            blank[:] = new[:, None] if padding is None else padding
            if old is not None:
                blank[~starts] = old[~starts]
            return np.concatenate([blank[:, 1:], new[:, None]], axis=1)

        def like_rows(given: Any) -> Any:
            return given if isinstance(given, dict | tuple) else trees.each(lambda _: given, rows)

        frames = trees.each(pushed, rows, like_rows(self.padding), like_rows(frames))
        if not self.side_by_side:
            return frames, frames
        return trees.each(lambda leaf: np.concatenate(leaf.swapaxes(0, 1), -1), frames), frames


@dataclass
class WrapperChain:
    """The env's own options, and what its wrappers do: to observations outward, actions inward.

    Attributes:
        outer: It holds only the wrappers of a whole batch, since those of each env will be run.
        told: It was read from an env.
        width: Of the env's own observation, unless it is `outer`.
        conditions: The env's reward and time limit, which a wrapper that is run may show the model.
        kinds: The classes of the wrappers that change observations or actions.
    """

    outer: bool = False
    told: bool = False
    options: dict[str, Any] | None = None
    width: int | None = None
    interface: Interface | None = None
    conditions: dict[str, Any] = field(default_factory=dict)
    observations: list[Transform | Stack] = field(default_factory=list)
    actions: list[Transform] = field(default_factory=list)
    kinds: list[type] = field(default_factory=list)

    @property
    def stacked(self) -> bool:
        return any(isinstance(stage, Stack) for stage in self.observations)

    def show(self, rows: Array, kept: Any, starts: Array) -> tuple[Any, dict[int, Any]]:
        frames = {}
        for i, stage in enumerate(self.observations):
            if isinstance(stage, Stack):
                rows, frames[i] = stage.push(rows, (kept or {}).get(i), starts)
            else:
                rows = stage(rows)
        return rows, frames

    def act(self, actions: Array) -> Array:
        for stage in self.actions:
            actions = stage(actions)
        return actions


def layers(env: Any) -> list[Any]:
    """A single env's wrappers from the outside in, and then the env itself."""
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper) else [env]


def chain_of(env: Any, outer: bool) -> WrapperChain:
    """Follow a Gymnasium env, a vector env or an SB3 VecEnv down to one of ours."""
    around = []
    while "venv" in vars(env) or isinstance(env, gym.vector.VectorWrapper):
        around.append(env)
        env = vars(env).get("venv") or env.env
    members = env.envs if _name(env) in _IN_THIS_PROCESS else [env]
    chain, *others = (_of_one(member, outer) for member in members)
    if any(_meaning(other) != _meaning(chain) for other in others):
        raise InputError(
            "The envs of this batch differ in what their observations or actions mean; pass the "
            "one that is meant as env=."
        )
    for wrapper in reversed(around):
        _follow(wrapper, chain)
    return chain


def _of_one(env: Any, outer: bool) -> WrapperChain:
    (*wrappers, base), chain = layers(env), WrapperChain(outer, told=True)
    if not outer:
        if _name(base) in ("SubprocVecEnv", "AsyncVectorEnv"):
            raise cannot_follow(f"the envs that {_name(base)} keeps in other processes")
        methods = (getattr(type(base), name, None) for name in ("step", "step_wait", "reset"))
        homes = {method.__module__.partition(".")[0] for method in methods if method}
        if not (isinstance(base, EnvBase) and homes <= {"reusable_env", "stable_baselines3"}):
            raise cannot_follow(f"the env {type(base).__name__}")
        for wrapper in reversed(wrappers):
            _follow(wrapper, chain)
    if isinstance(base, EnvBase):
        batch = batch_of(base)
        chain.options = batch.env_options
        chain.width = None if outer else gym.spaces.flatdim(batch.observation_space)
        if hasattr(base, "problem"):  # a sealed env shows none
            chain.interface = Interface.of(base.problem)
            chain.conditions["reward"] = REWARDS[batch.simulator.reward]
        if isinstance(base, gym.Env):
            chain.conditions["max_episode_steps"] = _time_limit(wrappers)
    return chain


def _time_limit(wrappers: list[Any]) -> int:
    """The one that `gym.make` put under the user's wrappers, or -1 for none."""
    for wrapper in reversed(wrappers):
        if _name(wrapper) not in ("PassiveEnvChecker", "OrderEnforcing"):
            limited = _name(wrapper) == "TimeLimit" and wrapper.spec
            return int(wrapper.spec.max_episode_steps) if limited else -1
    return -1


def _meaning(chain: WrapperChain) -> tuple[Any, ...]:
    """The envs of a batch may have different problems, but an action should mean one thing."""
    options = {key: np.ravel(value).tolist() for key, value in (chain.options or {}).items()}
    return options, chain.interface and replace(chain.interface, classes=()), chain.kinds


def _name(thing: Any) -> str:
    """Of its class, if that is Gymnasium's or SB3's own. A subclass may do anything."""
    kind = type(thing)
    return kind.__name__ if kind.__module__.startswith(("gymnasium.", "stable_baselines3.")) else ""


def _follow(wrapper: Any, chain: WrapperChain) -> None:
    """Add a wrapper that goes around all that is in the chain."""
    name = _name(wrapper)
    if name and isinstance(wrapper, gym.vector.VectorWrapper) and "wrapper" in vars(wrapper):
        return _follow(vars(wrapper)["wrapper"], chain)  # which it applies to each env
    if name.startswith("Transform") and not _stands_alone(wrapper.func):
        raise cannot_follow(f"a {name} whose function may draw, remember or read other things")
    if _MONITORS.fullmatch(name) or (name == "VecNormalize" and not wrapper.norm_obs):
        return None
    if name == "VecNormalize":
        chain.observations.append(wrapper.normalize_obs)
    elif name == "NormalizeObservation":
        chain.observations.append(_normaliser(wrapper))
    elif name == "VecFrameStack":
        chain.observations.append(Stack(wrapper.stacked_obs.n_stack, True, np.zeros(1)))
    elif name == "FrameStackObservation":
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        chain.observations.append(Stack(wrapper.stack_size, False, padding))
    elif name == "VecExtractDictObs":
        chain.observations.append(lambda rows: rows[wrapper.key])
    elif _MAPS.fullmatch(name) and name.endswith("Observation"):
        chain.observations.append(_on_rows(wrapper))
    elif _MAPS.fullmatch(name):
        space = getattr(wrapper, "single_action_space", wrapper.action_space)
        mapped = _on_rows(wrapper)
        chain.actions.insert(0, lambda actions: mapped(actions.reshape(-1, *space.shape)))
    else:
        raise cannot_follow(f"the wrapper {type(wrapper).__name__}")
    return chain.kinds.append(type(wrapper))


def _stands_alone(function: Any) -> bool:
    """Whether it is arithmetic on its argument: with no memory, no noise and no env to read."""
    if not inspect.isfunction(function):
        return isinstance(function, np.ufunc)
    names, does = inspect.getclosurevars(function), {i.opname for i in dis.Bytecode(function)}
    if "random" in function.__code__.co_names or does & _REACHES_OUT:
        return False
    constants = *names.globals.values(), *(function.__defaults__ or ())
    return all(value is np or value is math for value in names.nonlocals.values()) and all(
        value is np or value is math or isinstance(value, Real) for value in constants
    )


def _on_rows(wrapper: Any) -> Transform:
    broadcasts = _name(wrapper).startswith(("Clip", "Rescale"))
    if broadcasts or isinstance(wrapper, gym.vector.VectorWrapper):
        return wrapper.func  # type: ignore[no-any-return]
    return lambda rows: trees.stack([wrapper.func(row) for row in trees.rows(rows)])


def _normaliser(wrapper: Any) -> Transform:
    """By the running mean and variance, which scoring leaves as they are."""
    moments, epsilon = wrapper.obs_rms, wrapper.epsilon
    return lambda rows: ((rows - moments.mean) / np.sqrt(moments.var + epsilon)).astype(np.float32)
