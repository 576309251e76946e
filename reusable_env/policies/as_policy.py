"""Make a policy of a user's own model or function."""

import copy
import inspect
from dataclasses import replace
from typing import Any

from gymnasium import spaces

from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env.model.curves.menu import checked_prices
from reusable_env.policies.adapters import (
    Adapter,
    FunctionPolicy,
    ModelPolicy,
    check_not_normalised,
    is_sb3,
    predicts_as_sb3,
)
from reusable_env.policies.base import Policy
from reusable_env.policies.driver import Driven, Wrap
from reusable_env.policies.mixed import Mixed, MixedFunction, MixedModel
from reusable_env.policies.unknown_demand import PricePolicy
from reusable_env.policies.wrappers import WrapperChain, chain_of
from reusable_env.sim.actions import ACTIONS, same_prices
from reusable_env.sim.observations import observation_names
from reusable_env.sim.observations.history import HISTORIES


def as_policy(
    model: Any,
    observation: str | None = None,
    action: str | None = None,
    *,
    levels: Any = None,
    memoryless: bool = False,
    batched: bool = False,
    env: Any = None,
    prices: Any = None,
    probabilities: bool = False,
    wrap: Wrap | None = None,
) -> Policy:
    """Make a `Policy` of your own model or function.

    The env's options are read from `env`, or else from the model's own env. With neither, give
    `observation`, `action`, and `levels` or `prices`. The usual wrappers of Gymnasium and SB3 there
    are followed. Any others go in `wrap`.

    Args:
        model: Anything with Stable-Baselines3's `predict`, recurrent models included; or a function
            from an observation to an action.
        observation: The observation that it reads; by default its env's, or else "elapsed".
        action: "continuous" or "discrete"; by default its env's, or "discrete" with a menu.
        levels: The admission probabilities that its discrete actions stand for.
        memoryless: A promise that the action depends on the observation alone, without chance. A
            policy that sees only stock is then scored exactly.
        batched: Whether the function takes an array with an observation in each row, which is far
            faster. One that is neither `batched` nor `memoryless` may remember things, and so meets
            one replication at a time.
        env: The env that it was trained on, with its wrappers.
        prices: The menu that its actions are indices into.
        probabilities: Whether the function gives a row of chances over the discrete actions. An SB3
            model then stands for its own distribution. Such a policy always draws its action, and
            `memoryless` promises that the chances depend on the observation alone.
        wrap: A function from a single env to that env in the wrappers that are part of the policy.
            Scoring calls it on a real env for each replication, and counts the problem's reward.
            The other options are then those of the env under the wrappers, and no score is exact.

    Returns:
        A policy that drives the bare env as the model drove the wrapped one; or with `wrap`, one
        for `evaluate` and for sweeps.

    Raises:
        InputError: If a wrapper cannot be followed, or the options contradict the env's.

    Example:
        >>> from reusable_env import evaluate
        >>> half = as_policy(lambda observation: 0.0, "stock", memoryless=True)
        >>> round(evaluate(half, "smooth").ratio, 4)
        0.8411
    """
    options = observation, action, levels, prices, probabilities
    policy = adapted(model, env, wrap is not None, batched, *options)
    if wrap is None:
        if memoryless and not isinstance(policy, Driven):
            policy = copy.copy(policy)
            policy.memoryless = True
        return policy
    if not callable(wrap):
        raise InputError(f"wrap must be a function of an env, not {checks.show(wrap)}.")
    if isinstance(policy, Driven) and (inner := policy.wrap):
        return Driven(policy.inner, lambda env: inner(wrap(env)))
    return Driven(policy, wrap)


def adapted(
    model: Any,
    env: Any = None,
    outer: bool = False,
    batched: bool = False,
    observation: str | None = None,
    action: str | None = None,
    levels: Any = None,
    prices: Any = None,
    probabilities: bool = False,
) -> Policy:
    """With `outer`, the wrappers of each single env are left to be run."""
    if inspect.ismethod(model) and model.__name__ == "predict" and predicts_as_sb3(model.__self__):
        model = model.__self__
    if isinstance(model, Policy):
        if probabilities and not isinstance(model, Mixed):
            raise InputError("This policy gives actions; pass a function that gives their chances.")
        own = model.prices if isinstance(model, PricePolicy) else model.env_options.get("prices")
        if prices is not None and (own is None or not same_prices(checked_prices(prices), own)):
            raise InputError("This policy's env_options do not have those prices.")
        if outer and isinstance(model, Adapter):
            model = copy.copy(model)
            model.chain = replace(model.chain, outer=True, width=None)
        return model
    if getattr(model, "has_own_scale", False):
        raise InputError(
            "This model's outputs are not the env's actions; score its agent instead. To keep "
            "agents during training, pass checkpoints= to agents.train or agents.learn."
        )
    if not (hasattr(model, "predict") or callable(model)):
        raise InputError(
            f"A policy must have a predict method or be a function, not {checks.show(model)}."
        )
    chain = _chain(model, env, outer)
    kinds = (MixedModel, MixedFunction) if probabilities else (ModelPolicy, FunctionPolicy)
    policy = (
        kinds[0](model, chain) if hasattr(model, "predict") else kinds[1](model, chain, batched)
    )
    if probabilities and action is None and not chain.options:
        action = "discrete"
    if observation is not None:
        checks.choice("observation", observation, (*observation_names(), *HISTORIES))
    if action is not None:
        checks.choice("action", action, ACTIONS)
    policy.take_options(
        observation, action, levels, None if prices is None else checked_prices(prices)
    )
    if probabilities and (chain.actions or not (outer or policy.action == "discrete")):
        raise InputError('Chances need action="discrete", with no wrapper that changes actions.')
    return policy


def _chain(model: Any, env: Any, outer: bool) -> WrapperChain:
    if env is not None and not hasattr(env, "observation_space"):
        raise InputError(f"env must be the model's env, wrappers and all, not {checks.show(env)}.")
    # An agent of ours trains through a wrapper of its own, which its model has no need of.
    attached = hasattr(model, "get_env") and not hasattr(model, "has_own_scale")
    found = model.get_env() if env is None and attached else env
    chain = WrapperChain(outer) if found is None else chain_of(found, outer)
    if env is None and chain.kinds and not is_sb3(model):
        raise InputError(
            "This model has a predict of its own, which may or may not do the work of its env's "
            "wrappers; pass as env= the bare env if it does, and the wrapped one if not."
        )
    if is_sb3(model) and not (outer or chain.observations):
        check_not_normalised(model, spaces.Box(0, 1), bare=True, told=chain.told)
    return chain
