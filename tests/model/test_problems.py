import copy
import pickle

import numpy as np
import pytest
from oracles import reference, reference_network
from scipy import stats
from scipy.optimize import linprog

import reusable_env as ru
from reusable_env.model.curves.menu import Menu
from reusable_env.model.curves.regime import regime

CURVE = ru.revenue(stats.uniform(1, 1))
GOOD = {"capacity": 5, "arrival_rate": 10, "duration": 1, "reward_curve": CURVE}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"capacity": 0}, "capacity must be a whole number"),
        ({"capacity": 2.5}, "capacity must be a whole number"),
        ({"capacity": 10**12}, "above the limit"),
        ({"arrival_rate": np.nan}, "arrival_rate must be a finite"),
        ({"arrival_rate": -1}, "arrival_rate must be a finite"),
        ({"duration": stats.norm(5)}, "never be negative"),
        ({"duration": [1, np.nan]}, "must be finite"),
        ({"duration": stats.pareto(1)}, "no finite mean"),
        ({"duration": stats.lognorm}, "no parameters"),
        ({"duration": {1: 0.5, 2: 0.4}}, "add up to 0.9"),
        ({"reward_curve": lambda x: x**2}, "not concave"),
        ({"reward_curve": lambda x: 1 + x}, r"g\(0\) = 0"),
        ({"reward_curve": stats.uniform()}, "must be revenue"),
        ({"reward_curve": ru.revenue([1], cost=2)}, "covers the cost"),
    ],
)
def test_bad_problems_name_the_cause(change, cause):
    with pytest.raises(ru.InputError, match=cause):
        ru.Problem(**GOOD | change)


@pytest.mark.parametrize(
    ("uses", "cause"), [([0, 0], "use some resource"), ([1, 9], "never fit"), ([1], "length 1")]
)
def test_bad_networks_name_the_cause(uses, cause):
    with pytest.raises(ru.InputError, match=cause):
        ru.Network([4, 8], [ru.CustomerClass(1, 1, CURVE, uses)])


def test_plentiful_stock_admits_everyone():
    problem = ru.Problem(**GOOD | {"capacity": 50})
    assert (problem.fluid_admission, problem.fluid_bound) == (1, pytest.approx(10))


@pytest.mark.parametrize("case", reference("network")["cases"])
def test_a_networks_fluid_solution_matches_the_reference(case):
    network = reference_network(case)
    assert network.fluid_bound == pytest.approx(case["flu"], rel=1e-7)
    assert network.fluid_admission == pytest.approx(case["fluid_admission"], abs=1e-6)


def test_shadow_prices_are_the_slope_of_the_bound():
    network = ru.scenario("resources")
    for price, one in zip(network.shadow_prices, np.eye(2, dtype=int), strict=True):
        more, less = (ru.Network(network.capacities + d, network.classes) for d in (one, -one))
        assert price == pytest.approx((more.fluid_bound - less.fluid_bound) / 2, rel=1e-4)


def test_ten_resources_and_fifty_stepped_classes_match_a_linear_program_over_prices():
    random = np.random.default_rng(0)
    uses = random.integers(0, 3, (50, 10)) + np.eye(10, dtype=int)[np.arange(50) % 10]
    values = np.sort(random.uniform(1, 9, (50, 4)))
    classes = [ru.CustomerClass(5, 2, ru.revenue(v), u) for v, u in zip(values, uses, strict=True)]
    sales = np.tile([5, 3.75, 2.5, 1.25], 50)
    rows = np.r_[2 * sales * np.repeat(uses, 4, axis=0).T, np.repeat(np.eye(50), 4, axis=1)]
    best = linprog(-sales * values.ravel(), rows, [60] * 10 + [1] * 50)
    assert ru.Network([60] * 10, classes).fluid_bound == pytest.approx(-best.fun, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "rate", "expected"),
    [
        *((name, 40, name) for name in ("kinked", "smooth", "linear")),
        ("linear", 25, "flat"),
        ("linear", 100, "kinked"),
        ("kinked", 10, "flat"),
    ],
)
def test_the_regime_is_the_shape_at_the_fluid_admission(name, rate, expected):
    assert regime(ru.scenario(name, arrival_rate=rate)) == expected


class Shifted(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - np.exp(-x)

    def _ppf(self, q):
        return -np.log1p(-q)


def newer_laws():
    normal = stats.Normal(mu=5, sigma=1)
    mixture = stats.Mixture([normal, stats.Normal(mu=9, sigma=2)], weights=[0.4, 0.6])
    return [normal, stats.truncate(normal, lb=4), mixture, 2 * normal + 1]


@pytest.mark.parametrize("law", [stats.norm(5, 1), Shifted(a=0)(loc=4), *newer_laws()])
def test_a_problem_is_the_same_after_pickling(law):
    problem, prices = ru.Problem(5, 10, 1, ru.revenue(law)), np.array([4.5, 6, 9.5])
    for curve in (pickle.loads(pickle.dumps(problem)).reward_curve, copy.deepcopy(ru.revenue(law))):
        assert Menu.of_prices(curve, prices).shares == pytest.approx(1 - law.cdf(prices))
