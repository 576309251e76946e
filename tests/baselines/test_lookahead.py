import itertools

import numpy as np
import pytest
from oracles import reference_schedule
from scipy import stats

import baselines
import reusable_env as ru
from baselines.fitted import lookahead, paired
from baselines.fitted.rollouts import ADMITTED, STAY, TIME
from baselines.fitted.runs import Simulation
from reusable_env._util.compiler import entry


def lead(policy, problem):
    policies = policy, baselines.sdopt(problem)
    ours, theirs = (ru.evaluate(p, problem, method="simulate") for p in policies)
    return np.divide(ours.minus(theirs).interval, problem.fluid_bound)


@pytest.mark.slow
def test_it_beats_sdopt_when_durations_are_fixed():
    problem = ru.scenario("smooth")
    assert lead(baselines.lookahead(problem), problem)[0] > 0.005


@pytest.mark.slow
@pytest.mark.parametrize("duration", [stats.expon(), stats.lognorm(1.27), {1: 0.9, 20: 0.1}])
def test_it_is_no_worse_than_sdopt_on_other_durations(duration):
    problem = ru.scenario("linear", duration=duration)
    assert lead(baselines.lookahead(problem), problem)[1] >= 0


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["elapsed", "forecast"])
def test_under_exponential_durations_no_observation_foretells_a_return(observation):
    """A leak of the future would show here, with far more power than in any policy's score."""

    def foresight(duration):
        env = ru.make_sb3_env(
            ru.scenario("smooth", capacity=5, duration=duration),
            500,
            observation=observation,
            seed=0,
        )
        seen = [env.reset()] + [env.step(np.full((500, 1), 1.0))[0] for _ in range(200)]
        before, after = np.concatenate(seen[:-1]).astype(float), np.concatenate(seen[1:])
        full = before[:, 0] == 0
        return np.abs([stats.spearmanr(c, after[full, 0])[0] for c in before[full, 1:].T]).max()

    assert foresight(stats.expon()) < 0.02 < 0.3 < foresight(1)


@pytest.mark.parametrize(
    ("settings", "why"),
    [({"duration": stats.expon()}, "tell nothing"), ({"capacity": 5000}, "too large")],
)
def test_it_says_when_it_gives_sdopt(settings, why, caplog):
    assert isinstance(baselines.lookahead(ru.scenario("smooth", **settings)), ru.StockPolicy)
    assert "gives SDOPT" in caplog.text and why in caplog.text


SHOP = ru.Problem(50, ru.Schedule([0] * 9 + [40] * 8 + [0] * 7, 24), 8, ru.revenue(stats.expon()))


@pytest.mark.slow
def test_its_table_nears_the_closed_form_when_no_unit_is_back_before_closing():
    """Gallego and van Ryzin (1994): c units and n customers earn log sum (n / e)^i / i!, i <= c."""
    best = (stats.poisson.logcdf(50, 320 / np.e) + 320 / np.e) / 24
    score = ru.evaluate(baselines.lookahead(SHOP, observation="stock"), SHOP)
    assert 0.992 * best < score.interval[1] and score.interval[0] < best


@pytest.mark.slow
def test_on_a_schedule_the_table_beats_markov_and_the_forecast_beats_the_table():
    rush = ru.scenario("rush-v0")
    policies = [baselines.lookahead(rush, observation=o) for o in ("forecast", "stock")]
    scores = [ru.evaluate(p, rush, customers=500_000) for p in (*policies, baselines.markov(rush))]
    leads = [a.minus(b).interval[0] / rush.fluid_bound for a, b in itertools.pairwise(scores)]
    assert leads[0] > 0.003 and leads[1] > 0.008


@pytest.mark.slow
def test_on_a_replay_it_is_built_on_the_early_part_and_holds_up_on_the_late():
    early, late = ru.scenario("busy-days-v0").split(0.7)
    markov = ru.evaluate(baselines.markov(early), late, customers=100_000)
    for observation in ("stock", "forecast"):
        policy = baselines.lookahead(early, observation=observation)
        assert ru.evaluate(policy, late, customers=100_000).ratio > markov.ratio + 0.005


def test_paired_futures_give_what_a_second_run_without_the_sale_gives():
    """With no chance in a sale the control variate is zero, so the two must agree exactly."""
    problem = ru.Problem(3, ru.Schedule([1, 8], 5), stats.gamma(2), ru.revenue(1))
    rule = lookahead.rule_for(problem, np.zeros((1, 4)))
    log = Simulation(problem, 0).on(rule, 400)
    rows = np.flatnonzero(log[:100, ADMITTED])

    def sales(skipped, end):
        out = []
        for j, (time, stay) in enumerate(log[log[:, TIME] <= end][:, [TIME, STAY]]):
            if j != skipped and sum(back > time for back in out) < 3:
                out.append(time + stay)
        return len(out)

    ends = log[:, TIME] + log[:, STAY] + paired.HORIZON
    expected = [sales(i, ends[i]) - sales(-1, ends[i]) + 1 for i in rows]
    billing, cells = np.tile([1.0, 0], (400, 1)), np.zeros(400, np.int64)
    found = entry(paired.sale_costs, allocates=True)(rule, log, cells, billing, rows)
    assert found == pytest.approx(expected) and len(set(expected)) > 1


def test_the_table_is_sdopt_or_markov_where_those_are_optimal(caplog):
    smooth, memoryless = ru.scenario("smooth"), reference_schedule(0)
    for problem, exact in ((smooth, baselines.sdopt), (memoryless, baselines.markov)):
        table = baselines.lookahead(problem, observation="stock").admission
        assert np.array_equal(table, exact(problem).admission)
    assert not caplog.text


@pytest.mark.slow
def test_past_its_limit_it_names_what_it_gives(caplog):
    baselines.lookahead(ru.Problem(1500, SHOP.schedule, 8, SHOP.reward_curve), observation="stock")
    assert "gives markov, since this problem is too large" in caplog.text
    with pytest.raises(ru.InputError, match="observation"):
        baselines.lookahead("rush-v0", observation="elapsed")


@pytest.mark.slow
def test_the_unit_of_money_changes_nothing():
    def share(money):
        curve = ru.revenue(stats.uniform(money, money))
        problem = ru.Problem(3, ru.Schedule([1, 3], 24), 4, curve)
        return ru.evaluate(baselines.lookahead(problem), problem, customers=100_000).ratio

    assert [share(1e-60), share(1e40)] == pytest.approx([share(1)] * 2, abs=0.001)
