"""A policy in real envs, through real wrappers, earns what it does in a plain loop."""

import itertools
import random
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Dict, Discrete
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from scipy import stats
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import baselines
import reusable_env as ru

ID = "reusable_env:ReusableResource-v0"
SMALL, MENU = ru.scenario("smooth", capacity=5), [1.0, 1.5, 2.5]
CURVE = ru.revenue(stats.uniform(0, 3))


def make(problem=SMALL, **options):
    return gym.make(ID, problem=problem, **{"observation": "stock"} | options)


def by_stock(observation):
    return np.float32([0.6 if observation[0] > 0.3 else -0.6])


def plain_loop(act, env, customers=40_000):
    """The reward per unit of time by the env's own clock, with its 95% interval from 20 batches."""
    (observation, info), state, marks, total = env.reset(seed=1), None, [], 0.0
    span = customers / env.unwrapped.problem.arrival_rate / 20
    for batch in range(21):
        while info["time"] < (batch + 0.2) * span:
            action, state = act(observation, state, env)
            observation, reward, _, _, info = env.step(action)
            total += reward
        marks.append((total, info["time"]))
    rates = np.divide(*np.diff(marks, axis=0).T)
    return rates.mean(), 2.1 * rates.std(ddof=1) / 20**0.5


def agree(score, loop):
    noise = np.hypot(np.ptp(score.interval) / 2, loop[1])
    return not score.exact and abs(score.average_reward - loop[0]) < 1.5 * noise < 0.08 * loop[0]


class PassThrough(gym.Wrapper):
    """Like any custom wrapper it is scored over whole episodes, so two such scores can be equal."""


class Hold(gym.Wrapper):
    """Takes a new price from only one customer in 25."""

    served = 0

    def step(self, action):
        self.held = self.held if self.served % 25 else action
        self.served += 1
        return self.env.step(self.held)


class Merge(gym.Wrapper):
    """One step serves customers until five have bought, or a dozen have come."""

    def step(self, action):
        total = sold = 0
        for _ in range(12):
            observation, reward, *ends, info = self.env.step(action)
            total, sold = total + reward, sold + info["admitted"]
            if any(ends) or sold == 5:
                break
        return observation, total, *ends, info


class Switching(gym.Wrapper):
    last = None

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        changed, self.last = self.last != action[0], action[0]
        return observation, reward - 0.5 * changed, *rest


class Context(gym.ObservationWrapper):
    observation_space = Dict(stock=Box(0, 1), fluid=Box(0, 1))

    def observation(self, seen):
        return {"stock": seen, "fluid": np.float32([self.unwrapped.problem.fluid_admission])}


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [Hold, Merge, Switching])
def test_wrappers_are_run_as_in_a_plain_loop(wrap):
    loop = plain_loop(lambda seen, *_: (by_stock(seen), None), wrap(make(max_episode_steps=-1)))
    as_task = ru.evaluate(by_stock, lambda: wrap(make()), customers=40_000)
    as_part = ru.evaluate(ru.as_policy(by_stock, "stock", wrap=wrap), SMALL, customers=40_000)
    bare = ru.evaluate(ru.as_policy(by_stock, "stock", memoryless=True), SMALL)
    assert agree(as_task, loop) and not agree(as_task, (bare.average_reward, 0.02))
    if wrap is Switching:  # whose cost is no part of the problem's reward
        assert agree(as_part, (bare.average_reward, 0))
        assert as_task.minus(as_part).interval[1] < -0.5
    else:
        assert as_part.average_reward == pytest.approx(as_task.average_reward, rel=2e-3)


@pytest.mark.slow
def test_a_context_is_that_of_the_problem_that_is_scored():
    policy = ru.as_policy(lambda o: 2 * o["fluid"] - 1, "stock", wrap=Context, batched=True)
    for rate in (7, 30):
        problem = ru.scenario("smooth", capacity=5, arrival_rate=rate)
        plan = {"method": "simulate", "customers": 5000}
        fluid = ru.evaluate(
            ru.as_policy(baselines.fluid(problem), wrap=PassThrough), problem, **plan
        )
        assert ru.evaluate(policy, problem, **plan).average_reward == pytest.approx(
            fluid.average_reward, rel=1e-4
        )


