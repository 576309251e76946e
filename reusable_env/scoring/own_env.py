"""An env of the user's as the task: which problem is under it, and whether a policy fits it."""

from contextlib import closing
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from reusable_env._util import checks, held_out
from reusable_env._util.checks import InputError
from reusable_env.envs.batch import Batch
from reusable_env.envs.sealed import SealedBatch
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.adapters import Adapter
from reusable_env.policies.as_policy import adapted
from reusable_env.policies.base import AdmissionPolicy, Policy
from reusable_env.policies.driver import Driven, batch_under
from reusable_env.policies.menu import MenuPolicy
from reusable_env.policies.wrappers import layers
from reusable_env.sim.actions import Actions, same_prices
from reusable_env.sim.observations.layout import Layout
from reusable_env.sim.pricing import SHAPED


def in_own_env(given: Any, make_env: Any) -> tuple[Driven, AnyProblem]:
    if not _takes_nothing(make_env):
        raise InputError(
            "A score takes an env for each replication, so give a function of no argument that "
            "makes one, as in lambda: Wrapper(gym.make(...))."
        )
    policy = adapted(given, outer=True)
    policy, wrap = (policy.inner, policy.wrap) if isinstance(policy, Driven) else (policy, None)
    batch = batch_under(env := make_env(), "make_env")
    with closing(env):
        if batch.problem.demand.horizon:
            raise InputError(
                "On unknown demand a score is a share of each hidden problem's FLU, which says "
                "nothing of another reward; give the wrappers to as_policy(..., wrap=...)."
            )
        if isinstance(batch.problem.demand, Replayed) and batch.simulator.reward == SHAPED:
            raise InputError(
                "A replay is scored from an empty start to the end of its list, and over that the "
                'shaped reward has another sum than the earnings; use reward="expected".'
            )
        if isinstance(batch, SealedBatch) and not batch.practice:
            held_out.note_unsealed()  # a score shows FLU
        _check_options(policy, batch)
        _check_wrappers(policy, env)
    return Driven(policy, wrap, make_env, batch.env_options, counts_pay=True), batch.problem


def _takes_nothing(function: Any) -> bool:
    try:
        checks.get_signature(function).bind()
    except TypeError:
        return False
    return True


def _check_options(policy: Policy, batch: Batch) -> None:
    """All that the policy is known to need must hold in the env under the wrappers."""
    problem, needs, has = batch.problem, policy.env_options, batch.env_options
    tables = AdmissionPolicy, MenuPolicy
    any_observation = isinstance(policy, tables) and policy.observation == "stock"
    any_action = False
    if isinstance(policy, Adapter):
        if policy.chain.interface:
            policy.chain.interface.check(problem, rescale=policy.observation != "elapsed")
        any_observation = policy.guesses_observation
        any_action = policy.guesses_action and policy.levels is None
    fits = any_observation or Layout.of(problem, policy.observation) == batch.simulator.layout
    if fits and not any_action:
        ours = Actions(problem, policy.action, policy.levels, needs.get("prices"))
        told = policy.levels is not None or ours.prices is not None
        fits = policy.action == has["action"]
        if told or not isinstance(policy, Adapter):
            pairs = (ours.table, batch.actions.table), (ours.prices, batch.prices)
            fits = fits and all(_same(*pair) for pair in pairs)
    if not fits:
        raise InputError(
            f"This policy is for an env with {checks.show(needs)}, but this one has "
            f"{checks.show(has)}; make it with **policy.env_options."
        )


def _same(ours: Any, theirs: Any) -> bool:
    return ours is theirs if ours is None or theirs is None else same_prices(ours, theirs)


def _check_wrappers(policy: Policy, env: gym.Env[Any, Any]) -> None:
    if isinstance(policy, Adapter):
        if twice := [each for each in layers(env) if type(each) in policy.chain.kinds]:
            raise InputError(
                f"This policy applies {type(twice[0]).__name__} itself, and so does the env; pass "
                "the bare model."
            )
        return
    acts = env.action_space
    only_clips = isinstance(acts, spaces.Box) and np.isinf(acts.high).all() and acts.shape == (1,)
    if acts != env.unwrapped.action_space and not (only_clips and policy.action == "continuous"):
        raise InputError(
            f"This policy gives the bare env's actions, but the wrappers take {acts}; pass a "
            "function that gives theirs."
        )
