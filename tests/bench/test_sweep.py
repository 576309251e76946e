import csv
import json
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from algorithms import unreliable
from oracles import DATA, reference

import baselines
import reusable_env as ru
from reusable_bench import report, sweep
from reusable_bench._runs import jobs, records, runner, worker_pool
from reusable_bench._runs.comparison import score_against_baselines
from reusable_bench._sweep import cluster

pytestmark = pytest.mark.usefixtures("light_workers", "undrawn")
HERE = Path(__file__).parent
COMMAND = [str(Path(sys.executable).with_name("reusable-env")), "sweep", "--problems", "smooth"]
COMMAND += ["--policies", "algorithms:guess", "--seeds", "5", "--json"]


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("It never happened.")


def stored(folder):
    return {path.name: path.read_bytes() for path in folder.glob("runs/*.json")}


def scores(output):
    return [run["average_reward"] for run in json.loads(output)["runs"]]


@pytest.fixture
def undisturbed(tmp_path, no_workers):
    found = sweep("smooth", "algorithms:guess", 5, out=tmp_path / "whole").average_reward.tolist()
    assert len(set(found)) == 5
    return found


@pytest.mark.slow
def test_after_sigkill_the_same_command_resumes(tmp_path, undisturbed, cli):
    out, env = tmp_path / "out", os.environ | {"TRACE": str(tmp_path / "trace")}
    command = [*COMMAND, "--workers", "1", "--out", out]
    with subprocess.Popen(command, cwd=HERE, env=env, stdout=subprocess.DEVNULL) as process:
        wait_until(lambda: len(stored(out)) >= 2)
        process.kill()
    before = stored(out)
    assert len(before) < 5 and cli(*(word for word in command[1:] if word != "--json")).code == 0
    rows = csv.DictReader((out / "results.csv").read_text().splitlines())
    assert [float(row["average_reward"]) for row in rows] == undisturbed
    assert before.items() <= stored(out).items()  # a repeated run would have other seconds


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_scores(tmp_path, undisturbed):
    """The workers run in another folder, where the user's module is not to be found."""
    dask, contact, trace = (
        Path(sys.executable).with_name("dask"),
        tmp_path / "s.json",
        tmp_path / "trace",
    )
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", contact]
    place = {"cwd": tmp_path, "env": os.environ | {"TRACE": str(trace)}}
    started = [subprocess.Popen([dask, "scheduler", "--port", "0", *local], **place)]
    try:
        wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        for _ in range(2):
            started.append(
                subprocess.Popen([dask, "worker", "--no-nanny", "--nthreads", "1", *local], **place)
            )
        address = json.loads(contact.read_text())["address"]
        command = [*COMMAND, "--out", tmp_path / "out", "--scheduler", address]
        started.append(subprocess.Popen(command, cwd=HERE, stdout=subprocess.PIPE))
        wait_until(lambda: trace.exists() and len(trace.read_text().splitlines()) >= 3)
        busy = int(trace.read_text().split()[-1])  # the Dask worker above the latest run
        next(process for process in started if process.pid == busy).kill()
        assert scores(started[-1].communicate(timeout=120)[0]) == undisturbed
        workers = [psutil.Process(each.pid) for each in started[1:3] if each.pid != busy]
        left = [each.cmdline() for each in workers[0].children(recursive=True)]
        assert all("resource_tracker" in " ".join(words) for words in left), left
    finally:
        for process in started:
            process.kill()
            process.communicate()


@pytest.mark.slow
def test_an_entry_may_start_a_child_on_a_worker_that_is_a_daemon(monkeypatch):
    """As Dask's are, unless they are started with --no-nanny."""
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    job = runner.Job("smooth", ru.scenario("smooth"), "mine", 2, None, 1000, 0, unreliable)
    run = cluster._run_packed("a sweep", pickle.dumps(job))
    cluster._end("a sweep")
    assert not isinstance(run, jobs.Failure), run


@pytest.mark.slow
def test_a_run_that_raises_or_crashes_stops_no_other(tmp_path):
    def local(problem, seed, steps):
        return baselines.fluid(problem)

    results = sweep("smooth", ["algorithms:unreliable", local], 3, out=tmp_path, workers=1)
    assert results.ratio.notna().tolist() == [False, False, True, True, True, True]
    assert results.error[0] == "Unlucky: <b>no luck</b>"
    assert "process died" in results.error[1]
    assert "&lt;b&gt;no luck" in (tmp_path / "report.html").read_text()
    assert "in unreliable" in (tmp_path / "errors.log").read_text()


