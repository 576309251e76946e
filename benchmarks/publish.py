"""Do the runs that a track's published table lacks. It takes hours in all.

python benchmarks/publish.py known-model|model-free && python benchmarks/tables.py

Each run is kept as it ends. After a change to a policy, delete its rows and run this again.
Run it after `ceilings.py` too.
"""

import sys
import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import pandas as pd

import reusable_env as ru
from baselines.catalogue import BASELINES
from reusable_bench._runs import ceilings, runner, worker_pool
from reusable_bench._runs.default_sb3 import DEFAULT_SB3
from reusable_bench._runs.jobs import BaseJob, Failure, attempt
from reusable_bench._runs.kinds import parts_of
from reusable_bench._runs.policy_names import USER_STEPS
from reusable_bench._tracks.base import Track
from reusable_bench._tracks.known_model.track import KNOWN_MODEL
from reusable_bench._tracks.model_free.learners import LEARNERS
from reusable_bench._tracks.model_free.regret import BUDGET
from reusable_bench._tracks.model_free.track import MODEL_FREE
from reusable_env._util.text import write_atomically
from reusable_env.model.problem import is_plain
from reusable_env.model.scenarios.names import VARIANTS

TRACKS = {track.name: track for track in (KNOWN_MODEL, MODEL_FREE)}
# For each track: its suites, and the seeds and steps of each policy.
_PLANS: dict[str, tuple[list[str], dict[str, tuple[int, int | None]]]] = {
    KNOWN_MODEL.name: (
        ["suite", "hard", "variants"],
        dict.fromkeys(BASELINES, (1, None))
        | dict.fromkeys(("ppo", "dqn", "ppo-forecast", "ppo-elapsed"), (5, None)),
    ),
    MODEL_FREE.name: (
        ["sealed"],
        {name: (3, BUDGET) for name in LEARNERS if name not in DEFAULT_SB3},
    ),
}
_KEY = ["problem", "policy", "seed"]


def planned(track: Track) -> list[BaseJob]:
    """The jobs of a default sweep, so that a user's runs meet the same customers as ours."""
    names, policies = _PLANS[track.name]
    suite = track.suite(names)
    more: dict[str, Any] = {"for_plots": False} if track is KNOWN_MODEL else {}
    assert suite is not None
    return [
        track.job(label, problem, policy, seed, steps, runner.CUSTOMERS, 0, **more)
        for label, problem in suite.problems.items()
        for policy, (seeds, steps) in policies.items()
        for seed in range(seeds)
        if track.job.applies(policy, problem)
        and (policy != "ppo-elapsed" or is_plain(problem))
        and (label not in VARIANTS or policy in (*BASELINES, "ppo", "dqn"))
    ]


def under_kept_ceilings(rows: pd.DataFrame) -> pd.DataFrame:
    """A ceiling can be found again without doing the runs again."""
    tops = {name: ceilings.kept(parts_of(ru.scenario(name))[1]) for name in set(rows.problem)}
    halves = (rows.interval_high - rows.interval_low) / 2 / rows.fluid_bound
    found = []
    for name, ratio, half in zip(rows.problem, rows.ratio, halves, strict=True):
        top = tops[name]
        assert top is not None, f"Run benchmarks/ceilings.py for {name}."
        found.append((top.ratio, top.method, *top.points_above(ratio, half)))
    columns = ["ceiling", "ceiling_method", "under_ceiling", "under_ceiling_noise"]
    return rows.assign(**pd.DataFrame(found, rows.index, columns))


def _keep(track: Track, rows: pd.DataFrame) -> None:
    if track is KNOWN_MODEL:  # they stand beside a user's, so are held to an entry's budget
        over, seconds = rows.over_budget & (rows.steps > USER_STEPS), rows.seconds.round(1)
        rows = under_kept_ceilings(rows).assign(over_budget=over, seconds=seconds)
    rows = rows.drop(columns="version", errors="ignore").sort_values(_KEY)
    write_atomically(track.published_file, rows.to_csv(index=False, float_format="%.9g"))


def attempt_in_cpu_time(job: BaseJob, *keep: Any) -> Any:
    """Runs use one thread, so other work on the machine adds no seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    run = attempt(job, *keep)
    share = (time.process_time() - cpu) / max(time.perf_counter() - wall, 1e-9)
    return run if isinstance(run, Failure) else replace(run, seconds=run.seconds * share)


def run(track: Track, jobs: list[BaseJob]) -> bool:
    """Whether any run failed."""
    _keep(track, rows := track.published())
    done = set(rows[_KEY].itertuples(index=False, name=None))
    missing = [job for job in jobs if job.key not in done]
    with closing(worker_pool.run_locally(attempt_in_cpu_time, missing)) as outcomes:
        for job, outcome in outcomes:
            if isinstance(outcome, BaseException):
                print(*job.key, "failed:", outcome, file=sys.stderr, flush=True)
                continue
            new = track.frame([job.key], {job.key: outcome}, {})
            _keep(track, rows := pd.DataFrame(rows.to_dict("records") + new.to_dict("records")))
            print(*job.key, f"{new[track.measure][0]:.4f}", flush=True)
    return len(rows) < len(done) + len(missing)


if __name__ == "__main__":
    chosen = TRACKS.get(" ".join(sys.argv[1:]))
    sys.exit(run(chosen, planned(chosen)) if chosen else __doc__)
