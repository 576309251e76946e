import gymnasium as gym
import numpy as np
import pytest
from oracles import reference, reference_schedule
from scipy import stats

import baselines
import reusable_env as ru

ENV = "reusable_env:ReusableResource-v0"

CASES = reference("schedules")["cases"]

each_case = pytest.mark.parametrize("number", range(len(CASES)))


@pytest.mark.slow
@each_case
def test_exact_scores_meet_the_reference(number):
    problem, known = reference_schedule(number), CASES[number]["exponential"]
    half = ru.StockPolicy([0] + [0.5] * problem.capacity)
    for policy, key in ((baselines.markov(problem), "optimum"), (half, "admit_half")):
        score = ru.evaluate(policy, problem, method="exact")
        assert score.average_reward == pytest.approx(known[key], abs=1e-4, rel=1e-5)


@pytest.mark.parametrize("curve", ["smooth", "linear", "kinked"])
def test_a_flat_schedule_gives_the_steady_figures(curve):
    steady, flat = (
        ru.scenario(curve, duration=stats.expon(), arrival_rate=rate)
        for rate in (40, ru.Schedule([40] * 3, 24))
    )
    assert (flat.fluid_bound, flat.arrival_rate, steady.schedule) == (steady.fluid_bound, 40, None)
    for build in (baselines.fluid, baselines.two_price, baselines.markov):
        ours, theirs = (ru.evaluate(build(p), p, method="exact").ratio for p in (flat, steady))
        assert ours == pytest.approx(theirs, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 4])
@pytest.mark.parametrize("build", [baselines.markov, baselines.sdopt])
def test_intervals_cover_the_exact_value(number, build):
    problem = reference_schedule(number)
    policy = build(problem)
    exact = ru.evaluate(policy, problem).average_reward
    scores = [
        ru.evaluate(policy, problem, method="simulate", customers=30_000, seed=s)
        for s in range(200)
    ]
    held = sum(score.interval[0] <= exact <= score.interval[1] for score in scores)
    print(f"{held} of 200")
    assert held >= 180


@pytest.mark.slow
def test_a_function_of_clock_and_stock_is_exact_with_exponential_durations_alone():
    """It changes its price at 8:17, which is on no grid. A table of minutes says the same."""
    from reusable_env.policies.tables import ClockPolicy

    def rule(rows):
        return np.where(rows[:, 1] < 497 / 1440, 0.9, -0.4)

    table = np.outer(np.where(np.arange(1440) < 497, 0.95, 0.3), np.arange(6) > 0)
    policy, problem = (
        ru.as_policy(rule, "stock", memoryless=True, batched=True),
        reference_schedule(4),
    )
    score, same = (
        ru.evaluate(p, problem, method="exact") for p in (policy, ClockPolicy(table, 24))
    )
    assert score.average_reward == pytest.approx(same.average_reward, rel=1e-6)
    low, high = ru.evaluate(policy, problem, method="simulate", customers=300_000).interval
    assert low < score.average_reward < high
    fixed = reference_schedule(4, exponential=False)
    for each in (policy, baselines.sdopt(fixed), baselines.markov(fixed)):
        assert not ru.evaluate(each, fixed, customers=2000).exact


@pytest.mark.slow
def test_a_policy_that_reads_the_pace_is_simulated():
    problem = reference_schedule(4)
    rule = ru.as_policy(lambda o: 1 - 2 * o[:, -1], "stock", memoryless=True, batched=True)
    best = CASES[4]["exponential"]["optimum"]
    for policy in (rule, baselines.adaptive(problem)):
        score = ru.evaluate(policy, problem, customers=50_000)
        assert not score.exact
        assert score.interval[0] < best


@pytest.mark.slow
def test_long_stays_and_large_fleets_stay_exact():
    for capacity, mean in ((150, 2000), (300, 0.5)):
        day = ru.Schedule(np.array([0.5, 3.5]) * capacity / mean, 24)
        problem = ru.scenario(
            "smooth", capacity=capacity, duration=stats.expon(scale=mean), arrival_rate=day
        )
        best, steady = (
            ru.evaluate(b(problem), problem) for b in (baselines.markov, baselines.sdopt)
        )
        low, high = ru.evaluate(baselines.markov(problem), problem, method="simulate").interval
        assert best.exact
        assert steady.ratio < best.ratio < 1
        assert best.average_reward == pytest.approx((low + high) / 2, abs=high - low)


@pytest.mark.slow
def test_a_steady_policy_is_shown_what_it_was_made_for():
    steady, flat = (ru.scenario("smooth", arrival_rate=r) for r in (40, ru.Schedule([40], 24)))
    env = gym.make(ENV, problem=steady, observation="forecast")
    policy = ru.as_policy(lambda o: 4 * o[:, -1] + o[:, 0] - 2.2, batched=True, env=env)
    ours, theirs = (ru.evaluate(policy, p, customers=300_000) for p in (flat, steady))
    assert ours.ratio == pytest.approx(theirs.ratio, abs=0.006)
