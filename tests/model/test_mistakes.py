"""Input that is easily misread, or that used to end deep inside another library."""

import pandas as pd
import pytest

import reusable_env as ru

STAYS = pd.Series([3, 3, 3, 9])


@pytest.mark.parametrize(
    "series",
    [STAYS, STAYS[::-1], STAYS.value_counts(), STAYS.value_counts(normalize=True).sort_index()],
)
def test_a_series_gives_its_mean_as_observations_or_as_value_counts(series):
    assert ru.Problem(20, 40, series, ru.revenue(1)).duration.mean == 4.5


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ru.revenue(pd.Series({3: 0.75, 9: 0.25})), "to_dict"),
        (lambda: ru.revenue(STAYS.groupby(STAYS / 2).size()), "to_dict"),
        (lambda: ru.revenue({3: 1}, cost=5).offer(0.5), "earns nothing"),
        (lambda: ru.Problem(20, 40, 1, ru.revenue), "must be revenue"),
        (lambda: ru.Problem(20, 40, 1, lambda x: "a"), "give a number"),
        (lambda: ru.Problem(20, 40, 1, lambda x, y: x), "give a number"),
        (lambda: ru.revenue(1e308), "larger unit"),
        (lambda: ru.Problem(20, 40, 1, ru.revenue(1, fee=1e200)), "another unit"),
        (lambda: ru.load_problem(3), "Expected the path"),
    ],
)
def test_a_mistake_gets_one_sentence(call, cause):
    with pytest.raises(ru.InputError, match=cause):
        call()


def test_a_scipy_family_that_takes_lists_is_refused_in_a_file(tmp_path):
    (tmp_path / "p.toml").write_text(
        "format=1\ncapacity=1\narrival_rate=1\nduration=1\n"
        'reward.willingness_to_pay={scipy="poisson_binom",p=0.5}'
    )
    with pytest.raises(ru.InputError, match="poisson_binom"):
        ru.load_problem(tmp_path / "p.toml")
