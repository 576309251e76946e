"""`make_sb3_env` accepts every registered env id."""

import gymnasium as gym
import pytest

import reusable_env as ru

ENV_IDS = [
    env_id
    for env_id, spec in gym.registry.items()
    if str(spec.entry_point).startswith("reusable_env.") and spec.namespace is None
]


@pytest.mark.parametrize("prefix", ["", "reusable_env:"])
@pytest.mark.parametrize("env_id", [*ENV_IDS, "Sealed/Steady01-v1", "Sealed/Practice-v1"])
def test_an_env_id_gives_the_spaces_of_gym_make(env_id, prefix):
    expected = gym.make(prefix + env_id)
    actual = ru.make_sb3_env(prefix + env_id, 2)
    assert actual.observation_space == expected.observation_space
    assert actual.action_space == expected.action_space
    assert actual.reset().shape == (2, *expected.observation_space.shape)
