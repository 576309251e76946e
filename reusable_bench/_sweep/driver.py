"""`sweep`: plan the runs, do those that are missing, and write the table and the report."""

import logging
import os
from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reusable_bench._runs import ceilings, policy_names, runner, worker_pool
from reusable_bench._runs.jobs import BaseJob, Refusal, attempt, failure
from reusable_bench._runs.kinds import HOLDOUT, parts_of
from reusable_bench._runs.records import Key
from reusable_bench._sweep import cluster, entries, store
from reusable_env._util import checks, text
from reusable_env._util.checks import InputError
from reusable_env._util.lazy import require_torch
from reusable_env.model.problem import AnyProblem
from reusable_env.model.scenarios.names import ProblemLike
from reusable_env.scoring.evaluation import LEAST_CUSTOMERS

if TYPE_CHECKING:
    import pandas as pd

    from reusable_bench._tracks.base import Track
    from reusable_bench._tracks.outcome import Outcome

_MOST_RUNS = 100_000
_log = logging.getLogger("reusable_bench")


def sweep(
    problems: ProblemLike | Sequence[ProblemLike] = "suite",
    policies: str | Sequence[str | policy_names.Algorithm] | None = None,
    seeds: int | None = None,
    *,
    out: str | os.PathLike[str],
    steps: int | None = None,
    customers: int = runner.CUSTOMERS,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    holdout: float = HOLDOUT,
    ceiling: bool = False,
    published: bool = False,
    timeout: float | None = None,
    against: str | policy_names.Algorithm | None = None,
) -> "pd.DataFrame":  # noqa: UP037 (quoted, so that inspect.signature works)
    """Run problems x policies x seeds, and write `results.csv` and `report.html`.

    Runs that are stored in `out` are not repeated, so the same call resumes.

    Args:
        problems: Problems, names, files, "suite" or "hard". On the model-free track: "sealed",
            "sealed-quick", "sealed-practice" or sealed env ids.
        policies: Our names, or functions `(problem, seed, steps) -> policy`, or their
            "package.module:function". On the model-free track a function gets an env id in place of
            a problem. By default they are ours that suit the problems.
        seeds: How many seeds; by default 5, or the model-free suite's own number.
        out: The folder for the runs, the table and the report.
        steps: Each run's budget of env steps.
        customers: How many a simulated score counts.
        seed: The first seed. It also chooses the customers on which all runs are scored.
        workers: The number of processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        progress: Whether to show a progress bar.
        holdout: The last share of a replay, on which it is scored.
        ceiling: Whether to find each problem's ceiling, if it is not stored already.
        published: Whether to add our own runs to the report and to the table that is returned.
        timeout: The seconds after which a run is ended, and counts as failed. By default none is.
        against: The policy with which the report pairs each other one. The default is `report`'s.

    Returns:
        A row for each run. One that failed has its reason in `error`.

    Raises:
        InputError: If a name is unknown, or `out` holds runs with other settings or code.
    """
    planned = plan(problems, policies, seeds, steps, customers, seed, holdout, timeout)
    return run(*planned, out, workers, scheduler, ceiling, published, against, progress).results


def plan(
    problems: ProblemLike | Sequence[ProblemLike],
    policies: str | Sequence[str | policy_names.Algorithm] | None,
    seeds: int | None,
    steps: int | None,
    customers: int,
    seed: int,
    holdout: float,
    timeout: float | None,
) -> tuple[Track, list[BaseJob]]:
    first = checks.whole("seed", seed, 0)
    customers = checks.whole("customers", customers, LEAST_CUSTOMERS)
    listed = _listed("problems", problems)
    track, suite = next((track, suite) for track in tracks() if (suite := track.suite(listed)))
    timeout = None if timeout is None else checks.positive("timeout", timeout)
    steps = suite.steps if steps is None else checks.whole("steps", steps)
    algorithms = _algorithms(suite.policies if policies is None else policies, track)
    most = _MOST_RUNS // (len(suite.problems) * len(algorithms))
    count = checks.whole("seeds", suite.seeds if seeds is None else seeds, most=most)
    identities = {
        name: entries.identify_algorithm(algorithm) if algorithm else {}
        for name, algorithm in algorithms.items()
    }
    same: dict[str, Any] = {"steps": steps, "customers": customers, "scoring_seed": first}
    same |= {"holdout": holdout, "timeout": timeout, "beside": tuple(algorithms)}
    jobs = [
        track.job(label, problem, name, n, algorithm=algorithm, **identities[name], **same)
        for label, problem in suite.problems.items()
        for name, algorithm in algorithms.items()
        for n in range(first, first + count)
        if track.job.applies(name, problem)
    ]
    if not jobs:
        raise InputError("None of these policies applies to any of these problems.")
    # One that leaves a part empty is refused here, before any run.
    splits = [
        job.settings.holdout is not None and parts_of(job.problem, holdout)
        for job in _one_each(jobs)
    ]
    if holdout != HOLDOUT and not any(splits):
        _log.warning("Note: only a replay uses the option holdout, so it is ignored.")
    return track, jobs


