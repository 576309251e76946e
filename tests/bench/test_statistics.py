import numpy as np
import pandas as pd
import pytest
import ranking_intervals

from reusable_bench._tracks.known_model import statistics, summaries
from reusable_bench._tracks.known_model.statistics import (
    interquartile_mean,
    leaderboards,
    mean_over_problems,
)


def test_the_interquartile_mean_ignores_each_outer_quarter():
    assert interquartile_mean([np.array([-100.0, 1, 2, 3]), np.array([4.0, 5, 6, 100])])[0] == 3.5


def test_one_seed_gets_no_interval_and_equal_seeds_no_spread():
    assert interquartile_mean([np.array([1.0]), np.array([2.0])]) == (1.5, None)
    assert interquartile_mean([np.ones(3), np.full(3, 2.0)])[1] == (1.5, 1.5)


@pytest.mark.slow
def test_the_interval_covers_at_five_seeds():
    random, centres = np.random.default_rng(0), np.linspace(-1, 1, 12)[:, None]
    intervals = [interquartile_mean(centres + random.normal(size=(12, 5)))[1] for _ in range(200)]
    assert np.mean([low < 0 < high for low, high in intervals]) >= 0.9
    assert np.mean([high - low for low, high in intervals]) < 1


def boards_of(ratios, no_gap=""):
    """`ratios` has each policy's share of FLU on problems a, b, c and so on; NaN is a failure."""
    rows = [(p, k, r) for k, row in ratios.items() for p, r in zip("abcdef", row, strict=False)]
    results = pd.DataFrame(rows, columns=["problem", "policy", "ratio"])
    gaps = results.ratio.where(results.problem != no_gap)
    same = dict.fromkeys(("interval_low", "interval_high", "fluid_bound"), 1)
    same |= {"observation": "stock", "reward": "none", "steps": 0, "steps_to_90": np.nan}
    same |= {"settled": True, "over_budget": False, "saw_held_out": False}
    return leaderboards(results.assign(gap_closed=gaps, exact=True, fluid_ratio=0.5, **same))


def test_policies_are_ranked_together_only_on_the_same_problems():
    boards = boards_of({"wide": [0.8, 0.9], "narrow": [0.85]})
    ranked = [(b.problems, [e.policy for e in b.entries]) for b in boards]
    assert ranked == [(["a", "b"], ["wide"]), (["a"], ["narrow", "wide"])]


@pytest.mark.parametrize(("last", "no_gap"), [(0, "f"), (0, ""), (np.nan, "")])
def test_every_problem_counts_in_the_rank(last, no_gap):
    """Be it one with no gap, one in the lowest quarter, or one on which the run failed."""
    (board,) = boards_of({"uneven": [0.9] * 5 + [last], "sound": [0.8] * 6}, no_gap)
    rows = summaries.board_rows(board)
    assert [row[0] for row in rows] == ["sound", "uneven" if last == 0 else "uneven (1 failed)"]
    assert [row[summaries.BOARD_HEADINGS.index("share of FLU")] for row in rows] == [
        "0.8000",
        "0.7500",
    ]


def test_the_clairvoyant_is_marked_and_comes_last():
    (board,) = boards_of({"clairvoyant": [0.9], "thompson": [0.8], "broken": [np.nan]})
    names = [row[0] for row in summaries.board_rows(board)]
    assert names == ["thompson", "clairvoyant (told the demand)"]


@pytest.mark.slow
@pytest.mark.parametrize("mean", [interquartile_mean, mean_over_problems])
@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("spreads", [[1], [1, 0.01, 0.01, 0.1]], ids=["one problem", "uneven four"])
def test_the_interval_covers_from_two_seeds_up(mean, seeds, spreads, monkeypatch):
    """Run with -s to see the coverage."""
    monkeypatch.setattr(statistics, "_RESAMPLES", 200)
    draws = np.random.default_rng(0).normal(size=(400, len(spreads), seeds)) * np.c_[spreads]
    covered = np.mean([low < 0 < high for _, (low, high) in map(mean, draws)])
    print(f"{covered:.1%}")
    assert covered >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("tasks", "failing"), [(6, 0), (36, 0.02), (6, 0.02)])
def test_coverage_with_skewed_regrets_and_rare_failures(tasks, failing, monkeypatch):
    """The manual has the figures. With failures, six tasks are too few for an arithmetic mean."""
    monkeypatch.setattr(statistics, "_RESAMPLES", 200)
    found = ranking_intervals.coverage(tasks, 3, failing, 200)
    means = ["Mean regret, over seeds", "Share of FLU, over seeds", "Paired points"]
    for name, held in found.items():
        low, high = (0.75, 1) if tasks == 36 else (0.3, 0.85)
        assert low <= held <= high if failing and name in means else held >= 0.88, name
