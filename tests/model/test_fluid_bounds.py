import numpy as np
import pytest
from oracles import made_up_log, reference, reference_schedule
from scipy import optimize
from scipy.optimize import linprog

import baselines
import reusable_env as ru
from reusable_env.model.demand import candidates
from reusable_env.model.unknown import from_family

NAMED = ru.scenario("unknown-1000-v0")


def test_flu_is_the_linear_programs(monkeypatch):
    monkeypatch.setattr(candidates, "_FAMILY_SIZE", 40)
    few = from_family(0, 20, NAMED.prices, 1000, "")
    given = few.demand.given
    for i, bound in enumerate(given.fluid(20)[0]):
        x, room = given.accepting[i], 20 / few.problems[i].offered_load
        best = optimize.linprog(-x * few.prices, [x, np.ones(16)], [room, 1])
        assert bound == pytest.approx(-best.fun) == few.problems[i].fluid_bound / given.rates[i]


@pytest.mark.parametrize("per", ["use", "time"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_that_of_the_linear_program(seed, per):
    """Each customer is offered a mixture of the three prices."""
    times, stays = made_up_log(seed, days=4)
    prices, buyers = np.array([3, 2, 1]), np.array([0.2, 0.6, 1])
    replay = ru.Replay(3, times, stays, ru.revenue({3: 0.2, 2: 0.4, 1: 0.4}, per=per, rate=0.1))
    earned = buyers * (
        np.outer(stays if per == "time" else stays * 0 + 1, prices) + 0.1 * stays[:, None]
    )
    out = (times <= times[:, None]) & (times[:, None] < times + stays)
    rows = np.r_[np.kron(out, buyers), np.kron(np.eye(len(times)), np.ones(3))]
    best = linprog(-earned.ravel(), rows, np.repeat([3, 1], len(times)))
    assert replay.fluid_bound == pytest.approx(-best.fun / np.ptp(times), rel=3e-5)


CASES = reference("schedules")["cases"]

each_case = pytest.mark.parametrize("number", range(len(CASES)))


@pytest.mark.slow
@each_case
@pytest.mark.parametrize("kind", ["exponential", "fixed"])
def test_the_bound_meets_the_reference(number, kind):
    problem = reference_schedule(number, kind == "exponential")
    assert problem.fluid_bound == pytest.approx(CASES[number][kind]["fluid_bound"], rel=3e-3)


@pytest.mark.slow
@each_case
def test_the_fluid_policy_earns_the_bound_on_average_capacity(number):
    """Its mean units in use are integrated here, by du/dt = rate x - u / d."""
    problem = reference_schedule(number)
    x, rates = baselines.fluid(problem).admission[:, -1], problem.schedule.rates
    rates, mean = np.repeat(rates, len(x) // len(rates)), problem.duration.mean
    decay, used = np.exp(-24 / len(x) / mean), [0.0]
    for sales in np.tile(rates * x, 20):
        used.append(used[-1] * decay + sales * mean * (1 - decay))
    assert max(used) == pytest.approx(problem.capacity, rel=0.01)
    assert (rates * problem.reward_curve(x)).mean() == pytest.approx(problem.fluid_bound, rel=1e-4)
