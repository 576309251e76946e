"""The reference learners, on sealed tasks and on an env that is not ours."""

import copy
import io
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces

import agents
import reusable_env as ru
from agents.model_free import LEARNERS
from agents.model_free.deep.regression import RunningRegression
from reusable_bench._tracks.model_free.regret import RegretJob
from reusable_env.model.scenarios.sealed import task_of

PRACTICE = "reusable_env:Sealed/Practice-v1"
SAMPLES = Path(__file__).parents[1] / "data" / "agent-format-4"
STOCKS = np.linspace(0, 1, 50)[:, None]


class Dial(gym.Env):
    """The best of the actions 3 to 11 is 4 or 10, as the sign of a 1 x 2 observation says."""

    observation_space = spaces.Box(-np.inf, np.inf, (1, 2))
    action_space = spaces.Discrete(9, start=3)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.sign = self.np_random.choice([-1, 1])
        return np.float32([[self.sign, 0]]), {}

    def step(self, action):
        reward = 1e-5 * (3 - abs(action - 7 - 3 * self.sign))
        return np.float32([[self.sign, 0]]), reward, True, False, {}


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn", "differential_q"])
def test_it_learns_any_env_with_ordered_actions(algorithm, monkeypatch):
    """DQN's head is slow to bend to a sharp peak, and finds only the right side of the dial."""
    monkeypatch.setitem(gym.registry, "Dial-v0", gym.envs.registration.EnvSpec("Dial-v0", Dial))
    agent = agents.learn(algorithm, "Dial-v0", 50_000 if algorithm == "dqn" else 20_000)
    assert agent.predict([[[-1, 0]], [[1, 0]]])[0] == pytest.approx(
        [4, 10], abs=2 if algorithm == "dqn" else 1
    )
    assert agent.predict([[1, 0]])[0] in Dial.action_space


@cache
def practised(name, number, steps=100_000):
    return RegretJob("a", task_of(f"practice-{number}-v1"), name, 0, steps, 1000, 0).run()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["differential_q", "two_price_search", "table_search", "thompson"])
def test_it_learns_a_practice_task_within_its_budget(name):
    found, random = practised(name, 1), practised("random", 1)
    assert found.final_regret < found.regret < 0.6 * random.regret
    assert found.final_regret < 0.3 * random.regret
    assert abs(found.steps - 100_000) < 64 and not found.over_budget


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "number"),
    [("ppo", 12), ("dqn", 18), *product(["bid_price"], [1, 12, 18, 31]), ("thompson", 31)],
)
def test_it_learns_on_other_families(name, number):
    """`test_published.py` repeats the start of more runs of PPO and DQN."""
    found, random = practised(name, number), practised("random", number)
    assert found.regret < 0.6 * random.regret and found.final_regret < 0.3 * random.regret
    assert abs(found.steps - 100_000) < 64 and not found.over_budget


@pytest.mark.slow
def test_ppo_learns_to_use_elapsed_times_and_thompson_stops_at_the_floor():
    ppo, thompson = practised("ppo", 31, 200_000), practised("thompson", 31)
    assert ppo.final_regret + ppo.final_noise < ppo.stock_floor / 2
    assert thompson.final_regret == pytest.approx(thompson.stock_floor, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "dqn"])
@pytest.mark.parametrize("number", [12, 21, 31])
def test_an_agent_acts_as_its_sb3_model_does(name, number):
    model = (agent := agents.learn(name, PRACTICE, 4096, task=number)).model
    rows = gym.make_vec(PRACTICE, 200, task=number).reset(seed=0)[0]
    expected = model.predict(model.get_env().features(rows), deterministic=True)[0]
    assert (agent.predict(rows)[0] == expected).all() and len(set(expected)) > 1


def test_a_wrapped_observation_is_read_by_its_own_bounds(monkeypatch):
    def wrapped():
        return gym.wrappers.RescaleObservation(gym.make(PRACTICE, task=2), -1, 1)

    monkeypatch.setitem(gym.registry, "Wide-v0", gym.envs.registration.EnvSpec("Wide-v0", wrapped))
    features = agents.learn("ppo", "Wide-v0", 64).model.get_env().features
    usual = agents.learn("ppo", PRACTICE, 64, task=2).model.get_env().features
    assert features(2 * STOCKS - 1) == pytest.approx(usual(STOCKS), abs=1e-5)


@pytest.mark.slow
def test_an_empty_resource_does_not_stop_a_class_that_needs_another():
    curve = ru.scenario("smooth").reward_curve
    problem = ru.Network([2, 2], [ru.CustomerClass(4, 1, curve, u) for u in ([1, 0], [0, 1])])
    options = {"problem": problem, "observation": "counts", "action": "discrete"}
    agent = agents.learn("ppo", "reusable_env:ReusableNetwork-v0", 10_000, **options)
    assert agent.predict([0, 1, 1, 0, 0, 1])[0] > 0


def test_a_running_regression_is_ridge_regression_with_weights():
    random, regression = np.random.default_rng(0), RunningRegression(0.25)
    inputs, targets = random.normal(size=(2, 40, 3)), random.normal(size=(2, 40))
    for x, y in zip(inputs, targets, strict=True):
        found = regression.fitted(torch.tensor(x).float(), torch.tensor(y).float())
    rows = np.vstack([inputs[0] / 2, inputs[1], np.eye(3)])
    weights = np.linalg.lstsq(rows, np.r_[targets[0] / 2, targets[1], 0, 0, 0], rcond=None)[0]
    assert found.numpy() == pytest.approx(inputs[1] @ weights, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "dqn", "two_price_search", "ppo-plain", "dqn-plain"])