PROBLEMS = {
    "one unit": ru.Problem(1, 9, stats.lognorm(0.3), CURVE),
    "tiny money": ru.Problem(3, 9e-6, 1e6, ru.revenue(stats.uniform(0, 1e-9))),
    "schedule": ru.Problem(4, ru.Schedule([9, 1], 6), stats.gamma(2), CURVE),
    "network": ru.Network([4], [ru.CustomerClass(3, 1, CURVE), ru.CustomerClass(1, 2, CURVE)]),
    "replay": ru.Replay(2, np.arange(300) ** 1.1, 1 + np.arange(300) % 7, CURVE, period=24),
    "unknown": ru.scenario("unknown-1000-v0"),
}


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_real_envs_meet_the_customers_of_any_other_score(problem):
    def rule(rows):
        return (rows[..., :1] * 2 - 0.7).clip(-1, 1)

    shown = "statistics" if isinstance(problem, ru.UnknownDemand) else "elapsed"
    quick, *others = (
        ru.evaluate(ru.as_policy(rule, shown, "continuous", **options), problem, customers=2000)
        for options in ({"batched": True}, {}, {"batched": True, "wrap": gym.Wrapper})
    )
    for score in others:
        assert score.interval == pytest.approx(quick.interval, rel=1e-9)
        assert score.minus(quick).interval == pytest.approx((0, 0), abs=1e-9 * quick.fluid_bound)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one unit", "schedule", "network", "replay"])
def test_an_env_that_changes_nothing_pays_the_problems_reward(name):
    problem, policy = PROBLEMS[name], baselines.fluid(PROBLEMS[name])
    env_id = ID.replace("Resource", "Network") if name == "network" else ID
    own, usual = (
        ru.evaluate(policy, task, method="simulate", customers=20_000)
        for task in (lambda: gym.make(env_id, problem=problem), problem)
    )
    low, high = own.minus(usual).interval
    assert low - 1e-6 < 0 < high + 1e-6 and high - low < 0.05 * usual.average_reward


