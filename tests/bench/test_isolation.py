"""Every run stands alone, and a sweep leaves nothing behind, on any kind of machine."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import psutil
import pytest

import reusable_env as ru
from reusable_bench import sweep
from reusable_bench._cli import output
from reusable_bench._runs import isolation, worker_pool
from reusable_bench._sweep import entries
from reusable_env.envs import recording
from reusable_env.model.scenarios.sealed import env_id

TASK = env_id("Steady01")
in_process = pytest.mark.usefixtures("no_workers", "undrawn")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "t").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setenv("NOTES", str(tmp_path))
    return folder


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_nothing_reaches_the_next_run_and_each_failure_has_its_cause(tmp_path, temporary):
    names = "leaves_everything", "hangs", "crashes", "interrupts", "looks_around"
    policies = [*(f"untidy:{name}" for name in names), "thompson"]
    # Fill the JIT cache first, since compilation would exceed the timeout.
    sweep(TASK, "thompson", 1, steps=1000, out=tmp_path / "warm-up")
    rows = sweep(TASK, policies, 1, steps=1000, workers=1, timeout=5, out=tmp_path / "out")
    assert rows.error.tolist() == [
        "",
        "It was ended at the timeout of 5 seconds.",
        "Its process died, of signal 9 (Killed), perhaps for lack of memory.",
        "KeyboardInterrupt: by itself",
        "",
        "",
    ]
    assert rows.regret[0] == rows.regret[4] and rows.steps[4] == 1000
    daemons = (tmp_path / "daemons").read_text().split()
    assert len(daemons) == 2 and not any(map(is_running, daemons))
    assert not any(temporary.iterdir()) and (tmp_path / "log").read_text() == "never closed"


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_process_and_no_folder(tmp_path, temporary, light_workers, number):
    command = [Path(sys.executable).with_name("reusable-env"), "sweep", "--problems", TASK]
    command += ["--policies", "untidy:hangs", "--seeds", "1", "--out", tmp_path / "out"]
    daemons, listens = tmp_path / "daemons", partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, cwd=Path(__file__).parent, preexec_fn=listens) as process:
        while process.poll() is None and not (daemons.exists() and daemons.read_text()):
            time.sleep(0.05)
        started = psutil.Process(process.pid).children(recursive=True)
        ours = [
            each.pid
            for each in started
            if "resource_tracker" not in " ".join(each.cmdline() if is_running(each.pid) else ())
        ]
        process.send_signal(number)
    assert process.returncode == 128 + number and int(daemons.read_text()) in ours
    assert not any(map(is_running, ours)) and not any(temporary.iterdir())


def without_fork(task):
    isolation.USE_FORK = False
    pid, _ = isolation.run_in_subprocess(lambda keep: os.getpid(), None)
    return pid != os.getpid(), *isolation.run_in_subprocess(
        lambda keep: keep("so far") or os._exit(3), 60
    )


@pytest.mark.slow
def test_a_run_starts_afresh_where_there_is_no_fork():
    ((_, (apart, kept, failure)),) = worker_pool.run_locally(without_fork, [None])
    assert apart and (kept, str(failure)) == ("so far", "Its process died, with exit code 3.")


SCRIPT = """
import atexit, multiprocessing, os, pathlib, threading, time
import gymnasium as gym

gym.register("Mine-v0", lambda of: gym.make(of))


def train(env_id, seed, steps):
    import settings

    assert threading.active_count() == 1 and len(os.listdir("/proc/self/task")) == 1
    (env := gym.make("Mine-v0", of=env_id)).reset(seed=seed)
    for _ in range(steps):
        env.step(settings.PRICE)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(double, [1]) == [2]
    notes = pathlib.Path(os.environ["NOTES"])
    atexit.register((notes / "at exit").touch)
    threading.Thread(target=lambda: (time.sleep(0.5), (notes / "in a thread").touch())).start()
    return (lambda observation: os._exit(7)) if seed else None


