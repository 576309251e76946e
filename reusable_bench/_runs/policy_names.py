"""The names by which commands know policies, and how each is built."""

import importlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import baselines
import reusable_env as ru
from baselines import catalogue
from baselines.catalogue import BASELINES
from reusable_bench._pricing.operator import OPERATOR
from reusable_bench._runs import default_sb3
from reusable_bench._runs.default_sb3 import DEFAULT_SB3
from reusable_bench._runs.kinds import RUN_KINDS
from reusable_bench._text.wording import printable
from reusable_env._util import checks
from reusable_env._util.lazy import require_torch
from reusable_env.model.problem import AnyProblem
from reusable_env.model.scenarios.names import as_problem
from reusable_env.model.scenarios.sealed import name_in
from reusable_env.policies.unknown_demand import ClairvoyantPolicy
from reusable_env.sim.observations import observation_names
from reusable_env.sim.observations.layout import views_of

Algorithm = Callable[[Any, int, int], Any]  # (problem, seed, steps) -> policy

USER_STEPS = 3_000_000  # the budget, unless one is given: what our recipes take with stock alone
_LONGEST = 1000  # letters of an error that a row keeps


def applies(name: str, problem: AnyProblem) -> bool:
    kind = RUN_KINDS.of(problem)
    if name in BASELINES:
        return catalogue.applies(name, problem)
    if name in OPERATOR:
        return name in kind.operator_policies and OPERATOR[name][1](problem)
    shown = kind.observations or views_of(problem)
    return name not in agent_names() or agent_names()[name][1] in shown


def check_applies(name: str, problem: AnyProblem) -> None:
    if name in BASELINES:
        catalogue.check_applies(name, problem)
    elif not applies(name, problem):
        needed = "a network" if name.endswith("-counts") else "known demand, and no LossSystem"
        raise ru.InputError(f"{name} needs {OPERATOR[name][2] if name in OPERATOR else needed}.")


def agent_names() -> dict[str, tuple[str, str]]:
    """The algorithm and the observation that each stands for, such as "ppo-forecast"."""
    return {
        agent_name(algorithm, observation): (algorithm, observation)
        for observation in observation_names()
        for algorithm in our_agents("algorithms").ALGORITHMS
    }


def agent_name(algorithm: str, observation: str) -> str:
    return algorithm if observation == "stock" else f"{algorithm}-{observation}"


def build(
    name: str, problem: AnyProblem, seed: int, steps: int | None, algorithm: Algorithm | None = None
) -> ru.Policy:
    if algorithm is not None:
        policy = ru.as_policy(finished(algorithm(problem, seed, steps or USER_STEPS)))
        if isinstance(policy, ClairvoyantPolicy):
            raise ru.InputError(
                "It returned a policy that knows the hidden demand, as clairvoyant does; an entry "
                "must choose its prices from its observations."
            )
        return policy
    if name in DEFAULT_SB3:
        require_torch(name)
        learner = our_agents("model_free").learner_named(name)
        return default_sb3.train(learner, DEFAULT_SB3[name], problem, seed, steps or USER_STEPS)
    if name in OPERATOR:
        check_applies(name, problem)
        return OPERATOR[name][0](problem)
    if name in BASELINES:
        return catalogue.built(name, problem, seed)
    kind, observation = agent_names()[name]
    train = our_agents().train
    return finished(train(kind, problem, observation=observation, seed=seed, steps=steps))  # type: ignore[no-any-return]


def finished(agent: Any) -> Any:
    """An agent returns at Ctrl-C, but an unfinished run must not be stored as finished."""
    if getattr(agent, "interrupted", False) is True:
        raise KeyboardInterrupt
    return agent


def our_agents(module: str | None = None) -> ModuleType:
    """Our `agents` package or one of its modules. Another package may have the same name."""
    import agents

    if Path(agents.__file__ or "").parent.parent != Path(baselines.__file__).parent.parent:
        raise ru.InputError(
            f"`import agents` finds {agents.__file__}, which hides reusable-env's; rename it."
        )
    return agents if module is None else importlib.import_module(f"agents.{module}")


def find_algorithm(name: str) -> Algorithm | None:
    """The user's function that `package.module:function` names, or None for one of our names."""
    if ":" not in name:
        if name not in BASELINES and name not in OPERATOR:
            checks.choice("policy", name, (*BASELINES, *OPERATOR, *agent_names(), *DEFAULT_SB3))
        return None
    function = _imported(name, "function")
    return check_algorithm(name, function)


def find_problem(given: Any) -> AnyProblem:
    """As `as_problem`, or the user's own at `package.module:name`. Never give it a stored name."""
    named = isinstance(given, str) and re.fullmatch(r"[\w.]+:\w+", given) and not name_in(given)
    return as_problem(_imported(given, "problem") if named and not os.path.exists(given) else given)


def _imported(name: str, kind: str) -> Any:
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:  # last, so that no file here can hide an installed package
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module)
    except Exception as error:
        cause = "name it without .py." if module.endswith(".py") else describe(error)
        raise ru.InputError(f"Cannot import {module!r}: {cause}") from error
    thing = getattr(found, attribute, None)
    if not (callable(thing) if kind == "function" else isinstance(thing, AnyProblem)):
        raise ru.InputError(f"{found.__file__ or module} has no {kind} named {attribute!r}.")
    return thing


def check_algorithm(name: str, function: Algorithm) -> Algorithm:
    try:
        checks.get_signature(function).bind("problem", "seed", "steps")
    except TypeError:
        raise ru.InputError(f"{name} must take three arguments: problem, seed, steps.") from None
    return function


def describe(error: BaseException) -> str:
    """One short line that is never empty, and that any file can hold."""
    try:
        words = str(error).encode(errors="backslashreplace").decode()
    except Exception:  # a user's own __str__
        words = ""
    words = " ".join(printable(words[:_LONGEST]).split()) + "..." * (len(words) > _LONGEST)
    if isinstance(error, BaseExceptionGroup):
        words += f", first {describe(error.exceptions[0])}"
    if isinstance(error, ru.InputError) and words:
        return words
    return f"{type(error).__name__}: {words}".removesuffix(": ")


def comma_list(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
