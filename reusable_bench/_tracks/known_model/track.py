"""The track whose model is known: its suites, and the table of its runs."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from reusable_bench._runs import ceilings
from reusable_bench._runs.kinds import HOLDOUT, parts_of
from reusable_bench._runs.policy_names import USER_STEPS, find_problem
from reusable_bench._runs.records import Key, Run
from reusable_bench._runs.runner import Job
from reusable_bench._tracks.base import Suite, Track
from reusable_bench._tracks.known_model import references, report, summaries
from reusable_env._util.checks import InputError
from reusable_env.model.problem import AnyProblem, fingerprint
from reusable_env.model.scenarios.names import (
    VARIANTS,
    as_problem,
    hard_names,
    scenario_names,
    suite_names,
)
from reusable_env.scoring.evaluation import identity

_USUAL = "fluid", "sdopt", "pooled", "ppo", "dqn"
_HARD = (
    *("fluid", "sdopt", "markov", "adaptive", "lookahead-stock", "lookahead"),
    *("explore_first", "thompson", "ppo", "dqn", "ppo-forecast"),
)
_RESIZED = "kinked", "smooth", "linear"  # with another capacity, they keep their names
_SUITES = {"suite": suite_names, "hard": hard_names, "variants": lambda: list(VARIANTS)}
_SLACK = 1.05  # for a last rollout that runs past the budget
_COLUMNS: dict[str, Any] = dict.fromkeys(
    [
        *("problem", "policy", "seed", "average_reward", "interval_low", "interval_high", "exact"),
        *("ratio", "gap_closed", "fluid_bound", "fluid_ratio", "reference", "reference_ratio"),
        *("observation", "steps", "seconds", "error"),
        *("reward", "over_budget", "steps_to_90", "settled"),
        *("lead", "lead_low", "lead_high", "days", "early_ratio"),
        *("ceiling", "ceiling_method", "under_ceiling", "under_ceiling_noise"),
        *("saw_held_out", "under_optimum", "under_optimum_noise"),
    ],
    float,
)
_COLUMNS |= dict.fromkeys(("exact", "over_budget", "settled", "saw_held_out"), "boolean")
_COLUMNS |= dict.fromkeys(("steps", "steps_to_90", "days"), "Int64") | {"seed": int}
_COLUMNS |= dict.fromkeys(("problem", "policy", "reference", "observation", "error", "reward"))
_COLUMNS["ceiling_method"] = None


class _KnownModel(Track):
    name, job, run, measure, columns = "known-model", Job, Run, "ratio", _COLUMNS
    published_file = Path(__file__).parents[2] / "published.csv"
    usual_against = "sdopt", "pooled", "markov", "thompson", "fluid"
    summary = staticmethod(summaries.summary)
    page = staticmethod(report.page)
    figures = staticmethod(report.figures)

    def suite(self, listed: list[Any]) -> Suite:
        problems: dict[str, AnyProblem] = {}
        expanded = [name for e in listed for name in (_SUITES[e]() if e in _SUITES else [e])]
        for number, entry in enumerate(dict.fromkeys(expanded), 1):
            problem = find_problem(entry)
            label = entry if entry in scenario_names() else problem.name or f"problem-{number}"
            if label in _RESIZED and problem.network.capacities != (20,):
                label += f"-{problem.network.capacities[0]}"
            if label in problems:
                raise InputError(f"Two problems are named {label!r}; give each a name of its own.")
            problems[label] = problem
        return Suite(problems, _USUAL * (listed != ["hard"]) + _HARD * ("hard" in listed), seeds=5)

    def completed(self, runs: dict[Key, Run], folders: Sequence[Path]) -> dict[Key, Run]:
        """Each with its ceiling, and all set against the same reference."""
        stored = {key: top for folder in folders for key, top in ceilings.of_folder(folder).items()}
        by_name = {top.problem: top for top in stored.values() if top.problem not in _RESIZED}
        known, tops = ceilings.of_named() | stored, {}
        for label, run in {run.problem: run for run in runs.values()}.items():
            tops[label] = known.get(scored) if (scored := _scored_on(run)) else by_name.get(label)
        for name in sorted({run.policy for run in runs.values() if run.saw_held_out}):
            logging.getLogger("reusable_bench").warning(
                "Note: %s saw held-out data, so its score flatters it.", name
            )
        for label, ceiling in tops.items():
            if ceiling and not ceiling.settled:
                tops[label] = None
                logging.getLogger("reusable_bench").warning(
                    "Note: the ceiling of %s is not settled, so it is left out.", label
                )
        return {
            key: replace(_clear_unsettled_figures(run), ceiling=tops[run.problem])
            for key, run in references.aligned(runs).items()
        }

    def row(self, run: Run) -> dict[str, Any]:
        counted = run.rewards is not None or run.steps == 0
        budget = run.settings.steps or USER_STEPS
        if run.steps is None:  # a filter on this column must not take it to be within budget
            over_budget: bool | None = True
        else:
            over_budget = run.steps > _SLACK * budget if counted else None
        own = vars(run) | {
            "error": "",
            "ceiling": run.ceiling and run.ceiling.ratio,
            "ceiling_method": run.ceiling and run.ceiling.method,
            "reward": ("+".join(run.rewards or ()) or "none") if counted else "not recorded",
            "over_budget": over_budget,
            "steps_to_90": run.steps_to_90,
        }
        own["interval_low"], own["interval_high"] = run.interval or (None, None)
        own["lead_low"], own["lead_high"] = run.lead_interval or (None, None)
        own["under_ceiling"], own["under_ceiling_noise"] = run.under_ceiling or (None, None)
        own["under_optimum"], own["under_optimum_noise"] = run.under_optimum or (None, None)
        return {name: own[name] for name in self.columns}

    def published_name(self, run: Run) -> str | None:
        """That of a named problem which equals it."""
        return _named().get(_scored_on(run))

    def with_published(self, results: pd.DataFrame, runs: Sequence[Run]) -> pd.DataFrame:
        """Their seconds were of another machine."""
        rows = super().with_published(results, runs)
        rows.loc[len(results) :, ["seconds", "saw_held_out"]] = None, False
        return rows


def _clear_unsettled_figures(run: Run) -> Run:
    """Before format 3 an unsettled run kept its figures, and did not say whose were unsettled."""
    if run.settled or run.ratio is None:
        return run
    return replace(run.clear_score(), fluid_ratio=None, reference_ratio=None, episode=None)


def _scored_on(run: Run) -> str | None:
    """A run of format 1 does not say, but it can be told where its problem is a named one."""
    if run.scored_on or run.problem not in scenario_names():
        return run.scored_on
    named, own = as_problem(run.problem), run.settings
    same = fingerprint(named) == own.fingerprint
    return identity(parts_of(named, own.holdout or HOLDOUT)[1]) if same else None


@cache
def _named() -> dict[str | None, str]:
    names = (name for some in _SUITES.values() for name in some())
    return {identity(parts_of(as_problem(name))[1]): name for name in names}


KNOWN_MODEL = _KnownModel()