def double(x):
    return 2 * x
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It counts threads in /proc.")
def test_a_run_behaves_as_its_script_would_and_an_edit_is_never_mixed_in(
    tmp_path, temporary, light_workers, monkeypatch
):
    (code := tmp_path / "code").mkdir()
    (code / "script.py").write_text(SCRIPT)
    (code / "settings.py").write_text("PRICE = 3")
    monkeypatch.syspath_prepend(code)
    again = partial(sweep, env_id("Network01"), "script:train", steps=500, out=tmp_path / "out")
    try:
        _, row = (rows := again(2, workers=1)).itertuples()
        assert (tmp_path / "at exit").exists() and (tmp_path / "in a thread").exists()
        assert again(2).regret.tolist() == rows.regret.tolist()
        assert (
            row.regret > 0 and "cannot be scored: Its process died, with exit code 7" in row.error
        )
        (code / "settings.py").write_text("PRICE = 16")
        for seeds in (2, 3):
            with pytest.raises(ru.InputError, match=r"the module settings.*--out NEW.*report"):
                again(seeds)
    finally:
        del sys.modules["script"], gym.registry["Mine-v0"]


def test_a_script_may_change_its_call_of_the_sweep_but_not_what_its_entry_uses():
    def code(price, rest):
        names = {"__name__": "__main__"}
        exec(f"P = {price}\ndef helper(): return P\ndef train(*_): return helper()\n{rest}", names)
        return entries.identify_algorithm(names["train"])["entry"]

    assert code(1, "SEEDS = 3") == code(1, "SEEDS = 5") != code(2, "SEEDS = 3")


class Unprintable(Exception):
    def __str__(self):
        raise ValueError


ERRORS = {
    r"OSError: caf\udce9": OSError("caf\udce9"),
    "Unprintable": Unprintable(),
    "InputError": ru.InputError(""),
    "ValueError: a b": ValueError("a\0\nb"),
    "ValueError: " + "a" * 1000 + "...": ValueError("a" * 10**6),
    "ExceptionGroup: g (1 sub-exception), first KeyError: 1": ExceptionGroup("g", [KeyError(1)]),
}


def raises(name, seed, steps):
    raise list(ERRORS.values())[seed]


@in_process
def test_no_text_of_an_error_ends_a_sweep(tmp_path):
    assert sweep(TASK, [raises], len(ERRORS), out=tmp_path).error.tolist() == list(ERRORS)


@pytest.mark.slow
@in_process
def test_an_option_that_is_not_used_is_warned_of(tmp_path, caplog):
    more = {"holdout": 0.5, "ceiling": True, "published": True}
    sweep("practice-3-v1", "thompson", 1, steps=1000, out=tmp_path / "a", **more)
    sweep("smooth", "fluid", 1, holdout=0.5, out=tmp_path / "b")
    for words in (
        "option holdout",
        "option ceiling",
        "published for practice-3-v1",
        "only a replay",
    ):
        assert words in caplog.text
    with pytest.raises(ru.InputError, match="timeout"):
        sweep("smooth", "fluid", 1, timeout=0, out=tmp_path / "c")
    with pytest.raises(ru.InputError, match="leaves a part empty"):
        sweep("busy-days-v0", "fluid", 1, holdout=1, out=tmp_path / "c")
    assert not (tmp_path / "c").exists()


