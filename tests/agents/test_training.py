import copy
import os
import pickle
import random
import re
import signal
import sys
from types import SimpleNamespace
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import stats
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import QNetwork

import agents
import baselines
import reusable_env as ru
from agents._loop import Monitor
from agents.algorithms import ALGORITHMS, Algorithm
from agents.algorithms.dqn import BatchedDQN
from reusable_bench._runs import policy_names
from reusable_env.scoring import learning_curve

FEW = 40_000


def gap_closed(agent, problem):
    policies = agent, baselines.fluid(problem), baselines.sdopt(problem)
    ours, fluid, best = (ru.evaluate(p, problem, method="exact").ratio for p in policies)
    return (ours - fluid) / (best - fluid)


def weights(agent):
    return torch.cat([tensor.flatten() for tensor in agent.model.policy.state_dict().values()])


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "kind"), [("ppo", PPO), ("dqn", DQN)])
def test_it_learns_whatever_the_units(algorithm, kind):
    problem = ru.Problem(20, 40 / 1440, 1440, ru.revenue(stats.uniform(5000, 5000)))
    agent = agents.train(algorithm, problem, steps=600_000)
    assert isinstance(agent.model, kind)
    assert gap_closed(agent, problem) > 0.6
    assert agent.learning_curve[-1].ratio == ru.evaluate(agent, problem).ratio


@pytest.mark.slow
def test_elapsed_times_help_only_if_they_carry_information():
    def lead(duration):
        problem = ru.scenario("smooth", duration=duration)
        policies = (
            agents.train("ppo", problem, observation="forecast", steps=490_000),
            baselines.sdopt(problem),
        )
        ours, theirs = (
            ru.evaluate(p, problem, method="simulate", customers=10**6) for p in policies
        )
        return ours.minus(theirs).interval[0]

    assert lead(stats.expon()) < 0 < lead(1)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_seed_gives_one_agent_and_leaves_global_generators_alone(algorithm):
    before = random.getstate(), torch.get_rng_state()
    first, again, other = (agents.train(algorithm, "linear", seed=s, steps=FEW) for s in (1, 1, 2))
    assert torch.equal(weights(first), weights(again))
    assert not torch.equal(weights(first), weights(other))
    assert random.getstate() == before[0]
    assert torch.equal(torch.get_rng_state(), before[1])


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["stock", "elapsed", "forecast"])
@pytest.mark.parametrize(("name", "problem"), [("Resource", "linear"), ("Network", "resources")])
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_an_agent_drives_its_env_and_reloads(algorithm, name, problem, observation, tmp_path):
    agent = agents.train(algorithm, problem, observation=observation, steps=12_000)
    agent.save(tmp_path)
    envs = gym.make_vec(f"reusable_env:Reusable{name}-v0", 64, problem=problem, **agent.env_options)
    observations, _ = envs.reset(seed=0)
    actions, _ = agent.predict(observations)
    assert actions in envs.action_space
    assert agent.predict(observations[0])[0] in envs.single_action_space
    assert (agents.load(tmp_path).predict(observations)[0] == actions).all()


@pytest.mark.parametrize("hook", ["_on_rollout_start", "_on_step"])
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_sb3_calls_each_hook_of_our_callback(algorithm, hook):
    with mock.patch.object(Monitor, hook, autospec=True, side_effect=getattr(Monitor, hook)) as spy:
        agents.train(algorithm, "smooth", steps=1)
    assert spy.called


def test_sb3_calls_each_private_hook_that_our_dqn_overrides():
    hooks = {name for name in vars(BatchedDQN) if re.fullmatch("_[a-z_]*[a-z]", name)} - {
        "_abc_impl",
        "_reference",
    }
    assert hooks == {"_sample_action", "_update_info_buffer", "_on_step"}
    for hook in hooks:
        real = getattr(BatchedDQN, hook)
        with mock.patch.object(BatchedDQN, hook, autospec=True, side_effect=real) as spy:
            # Built as SB3 builds it, so that the call to _setup_model is not our own.
            env = ru.make_sb3_env("smooth", observation="stock", action="discrete")
            model = BatchedDQN("MlpPolicy", env, n_steps=3, buffer_size=100)
            model.set_logger(Logger(None, []))
            model.learn(5)
        assert spy.called, hook
        assert type(model.replay_buffer).__name__ == "CentredReplay"


