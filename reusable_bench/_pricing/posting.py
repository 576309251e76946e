"""Which table of prices to post where demand varies: one, or a few by how busy it has been."""

from typing import Any

import numpy as np

import reusable_env as ru
from baselines.catalogue import built
from baselines.solved import once
from baselines.varying.adaptive import PRIOR, AdaptivePolicy
from reusable_bench._pricing.tariffs import Tariffs, tariffs_for
from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menu
from reusable_env.model.problem import AnyProblem
from reusable_env.model.replay import as_scheduled
from reusable_env.model.schedule import days_in
from reusable_env.policies.base import AdmissionPolicy
from reusable_env.policies.interface import Interface
from reusable_env.policies.tables import read_clock
from reusable_env.scoring.evaluation import trial_rewards
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.layout import Layout, Observations

TABLES = "static", "sdopt", "fluid", "markov", "lookahead-stock"  # the simplest first
_LEVELS = {"quiet": 0.5, "usual": 1.0, "busy": 2.0, "very busy": 4.0}
_CUTS = 0.7, 1.4, 2.8


@once
def best_tariffs(problem: AnyProblem) -> tuple[str, Tariffs]:
    return best_rounded({name: built(name, problem) for name in TABLES}, problem)


def best_rounded(
    policies: dict[str, Any], problem: AnyProblem, menu: Menu | None = None
) -> tuple[str, Tariffs]:
    """Of the policies, once they are rounded, the one that earns most on the tuning customers."""
    rounded = {name: tariffs_for(policy, problem, menu) for name, policy in policies.items()}
    if len(rounded) == 1:
        return rounded.popitem()
    name = max(rounded, key=lambda name: trial_rewards(rounded[name].policy, problem, 10**6).mean())
    return name, rounded[name]


class TablesByDemand(AdmissionPolicy):
    """`adaptive`, rounded to four tables and a rule that an operator could follow.

    The rule compares a fading count of arrivals with its usual value in that hour.
    """

    memoryless = True

    def __init__(self, policy: AdaptivePolicy, problem: AnyProblem) -> None:
        super().__init__(Interface.of(problem), Layout.of(problem, "stock"))
        task, self.period, self._source = as_scheduled(problem), policy.period, policy
        assert task.schedule is not None
        terms, rates = (task.duration, task.reward_curve), task.schedule.rates
        self.tariffs = [
            tariffs_for(
                policy.at_level(level),
                ru.Problem(task.capacity, ru.Schedule(level * rates, self.period), *terms),
            )
            for level in _LEVELS.values()
        ]
        self._tables = np.array([each.table for each in self.tariffs])
        hours = 24 * days_in(self.period)
        middles = ((np.arange(hours) + 0.5) / hours * len(policy.usual)).astype(int)
        self._usual = policy.usual[middles].round(1)

    def admit(self, observations: Observations) -> Floats:
        layout = self._layout
        cells, stock = read_clock(layout, observations, self._tables.shape[1])
        usual = self._usual[clock.cell_of(observations[:, layout.phase], len(self._usual))]
        level = (self._source.counts(observations) + PRIOR) / (usual + PRIOR)
        return self._tables[np.searchsorted(_CUTS, level, side="right"), cells, stock]

    def described(self) -> dict[str, Any]:
        tables = zip(_LEVELS, (0, *_CUTS), self.tariffs, strict=True)
        return {
            "half_life": self._source.horizon * np.log(2),
            "added": PRIOR,
            "usual_counts": self._usual.tolist(),
            "tables": [
                {"name": name, "ratio_from": cut, "prices": tariffs.rows()}
                for name, cut, tariffs in tables
            ],
        }


def timetable(problem: AnyProblem) -> tuple[str, list[dict[str, Any]]]:
    """The baseline that was rounded, and its prices to post."""
    source, tariffs = best_tariffs(problem)
    return source, tariffs.rows()
