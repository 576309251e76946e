"""Registration with Gymnasium, and the way in to the SB3 adapter."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from reusable_env._util.checks import InputError
from reusable_env._util.generators import own_generators
from reusable_env._util.lazy import require_torch
from reusable_env.envs.attributes import SpecWithObjects
from reusable_env.envs.batch import Batch
from reusable_env.envs.kinds import ENVS
from reusable_env.envs.options import EPISODE_STEPS
from reusable_env.envs.sealed import SealedBatch
from reusable_env.model.scenarios import sealed
from reusable_env.model.scenarios.families import PRICES
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.sim.actions import action_for

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_ENVS = {
    "ReusableResource": "smooth",
    "ReusableNetwork": "classes",
    "UnknownDemand": "unknown-1000-v0",
}


def register() -> None:
    """Add our env ids to Gymnasium's registry, unless they are there already."""
    for name, problem in _ENVS.items():
        if f"{name}-v0" not in gym.registry:
            gym.register(
                f"{name}-v0",
                entry_point=f"reusable_env.envs.single:{name}Env",
                vector_entry_point=f"reusable_env.envs.vector:{name}VectorEnv",
                max_episode_steps=None if name == "UnknownDemand" else EPISODE_STEPS,
                kwargs={"problem": problem},
            )
            # Gymnasium's sync and async vector envs take a copy of this spec for their own.
            gym.registry[f"{name}-v0"].__class__ = SpecWithObjects
    for name in sealed.NAMES:
        if f"Sealed/{name}" not in gym.registry:
            gym.register(
                f"Sealed/{name}",
                entry_point="reusable_env.envs.sealed:SealedEnv",
                vector_entry_point="reusable_env.envs.sealed:SealedVectorEnv",
                max_episode_steps=EPISODE_STEPS,
                kwargs={"name": name},
            )


def make_sb3_env(
    problem: ProblemLike,
    num_envs: int = 1,
    *,
    observation: str | None = None,
    action: str | None = None,
    reward: str | None = None,
    levels: Any = None,
    render_mode: str | None = None,
    max_episode_steps: int | str | None = "auto",
    seed: int | None = None,
    info: bool = True,
    prices: Any = None,
    task: int | None = None,
    evaluation: bool = False,
) -> "VecEnv":  # noqa: UP037 (quoted, so that inspect.signature works)
    """A Stable-Baselines3 `VecEnv` that runs many envs in one compiled loop.

    The defaults are those of `gym.make` for the problem's env. A sealed task fixes all options but
    `action`.

    Args:
        problem: A problem of any kind, its name or its file; or any of our env ids, which stands
            for the problem that `gym.make` gives it by default.
        num_envs: How many envs.
        observation: "elapsed", "stock" or "forecast"; on a network also "counts".
        action: "continuous" for an admission probability scaled to [-1, 1], or "discrete" for an
            index into `levels` or `prices`. By default it is "discrete" if there is a menu.
        reward: "expected", "realized" or "shaped". All have the same long-run mean.
        levels: The admission probabilities that discrete actions stand for.
        render_mode: "ansi", "rgb_array" or None.
        max_episode_steps: The steps after which an episode is truncated, or None for no limit.
            "auto" is 1,000, or on unknown demand the whole episode.
        seed: With None, one is drawn from numpy's global generator.
        info: False leaves in the infos only what SB3 needs at the end of an episode, which is
            faster.
        prices: A menu. An action is then an index into it, or is spread over the indices.
        task: For `Sealed/Practice-v1`, the number of the task.
        evaluation: For a sealed task, True if the envs only watch a run. Their steps are then no
            part of regret or of the budget.

    Returns:
        The env. Its observations have the shape (num_envs, size).

    Raises:
        InputError: If an option is unknown, or the envs would take over half of the memory.

    Example:
        >>> make_sb3_env("smooth", 8, observation="stock", seed=0).reset().shape
        (8, 1)
    """
    require_torch("make_sb3_env")
    from reusable_env.envs.sb3 import ReusableVecEnv

    if isinstance(problem, str):
        default_problems = {f"{name}-v0": default for name, default in _ENVS.items()}
        problem = default_problems.get(problem.removeprefix("reusable_env:"), problem)
    if name := sealed.name_in(problem):
        if any(each is not None for each in (observation, reward, levels, prices, render_mode)):
            raise InputError("A sealed task fixes its observation, reward and prices.")
        batch: Batch = SealedBatch(name, task, num_envs, action_for(action, PRICES), evaluation)
    elif task is not None:
        raise InputError(f"task= is for {sealed.env_id(sealed.PRACTICE)}.")
    elif evaluation:
        raise InputError("evaluation= is for sealed tasks.")
    else:
        own = as_problem(problem)
        options = (
            observation or "elapsed",
            action or ENVS.of(own).action,
            reward or ENVS.of(own).reward,
        )
        batch = Batch(own, num_envs, *options, levels, render_mode, prices)
    env = ReusableVecEnv(batch, max_episode_steps, info)
    # Drawing a seed for an env that only watches must not move the learner's random numbers.
    with own_generators() if evaluation else nullcontext():
        env.seed(seed)
    return env
