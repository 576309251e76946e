"""Slow, periodic and heavy-tailed tasks get a correct interval or none.

The expected values come from exact scores of the plain problem. benchmarks/convergence.py measures
coverage on drawn tasks.
"""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
import baselines
import reusable_env as ru
from reusable_env.scoring.simulated import long_run, systems
from reusable_env.scoring.simulated.trace import Window

PROBLEM = ru.scenario("smooth", capacity=4, duration=stats.expon())
POLICY = ru.StockPolicy([0] + [0.3] * 4)  # it posts a price of 1.7
PLAIN_REWARD = ru.evaluate(POLICY, PROBLEM).average_reward


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(long_run, "_MIN_BUDGET", 3000)


def make_env(episode_steps=1000, problem=PROBLEM):
    options = {"observation": "stock", "max_episode_steps": episode_steps}
    return gym.make("reusable_env:ReusableResource-v0", problem=problem, **options)


def assert_estimates(score, expected, max_relative_width=0.05):
    width = np.ptp(score.interval)
    assert width < max_relative_width * abs(expected)
    assert abs(score.average_reward - expected) < width


class PeriodicFee(ru.LossSystem):
    """The memory is a timestamp: the time at which the next fee is due."""

    cycle_length = 5

    def reward(self, state, earned, price):
        return earned - 5 * (state.time >= state.memory)

    def remember(self, state, price, sold):
        return state.memory + 5 * (state.time >= state.memory)


class ReferencePrice(ru.LossSystem):
    initial_memory = 1.5
    rate = 1 / 500

    def remember(self, state, price, sold):
        return state.memory + self.rate * (price - state.memory)

    def reward(self, state, earned, price):
        return earned * (1 + 2 * (state.memory - 1.5))


@pytest.mark.slow
@pytest.mark.parametrize("cycle_length", [0, 5])
def test_a_timestamp_in_memory_is_scored(cycle_length):
    system = PeriodicFee(PROBLEM)
    system.cycle_length = cycle_length
    assert_estimates(ru.evaluate(POLICY, system, customers=100_000), PLAIN_REWARD - 1)


def test_a_reset_leaves_no_timestamp_in_the_future():
    env = make_env(problem=PeriodicFee(PROBLEM))
    _, info = env.reset(seed=0)
    _, reward, *_ = env.step(np.float32([-1]))
    assert info["time"] == 0
    assert reward == -5


@pytest.mark.parametrize(
    "read_clock",
    [
        lambda state: state.time % 24 < 12,
        lambda state: np.sin(state.time),
        lambda state: state.stock * state[3],
        lambda state: state.time.astype(int),
    ],
)
def test_a_hook_that_reads_the_clock_needs_a_cycle_length(read_clock):
    hooks = {"reward": lambda self, state, earned, price: earned * read_clock(state)}
    system = type("Seasonal", (ru.LossSystem,), hooks)(PROBLEM)
    env = make_env(problem=system)
    env.reset(seed=0)
    assert np.isfinite(env.step(np.float32([0]))[1])
    with pytest.raises(ru.InputError, match=r"Seasonal\.reward reads state\.time.*cycle_length"):
        ru.evaluate(POLICY, system, customers=1000)
    with pytest.raises(ru.InputError, match="cycle_length"):
        ru.evaluate(POLICY, lambda: make_env(problem=system))
    with pytest.raises(ru.InputError, match="cycle_length"):
        baselines.static(system)


@pytest.mark.parametrize("cycle_length", [-1, np.inf, "day"])
def test_an_invalid_cycle_length_is_rejected(cycle_length):
    system = PeriodicFee(PROBLEM)
    system.cycle_length = cycle_length
    with pytest.raises(ru.InputError, match=r"PeriodicFee\.cycle_length"):
        ru.evaluate(POLICY, system)


@pytest.mark.slow
@pytest.mark.parametrize("cycle", [3, 400])
def test_a_review_is_scored_over_whole_cycles(cycle):
    class SeasonalReview(ru.Review):
        cycle_length = cycle

        def reward(self, state, earned, price):
            return earned * np.where(state.time % cycle < cycle / 4, 5, 1)

    # With one price at every stock level, the reviews change nothing.
    score = ru.evaluate(POLICY, SeasonalReview(PROBLEM, period=0.5), customers=100_000)
    assert_estimates(score, 2 * PLAIN_REWARD)


@pytest.mark.slow
def test_a_slow_moving_average_is_awaited():
    score = ru.evaluate(POLICY, ReferencePrice(PROBLEM), customers=200_000)
    assert_estimates(score, 1.4 * PLAIN_REWARD, max_relative_width=0.015)


@pytest.mark.slow
def test_rare_long_services_are_awaited():
    class Breakdown(ru.LossSystem):
        def duration(self, state, drawn, price):
            return drawn + 100 * (state.draws[:, 0] < 5e-3)

    same_mean = ru.Problem(4, PROBLEM.arrival_rate, 1.5, PROBLEM.reward_curve)
    score = ru.evaluate(POLICY, Breakdown(PROBLEM), customers=400_000)
    assert_estimates(score, ru.evaluate(POLICY, same_mean).average_reward)


@pytest.mark.slow
def test_a_counter_in_memory_is_not_mistaken_for_a_transient(small_budget):
    class SalesCounter(ru.LossSystem):
        def remember(self, state, price, sold):
            return state.memory + sold

    assert_estimates(ru.evaluate(POLICY, SalesCounter(PROBLEM), customers=10_000), PLAIN_REWARD)


