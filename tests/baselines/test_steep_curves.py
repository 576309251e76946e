"""No solver stops early because a curve is steep at zero, or because money is tiny or huge."""

import pytest
from scipy import stats

import baselines
import reusable_env as ru

STEEP = {
    "pareto": stats.pareto(2),
    "tiny money": stats.pareto(1.3, scale=1e-9),
    "huge money": stats.lognorm(2.5, scale=1e9),
    "a rare high value": {1: 1 - 1e-7, 1e6: 1e-7},
}
curves = pytest.mark.parametrize("willingness", STEEP.values(), ids=STEEP)


@pytest.mark.slow
@curves
@pytest.mark.parametrize("stay", [20, 200])
def test_markov_earns_the_optimum_that_an_ode_solver_finds(willingness, stay):
    schedule = ru.Schedule([9, 1, 0, 2], 24)
    problem = ru.Problem(10, schedule, stats.expon(scale=stay), ru.revenue(willingness))
    earned = ru.evaluate(baselines.markov(problem), problem).ratio
    assert earned == pytest.approx(baselines.ceiling(problem).ratio, abs=2e-4)


@curves
def test_the_steady_solvers_agree(willingness):
    """Two like classes are one class of twice the rate, which has solvers of its own."""
    curve = ru.revenue(willingness)
    problem = ru.Problem(6, 40, stats.expon(), curve)
    network = ru.Network([6], [ru.CustomerClass(20, stats.expon(), curve)] * 2)
    names = "fluid", "static", "two_price", "sdopt"
    ratios = [ru.evaluate(getattr(baselines, name)(problem), problem).ratio for name in names]
    assert all(ratios[i] <= ratios[i + 1] + 1e-9 for i in range(3))
    assert baselines.sdopt(problem).optimality_gap < 1e-8 * problem.fluid_bound
    assert network.fluid_bound == pytest.approx(problem.fluid_bound, rel=1e-6, abs=0)
    assert ru.evaluate(baselines.markov(network), network).ratio == pytest.approx(ratios[-1])
