"""A sweep says what each entry saw and took, and never mixes unlike runs."""

import copy
import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from oracles import DATA

import baselines
import reusable_env as ru
from reusable_bench import sweep
from reusable_bench._runs import jobs, runner
from reusable_bench._runs.kinds import RUN_KINDS, parts_of
from reusable_bench._sweep import entries
from reusable_bench._tracks.known_model import statistics
from reusable_env._util import held_out

ID = "reusable_env:ReusableResource-v0"
pytestmark = pytest.mark.usefixtures("no_workers", "undrawn")


def busy(problem, seed, steps):
    """Takes 10 steps of each of 1 + 2 + 3 + 2 + 4 envs, and says that it took one."""
    envs = [gym.make(ID), gym.make_vec(ID, 2, "sync"), gym.make_vec(ID, 3, reward="realized")]
    envs.append(gym.make_vec(ID, 2, "async", {"context": "spawn"}))
    for env in envs:
        env.reset()
        for _ in range(10):
            env.step(env.action_space.sample())
        env.close()
    env = ru.make_sb3_env(problem, 4, reward="shaped")
    env.reset()
    for _ in range(10):
        env.step(np.zeros((4, 1)))
    policy = ru.as_policy(lambda o: np.zeros(len(o)), "elapsed", batched=True)
    policy.steps = 1
    return policy


@pytest.mark.slow
def test_steps_are_counted_through_every_kind_of_env_and_like_is_ranked_with_like(tmp_path):
    results = sweep("smooth", ["sdopt", busy], 1, steps=100, customers=20_000, out=tmp_path)
    assert results.error.tolist() == ["", ""]
    assert results[["steps", "over_budget", "reward"]].values.tolist() == [
        [0, False, "none"],
        [120, True, "expected+realized+shaped"],
    ]
    boards = statistics.leaderboards(results)
    assert [(b.sees, len(b.entries)) for b in boards] == [("stock", 1), ("elapsed times", 1)]
    assert "busy (over budget)" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_plain_agents_are_sb3s_defaults_on_the_unshaped_reward(cli):
    policies = "ppo-plain,dqn-plain,ppo"
    arguments = "--problems", "kinked,smooth", "--policies", policies, "--seeds", 1
    runs = cli("sweep", *arguments, "--steps", 300, "--out", "a", "--json").json["runs"]
    assert [(run["steps"], run["reward"], run["exact"]) for run in runs[:3]] == [
        (2048, "expected", True),
        (300, "expected", True),
        (16_384, "shaped", True),
    ]


def test_steps_to_90_is_read_from_the_learning_curve(tmp_path):
    def entry(problem, seed, steps):
        policy = ru.StockPolicy([0] + [0.5] * 20)
        ratios = [0.8411, 0.853, 0.8533, 0.8545]  # 90% of the gap is at 0.85313
        policy.learning_curve = [runner.Point(10 * i, r, (r, r)) for i, r in enumerate(ratios)]
        return policy

    assert sweep("smooth", [entry], 1, out=tmp_path).steps_to_90.tolist() == [20]


def closure(x):
    return lambda problem, seed, steps: ru.StockPolicy([0] + [np.mean(x)] * 20)


@dataclass
class Entry:
    x: object

    def __call__(self, problem, seed, steps):
        return closure(self.x)(problem, seed, steps)


MAKERS = [closure, Entry, lambda x: Entry(x).__call__, lambda x: partial(Entry.__call__, Entry(x))]


@pytest.mark.slow
@pytest.mark.parametrize("make", MAKERS)
def test_other_settings_give_another_digest_and_the_same_the_same(make):
    values = [
        0.5,
        0.1,
        np.r_[np.zeros(999), 1, np.zeros(999)],
        np.zeros(1999),
        {"a": [1]},
        {"a": [2]},
    ]
    digests = [entries.identify_algorithm(make(x))["entry"] for x in values]
    assert len(set(digests)) == len(values)
    assert entries.identify_algorithm(make({"a": [1]}))["entry"] == digests[4]


@pytest.mark.slow
def test_a_digest_is_the_same_in_another_process():
    algorithm = "Entry([{'a', 'b', 'c'}, closure(1), np.tanh, object()])"
    made = f"entries.identify_algorithm({algorithm})['entry']"
    code = f"from test_fairness import *; print({made})"
    folders = f"{Path(__file__).parent}:{DATA.parent}"
    theirs = subprocess.check_output([sys.executable, "-c", code], env={"PYTHONPATH": folders})
    assert theirs.decode().strip() == eval(made)