def run(
    track: Track,
    jobs: list[BaseJob],
    out: str | os.PathLike[str],
    workers: int | None,
    scheduler: str | None,
    ceiling: bool,
    published: bool,
    against: str | policy_names.Algorithm | None,
    progress: bool,
    unasked: Collection[str] = (),
) -> Outcome:
    """A policy that is `unasked` is left out where it is refused."""
    from reusable_bench._tracks.base import as_csv
    from reusable_bench._tracks.outcome import Outcome, policy_named
    from reusable_bench._tracks.rankings import PUBLISHED_MARK

    folder = text.user_path(out)
    if scheduler is not None and workers is not None:
        raise InputError("Give workers or a scheduler, not both: a scheduler has its own workers.")
    if ceiling and not isinstance(jobs[0], runner.Job):
        _log.warning("Note: the %s track does not use the option ceiling.", track.name)
    if against is not None:  # before the runs, and not after them
        ours = (track.published().policy + PUBLISHED_MARK).tolist() if published else []
        policy_named(against := entries.policy_name(against), [*jobs[0].beside, *ours])
    with store.opened(folder):
        runs = store.resume(folder, jobs, {each.name: each.run for each in tracks()})
        left = (job for job in jobs if job.key not in runs and job.algorithm is None)
        if agent := next((job.policy for job in left if not job.traits.shares_worker), None):
            require_torch(agent)
        found = _fill_in(folder, jobs, runs, workers, scheduler, progress, unasked)
        store.set_planned(folder, len(found))
        if ceiling:
            scored = (job.parts[1] for job in _one_each(jobs) if isinstance(job, runner.Job))
            ceilings.find(scored, folder, workers)
        outcome = Outcome(track, [folder], found, against, published)
        text.write_atomically(folder / "results.csv", as_csv(outcome.own))
        text.write_atomically(folder / "report.html", track.page(outcome))
    return outcome


def tracks() -> list[Track]:
    """They are imported only here, since they load pandas and matplotlib."""
    from reusable_bench._tracks.known_model.track import KNOWN_MODEL
    from reusable_bench._tracks.model_free.track import MODEL_FREE

    return [MODEL_FREE, KNOWN_MODEL]


def _one_each(jobs: list[BaseJob]) -> list[BaseJob]:
    """For each problem."""
    return list({job.label: job for job in jobs}.values())


def _fill_in(
    folder: Path,
    jobs: list[BaseJob],
    found: dict[Key, Any],
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    unasked: Collection[str],
) -> dict[Key, Any]:
    """Do and store the runs that are not `found`. It gives each job's run, or why that failed."""
    if missing := sorted((job for job in jobs if job.key not in found), key=lambda job: -job.cost):
        if scheduler is None:
            outcomes = worker_pool.run_locally(attempt, missing, workers)
        else:
            outcomes = cluster.run_on_cluster(missing, scheduler)
        with worker_pool.progress_bar(progress) as bar, closing(outcomes):
            counter = bar.add_task("Runs", total=len(jobs), completed=len(found))
            for job, outcome in outcomes:
                if isinstance(outcome, Refusal) and job.policy in unasked:
                    _log.warning("Note: %s", outcome)
                elif isinstance(outcome, BaseException):
                    found[job.key] = _reported(folder, job, outcome)
                else:
                    found[job.key] = outcome
                    store.save(folder, outcome)
                bar.advance(counter)
    return {job.key: found[job.key] for job in jobs if job.key in found}


def _reported(folder: Path, job: BaseJob, error: BaseException) -> str:
    reason, details = failure(error).args
    _log.warning("%s on %s with seed %d failed: %s", job.policy, job.label, job.seed, reason)
    with (folder / "errors.log").open("a", encoding="utf-8") as log:
        print(*job.key, details or reason, file=log)
    return str(reason)


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, str):
        given = policy_names.comma_list(given)
    single = isinstance(given, AnyProblem | os.PathLike) or callable(given)
    return checks.listed(name, [given] if single else given)


def _algorithms(given: Any, track: Track) -> dict[str, policy_names.Algorithm | None]:
    """The user's function for each name, or None for one of our own policies."""
    algorithms: dict[str, policy_names.Algorithm | None] = {}
    for entry in dict.fromkeys(_listed("policies", given)):
        name = entries.policy_name(entry)
        if name in algorithms:
            raise InputError(f"Two policies are named {name!r}; give each a name of its own.")
        if callable(entry):
            algorithms[name] = policy_names.check_algorithm(name, entry)
        elif ":" in name:
            algorithms[name] = policy_names.find_algorithm(name)
        else:
            track.job.check_name(name)
            algorithms[name] = None
    return algorithms