def test_a_new_algorithm_is_a_module_and_a_line(monkeypatch, tmp_path):
    module = SimpleNamespace(ALGORITHM=Algorithm(A2C, "MlpPolicy", lambda *_: {}, lambda _: {}))
    monkeypatch.setitem(sys.modules, "my_a2c", module)
    monkeypatch.setitem(ALGORITHMS, "a2c", "my_a2c")
    agent = policy_names.build("a2c-forecast", ru.scenario("smooth"), 0, 10_000)
    agent.save(tmp_path)
    assert isinstance(agents.load(tmp_path).model, A2C)


def test_dqn_draws_exploration_for_each_env_apart():
    model = agents.train("dqn", "smooth", steps=12_000).model
    model.exploration_rate = 0.5
    greedy, _ = model.policy.predict(model._last_obs, deterministic=True)
    for _ in range(5):
        assert (model._sample_action(0, n_envs=model.n_envs)[0] != greedy).mean() == pytest.approx(
            0.48, abs=0.07
        )


def test_a_model_on_its_own_scale_is_not_mistaken_for_a_policy():
    agent = agents.train("ppo", ru.scenario("smooth", arrival_rate=400), steps=1)
    with pytest.raises(ru.InputError, match="score its agent"):
        ru.as_policy(agent.model, "stock")


def test_ctrl_c_keeps_what_was_learned():
    class PressCtrlC(BaseCallback):
        def _on_step(self):
            if self.num_timesteps > FEW:
                os.kill(os.getpid(), signal.SIGINT)
            return True

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        agent = agents.train("ppo", "smooth", callback=PressCtrlC())
    finally:
        signal.signal(signal.SIGINT, previous)
    assert agent.interrupted
    assert FEW < agent.steps < 2 * FEW
    assert np.isfinite(ru.evaluate(agent, "smooth").ratio)