@pytest.mark.slow
def test_a_time_limit_does_not_restart_the_customers_but_a_termination_does():
    class Ends(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, truncated, False, info

    greedy = ru.StockPolicy([0] + [1] * 5)
    exact = ru.evaluate(greedy, SMALL).average_reward
    cut, ended = (
        ru.evaluate(greedy, lambda w=wrap: w(make(max_episode_steps=2)), customers=10_000)
        for wrap in (gym.Wrapper, Ends)
    )
    assert agree(cut, (exact, 0)) and ended.interval[0] > 1.2 * exact
    with pytest.raises(ru.InputError, match="no long-run average"):
        ru.evaluate(by_stock, lambda: Ends(make(PROBLEMS["schedule"], max_episode_steps=2)))


@pytest.mark.slow
def test_a_function_with_a_memory_meets_one_replication_at_a_time():
    class Surge:  # the surge price starts at 2 free units, and ends at 15
        on = False

        def __call__(self, observation):
            self.on = observation[0] < (0.74 if self.on else 0.11)
            return -0.8 if self.on else 0.4

    surge, env = Surge(), make("smooth", max_episode_steps=-1)
    loop = plain_loop(lambda seen, *_: ([surge(seen)], None), env)
    assert agree(ru.evaluate(ru.as_policy(Surge(), "stock"), "smooth", customers=40_000), loop)


def lively(model):
    with torch.no_grad():
        torch.nn.init.normal_(model.policy.action_net.weight, std=0.5)
    return model


@pytest.mark.slow
def test_a_model_gets_its_mask():
    def masked(env):  # the cheap price only while there is stock, and never the dear one
        seen = gym.wrappers.FrameStackObservation(env, 1)
        return ActionMasker(seen, lambda env: np.array([1, 0, 0]) == (env.obs_queue[0][0] > 0.5))

    model = MaskablePPO("MlpPolicy", masked(make(prices=MENU)), seed=0)
    with torch.no_grad():
        model.policy.action_net.bias[1] = 9
    rule = ru.as_policy(lambda o: int(o[0] <= 0.5), "stock", prices=MENU, wrap=PassThrough)
    right = ru.evaluate(rule, SMALL, method="simulate", customers=3000).average_reward
    for policy, task in (
        (ru.as_policy(model, wrap=masked), SMALL),
        (model, lambda: masked(make(prices=MENU))),
    ):
        assert ru.evaluate(policy, task, customers=3000).average_reward == pytest.approx(right)
    mixed = ru.as_policy(model, wrap=masked, probabilities=True)
    assert agree(ru.evaluate(mixed, SMALL, customers=3000), (right, 0.1))
    with pytest.raises(ru.InputError, match="action mask"):
        ru.as_policy(model, env=make(prices=MENU))
    with pytest.raises(ru.InputError, match="no action_masks"):
        ru.evaluate(model, lambda: make(prices=MENU))


@pytest.mark.slow
def test_a_recurrent_model_keeps_its_state():
    small = {"lstm_hidden_size": 8, "net_arch": []}
    model = lively(RecurrentPPO("MlpLstmPolicy", Merge(make()), policy_kwargs=small, seed=0))
    loop = plain_loop(
        lambda seen, state, env: model.predict(seen, state, deterministic=True),
        Merge(make(max_episode_steps=-1)),
        15_000,
    )
    assert agree(ru.evaluate(ru.as_policy(model, wrap=Merge), SMALL, customers=15_000), loop)

    class Counter:  # sells to every fourth customer, and notes when it is told to start again
        def predict(self, rows, state=None, episode_start=None, deterministic=True):
            state = np.where(episode_start, 0, 0 if state is None else state + 1)
            return np.where(state % 4, -1.0, 1.0), state

    ample = ru.Problem(50, 2, 1, ru.revenue(1))
    for limit, share in ((-1, 1 / 4), (2, 1 / 2)):
        score = ru.evaluate(
            Counter(), lambda n=limit: make(ample, max_episode_steps=n), customers=4800
        )
        assert score.ratio == pytest.approx(share)


def cleanrl(env):
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.FlattenObservation(env))
    env = gym.wrappers.NormalizeObservation(gym.wrappers.ClipAction(env))
    clip = gym.wrappers.TransformObservation
    return clip(env, lambda seen: np.clip(seen, -10, 10), env.observation_space)


@pytest.mark.slow
def test_cleanrls_wrappers_are_run_or_followed():
    def act(seen):
        return 0.3 * seen

    env = cleanrl(make(max_episode_steps=-1))
    loop = plain_loop(lambda seen, *_: (act(seen), None), env, 10_000)
    scaled = gym.wrappers.TransformReward(gym.wrappers.NormalizeReward(env), lambda r: min(r, 10))
    for options in ({"wrap": cleanrl}, {"env": scaled}, {"env": scaled, "memoryless": True}):
        policy = ru.as_policy(act, "stock", batched=True, **options)
        score = ru.evaluate(policy, SMALL, method="simulate", customers=10_000)
        assert agree(score, loop)
    with pytest.raises(ru.InputError, match="and so does the env"):
        ru.evaluate(policy, lambda: cleanrl(make()))


@pytest.mark.slow
def test_the_wrappers_of_a_whole_batch_go_around_those_that_are_run(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: gym.Wrapper(make(reward="realized"))]))
    model = lively(PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(64))
    known = VecNormalize(DummyVecEnv([make]))
    known.obs_rms, rewards = envs.obs_rms, set()

    def noting(env):
        return gym.wrappers.TransformReward(env, lambda reward: rewards.add(reward > 0) or reward)

    right, wrapped, in_task = (
        ru.evaluate(policy, task, customers=3000).average_reward
        for policy, task in (
            (ru.as_policy(model, env=known, wrap=PassThrough), SMALL),
            (ru.as_policy(model, wrap=noting), SMALL),
            (model, make),
        )
    )
    assert wrapped == pytest.approx(right) == in_task and rewards == {False, True}
    model.save(tmp_path / "model")
    with pytest.raises(ru.InputError, match="normalised"):
        ru.evaluate(PPO.load(tmp_path / "model"), make)


