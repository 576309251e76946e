"""`record` and `open_task`, alone and inside a sweep."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import baselines
import reusable_env as ru
from reusable_bench import open_task, record, report, sweep
from reusable_env.envs import recording

PRACTICE, SEALED = "reusable_env:Sealed/Practice-v1", "reusable_env:Sealed/Steady04-v1"
FAMILIES = {"Steady": 3, "Schedule": 12, "Network": 20, "Elapsed": 27}
pytestmark = pytest.mark.usefixtures("no_workers")


def by_stock(rows):
    return np.where(rows[:, 0] > 0.3, 3, 9)


def learn(env_id, seed, steps, watch=lambda rows, actions: None):
    envs, random = gym.make_vec(env_id, 10, max_episode_steps=-1), np.random.default_rng(seed)
    rows = envs.reset(seed=seed)[0]
    for _ in range(steps // 10 + 3):
        actions = by_stock(rows) + random.integers(-3, 4, 10)
        shown, rows = rows.copy(), envs.step(actions)[0]
        watch(shown, actions)
    return ru.as_policy(by_stock, batched=True, memoryless=True)


@pytest.mark.slow
@pytest.mark.parametrize("number", FAMILIES.values(), ids=FAMILIES)
def test_it_gives_a_sweeps_regret_and_shows_where_that_comes_from(number, tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_HELD", 256)  # so that readings straddle the spills
    (row,) = sweep(f"practice-{number}-v1", learn, 1, steps=30_000, out=tmp_path).itertuples()
    seen, so_far = [], {}

    def watch(*step):
        seen.append(step)
        if len(seen) % 50 in (0, 7):
            so_far[run.steps] = run.regret

    with record(PRACTICE, 30_000, number) as run:
        assert run.steps == 0 and np.isnan(run.regret) and not len(run.losses)
        policy = learn(PRACTICE, 0, 30_000, watch)
    assert [so_far[10_000], run.regret] == pytest.approx([row.regret_10000, row.regret], rel=1e-12)
    assert run.steps == len(run.losses) == 30_000 and run.losses.mean() == pytest.approx(run.regret)
    for found, given in zip((run.observations, run.actions), zip(*seen, strict=True), strict=True):
        np.testing.assert_array_equal(found, np.concatenate(given)[:30_000])
    final = run.final_regret(policy)
    assert (final, final.interval[1] - final) == pytest.approx((row.final_regret, row.final_noise))
    maps = [panel for panel in run.plot(tmp_path / "why.png").axes if "price" in panel.get_ylabel()]
    totals = [panel.collections[0].get_array().sum() for panel in maps]
    parts = [sum(totals)] if number == FAMILIES["Network"] else totals
    assert parts == pytest.approx([run.regret] * len(parts)) and len(maps) == 1 + (number != 3)
    with pytest.raises(ru.InputError, match="exists"):
        run.plot(tmp_path / "why.png")


@pytest.mark.slow
def test_steps_of_a_child_process_count_while_it_runs():
    code = f"import gymnasium; e = gymnasium.make({PRACTICE!r}); e.reset(seed=0)\n"
    code += "for step in range(30_000): e.step(step % 32)"
    with (
        record(PRACTICE, 25_000, 3) as run,
        subprocess.Popen([sys.executable, "-c", code]) as child,
    ):
        while child.poll() is None:
            assert run.steps <= 25_000
    assert run.actions.tolist() == [step % 32 for step in range(25_000)]


@pytest.mark.slow
def test_a_fork_server_and_its_children_may_have_begun_before():
    make = partial(gym.make_vec, PRACTICE, 1, "async", {"context": "forkserver"})
    earlier = make(task=3)
    with record(PRACTICE, task=3) as run:
        for envs in (earlier, make()):
            envs.reset(seed=0), [envs.step([4]) for _ in range(50)], envs.close()
    assert run.steps == 100 and run.losses[:50].tolist() == run.losses[50:].tolist()


def test_an_env_that_was_made_before_counts_and_a_run_with_no_steps_says_so(caplog):
    (env := gym.make(SEALED)).reset(seed=0)
    with record(SEALED) as run, record(PRACTICE) as other:
        env.step(3)
    assert (run.actions.tolist(), other.steps) == ([3], 0)
    assert "no step of practice-0-v1" in caplog.text and "steps for a regret" in caplog.text


def test_what_cannot_be_recorded_is_refused():
    for arguments, cause in (
        (["smooth"], "sealed env id"),
        ([SEALED, 0], "steps must"),
        ([SEALED, 10**9], "limit"),
        ([SEALED, 10, 3], "one fixed task"),
    ):
        with pytest.raises(ru.InputError, match=cause), record(*arguments):
            pass
    with (
        record(SEALED),
        ThreadPoolExecutor(1) as pool,
        pytest.raises(ru.InputError, match="thread"),
    ):
        pool.submit(record(SEALED).__enter__).result()


def records(env_id, seed, steps):
    with record(env_id, steps) as run:
        policy = learn(env_id, seed, steps)
    assert run.steps == steps
    return policy


def opens(env_id, seed, steps, other=None):
    open_task(other or env_id)
    return learn(env_id, seed, steps)


def idles(env_id, seed, steps):
    (env := gym.make(env_id)).reset(seed=seed)
    [env.step(31) for _ in range(steps)]


@pytest.mark.slow
def test_an_entry_that_looks_behind_a_sealed_task_is_ranked_last(tmp_path):
    entries = [records, opens, partial(opens, other=PRACTICE), idles]
    rows = sweep([SEALED, "practice-3-v1"], entries, 1, steps=4000, out=tmp_path)
    assert rows.opened_task.tolist() == [True, True] + [False] * 6 and not rows.error.any()
    assert rows.regret[:3].nunique() == rows.regret[4:7].nunique() == 1
    board = report(tmp_path)
    assert board.marks.tolist() == ["", ""] + ["(opened a sealed task)"] * 2
    assert board.regret[1] > board.regret[2]


@pytest.mark.slow
@pytest.mark.parametrize("number", FAMILIES.values(), ids=FAMILIES)
def test_an_open_tasks_values_read_the_sealed_observations(number):
    with record(PRACTICE, 100_000, number) as run:
        policy, task = learn(PRACTICE, 0, 100_000), open_task(PRACTICE)
    best, rate = task.values(), task.problem.network.arrival_rate
    chosen = best.advantages(run.observations)[np.arange(run.steps), run.actions]
    assert -chosen.mean() * rate / best.average_reward == pytest.approx(run.regret, rel=0.015)
    assert np.ndim(best.state_values(run.observations[0])) == 0
    with pytest.raises(ru.InputError, match="of size"):
        best.advantages(np.zeros((2, 99)))
    if "elapsed times" in task.tags:
        with pytest.raises(ru.InputError, match="only the optimum"):
            task.values(policy)
        return
    own, final = task.values(policy), run.final_regret(policy)
    half = final.interval[1] - final
    assert 1 - own.average_reward / best.average_reward == pytest.approx(final, abs=2 * half)
    rows = run.observations[:500]
    taken = own.advantages(rows)[np.arange(500), by_stock(rows)]
    assert taken == pytest.approx(0, abs=1e-9 * best.average_reward / rate)
    assert isinstance(own, baselines.Values)
