"""What Gymnasium and Stable-Baselines3 expect of an env beyond their checkers."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

import reusable_env as ru

ID = "reusable_env:ReusableResource-v0"
HALF = np.zeros(1, np.float32)


def test_a_step_gives_fresh_python_values():
    env = gym.make(ID)
    first, first_info = env.reset(seed=0)
    kept = first.copy()
    observation, reward, terminated, truncated, info = env.step(HALF)
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    assert not np.shares_memory(first, observation)
    assert (first == kept).all()
    assert info is not first_info
    assert info.keys() == first_info.keys() == {"stock", "time", "admitted", "blocked", "price"}


def test_a_reset_in_mid_episode_restarts_the_count():
    for env in (gym.make(ID, max_episode_steps=3), gym.make_vec(ID, 1, max_episode_steps=3)):
        env.reset(seed=0)
        env.step(HALF)
        env.reset()
        assert [bool(env.step(HALF)[3]) for _ in range(3)] == [False, False, True]


def test_a_pickle_goes_on_as_the_original_does():
    env = gym.make(ID, problem=ru.Problem(4, 9, [1, 2], lambda x: x - x * x / 3))
    env.reset(seed=1)
    twin = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(
        [env.step(HALF) for _ in range(20)], [twin.step(HALF) for _ in range(20)]
    )


@pytest.mark.slow
def test_a_new_process_finds_the_env_by_its_module_and_loads_nothing_heavy():
    code = (
        f"import sys, gymnasium; gymnasium.make({ID!r}).reset(); import baselines;"
        "print(sorted({'torch', 'matplotlib', 'pandas'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_sb3s_make_vec_env_builds_and_renders_it():
    env = make_vec_env(ID, 2, seed=0)
    env.reset()
    assert env.render_mode == "rgb_array"
    assert env.get_images()[0].dtype == np.uint8


def test_the_vector_env_seeds_env_i_with_seed_plus_i():
    envs = gym.make_vec(ID, 3)
    assert envs.metadata["autoreset_mode"] == gym.vector.AutoresetMode.NEXT_STEP
    assert (envs.reset(seed=10)[0][2] == gym.make(ID).reset(seed=12)[0]).all()


@pytest.mark.parametrize("env_id", [ID, "reusable_env:Sealed/Practice-v1"])
def test_a_reset_lets_other_libraries_options_pass_and_catches_a_misspelt_start(env_id):
    sb3 = ru.make_sb3_env(env_id if "Sealed" in env_id else "smooth", 2)
    single, vector = gym.make(env_id), gym.make_vec(env_id, 2)
    for reset in (
        lambda options: single.reset(options=options)[0][None],
        lambda options: vector.reset(options=options)[0],
        lambda options: sb3.set_options(options) or sb3.reset(),
    ):
        assert (
            reset({"minari_autoseed": False, "state": 1, 3: 4, "start": "empty"})[:, 0] == 1
        ).all()
        for key in ("strat", "Start", "starts", "stat", "sart", "stsrt"):
            with pytest.raises(ru.InputError, match="did you mean 'start'"):
                reset({key: "empty"})


def test_reset_mask_is_obeyed_and_left_in_place():
    envs = gym.make_vec(ID, 2)
    before, _ = envs.reset(seed=0)
    options = {"reset_mask": np.array([False, True])}
    after, info = envs.reset(options=options)
    assert (before == after).all(axis=1).tolist() == [True, False]
    assert info["_stock"].tolist() == options["reset_mask"].tolist() == [False, True]


def test_gymnasiums_statistics_wrapper_counts_whole_episodes():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 2, max_episode_steps=5))
    envs.reset(seed=0)
    for _ in range(11):
        envs.step(np.zeros((2, 1)))
    assert list(envs.length_queue) == [5] * 4


def test_the_sb3_env_resets_in_the_same_step_and_keeps_the_last_observation():
    env, endless = (ru.make_sb3_env("smooth", 2, max_episode_steps=n, seed=0) for n in (2, 9))
    assert isinstance(env, VecEnv)
    env.reset(), endless.reset()
    for _ in range(2):
        observations, _, dones, infos = env.step(np.zeros((2, 1)))
        unreset = endless.step(np.zeros((2, 1)))[0]
    assert dones.all()
    assert all(info["TimeLimit.truncated"] for info in infos)
    assert (np.array([info["terminal_observation"] for info in infos]) == unreset).all()
    assert (observations != unreset).any()


def test_the_sb3_env_never_reuses_an_array():
    env = VecNormalize(VecMonitor(ru.make_sb3_env("smooth", 2, seed=0))).unwrapped
    env.reset()
    first, second = (env.step(np.zeros((2, 1))) for _ in range(2))
    assert not any(np.shares_memory(a, b) for a, b in zip(first[:3], second[:3], strict=True))


def test_with_no_seed_the_sb3_env_follows_the_global_one():
    firsts = []
    for seed in (0, 0, 1):
        set_random_seed(seed)
        firsts.append([ru.make_sb3_env("smooth", 2).reset().tolist() for _ in range(2)])
    assert firsts[0] == firsts[1] != firsts[2] and firsts[0][0] != firsts[0][1]


def test_neighbouring_sb3_seeds_share_no_customers():
    rows = np.concatenate([ru.make_sb3_env("smooth", 8, seed=seed).reset() for seed in (0, 1)])
    assert len(np.unique(rows, axis=0)) == 16


@pytest.mark.parametrize(
    ("options", "action", "cause"),
    [
        ({}, np.array([np.nan]), "NaN"),
        ({}, np.zeros(2), "one numeric action"),
        ({"action": "discrete"}, 99, "whole number from 0"),
        ({"observation": "stok"}, HALF, "did you mean 'stock'"),
        ({"levels": [0, 1]}, HALF, "only to action"),
        ({"problem": "classes"}, HALF, "ReusableNetwork-v0"),
        ({"problem": "smoth"}, HALF, "did you mean 'smooth'"),
    ],
)
def test_bad_input_names_the_cause(options, action, cause):
    with pytest.raises(ru.InputError, match=cause):
        env = gym.make(ID, disable_env_checker=True, **options)
        env.reset()
        env.step(action)


def test_a_batch_too_large_for_memory_is_refused():
    with pytest.raises(ru.InputError, match="memory"):
        gym.make_vec(ID, 10**7, problem=ru.scenario("smooth", capacity=10**6))
