"""The sealed tasks: what they show, and what a reset does."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from oracles import DATA
from scipy import stats
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import baselines
import reusable_env as ru
from reusable_env.model.problem import fingerprint
from reusable_env.model.scenarios.sealed import PLACES, QUICK, env_id, task_for

ONE_OF_EACH = [env_id(name) for name in ("Steady10", "Schedule03", "Network04")]
NEW = [task_for(f"{name}-v1") for name in PLACES]
SPEC_OF_VERSION_0 = (DATA / "spec-sealed-0.json").read_text()
each_family = pytest.mark.parametrize("name", ONE_OF_EACH)


def pinned(task):
    return [fingerprint(task.problem, 5), *task.prices[[0, -1]]]


def test_the_tasks_are_those_that_were_released():
    found = {
        task.label: pinned(task)
        for task in [*NEW, *(task_for("Practice-v1", n) for n in range(0, 72, 7))]
    }
    assert found == json.loads((DATA / "sealed-1.json").read_text())


@pytest.mark.slow
def test_the_tasks_keep_to_their_limits():
    for task in NEW:
        network, name = task.problem.network, task.label[20:-3]
        assert network.demand.offered_loads.sum() <= (150 if name in QUICK else 1000)
        elapsed = task.family.name == "Elapsed"
        assert {k.duration.exponential for k in network.classes} == {not elapsed}
        assert not elapsed or 3 <= task.problem.capacity <= 8
    assert {name[:-2] for name in QUICK} == {task.family.name for task in NEW}
    assert [task_for("Practice-v1", 36 + n).family for n in range(36)] == [t.family for t in NEW]


def test_a_task_starts_where_the_fluid_policy_would_be():
    """Under it the units in use are Poisson, cut off at the capacity, as in Erlang's model."""
    problem = task_for("Steady04-v1").problem
    load = problem.arrival_rate * problem.duration.mean * problem.network.fluid_admission[0]
    chances = stats.poisson(load).pmf(np.arange(problem.capacity + 1))
    stocks = gym.make_vec(env_id("Steady04"), 4000).reset(seed=0)[0][:, 0]
    counts = np.bincount(np.rint(problem.capacity * (1 - stocks)).astype(int), None, len(chances))
    assert counts / 4000 == pytest.approx(chances / chances.sum(), abs=0.02)


def test_the_steady_tasks_differ_and_mostly_need_more_than_one_price():
    tasks, losses, places = NEW[:10], [], []
    for task in tasks:
        one, best = (
            b(task.problem, prices=task.prices) for b in (baselines.static, baselines.sdopt)
        )
        losses.append(
            1 - ru.evaluate(one, task.problem).ratio / ru.evaluate(best, task.problem).ratio
        )
        places.append(one.predict([1])[0])
        assert len(task.prices) == 32 and (np.diff(task.prices) > 0).all()
    assert np.mean(np.array(losses) > 0.01) > 0.5 and np.std(places) > 4
    assert np.ptp(np.log10([task.prices[0] for task in tasks])) > 6


@pytest.mark.filterwarnings("ignore:.*(unwrapped|render)")
@pytest.mark.parametrize("action", ["discrete", "continuous"])
@pytest.mark.parametrize("name", [*ONE_OF_EACH, *(task.env_id for task in NEW[1::9] + NEW[-1:])])
def test_both_checkers_pass_and_nothing_more_is_told(name, action):
    env = gym.make(name, action=action)
    check_env(env.unwrapped)
    sb3_check_env(env.unwrapped)
    envs, sb3 = gym.make_vec(name, 2, action=action), ru.make_sb3_env(name, 2, action=action)
    for each in (env.unwrapped, envs, sb3):
        assert not hasattr(each, "problem") and len(each.prices) == 32 and each.capacities[0] > 1
    assert env.reset(seed=0)[1] == env.step(env.action_space.sample())[4] == {}
    assert envs.reset(seed=0)[1] == envs.step(envs.action_space.sample())[4] == {}
    sb3.reset()
    assert sb3.step(envs.action_space.sample())[3] == [{"TimeLimit.truncated": False}] * 2
    assert env.spec.kwargs.keys() == {"name", "action"}


@each_family
def test_a_reset_carries_on_unless_it_is_first_or_seeded(name):
    """The open env of the same task, never reset, is the reference."""
    task, env, envs = task_for(name[20:]), gym.make(name), gym.make_vec(name, 1)
    kind = "Network" if task.family.name == "Network" else "Resource"
    options = {"observation": task.family.observation, "reward": "realized", "prices": task.prices}
    whole = gym.make(f"reusable_env:Reusable{kind}-v0", problem=task.problem, **options).unwrapped
    first = env.reset(seed=3)[0]
    whole.reset(seed=3), envs.reset(seed=3)
    for step in range(1, 2100):
        seen, reward, terminated, truncated, _ = env.step(step % 20)
        expected, paid, *_ = whole.step(step % 20)
        assert (seen == expected[: len(seen)]).all() and reward == paid == envs.step([step % 20])[1]
        assert (terminated, truncated) == (False, step % 1000 == 0)
        if truncated:
            assert (env.reset()[0] == seen).all() and (envs.step([0])[0] == seen).all()
    assert (env.reset(seed=3)[0] == first).all()


def test_the_sb3_env_carries_on_too():
    envs = ru.make_sb3_env(env_id("Steady10"), 3, seed=0, max_episode_steps=40)
    envs.reset()
    for _ in range(40):
        seen, _, done, infos = envs.step(np.zeros(3, int))
    assert done.all() and infos[0]["terminal_observation"] == seen[0] < 1
    assert (envs.reset() == seen).all()


def test_practice_tasks_are_other_draws():
    prices = [gym.make(env_id("Practice"), task=n).unwrapped.prices[0] for n in (0, 1, 36)]
    assert len({*prices, task_for("Steady01-v1").prices[0]}) == 4
    assert ru.make_sb3_env(env_id("Practice"), task=36).prices[0] == prices[2]


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: ru.make_sb3_env(ONE_OF_EACH[0], reward="shaped"), "fixes its"),
        (lambda: ru.make_sb3_env(env_id("Steady21")), "did you mean"),
        (lambda: gym.make(ONE_OF_EACH[0], task=2), "one fixed task"),
        (lambda: gym.make(env_id("Practice"), task=-1), "task must be"),
        (lambda: ru.make_sb3_env("Sealed/Steady01-v0"), "withdrawn.*sealed-quick"),
        (lambda: gym.make(EnvSpec.from_json(SPEC_OF_VERSION_0)), "withdrawn.*sealed-quick"),
        (lambda: baselines.sdopt(ONE_OF_EACH[0]), "is sealed"),
        (lambda: baselines.thompson(ONE_OF_EACH[1]), "steady tasks"),
        (lambda: baselines.bid_price("smooth"), "env id of a sealed task"),
    ],
)
def test_a_mistake_names_the_cause(use, cause):
    with pytest.raises(ru.InputError, match=cause):
        use()
