"""Our published runs, the tables that are made from them, and a user's sweep beside them."""

import runpy
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pages
import pandas as pd
import pytest
from oracles import DATA, reference

import reusable_env as ru
from baselines import solved
from reusable_bench import record, sweep
from reusable_bench._runs import records, runner, worker_pool
from reusable_bench._runs.jobs import Failure
from reusable_bench._runs.policy_names import USER_STEPS
from reusable_bench._tracks.known_model import statistics
from reusable_bench._tracks.known_model.track import KNOWN_MODEL
from reusable_bench._tracks.model_free.learners import LEARNERS
from reusable_bench._tracks.model_free.losses import losses, one_price
from reusable_bench._tracks.model_free.regret import BUDGET, RegretJob
from reusable_bench._tracks.model_free.track import MODEL_FREE
from reusable_env.envs.recording import Recorder
from reusable_env.model.problem import is_plain
from reusable_env.model.scenarios.names import suite_names
from reusable_env.model.scenarios.sealed import task_of

ROOT = Path(__file__).parents[2]
RUNS, REGRETS = (
    track.published().set_index(["problem", "policy", "seed"])
    for track in (KNOWN_MODEL, MODEL_FREE)
)


def script(name):
    return runpy.run_path(str(ROOT / "benchmarks" / f"{name}.py"))


@pytest.mark.parametrize("track", [KNOWN_MODEL, MODEL_FREE], ids=lambda track: track.name)
def test_every_planned_run_is_published_and_no_other(track):
    rows = track.published()
    published = rows.set_index(["problem", "policy", "seed"]).index
    assert sorted(job.key for job in script("publish")["planned"](track)) == sorted(published)


class Enough(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "name", "steps", "tolerance"),
    [
        ("ppo", "Network01", 10_000, 0.005),
        ("ppo", "Elapsed01", 10_000, 0.005),
        ("dqn", "Schedule01", 10_000, 0.005),
        ("differential_q", "Network01", 100_000, 1e-6),
        ("bid_price", "Schedule01", 100_000, 1e-6),
        ("two_price_search", "Steady01", 100_000, 1e-6),
    ],
)
def test_a_published_run_begins_as_the_code_does(learner, name, steps, tolerance, monkeypatch):
    """Other rounding moves PPO's regret by up to 0.15% so far, but by 4% at 30,000 steps."""
    task, add = f"reusable_env:Sealed/{name}-v1", Recorder.add

    def until_enough(*arguments):
        add(*arguments)
        if run.steps >= steps:
            raise Enough

    monkeypatch.setattr(Recorder, "add", until_enough)
    with record(task, steps) as run, pytest.raises(Enough):
        LEARNERS[learner].run(task, 0, BUDGET)
    assert run.regret == pytest.approx(REGRETS[f"regret_{steps}"][task, learner, 0], tolerance)


@pytest.mark.slow
def test_a_published_regret_and_final_regret_are_what_the_code_gives():
    task = "reusable_env:Sealed/Elapsed01-v1"
    found = RegretJob(task, task_of(task), "thompson", 0, BUDGET, runner.CUSTOMERS, 0).run()
    published = REGRETS.loc[(task, "thompson", 0), ["regret", "final_regret"]].tolist()
    assert [found.regret, found.final_regret] == pytest.approx(published, rel=1e-6)


@pytest.fixture
def brief_fits():
    """Here `lookahead` does all its work, and shares none of it with other tests."""
    solved.forget()
    yield
    solved.forget()


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["ppo", "dqn", "lookahead"])
def test_a_published_score_is_what_the_code_gives(policy):
    """On another processor an agent is like another seed. Seeds differ by 0.0001 here."""
    problem, published = ru.scenario("linear-v0"), RUNS.loc["linear-v0", policy, 0]
    run = runner.Job(problem.name, problem, policy, 0, None, runner.CUSTOMERS, 0).run()
    assert (run.ratio, run.steps) == (pytest.approx(published.ratio, abs=1e-4), published.steps)


@pytest.mark.slow
def test_the_manuals_tables_are_made_from_the_runs():
    manual = "\n".join(page.read_text("utf-8") for page in pages.PAGES)
    for name, rows in script("tables")["TABLES"].items():
        assert f"<!-- {name} -->\n\n{pages.markdown(rows())}\n" in manual + "\n", name


def test_a_measured_table_replaces_its_own_and_no_other(tmp_path):
    page, other = tmp_path / "page.md", "<!-- ab -->\n\n| kept |\n"
    page.write_text(f"<!-- a -->\n\n| old |\n| older |\n\n{other}", "utf-8")
    pages.write("a", [["x"], [r"\1"]], [page])
    assert page.read_text("utf-8") == f"<!-- a -->\n\n| x |\n| --- |\n| \\1 |\n\n{other}"
    with pytest.raises(LookupError, match="<!-- b -->"):
        pages.write("b", [["x"]], [page])


def test_published_runs_are_set_against_the_kept_ceilings():
    rows = KNOWN_MODEL.published()
    again = script("publish")["under_kept_ceilings"](rows)
    for column in ("ceiling", "under_ceiling", "under_ceiling_noise"):
        assert again[column].tolist() == pytest.approx(rows[column].tolist(), abs=1e-4)


def test_no_published_run_beats_its_ceiling():
    assert (RUNS.under_ceiling + RUNS.under_ceiling_noise > -1e-5).all() and len(RUNS) > 100


