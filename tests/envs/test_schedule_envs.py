import gymnasium as gym
import numpy as np
import pytest
from oracles import reference, reference_schedule
from scipy import integrate, stats

import baselines
import reusable_env as ru

ENV = "reusable_env:ReusableResource-v0"

CASES = reference("schedules")["cases"]


def test_arrivals_follow_the_rates_and_none_come_while_closed():
    rates = np.array([0, 5, 0, 0.2, 12, 0])
    problem = ru.scenario("smooth", capacity=2, arrival_rate=ru.Schedule(rates, 3))
    envs = gym.make_vec(ENV, 2000, problem=problem, observation="stock")
    times = [envs.reset(seed=0)[1]["time"]]
    times += [envs.step(np.zeros((2000, 1)))[4]["time"] for _ in range(20)]
    for each in (times[0], times[-1]):
        counts = np.bincount((each % 3 * 2).astype(int), minlength=6)
        assert not counts[rates == 0].any()
        assert stats.chisquare(counts[rates > 0], 2000 * rates[rates > 0] / rates.sum())[1] > 0.01
    # In units of expected arrivals, the gaps of a Poisson stream are standard exponentials.
    totals = np.r_[0, np.cumsum(rates) / 2]
    cycles, within = np.divmod(times, 3)
    gaps = np.diff(cycles * totals[-1] + np.interp(within, np.arange(7) / 2, totals), axis=0)
    assert stats.kstest(gaps.ravel(), "expon").pvalue > 0.01


@pytest.mark.slow
def test_reset_leaves_out_the_units_of_that_time_of_day():
    """With room for all, the mean in use at t is the integral of rate(t - u) P(duration > u)."""
    problem = ru.scenario("smooth", capacity=200, duration=4, arrival_rate=ru.Schedule([1, 9], 24))
    _, info = gym.make_vec(ENV, 20_000, problem=problem).reset(seed=0)
    for hour in (2, 8, 13, 20):
        near = np.abs(info["time"] - hour) < 0.5
        expected = integrate.quad(lambda u, t=hour: 1 + 8 * ((t - u) % 24 > 12), 0, 4)[0]
        assert (200 - info["stock"][near]).mean() == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["expected", "realized", "shaped"])
@pytest.mark.parametrize("number", [0, 4])
def test_every_reward_has_the_exact_long_run_mean(number, reward):
    problem = reference_schedule(number)
    envs = gym.make_vec(ENV, 1000, problem=problem, reward=reward, max_episode_steps=None)
    envs.reset(seed=0)
    means = np.mean([envs.step(np.zeros((1000, 1)))[1] for _ in range(2000)][200:], axis=0)
    exact = CASES[number]["exponential"]["admit_half"] / problem.arrival_rate
    assert means.mean() == pytest.approx(exact, abs=3.5 * stats.sem(means))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ru.Schedule([1, -2], 24), "entry 1 is -2"),
        (lambda: ru.Schedule([0, 0], 24), "all zero"),
        (lambda: ru.Schedule([1], 0), "period must be"),
        (lambda: ru.Schedule([], 24), "non-empty"),
        (lambda: ru.Schedule([1, np.nan], 24), "entry 1 is nan"),
        (lambda: ru.CustomerClass(ru.Schedule([1], 1), 1, ru.revenue(1)), "needs steady demand"),
        (lambda: gym.make("ReusableNetwork-v0", problem=reference_schedule(4)), "ReusableResource"),
        (
            lambda: baselines.pooled(reference_schedule(4)),
            "use fluid, .* markov, .* adaptive or optimal",
        ),
        (lambda: baselines.thompson(reference_schedule(4)), "does not apply to a schedule"),
        (lambda: baselines.adaptive("smooth"), "does not apply"),
        (
            lambda: ru.steady_state(baselines.sdopt("smooth"), reference_schedule(0)),
            "steady demand",
        ),
        (lambda: ru.evaluate(baselines.markov(reference_schedule(0)), "smooth"), "period of 24"),
    ],
)
def test_a_mistake_gets_one_sentence(call, cause):
    with pytest.raises(ru.InputError, match=cause):
        call()


def test_a_schedule_of_equal_steps_starts_with_the_paces_of_its_one_rate():
    def first(rates):
        problem = ru.scenario("smooth", capacity=5, arrival_rate=ru.Schedule(rates, 5))
        return gym.make_vec(ENV, 500, problem=problem, observation="stock").reset(seed=0)[0]

    assert first([9, 9, 9]) == pytest.approx(first([9]))
