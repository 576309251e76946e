"""`reusable-env compare`: a sweep of one problem and one seed, with its plots."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from baselines.catalogue import usual_baselines
from baselines.elapsed.optimum import WAIT
from reusable_bench._cli import options, output, scores
from reusable_bench._cli.kinds import COMMAND_KINDS
from reusable_bench._cli.solutions import print_timetable
from reusable_bench._pricing.operator import OPERATOR
from reusable_bench._pricing.posting import timetable
from reusable_bench._pricing.solving import class_names
from reusable_bench._runs import optimum, policy_names, runner
from reusable_bench._runs.kinds import HOLDOUT, parts_of
from reusable_bench._runs.records import Run
from reusable_bench._sweep import driver, store
from reusable_bench._text.times import charged_per
from reusable_env import InputError
from reusable_env._util.lazy import require_torch
from reusable_env._util.text import write_atomically
from reusable_env.model.problem import AnyProblem, Network

_AGENTS = ("ppo", "dqn", "ppo-forecast")
_PLOTS = "prices.png", "learning.png", "cycle.png", "episode.png", "ceiling.png", "elapsed.png"
_OTHER_FILES = "results.json", "sweep.json", "results.csv", "report.html", "runs"


def compare(
    context: typer.Context,
    problem: options.ProblemName = "smooth",
    policies: Annotated[
        str | None,
        typer.Option(help="Names or package.module:function, with commas between them."),
    ] = None,
    capacity: options.Capacity = None,
    steps: options.Steps = None,
    customers: options.Customers = runner.CUSTOMERS,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    holdout: options.Holdout = HOLDOUT,
    ceiling: options.Ceiling = False,
) -> None:
    """Solve the baselines, train PPO and DQN, score all against FLU, and plot their prices.

    Example: reusable-env compare linear --capacity 100
    """
    task = options.problem_from(problem, capacity)
    (early, late), kind = parts_of(task, holdout), COMMAND_KINDS.of(task)
    names = _names(policies, task)
    track, jobs = driver.plan(task, names, 1, steps, customers, seed, holdout, None)
    trained = [name for name in names if name in policy_names.agent_names()]
    if trained:
        require_torch(trained[0])
    stem, files = f"compare-{task.name}", [*_OTHER_FILES, *_PLOTS, *trained]
    folder = context.with_resource(options.folder_for(out, stem, files, overwrite))
    saved: dict[str, Any] = {name: {"save_to": folder / name} for name in trained}
    jobs = [replace(job, **saved.get(job.policy, {})) for job in jobs]
    wait = "; agents take a minute or so" if trained else ""
    output.warn(f"Building {len(names)} policies{wait}.")
    if "optimal" in names and optimum.is_numerical(task):
        output.warn(WAIT)
    store.clear(folder)
    unasked = ["optimal"] if policies is None else []
    outcome = driver.run(track, jobs, folder, workers, None, ceiling, False, None, True, unasked)
    runs = [run if ceiling else replace(run, ceiling=None) for run in outcome.runs]
    failed = outcome.results.policy[outcome.results.error != ""].tolist()
    if not runs:
        raise typer.Exit(1)
    result: dict[str, Any] = {
        "format": 1,
        "problem": task.name,
        "fluid_bound": runs[0].fluid_bound,
        "policies": runs,
    }
    if kind.has_timetable:
        posted = (run.timetable for run in runs if run.timetable)
        source, result["prices"] = next(posted, None) or timetable(early)
    write_atomically(folder / "results.json", output.as_json(result))
    plots = _plot(runs, late, folder)
    done = {run.policy for run in runs}
    others = [name for name in policy_names.agent_names() if name not in done]
    if earlier := [name for name in others if (folder / name).exists()]:
        output.warn(f"Note: {', '.join(earlier)} in {folder} remain from an earlier run.")
    trained = [name for name in trained if name in done]
    if json:
        print(output.as_json({**result, "folder": folder, "plots": plots, "failed": failed}))
    else:
        output.say(kind.headline(late))
        if kind.has_timetable:
            output.say(f"\nPrices to post per {charged_per(late)} (posted: {source}, rounded):")
            print_timetable(result["prices"], late)
        kind.print_scores(runs, late)
        scores.under_optimum(runs)
        if bound := runs[0].ceiling:
            scores.under_ceiling(runs, bound)
        output.say(f"Plots: {', '.join(map(str, plots))}")
        if trained:
            output.say(f"Agents: {', '.join(str(folder / name) for name in trained)}")
    if failed:
        raise typer.Exit(1)


def _names(policies: str | None, problem: AnyProblem) -> list[str]:
    usual = [
        *(name for name in OPERATOR if policy_names.applies(name, problem)),
        *usual_baselines(problem),
        *(name for name in _AGENTS if policy_names.applies(name, problem)),
    ]
    names = usual if policies is None else policy_names.comma_list(policies)
    if not names:
        raise InputError(f"--policies names no policy; choose from {','.join(usual)}.")
    for name in names:
        policy_names.check_applies(name, problem)
    current = ["current"] if policy_names.applies("current", problem) else []
    return list(dict.fromkeys(current + names))


def _plot(runs: list[Run], problem: AnyProblem, folder: Path) -> list[Path]:
    from reusable_bench._plots import ages, cycles, episodes, policies, style

    classes = class_names(problem) if isinstance(problem, Network) else []
    name, figures = problem.name, {}
    if any(run.episode for run in runs):
        figures["episode.png"] = episodes.episode(runs, name)
    if runs[0].prices:
        figures["prices.png"] = policies.prices(runs, name, classes, charged_per(problem))
    if any(run.policy == "optimal" and run.by_age for run in runs):
        figures["elapsed.png"] = ages.prices(runs, name)
    if runs[0].ceiling:
        figures["ceiling.png"] = policies.under_ceiling(runs, name)
    if any(run.learning_curve for run in runs):
        figures["learning.png"] = policies.learning(runs, name)
    if COMMAND_KINDS.of(problem).has_timetable:
        figures["cycle.png"] = cycles.over_the_cycle(runs, problem)
    for file in {*_PLOTS} - figures.keys():
        (folder / file).unlink(missing_ok=True)  # an earlier one would be taken for this run's
    for file, figure in figures.items():
        write_atomically(folder / file, style.png(figure))
    return [folder / file for file in figures]
