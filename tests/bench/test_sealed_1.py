"""The measures on the sealed tasks. benchmarks/soundness.py tries all 36."""

import shutil
from collections import Counter
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import soundness
from oracles import DATA
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecMonitor

import baselines
import reusable_env as ru
from reusable_bench import report, sweep
from reusable_bench._tracks.model_free import table
from reusable_bench._tracks.model_free.losses import optimum
from reusable_bench._tracks.model_free.table import mean_of
from reusable_env.envs.recording import recording
from reusable_env.model.scenarios.sealed import PLACES, task_for
from reusable_env.model.scenarios.tags import tags_of

pytestmark = pytest.mark.usefixtures("no_workers", "undrawn")
STEADY, ELAPSED = task_for("Steady04-v1"), task_for("Elapsed02-v1")


def test_each_tag_names_at_least_four_tasks():
    counts = Counter(tag for name in PLACES for tag in tags_of(task_for(f"{name}-v1")))
    assert len(counts) == 7 and min(counts.values()) >= 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Steady04", "Schedule03", "Network05", "Elapsed02"])
def test_regret_is_the_true_loss_and_what_customers_left_unpaid(name):
    checks = soundness.single_prices(task_for(f"{name}-v1"), 50_000)
    assert len(checks) >= 7 and [c for c in checks if abs(c.error) > c.allowed] == []


@pytest.mark.slow
def test_with_elapsed_times_the_optimum_has_no_regret_and_sdopt_its_exact_loss():
    checks = soundness.with_elapsed_times(ELAPSED, 200_000)
    assert [abs(check.error) < check.allowed for check in checks] == [True, True]


