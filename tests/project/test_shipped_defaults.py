"""Each default that conftest.py reduces for speed is tested here at its shipped value."""

import numpy as np
import pytest
from oracles import made_up_log, reference_schedule

import agents
import baselines
import reusable_env as ru
from agents import _resampling
from baselines import solved
from baselines.bounds import optimum
from reusable_bench._pricing import by_stock

pytestmark = [pytest.mark.shipped_defaults, pytest.mark.slow]


@pytest.fixture(autouse=True)
def empty_solver_cache():
    """Other tests cache results that were computed with the reduced budgets."""
    solved.forget()
    yield
    solved.forget()


def test_an_exact_learning_curve_has_up_to_30_points_and_ends_at_the_score():
    agent = agents.train("ppo", "smooth", steps=3_000_000)
    steps = [point.steps for point in agent.learning_curve]
    assert 20 <= len(steps) <= 30  # early points coincide within one rollout
    assert steps == sorted(steps)
    assert agent.learning_curve[-1].ratio == ru.evaluate(agent, "smooth").ratio


def test_a_simulated_learning_curve_agrees_with_an_independent_score():
    problem = ru.scenario("smooth", capacity=3)
    agent = agents.train("ppo", problem, observation="elapsed", steps=200_000)
    last_point = agent.learning_curve[-1]
    low, high = last_point.interval
    assert 0 < high - low < 0.05
    assert ru.evaluate(agent, problem).ratio == pytest.approx(last_point.ratio, abs=high - low)


def test_lookahead_is_near_the_numerical_optimum():
    problem = ru.scenario("smooth", capacity=4)
    score = ru.evaluate(baselines.lookahead(problem), problem, customers=10**7)
    assert score.ratio == pytest.approx(baselines.ceiling(problem).ratio, abs=0.002)


def test_the_hindsight_bound_is_just_above_the_numerical_optimum(monkeypatch):
    problem = ru.scenario("smooth", capacity=3)
    numerical_optimum = baselines.ceiling(problem)
    solved.forget()
    monkeypatch.setattr(optimum, "optimum_or_refusal", lambda _: optimum.NoOptimum("disabled"))
    bound = baselines.ceiling(problem)
    assert bound.method == "penalised hindsight"
    assert bound.interval[1] > numerical_optimum.average_reward - numerical_optimum.optimality_gap
    assert bound.ratio < numerical_optimum.ratio + 0.02


def test_a_resampled_log_has_600_000_customers_with_the_original_service_times():
    replay = ru.Replay(5, *made_up_log(0, days=56), ru.scenario("smooth").reward_curve)
    resampled = _resampling.resampled(replay, seed=0)
    assert len(resampled.times) == pytest.approx(600_000, rel=0.01)
    assert resampled.durations.mean() == pytest.approx(replay.durations.mean(), rel=0.02)


@pytest.mark.parametrize("problem", [ru.scenario("smooth"), reference_schedule(2)], ids=repr)
def test_simulated_price_lines_recover_a_stock_table(problem):
    admission = np.linspace(0, 0.8, problem.capacity + 1)
    (line,), _ = by_stock.simulated_lines(ru.StockPolicy(admission), problem)
    assert len(line.stock) >= 8
    assert line.admission == pytest.approx(admission[line.stock])