def short_episodes(name, seed, steps):
    envs = gym.make_vec(name, 8, max_episode_steps=4)
    envs.reset(seed=seed)
    for _ in range(steps // 8 * 5 // 4):  # every fifth call only resets
        envs.step(np.full(8, 10))


@pytest.mark.slow
@in_process
def test_a_reset_is_no_step_and_published_runs_did_not_stop_early(tmp_path):
    rows = sweep(TASK, [short_episodes], 1, steps=4000, out=tmp_path, published=True)
    assert (rows.steps[0], rows.over_budget[0]) == (4000, False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "(published) (no regret at this budget)" in page and "reached only" not in page


def keeps_to(action, make, problem, seed, steps):
    env = make(problem)
    env.reset(seed=seed)
    for _ in range(100):
        env.step(action)
    return lambda observation: action


@pytest.mark.slow
@in_process
def test_a_function_is_scored_with_the_kind_of_action_that_it_learned_with(tmp_path):
    def score(problem, action, make):
        entry, out = partial(keeps_to, action, make), tempfile.mkdtemp(dir=tmp_path)
        return sweep(problem, [entry], 1, steps=100, customers=1000, out=out).iloc[0]

    def open_env(kind, action):
        return lambda problem: gym.make(f"reusable_env:{kind}-v0", problem=problem, action=action)

    top, unknown = np.ones(1, np.float32), ru.scenario("unknown-1000-v0")
    highest = score(TASK, top, partial(gym.make, action="continuous")).final_regret
    assert highest == score(TASK, 31, gym.make).final_regret
    assert score("smooth", 0, open_env("ReusableResource", "discrete")).ratio < 0.1  # not 0.84
    highest = score(unknown, len(unknown.prices) - 1, open_env("UnknownDemand", "discrete")).ratio
    assert highest == score(unknown, top, open_env("UnknownDemand", "continuous")).ratio


class Subclass(ru.Policy):
    action = "discrete"

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(len(observation), int), state


@pytest.mark.slow
@in_process
def test_a_policy_is_scored_on_the_observation_and_menu_that_it_stepped(tmp_path, short_warm_ups):
    def choose(observation):
        (stock,) = observation
        return int(stock < 0.12)

    def row(policy, *menus):
        def entry(problem, seed, steps):
            for menu in menus:
                options = {"problem": problem, "observation": "stock", "prices": menu}
                keeps_to(0, lambda _, o=options: gym.make("ReusableResource-v0", **o), 0, 0, 0)
            return policy

        return sweep("smooth", [entry], 1, customers=5000, out=tempfile.mkdtemp(dir=tmp_path)).iloc[
            0
        ]

    menu, other = [1.5, 1.75], [1.2, 1.9]
    right = ru.as_policy(choose, "stock", prices=menu)
    assert row(choose, menu).ratio == row(right, menu, other).ratio > 0.82
    assert row(ru.as_policy(choose, wrap=gym.Wrapper), menu).ratio == row(right).ratio
    assert "several kinds" in row(choose, menu, other).error
    assert "env_options do not say so" in row(Subclass(), menu).error


@pytest.mark.slow
@in_process
def test_an_entrys_own_scores_never_meet_the_customers_of_the_final_one(tmp_path):
    def luck():
        policy = ru.StockPolicy([0] + [0.5] * 20)
        return ru.evaluate(policy, "smooth", method="simulate").origin.replications

    seen = []
    sweep(
        "smooth",
        [lambda *_: seen.append(luck()) or (lambda o: 0.0)],
        1,
        customers=1000,
        out=tmp_path,
    )
    assert abs(np.corrcoef(seen[0], luck())[0, 1]) < 0.15


@in_process
def test_it_works_with_no_flock_and_where_no_file_can_be_deleted(tmp_path, temporary, caplog):
    real = os.unlink

    def unlink(path, **more):
        if str(path).endswith(".counts"):
            raise PermissionError(errno.EACCES, "It is mapped by another process")
        real(path, **more)

    no_locks = OSError(errno.ENOLCK, "No locks available")
    with mock.patch("fcntl.flock", side_effect=no_locks), mock.patch("os.unlink", unlink):
        rows = sweep(TASK, [short_episodes], 3, steps=800, out=tmp_path / "out")
    assert rows.steps.tolist() == [800] * 3 and "cannot be locked" in caplog.text


@in_process
def test_a_recording_that_fails_says_why(tmp_path, monkeypatch):
    full = mock.Mock(**{"mmap.side_effect": OSError(errno.ENOSPC, "No space left")})
    monkeypatch.setattr(recording, "mmap", full)
    (error,) = sweep(TASK, [short_episodes], 1, out=tmp_path).error
    assert "cannot be recorded" in error and "No space left" in error


@pytest.mark.parametrize("tick", [1, 10**15])
def test_steps_keep_their_order_whatever_the_clock(monkeypatch, tick):
    """Two recorders stand for two processes, which take turns. Their steps spill to disk."""
    clock = iter(range(10**6))
    monkeypatch.setattr(recording, "_HELD", 16)
    monkeypatch.setattr(time, "perf_counter_ns", lambda: next(clock) // tick)
    with recording.recording("task", 1, 150) as read:
        (ours,) = recording.recorders()
        other = recording.Recorder(ours.marker.parent, ours.plan)
        for step in range(100):
            ours.add_one(bytes(4), step)
            other.add(np.zeros((1, 1), np.float32), np.array([step]))
        found = np.concatenate(list((trace := read()).blocks()))["x"]
    assert trace.steps == 200 and found.tolist() == np.repeat(range(75), 2).tolist()


def test_a_table_is_printed_where_output_is_cp1252(tmp_path, monkeypatch):
    with (tmp_path / "out").open("w", encoding="cp1252") as file:
        monkeypatch.setattr(sys, "stdout", file)
        output.grouped_table(["a", "b"], [("title", [["x", "±1"]])])
        output.table(["a", "b"], [["x", "±1"]])
    assert (tmp_path / "out").read_text("cp1252").count("±1") == 2
