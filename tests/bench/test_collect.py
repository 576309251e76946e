"""`collect`, and the forms in which its steps are stored."""

import itertools

import gymnasium as gym
import minari
import numpy as np
import pytest
from oracles import DATA
from stable_baselines3 import PPO

import baselines
import reusable_env as ru
from reusable_bench import collect, open_task

OPEN, PRACTICE = "reusable_env:ReusableResource-v0", "reusable_env:Sealed/Practice-v1"
ARRAYS = "observations", "actions", "rewards", "next_observations", "timeouts", "propensities"
MENU = [1.2, 1.5, 1.8]
CASES = [(PRACTICE, {"task": number}, 32) for number in (3, 12, 20, 27)] + [
    (OPEN, {"prices": MENU, "problem": ru.scenario("linear", capacity=1)}, 3),
    (OPEN, {"levels": [0, 0.4, 1], "problem": "busy-days-v0", "observation": "stock"}, 3),
    ("reusable_env:ReusableNetwork-v0", {"levels": [0, 0.5], "observation": "counts"}, 2),
]


def chances(rows, count=32):
    weights = 1 + np.outer(rows[:, 0], np.arange(count))
    weights[:, 1] = 0 if count > 2 else 1
    return weights / weights.sum(axis=1, keepdims=True)


