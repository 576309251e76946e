import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import xlogy

import reusable_env as ru

X = np.linspace(0, 1, 101)
CAPPED = np.minimum(X, 1 / np.e)


@pytest.mark.parametrize(
    ("curve", "closed_form"),
    [
        (ru.revenue(stats.uniform(1, 1)), 2 * X - X**2),
        (ru.welfare(stats.uniform(1, 1)), 2 * X - X**2 / 2),
        (ru.welfare(stats.uniform(0, 1)), X - X**2 / 2),
        (ru.welfare({2: 0.5, 1: 0.5}), np.minimum(2 * X, X + 0.5)),
        (ru.revenue({2: 0.5, 1: 0.5}), np.minimum(2 * X, 1)),
        (ru.revenue([3, 2, 2, 1, 1]), np.interp(X, [0, 0.2, 0.6], [0, 0.6, 1.2])),
        (ru.revenue(stats.expon()), -xlogy(CAPPED, CAPPED)),
        (ru.welfare(stats.expon()), X - xlogy(X, X)),
        (ru.revenue(stats.pareto(2)), np.sqrt(X)),
        (ru.revenue(stats.uniform(1, 1), fee=1, cost=0.5), 2.5 * X - X**2),
    ],
)
def test_curves_match_their_closed_forms(curve, closed_form):
    assert curve(X) == pytest.approx(closed_form, abs=1e-7)


def test_charges_by_time_take_the_mean_duration():
    curve = ru.revenue(stats.uniform(1, 1), per="time", fee=2, rate=0.5, cost=1)
    curve = ru.Problem(5, 10, stats.expon(scale=3), curve).reward_curve
    assert curve(0.4) == pytest.approx(0.4 * (3 * 1.6 + 2 + 3 * 0.5 - 1))
    assert curve.offer(0.4).prices == pytest.approx((1.6,))


def test_offers_are_a_price_a_lottery_or_blocking():
    curve = ru.scenario("linear").reward_curve
    assert curve.offer(0.2) == ru.Offer((3,), (1,))
    assert curve.offer(0.5).prices == (3, 2)
    assert curve.offer(0.5).probabilities == pytest.approx((0.25, 0.75))
    assert (curve.offer(0.8).prices, curve.offer(0.8).blocking) == ((2,), pytest.approx(0.5))
    assert curve.offer(0).prices == (np.inf,)


def test_an_irregular_distribution_is_ironed():
    law = stats.rv_histogram(([8, 0, 2], [1, 2, 4, 5]), density=False)
    prices = np.linspace(1, 5, 2001)
    x, y = np.r_[law.sf(prices), 0], np.r_[prices * law.sf(prices), 0]
    for target in (0.1, 0.3, 0.5):  # the best lottery over two prices, by brute force
        low, high = x < target, x > target
        share = (target - x[low, None]) / (x[high] - x[low, None])
        best = (y[low, None] * (1 - share) + y[high] * share).max()
        assert ru.revenue(law)(target) == pytest.approx(max(best, y[low].max()), abs=1e-4)


@given(st.lists(st.integers(1, 50), min_size=1, max_size=12), st.floats(0.01, 1))
def test_an_offer_earns_and_admits_what_the_curve_says(values, x):
    curve = ru.revenue(values)
    offer = curve.offer(x)
    buying = np.array([np.mean(np.array(values) >= price) for price in offer.prices])
    sold = buying @ offer.probabilities
    assert sold + (1 - sold) * offer.blocking == pytest.approx(x)
    assert (buying * np.nan_to_num(offer.prices)) @ offer.probabilities == pytest.approx(curve(x))
    assert (np.diff(curve(X), 2) < 1e-9).all()
    assert (np.diff(curve(X)) > -1e-12).all()


def test_a_users_function_serves_as_a_curve():
    problem = ru.Problem(10, 40, 1, lambda x: np.log1p(3 * x))
    assert problem.fluid_bound == pytest.approx(40 * np.log(1.75), rel=1e-8)


def test_a_function_need_not_be_defined_at_zero():
    curve = ru.Problem(10, 40, 1, lambda x: -x * math.log(x)).reward_curve
    assert curve(X) == pytest.approx(-xlogy(CAPPED, CAPPED), abs=1e-7)


def test_prices_are_never_negative():
    curve = ru.revenue({-1: 0.5, 1: 0.5}, fee=10)
    assert (curve(1), curve.offer(1).prices) == (5.5, (1,))


def test_the_slope_and_the_best_admission_are_those_of_the_formula():
    smooth, linear = (ru.scenario(name).reward_curve for name in ("smooth", "linear"))
    assert smooth.slope([0, 0.25, 1]) == pytest.approx([2, 1.5, 0], abs=1e-6)  # g = x (2 - x)
    assert smooth.best_admission([-1, 0.5, 3]) == pytest.approx([1, 0.75, 0], abs=1e-6)
    assert (linear.slope(0.2), linear.best_admission(2)) == pytest.approx((1.5, 0.2))
