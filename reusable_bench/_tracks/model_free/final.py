"""Final regret: the share of the optimum that the policy which an entry returns loses."""

from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import reusable_env as ru
from reusable_bench._runs.stepped import as_stepped
from reusable_bench._tracks.model_free.losses import least_steps, losses
from reusable_env._util.generators import own_generators, seed_globals
from reusable_env.envs.recording import Trace
from reusable_env.envs.sealed import width_of
from reusable_env.model.scenarios.sealed import Task
from reusable_env.policies.base import AdmissionPolicy
from reusable_env.policies.bound import BoundPolicy, promises_no_memory
from reusable_env.policies.driver import Driven, may_remember
from reusable_env.policies.mixed import Mixed
from reusable_env.scoring.score import mean_interval
from reusable_env.sim.actions import same_prices
from reusable_env.sim.streams import scoring_seed

_ENVS, _BLOCK = 16, 256  # steps of each env whose losses are found at once


def final_regret(
    task: Task, given: Any, trace: Trace, budget: int, seed: int
) -> tuple[float, float]:
    """Its regret over the budget's steps again, and half its 95% interval over independent envs.

    `trace` tells what kind of env and of episode the policy learned in.
    """
    policy, episode = ru.as_policy(given), trace.episode
    bound = BoundPolicy(on_open_env(as_stepped(policy, trace), task, episode), task.problem)
    steps, width = max(-(-budget // _ENVS), least_steps(task)), width_of(task)
    simulator, totals = bound.simulator(_ENVS), np.zeros(_ENVS)
    simulator.start(scoring_seed(seed), "scoring")
    with own_generators():
        seed_globals(seed)
        choices = bound.drive(simulator, steps, episode)
        for done in range(0, steps, _BLOCK):
            seen, chosen = [], []
            for _ in range(min(_BLOCK, steps - done)):
                seen.append(simulator.observe())
                chosen.append(next(choices))
                simulator.step(chosen[-1])
            lost = losses(task, np.concatenate(seen)[:, :width], np.concatenate(chosen))
            totals += lost.reshape(-1, _ENVS).sum(axis=0)
    mean, (_, high) = mean_interval(totals / steps)
    return mean, high - mean


def on_open_env(given: Any, task: Task, episode: int | None = None) -> ru.Policy:
    """Lets a policy of a sealed env be scored on the problem of the same task."""
    policy = ru.as_policy(given)
    unsealed = (_UnsealedMixed if isinstance(policy, Mixed) else _Unsealed)(policy, task)
    if not (isinstance(policy, Driven) or may_remember(policy)):
        return unsealed
    options: dict[str, Any] = {"task": task.number} if task.practice else {}
    options |= {"action": policy.action, "max_episode_steps": episode or -1}
    make_env = partial(gym.make, task.env_id, disable_env_checker=True, **options)
    driven = policy if isinstance(policy, Driven) else Driven(policy)
    return replace(driven, make_env=make_env, options=unsealed.env_options)


class _Unsealed(ru.Policy):
    def __init__(self, policy: ru.Policy, task: Task) -> None:
        getattr(policy, "assume_action", lambda _: None)("discrete")
        own = policy.env_options.get("prices")
        if policy.levels is not None or not (own is None or same_prices(own, task.prices)):
            raise ru.InputError("It returned a policy whose actions are not this task's prices.")
        if isinstance(policy.inner if isinstance(policy, Driven) else policy, AdmissionPolicy):
            raise ru.InputError("It returned admission probabilities, but this task takes prices.")
        self._policy, self._task, self._width = policy, task, width_of(task)
        self.observation, self.action = task.family.observation, policy.action
        self.memoryless = promises_no_memory(policy)

    @property
    def env_options(self) -> dict[str, Any]:
        return super().env_options | {"prices": self._task.prices}

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        rows = np.ascontiguousarray(observation[:, : self._width])
        return self._policy.predict(rows, state, episode_start, deterministic=deterministic)


class _UnsealedMixed(Mixed, _Unsealed):
    _policy: Mixed

    def unchecked(self, rows: Any, state: Any, starts: Any, **masks: Any) -> tuple[Any, Any]:
        return self._policy.unchecked(np.ascontiguousarray(rows[:, : self._width]), state, starts)
