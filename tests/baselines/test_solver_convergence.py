"""Solvers either converge or raise, and each class of policy earns at least its subclass."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines
import reusable_env as ru
from baselines import solved
from baselines.bounds import optimum
from reusable_env._util.convergence import ConvergenceError

SMOOTH_CURVE = ru.revenue(stats.uniform(1, 1))
BUILDERS = baselines.fluid, baselines.static, baselines.two_price, baselines.sdopt


@st.composite
def generate_problems(draw, max_capacity):
    capacity = draw(st.integers(1, max_capacity))
    mean_duration = 10 ** draw(st.floats(-1, 3))
    rate = capacity / mean_duration * 10 ** draw(st.floats(-0.5, 1.5))
    price = 10.0 ** draw(st.integers(-9, 9))
    valuations = stats.uniform(price, price), {3 * price: 0.2, 2 * price: 0.4, price: 0.4}
    curve = ru.revenue(draw(st.sampled_from(valuations)))
    return ru.Problem(capacity, rate, stats.expon(scale=mean_duration), curve)


@st.composite
def generate_congestion(draw):
    problem = draw(generate_problems(300))
    log_speeds = draw(st.lists(st.floats(-6, 1), min_size=2, max_size=5))
    positions = np.linspace(0, len(log_speeds) - 1, problem.capacity)
    speeds = np.exp(np.interp(positions, np.arange(len(log_speeds)), log_speeds))
    return ru.Congestion(problem, speeds)


@st.composite
def generate_maintenance(draw):
    problem = draw(generate_problems(300))
    return ru.Maintenance(problem, problem.duration.mean * draw(st.floats(0.01, 5)))


@st.composite
def generate_review(draw):
    problem = draw(generate_problems(8))
    return ru.Review(problem, problem.duration.mean * draw(st.floats(0.01, 3)))


@st.composite
def generate_schedule(draw):
    problem = draw(generate_problems(40))
    weights = np.array([1, *draw(st.lists(st.integers(0, 9), min_size=1, max_size=6))])
    schedule = ru.Schedule(problem.arrival_rate * weights / weights.mean(), 24)
    return ru.Problem(problem.capacity, schedule, problem.duration, problem.reward_curve)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problems",
    [
        generate_problems(300),
        generate_congestion(),
        generate_maintenance(),
        generate_review(),
        generate_schedule(),
    ],
    ids=["plain", "congestion", "maintenance", "review", "schedule"],
)
@given(data=st.data())
def test_exact_scores_are_ordered(problems, data):
    """fluid <= static <= two_price <= sdopt <= FLU. On a schedule, fluid reads the clock."""
    problem = data.draw(problems)
    builders = BUILDERS[1:] if problem.demand.period else BUILDERS
    ratios = [ru.evaluate(build(problem), problem, method="exact").ratio for build in builders]
    assert np.diff([*ratios, 1]).min() > -1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "build"),
    [
        ("baselines.steady.two_price._MAX_ITERATIONS", lambda: baselines.two_price("smooth")),
        ("baselines.systems.solving._MAX_ITERATIONS", lambda: baselines.sdopt("review-v0")),
        ("baselines.varying.bellman._CYCLES", lambda: baselines.markov("rush-v0")),
        ("baselines.varying.stock_search._MAX_ITERATIONS", lambda: baselines.static("rush-v0")),
        ("baselines.network.optimum._ROUNDS", lambda: baselines.markov(create_network())),
        ("baselines.network.static._ROUNDS", lambda: baselines.static(create_network())),
        (
            "baselines.network.policy_gradient._MAX_ASCENT_STEPS",
            lambda: baselines.pooled(create_network()),
        ),
        (
            "reusable_env.model.fluid.steady_lp._MAX_REFINEMENTS",
            lambda: create_network().fluid_bound,
        ),
    ],
)
def test_a_solver_raises_at_its_iteration_limit(limit, build, monkeypatch):
    solved.forget()
    monkeypatch.setattr(limit, 1)
    with pytest.raises(ConvergenceError, match="did not converge"):
        build()


def create_network():
    classes = [ru.CustomerClass(6, stats.expon(), SMOOTH_CURVE, [units]) for units in (1, 2)]
    return ru.Network([5], classes)


@pytest.mark.slow
def test_markov_converges_when_service_times_last_many_cycles():
    """The schedule then averages out, so the policy tends to SDOPT at the mean rate."""
    duration = stats.expon(scale=24_000)
    schedule = ru.Schedule(np.array([0, 0, 3, 1]) * 40 / 24_000, 24)
    actual = baselines.markov(ru.Problem(20, schedule, duration, SMOOTH_CURVE)).admission
    expected = baselines.sdopt(ru.Problem(20, schedule.mean, duration, SMOOTH_CURVE)).admission
    assert np.abs(actual - expected).max() < 0.005


@pytest.mark.slow
def test_a_numerical_optimum_is_not_labelled_exact():
    problem = ru.scenario("linear", capacity=2)
    ceiling = baselines.ceiling(problem)
    assert "not a proof" in str(ceiling)
    assert "exact" not in str(ceiling)
    assert not ceiling.exact
    assert not ceiling.minus(ru.evaluate(baselines.sdopt(problem), problem)).exact
    assert "exact" not in repr(baselines.values(problem, observation="elapsed"))


def test_a_bound_from_value_iteration_is_not_labelled_exact(monkeypatch):
    problem = ru.Problem(3, ru.Schedule([0, 2], 24), stats.expon(scale=9), SMOOTH_CURVE)
    converged = baselines.ceiling(problem)
    monkeypatch.setattr(optimum, "_CYCLES", 1)
    ceiling = baselines.ceiling(problem)
    assert "(exact)" in str(converged)
    assert ceiling.method == "a bound from value iteration"
    assert "exact" not in str(ceiling)
    assert not ceiling.exact
    assert 0 < ceiling.average_reward - converged.average_reward <= ceiling.optimality_gap