@pytest.mark.slow
def test_our_own_policies_take_wrappers_too():
    held = ru.as_policy(baselines.sdopt(SMALL), wrap=Hold)
    as_part = ru.evaluate(held, SMALL, customers=5000)
    as_task = ru.evaluate(baselines.sdopt(SMALL), lambda: Hold(make()), customers=5000)
    assert as_part.average_reward == pytest.approx(as_task.average_reward)
    both = ru.evaluate(held, lambda: Switching(make()), customers=5000)
    assert 0 < as_part.average_reward - both.average_reward < 0.5 * SMALL.arrival_rate / 25


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PPO, SAC])
def test_gsde_draws_fresh_noise_and_leaves_the_models_own(kind):
    options = {"use_sde": True, "sde_sample_freq": 4, "policy_kwargs": {"log_std_init": 0}}
    model = kind("MlpPolicy", ru.make_sb3_env(SMALL, observation="stock"), seed=0, **options)
    noise, steps = getattr(model.policy, "actor", model.policy).action_dist, itertools.count()
    period, own = 4 if kind is PPO else 1, noise.exploration_mat  # SAC's rollout is one step
    score = ru.evaluate(ru.as_policy(model), SMALL, deterministic=False, customers=10_000)
    assert noise.exploration_mat is own

    def act(seen, *_):
        if next(steps) % period == 0:
            model.policy.reset_noise(1)
        return model.predict(seen)

    assert agree(score, plain_loop(act, make(max_episode_steps=-1), 4000))


@pytest.mark.slow
def test_every_generator_is_left_as_it_was():
    gpu = torch.Generator().manual_seed(123)  # stands for that of cuda:0
    fake = {
        "is_initialized": lambda: True,
        "device_count": lambda: 1,
        "manual_seed_all": gpu.manual_seed,
        "get_rng_state": lambda device: gpu.get_state(),
        "set_rng_state": lambda state, device: gpu.set_state(state),
    }

    def noisy(rows):
        draws = random.random(), np.random.rand(), torch.rand(1), torch.rand(1, generator=gpu)  # noqa: NPY002
        return np.full(len(rows), 1e-6 * float(sum(draws)))

    def states():
        ours = random.getstate(), np.random.get_state()[1:3]  # noqa: NPY002
        return repr(ours), torch.get_rng_state().tolist(), gpu.get_state().tolist()

    before = states()
    with mock.patch.multiple(torch.cuda, **fake):
        for options in ({}, {"memoryless": True}, {"wrap": Hold}):
            policy = ru.as_policy(noisy, "stock", batched=True, **options)
            first, again = (ru.evaluate(policy, SMALL, customers=1000) for _ in range(2))
            assert first == again and states() == before


class Idle(gym.Wrapper):
    def step(self, action):
        return np.zeros(1), 0.0, False, False, {}


class Indexed(gym.ActionWrapper):
    action_space = Discrete(2)


ONE, SIZES = make(), itertools.count(1)


@pytest.mark.parametrize(
    ("policy", "task", "cause"),
    [
        (by_stock, ONE, "a function of no argument"),
        (baselines.fluid(SMALL), lambda: ONE, "a new env each time"),
        (by_stock, lambda: gym.make_vec(ID, 2), "a single Gymnasium env"),
        (by_stock, lambda: gym.make("CartPole-v1"), "one of ours"),
        (
            by_stock,
            lambda: make(ru.Problem(next(SIZES), 2, 1, CURVE)),
            "same problem",
        ),
        (by_stock, lambda: gym.make("reusable_env:UnknownDemand-v0"), "wrap="),
        (by_stock, lambda: Idle(make()), "without one of the env"),
        (by_stock, lambda: gym.wrappers.TransformReward(make(), lambda r: np.nan), "not a finite"),
        (ru.as_policy(by_stock, "stock", wrap=lambda env: ONE), SMALL, "keep the env"),
        (ru.as_policy(by_stock, "forecast"), make, "env_options"),
        (baselines.sdopt(SMALL), lambda: make(prices=MENU), "env_options"),
        (baselines.sdopt(SMALL, prices=MENU), lambda: make(prices=[1, 2, 3]), "env_options"),
        (baselines.sdopt(SMALL), lambda: Indexed(make()), "the bare env's actions"),
        (baselines.sdopt("smooth"), make, "capacity 20"),
    ],
)
def test_what_cannot_be_run_is_refused(policy, task, cause):
    with pytest.raises(ru.InputError, match=cause):
        ru.evaluate(policy, task, customers=1000)


