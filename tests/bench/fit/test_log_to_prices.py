"""From a log to prices, against made-up firms whose lost customers are known."""

import numpy as np
import pytest
from oracles import DATA, made_up_log, served_first_come
from scipy import stats
from stops import anyway
from test_log_demand import saved, steady, warned

import reusable_env as ru
from reusable_bench._pricing.operator import CurrentPrice

TERMS = {"willingness_to_pay": "uniform:0,10", "price": 4, "capacity": 7}


def firm(days=140, spread=0.4):
    """Everyone who came, whether they would pay 4, and the rows that the firm logged."""
    times, stays = made_up_log(1, days, rate=3, spread=spread)
    buys = np.random.default_rng(0).random(len(times)) < 0.6
    sold = served_first_come(7, times[buys], stays[buys])
    return times, buys, (times[buys][sold], stays[buys][sold])


def test_a_replay_adds_back_as_many_as_were_lost_and_as_unevenly(tmp_path):
    times, buys, log = firm()
    fit = anyway(saved(tmp_path, *log), demand="replay", **TERMS)
    assert fit.turned_away == pytest.approx(buys.sum() - len(log[0]), rel=0.12)
    assert fit.declined == pytest.approx((~buys).sum(), rel=0.05)
    assert len(fit.problem.times) == fit.rows_used + fit.turned_away + fit.declined
    ours, real = (np.bincount((t // 24).astype(int)) for t in (fit.problem.times, times))
    assert ours.std() == pytest.approx(real.std(), rel=0.15)
    assert stats.ks_2samp(fit.problem.times % 24, times % 24).statistic < 0.02
    at_the_price = CurrentPrice(fit.problem).score(fit.problem, customers=10**5)
    assert at_the_price.average_reward == pytest.approx(fit.revenue_per_hour, rel=0.02)
    assert "assumed" in str(fit)


def test_later_weeks_do_not_change_who_is_added_to_earlier_ones(tmp_path):
    _, _, (times, stays) = firm(42)
    found = [
        anyway(saved(tmp_path, times[rows], stays[rows]), demand="replay", **TERMS).problem
        for rows in (times > 0, (times < 29 * 24) | (times % 24 > 15))
    ]
    early = [
        (p.times[p.times < 28 * 24].tolist(), p.durations[p.times < 28 * 24].tolist())
        for p in found
    ]
    assert early[0] == early[1]


@pytest.mark.slow
@pytest.mark.parametrize(("demand", "hours"), [("daily", 24), ("weekly", 168)])
def test_a_schedule_is_recovered(tmp_path, demand, hours):
    fit = anyway(saved(tmp_path, *firm(700, spread=0)[2]), demand=demand, **TERMS)
    fit.save(tmp_path / "p.toml")
    schedule = ru.load_problem(tmp_path / "p.toml").schedule
    rates = 72 * np.diff(stats.beta(4, 3).cdf(np.arange(25) / 24))
    assert schedule.period == hours
    assert schedule.rates.reshape(-1, 24).mean(axis=0) == pytest.approx(rates, abs=0.5)
    assert not warned(fit, "does not match")


@pytest.mark.slow
def test_the_model_is_checked_against_the_log(tmp_path, cli):
    times, stays = made_up_log(0, 60, rate=3, spread=1)
    fit = anyway(path := saved(tmp_path, times, stays), capacity=20, demand="steady")
    for row in fit.losses:
        chances = stats.poisson(fit.rows_per_hour * fit.mean_duration_hours)
        assert row["model"] == pytest.approx(
            chances.pmf(row["capacity"]) / chances.cdf(row["capacity"]), abs=2e-3
        )
        assert row["replay"] == pytest.approx(
            1 - served_first_come(row["capacity"], times, stays).mean(), abs=1e-3
        )
    assert fit.losses[0]["capacity"] == 20 > fit.losses[1]["capacity"]
    assert warned(fit, "--demand replay")
    asked = "--capacity", 20, "--wtp", "uniform:1,9", "--price", 1, "--demand", "steady"
    assert "--accept demand" in cli("fit", path, *asked).err and not list(tmp_path.glob("*.toml"))
    cli("fit", path, *asked, "--out", "p.toml", "--accept", "demand", "--accept", "capacity,gaps")
    solved = cli("solve", "p.toml")
    assert "excess" not in solved.out and "--demand replay" in solved.err


def test_durations_by_start_hour(tmp_path):
    starts = steady(24 * 30, 4)
    fit = anyway(saved(tmp_path, starts, np.where(starts % 24 >= 20, 9.0, 1.0)))
    assert fit.duration_by_hour == [1] * 20 + [9] * 4
    assert fit.median_duration_hours == 1 and fit.demand == "replay"


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_nightly_price_earns_by_the_night(cli):
    flags = "--per", "night", "--wtp", "uniform:60,180", "--price", 100, "--capacity", 4
    assert (
        "210 per night"
        in cli("fit", DATA / "logs" / "nightly_price.csv", *flags, "--out", "n.toml").out
    )
    assert "earns per night" in cli("solve", "n.toml").out
    now = cli("compare", "n.toml", "--policies", "sdopt", "--workers", 1, "--json").json[
        "policies"
    ][0]
    assert (now["policy"], now["average_reward"]) == ("current", pytest.approx(210))


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_compare_sets_a_table_beside_the_price_now(tmp_path, cli):
    """The price is under the curve's peak, where the curve would credit a higher one."""
    times, stays = made_up_log(0, 56)
    flags = "--demand", "replay", "--wtp", "uniform:5,15", "--price", 5, "--per", "hour"
    cli(
        "fit",
        saved(tmp_path, times, stays),
        *flags,
        "--capacity",
        5,
        "--out",
        "p.toml",
        "--accept",
        "capacity",
    )
    late = ru.load_problem("p.toml").split(0.7)[1]
    served = served_first_come(5, late.times, late.durations)
    run = cli("compare", "p.toml", "--policies", "posted", "--customers", 9000, "--workers", 1)
    assert "Prices to post per hour" in run.out and "Mon" in run.out
    row = [line.split() for line in run.out.splitlines() if line.startswith("current")][-1]
    assert float(row[2]) == pytest.approx(5 * late.durations[served].sum(), abs=1)
