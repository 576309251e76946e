"""Prices as actions, in envs and in scores."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracles import erlang_loss, made_up_log, reference_schedule, served_first_come
from scipy import stats

import baselines
import reusable_env as ru
from reusable_bench._pricing.by_stock import steady_lines
from reusable_env.envs.single import ReusableResourceEnv

PLAIN, NETWORK = "reusable_env:ReusableResource-v0", "reusable_env:ReusableNetwork-v0"
MENU = [1.5, 1.0, 2.5, 1.25, 1.75]
# Each with a price, the share who pay it, and the mean reward of a sale, for stays of 2.
CURVES = {
    "uniform": (ru.revenue(stats.uniform(1, 1)), 1.25, 0.75, 1.25),
    "under a point mass": (ru.revenue({3: 0.2, 2: 0.8}), 2.5, 0.2, 2.5),
    "charges": (ru.revenue({3: 0.5, 1: 0.5}, per="time", fee=1, rate=0.5, cost=3), 2, 0.5, 3),
    "at a loss": (ru.revenue(stats.uniform(0, 10), cost=4), 1, 0.9, -3),
    "welfare past the peak": (ru.welfare(stats.uniform(0, 10), cost=4), 2, 0.8, 2),
    "welfare under all values": (ru.welfare(stats.uniform(2, 2)), 1, 1, 3),
    "welfare of atoms": (ru.welfare({5: 0.25, 2: 0.25, 1: 0.5}, cost=2.5), 1.5, 0.5, 1),
    "huge money": (ru.revenue(stats.expon(scale=1e9)), 1e9, np.exp(-1), 1e9),
}


def always(index, prices, observation="stock", **options):
    act = lambda rows: np.full(len(rows), index)  # noqa: E731
    return ru.as_policy(act, observation, prices=prices, batched=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("curve", "price", "share", "margin"), CURVES.values(), ids=CURVES)
def test_one_price_earns_erlangs_formula_in_scores_and_in_every_reward(curve, price, share, margin):
    problem, menu = ru.Problem(4, 3, 2, curve), [9 * price, price]
    expected = 3 * share * margin * (1 - erlang_loss(4, 6 * share))
    exact = ru.evaluate(always(1, menu, memoryless=True), problem, method="exact")
    assert exact.average_reward == pytest.approx(expected, rel=1e-7)
    assert exact.fluid_bound == problem.fluid_bound
    simulated = ru.evaluate(always(1, menu), problem, customers=200_000)
    assert simulated.average_reward == pytest.approx(expected, rel=0.01)
    for reward in ("expected", "realized", "shaped"):
        options = {"observation": "stock", "reward": reward, "prices": menu}
        envs = gym.make_vec(PLAIN, 1000, problem=problem, **options)
        envs.reset(seed=0)
        rewards = [envs.step(np.ones(1000, int))[1] for _ in range(400)]
        assert 3 * np.mean(rewards[100:]) == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*unwrapped")
@pytest.mark.parametrize(
    ("name", "problem", "options"),
    [
        (PLAIN, "smooth", {"prices": MENU}),
        (PLAIN, "rush-v0", {"prices": MENU}),
        (NETWORK, "resources", {"prices": np.outer([1, 3, 2], MENU), "observation": "counts"}),
    ],
)
def test_the_three_envs_post_the_prices_in_the_order_given(name, problem, options):
    env, envs = (
        gym.make(name, problem=problem, **options),
        gym.make_vec(name, 1, problem=problem, **options),
    )
    check_env(env.unwrapped, skip_render_check=True)
    spread = gym.make(name, problem=problem, action="continuous", **options)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert (
        env.action_space
        == ru.make_sb3_env(problem, **options).action_space
        == gym.spaces.Discrete(5)
    )
    info = env.reset(seed=1)[1]
    envs.reset(seed=1), spread.reset(seed=1), again.reset(seed=1)
    for action in [0, 1, 2, 3, 4] * 20:
        price = np.atleast_2d(options["prices"])[info.get("customer_class", 0), action]
        _, reward, _, _, info = env.step(action)
        assert info["price"] in (price, np.inf) and not info["blocked"]
        others = envs.step([action])[1][0], spread.step(np.float32([action / 2 - 1]))[1]
        assert (*others, again.step(action)[1]) == (reward,) * 3


def test_counts_are_those_of_the_elapsed_times():
    counts, elapsed = (
        gym.make_vec(NETWORK, 8, problem="resources", observation=o).reset(seed=0)[0]
        for o in ("counts", "elapsed")
    )
    blocks = np.split(elapsed[:, 2:-3] > 0, [60, 78], axis=1)
    expected = np.c_[elapsed[:, :2], *(block.mean(axis=1) for block in blocks), elapsed[:, -3:]]
    assert counts == pytest.approx(expected)


def test_a_replay_bills_each_customers_own_stay_at_the_posted_price():
    times, stays = made_up_log(0, days=5)
    replay = ru.Replay(3, times, stays, ru.revenue(4, per="time", fee=2, rate=1, cost=0.5))
    billed = (1.5 + (3 + 1) * stays) @ served_first_come(3, times, stays) / np.ptp(times)
    for policy in (always(1, [5, 3]), baselines.static(replay, prices=[5, 3])):
        assert ru.evaluate(policy, replay, customers=1000).average_reward == pytest.approx(billed)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [reference_schedule(2), ru.scenario("classes")])
def test_exact_and_simulated_scores_of_a_menu_agree(problem):
    for policy in (baselines.markov(problem, prices=MENU), baselines.static(problem, prices=MENU)):
        exact, simulated = (
            ru.evaluate(policy, problem, method=method, customers=500_000)
            for method in ("exact", "simulate")
        )
        assert abs(exact.average_reward - simulated.average_reward) < np.ptp(simulated.interval)


def test_a_policy_takes_its_menu_from_its_env_and_keeps_it():
    env = gym.make(PLAIN, observation="stock", prices=MENU)
    mine = ru.as_policy(lambda observation: 3, env=env, memoryless=True)
    assert mine.env_options["prices"].tolist() == env.unwrapped.prices.tolist() == MENU
    for problem in ("smooth", "linear"):
        assert ru.evaluate(mine, problem) == ru.evaluate(
            always(0, [1.25], memoryless=True), problem
        )
    with pytest.raises(ru.InputError, match="env has prices"):
        ru.as_policy(lambda observation: 3, env=env, prices=sorted(MENU))
    with pytest.raises(ru.InputError, match="prices of its own"):
        ru.evaluate(always(0, MENU, "statistics"), "unknown-1000-v0")


def test_a_subclass_that_only_has_prices_is_warned():
    class Mine(ru.Policy):
        action, prices, memoryless = "discrete", MENU, True

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.ones(len(observation), int), state

    with pytest.warns(UserWarning, match="env_options"):
        ru.evaluate(Mine(), "smooth")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prices": []}, "at least one entry"),
        ({"prices": [1, np.nan]}, "must be finite"),
        ({"prices": [1, np.inf]}, "must be finite"),
        ({"prices": [1, -1]}, "zero or more"),
        ({"prices": "1,2"}, "must be a list"),
        ({"prices": [[1, 2], [1, 2]]}, "2 rows, but there are 1"),
        ({"prices": [1], "levels": [0.5]}, "not both"),
        ({"prices": [1], "problem": ru.Problem(2, 1, 1, np.sqrt)}, "no willingness to pay"),
        ({"prices": np.arange(10**5)}, "number of prices"),
    ],
)
def test_a_bad_menu_names_the_cause(options, cause):
    options = {"problem": "smooth"} | options
    for use in (baselines.sdopt, baselines.values, ru.make_sb3_env):
        with pytest.raises(ru.InputError, match=cause):
            use(**options)


def test_a_switch_between_two_prices_of_equal_share_is_placed_exactly():
    problem = ru.Problem(2, ru.Schedule([1.0], 24), stats.expon(), ru.revenue(3))
    act = lambda rows: (rows[:, 1] < 0.3) * 1  # noqa: E731
    policy = ru.as_policy(act, "stock", prices=[1, 3], memoryless=True, batched=True)
    expected = (0.3 * 3 + 0.7) * (1 - erlang_loss(2, 1))
    assert ru.evaluate(policy, problem).average_reward == pytest.approx(expected, rel=1e-5)


def test_a_plot_has_the_price_that_was_posted():
    lines, _ = steady_lines(always(3, MENU, memoryless=True), ru.scenario("linear"))
    assert set(lines[0].price) == {1.25}


def test_an_envs_subclass_may_have_prices_of_its_own():
    class Logging(ReusableResourceEnv):
        capacities = "mine"

        def __init__(self):
            super().__init__()
            self.prices = []

    assert (Logging().prices, Logging().capacities) == ([], "mine")
