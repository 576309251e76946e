"""The checks of an env's arguments and reset options."""

import difflib
from collections.abc import Mapping
from typing import Any

from reusable_env._util import checks
from reusable_env.envs.kinds import ENVS
from reusable_env.model.problem import AnyProblem, Network
from reusable_env.model.scenarios.names import ProblemLike, as_problem

EPISODE_STEPS = 1000
_WORDS = "state", "stats", "restart"  # near to "start", and yet no slip of the hand


def starts_empty(options: Mapping[str, Any] | None, *also_known: str) -> bool:
    """Read the options of a reset. Wrappers pass on their own, so only a near miss is refused."""
    ours = ("start", *also_known)
    for key in (options or {}).keys() - set(ours):
        if difflib.get_close_matches(str(key).lower(), ours, cutoff=0.8) and key not in _WORDS:
            checks.known_keys("the reset options", [key], ours)
    start = (options or {}).get("start", "steady")
    return checks.choice("start", start, ("steady", "empty")) == "empty"


def episode_limit(steps: int | str | None, horizon: int | None) -> int:
    """None means no limit, and so does -1, which is gym.make's way to say it."""
    most = horizon or 2**62
    if steps == "auto":
        return horizon or EPISODE_STEPS
    if steps in (None, -1):
        return most
    return min(checks.whole("max_episode_steps", steps), most)


def problem_of_kind(given: ProblemLike, env: str) -> AnyProblem:
    """The problem for one of the env ids; a plain one serves as a network of one class."""
    problem = as_problem(given)
    if env == "ReusableNetwork" and problem.demand is problem.network.demand:
        return problem.network
    if isinstance(problem, Network):
        raise checks.InputError('This problem is a network; make "ReusableNetwork-v0" for it.')
    own = ENVS.of(problem).name
    if env != own:
        raise checks.InputError(f'For {problem.demand.words}, make "{own}-v0".')
    return problem
