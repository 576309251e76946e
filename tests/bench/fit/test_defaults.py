"""By default a fit is right, or it stops with every cause and the flags that settle each."""

import heapq

import numpy as np
import pandas as pd
import pytest
from stops import causes, stop

import reusable_bench as rb

PRICED = {"willingness_to_pay": "uniform:2,8", "price": 4}
RANDOM = np.random.default_rng(0)
STARTS, STAYS = np.sort(RANDOM.uniform(0, 1000, 4000)), RANDOM.gamma(4, 0.5, 4000)


def at(hours):
    return (pd.Timestamp("2024-03-04") + pd.to_timedelta(hours, "h")).round("s")


@pytest.fixture
def log(tmp_path):
    def save(starts=STARTS, stays=STAYS, **more):
        frame = pd.DataFrame({"Start": at(starts), "End": at(starts + stays), **more})
        frame.to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return save


def test_an_ordinary_log_needs_no_flag(log):
    notes = ["fine", "flat tyre,\nrear wheel, again, sorry"] * 2000
    fit = rb.fit(log(Note=notes, Amount=4, Status="Done"), **PRICED)
    assert (fit.demand, fit.per, fit.rows_used, fit.warnings) == ("steady", "use", 4000, [])


@pytest.mark.parametrize("priced", [PRICED, {}])
def test_a_daily_peak_gives_the_share_who_really_found_no_stock(log, priced):
    random, free_at, sold = np.random.default_rng(0), [0.0] * 12, []
    for start in np.sort(24 * random.integers(0, 60, 3600) + random.normal(13, 2.5, 3600)):
        if free_at[0] <= start:
            heapq.heapreplace(free_at, start + (stay := random.gamma(4, 0.5)))
            sold.append((start, stay))
    fit = rb.fit(log(*np.transpose(sold)), **priced)
    assert fit.demand == "daily" and not any(row["differ"] for row in fit.losses)
    assert fit.stockout_share == pytest.approx(1 - len(sold) / 3600, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("per", "hours"), [("hour", 1), ("day", 24)])
def test_the_amounts_show_what_a_price_is_for(log, per, hours):
    stays = STAYS / STAYS.mean()  # so that the mean amount by the hour is that of a use
    path = log(stays=stays, Amount=4 * stays / hours)
    assert f"Prices are per {per}" in str(fit := rb.fit(path, **PRICED)) and fit.per == per
    assert f"--price 4 --per {per}" in stop(path, per="use", **PRICED)
    assert f"--price {4 / hours:.4g} --per hour" in stop(path, willingness_to_pay=5)


def test_rows_that_are_plainly_cancelled_or_repeated_are_left_out(log):
    path = log(Status=["Cancelled", "No-show", "Done", "Done"] * 1000)
    assert (rb.fit(path).rows_used, rb.fit(path, accept="cancelled").rows_used) == (2000, 4000)
    assert causes(stop(log(JobID=range(4000), State=["CANCELLED", "DONE"] * 2000))) == ["cancelled"]
    path = log(np.r_[STARTS, STARTS[::5]], np.r_[STAYS, STAYS[::5]])
    assert (rb.fit(path).rows_used, rb.fit(path, accept="repeats").rows_used) == (4000, 4800)


def test_one_stop_has_every_cause_and_one_more_call_is_enough(log):
    starts, notes = STARTS + 500 * (STARTS > 400), ["ok"] * 4000
    notes[3000], notes[3005] = "<big bike", "wheel 26<"
    path = log(starts, Site=["A", "B"] * 2000, Quantity=[1, 1, 1, 3] * 1000, Note=notes)
    path.write_text(path.read_text().replace("<", '"'))
    said = stop(path, willingness_to_pay=5)
    assert {*causes(said)} == {"quotes", "sites", "quantities", "gaps", "no-price"}
    assert all(flag in said for flag in ("--where Site=", "--where Quantity=1", "--window 2024-"))
    assert rb.fit(path, willingness_to_pay=5, accept=causes(said)).rows_used == 3995
    assert "did you mean 'sites'" in stop(path, accept="site")


def test_starts_that_are_cut_to_the_hour_give_no_peak_and_the_right_rate(log):
    starts = np.sort(np.random.default_rng(1).uniform(0, 200, 4000))
    exact = rb.fit(log(starts, STAYS / 10), **PRICED, capacity=14)
    path = log(starts // 1, STAYS / 10)
    assert rb.fit(path).most_in_use is None and causes(stop(path, **PRICED)) == ["rounding"]
    fit = rb.fit(path, **PRICED, capacity=14)
    assert fit.demand == "steady" and fit.arrival_rate == pytest.approx(exact.arrival_rate, 1e-3)


def test_the_window_for_an_export_that_was_cut_by_the_end_gives_the_rate(log):
    stays = np.random.default_rng(2).lognormal(1, 2, 4000)
    kept = STARTS + stays > 720
    said = stop(path := log(STARTS[kept], stays[kept]))
    assert "--window 2024-04-03..2024-04-14" in said
    fit = rb.fit(path, window="2024-04-03..2024-04-14", accept=causes(said))
    assert fit.rows_per_hour == pytest.approx(4, rel=0.07)
