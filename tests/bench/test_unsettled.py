"""A score whose simulation did not converge is shown without a figure, and is not ranked."""

import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import DATA

import baselines
import reusable_env as ru
from baselines import solved
from reusable_bench import report, sweep
from reusable_bench._runs import ceilings
from reusable_bench._runs.comparison import score_against_baselines
from reusable_bench._runs.records import Point, StoredCeiling

pytestmark = pytest.mark.usefixtures("no_workers", "undrawn")
UNBOUNDED = -math.inf, math.inf
UNRELIABLE_RATIO = 0.987654  # above every real score, so that it would come first in a ranking
UNRELIABLE_DIGITS = "0.987"


@pytest.fixture
def unsettle(monkeypatch):
    """A function that makes `ru.evaluate` unsettled wherever `predicate(policy, options)` holds."""
    evaluate = ru.evaluate
    monkeypatch.setattr(solved, "kept", {})

    def patch_evaluate(predicate):
        def evaluate_unsettled(policy, problem, **options):
            score = evaluate(policy, problem, **options)
            if not predicate(policy, options):
                return score
            reward = UNRELIABLE_RATIO * score.fluid_bound
            return replace(score, average_reward=reward, interval=UNBOUNDED, settled=False)

        monkeypatch.setattr(ru, "evaluate", evaluate_unsettled)

    return patch_evaluate


def train_unstable(problem, seed, steps):
    policy = ru.StockPolicy([0] + [0.5] * 20)
    policy.is_unstable = seed == 0
    policy.learning_curve = [Point(10, 0.8, (0.79, 0.81)), Point(20, UNRELIABLE_RATIO, UNBOUNDED)]
    return policy


def is_unstable(policy, options):
    return getattr(policy, "is_unstable", False)


def is_any_policy(policy, options):
    return True


def match_baseline(name):
    expected = getattr(baselines, name)("smooth").admission
    return lambda policy, options: np.array_equal(getattr(policy, "admission", None), expected)


def parse_strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.slow
def test_a_policy_with_an_unsettled_run_is_not_ranked(tmp_path, unsettle, cli):
    unsettle(is_unstable)
    arguments = "smooth", [train_unstable, "fluid", "sdopt"], 2
    results = sweep(*arguments, out=tmp_path / "runs")
    assert results.ratio.isna().tolist() == [True] + [False] * 5
    assert results.settled.tolist() == [False] + [True] * 5
    assert set(results.error) == {""}
    pd.testing.assert_frame_equal(sweep(*arguments, out=tmp_path / "runs"), results)
    board = report(tmp_path / "runs", out=tmp_path / "paper")
    assert board.policy.tolist() == ["sdopt", "fluid", "test_unsettled:train_unstable"]
    assert board.loc[2, ["marks", "ranking"]].tolist() == ["(not settled)", ""]
    assert board.loc[2, ["ratio", "worst_ratio", "paired", "wins"]].isna().all()
    assert report(tmp_path / "runs", against=train_unstable).paired.isna().all()
    assert "is not ranked" in cli("report", tmp_path / "runs").out
    for path in tmp_path.glob("runs/runs/*.json"):
        assert parse_strict_json(path.read_text("utf-8"))["learning_curve"][1:] == []
    for name in ("runs/results.csv", "paper/report.html", "paper/leaderboard.tex"):
        text = (tmp_path / name).read_text("utf-8")
        assert UNRELIABLE_DIGITS not in text
        assert "±inf" not in text
        assert ">nan<" not in text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fluid", "sdopt"])
def test_nothing_is_measured_from_an_unsettled_baseline(name, tmp_path, unsettle):
    expected = ru.evaluate(baselines.static("smooth"), "smooth").ratio
    unsettle(match_baseline(name))
    (row,) = sweep("smooth", "static", 1, out=tmp_path).itertuples()
    assert row.settled
    assert row.ratio == pytest.approx(expected)
    assert math.isnan(row.gap_closed)
    assert math.isnan(row.lead) == (name == "sdopt")
    assert math.isnan(row.fluid_ratio) == (name == "fluid")
    assert report(tmp_path).ratio.tolist() == pytest.approx([expected])
    assert f"{name} is not settled" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_an_unsettled_control_variate_is_not_used(unsettle):
    policy = ru.as_policy(lambda rows: np.zeros(len(rows)), "stock", batched=True)
    expected = ru.evaluate(policy, "smooth", customers=20_000)
    unsettle(lambda policy, options: options.get("method") == "simulate")
    result = score_against_baselines(policy, (ru.scenario("smooth"),) * 2, 20_000, 0, "policy")
    assert result.settled
    assert result.interval == expected.interval


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "compare smooth --policies fluid,sdopt --ceiling",
        "compare replay.toml --policies fluid,sdopt",
        f"compare {DATA / 'unknown-format-2.toml'} --policies thompson,explore_first",
        "evaluate static smooth",
        "train ppo smooth --steps 300",
        f"solve {DATA / 'schedule-format-2.toml'}",
        "sweep --problems smooth --policies fluid,sdopt --seeds 2 --ceiling --out runs",
    ],
    ids=range(7),
)
def test_a_command_prints_no_unsettled_figure(command, unsettle, cli):
    replay = ru.Replay(2, np.arange(240.0), np.full(240, 3.0), ru.revenue(1), 24)
    ru.save_problem(replay, "replay.toml")
    unsettle(is_any_policy)
    arguments = *command.split(), "--customers", 2000
    text, data = cli(*arguments), cli(*arguments, "--json")
    assert (text.code, data.code) == (0, 0), text.err
    assert "not settled" in text.out
    assert UNRELIABLE_DIGITS not in text.out
    assert "±inf" not in text.out
    assert '"settled": false' in json.dumps(parse_strict_json(data.out))
    assert str(UNRELIABLE_RATIO)[:-1] not in data.out


def test_an_unsettled_run_of_an_earlier_release_is_not_ranked(tmp_path):
    directory = shutil.copytree(DATA / "sweep-format-1", tmp_path / "sweep")
    (path,) = directory.glob("runs/smooth_ppo_*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"settled": False}))
    row = report(directory).set_index("policy").loc["ppo"]
    assert math.isnan(row.ratio)
    assert "(not settled)" in row.marks
    assert row.ranking == ""


@pytest.mark.slow
def test_an_unsettled_ceiling_is_left_out(tmp_path, monkeypatch, caplog):
    ceiling = StoredCeiling("smooth", UNRELIABLE_RATIO, UNBOUNDED, "penalised hindsight", False)
    monkeypatch.setattr(ceilings, "compute", lambda problem: ceiling)
    results = sweep(ru.scenario("smooth", capacity=7), "fluid", 1, out=tmp_path, ceiling=True)
    assert results.ceiling.isna().all()
    assert "is not settled" in caplog.text