@pytest.mark.slow
def test_an_entry_with_other_settings_does_not_resume(tmp_path):
    first = sweep("smooth", [closure(0.5)], 1, out=tmp_path)
    assert sweep("smooth", [closure(0.5)], 1, out=tmp_path).equals(first)
    with pytest.raises(ru.InputError, match="other code or settings"):
        sweep("smooth", [closure(0.1)], 1, out=tmp_path)


@pytest.mark.slow
def test_runs_from_before_pooled_improved_are_set_against_the_new_one(tmp_path, caplog):
    folder = shutil.copytree(DATA / "sweep-format-1", tmp_path / "sweep")
    for path in folder.glob("runs/classes*"):  # as if it had improved by much on this network
        path.write_text(json.dumps(json.loads(path.read_text()) | {"reference_ratio": 0.89}))
    policies, before = "sdopt,pooled,ppo,dedicated", json.loads(path.read_text())
    for _ in range(2):
        results = sweep("smooth,classes", policies, 1, steps=40_000, customers=20_000, out=folder)
        rows = results[results.problem == "classes"]
        assert rows.reference_ratio.nunique() == 1 and rows.reference_ratio.iloc[0] != 0.89
        assert before["ratio"] in rows.ratio.tolist()
    assert "another version of the reference" in caplog.text


def test_an_entry_that_is_told_the_demand_fails_however_it_is_dressed():
    def subclassed(told):
        told = copy.copy(told)
        told.__class__ = type("Mine", (type(told),), {"predict": lambda *_, **__: (0, None)})
        return told

    def wrapped(told):
        return ru.as_policy(lambda o: told.predict(o)[0], "statistics", "discrete")

    def outcome(dress):
        def entry(problem, seed, steps):
            return dress(baselines.clairvoyant(problem))

        problem = ru.load_problem(DATA / "unknown-format-2.toml")
        return jobs.attempt(runner.Job("a", problem, "mine", 0, None, 1000, 0, entry))

    for dress in (lambda told: told, subclassed, wrapped):
        assert isinstance(failure := outcome(dress), jobs.Failure) and "hidden" in str(failure)


@pytest.mark.slow
def test_an_entry_that_opens_the_held_out_days_is_marked_and_comes_last(tmp_path, caplog):
    times = np.arange(240.0)
    log = ru.Replay(2, times, np.random.default_rng(0).integers(1, 4, 240), ru.revenue(1), 24)
    ru.save_problem(log, path := tmp_path / "log.toml")
    code = f"import reusable_env; reusable_env.load_problem({str(path)!r})"
    ways = {
        "file": lambda given: gym.make(ID, problem=given.source),
        "object": lambda given: ru.make_sb3_env(log),
        "some": lambda given: ru.Replay(5, times[200:210], log.durations[200:210], ru.revenue(2)),
        "child": lambda given: subprocess.check_call([sys.executable, "-c", code]),
        "honest": lambda given: [
            gym.make(ID, problem=given.split(0.5)[1]),
            ru.Replay(2, times, np.resize(given.durations, 240), ru.revenue(1), 24),
        ],
    }

    def entry(problem, seed, steps, way):
        ways[way](problem)
        return ru.StockPolicy([0, 0.1, 0.1] if way == "honest" else [0, 1, 1])

    policies = [partial(entry, way=way) for way in ways]
    results = sweep(path, policies, 1, customers=1000, out=tmp_path / "out")
    assert results.saw_held_out.tolist() == [True] * 4 + [False]
    assert "honest" in statistics.leaderboards(results)[0].entries[0].policy
    assert "(saw held-out data)" in (tmp_path / "out" / "report.html").read_text()
    assert caplog.text.count("saw held-out data") == 4


def test_the_name_of_a_replay_opens_its_held_out_days():
    early, late = parts_of(ru.scenario("busy-days-v0"))
    with held_out.watching(RUN_KINDS.of(late).held_out_rows(late)) as opened:
        gym.make(ID, problem=early)
        assert not opened()
        ru.scenario(early.name)
        assert opened()


@pytest.mark.slow
def test_a_score_by_name_meets_the_unseen_draws_of_unknown_demand():
    known, scored = parts_of(ru.scenario("unknown-1000-v0"))
    policy = ru.as_policy(lambda rows: np.full(len(rows), 5), batched=True)
    with held_out.watching(RUN_KINDS.of(scored).held_out_rows(scored)) as opened:
        ru.evaluate(policy, known, customers=1000)
        assert not opened()
        ru.evaluate(policy, known.name, customers=1000)
        assert opened()
