"""A hook cannot modify its system, and the realized reward is each customer's own."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import reusable_env as ru

ENV_ID = "reusable_env:ReusableResource-v0"
PROBLEM = ru.scenario("smooth", capacity=4)


def assign_capacity(self, state, price, sold):
    self.capacity = 8


def add_attribute(self, state, price, sold):
    self.last_price = price


def delete_attribute(self, state, price, sold):
    del self.arrival_rate


def update_array_in_place(self, state, price, sold):
    self.counts[0] += 1


@pytest.mark.parametrize(
    ("remember", "message"),
    [
        (assign_capacity, r"Stateful\.remember assigns to self\.capacity"),
        (add_attribute, r"assigns to self\.last_price"),
        (delete_attribute, r"assigns to self\.arrival_rate"),
        (update_array_in_place, r"Stateful\.remember writes to a read-only array"),
    ],
)
def test_a_hook_that_modifies_the_system_raises(remember, message):
    system = type("Stateful", (ru.LossSystem,), {"remember": remember})(PROBLEM)
    system.counts = np.zeros(1)
    with pytest.raises(ru.InputError, match=message):
        gym.make(ENV_ID, problem=system).reset(seed=0)
    assert system.capacity == 4
    system.counts[0] += 1  # outside a hook the system is writable again
    assert system.counts[0] == 1


def sample_realized_rewards(problem, action, seed=0, **options):
    envs = gym.make_vec(ENV_ID, 4000, problem=problem, reward="realized", **options)
    envs.reset(seed=seed, options={"start": "empty"})
    return envs.step(np.full(envs.action_space.shape, action))[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "curve",
    [
        ru.welfare({2: 0.3, 1: 0.7}),
        ru.welfare(stats.expon(scale=1e9), cost=5e8),
        ru.welfare(stats.uniform(0, 2e-9), cost=1e-9),
        ru.revenue(stats.uniform(0, 2)),
        ru.revenue({3: 0.2, 2: 0.1, 1: 0.7}),
    ],
)
@pytest.mark.parametrize("has_menu", [False, True])
@pytest.mark.parametrize("admission", [0.25, 0.9])
def test_realized_rewards_have_the_distribution_of_the_kernels(curve, has_menu, admission):
    problem = ru.Problem(1, 2, 1, curve)
    scale = problem.fluid_bound
    options = {"prices": [scale * (1 - admission)]} if has_menu else {}
    action = 0 if has_menu else 2 * admission - 1
    expected = sample_realized_rewards(problem, action, **options)
    actual = sample_realized_rewards(ru.LossSystem(problem), action, seed=10**6, **options)
    samples = (np.round(rewards / scale, 6) for rewards in (expected, actual))
    assert stats.ks_2samp(*samples, method="asymp").pvalue > 1e-3


def test_the_reward_hook_gets_the_customers_own_value():
    class Doubled(ru.LossSystem):
        def reward(self, state, earned, price):
            return 2 * earned

    rewards = sample_realized_rewards(Doubled("kinked"), 0.6)
    assert np.unique(rewards.round(6)).tolist() == [0, 2, 4]


@pytest.mark.parametrize("action", [12.0, -1e6, np.inf])
def test_an_action_far_outside_its_box_raises(action):
    env = gym.make(ENV_ID, disable_env_checker=True)
    env.reset(seed=0)
    policy = ru.as_policy(lambda observation: action, "stock", "continuous", memoryless=True)
    for call in (
        lambda: env.step(np.float32([action])),
        lambda: sample_realized_rewards(PROBLEM, action),
        lambda: ru.evaluate(policy, PROBLEM),
    ):
        with pytest.raises(ru.InputError, match="far outside"):
            call()


def test_an_action_just_outside_its_box_is_clipped():
    clipped, highest = (sample_realized_rewards(PROBLEM, action) for action in (3.5, 1.0))
    assert clipped.tolist() == highest.tolist()


def test_a_float_that_looks_like_an_index_raises_if_the_action_type_is_not_given():
    policy = ru.as_policy(lambda observation: np.float64(3), "stock", memoryless=True)
    with pytest.raises(ru.InputError, match="look like indices"):
        ru.evaluate(policy, PROBLEM)
