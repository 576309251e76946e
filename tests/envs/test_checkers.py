"""Warnings are errors in this suite, so each checker has to be silent."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

IDS = ["reusable_env:ReusableResource-v0", "reusable_env:ReusableNetwork-v0"]
MODES = [
    dict(zip(("observation", "action", "reward"), mode, strict=True))
    for mode in itertools.product(
        ("stock", "elapsed", "forecast"),
        ("continuous", "discrete"),
        ("expected", "realized", "shaped"),
    )
]
each_mode = pytest.mark.parametrize("mode", MODES, ids=lambda mode: "-".join(mode.values()))


@pytest.mark.slow
@each_mode
@pytest.mark.parametrize("name", IDS)
def test_both_checkers_pass(name, mode):
    env = gym.make(name, **mode)
    check_env(env.unwrapped)
    sb3_check_env(env, skip_render_check=False)


@pytest.mark.slow
@each_mode
@pytest.mark.parametrize("name", IDS)
def test_the_vector_env_matches_single_envs_across_episode_ends(name, mode):
    native, singles = (
        gym.make_vec(name, 3, vectorization_mode=how, max_episode_steps=7, **mode)
        for how in ("vector_entry_point", "sync")
    )
    native.action_space.seed(0)
    ours, theirs = native.reset(seed=5), singles.reset(seed=5)
    for _ in range(30):
        np.testing.assert_equal(ours, theirs)
        assert ours[0] in native.observation_space
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)


@pytest.mark.parametrize("autoreset", gym.vector.AutoresetMode)
@pytest.mark.parametrize("name", IDS)
def test_each_autoreset_mode_matches_gymnasiums_own(name, autoreset):
    native = gym.make_vec(name, 3, max_episode_steps=4, autoreset_mode=autoreset)
    singles = gym.make_vec(name, 3, "sync", {"autoreset_mode": autoreset}, max_episode_steps=4)
    assert native.metadata["autoreset_mode"] is autoreset
    assert autoreset.value in native.spec.to_json()
    native.reset(seed=5), singles.reset(seed=5)
    for step in range(20):
        ours, theirs = (env.step(np.zeros((3, 1), np.float32)) for env in (native, singles))
        for info in (ours[4], theirs[4]):
            info["final_obs"] = list(info.get("final_obs", []))
        np.testing.assert_equal(ours, theirs)
        mask = np.arange(3) == 0 if step == 1 else ours[3] * (autoreset.value == "Disabled")
        if mask.any():
            np.testing.assert_equal(
                *(e.reset(options={"reset_mask": mask})[0] for e in (native, singles))
            )