def test_a_seed_gives_one_agent(name):
    rows, steps = np.linspace(0, 1, 50)[:, None], 300 if "plain" in name else 4096
    first, again, other = (agents.learn(name, PRACTICE, steps, seed, task=3) for seed in (1, 1, 2))
    assert (first.predict(rows)[0] == again.predict(rows)[0]).all()
    assert (first.predict(rows)[0] != other.predict(rows)[0]).any()


@pytest.mark.slow
def test_a_seed_gives_one_agent_in_threads_that_also_score_and_load():
    def weights(seed):
        ru.evaluate(ru.StockPolicy([0] + [0.1] * 5), "small-v0", customers=1000, method="simulate")
        agents.load(SAMPLES / "ppo")
        return agents.learn("ppo", PRACTICE, 4096, seed).model.policy.parameters_to_vector().sum()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(weights, range(4))) == list(map(weights, range(4)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`n_steps=5` is ignored")  # when SB3 loads its own file
@pytest.mark.parametrize("name", LEARNERS)
def test_an_agent_is_saved_pickled_and_copied(name, tmp_path):
    agent = agents.learn(name, PRACTICE, 300 if "plain" in name else 2560, task=3)
    agent.save(tmp_path)
    copies = agents.load(tmp_path), pickle.loads(pickle.dumps(agent)), copy.deepcopy(agent)
    actions = agent.predict(STOCKS)[0]
    for other in copies:
        assert (other.predict(STOCKS)[0] == actions).all()
        assert other.memoryless == agent.memoryless
        np.testing.assert_equal(other.env_options, agent.env_options)
    with pytest.raises(ru.InputError, match="already holds"):
        agent.save(tmp_path)
    if agent.model:
        agent.model.save(file := io.BytesIO())
        theirs = type(agent.model).load(io.BytesIO(file.getvalue())).policy
        assert (theirs.parameters_to_vector() == agent.model.policy.parameters_to_vector()).all()


@pytest.mark.parametrize("name", ["ppo", "differential_q", "dqn-plain"])
def test_an_agent_of_an_env_without_bounds_is_saved(name, tmp_path):
    agent, rows = (
        agents.learn(name, "CartPole-v1", 300),
        np.random.default_rng(0).normal(size=(50, 4)),
    )
    agent.save(tmp_path)
    assert (agents.load(tmp_path).predict(rows)[0] == agent.predict(rows)[0]).all()


@pytest.mark.parametrize("name", ["ppo", "dqn", "two_price_search"])
def test_a_stored_agent_acts_as_it_did(name):
    expected = json.loads((SAMPLES / "actions.json").read_text())[name]
    assert agents.load(SAMPLES / name).predict(STOCKS)[0].tolist() == expected


@pytest.mark.parametrize("env_id", [PRACTICE, "CartPole-v1"])
def test_it_takes_the_options_of_gym_make(env_id):
    options = {"max_episode_steps": 5, "disable_env_checker": True, "render_mode": None}
    envs = agents.learn("ppo-plain", env_id, 20, **options).model.get_env()
    envs.reset()
    assert [envs.step(np.array([k % 2]))[2][0] for k in range(5)] == [False] * 4 + [True]
    with pytest.raises(ru.InputError, match="colour"):
        agents.learn("ppo", env_id, 20, colour="red")


@pytest.mark.parametrize("reward", [np.nan, -np.inf, 1e39])
@pytest.mark.parametrize("name", ["ppo", "differential_q", "dqn-plain"])
def test_a_reward_that_is_not_finite_is_refused(name, reward, monkeypatch):
    def broken():
        return gym.wrappers.TransformReward(Dial(), lambda _: reward)

    spec = gym.envs.registration.EnvSpec("Broken-v0", broken, disable_env_checker=True)
    monkeypatch.setitem(gym.registry, "Broken-v0", spec)
    with pytest.raises(ru.InputError, match="not finite"):
        agents.learn(name, "Broken-v0", 200)


def test_an_agent_of_an_open_env_is_scored_only_where_it_fits(tmp_path):
    options = {"problem": "rush-v0", "observation": "stock", "prices": [1, 1.5]}
    agent = agents.learn("differential_q", "reusable_env:ReusableResource-v0", 100, **options)
    agent.save(tmp_path)
    score, loaded = ru.evaluate(agent, "rush-v0", customers=1000), agents.load(tmp_path)
    assert ru.evaluate(loaded, "rush-v0", customers=1000).ratio == score.ratio > 0
    for each in (agent, loaded):
        with pytest.raises(ru.InputError, match="period of 24"):
            ru.evaluate(each, "smooth")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("sac", PRACTICE), "choose from ppo"),
        (("ppo", "Nothing-v0"), "Cannot make"),
        (("ppo", "Pendulum-v1"), "Discrete actions"),
        (("table_search", "CartPole-v1"), "stock alone"),
        (("ppo", PRACTICE, 0), "steps must be"),
    ],
)
def test_a_mistake_names_the_cause(arguments, cause):
    with pytest.raises(ru.InputError, match=cause):
        agents.learn(*arguments)