@pytest.mark.slow
def test_a_price_that_nobody_pays_loses_everything_on_a_grid_of_ages_too():
    regret, _ = soundness.against_payments(task_for("Elapsed08-v1"), (31, 31), 50_000)
    assert regret == pytest.approx(1, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("task", [STEADY, ELAPSED], ids=lambda task: task.family.name)
def test_final_regret_is_the_true_loss_within_its_interval(task):
    index, loss = min(soundness.true_losses(task).items())
    entry = partial(soundness.in_64_envs, soundness.one_price(index), final=True)
    found = soundness.measured(task, entry, 50_000)
    assert abs(found.final_regret - loss) < 2 * found.final_noise < loss / 10


class FirstOfEpisode(ru.Policy):
    """It posts the lowest price as an episode starts, and then the highest."""

    observation, action = "stock", "discrete"

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.where(episode_start, 0, 31), None


def test_a_final_policy_meets_episodes_like_those_that_it_learned_in():
    def entry(name, seed, steps, length):
        envs = ru.make_sb3_env(name, 4, seed=seed, max_episode_steps=length)
        envs.reset(), [envs.step(np.zeros(4, int)) for _ in range(steps // 4)]
        return FirstOfEpisode()

    each, once = (soundness.measured(STEADY, partial(entry, length=n), 8000) for n in (1, None))
    for found, index in ((each, 0), (once, 31)):
        price = ru.as_policy(lambda _, k=index: k, "stock", prices=STEADY.prices, memoryless=True)
        share = ru.evaluate(price, STEADY.problem).average_reward / optimum(STEADY).average_reward
        assert found.final_regret == pytest.approx(1 - share, rel=0.1)


@pytest.mark.slow
def test_watching_a_run_leaves_its_score_as_it_was():
    def entry(name, seed, steps, watched):
        model = PPO(
            "MlpPolicy", VecMonitor(ru.make_sb3_env(name, 8)), n_steps=32, n_epochs=1, seed=seed
        )
        model.set_logger(Logger(None, []))
        others = VecMonitor(ru.make_sb3_env(name, 2, max_episode_steps=50, evaluation=True))
        model.learn(steps, EvalCallback(others, None, None, 2, 64, verbose=0) if watched else None)

    alone, watched = (soundness.measured(STEADY, partial(entry, watched=w), 3072) for w in (0, 1))
    for measure in ("regret", "steps", "envs", "starts", "over_budget"):
        assert getattr(watched, measure) == getattr(alone, measure)
    assert (alone.evaluation_steps, watched.evaluation_steps) == (0, 600) and alone.regret > 0


def test_every_kind_of_env_can_be_for_evaluation():
    def entry(name, seed, steps):
        for env in (make(name, evaluation=True) for make in (gym.make, gym.make_vec)):
            env.reset(seed=0), [env.step(env.action_space.sample()) for _ in range(500)]
        soundness.in_64_envs(soundness.one_price(3), name, seed, steps)

    found = soundness.measured(STEADY, entry, 640)
    assert (found.steps, found.envs, found.evaluation_steps, found.over_budget) == (
        640,
        64,
        1000,
        False,
    )
    with pytest.raises(ru.InputError, match="True or False"):
        gym.make(STEADY.env_id, evaluation="no")


def test_a_measured_run_cannot_start_empty():
    def entry(name, seed, steps):
        gym.make(name).reset(options={"start": "empty"})

    entry(STEADY.env_id, 0, 0)
    with pytest.raises(ru.InputError, match="cannot start empty"):
        soundness.measured(STEADY, entry, 640)


def test_a_stored_sweep_of_version_0_gives_its_report_and_cannot_go_on(tmp_path):
    folder = shutil.copytree(DATA / "sweep-model-free", tmp_path / "s")
    before = pd.read_csv(folder / "results.csv").set_index("policy").regret
    board = report(folder, out=tmp_path / "paper").set_index("policy")
    assert board.regret.to_dict() == pytest.approx(before.to_dict())
    assert "Version 0 of the tasks is withdrawn" in (tmp_path / "paper/report.html").read_text(
        "utf-8"
    )
    for problems in ("reusable_env:Sealed/Steady07-v0", "practice-7", "model-free", STEADY.label):
        with pytest.raises(ru.InputError, match=r"withdrawn.*sealed-quick"):
            sweep(problems, "thompson,random", 1, steps=3000, out=folder)


def test_a_report_of_format_2_draws_no_task(monkeypatch):
    monkeypatch.setattr("reusable_env.model.scenarios.sealed._drawn", None)
    before = pd.read_csv(DATA / "sweep-format-2-sealed/results.csv")
    assert report(DATA / "sweep-format-2-sealed").regret[0] == pytest.approx(before.regret.mean())
    before = pd.read_csv(DATA / "sweep-format-2-known/results.csv")
    assert report(DATA / "sweep-format-2-known").ratio.tolist() == pytest.approx(
        sorted(before.ratio)[::-1]
    )


def test_a_stored_sweep_of_version_1_opens_whole(tmp_path, monkeypatch):
    repeated = "reusable_bench._runs.worker_pool.run_locally"
    monkeypatch.setattr(repeated, lambda *_: pytest.fail("A run was repeated."))
    folder = shutil.copytree(DATA / "sweep-sealed-1", tmp_path / "s")
    before = pd.read_csv(folder / "results.csv").drop(columns="caveat")  # which is empty
    sweep(list(before.problem.unique()), "bid_price,random", 1, steps=2000, out=folder)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv")[before.columns], before)


def test_a_mean_counts_a_failure_in_full_and_its_interval_is_over_seeds():
    """The seeds' means are 0.3, 0.31 and 0.32, and Student's t for three is 4.303."""
    rows = pd.DataFrame(
        {"problem": [STEADY.label] * 3 + [ELAPSED.label] * 3, "seed": [0, 1, 2] * 2}
    )
    centre, (low, high) = mean_of(rows, pd.Series([0, 0, 0, 0.6, 0.62, 0.64]))
    half = 4.303 * 0.01 / np.sqrt(3)
    assert (centre, low, high) == pytest.approx((0.31, 0.31 - half, 0.31 + half), abs=1e-5)


@pytest.mark.slow
def test_a_sweep_shows_the_floor_and_leaves_out_what_the_start_decides(tmp_path):
    rows = sweep([STEADY.label, ELAPSED.label], "bid_price,thompson", 2, steps=12_000, out=tmp_path)
    summary, own = table.summary(rows), rows[rows.policy == "thompson"].regret
    (row,) = (row for row in summary.groups[0][1] if row[0] == "thompson")
    assert (row[4], row[6]) == (table.percent(own.mean()), table.percent(own.max()))
    by_stock = ru.evaluate(baselines.sdopt(ELAPSED.problem, prices=ELAPSED.prices), ELAPSED.problem)
    floor = 1 - by_stock.average_reward / optimum(ELAPSED).average_reward
    assert f"memoryless policy on the stock loses {floor:.2%}" in " ".join(summary.after)
    # 32 envs need 8 stays each, of 40 customers on one task and of 15 on the other.
    assert rows.regret_10000.notna().tolist() == [False] * 4 + [True] * 4
    short = sweep(STEADY.label, "bid_price", 1, steps=3000, out=tmp_path / "runs" / "short")
    assert short.regret.isna().all() and short.final_regret.notna().all() and not short.error.any()
    (entry,) = table.leaderboards(short)[0].entries
    assert entry.regret is None and "too few steps for its envs" in entry.label


def test_restarts_do_not_change_the_regret():
    def entry(name, seed, steps, restart):
        (env := gym.make(name, max_episode_steps=-1)).reset(seed=0)
        for step in range(steps):
            env.step(0)
            restart(env) if step % 20 == 0 else None

    def assign(env):
        env.np_random = np.random.default_rng(0)

    ways = (lambda env: None), (lambda env: env.reset(seed=0)), assign
    found = {soundness.measured(STEADY, partial(entry, restart=way), 1000).regret for way in ways}
    assert len(found) == 1 and None not in found


def test_the_seeds_of_a_sweep_share_no_customers(tmp_path):
    streams = []

    def entry(name, seed, steps):
        for mode in ("vector_entry_point", "sync"):
            (envs := gym.make_vec(name, 4, mode)).reset(seed=seed)
            paid = np.transpose([envs.step(np.full(4, 0))[0][:, 0] for _ in range(100)])
        streams.extend(row.tobytes() for row in paid)

    sweep(STEADY.label, [entry], 3, steps=800, out=tmp_path)
    assert len(set(streams)) == 12
    for seed in (0, 1):  # outside a sweep, env i has the seed `seed + i`
        entry(STEADY.label, seed, 0)
    assert len(set(streams[12:])) == 5


def test_envs_that_are_out_of_step_have_episodes_of_their_own():
    with recording(STEADY.label) as read:
        envs = gym.make_vec(STEADY.label, 2, max_episode_steps=100)
        envs.reset(seed=0)
        for step in range(555):
            envs.step([3, 3])
            envs.reset(options={"reset_mask": np.array([True, False])}) if step == 49 else None
        assert read().episode == round((50 + 10 * 100) / 11)
