"""What `fit` concludes from a log, against simulations and sums that share no code with it."""

import datetime as dt
import heapq
import tomllib
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats
from stops import anyway

import reusable_env as ru

MONDAY = np.datetime64("2024-01-01", "ms")


def saved(folder, starts, lengths):
    """A log of uses, given in hours from a Monday's midnight."""
    starts = np.asarray(starts, dtype=float)
    times = [MONDAY + np.rint(x * 3.6e6).astype(int) for x in (starts, starts + lengths)]
    rows = map(",".join, zip(*(np.datetime_as_string(t).tolist() for t in times), strict=True))
    (folder / "log.csv").write_text("\n".join(["start,end", *rows]))
    return folder / "log.csv"


def sales(rate, capacity, duration, willingness, price, customers, seed=0):
    rng = np.random.default_rng(seed)
    arrivals = np.cumsum(rng.exponential(1 / rate, customers))
    buyers = arrivals[willingness.rvs(customers, random_state=rng) >= price]
    free_at, sold = [0.0] * capacity, []
    for start, length in zip(buyers, duration.rvs(len(buyers), random_state=rng), strict=True):
        if free_at[0] <= start:
            heapq.heapreplace(free_at, start + length)
            sold.append((start, length))
    return np.array(sold).T


def steady(hours, rate, seed=0):
    rng = np.random.default_rng(seed)
    return np.sort(rng.uniform(0, hours, rng.poisson(rate * hours)))


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "capacity", "duration", "stated"),
    [
        (40, 20, stats.lognorm(0.5), True),
        (12, 2, stats.gamma(3, scale=0.18), True),
        (30, 10, stats.expon(scale=0.5), False),
    ],
)
def test_the_arrival_rate_of_a_simulation_is_recovered(tmp_path, rate, capacity, duration, stated):
    willingness = stats.uniform(5, 10)
    path = saved(tmp_path, *sales(rate, capacity, duration, willingness, 9, 100_000))
    fit = anyway(path, willingness_to_pay=willingness, price=9, capacity=capacity * stated or None)
    assert fit.stockout_share > 0.1
    assert fit.problem.capacity == capacity
    assert fit.problem.arrival_rate == pytest.approx(rate, rel=0.03)


def test_one_unit_has_a_closed_form(tmp_path):
    # With one unit, the share who find no stock is the share of time that it is out.
    fit = anyway(saved(tmp_path, range(11), 0.5), willingness_to_pay="3:0.2,2:0.4,1:0.4", price=2)
    assert fit.arrival_rate == pytest.approx(1.1 / (1 - 0.55) / 0.6)
    assert not warned(fit, "ill-conditioned")


def test_a_correction_that_cannot_be_trusted_says_so(tmp_path):
    assert warned(anyway(saved(tmp_path, range(200), 0.97)), "ill-conditioned")
    assert warned(anyway(saved(tmp_path, [0, 0.5, 9], 1), capacity=1), "only a trial")
    full = saved(tmp_path, range(200), 3)
    with pytest.raises(ru.InputError, match="impossible"):
        anyway(full, demand="steady")
    with pytest.raises(ru.InputError, match="nobody would pay"):
        anyway(full, willingness_to_pay="uniform:5,15", price=20)


def test_without_willingness_to_pay_there_are_figures_and_no_problem(tmp_path):
    fit = anyway(saved(tmp_path, [0, 1, 1.5, 8], [1, 1, 2, 1]))
    assert (fit.rows_per_hour, fit.most_in_use, fit.problem) == (0.5, 2, None)
    assert "--wtp" in str(fit)
    with pytest.raises(ru.InputError, match="willingness_to_pay"):
        fit.save(tmp_path / "p.toml")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "same"),
    [
        ("uniform:5,15", stats.uniform(5, 10)),
        ("Lognormal: cv=0.4, mean=10", stats.lognorm(np.log(1.16) ** 0.5, scale=10 / 1.16**0.5)),
        ("exponential:10", stats.expon(scale=10)),
        ("9:0.25,7:0.75", {9: 0.25, 7: 0.75}),
        ("8", 8),
        ([9, 7, 7, 7], {9: 0.25, 7: 0.75}),
        (stats.gamma(4, 1, scale=2), stats.gamma(4, 1, scale=2)),
        (stats.poisson(8), stats.poisson(8)),
        (stats.rv_histogram(([1], [5, 15]))(), stats.uniform(5, 10)),
    ],
)
def test_willingness_to_pay_survives_the_file(tmp_path, given, same):
    fit = anyway(saved(tmp_path, range(9), 0.5), willingness_to_pay=given, price=6, per="time")
    fit.save(tmp_path / "p.toml")
    x = np.linspace(0, 1, 9)
    curve = ru.load_problem(tmp_path / "p.toml").reward_curve
    assert curve(x) == pytest.approx(0.5 * ru.revenue(same)(x), rel=1e-3)
    with pytest.raises(ru.InputError, match="exists"):
        fit.save(tmp_path / "p.toml")


