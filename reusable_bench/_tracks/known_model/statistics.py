"""Summaries over seeds and problems. Noise between seeds is kept apart from simulation noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from scipy.stats import trim_mean

from reusable_bench._runs.records import OBSERVE_SUFFIX
from reusable_bench._text.wording import counted
from reusable_bench._tracks import pairing
from reusable_bench._tracks.rankings import (
    PUBLISHED_MARK,
    UNCOUNTED_MARK,
    Board,
    Estimate,
    groups,
    marked,
    of_users,
    spread,
)
from reusable_env._util.checks import Floats
from reusable_env.scoring.score import mean_interval
from reusable_env.sim.observations.history import HISTORIES

_RESAMPLES = 5000
# By whether a policy sees elapsed times, and whether it reads the output of the hook `observe`.
_INFORMATION = {
    (False, False): "stock",
    (True, False): "elapsed times",
    (False, True): "the output of observe()",
    (True, True): "elapsed times and the output of observe()",
}


def interquartile_mean(scores: Sequence[Floats]) -> Estimate:
    """The mean of the middle half of all runs, and its 95% interval over seeds.

    `scores` has an array over seeds for each problem. The standard error is from drawing seeds
    again within each problem (Agarwal et al., 2021), with deviations stretched to undo the
    (n - 1) / n of a resample's variance. The bootstrap's percentiles treat that error as
    known, and so cover 62% at two seeds; Student's t on n - 1 degrees of freedom does not.
    """
    centre, seeds = float(trim_mean(np.concatenate(scores), 0.25)), min(map(len, scores))
    if seeds < 2:
        return centre, None
    random, draws = np.random.default_rng(0), []
    for row in scores:
        stretched = row.mean() + (row - row.mean()) * np.sqrt(len(row) / (len(row) - 1))
        draws.append(random.choice(stretched, (_RESAMPLES, len(row))))
    error = np.sqrt(np.mean((trim_mean(np.hstack(draws), 0.25, axis=1) - centre) ** 2))
    return _student(centre, error, seeds)


def mean_over_problems(scores: Sequence[Floats]) -> Estimate:
    """The mean of each problem's mean, and its 95% Student interval on the fewest seeds."""
    centre, seeds = float(np.mean([row.mean() for row in scores])), min(map(len, scores))
    if seeds < 2:
        return centre, None
    error = np.sqrt(sum(row.var(ddof=1) / len(row) for row in scores)) / len(scores)
    return _student(centre, error, seeds)


def _student(centre: float, error: float, seeds: int) -> Estimate:
    half = float(stdtrit(seeds - 1, 0.975) * error)
    return centre, (centre - half, centre + half)


def leaderboards(results: pd.DataFrame, against: str | None = None) -> list[Board]:
    """A ranking for each set of problems on which some policy was run.

    Policies are ranked together only over the same problems, and only if they have the same
    information. The rank is by the mean share of FLU: some problems have no gap, and an
    interquartile mean leaves out a policy's worst problems. The clairvoyant, any policy that opened
    held-out data and any whose steps were not counted come last. A policy with an unsettled score
    is listed after those, without figures.
    """
    count, finished = results.problem.nunique(), select_finished(results)
    theirs = results[results.policy == against]
    results = results[results.policy.isin(finished.policy)]
    information = results.policy.map(finished.groupby("policy").observation.agg(_get_information))
    boards = []
    for sees in _INFORMATION.values():
        for problems, policies in groups(results[information == sees]):
            entries = [Entry(own, theirs) for own in policies.values() if len(select_finished(own))]
            entries.sort(key=_get_sort_key)
            boards.append(Board(_title(problems, count, sees, entries), problems, entries, sees))
    return of_users(boards, results)


def select_finished(results: pd.DataFrame) -> pd.DataFrame:
    """Return the runs that did not fail. Those that are not settled have no `ratio`."""
    return results[results.ratio.notna() | _is_unsettled(results)]


def _is_unsettled(results: pd.DataFrame) -> pd.Series:
    return ~results.settled.fillna(True).astype(bool)


def _get_information(observations: pd.Series) -> str:
    base_observations = observations.str.removesuffix(OBSERVE_SUFFIX)
    sees_elapsed_times = not base_observations.isin(["stock", *HISTORIES]).all()
    return _INFORMATION[sees_elapsed_times, bool((observations != base_observations).any())]


def _get_sort_key(entry: Entry) -> tuple[int, float]:
    if entry.mean_ratio is None:
        return 2, 0
    return int(entry.told or entry.saw_held_out or not entry.steps_counted), -entry.mean_ratio[0]


def _compute_problem_means(planned: pd.DataFrame) -> pd.Series:
    """A failed run counts as 0. A problem with an unsettled run has no mean."""
    means = planned.ratio.fillna(0).groupby(planned.problem).mean()
    return means.drop(planned.problem[_is_unsettled(planned)].unique())


def _title(names: list[str], count: int, sees: str, entries: list[Entry]) -> str:
    who = "Policies that see " + ("no elapsed times" if sees == "stock" else sees)
    if any("counts" in entry.observation for entry in entries):
        who = who.replace("elapsed times", "counts or elapsed times")
    gaps = max((entry.gap_problems for entry in entries), default=0)
    some = f" ({gaps} with a gap)" if 0 < gaps < len(names) else ""
    if len(names) == count > 1:
        return f"{who}, on all {count} problems{some}"
    return f"{who}, on {counted(len(names), 'problem')}{some}: {', '.join(names)}"


