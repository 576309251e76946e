"""`collect`: log a policy's steps in one of our envs."""

import copy
import logging
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import reusable_env as ru
from baselines.unknown_demand.learners import ExploreFirst
from reusable_bench._offline.dataset import Dataset
from reusable_env._util import checks, generators
from reusable_env._util.checks import InputError
from reusable_env._util.memory import check_memory
from reusable_env.envs.sealed import in_full, task_at_hand
from reusable_env.model.scenarios.sealed import Task, name_in
from reusable_env.policies.adapters import ModelPolicy
from reusable_env.policies.bound import BoundPolicy, acts_as, promises_no_memory
from reusable_env.policies.driver import Driven, may_remember
from reusable_env.policies.menu import MenuPolicy
from reusable_env.policies.mixed import Mixed, drawn
from reusable_env.sim.actions import same_prices

Chooser = Callable[[Any, bool], tuple[Any, Any]]  # from rows, to actions and their propensities


def collect(
    env_id: str,
    policy: Any,
    steps: int = 100_000,
    seed: int = 0,
    num_envs: int = 1,
    **env_options: Any,
) -> Dataset:
    """Log the steps of a policy. Each env is one unbroken stream, and a seed gives one data set.

    Args:
        env_id: One of our env ids. Its actions are discrete.
        policy: A `Policy`, a model or a function. Its propensities are NaN unless it is one of
            ours, an SB3 model, or from `as_policy` with `probabilities=True` or `memoryless=True`.
        steps: In all. If they do not divide evenly, the first envs take one more.
        seed: For the customers and the policy. Env i has the seed `seed * num_envs + i`.
        num_envs: How many envs. Many are far faster, with a batched policy.
        **env_options: As for `gym.make`. By default they are the policy's `env_options`.

    Returns:
        The rows of one env after another, each in order of time.

    Raises:
        InputError: If the policy does not fit the env, the steps would take over half of the
            memory, or on unknown demand an env would need more than its one episode.
    """
    steps, seed = checks.whole("steps", steps), checks.whole("seed", seed, 0)
    count = checks.whole("num_envs", num_envs, most=steps)
    envs, policy, options = _made(env_id, policy, count, env_options)
    if may_remember(policy):  # so it meets one env at a time
        envs = gym.make_vec(env_id, 1, max_episode_steps=-1, **options)
    (width,), longest = envs.single_observation_space.shape, -(-steps // count)
    check_memory(steps, 8 * width + 26, "A log of {:,} steps")
    problem = getattr(envs.unwrapped, "problem", None)
    if problem and (horizon := problem.demand.horizon) and longest > horizon:
        raise InputError(
            f"An env of unknown demand ends after {horizon:,} steps, so {steps:,} steps need "
            f"num_envs={-(-steps // horizon):,} or more."
        )
    lengths = steps // count + (np.arange(count) < steps % count)
    ends = np.cumsum(lengths)
    starts, (timeouts, terminations) = ends - lengths, np.zeros((2, steps), bool)
    timeouts[ends - 1] = True
    seen, last = np.empty((steps, width), np.float32), np.empty((count, width), np.float32)
    actions, rewards, propensities = np.empty(steps, np.int64), np.empty(steps), np.empty(steps)
    with generators.own_generators():
        generators.seed_globals(seed)
        choose = _chooser(policy, int(envs.single_action_space.n), seed)
        for first in range(0, count, envs.num_envs):
            rows = envs.reset(seed=seed * count + first)[0]
            for step in range(lengths[first]):
                live = min(envs.num_envs, steps - step * count)
                at = starts[first : first + live] + step
                seen[at] = rows[:live]  # first, since a policy may change its argument
                chosen, chances = choose(rows, not step)
                rows, paid, ended, *_ = envs.step(chosen)
                actions[at], propensities[at] = chosen[:live], chances[:live]
                rewards[at], terminations[at] = paid[:live], ended[:live]
                last[first : first + live] = rows[:live]
    envs.close()
    arrays = seen, actions, rewards, timeouts, propensities, terminations
    return Dataset(*arrays, ends, last, (env_id, options))


def _made(env_id: str, given: Any, count: int, asked: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The envs, the policy, and the options that make such an env."""
    name = str(env_id).removeprefix("reusable_env:")
    ours = [key for key, spec in gym.registry.items() if "reusable_env." in str(spec.entry_point)]
    sealed, bare = name_in(env_id), not hasattr(getattr(given, "__self__", given), "predict")
    checks.choice("env id", name, ours if sealed else [key for key in ours if "/" not in key])
    if (
        asked.keys() & {"max_episode_steps", "vectorization_mode", "wrappers"}
        or asked.get("action", "discrete") != "discrete"
    ):
        raise InputError("collect takes bare envs with discrete actions and no restarts.")
    policy: Any = None if bare else copy.copy(ru.as_policy(given))  # which may be changed
    if isinstance(policy, Driven):
        raise InputError("collect logs bare envs; log a policy with wrap= in a loop of your own.")
    getattr(policy, "assume_action", lambda _: None)("discrete")
    if policy and policy.action != "discrete":
        raise InputError("collect logs discrete actions; give the policy prices= or levels=.")
    own = {k: v for k, v in (policy.env_options if policy else {}).items() if v is not None}
    guessed = getattr(policy, "guesses_observation", False)
    if sealed or guessed:
        own.pop("observation", None)
    options: Any = ({} if sealed else own) | asked | {"action": "discrete"}
    if sealed and (task := task_at_hand(sealed, asked.get("task"))).practice:
        options["task"] = task.number
    try:
        envs: Any = gym.make_vec(name, count, max_episode_steps=-1, **options)
    except TypeError as error:
        raise InputError(f"{name} cannot be made with these options: {error}") from None
    for key, value in own.items():
        has = getattr(envs.unwrapped, key, None) if key == "prices" else None
        has = envs.unwrapped.env_options.get(key) if has is None else has
        if has is None or not (has == value if isinstance(value, str) else same_prices(value, has)):
            raise InputError(f"The policy is for {key}={checks.show(value)}, which this env lacks.")
    if check := getattr(policy, "check_spaces", None):
        check(*envs.single_observation_space.shape, envs.single_action_space)
        if sealed and not guessed and policy.observation != task.family.observation:
            raise InputError(
                f"The policy reads {policy.observation!r}, but this task shows "
                f"{task.family.observation!r}."
            )
    if policy and not (sealed or guessed):
        policy.check_fits(envs.unwrapped.problem)
    if sealed and isinstance(policy, MenuPolicy) and task.problem.demand.period:
        policy = _without_paces(policy, task)
    return envs, policy or ru.as_policy(given, env=envs), options


def _without_paces(policy: MenuPolicy, task: Task) -> ru.Policy:
    """A baseline of the open env, for a sealed schedule, which shows the clock and no paces."""
    if BoundPolicy(policy, task.problem).table is None:
        raise InputError("This policy may read the paces, which a sealed task does not show.")
    known: Any = {"prices": task.prices, "batched": True, "memoryless": True}
    return ru.as_policy(lambda rows: policy.predict(in_full(task, rows))[0], **known)


def _is_deterministic(policy: ru.Policy) -> bool:
    """By a promise, or since its code is ours or SB3's. Nothing else can be told from outside."""
    ours = acts_as(policy, ExploreFirst, "_plan")
    return promises_no_memory(policy) or ours or (isinstance(policy, ModelPolicy) and policy.is_sb3)


def _chooser(policy: ru.Policy, count: int, seed: int) -> Chooser:
    state: Any = None
    random = np.random.default_rng([seed, 1])
    propensity = 1.0 if isinstance(policy, Mixed) or _is_deterministic(policy) else np.nan
    if np.isnan(propensity):
        logging.getLogger("reusable_bench").warning(
            "Note: this policy may draw its actions, so its propensities are NaN. Tell as_policy "
            "memoryless=True if it does not, or give its chances with probabilities=True."
        )

    def choose(rows: Any, first: bool) -> tuple[Any, Any]:
        nonlocal state
        state, starts = None if first else state, np.full(len(rows), first)
        if isinstance(policy, Mixed):
            chances, state = policy.chances(rows, count, state, starts)
            chosen = drawn(chances, random)
            return chosen, chances[np.arange(len(rows)), chosen]
        chosen, state = policy.predict(rows, state, starts, deterministic=True)
        if first and np.asarray(chosen).dtype.kind == "f":
            raise InputError("collect logs discrete actions, so the policy must give integers.")
        return np.ravel(chosen), np.full(len(rows), propensity)

    return choose
