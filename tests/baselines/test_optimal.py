"""The optimum with elapsed times, against reference figures, closed forms and simulation."""

import gymnasium as gym
import numpy as np
import pytest
from oracles import reference
from scipy import stats

import baselines
import reusable_env as ru
from baselines.elapsed import optimum as grids
from baselines.elapsed.losses import mean_loss

MENU = [1.0, 1.3, 1.5, 1.7, 2.5]
FOUR = ru.scenario("smooth", capacity=4)
OPTIMA = reference("elapsed")["problems"]
SLOW = "kinked, capacity 8", "linear, capacity 8"  # `benchmarks/elapsed.py` checks these


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in OPTIMA if name not in SLOW])
def test_the_ceiling_is_the_reference_optimum(name):
    curve, _, capacity = name.partition(", capacity ")
    top = baselines.ceiling(ru.scenario(curve, capacity=int(capacity)) if capacity else name)
    assert top.ratio - top.optimality_gap / 2 / top.fluid_bound == pytest.approx(
        OPTIMA[name]["optimum"], abs=1.5e-4
    )
    assert "not a proof" in top.method and top.optimality_gap < 2 * grids.AIM * top.average_reward


@pytest.mark.parametrize("curve", ["smooth", "linear"])
def test_the_grids_find_sdopt_if_durations_are_exponential(curve):
    problem = ru.scenario(curve, capacity=3, duration=stats.expon())
    found, exact = grids.solve(problem, None), ru.evaluate(baselines.sdopt(problem), problem)
    assert found.average_reward == pytest.approx(exact.average_reward, rel=found.error)
    seen = np.float32([[2 / 3, 0.7, 0, 0], [1 / 3, 0.2, 0.1, 0], [1, 0, 0, 0]])
    costs = baselines.sdopt(problem).unit_values[[1, 0, 2]]
    assert found.at(seen)[1] == pytest.approx(costs, rel=0.005)


