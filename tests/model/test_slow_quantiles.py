"""Distributions whose quantiles scipy has to search for, against twins that have a formula."""

import numpy as np
import pytest
from scipy import stats

import reusable_env as ru

SHARES = np.r_[1e-6, 1e-3, np.linspace(0.01, 1, 100)]
TWINS = {
    "smooth": stats.gamma(2),
    "kinked": stats.triang(0.3),
    "heavy tail": stats.lomax(1.5),
    "partly negative": stats.logistic(1),
    "endless density": stats.gamma(0.5),
}


def without_quantiles(twin, scale):
    """The same distribution with no quantile function, and a list of the points it is asked at."""
    asked = []

    class Bare(stats.rv_continuous):
        def _cdf(self, x):
            asked.extend(np.ravel(x))
            return twin.cdf(x)

        def _stats(self):
            return twin.mean(), None, None, None

    low, high = twin.support()
    return Bare(a=low, b=high)(scale=scale), asked


@pytest.mark.slow
@pytest.mark.parametrize("objective", [ru.revenue, ru.welfare])
@pytest.mark.parametrize("twin", TWINS.values(), ids=TWINS)
def test_the_curve_is_the_twins_and_takes_few_evaluations(twin, objective):
    bare, asked = without_quantiles(twin, 1e-6)
    assert objective(bare)(SHARES) / 1e-6 == pytest.approx(objective(twin)(SHARES), rel=1e-6)
    assert len(asked) < 20_000  # scipy would search with dozens for each of thousands of shares


def test_a_duration_is_the_twins():
    twin, times = TWINS["smooth"], np.linspace(0, 20, 50)
    duration = ru.Problem(1, 1, without_quantiles(twin, 1)[0], ru.revenue(1)).duration
    assert duration.survival(times) == pytest.approx(twin.sf(times), abs=1e-5)
