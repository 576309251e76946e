import numpy as np
import pandas as pd
import pytest
from oracles import DATA, made_up_log, reference_schedule
from scipy import stats

import baselines
import reusable_bench
import reusable_env as ru

NAMED = ru.scenario("unknown-1000-v0")


def one_price(k):
    return ru.as_policy(lambda rows: np.full(len(rows), k), batched=True)


def reports_its_draws(problem, seed, steps):
    assert problem.demand.unseen is None
    assert not np.isin(problem.demand.given.rates, NAMED.demand.unseen.rates).any()
    return one_price(5)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_sweep_entry_gets_the_training_draws_only(tmp_path):
    rows = reusable_bench.sweep(
        NAMED, [reports_its_draws, "ppo-forecast"], 1, out=tmp_path, customers=1000, workers=1
    )
    assert (rows.error.tolist(), rows.steps[0]) == ([""], 0)
    assert rows.ratio[0] == ru.evaluate(one_price(5), NAMED, customers=1000).ratio
    assert "What learning costs" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_the_commands(cli):
    path, few = DATA / "unknown-format-2.toml", ("--customers", 2000)
    run = cli(
        "compare",
        path,
        "--policies",
        "thompson,dqn",
        "--steps",
        12_000,
        "--workers",
        1,
        "--out",
        "c",
        *few,
        "--json",
    )
    assert "c/episode.png" in run.json["plots"]
    assert (
        cli("evaluate", "c/dqn", *few, "--json").json["ratio"] == run.json["policies"][1]["ratio"]
    )
    assert "over" in cli("train", "ppo", path, "--steps", 1, *few).out
    assert "reusable-env compare" in cli("solve", path).err


SMOOTH = ru.scenario("smooth").reward_curve

LOG = ru.Replay(5, *made_up_log(0, days=56), SMOOTH)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_commands_build_on_the_early_part_and_report_on_the_late(cli):
    log = ru.Replay(2, LOG.times[::5], LOG.durations[::5], SMOOTH)
    ru.save_problem(log, "log.toml")
    early, late = log.split(0.6)
    few = "--holdout", 0.4, "--customers", 20_000
    run = cli(
        "compare",
        "log.toml",
        "--policies",
        "markov,dqn",
        "--steps",
        12_000,
        "--workers",
        1,
        "--out",
        "c",
        *few,
        "--json",
    )
    ours = run.json["policies"][0]
    scores = [
        ru.evaluate(baselines.markov(early), part, customers=20_000) for part in (early, late)
    ]
    assert [ours["early_ratio"], ours["ratio"]] == pytest.approx([score.ratio for score in scores])
    assert (ours["gap_closed"], ours["reference"], ours["days"]) == (None, "sdopt", 21)
    assert "c/cycle.png" in run.json["plots"]
    again = cli("evaluate", "c/dqn", *few, "--json")
    assert (again.json["ratio"], again.err.strip()) == (run.json["policies"][1]["ratio"], "")
    leaky = cli("evaluate", "c/dqn", "log.toml", "--holdout", 0.8, "--customers", 1000)
    assert "flatters" in leaky.err
    assert "too few days" in cli("evaluate", "markov", "log.toml", "--holdout", 0.1).out
    assert "leaves a part empty" in cli("solve", "log.toml", "--holdout", 0).err


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_sweep_takes_both_kinds_and_keeps_its_holdout(cli, tmp_path):
    ru.save_problem(LOG, "log.toml")
    ru.save_problem(reference_schedule(4), "day.toml")
    command = "sweep", "--problems", "log.toml,day.toml", "--policies", "sdopt,markov", "--seeds", 1
    command += "--customers", 5000, "--workers", 1, "--out", "s"
    assert cli(*command).code == 0
    rows = pd.read_csv("s/results.csv")
    assert rows.gap_closed.isna().tolist() == [True, True, False, False]
    assert rows.gap_closed.iloc[-1] == 1
    assert "over days" in (tmp_path / "s" / "report.html").read_text()
    assert "holdout 0.3, not 0.5" in cli(*command, "--holdout", 0.5).err


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
def test_solve_posts_a_short_table_that_earns_what_it_says(cli, tmp_path, number):
    problem = reference_schedule(number)
    ru.save_problem(problem, "day.toml")
    found = cli("solve", "day.toml", "--json").json
    table = np.zeros((24, 21))
    for row in found["prices"]:
        for offer in row["offers"]:
            (price,) = offer["prices"]
            x = problem.reward_curve.terms.willingness.at_least(price or np.inf)
            table[
                int(row["time_from"]) : int(row["time_to"]),
                offer["stock_from"] : offer["stock_to"] + 1,
            ] = x

    def posted(rows):
        return 2 * table[(rows[:, 1] * 24).astype(int), np.rint(rows[:, 0] * 20).astype(int)] - 1

    score = ru.evaluate(ru.as_policy(posted, "stock", memoryless=True, batched=True), problem)
    assert found["scores"]["posted"]["ratio"] == pytest.approx(score.ratio, abs=1e-6)
    assert score.ratio > found["scores"]["markov"]["ratio"] - 0.008
    assert len(found["prices"]) < 16
    assert (tmp_path / found["plots"][0]).stat().st_size > 5000


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_weeks_table_gives_each_tariff_once(cli):
    ru.save_problem(LOG, "log.toml")
    lines = cli("solve", "log.toml", "--customers", 1000).out.splitlines()
    assert [len(line.split()) for line in lines if line.startswith("day ")] == [6] * 7
    assert "from   0      6      12     18" in lines