def test_a_function_joins_from_python_and_names_stay_text(tmp_path, no_workers):
    name = "=SUM(1)<script>$\\x$</script>"
    problem = ru.Problem(20, 40, 1, ru.scenario("smooth").reward_curve, name=name)

    def fixed(problem, seed, steps, action):
        return ru.as_policy(lambda observation: action, "stock", memoryless=True)

    results = sweep(
        [problem], [partial(fixed, action=0.0), "static", "pooled"], 1, out=tmp_path, workers=1
    )
    assert results.problem.tolist() == [name, name]
    assert results.policy[0] == "test_sweep:fixed(action=0.0)"
    assert results.average_reward[0] == pytest.approx(
        reference("exact")["average_reward"]["smooth"]["20"]["fluid"]
    )
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [row["problem"] for row in rows] == ["'" + name] * 2
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert "http://" not in page and "https://" not in page
    assert "one seed" in page


def test_a_simulated_copy_of_sdopt_closes_just_the_whole_gap():
    class Copy:
        predict = staticmethod(baselines.sdopt("smooth").predict)

    run = score_against_baselines(
        ru.as_policy(Copy(), "stock"), (ru.scenario("smooth"),) * 2, 20_000, 0, "copy"
    )
    assert (run.exact, run.gap_closed) == (False, pytest.approx(1, abs=1e-3))


STORED = {
    "problems": "smooth,classes",
    "policies": "sdopt,pooled,ppo",
    "seeds": 1,
    "steps": 40_000,
    "customers": 20_000,
}


@pytest.fixture
def sample(tmp_path, monkeypatch):
    monkeypatch.setattr(worker_pool, "run_locally", lambda *_: pytest.fail("A run was repeated."))
    return shutil.copytree(DATA / "sweep-format-1", tmp_path / "sweep")


def test_a_sweep_of_format_1_opens_whole(sample):
    before = list(csv.DictReader((sample / "results.csv").read_text().splitlines()))
    results = sweep(**STORED, out=sample)
    assert before[0].keys() <= set(results.columns)
    np.testing.assert_equal(results.ratio.tolist(), [float(row["ratio"]) for row in before])
    assert (sample / "report.html").read_text().count("<img") == 6


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"steps": 50_000}, "made with steps 40000, not 50000"),
        ({"customers": 30_000}, "made with customers"),
        ({"policies": "sdopt,pooled"}, "leave out"),
        ({"problems": [ru.scenario("smooth", duration=2), "classes"]}, "another problem named"),
    ],
)
def test_other_settings_are_never_mixed_in(sample, change, cause):
    before = stored(sample), (sample / "results.csv").read_bytes()
    with pytest.raises(ru.InputError, match=cause):
        sweep(**STORED | change, out=sample)
    assert (stored(sample), (sample / "results.csv").read_bytes()) == before


def test_a_strangers_folder_and_a_damaged_run_are_refused(sample):
    with pytest.raises(ru.InputError, match="something other than a sweep"):
        sweep(**STORED, out=sample.parent)
    next(sample.glob("runs/*.json")).write_text('{"format": 1}')
    with pytest.raises(ru.InputError, match="is damaged"):
        sweep(**STORED, out=sample)


def test_a_stored_run_may_hold_nan_whole_numbers_and_later_keys(sample):
    path = next(sample.glob("runs/*.json"))
    curve = [{"steps": 1e4, "ratio": 1, "interval": [-np.inf, np.inf]}]
    changes = {"lead": np.nan, "seconds": 3, "learning_curve": curve, "later": 1}
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    run = records.read(path, records.Run, "")
    assert np.isnan(run.lead) and run.seconds == 3 and run.rewards is None
    assert run.learning_curve == [runner.Point(10_000, 1, (-np.inf, np.inf))]


@pytest.mark.parametrize(
    "change", [{"ratio": "0.9"}, {"ratio": None}, {"interval": [1]}, {"settings": {}}]
)
def test_a_stored_run_with_a_wrong_entry_is_damaged(sample, change):
    path = next(sample.glob("runs/*.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ru.InputError, match="is damaged; delete it to redo that run"):
        sweep(**STORED, out=sample)


def test_a_sweep_of_format_3_opens_with_its_unsettled_and_uncounted_runs():
    board = report(DATA / "sweep-format-3")
    assert board.marks.tolist() == ["", "(steps not counted)", "(not settled)"]
    assert board.ratio.isna().tolist() == [False, False, True]


def test_a_sweep_of_the_later_kinds_opens_whole_with_its_ceilings(sample, tmp_path):
    folder = shutil.copytree(DATA / "sweep-format-1-added", tmp_path / "later")
    before = pd.read_csv(folder / "results.csv")
    problems = ["busy-days-v0", *(DATA / f"{k}-format-2.toml" for k in ("schedule", "unknown"))]
    sweep(problems, "markov,thompson", 1, out=folder, customers=2000, holdout=0.1, ceiling=True)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv")[before.columns], before)
    assert before.ceiling.notna().all() and len(before) == 3
    page = (folder / "report.html").read_text()
    assert "What learning costs" in page and "scored on its last" in page
