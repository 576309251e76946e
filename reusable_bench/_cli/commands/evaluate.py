"""`reusable-env evaluate`: the score of a saved agent or a baseline."""

from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

import typer

from baselines.catalogue import BASELINES
from reusable_bench._cli import options, output
from reusable_bench._cli.kinds import COMMAND_KINDS
from reusable_bench._runs import policy_names, runner, worker_pool
from reusable_bench._runs.comparison import score_against_baselines
from reusable_bench._runs.kinds import HOLDOUT, parts_of
from reusable_env import InputError
from reusable_env._util import checks
from reusable_env._util.text import user_path
from reusable_env.model.problem import AnyProblem, fingerprint
from reusable_env.model.scenarios.names import as_problem
from reusable_env.policies.bound import BoundPolicy

_OTHER = "Note: this agent was trained on another problem of the same size."
_OTHER_PART = (
    "Note: this agent was trained on another log, or with another --holdout. If it met the "
    "held-out customers there, its score flatters it."
)


def evaluate(
    policy: Annotated[str, typer.Argument(help="A saved agent's folder, or a baseline's name.")],
    problem: Annotated[
        str | None,
        typer.Argument(help="A scenario or a file (default: what the agent was trained on)."),
    ] = None,
    capacity: options.Capacity = None,
    customers: options.Customers = runner.CUSTOMERS,
    seed: options.Seed = 0,
    json: options.Json = False,
    holdout: options.Holdout = HOLDOUT,
) -> None:
    """Score a saved agent or a baseline: exactly where that is possible, else by simulation.

    Example: reusable-env evaluate runs/ppo smooth
    """
    if problem is None and capacity is not None:
        raise InputError("--capacity goes with a problem; name one after the policy.")
    if not user_path(policy).exists() and get_close_matches(policy, BASELINES):
        checks.choice("baseline", policy, BASELINES)
    task = None if problem is None else options.problem_from(problem, capacity)
    if policy in BASELINES and not Path(policy, "agent.json").exists():
        if task is None:
            raise InputError(f"Name a problem, as in: reusable-env evaluate {policy} smooth.")
        parts = parts_of(task, holdout)
        loaded = policy_names.build(policy, parts[0], seed, None)
    else:
        agent = loaded = policy_names.our_agents().load(policy)
        is_trained = bool(agent.training.fingerprint)  # one of `learn` was never told its problem
        if task is None and not is_trained:
            raise InputError("This agent learned on an env id; name a problem after the folder.")
        task = task or _trained_on(agent, holdout)
        BoundPolicy(agent, task)
        parts = parts_of(task, holdout)
        if is_trained and fingerprint(parts[0]) != agent.training.fingerprint:
            output.warn(
                _OTHER_PART
                if agent.learner.architecture.reads_paces and parts[0] is not task
                else _OTHER
            )
    with worker_pool.progress_bar() as bar:
        bar.add_task("Scoring", total=None)
        run = score_against_baselines(loaded, parts, customers, seed, policy)
    if json:
        print(output.as_json(run))
    else:
        kind = COMMAND_KINDS.of(task)
        output.say(kind.headline(parts[1]))
        kind.print_scores([run], parts[1])


def _trained_on(agent: Any, holdout: float) -> AnyProblem:
    source = str(agent.training.source)
    for capacity in (None, agent.learner.architecture.size["capacities"][0]):
        with suppress(InputError):
            as_problem(source)  # which imports nothing, and so refuses what would be imported
            problem = options.problem_from(source, capacity)
            if fingerprint(parts_of(problem, holdout)[0]) == agent.training.fingerprint:
                return problem
    raise InputError(
        f"Cannot find {source!r} as the agent was trained on it; name a problem after the folder"
        + (", or give its --holdout." if agent.learner.architecture.reads_paces else ".")
    )