@pytest.mark.slow
def test_a_posted_table_ignores_closed_minutes_and_never_rounds_a_listed_price_up(cli):
    rates = np.zeros(672)
    rates[36::96] = rates[37::96] = rates[72::96] = 120
    ru.save_problem(ru.Problem(5, ru.Schedule(rates, 168), 0.1, SMOOTH), "spikes.toml")
    scores = cli("solve", "spikes.toml", "--policy", "markov", "--json").json["scores"]
    assert scores["posted"]["ratio"] > scores["markov"]["ratio"] - 0.01
    ru.save_problem(ru.Problem(3, 4, 1, ru.revenue(12.996)), "one.toml")
    assert " 12.996 " in cli("solve", "one.toml").out


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_solve_posts_a_table_that_knows_the_durations_and_warns_of_one_that_does_not(cli):
    hours = ru.Schedule([0] * 9 + [40] * 8 + [0] * 7, 24)
    ru.save_problem(ru.Problem(50, hours, 8, ru.revenue(stats.expon())), "shop.toml")
    solve = "solve", "shop.toml", "--customers", 300_000
    found = cli(*solve, "--json").json
    assert found["policy"] == "lookahead-stock" and found["scores"]["posted"]["ratio"] > 0.955
    menu = cli(*solve, "--prices", "1,1.5,2,2.5", "--json").json
    assert menu["scores"]["posted"]["ratio"] > 0.94
    assert "lookahead-stock earns more" in cli(*solve, "--policy", "markov").err


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_adaptive_tables_and_their_rule_earn_what_solve_says(cli):
    """The rule is followed here from the printed numbers and the arrival times alone."""
    found = cli("solve", "busy-days-v0", "--policy", "adaptive", "--json").json
    rule, (early, late) = found["by_demand"], ru.scenario("busy-days-v0").split(0.7)
    times, counts = np.r_[early.times, late.times], [0.0]
    for gap in np.diff(times):
        counts.append((counts[-1] + 1) * 0.5 ** (gap / rule["half_life"]))
    phases = late.times % late.period
    usual = np.take(rule["usual_counts"], phases.astype(int))
    ratios = (np.array(counts[len(early.times) :]) + rule["added"]) / (usual + rule["added"])
    chosen = np.searchsorted([table["ratio_from"] for table in rule["tables"]], ratios) - 1
    random, total = np.random.default_rng(0), 0.0
    back = np.full((100, late.capacity), -np.inf)
    for time, stay, phase, k in zip(late.times, late.durations, phases, chosen, strict=True):
        row = next(r for r in rule["tables"][k]["prices"] if phase < r["time_to"])
        sizes = [offer["stock_to"] - offer["stock_from"] + 1 for offer in row["offers"]]
        table = np.r_[0, np.repeat([offer["admission"] for offer in row["offers"]], sizes)]
        x = table[(back <= time).sum(axis=1)]
        sold = np.flatnonzero(random.random(100) < x)
        back[sold, back[sold].argmin(axis=1)] = time + stay
        total += late.reward_curve(x).mean()
    ratio = total / np.ptp(late.times) / late.fluid_bound
    assert ratio == pytest.approx(found["scores"]["posted"]["ratio"], abs=0.003)
    assert ratio > found["scores"]["lookahead-stock"]["ratio"] + 0.005