def test_a_bare_function_gives_indices_in_an_env_with_a_menu():
    score = ru.evaluate(lambda _: 2, lambda: make(prices=[1, 1.2, 1.5]), customers=20_000)
    same = ru.as_policy(lambda _: 2, "stock", prices=[1, 1.2, 1.5], memoryless=True)
    assert score.interval[0] < ru.evaluate(same, SMALL).average_reward < score.interval[1]


@pytest.mark.slow
def test_a_replay_pays_for_the_stays_that_outlast_its_list():
    random = np.random.default_rng(0)
    times, stays = np.sort(random.uniform(0, 240, 400)), random.lognormal(1.5, 1.5, 400)
    replay = ru.Replay(10, times, stays, ru.revenue(stats.uniform(1, 1), per="time"), period=24)
    policy = ru.as_policy(lambda rows: np.full(len(rows), 0.2), "stock", batched=True)
    plain = ru.evaluate(policy, replay, customers=20_000)
    for reward in ("expected", "realized"):
        own = ru.evaluate(policy, lambda r=reward: make(replay, reward=r), customers=20_000)
        assert own.average_reward == pytest.approx(plain.average_reward, abs=np.ptp(own.interval))
    with pytest.raises(ru.InputError, match="shaped reward has another sum"):
        ru.evaluate(policy, lambda: make(replay, reward="shaped"))


@pytest.mark.slow
def test_a_cost_at_the_start_of_each_episode_counts_at_its_rate():
    class Launch(gym.Wrapper):
        def reset(self, **options):
            self.due = 100
            return self.env.reset(**options)

        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            reward, self.due = reward - self.due, 0
            return observation, reward, *rest

    policy = baselines.two_price(SMALL)
    charged = ru.evaluate(policy, lambda: Launch(make()), customers=30_000)
    right = ru.evaluate(policy, SMALL).average_reward - 100 * SMALL.arrival_rate / 1000
    assert charged.interval[0] < right < charged.interval[1] and np.ptp(charged.interval) < 0.7


def test_on_unknown_demand_a_wrapper_is_shown_only_what_was_paid():
    problem, seen = ru.UnknownDemand([SMALL], [1.0, 1.5], customers=20), set()
    trained = gym.make("reusable_env:UnknownDemand-v0", problem=problem, reward="expected")

    def spy(env):
        return gym.wrappers.TransformReward(env, lambda reward: seen.add(reward) or reward)

    ru.evaluate(ru.as_policy(lambda _: 1, env=trained, wrap=spy), problem, customers=1000)
    assert seen == {0, 1.5}


MEAN = 0.0


def running_mean(observation):
    global MEAN
    MEAN += 0.1 * (observation[0] - MEAN)
    return observation - MEAN


@pytest.mark.parametrize(
    "function",
    [
        lambda o: o + np.random.normal(),  # noqa: NPY002
        lambda o: o + random.gauss(0, 1),
        lambda o: np.array([MENU[0] * x for x in o]),
        running_mean,
    ],
)
def test_a_map_that_may_draw_or_remember_is_not_followed(function):
    env = make()
    env = gym.wrappers.TransformObservation(env, function, env.observation_space)
    with pytest.raises(ru.InputError, match="cannot follow"):
        ru.as_policy(by_stock, env=env)


def test_a_model_that_takes_any_keyword_is_given_the_mask():
    class Thin:
        def predict(self, rows, state=None, episode_start=None, deterministic=True, **more):
            return more.get("action_masks", np.ones((len(rows), 3))).argmax(axis=1), None

    def masked(env):
        return ActionMasker(env, lambda _: np.array([False, True, True]))

    policy = ru.as_policy(Thin(), "stock", prices=MENU, wrap=masked)
    second = ru.as_policy(lambda _: 1, "stock", prices=MENU, memoryless=True)
    low, high = ru.evaluate(policy, SMALL, customers=20_000).interval
    assert low < ru.evaluate(second, SMALL).average_reward < high
