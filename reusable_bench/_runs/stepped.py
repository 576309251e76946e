"""Score what an entry returns on the observation, actions and menu of the envs that it stepped."""

import copy
import json
from collections import Counter
from typing import Any

import reusable_env as ru
from reusable_bench._runs.sources import OURS
from reusable_env._util import checks
from reusable_env.envs.recording import Trace
from reusable_env.policies.adapters import Adapter
from reusable_env.policies.driver import Driven

_FEW = 0.05  # of the steps, which may be in other envs, such as those of a check


def as_stepped(policy: ru.Policy, trace: Trace) -> ru.Policy:
    """What the policy says of itself stands. The rest comes from the envs that agree with that."""
    inner = policy.inner if isinstance(policy, Driven) else policy
    inner = copy.copy(inner) if isinstance(inner, Adapter) else inner
    said, stepped = _said(inner), trace.options
    for key in ("action", "observation"):
        stepped = [each for each in stepped if each[0].get(key) == said.get(key)] or stepped
    steps = Counter[str]()
    for options, count in stepped:
        # A menu belongs to its kind of action, and a policy that has one says so.
        if "menu" in said or said.get("action", options["action"]) != options["action"]:
            options = {key: options[key] for key in options.keys() & {"observation"}}
        steps[json.dumps({k: v for k, v in options.items() if k not in (*said, "reward")})] += count
    for unsaid, count in steps.most_common(1):
        if count < (1 - _FEW) * steps.total():
            raise ru.InputError(
                f"It stepped envs of several kinds, {' and '.join(list(steps)[:2])}, and does not "
                "say which its policy is for; return ru.as_policy(..., env=env)."
            )
        if isinstance(inner, Adapter):
            inner.assume(json.loads(unsaid), max(trace.rewards, key=trace.rewards.__getitem__))
        elif wrong := {
            k: v for k, v in json.loads(unsaid).items() if inner.env_options.get(k) != v
        }:
            raise ru.InputError(
                f"It stepped envs with {checks.show(wrong)}, but its policy's env_options do not "
                "say so; set them, or return a function."
            )
    return Driven(inner, policy.wrap) if isinstance(policy, Driven) else inner


def _said(policy: ru.Policy) -> dict[str, Any]:
    """The options that are no mere defaults. "menu" stands for its prices or its levels."""
    options = policy.env_options
    if isinstance(policy, Adapter):
        whole, keys = bool(policy.chain.options), policy.stated
    else:
        whole = any(kind.__module__.partition(".")[0] in OURS for kind in _kinds(policy))
        keys = {key for each in (policy, *_kinds(policy)) for key in vars(each)}
        keys |= options.keys() if "env_options" in keys else set()
    said = {key: options.get(key) for key in ("observation", "action") if whole or key in keys}
    if whole or any(options.get(key) is not None for key in ("prices", "levels")):
        said["menu"] = True
    return said


def _kinds(policy: ru.Policy) -> tuple[type, ...]:
    """Its classes below `Policy`."""
    kinds = type(policy).__mro__
    return kinds[: kinds.index(ru.Policy)]
