from functools import cache

import numpy as np
import pytest
from scipy import stats

import reusable_env as ru
from reusable_env.model.durations import as_duration, discounted_return
from reusable_env.sim.simulator import Simulator
from reusable_env.sim.streams import spread_seed

LAWS = {
    "exponential": stats.expon(scale=3),
    "lognormal": stats.lognorm(1.5),
    "pareto": stats.pareto(1.3),
    "spike at zero": stats.gamma(0.2),
    "geometric": stats.geom(0.1),
    "zipf": stats.zipf(2.8),
    "truncated": stats.truncate(stats.Normal(mu=1, sigma=1), lb=0),
    "mixture": stats.Mixture(
        [stats.Uniform(a=0, b=1), stats.Uniform(a=9, b=10)], weights=[0.9, 0.1]
    ),
}
tabled = cache(as_duration)  # a law without a closed form takes seconds


def sampled(duration, count=400_000):
    """The durations that the simulator gives its first customers."""
    simulator = Simulator(ru.Problem(1, 1e9, duration, ru.revenue([1])), count)
    simulator.state.stream[:] = spread_seed(0, "env", count)
    simulator.reset(empty=True)
    simulator.step(np.ones(count))
    return np.nan_to_num(simulator.state.due[:, 0], posinf=0)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_samples_follow_the_distribution_into_its_tail(law):
    samples = sampled(tabled(law))
    for point in np.quantile(samples, [0.1, 0.5, 0.9, 0.99, 0.9999]):
        chance = 1 - law.cdf(point)
        assert abs((samples > point).mean() - chance) < 4.5 * np.sqrt(chance / len(samples))


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_the_table_keeps_the_mean(law):
    table = tabled(law)
    assert table.mass @ (table.low + table.high) / 2 == pytest.approx(law.mean(), rel=1e-9)


def test_a_law_spread_over_many_decades_is_accepted():
    table = as_duration(stats.gamma(0.01))
    square = table.mass @ (table.low**2 + table.low * table.high + table.high**2) / 3
    assert square / table.mean**2 - 1 == pytest.approx(100, rel=1e-3)


def test_observed_durations_are_drawn_as_they_are():
    values, counts = np.unique(sampled([1, 1, 1, 50]), return_counts=True)
    assert values == pytest.approx([1, 50])
    assert counts[1] / counts.sum() == pytest.approx(0.25, abs=0.003)


def test_the_outlook_matches_closed_forms():
    ages = np.array([0.0, 0.3, 0.9])
    assert discounted_return(as_duration(1), ages, 0.5) == pytest.approx(np.exp(-2 * (1 - ages)))
    memoryless = discounted_return(as_duration(stats.expon()), ages, 0.5)
    assert memoryless == pytest.approx(1 / 3, rel=1e-4)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_survival_is_the_distributions_own(law):
    times = np.array([-1, 0.3, 1.5, 2.5, 9.5, 40.5])
    assert tabled(law).survival(times) == pytest.approx(1 - law.cdf(times), abs=1e-4)
