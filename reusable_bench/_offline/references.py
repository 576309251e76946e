"""The two returns by which Minari normalises a score: of random actions, and of a baseline."""

from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.catalogue import applies, build
from baselines.differential.base import ActionSet
from baselines.elapsed.optimum import NoOptimum
from reusable_env._util import held_out
from reusable_env.envs.attributes import batch_of
from reusable_env.envs.batch import Batch
from reusable_env.envs.sealed import SealedBatch
from reusable_env.policies.base import Policy
from reusable_env.policies.menu import MenuPolicy
from reusable_env.scoring.score import mean_interval
from reusable_env.sim.pricing import REWARDS

_EPISODES = 500


def reference_scores(env: gym.Env[Any, Any]) -> dict[str, Any]:
    """The keywords for Minari, from episodes like this env's."""
    batch = batch_of(env.unwrapped)  # type: ignore[arg-type]
    if isinstance(batch, SealedBatch) and not batch.practice:
        held_out.note_unsealed()
    steps = batch.problem.demand.horizon or env.spec.max_episode_steps  # type: ignore[union-attr]
    name, expert = _best_baseline(batch)
    (low, low_ends), (high, high_ends) = (
        mean_interval(_returns(batch, policy, int(steps or 0))) for policy in (None, expert)
    )
    return {
        "ref_min_score": low,
        "ref_max_score": high,
        "num_episodes_average_score": _EPISODES,
        "description": (
            f"The reference scores are the mean returns of random actions and of {name}, over "
            f"{_EPISODES} episodes. Their 95% intervals are +/-{low_ends[1] - low:.3g} and "
            f"+/-{high_ends[1] - high:.3g}."
        ),
    }


def _best_baseline(batch: Batch) -> tuple[str, Policy]:
    """On the env's own actions: the optimum where it is known, and else the nearest thing to it."""
    problem = batch.problem
    if problem.demand.horizon:
        return "thompson", build("thompson", problem, 0)
    actions = ActionSet(problem, None, batch.prices, batch.levels)
    table = batch.levels if batch.prices is None else batch.prices
    assert table is not None
    for name in ("optimal", "markov"):
        with suppress(NoOptimum):
            if applies(name, problem):
                return name, MenuPolicy(build(name, problem, *actions.menus), actions.menus, table)
    name = "pooled" if applies("pooled", problem) else "sdopt"
    return name, MenuPolicy(build(name, problem), actions.menus, table)  # its nearest actions


def _returns(like: Batch, policy: Policy | None, steps: int) -> Any:
    """The policy may see more than the logged observation. None takes random actions."""
    observation, reward = policy.observation if policy else "stock", REWARDS[like.simulator.reward]
    options = "discrete", reward, like.levels, None, like.prices
    batch = Batch(like.problem, _EPISODES, observation, *options)
    simulator, random = batch.simulator, np.random.default_rng(0)
    simulator.start(0, "tuning")
    state, totals, count = None, np.zeros(_EPISODES), int(batch.actions.space().n)  # type: ignore[attr-defined]
    for _ in range(steps):
        if policy is None:
            chosen = random.integers(count, size=_EPISODES)
        else:
            chosen, state = policy.predict(simulator.observe(), state)
        totals += simulator.step(batch.actions.decode(chosen, simulator.customer_class))[0][0]
    return totals
