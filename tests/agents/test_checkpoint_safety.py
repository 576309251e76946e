"""Concurrent writers, failed writes, kills during an overwrite, and episode ends in callbacks."""

import errno
import itertools
import os
import shutil
from functools import partial
from unittest import mock

import numpy as np
import pytest
from oracles import DATA
from stable_baselines3.common.callbacks import StopTrainingOnMaxEpisodes

import agents
import reusable_env as ru

PRACTICE = "reusable_env:Sealed/Practice-v1"
STOCKS = np.linspace(0, 1, 21)[:, None]
TRAINERS = {}
for algorithm, steps in (("ppo", 40_000), ("dqn", 14_000)):
    TRAINERS[f"train {algorithm}"] = partial(agents.train, algorithm, "smooth", steps=steps)
    TRAINERS[f"learn {algorithm}"] = partial(agents.learn, algorithm, PRACTICE, steps=4096, task=3)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_a_second_run_cannot_write_to_a_locked_directory(name, tmp_path):
    train = partial(TRAINERS[name], checkpoints=tmp_path)
    start = train()

    def start_second_run(local_variables, global_variables):
        with pytest.raises(ru.InputError, match="Another run is writing"):
            train(start=start, seed=2)
        return True

    agent = train(start=start, seed=1, callback=start_second_run)
    last_checkpoint = agents.load(tmp_path)
    assert last_checkpoint.training.seed == 1
    assert last_checkpoint.steps == agent.steps


def test_an_exception_releases_the_checkpoint_directory(tmp_path):
    train = partial(TRAINERS["learn ppo"], checkpoints=tmp_path, steps=1024)
    with pytest.raises(ZeroDivisionError):
        train(callback=lambda *_: 1 / 0)
    assert train().steps == agents.load(tmp_path).steps


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_failed_checkpoint_writes_do_not_change_the_agent(name, tmp_path, caplog):
    with mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        agent = TRAINERS[name](checkpoints=tmp_path)
    expected = TRAINERS[name]()
    assert agent.steps == expected.steps
    assert np.array_equal(agent.predict(STOCKS)[0], expected.predict(STOCKS)[0])
    assert "No space left on device" in caplog.text
    assert not list(tmp_path.iterdir())


def test_a_failed_write_at_ctrl_c_returns_the_agent(tmp_path):
    with mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        interrupt = mock.Mock(side_effect=KeyboardInterrupt)
        agent = TRAINERS["learn ppo"](checkpoints=tmp_path, callback=interrupt)
    assert agent.interrupted


def collect_kill_snapshots(agent, directory, output_directory):
    """Overwrite `directory`, and return a copy of it from before and after each rename."""
    snapshots = []
    replace = os.replace

    def take_snapshot():
        snapshots.append(shutil.copytree(directory, output_directory / str(len(snapshots))))

    def replace_with_snapshots(source, target):
        take_snapshot()
        replace(source, target)
        take_snapshot()

    with mock.patch("os.replace", replace_with_snapshots):
        agent.save(directory, overwrite=True)
    return snapshots


@pytest.mark.slow
def test_two_killed_overwrites_leave_the_old_or_the_new_agent(tmp_path):
    paths = "agent-format-1/ppo", "agent-format-1/dqn", "agent-format-3/dqn"
    first, second, third = (agents.load(DATA / path) for path in paths)

    def get_identity(agent):
        return agent.algorithm, tuple(agent.learner.probe())

    first.save(tmp_path / "agent")
    snapshots = collect_kill_snapshots(second, tmp_path / "agent", tmp_path / "first")
    identities = [get_identity(agents.load(snapshot)) for snapshot in snapshots]
    sequence = [identity for identity, _ in itertools.groupby(identities)]
    assert sequence == [get_identity(first), get_identity(second)]
    for snapshot, old_identity in zip(snapshots, identities, strict=True):
        for later in collect_kill_snapshots(third, snapshot, tmp_path / snapshot.name):
            assert get_identity(agents.load(later)) in (old_identity, get_identity(third))
        assert not list(snapshot.glob("*.staged"))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learn_stops_after_one_episode_of_each_env(algorithm):
    callback = StopTrainingOnMaxEpisodes(max_episodes=1)
    agent = agents.learn(algorithm, PRACTICE, 200_000, callback=callback)
    assert agent.steps == 64 * 1000


@pytest.mark.parametrize(("limit", "expected_steps"), [(10, 64 * 10), (None, 64 * 32)])
def test_learn_reports_only_the_episodes_that_the_user_requests(limit, expected_steps):
    callback = StopTrainingOnMaxEpisodes(max_episodes=1)
    with mock.patch("agents._episodes.EPISODE_STEPS", 5):
        agent = agents.learn("ppo", PRACTICE, 64 * 32, callback=callback, max_episode_steps=limit)
    assert agent.steps == expected_steps


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_train_stops_after_one_episode_of_each_env(algorithm):
    callback = StopTrainingOnMaxEpisodes(max_episodes=1)
    assert agents.train(algorithm, "smooth", callback=callback).steps == 1024 * 1000


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_reported_episode_ends_do_not_change_the_agent(name):
    final_infos = []

    def record_episode_ends(local_variables, global_variables):
        if local_variables["dones"][0]:
            final_infos.append(local_variables["infos"][0])
        return True

    with mock.patch("agents._episodes.EPISODE_STEPS", 5):
        agent = TRAINERS[name](callback=record_episode_ends)
    assert len(final_infos) == agent.steps // agent.model.n_envs // 5
    assert final_infos[0]["TimeLimit.truncated"]
    assert agent.learner.probe() == TRAINERS[name]().learner.probe()
