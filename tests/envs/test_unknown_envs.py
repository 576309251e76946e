import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from oracles import DATA
from scipy import stats
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import reusable_env as ru
from reusable_env.model.problem import fingerprint
from reusable_env.model.unknown import without_unseen

ID = "reusable_env:UnknownDemand-v0"


def plain(values, duration=1.0, rate=6, capacity=4):
    return ru.Problem(capacity, rate, duration, ru.revenue(values))


TWO = ru.UnknownDemand(
    [plain(stats.uniform(0, 9)), plain({5: 0.5, 2: 0.5}, stats.expon())], [2, 4, 6], 30
)


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["realized", "shaped"])
@pytest.mark.parametrize("action", ["discrete", "continuous"])
@pytest.mark.parametrize("observation", ["statistics", "bare"])
def test_the_checkers_pass_and_the_three_envs_agree(observation, action, reward):
    mode = {"problem": TWO, "observation": observation, "action": action, "reward": reward}
    check_env(gym.make(ID, **mode).unwrapped)
    sb3_check_env(gym.make(ID, **mode), skip_render_check=False)
    native, singles = (gym.make_vec(ID, 3, how, **mode) for how in ("vector_entry_point", "sync"))
    sb3 = ru.make_sb3_env(num_envs=3, seed=0, **mode)
    sb3.reset(), native.action_space.seed(0)
    ours, theirs = native.reset(seed=5), singles.reset(seed=5)
    for step in range(1, 70):
        np.testing.assert_equal(ours, theirs)
        assert ours[0] in native.observation_space
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        assert (ours[2].all(), ours[3].any()) == (step % 31 == 30, False)
        _, _, done, infos = sb3.step(actions)
        assert (done.all(), infos[0]["TimeLimit.truncated"]) == (step % 30 == 0, False)


@pytest.mark.slow
@pytest.mark.parametrize("render_mode", ["ansi", "rgb_array"])
@pytest.mark.parametrize("observation", ["statistics", "bare"])
def test_nothing_leaks(observation, render_mode):
    """Two problems differ at a price that is not tried, and in uses that have not ended."""

    def trace(values, duration):
        problem = ru.UnknownDemand([plain(values, duration, capacity=9)], [2, 4, 6], 40)
        env = gym.make(ID, problem=problem, observation=observation, render_mode=render_mode)
        sb3 = ru.make_sb3_env(problem, observation=observation, seed=0)
        seen = [repr((env.observation_space, env.action_space, env.unwrapped.env_options))]
        seen += [env.reset(seed=0), sb3.reset()]
        for step in range(40):
            seen += [env.step(step % 2), env.render(), sb3.step(np.array([step % 2]))]
        return seen

    first = trace({7: 0.2, 4: 0.2, 2: 0.2, 0: 0.4}, {0.3: 0.6, 50: 0.4})
    np.testing.assert_equal(first, trace({5: 0.4, 3: 0.2, 1: 0.4}, {0.3: 0.6, 900: 0.4}))
    with pytest.raises(AssertionError):
        np.testing.assert_equal(first, trace({7: 0.2, 4: 0.2, 2: 0.2, 0: 0.4}, {0.4: 0.6, 50: 0.4}))


def test_the_statistics_are_what_the_infos_add_up_to():
    problem = ru.UnknownDemand([plain(stats.uniform(0, 9), 0.7)], [6, 2, 4], 300)
    env, offers, sales, starts = gym.make(ID, problem=problem), np.zeros(3), np.zeros(3), []
    _, info = env.reset(seed=1)
    for k in np.random.default_rng(0).integers(3, size=300):
        before = info
        observation, reward, ended, _, info = env.step(k)
        assert reward == problem.prices[k] * info["admitted"]
        offers[k] += before["stock"] > 0
        sales[k] += info["admitted"]
        starts += [before["time"]] * info["admitted"]
    seen, out = problem.statistics(observation), np.minimum(info["time"] - np.array(starts), 0.7)
    np.testing.assert_equal(seen[:5], (info["stock"], 300, offers, sales, (out == 0.7).sum()))
    assert (seen.use, ended) == (pytest.approx(out.sum() * 300 / info["time"], rel=1e-6), True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("problem", [TWO, "unknown-1000-v0", DATA / "unknown-format-2.toml"])
def test_files_and_specs(problem, tmp_path):
    problem = gym.make(ID, problem=problem).unwrapped.problem
    ru.save_problem(problem, tmp_path / "p.toml")
    text = gym.make(ID, problem=problem).spec.to_json()
    again = gym.make(EnvSpec.from_json(text)).unwrapped.problem
    assert json.loads(text)["kwargs"]["problem"]["customers"] == problem.customers
    assert (
        fingerprint(ru.load_problem(tmp_path / "p.toml"))
        == fingerprint(again)
        == fingerprint(problem)
    )


@pytest.mark.parametrize(
    ("problems", "prices", "message"),
    [
        ([], [1, 2], "at least one entry"),
        ([plain(3), plain(3, capacity=5)], [1, 2], "one capacity, but have 4 and 5"),
        ([plain(3), ru.scenario("classes")], [1, 2], "Problem 2 .* not a network"),
        ([plain(3, rate=ru.Schedule([1, 2], 24))], [1, 2], "steady demand, not"),
        ([ru.Problem(4, 6, 1, np.sqrt)], [1, 2], "no willingness to pay"),
        ([plain(3)], [1, -2], "zero or more"),
        ([plain(3)], [1, 2, 1], "1 is repeated"),
        ([plain(9), plain(3)], [4, 5], "problem 2 nobody would pay"),
    ],
)
def test_bad_input(problems, prices, message):
    with pytest.raises(ru.InputError, match=message):
        ru.UnknownDemand(problems, prices)


def test_each_kind_has_its_own_env():
    with pytest.raises(ru.InputError, match="UnknownDemand-v0"):
        gym.make("reusable_env:ReusableResource-v0", problem=TWO)
    with pytest.raises(ru.InputError, match="ReusableResource-v0"):
        gym.make(ID, problem="smooth")
    with pytest.raises(ru.InputError, match="statistics, bare"):
        gym.make(ID, observation="forecast")


def test_a_payment_may_not_tell_the_mean_duration():
    timed = [ru.Problem(4, 6, mean, ru.revenue(3, per="time")) for mean in (1, 7)]
    with pytest.raises(ru.InputError, match="give away"):
        gym.make(ID, problem=ru.UnknownDemand(timed, [1, 2]))


def test_the_training_draws_keep_the_unit_of_time():
    table = {"format": 2, "capacity": 2, "customers": 9, "prices": [1, 2], "family": {"seed": 0}}
    problem = gym.make(ID, problem=table | {"time_unit": "hour"}).unwrapped.problem
    assert without_unseen(problem).time_unit == "hour"