def mixed(count=32):
    return ru.as_policy(
        lambda o: chances(o, count), probabilities=True, memoryless=True, batched=True
    )


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "options", "count"), CASES)
def test_each_env_is_one_stream_that_minari_can_play_again(
    env_id, options, count, tmp_path, monkeypatch
):
    monkeypatch.setattr("reusable_bench._offline.references._EPISODES", 4)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    data = collect(env_id, mixed(count), 2203, seed=4, num_envs=2, **options)
    assert np.flatnonzero(data.timeouts).tolist() == [1101, 2202]
    given = chances(data.observations, count)[np.arange(2203), data.actions]
    assert data.propensities == pytest.approx(given) and given.min() > 0
    data.to_minari("reusable/test/mixed-v0")
    loaded = minari.load_dataset("reusable/test/mixed-v0")
    episode, env = loaded[1], loaded.recover_environment()
    assert episode.infos["propensities"][:-1].tolist() == data.propensities[1102:].tolist()
    first = env.reset(seed=9)[0]
    seen, paid, _, cut, _ = zip(*(env.step(action) for action in episode.actions), strict=True)
    for found, expected in (
        (episode.observations, [first, *seen]),
        (data.next_observations[1102:], seen),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert episode.rewards == pytest.approx(paid) and not any(cut) and loaded.total_steps == 2203
    with pytest.raises(ru.InputError, match="already exists"):
        data.to_minari("reusable/test/mixed-v0")
    with pytest.raises(ru.InputError, match="Minari id"):
        data.to_minari("reusable/mixed")
    assert len(minari.list_local_datasets()) == 1


@pytest.mark.parametrize(
    ("data_format", "library"), [("arrow", "pyarrow"), ("parquet", "pyarrow"), ("hdf5", "h5py")]
)
def test_each_minari_data_format_reads_back(data_format, library, tmp_path, monkeypatch):
    pytest.importorskip(library, reason=f"{library} has no build for this version of Python")
    monkeypatch.setattr("reusable_bench._offline.references._EPISODES", 4)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = collect(PRACTICE, mixed(), 50, num_envs=1, task=3)
    dataset.to_minari("trial/mixed-v0", data_format=data_format)
    loaded = minari.load_dataset("trial/mixed-v0")
    (episode,) = loaded
    assert data_format == loaded.storage.FORMAT
    np.testing.assert_array_equal(episode.observations[:-1], dataset.observations)
    np.testing.assert_array_equal(episode.actions, dataset.actions)
    np.testing.assert_array_equal(episode.rewards, dataset.rewards)
    np.testing.assert_array_equal(episode.infos["propensities"], [*dataset.propensities, np.nan])


def test_an_unknown_or_uninstalled_data_format_is_rejected(monkeypatch):
    dataset = collect(PRACTICE, mixed(), 10, task=3)
    with pytest.raises(ru.InputError, match="data_format"):
        dataset.to_minari("trial/mixed-v0", data_format="csv")
    monkeypatch.setattr("reusable_bench._offline.dataset.find_spec", lambda library: None)
    with pytest.raises(ru.InputError, match="data_format='hdf5' needs h5py"):
        dataset.to_minari("trial/mixed-v0", data_format="hdf5")


@pytest.mark.slow
@pytest.mark.parametrize("number", [3, 12, 20])
def test_logged_steps_obey_the_exact_bellman_equation(number):
    data, task = (
        collect(PRACTICE, mixed(), 320_000, num_envs=64, task=number),
        open_task(PRACTICE, number),
    )
    truth, rows = task.values(mixed(), discount=0.9), data.observations
    q = truth.state_values(rows) + truth.advantages(rows)[np.arange(len(rows)), data.actions]
    errors = data.rewards + 0.9 * truth.state_values(data.next_observations) - q
    for part in (errors[data.actions < 16], errors[data.actions >= 16]):
        assert abs(part.mean()) < 4 * part.std() / len(part) ** 0.5
    assert data.rewards.mean() == pytest.approx(truth.reward_per_step, rel=0.03)


def test_one_seed_gives_one_data_set_whose_stored_sample_still_matches(tmp_path):
    data, other = (collect(PRACTICE, mixed(), 40, seed, 2, task=3) for seed in (0, 1))
    data.save(path := tmp_path / "log.npz")
    for number, names in ((1, ARRAYS), (2, (*ARRAYS, "terminations"))):
        with np.load(path) as now, np.load(DATA / f"steps-format-{number}.npz") as then:
            assert {*then.files} == {*names, "format"} and then["format"] == number
            for name in names:
                np.testing.assert_array_equal(now[name], getattr(data, name))
                np.testing.assert_allclose(then[name] * 1.0, now[name] * 1.0, rtol=1e-6)
    assert other.actions.tolist() != data.actions.tolist()
    with pytest.raises(ru.InputError, match="exists"):
        other.save(path)


def test_a_policy_that_gives_actions_has_propensities_of_one_only_if_it_cannot_draw(caplog):
    best = baselines.sdopt("smooth", prices=MENU)
    data = collect(OPEN, best, 100)
    assert data.actions.tolist() == best.predict(data.observations)[0].tolist()
    assert (data.propensities == 1).all() and not caplog.text
    promised = ru.as_policy(lambda _: 3, memoryless=True)
    assert (collect(PRACTICE, promised, 10).propensities == 1).all()
    unknown = collect(PRACTICE, lambda _: np.random.default_rng().integers(32), 10)
    assert np.isnan(unknown.propensities).all() and "memoryless=True" in caplog.text


def test_a_function_with_a_memory_is_logged_in_one_env_at_a_time():
    turns = itertools.cycle(range(4))
    data = collect(PRACTICE, lambda _: next(turns), 11, seed=1, num_envs=3)
    assert data.actions.tolist() == [0, 1, 2, 3] * 2 + [0, 1, 2]
    alone, together = (
        collect(PRACTICE, ru.as_policy(lambda _: 3, memoryless=promise), 101, 1, 3)
        for promise in (False, True)
    )
    np.testing.assert_array_equal(alone.next_observations, together.next_observations)


def test_the_optimum_of_a_sealed_schedule_can_be_logged():
    task = open_task(PRACTICE, 12)
    best, values = baselines.markov(task.problem, prices=task.prices), task.values()
    data = collect(PRACTICE, best, 2000, num_envs=20, task=12)
    lost = values.advantages(data.observations)[np.arange(2000), data.actions]
    assert -lost.mean() < 1e-3 * values.reward_per_step


def test_a_policy_is_left_as_it_was_and_a_model_must_fit():
    half = ru.as_policy(lambda observation: 0.0, "stock", memoryless=True)
    with pytest.raises(ru.InputError, match="integers"):
        collect(OPEN, half, 10)
    assert half.action == "continuous"
    model = PPO("MlpPolicy", ru.make_sb3_env("smooth", observation="stock", prices=MENU), seed=0)
    assert (
        collect(OPEN, model.predict, 50).rewards.tolist()
        == collect(OPEN, model, 50).rewards.tolist()
    )
    model.env = None  # as after loading
    for env_id, options in ((PRACTICE, {"task": 3}), (OPEN, {"observation": "stock"})):
        with pytest.raises(ru.InputError, match="Discrete"):
            collect(env_id, model, 10, **options)


@pytest.mark.slow
def test_minari_scores_the_optimum_as_1_and_keeps_nothing_that_it_refuses(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    data = collect(PRACTICE, mixed(), 10, task=3)
    with pytest.raises(ru.InputError, match="Minari refused"):
        data.to_minari("x/mixed-v0")  # it takes no namespace of one letter
    assert not list(tmp_path.iterdir())
    exported, best = data.to_minari("trial/mixed-v0"), open_task(PRACTICE, 3).values()
    env, random = exported.recover_environment(eval_env=True), np.random.default_rng(0)

    def episode(act, seed):
        seen, total, over = env.reset(seed=seed)[0], 0, False
        while not over:
            seen, reward, _, over, _ = env.step(act(seen))
            total += reward
        return total

    for act, right in (
        (lambda o: best.advantages(o).argmax(), 1),
        (lambda o: random.integers(32), 0),
    ):
        scores = minari.get_normalized_score(
            exported, np.array([episode(act, n) for n in range(12)])
        )
        assert abs(scores.mean() - right) < 3 * scores.std() / 11**0.5 < 0.4


@pytest.mark.slow
def test_unknown_demand_gives_one_episode_in_each_env(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    count = gym.make(name := "reusable_env:UnknownDemand-v0").action_space.n
    data = collect(name, mixed(count), 1999, num_envs=2)
    assert data.timeouts.sum() == 2 and np.flatnonzero(data.terminations).tolist() == [999]
    ends = [(e.terminations[-1], e.truncations[-1]) for e in data.to_minari("trial/mixed-v0")]
    assert ends == [(True, False), (False, True)]
    with pytest.raises(ru.InputError, match="num_envs=3"):
        collect(name, mixed(count), 2001, num_envs=2)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("CartPole-v1", mixed()), {}, "Unknown env id"),
        ((PRACTICE, mixed(), 10**13), {}, "memory"),
        ((PRACTICE, ru.as_policy(lambda _: 3, "stock")), {"task": 27}, "shows 'elapsed'"),
        ((PRACTICE, ru.as_policy(lambda _: 3, wrap=gym.Wrapper)), {}, "bare envs"),
        ((PRACTICE, mixed(3)), {}, "row of 32"),
        ((PRACTICE, mixed()), {"max_episode_steps": 5}, "no restarts"),
        ((PRACTICE, mixed()), {"colour": 5}, "colour"),
        ((OPEN, baselines.sdopt("smooth")), {}, "discrete"),
        ((PRACTICE, baselines.sdopt("smooth", prices=MENU)), {}, "is for prices"),
        ((OPEN, baselines.sdopt("smooth", prices=MENU)), {"prices": [1, 2, 3]}, "is for prices"),
    ],
)
def test_what_cannot_be_logged_is_refused(arguments, options, cause):
    with pytest.raises(ru.InputError, match=cause):
        collect(*arguments, **options)
