"""One run of the model-free track: let an entry learn, and join its steps with the exact values."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import reusable_env as ru
from reusable_bench._runs import jobs
from reusable_bench._runs.policy_names import finished
from reusable_bench._runs.records import RegretRun, Settings
from reusable_bench._tracks.model_free.final import final_regret
from reusable_bench._tracks.model_free.learners import LEARNERS, Reference
from reusable_bench._tracks.model_free.losses import least_steps, losses, one_price, solve, truth
from reusable_env._util import checks
from reusable_env.envs.recording import Trace, recording
from reusable_env.envs.sealed import width_of
from reusable_env.model.problem import fingerprint
from reusable_env.model.scenarios.sealed import VERSION, Task
from reusable_env.model.scenarios.tags import tags_of

BUDGET, MOST_STEPS = 10**6, 10**8
MARKS = [factor * 10**power for power in range(3, 9) for factor in (1, 3)]
ENOUGH = 0.95  # of a mark's steps, to have reached it
_MOST_ENVS, _MOST_STARTS = 64, 128
_ELSEWHERE = 0.05  # the share of the budget that may be spent in other envs


@dataclass(frozen=True)
class RegretJob(jobs.BaseJob):
    problem: Task
    steps: int
    learner: Reference | None = (
        None  # its record goes with it, since a worker may not know its name
    )

    def __post_init__(self) -> None:
        checks.whole("steps", self.steps, most=MOST_STEPS)
        object.__setattr__(self, "learner", self.learner or LEARNERS.get(self.policy))

    @property
    def settings(self) -> Settings:
        digest = fingerprint(self.problem.problem)
        return Settings(digest, self.steps, self.customers, self.scoring_seed, self.entry)

    @property
    def traits(self) -> jobs.Traits:
        return self.learner or jobs.Traits(cost=1)

    @staticmethod
    def check_name(name: str) -> None:
        checks.choice("learner", name, LEARNERS)

    @staticmethod
    def applies(name: str, task: Task) -> bool:
        return name not in LEARNERS or LEARNERS[name].suits(task.family)

    def prepare(self) -> None:
        solve(self.problem)
        one_price(self.problem)

    def run(self, keep: Callable[[Any], None] = lambda run: None) -> RegretRun:
        task, learn = self.problem, self.algorithm or (self.learner or LEARNERS[self.policy]).run
        with recording(task.label, width_of(task), self.steps) as read:
            started = time.perf_counter()
            with self.learning():
                policy = finished(learn(task.env_id, self.seed, self.steps))
            seconds, trace = time.perf_counter() - started, read()
            if not trace.steps:
                raise ru.InputError(f"It took no steps in {task.env_id}.")
            regret, marks = _regrets(task, trace, self.steps)
        elsewhere = sum(trace.rewards.values()) - trace.steps > _ELSEWHERE * self.steps
        run = RegretRun(
            problem=self.label,
            policy=self.policy,
            seed=self.seed,
            version=VERSION,
            family=task.family.name,
            tags=tags_of(task),
            regret=regret,
            marks=marks,
            final_regret=None,
            final_noise=None,
            steps=trace.steps,
            envs=trace.envs,
            starts=trace.starts,
            over_budget=elsewhere or too_many_starts(trace),
            seconds=seconds,
            evaluation_steps=trace.evaluation_steps,
            stock_floor=truth(task).stock_floor,
            one_price=one_price(task),
            versions=jobs.versions(),
            settings=self.settings,
        )
        if policy is None:
            return run
        keep(run)  # its regret stands, even if its policy hangs or ends the process
        try:
            final, noise = final_regret(task, policy, trace, self.steps, self.scoring_seed)
            return replace(run, final_regret=final, final_noise=noise)
        except (Exception, SystemExit) as error:
            return jobs.unscored(run, error)


def too_many_starts(trace: Trace) -> bool:
    return trace.envs > _MOST_ENVS or trace.starts > _MOST_STARTS


def _regrets(task: Task, trace: Trace, budget: int) -> tuple[float | None, dict[str, float]]:
    """The regret of all steps within the budget, and that up to each mark that was reached."""
    steps, done, total, marks = min(trace.steps, budget), 0, 0.0, dict[str, float]()
    least = trace.envs * least_steps(task)
    ends = {mark: min(mark, steps) for mark in MARKS if mark <= budget and ENOUGH * mark <= steps}
    for rows in trace.blocks():
        sums = np.cumsum(np.r_[total, losses(task, rows["observation"], rows["x"])])
        here = {
            mark: end
            for mark, end in ends.items()
            if max(done, least - 1) < end <= done + len(rows)
        }
        marks |= {str(mark): float(sums[end - done] / end) for mark, end in here.items()}
        done, total = done + len(rows), float(sums[-1])
    return total / done if done >= least else None, marks