class Wearing(ru.LossSystem):
    cycle_length = 0

    def reward(self, state, earned, price):
        return earned - state.time / 100


class GlacialReferencePrice(ReferencePrice):
    """Its drift over one run is far below the noise of the reward, but shows in the memory."""

    rate = 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("system_class", [Wearing, GlacialReferencePrice])
def test_a_score_that_does_not_converge_has_no_figure(system_class, small_budget):
    system = system_class(PROBLEM)
    score = ru.evaluate(POLICY, system, customers=10_000)
    assert not score.settled
    assert score.interval == (-np.inf, np.inf)
    assert str(score).endswith("still drifts")
    assert score.minus(score).interval == (-np.inf, np.inf)


@pytest.mark.slow
def test_without_convergence_a_search_raises_and_training_has_no_curve(small_budget, monkeypatch):
    monkeypatch.setattr(systems, "_PILOT_CUSTOMERS", 3000)
    with pytest.raises(ru.InputError, match="do not converge"):
        baselines.static(Wearing(PROBLEM))
    assert agents.train("ppo", Wearing(PROBLEM), steps=1000).learning_curve == []


@pytest.mark.slow
def test_a_search_awaits_a_slow_moving_average():
    def compute_reward(admission):  # the memory converges to the price, 2 - admission
        plain_score = ru.evaluate(ru.StockPolicy([0] + [admission] * 4), PROBLEM)
        return plain_score.average_reward * (2 - 2 * admission)

    best_reward = max(map(compute_reward, np.linspace(0.1, 0.6, 51)))
    admission = baselines.static(ReferencePrice(PROBLEM)).admission[-1]
    assert compute_reward(admission) > 0.995 * best_reward


@pytest.mark.slow
def test_an_identity_hook_does_not_lengthen_the_warm_up_of_a_review():
    class Identity(ru.Review):
        def duration(self, state, drawn, price):
            return drawn

    assert systems.warm_up(Identity(PROBLEM, 2)) == systems.warm_up(ru.Review(PROBLEM, 2))


class Goodwill(gym.Wrapper):
    factor = 1.5

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        self.factor += (1 - self.factor) / 500
        return observation, reward * self.factor, *rest


class TruncationCost(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - 300 * truncated, terminated, truncated, info


class CountingTimeLimit(gym.Wrapper):
    step_count = 0

    def step(self, action):
        observation, reward, terminated, _, info = self.env.step(action)
        self.step_count += 1
        return observation, reward, terminated, self.step_count % 3000 == 0, info


class NightFee(gym.Wrapper):
    cycle_length = 600

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - 0.2 * (info["time"] % 600 > 300), terminated, truncated, info


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_wrapped_env", "cost_per_customer"),
    [
        (lambda: Goodwill(make_env()), 0),
        (lambda: TruncationCost(make_env(3000)), 0.1),
        (lambda: TruncationCost(CountingTimeLimit(make_env(-1))), 0.1),
        (lambda: NightFee(make_env(-1)), 0.1),
    ],
)
def test_slow_and_periodic_wrappers_are_scored(make_wrapped_env, cost_per_customer):
    score = ru.evaluate(POLICY, make_wrapped_env, customers=100_000)
    assert_estimates(score, PLAIN_REWARD - cost_per_customer * PROBLEM.arrival_rate)


def test_an_episode_beyond_the_budget_matters_only_if_a_wrapper_may_act():
    assert ru.evaluate(POLICY, lambda: make_env(10**9), customers=1000).settled
    score = ru.evaluate(POLICY, lambda: TruncationCost(make_env(10**9)), customers=1000)
    assert str(score) == "not settled: an episode or a cycle outlasts the run"


@pytest.mark.slow
def test_a_wrapper_sees_one_unbroken_run_from_time_0():
    start_times, intervals = [], []

    class ClockRecorder(gym.Wrapper):
        time = None

        def reset(self, **options):
            observation, info = self.env.reset(**options)
            if self.time is None:
                start_times.append(info["time"])
                self.time = info["time"]
            return observation, info

        def step(self, action):
            *outcome, info = self.env.step(action)
            intervals.append(info["time"] - self.time)
            self.time = info["time"]
            return *outcome, info

    ru.evaluate(POLICY, lambda: ClockRecorder(make_env()), customers=1000)
    assert set(start_times) == {0}
    assert stats.kstest(intervals, stats.expon(scale=1 / PROBLEM.arrival_rate).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_an_extended_score_is_compared_with_one_that_was_not():
    plain, extended = (
        ru.evaluate(POLICY, lambda wrap=wrap: wrap(make_env()), customers=100_000)
        for wrap in (gym.Wrapper, Goodwill)
    )
    low, high = extended.minus(plain).interval
    assert len(extended.origin.replications) < len(plain.origin.replications)
    assert low < 0 < high


@pytest.mark.parametrize("ramp", [0, 3, 40])
def test_a_window_of_whole_periods_weights_every_phase_equally(ramp):
    positions = np.arange(200) + 0.5
    weights = Window(start=13, length=70, ramp=ramp).compute_weights(positions)
    assert np.bincount(np.arange(200) % 7, weights) == pytest.approx([10] * 7)
