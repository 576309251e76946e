"""Regret, from the env alone, and the sweep of the model-free track."""

import copy
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

import baselines
import reusable_env as ru
from reusable_bench import sweep
from reusable_bench._tracks.model_free import table
from reusable_bench._tracks.model_free.losses import optimum
from reusable_bench._tracks.model_free.regret import RegretJob
from reusable_env.model.scenarios.sealed import env_id, task_of

STEADY = env_id("Steady01")
pytestmark = pytest.mark.usefixtures("no_workers", "undrawn")


def run(entry, label=STEADY, budget=3000):
    return RegretJob(label, task_of(label), "mine", 0, budget, 100_000, 0, entry).run()


def by_stock(rows):
    return np.where(rows[:, 0] > 0.2, 3, 9)


def steps_in(name, seed, steps, count=10, paid=None, **options):
    envs = gym.make_vec(name, count, autoreset_mode="SameStep", **options)
    rows = envs.reset(seed=seed)[0]
    for _ in range(steps // count):
        rows, rewards, *_ = envs.step(by_stock(rows))
        if paid is not None:
            paid.append(rewards.mean())
    return ru.as_policy(by_stock, memoryless=True, batched=True)


@pytest.mark.slow
def test_regret_is_what_customers_failed_to_pay():
    paid, task = [], task_of(env_id("Steady04"))
    found = run(partial(steps_in, count=50, paid=paid), task.label, 400_000)
    assert found.regret == pytest.approx(
        1 - np.mean(paid) / optimum(task).reward_per_step, abs=0.008
    )
    assert found.regret == pytest.approx(found.final_regret, abs=2 * found.final_noise)
    assert (found.steps, found.envs, found.starts, found.over_budget) == (400_000, 50, 50, False)


@pytest.mark.slow
def test_the_optimum_has_no_regret_with_either_kind_of_action():
    task = task_of(STEADY)
    best = baselines.sdopt(task.problem, prices=task.prices)

    def entry(name, seed, steps):
        env = gym.make(name, action="continuous")
        act = lambda seen: np.float32([best.predict(seen)[0] / 15.5 - 1])  # noqa: E731
        seen = env.reset(seed=seed)[0]
        for _ in range(steps):
            seen = env.step(act(seen))[0]
        return ru.as_policy(act, env=env, memoryless=True)

    found = run(entry)
    assert (found.regret, found.final_regret) == pytest.approx((0, 0), abs=1e-12)


@pytest.mark.slow
def test_steps_of_child_processes_count_in_order_of_time_and_up_to_the_budget():
    def entry(name, seed, steps, actions):
        for action in actions:
            code = (
                f"import gymnasium, os; env = gymnasium.make({name!r}); env.reset(seed=0)\n"
                f"[env.step({action}) for _ in range(1000)]; os._exit(0)"
            )
            subprocess.run([sys.executable, "-c", code], check=True)

    def alone(name, seed, steps, action):
        (env := gym.make(name)).reset(seed=0)
        [env.step(action) for _ in range(1000)]

    found = run(partial(entry, actions=[31, 12]), budget=1000)
    assert found.regret == run(partial(alone, action=31), budget=1000).regret
    assert (found.steps, found.envs, found.over_budget, found.final_regret) == (
        2000,
        2,
        False,
        None,
    )


@pytest.mark.slow
def test_forked_workers_and_an_sb3_model_are_scored():
    def entry(name, seed, steps):
        envs = gym.make_vec(name, 2, "async", vector_kwargs={"context": "fork"})
        envs.reset(seed=0), [envs.step([3, 4]) for _ in range(100)], envs.close()
        model = PPO("MlpPolicy", ru.make_sb3_env(name, 8), n_steps=64, n_epochs=1, seed=seed)
        model.set_logger(Logger(None, []))
        return ru.as_policy(model.learn(steps), memoryless=True)

    found = run(entry, env_id("Schedule03"), 1024)
    assert (found.steps, found.envs) == (1224, 10) and 0 < found.final_regret < 1.1


@pytest.mark.parametrize(
    ("policy", "cause"),
    [(lambda seen: 32, "from 0 to 31"), (lambda seen: sys.exit(2), "SystemExit")],
)
def test_regret_stands_though_the_final_policy_cannot_be_scored(policy, cause):
    found = run(lambda *given: steps_in(*given) and policy)
    assert found.regret == run(steps_in).regret and found.final_regret is None
    assert cause in found.error


def peeks(name, seed, steps):
    return steps_in(env_id("Steady08"), seed, steps) and steps_in(name, seed, steps)


def restarts(name, seed, steps):
    env = gym.make(name)
    for trial in range(200):  # for a lucky start
        env.reset(seed=trial)
    env.step(0)


def copies(name, seed, steps):
    (env := gym.make(name)).reset(seed=0)
    for _ in range(70):
        copy.deepcopy(env.unwrapped).step(0)


@pytest.mark.parametrize("entry", [restarts, copies, peeks, partial(steps_in, count=100)])
def test_starting_afresh_or_learning_elsewhere_is_over_budget(entry):
    assert run(entry).over_budget


@pytest.mark.slow
def test_a_practice_sweep_gives_its_task_to_the_practice_env():
    found = run(steps_in, "practice-7-v1")
    assert found.regret == run(partial(steps_in, task=7), "practice-7-v1").regret
    with pytest.raises(ru.InputError, match="no steps"):
        run(partial(steps_in, task=8), "practice-7-v1")


def quits(name, seed, steps):
    return steps_in(name, seed, 1000, count=2)


def idles(name, seed, steps):
    return None


def posts_no_such_price(name, seed, steps):
    (env := gym.make(name)).reset()
    env.step(32)


@pytest.mark.slow
def test_a_sweep_ranks_resumes_and_reports_what_went_wrong(tmp_path):
    entries = [steps_in, quits, idles, posts_no_such_price, "random", "thompson"]
    again = partial(sweep, [STEADY, env_id("Network01")], entries, 2, out=tmp_path, steps=8000)
    rows = again()
    errors = rows.groupby("policy").error.first()
    assert "no steps" in errors[f"{__name__}:idles"]
    assert "from 0 to 31" in errors[f"{__name__}:posts_no_such_price"]
    pd.testing.assert_frame_equal(again(), rows)
    both, steady = table.leaderboards(rows)
    assert steady.entries[0].policy == "thompson" and len(both.entries) == 5
    early = both.entries[-1]
    assert early.policy.endswith("quits") and [*early.curve] == [1000]
    assert early.regret is early.final_regret is None
    own = rows[rows.policy == "random"].regret
    (random,) = (entry for entry in both.entries if entry.policy == "random")
    assert random.regret[0] == pytest.approx(own.mean())
    page = (tmp_path / "report.html").read_text()
    assert page.index("<img") < page.index("<table") < page.index("paired ratio</b>")
    assert "several classes (1)" not in page
    assert "reached only 1,000 steps" in page and ">nan" not in page
    with pytest.raises(ru.InputError, match="steps 8000, not 5000"):
        again(steps=5000)


@pytest.mark.slow
def test_the_command_ranks_published_runs_beside_its_own(cli):
    command = "sweep", "--problems", STEADY, "--steps", 3000, "--seeds", 1, "--out", "s"
    found = cli(*command, "--policies", "thompson", "--published", "--json").json
    assert found["runs"][0]["family"] == found["runs"][-1]["family"] == "Steady"
    assert "thompson (published)" in cli(*command, "--policies", "thompson", "--published").out
    assert "choose from" in cli(*command, "--policies", "sdopt").err
    assert "of their own" in cli("sweep", "--problems", "smooth,sealed", "--out", "t").err


def test_an_entry_may_return_a_policy_with_wrappers():
    def hidden(env):
        assert not hasattr(env.unwrapped, "problem")
        return gym.wrappers.TransformAction(env, lambda action: 31 - action, env.action_space)

    def entry(wrapped):
        price = ru.as_policy(lambda rows: np.full(len(rows), 16 - wrapped), batched=True)
        return lambda *given: (
            steps_in(*given) and ru.as_policy(price, wrap=hidden if wrapped else None)
        )

    plain, wrapped = (run(entry(each)) for each in (0, 1))
    assert not wrapped.error and wrapped.final_regret == pytest.approx(plain.final_regret)