@pytest.mark.parametrize(
    "given", ["", "uniform", "uniform:5", "unifrom:5,15", "gamma:mean=1,sd=2", "3:0.5", "5,15", "0"]
)
def test_bad_willingness_to_pay(tmp_path, given):
    with pytest.raises(ru.InputError):
        anyway(saved(tmp_path, range(9), 0.5), willingness_to_pay=given)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [500, 30_000])
def test_the_file_keeps_the_durations(tmp_path, rows):
    lengths = np.round(stats.lognorm(1.5).rvs(rows, random_state=0) * 3.6e6 + 1) / 3.6e6
    anyway(saved(tmp_path, range(rows), lengths), willingness_to_pay=5, demand="steady").save(
        tmp_path / "p.toml"
    )
    values, shares = map(
        np.array, tomllib.loads((tmp_path / "p.toml").read_text())["duration"].values()
    )
    assert len(values) <= 4000
    assert values @ shares == pytest.approx(lengths.mean(), rel=1e-12)
    assert values**2 @ shares == pytest.approx(np.mean(lengths**2), rel=1e-5)
    assert values[-20:] == pytest.approx(np.sort(lengths)[-20:])
    assert stats.wasserstein_distance(values, lengths, shares) < 1e-3 * lengths.mean()


@pytest.mark.parametrize("rate", [0.1, 8])
def test_a_steady_stream_draws_no_warning(tmp_path, rate):
    fit = anyway(saved(tmp_path, steady(2000, rate), 0.5), willingness_to_pay=5, price=5)
    assert (fit.warnings, fit.long_gaps) == ([], [])
    assert fit.dispersion == pytest.approx(1, abs=0.4)


def test_peaks_are_reported_and_a_window_removes_them(tmp_path):
    starts = steady(24 * 7 * 10, 20)
    starts = starts[(starts % 168 < 120) & (starts % 24 >= 8) & (starts % 24 < 18)]
    path = saved(tmp_path, starts, 0.5)
    whole, office = anyway(path), anyway(path, window="weekdays 8 to 18")
    assert (whole.demand, office.demand) == ("weekly", "steady")
    assert whole.daily_peak == pytest.approx(2.4, rel=0.1)
    assert whole.weekly_peak == pytest.approx(1.4, rel=0.1)
    assert office.rows_per_hour == pytest.approx(20, rel=0.03)
    assert not whole.long_gaps


@pytest.mark.slow
def test_gaps_and_drift_are_reported(tmp_path):
    starts = steady(24 * 70, 5)
    fit = anyway(saved(tmp_path, starts[(starts < 24 * 7) | (starts > 24 * 28)], 0.5))
    assert fit.long_gaps == [{"date": "2024-01-07", "days": pytest.approx(21, abs=0.1)}]
    assert warned(fit, "30% of the time")
    growing = np.r_[starts, 24 * 35 + steady(24 * 35, 10, seed=1)]
    assert anyway(saved(tmp_path, growing, 0.5)).demand == "replay"


@pytest.mark.parametrize(
    ("window", "holds"),
    [
        ("weekdays 8-18", lambda t: t.weekday() < 5 and 8 <= t.hour < 18),
        ("Sat, Sun", lambda t: t.weekday() >= 5),
        (
            "fri-mon 8:30am to 1pm",
            lambda t: t.weekday() not in (1, 2, 3) and "08:30" <= f"{t:%H:%M}" < "13",
        ),
        (
            "saturday 22-6",
            lambda t: (t.weekday(), t.hour // 2) in [(5, 11), (6, 0), (6, 1), (6, 2)],
        ),
        ("7-9,16-24", lambda t: t.hour in (7, 8) or t.hour >= 16),
        ("2024-03-25..2024-04-02 0-12", lambda t: "0325" <= f"{t:%m%d}" <= "0402" and t.hour < 12),
        ("..2024-03-31", lambda t: t.month == 3),
    ],
)
def test_a_window_counts_only_its_own_hours(tmp_path, window, holds):
    first = dt.datetime(2024, 3, 20, 9, 40, tzinfo=dt.UTC)  # the clocks change on the 31st
    ticks = [first + dt.timedelta(minutes=10 * i) for i in range(3000)]
    ticks = [tick.astimezone(ZoneInfo("Europe/Zurich")) for tick in ticks]
    starts = [*ticks[::7], ticks[-1]]
    (tmp_path / "log.csv").write_text("\n".join(["start,minutes", *(f"{t},5" for t in starts)]))
    fit = anyway(tmp_path / "log.csv", window=window)
    assert fit.hours_observed == pytest.approx(sum(map(holds, ticks[:-1])) / 6)
    assert fit.rows_used == sum(map(holds, starts)) == len(starts) - fit.rows_outside_window
    for day, rate in enumerate(fit.rate_by_weekday):
        rows, open_ticks = (
            sum(holds(t) and t.weekday() == day for t in times) for times in (starts, ticks[:-1])
        )
        assert rate == (pytest.approx(6 * rows / open_ticks) if open_ticks else None)


@pytest.mark.parametrize("window", ["", "8", "8-8", "8-25", "t", "noon", "2024-02-30..", "sun"])
def test_bad_windows(tmp_path, window):
    with pytest.raises(ru.InputError, match="window"):
        anyway(saved(tmp_path, range(30), 0.5), window=window)