def test_with_one_unit_a_value_falls_with_the_time_that_is_left():
    problem = ru.scenario("smooth", capacity=1, duration=stats.uniform(0, 2))
    best, ages = baselines.values(problem, observation="elapsed"), np.array([0.2, 0.9, 1.5])
    values = best.state_values(np.c_[0 * ages, ages / (ages + 1)])
    assert np.diff(values) == pytest.approx(best.average_reward * np.diff(ages) / 2, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("actions", [{"prices": MENU}, {"levels": [0, 0.3, 0.6]}, {}])
def test_the_optimal_policy_earns_its_value(actions):
    best = baselines.values(FOUR, observation="elapsed", **actions)
    score = ru.evaluate(baselines.optimal(FOUR, **actions), FOUR, customers=500_000)
    lead = score.minus(
        ru.evaluate(baselines.sdopt(FOUR, **actions), FOUR, method="simulate", customers=500_000)
    )
    prize = best.average_reward - baselines.values(FOUR, **actions).average_reward
    assert 0 < lead.interval[0] < prize < lead.interval[1] and best.exact and best.error < grids.AIM


@pytest.mark.slow
@pytest.mark.parametrize("duration", [1, stats.gamma(16), {1e-7: 0.5, 2e-7: 0.5}])
def test_sdopts_mean_advantage_in_the_env_is_minus_its_exact_loss(duration):
    problem = ru.scenario("smooth", capacity=3, duration=duration)
    best, policy = (
        baselines.values(problem, prices=MENU, observation="elapsed"),
        baselines.sdopt(problem, prices=MENU),
    )
    envs = gym.make_vec(
        "reusable_env:ReusableResource-v0", 500, problem=problem, **best.env_options
    )
    seen, taken = envs.reset(seed=0)[0], []
    for _ in range(500):
        actions = policy.predict(seen[:, :1])[0]
        taken.append(best.advantages(seen)[np.arange(500), actions].mean())
        seen = envs.step(actions)[0]
    loss = best.average_reward - ru.evaluate(policy, problem).average_reward
    assert -np.mean(taken[100:]) * problem.arrival_rate == pytest.approx(loss, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("money", [1e-12, 1, 1e12])
def test_a_loss_by_advantages_covers_the_exact_one_in_any_money(money):
    problem = ru.Problem(3, 9, stats.uniform(0.5, 1), ru.revenue(stats.expon(scale=money)))
    for policy in (baselines.sdopt(problem), baselines.fluid(problem)):
        exact = grids.optimum(problem).average_reward - ru.evaluate(policy, problem).average_reward
        loss = mean_loss(policy, problem, 100_000, 0)
        assert abs(loss.mean - exact) < loss.half_width < 0.1 * exact


def test_with_exponential_durations_it_is_sdopt_or_markov():
    problem = ru.scenario("smooth", capacity=200, duration=stats.expon())
    assert (baselines.optimal(problem).admission == baselines.sdopt(problem).admission).all()
    best, by_stock = baselines.values(problem, observation="elapsed"), baselines.values(problem)
    seen = np.r_[0.5, np.full(100, 0.3), np.zeros(100)]
    assert (best.advantages(seen) == by_stock.advantages(seen[:1])).all()
    day = ru.scenario(
        "smooth", capacity=3, duration=stats.expon(), arrival_rate=ru.Schedule([2, 9], 6)
    )
    assert (baselines.optimal(day).admission == baselines.markov(day).admission).all()
    assert type(baselines.optimal("classes")) is type(baselines.markov("classes"))


@pytest.mark.slow
def test_a_gain_that_only_coarse_slots_allow_is_within_the_error(monkeypatch):
    """A free unit sells within a slot here. Fine grids show that the real gain is far smaller."""
    problem = ru.Problem(3, 53, 1, ru.welfare({1: 1 / 3, 0.85: 1 / 3, 0: 1 / 3}))
    fine, ladder = grids.solve(problem, None), grids.grids(problem, None)
    monkeypatch.setattr(grids, "grids", lambda *_: [each for each in ladder if each[1] <= 16])
    monkeypatch.setattr(grids, "WORST", 1)
    coarse = grids.solve(problem, None)
    assert 0 < abs(coarse.average_reward / fine.average_reward - 1) < coarse.error


def test_a_menu_that_nobody_buys_from_earns_nothing():
    assert baselines.values(FOUR, prices=[9], observation="elapsed").average_reward == 0


@pytest.mark.parametrize(
    "problem",
    [
        "smooth",
        ru.scenario("smooth", capacity=500),
        ru.scenario("smooth", capacity=6, duration=stats.lognorm(1.5)),
        ru.scenario("smooth", capacity=3, duration={0.001: 0.999, 1000: 0.001}),
        ru.scenario("kinked", capacity=8, arrival_rate=1e6),
        "rush-v0",
        "busy-days-v0",
        "unknown-1000-v0",
        ru.Network([4], [ru.CustomerClass(3, d, ru.revenue(d)) for d in (1, 2)]),
    ],
)
def test_anything_else_is_refused(problem):
    with pytest.raises(ru.InputError, match=r"lookahead .* ceiling"):
        baselines.optimal(problem)
    with pytest.raises(ru.InputError):
        baselines.values(problem, observation="elapsed")


@pytest.mark.parametrize("limit", ["_ALL_WORK", "_SECONDS"])
def test_grids_that_do_not_settle_within_the_limits_are_refused(limit, monkeypatch):
    monkeypatch.setattr(
        f"baselines.elapsed.optimum.{limit}", {"_ALL_WORK": 1e7, "_SECONDS": 0}[limit]
    )
    problem = ru.Problem(4, 400 + len(limit), 1, ru.revenue({1.0: 0.1, 0.98: 0.9}))
    with pytest.raises(ru.InputError, match="do not settle within"):
        baselines.optimal(problem)
