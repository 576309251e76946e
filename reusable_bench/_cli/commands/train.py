"""`reusable-env train`: one agent, saved with its learning curve."""

import json as json_text
import sys
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

from reusable_bench._cli import options, output
from reusable_bench._cli.kinds import COMMAND_KINDS
from reusable_bench._runs import policy_names, runner
from reusable_bench._runs.kinds import HOLDOUT
from reusable_bench._runs.worker_pool import exiting_on_sigterm
from reusable_env import InputError
from reusable_env._util import checks
from reusable_env._util.lazy import require_torch
from reusable_env._util.text import user_path, write_atomically
from reusable_env.envs.recording import recording
from reusable_env.model.problem import fingerprint
from reusable_env.sim.observations import observation_names

_FILES = ("agent.json", "weights.safetensors", "learning.png")


def train(
    context: typer.Context,
    algorithm: Annotated[str, typer.Argument(help="ppo or dqn.")],
    problem: options.ProblemName,
    observation: Annotated[
        str | None, typer.Option(help="stock (the default), elapsed, forecast or counts.")
    ] = None,
    capacity: options.Capacity = None,
    steps: options.Steps = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="An SB3 setting, its value in JSON. Repeatable."),
    ] = None,
    tensorboard_log: Annotated[str | None, typer.Option(help="A folder for TensorBoard.")] = None,
    checkpoints: Annotated[
        str | None, typer.Option(help="A folder for the agent at each point of its curve.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="A saved agent to go on from, or a folder of checkpoints.")
    ] = None,
    customers: options.Customers = runner.CUSTOMERS,
    seed: options.Seed = 0,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    holdout: options.Holdout = HOLDOUT,
) -> None:
    """Train an agent, save it, and plot its learning curve. Ctrl-C saves what it has learned.

    Example: reusable-env train ppo smooth --observation forecast --out runs/ppo
    """
    checks.choice("algorithm", algorithm, policy_names.our_agents("algorithms").ALGORITHMS)
    checks.choice("observation", observation or "stock", observation_names())
    task, settings = options.problem_from(problem, capacity), _settings(setting or [])
    require_torch(algorithm)
    agents = policy_names.our_agents()
    earlier = None if start is None else agents.load(start)
    observation = observation or (earlier.observation if earlier else "stock")
    name = policy_names.agent_name(algorithm, observation)
    job = runner.Job(task.name, task, name, seed, steps, customers, seed, holdout=holdout)
    (early, late), kind = job.parts, COMMAND_KINDS.of(task)
    if earlier and earlier.training.fingerprint != fingerprint(early):
        if early is not task:
            raise InputError(
                "--start was trained on another log or with another --holdout, and so may have "
                "met the customers that are held out here."
            )
        output.warn("Note: --start was trained on another problem, or with another --capacity.")
    if out and checkpoints and user_path(out).resolve() == user_path(checkpoints).resolve():
        raise InputError("--checkpoints needs another folder than --out.")
    folder = context.with_resource(
        options.folder_for(out, f"{name}-{task.name}", _FILES, overwrite)
    )
    # SB3 prints its log when it is verbose.
    with exiting_on_sigterm(), recording() as trace, redirect_stdout(sys.stderr):
        agent = agents.train(
            algorithm,
            early,
            observation=observation,
            seed=seed,
            steps=steps,
            settings=settings,
            tensorboard_log=tensorboard_log,
            progress=sys.stderr.isatty(),
            checkpoints=checkpoints,
            start=earlier,
        )
        rewards = trace().rewards
    agent.save(folder, overwrite=overwrite)
    output.warn(f"Saved the agent to {folder}, after {agent.steps:,} steps.")
    run = runner.record(job, agent, agent.training.seconds, rewards)
    from reusable_bench._plots import policies, style

    plot = folder / "learning.png"
    write_atomically(plot, style.png(policies.learning([run], task.name)))
    if json:
        more = {"interrupted": agent.interrupted, "folder": folder, "plots": [plot]}
        print(output.as_json(vars(run) | more))
    else:
        output.say(kind.headline(late))
        kind.print_scores([run], late)
        output.say(f"Plot: {plot}")
    if agent.interrupted:
        raise typer.Exit(130)


def _settings(pairs: list[str]) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        try:
            settings[key.strip()] = json_text.loads(value)
        except json_text.JSONDecodeError:
            raise InputError(
                f"--setting takes KEY=VALUE with a JSON value, such as gamma=0.99, not {pair!r}."
            ) from None
    return settings