def test_settings_and_tensorboard_pass_through(tmp_path):
    settings = {"gamma": 0.9, "policy_kwargs": {"net_arch": [8]}}
    agent = agents.train(
        "ppo", "smooth", steps=FEW, settings=settings, tensorboard_log=tmp_path / "log"
    )
    assert agent.model.gamma == 0.9
    assert b"eval/share_of_flu" in next(tmp_path.rglob("events.*")).read_bytes()
    agent.save(tmp_path / "agent")
    assert torch.equal(weights(agents.load(tmp_path / "agent")), weights(agent))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"algorithm": "a2c"}, "choose from ppo, dqn"),
        ({"steps": 0}, "steps must be"),
        ({"settings": {"gama": 0.9}}, "did you mean 'gamma'"),
        ({"settings": {"max_grad_norm": -1}}, "max_grad_norm must be"),
        ({"settings": {"clip_range": -1}}, "clip_range must be"),
        ({"settings": {"normalize_advantage": "no"}}, "true or false"),
        ({"settings": {"device": "gpu"}}, "no device 'gpu'"),
        ({"algorithm": "dqn", "settings": {"tau": 5}}, "tau must lie"),
        ({"algorithm": "dqn", "settings": {"gradient_steps": 0}}, "gradient_steps must"),
        ({"algorithm": "dqn", "settings": {"train_freq": (1, "episode")}}, "never end"),
        ({"algorithm": "dqn", "settings": {"replay_buffer_kwargs": {"a": 1}}}, "of your own"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(ru.InputError, match=cause):
        agents.train(**{"algorithm": "ppo", "problem": "smooth"} | arguments)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_trained_agent_is_pickled_and_copied(algorithm):
    agent, rows = agents.train(algorithm, "smooth", steps=16_000), np.linspace(0, 1, 21)[:, None]
    for other in (pickle.loads(pickle.dumps(agent)), copy.deepcopy(agent)):
        assert (other.predict(rows)[0] == agent.predict(rows)[0]).all()
    assert agent.model.get_env() is not None


@pytest.mark.slow
def test_an_agent_acts_on_its_own_at_stocks_above_its_threshold():
    """SDOPT lowers its price at a stock of 17, and so is seldom above that between restarts."""
    problem = ru.Problem(140, 400.0, 1, ru.welfare({6: 0.35, 3: 0.65}))
    assert 140 * agents.train("ppo", problem, steps=200_000).learner.highest_stock > 25


@pytest.mark.slow
def test_ppo_keeps_trying_a_price_that_is_bad_at_the_usual_stocks():
    """SDOPT posts it from a stock of 19. Its chance at 25 is 3e-4, or 3e-5 with no barrier."""
    problem = ru.Problem(152, 152 / 0.15, 1, ru.welfare({7.2: 0.15, 3.6: 0.85}))
    model = agents.train("ppo", problem, steps=1_200_000).model
    chances = model.policy.get_distribution(torch.tensor([[25 / 152]])).distribution.probs
    assert chances[0, -1] > 1e-4


@pytest.mark.slow
def test_dqn_keeps_meeting_high_stock_where_corners_tie():
    """Without restarts the buffer comes to hold only the few stocks around the threshold."""
    problem = ru.Problem(300, 3600, 1, ru.revenue({10: 0.035, 7: 0.1, 4: 0.3, 1.5: 0.565}))
    agent = agents.train("dqn", problem, seed=1, steps=800_000, settings={"train_freq": 2})
    stocks = np.rint(300 * agent.model.replay_buffer.observations)
    assert np.bincount(stocks.astype(int).ravel())[:31].min() > 500
    assert (
        stocks > 300 * agent.learner.highest_stock
    ).mean() > 0.002  # it acts only where it has data
    assert ru.evaluate(agent, problem).ratio > 0.8  # a policy that runs off earns 0.55


def test_a_return_that_is_cut_short_is_centred_like_the_rest():
    env = ru.make_sb3_env("smooth", observation="stock", action="discrete")
    buffer = BatchedDQN("MlpPolicy", env, n_steps=5, buffer_size=100).replay_buffer
    for step in range(30):
        buffer.add(*np.zeros((3, 1)), np.array([7.0]), np.array([step % 9 == 8]), [{}])
    assert buffer.sample(500).rewards.abs().max() < 1e-5


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_one_pass_for_each_stock_gives_what_sb3s_own_networks_do(algorithm):
    policy = agents.train(algorithm, "smooth", steps=12_000).model.policy
    rows = torch.randint(21, (200, 1), generator=torch.Generator().manual_seed(0)) / 20
    if algorithm == "dqn":
        pairs = [(policy.q_net(rows), QNetwork.forward(policy.q_net, rows))]
    else:
        theirs = ActorCriticPolicy.evaluate_actions(policy, rows, rows - 0.5)
        pairs = zip(policy.evaluate_actions(rows, rows - 0.5), theirs, strict=True)
    assert all(torch.allclose(ours, own, atol=1e-5) for ours, own in pairs)


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["smooth", "linear", "classes"])
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_an_agent_acts_as_its_models_own_predict_does(algorithm, problem):
    agent = agents.train(algorithm, problem, steps=12_000)
    rows = ru.make_sb3_env(problem, 50, observation="stock", seed=0).reset()
    fast, agent.learner.given = agent.predict(rows)[0], {"use_sde": True}
    assert fast == pytest.approx(agent.predict(rows)[0], abs=1e-6)


@pytest.mark.slow
def test_a_learning_curve_starts_untrained_and_goes_on_by_ratio(monkeypatch):
    monkeypatch.setattr(learning_curve, "_EXACT_POINTS", 12)
    steps = [point.steps for point in agents.train("dqn", "smooth", steps=150_000).learning_curve]
    assert steps[0] == 0 and steps[-1] >= 150_000
    assert np.divide(steps[-5:], steps[-6:-1]) == pytest.approx(300**0.1, rel=0.1)