def test_the_findings_hold_for_every_seed():
    plain = [name for name in suite_names() if is_plain(ru.scenario(name))]
    gaps = RUNS.gap_closed.loc[plain, ["ppo", "dqn"]]
    assert gaps.count() == 100 and gaps.min() > 0.9
    ppo = REGRETS.xs("ppo", level="policy").dropna(subset="stock_floor")
    short = ppo.final_regret + ppo.final_noise >= ppo.stock_floor
    assert (len(ppo), short.sum()) == (30, 1)


@pytest.mark.parametrize(("steps", "marked"), [(1000, False), (1050, False), (1051, True)])
def test_a_run_is_marked_when_it_takes_over_5_percent_more_than_its_budget(steps, marked):
    run = records.read(min((DATA / "sweep-format-1" / "runs").glob("*.json")), records.Run, "")
    run = replace(run, steps=steps, rewards={"shaped": steps})
    run = replace(run, settings=replace(run.settings, steps=1000))
    assert KNOWN_MODEL.row(run)["over_budget"] == marked


def test_published_runs_are_marked_against_an_entrys_budget():
    over = RUNS.steps.fillna(0) > 1.05 * USER_STEPS
    assert RUNS.over_budget.tolist() == over.tolist() and 0 < over.sum() < len(over)


@pytest.mark.parametrize("name", ["smooth", "linear", "kinked"])
def test_published_baselines_are_the_reference_figures(name):
    for policy in ("fluid", "static", "sdopt"):
        expected = reference("exact")["average_reward"][name]["20"][policy]
        assert RUNS.average_reward[f"{name}-v0", policy, 0] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_sweep_stands_beside_the_runs_on_the_same_problem(tmp_path, caplog):
    problems = ["smooth", ru.scenario("linear", capacity=7), "busy-days-v0"]
    rows = sweep(problems, "static", 1, out=tmp_path, customers=1000, holdout=0.1, published=True)
    ours = rows[rows.policy.str.endswith("(published)")].set_index("policy")
    assert {*ours.problem} == {"smooth"} and len(ours.loc["ppo (published)"]) == 5
    assert ours.ratio["static (published)"] == pytest.approx(rows.ratio[0])
    assert "no runs are published for linear-7, busy-days-v0" in caplog.text
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "ppo (published)" in page and "with 1 seed for" in page and ">nan<" not in page
    assert "published" not in (tmp_path / "results.csv").read_text("utf-8")


@pytest.mark.slow
def test_published_policies_join_the_users_ranking_and_have_no_other():
    ours = KNOWN_MODEL.published()
    names = "smooth-v0", "rush-v0"
    jobs = [runner.Job(name, ru.scenario(name), "fluid", 0, None, 1000, 0).run() for name in names]
    mine = ours[ours.problem.isin(names) & (ours.policy == "fluid")].assign(policy="mine")
    (board,) = statistics.leaderboards(KNOWN_MODEL.with_published(mine, jobs))
    assert {"mine", "ppo (published)"} < {entry.policy for entry in board.entries}
    ours = MODEL_FREE.published()
    mine = ours[ours.policy == "dqn"].assign(policy="mine")
    both = pd.concat([mine, ours.assign(policy=ours.policy + " (published)")])
    ((_, rows),), after = (summary := MODEL_FREE.summary(both, None)).groups, summary.after
    assert rows[-1][0] == "the best single price" and "thompson (published)" in after[-1]


@pytest.mark.parametrize("name", ["Steady01", "Elapsed01", "Schedule01"])
def test_the_best_single_price_loses_what_a_run_that_posts_it_does(name):
    task = task_of(f"reusable_env:Sealed/{name}-v1")
    envs = gym.make_vec(task.env_id, 32 * 8)
    rows, total, x = envs.reset(seed=0)[0], 0, np.arange(32 * 8) % 32
    for step in range(1500):
        total += losses(task, rows, x / 31) * (step >= 300) / 1200 if step % 4 == 0 else 0
        rows = envs.step(x)[0]
    least = 4 * total.reshape(8, 32).mean(axis=0).min()
    assert one_price(task) == pytest.approx(least, rel=0.06)
    assert one_price(task) == pytest.approx(REGRETS.one_price[task.label, "ppo", 0], rel=1e-6)


def test_a_ranking_says_when_its_policies_see_counts():
    rows = KNOWN_MODEL.published().query("problem == 'resources-v0' and policy == 'ppo'")
    (board,) = statistics.leaderboards(rows.assign(observation="counts"))
    assert board.title.startswith("Policies that see counts")


def test_the_hard_suite_has_policies_that_fit(tmp_path, monkeypatch):
    def refuse(function, jobs, workers):
        return ((job, Failure("not run", "")) for job in jobs)

    monkeypatch.setattr(worker_pool, "run_locally", refuse)
    planned = sweep("hard", seeds=1, out=tmp_path).groupby("problem").policy.agg(set)
    assert all({"ppo", "dqn"} <= policies for policies in planned) and len(planned) == 6
    assert planned["unknown-1000-v0"] == {"explore_first", "thompson", "ppo", "dqn"}
    assert {"markov", "adaptive"} <= planned["rush-v0"] & planned["busy-days-v0"]
    assert {"lookahead", "ppo-forecast"} <= planned["large-linear-v0"]