@dataclass(init=False, eq=False)
class Runs:
    """What some runs of a policy observed and took. `--json` prints the attributes."""

    def __init__(self, planned: pd.DataFrame) -> None:
        rows = select_finished(planned)
        reached = np.sort((trained := rows[rows.gap_closed.notna()]).steps_to_90.dropna())
        self.policy, self.failed = str(rows.policy.iloc[0]), len(planned) - len(rows)
        self.observation = "/".join(rows.observation.unique())
        self.reward = "/".join(rows.reward.unique())
        self.steps = None if rows.steps.isna().any() else int(rows.steps.max())
        self.over_budget = bool(rows.over_budget.any())
        self.steps_counted = self.steps is not None and bool(rows.over_budget.notna().all())
        self.reached_90, self.gap_runs = len(reached), len(trained)
        most = 2 * len(reached) > len(trained)  # a run that never got there counts as the slowest
        self.steps_to_90 = int(reached[len(trained) // 2]) if most else None
        self.settled, self.saw_held_out = bool(rows.settled.all()), bool(rows.saw_held_out.any())
        self.told = self.policy.removesuffix(PUBLISHED_MARK) == "clairvoyant"
        marks = {
            "told the demand": self.told,
            "saw held-out data": self.saw_held_out,
            f"{self.failed} failed": self.failed,
            "over budget": self.over_budget and self.steps_counted,
            UNCOUNTED_MARK: not self.steps_counted,
            "not settled": not self.settled,
        }
        self.label = marked(rows, marks)


class Entry(Runs):
    """A policy in a ranking. In the mean a failed run earns nothing, so no policy gains by it.

    If any of its runs is not settled, its figures are None: a mean of the others would be biased.
    """

    def __init__(self, planned: pd.DataFrame, theirs: pd.DataFrame) -> None:
        super().__init__(planned)
        rows = select_finished(planned)
        self.runs, self.exact = len(rows), bool(rows.exact.all())
        self.gap_problems: int = rows.problem[rows.gap_closed.notna()].nunique()
        self.paired: pairing.Paired | None = None
        self.mean_ratio: Estimate | None = None
        self.gap_closed: Estimate | None = None
        self.ratio: Estimate | None = None
        self.worst_ratio: float | None = None
        self.simulation: float | None = None
        self.under_fluid: int | None = None
        if not self.settled:
            return
        if len(theirs):
            means = _compute_problem_means(planned), _compute_problem_means(theirs)
            self.paired = pairing.difference(*means, theirs.policy.iloc[0])
        self.worst_ratio = float(planned.ratio.fillna(0).min())
        earned = [seeds.fillna(0).to_numpy() for _, seeds in planned.groupby("problem").ratio]
        self.mean_ratio = mean_over_problems(earned)
        self.gap_closed, self.ratio = _across(rows, "gap_closed"), _across(rows, "ratio")
        self.simulation = float(_noise(rows).max())
        if rows.fluid_ratio.notna().all():
            self.under_fluid = int((rows.ratio + _noise(rows) < rows.fluid_ratio - 1e-7).sum())

    def figures(self) -> dict[str, float | None]:
        """For the leaderboard. This track has no regret, and leaves those columns empty."""
        found = spread(self.mean_ratio, "ratio", "")
        found |= {"worst_ratio": self.worst_ratio, "simulation": self.simulation}
        return found | {"final_regret": None, "worst_final_regret": None}


class Cell(Runs):
    """A policy's means over seeds on one problem, with each kind of noise as a half-width."""

    def __init__(self, rows: pd.DataFrame) -> None:
        super().__init__(rows)
        self.problem, self.seeds = str(rows.problem.iloc[0]), len(rows)
        self.ratio = float(rows.ratio.mean(skipna=False))  # NaN if a run is not settled
        self.worst = float(rows.ratio.min(skipna=False))
        self.between_seeds = mean_interval(rows.ratio)[1][1] - self.ratio if len(rows) > 1 else None
        self.simulation = None if rows.exact.all() else float(_noise(rows).mean())
        self.gap_closed = None if rows.gap_closed.isna().any() else float(rows.gap_closed.mean())
        under = float(rows.under_ceiling.mean()), float(rows.under_ceiling_noise.mean())
        self.under_ceiling = None if rows.under_ceiling.isna().any() else under
        self.seconds = float(rows.seconds.mean())


def by_problem(results: pd.DataFrame) -> list[Cell]:
    finished = select_finished(results)
    return [Cell(rows) for _, rows in finished.groupby(["problem", "policy"], sort=False)]


def _across(rows: pd.DataFrame, column: str) -> Estimate | None:
    problems = rows.dropna(subset=column).groupby("problem")[column]
    scores = [seeds.to_numpy() for _, seeds in problems]
    return interquartile_mean(scores) if scores else None


def _noise(rows: pd.DataFrame) -> pd.Series:
    return (rows.interval_high - rows.interval_low) / 2 / rows.fluid_bound
