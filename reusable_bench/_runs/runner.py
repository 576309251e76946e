"""One run: build or train a policy on a problem, and score it beside the baselines."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import reusable_env as ru
from baselines.catalogue import BASELINES
from reusable_bench._pricing.operator import OPERATOR, CurrentPrice
from reusable_bench._pricing.posting import timetable
from reusable_bench._runs import optimum, policy_names
from reusable_bench._runs.comparison import baseline_scores, score_against_baselines
from reusable_bench._runs.default_sb3 import DEFAULT_SB3
from reusable_bench._runs.jobs import BaseJob, Traits, versions
from reusable_bench._runs.kinds import RUN_KINDS, Parts, parts_of
from reusable_bench._runs.records import Point, Run, Settings
from reusable_bench._runs.stepped import as_stepped
from reusable_env._util import held_out
from reusable_env.envs.recording import recording
from reusable_env.model.problem import fingerprint
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.evaluation import identity

CUSTOMERS = 5_000_000


@dataclass(frozen=True, kw_only=True)
class Job(BaseJob):
    save_to: Path | None = None
    for_plots: bool = True  # whether to compute the lines that plots need

    @cached_property
    def parts(self) -> Parts:
        """What its policy is built on, and what that is scored on."""
        return parts_of(self.problem, self.holdout)

    @property
    def settings(self) -> Settings:
        holdout = self.holdout if RUN_KINDS.of(self.problem).holds_out_days else None
        digest = fingerprint(self.problem)
        return Settings(digest, self.steps, self.customers, self.scoring_seed, self.entry, holdout)

    @property
    def traits(self) -> Traits:
        if baseline := BASELINES.get(self.policy):
            return Traits(cost=int(baseline.tuned), shares_worker=True, revision=baseline.revision)
        if self.policy in OPERATOR:
            # "posted" rounds the stock baselines, so it changes with them.
            return Traits(shares_worker=True, revision=2 if self.policy == "posted" else 1)
        return Traits(cost=4 if self.policy in DEFAULT_SB3 else 3 if "-" in self.policy else 2)

    check_name = staticmethod(policy_names.find_algorithm)
    applies = staticmethod(policy_names.applies)

    def prepare(self) -> None:
        if "optimal" in self.beside:
            optimum.of(self.problem)
        baseline_scores(*self.parts, self.customers, self.scoring_seed).prepare(self.for_plots)
        if RUN_KINDS.of(self.problem).holds_out_days:
            baseline_scores(self.parts[0], self.parts[0], self.customers, self.scoring_seed)

    def run(self, keep: Callable[[Any], None] = lambda run: None) -> Run:
        known, scored = self.parts
        kind, started = RUN_KINDS.of(scored), time.perf_counter()
        rows = kind.held_out_rows(scored)
        with recording() as read, held_out.watching(rows) as opened, self.learning():
            policy = policy_names.build(self.policy, known, self.seed, self.steps, self.algorithm)
            saw_held_out, trace = opened(), read()
        seconds = time.perf_counter() - started
        policy = as_stepped(policy, trace) if self.algorithm else policy
        BoundPolicy(policy, scored)
        if self.save_to is not None:
            agent: Any = policy
            agent.save(self.save_to, overwrite=True)
        run = replace(record(self, policy, seconds, trace.rewards), saw_held_out=saw_held_out)
        if "optimal" in self.beside:
            run = optimum.beside(run, policy, self.problem)
        if self.policy == "posted":
            run = replace(run, timetable=timetable(known))
        if not self.for_plots:
            return run
        shown = policy.twin(scored) if isinstance(policy, CurrentPrice) else scored
        prices, cycle = kind.price_lines(policy, shown)
        episode = None
        if run.lead is not None:  # its lines are losses against the reference
            episode = kind.episode_lines(policy, shown, self.customers, self.scoring_seed)
        reference = baseline_scores(*self.parts, self.customers, self.scoring_seed).prices
        return replace(run, prices=prices, cycle=cycle, episode=episode, reference_prices=reference)


def record(job: Job, policy: ru.Policy, seconds: float, rewards: dict[str, int]) -> Run:
    """Score a job's policy. `rewards` counts its training steps with each kind of reward."""
    result = score_against_baselines(policy, job.parts, job.customers, job.scoring_seed, job.policy)
    curve = getattr(policy, "learning_curve", None) or []
    return Run(
        **vars(replace(result, problem=job.label)),
        seed=job.seed,
        steps=sum(rewards.values()),
        rewards=rewards,
        reference_revision=BASELINES[result.reference].revision,
        seconds=seconds,
        learning_curve=[
            Point(point.steps, point.ratio, point.interval)
            for point in curve
            if hasattr(point, "interval") and math.isfinite(point.interval[0])  # it has converged
        ],
        versions=versions(),
        settings=job.settings,
        scored_on=identity(job.parts[1]),
    )
