"""Copies of an env: deep ones, pickles, and through its spec as JSON."""

import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import stats

import reusable_env as ru

PLAIN, NETWORK = "reusable_env:ReusableResource-v0", "reusable_env:ReusableNetwork-v0"
SHUT = np.float32([-1])


def test_one_generator_gives_one_episode_and_another_another():
    for env in (gym.make(PLAIN), gym.make_vec(PLAIN, 2)):
        env.reset(seed=0)
        firsts = []
        for seed in (5, 5, 6):
            env.unwrapped.np_random = np.random.default_rng(seed)
            firsts.append(env.reset()[0].tolist())
        assert firsts[0] == firsts[1] != firsts[2]


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["stock", "elapsed"])
def test_a_copy_knows_the_elapsed_time_but_not_the_return(observation):
    """A use lasts from 1 to 3. Once it has lasted 2, what is left is uniform on [0, 1]."""
    problem = ru.Problem(1, 50, stats.uniform(1, 2), ru.revenue(1))
    env, time, seed = gym.make(PLAIN, problem=problem, observation=observation).unwrapped, 0, 0
    while time < 2:
        env.reset(seed=(seed := seed + 1), options={"start": "empty"})
        info = env.step(-SHUT)[4]
        while info["stock"] == 0 and (time := info["time"]) < 2:
            info = env.step(SHUT)[4]
    ends = []
    for seed in range(300):
        twin = copy.deepcopy(env)
        if seed % 2:
            twin.np_random = np.random.default_rng(seed)
        while (info := twin.step(SHUT)[4])["stock"] == 0:
            pass
        ends.append(info["time"] - 1 / 50)
    assert stats.kstest(ends, stats.uniform(time, 3 - time).cdf).pvalue > 0.001


def test_reseeding_a_vector_env_keeps_its_steady_state_and_changes_its_returns():
    envs = gym.make_vec(NETWORK, 400, problem="resources", observation="stock")
    envs.reset(seed=0)
    twin, stocks = pickle.loads(pickle.dumps(envs)), []
    twin.np_random = np.random.default_rng(0)
    for each in (envs, twin):
        stocks.append([each.step(np.full((400, 1), -1.0))[4]["stock"] for _ in range(60)][-1])
    assert stats.ttest_rel(*stocks).pvalue.min() > 0.001
    assert np.corrcoef(stocks[0][:, 0], stocks[1][:, 0])[0, 1] < 0.6


PROBLEMS = {
    "smooth": ru.scenario("smooth"),
    "timed": ru.scenario("bikes-v0"),
    "welfare": ru.scenario("kinked", duration=[1, 2, 2]),
    "own curve": ru.Problem(4, 9, stats.geom(0.5), lambda x: x - x**3 / 2),
    "network": ru.scenario("resources"),
}
BUMPS = stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)], weights=[0.7, 0.3])
PROBLEMS["unnamed laws"] = ru.Problem(4, 9, BUMPS, ru.revenue(BUMPS))


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_the_spec_as_json_gives_the_env_back(problem):
    name = NETWORK if isinstance(problem, ru.Network) else PLAIN
    env = gym.make(name, problem=problem, action="discrete", levels=np.array([0.1, 0.3, 0.7]))
    assert env.spec.kwargs["problem"] is problem
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert twin.reset(seed=0)[0] == pytest.approx(env.reset(seed=0)[0])
    for step in range(50):
        ours, theirs = env.step(step % 3), twin.step(step % 3)
        assert [*theirs[0], theirs[1], theirs[4]["price"]] == pytest.approx(
            [*ours[0], ours[1], ours[4]["price"]], rel=1e-5
        )


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_the_spec_of_a_vector_env_gives_it_back(mode):
    options = {"vector_kwargs": {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}}
    options = options if mode == "sync" else options["vector_kwargs"]
    envs = gym.make_vec(PLAIN, 2, mode, problem=ru.scenario("smooth", capacity=3), **options)
    twin = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert twin.reset(seed=0)[0] == pytest.approx(envs.reset(seed=0)[0])
    plain = gym.make_vec(PLAIN, 2, mode).spec
    assert EnvSpec.from_json(plain.to_json()) == plain != envs.spec


def future(env, sizes=(0,)):
    """The next few observations, from any kind of env."""
    count = getattr(env, "num_envs", None)
    action = np.ones((count, 1) if count else 1, np.float32)
    return np.array([env.step(size * action)[0] for size in sizes * 30]).tolist()


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(PLAIN),
        lambda: gym.make_vec(PLAIN, 2, observation="stock"),
        lambda: gym.vector.SyncVectorEnv([functools.partial(gym.make, PLAIN)] * 2),
        lambda: ru.make_sb3_env("smooth", 2, seed=0),
        lambda: gym.make("reusable_env:Sealed/Practice-v1", task=12, action="continuous"),
    ],
)
def test_a_deep_copy_draws_its_own_future_and_a_pickle_does_not(make):
    def started():
        env = make()
        env.reset() if hasattr(env, "env_method") else env.reset(seed=0)
        return env

    def futures(env):
        first = copy.deepcopy(env)
        twins = first, copy.deepcopy(env), copy.deepcopy(first), pickle.loads(pickle.dumps(env))
        return [future(each) for each in (*twins, env)]

    *drawn, pickled, own = found = futures(started())
    assert found == futures(started())
    assert pickled == own == future(started())
    assert len({str(each) for each in (*drawn, own)}) == 4


def test_a_copy_of_an_env_that_is_only_seeded_has_other_customers():
    envs, env = ru.make_sb3_env("smooth", seed=0), gym.make(PLAIN).unwrapped
    env.np_random = np.random.default_rng(0)
    assert copy.deepcopy(envs).reset().tolist() != envs.reset().tolist()
    assert copy.deepcopy(env).reset()[0].tolist() != env.reset()[0].tolist()


@pytest.mark.slow
def test_a_search_on_copies_does_not_beat_the_best_policy():
    menu, total = [1.5, 1.7, 1.9], 0
    env = gym.make(PLAIN, observation="stock", reward="realized", prices=menu).unwrapped
    env.reset(seed=0)
    for _ in range(200):
        tried = [copy.deepcopy(env).step(action)[1] for action in range(3)]
        total += env.step(np.argmax(tried))[1]
    assert total / 200 < 0.72  # with foresight it earns 0.85 a customer, and FLU is 0.75


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(PLAIN, problem="busy-days-v0"),
        lambda: gym.make("reusable_env:UnknownDemand-v0", action="continuous"),
        lambda: gym.make_vec(PLAIN, 2, problem="heavy-tail-v0", observation="stock"),
        lambda: ru.make_sb3_env("unknown-1000-v0", 2, action="continuous", seed=0),
    ],
)
def test_where_the_future_is_fixed_a_copy_must_be_reset(make):
    env = make()
    env.reset() if hasattr(env, "step_wait") else env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(gym.error.ResetNeeded, match="deep copy"):
        future(twin)
    twin.reset()
    assert future(twin, (-0.9, 0, 0.9)) != future(env, (-0.9, 0, 0.9))


@pytest.mark.parametrize("name", ["problem", "levels"])
def test_what_is_built_in_cannot_be_assigned(name):
    for env in (gym.make(PLAIN).unwrapped, gym.make_vec(PLAIN, 2), ru.make_sb3_env("smooth")):
        with pytest.raises(ru.InputError, match="make a new env"):
            setattr(env, name, ru.scenario("linear"))
