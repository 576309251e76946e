"""Searches, agents and commands on a `LossSystem`."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from oracles import DATA
from scipy import stats

import agents
import baselines
import reusable_bench
import reusable_env as ru
from baselines.systems import searching

SMALL = ru.scenario("smooth", capacity=4, duration=stats.expon())
SPEEDS = np.array([1, 0.9, 0.5, 0.2])
MINE = """
import reusable_env as ru
LONGER = 2
class Slow(ru.LossSystem):
    def duration(self, state, drawn, price):
        return drawn * LONGER
system = Slow(ru.scenario("smooth", capacity=2))
"""


class Copy(ru.LossSystem):
    def speed(self, busy):
        return SPEEDS[busy - 1]


class Sticky(ru.LossSystem):
    def reward(self, state, earned, price):
        return earned - 0.5 * (price != state.last_price)


class Lingering(ru.LossSystem):
    def duration(self, state, drawn, price):
        return drawn * price / 1.5


class Declared(ru.LossSystem):
    def observe(self, state, usual):
        return np.c_[usual, state.next_stay / (1 + state.next_stay)]


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(searching, "_CUSTOMERS", 100)


@pytest.mark.slow
@pytest.mark.parametrize("prices", [None, np.linspace(1, 2, 11)])
@pytest.mark.parametrize("build", [baselines.two_price, baselines.sdopt])
def test_a_search_finds_what_the_solver_does(build, prices, brief, caplog):
    known = ru.Congestion(SMALL, SPEEDS)
    policies = [
        b(s, prices=prices)
        for b, s in ((baselines.static, known), (build, known), (build, Copy(SMALL)))
    ]
    one, best, found = (ru.evaluate(policy, known).average_reward for policy in policies)
    assert found - one > 0.9 * (best - one) > 0 and "by simulation" in caplog.text
    assert [policy.searched for policy in policies] == [False, False, True]


@pytest.mark.slow
def test_a_search_leaves_the_chain_where_that_is_wrong(brief):
    system = Sticky(SMALL)
    tables = baselines.sdopt(system), baselines.static(SMALL), baselines.sdopt(SMALL)
    found, one, ignoring = (ru.evaluate(each, system, customers=100_000).ratio for each in tables)
    assert found > one - 0.005 > ignoring


@pytest.mark.slow
@pytest.mark.parametrize("build", [baselines.static, baselines.two_price, baselines.sdopt])
def test_a_search_stays_in_range_where_it_is_best_to_admit_everyone(build, brief, short_warm_ups):
    """A unit earns 1.5 for each unit of time whatever the price, so none should stand idle."""
    policy = build(Lingering(SMALL))
    assert policy.admission[-1] > 0.8 and policy.admission.max() <= 1


@pytest.mark.slow
def test_ppo_learns_that_its_price_changes_the_stay(short_warm_ups):
    """If it is charged only for the change of stock, it leads by under half a point."""
    system = Lingering(ru.scenario("smooth", capacity=10))
    policies = agents.train("ppo", system, steps=200_000), baselines.sdopt(system.problem)
    ours, ignoring = (ru.evaluate(each, system, customers=50_000) for each in policies)
    assert ours.minus(ignoring).interval[0] > 0.015 * system.fluid_bound


@pytest.mark.slow
def test_ppo_reads_a_declared_stay_and_beats_every_table():
    agent = agents.train("ppo", system := Declared(SMALL), steps=200_000)
    best = ru.evaluate(baselines.sdopt(SMALL), SMALL).average_reward
    assert ru.evaluate(agent, system, customers=100_000).interval[0] > 1.05 * best
    hidden = type("Hidden", (ru.LossSystem,), {"observe": lambda self, state, usual: 1 - usual})
    with pytest.raises(ru.InputError, match="first entry"):
        agents.train("ppo", hidden(SMALL), steps=1000)


@pytest.mark.slow
def test_learn_takes_a_system():
    options = {"problem": Copy(SMALL), "observation": "stock", "prices": [1.2, 1.5, 1.8, 2]}
    agent = agents.learn("differential_q", "reusable_env:ReusableResource-v0", 10_000, **options)
    known = ru.Congestion(SMALL, SPEEDS)
    assert ru.evaluate(agent, known).ratio > ru.evaluate(baselines.sdopt(SMALL), known).ratio


@pytest.mark.slow
def test_an_agent_prices_a_review_with_no_stock_and_is_stored(tmp_path):
    system = ru.Review(SMALL, 0.5)
    agents.train("dqn", system, steps=60_000).save(tmp_path)
    for folder in (tmp_path, DATA / "agent-format-5"):
        agent = agents.load(folder)
        assert agent.levels[agent.predict([0.0])[0]] > 0
        assert ru.evaluate(agent, system).ratio == pytest.approx(agent.learning_curve[-1].ratio)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "undrawn", "short_warm_ups")
@pytest.mark.parametrize("name", ["congestion-v0", "maintenance-v0"])
def test_compare_runs_a_named_variant(name, cli):
    run = cli("compare", name, "--policies", "fluid,static,sdopt", "--json")
    ratios = [row["ratio"] for row in run.json["policies"]]
    assert (
        ratios == sorted(ratios)
        and "plain model" in cli("compare", name, "--policies", "optimal").err
    )


@pytest.mark.slow
def test_a_class_travels_to_a_process_that_cannot_import_it(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    dump = "import mine, pickle; pickle.dump(mine.system, open('../p', 'wb'))"
    score = "import baselines, pickle, reusable_env as ru; s = pickle.load(open('p', 'rb'))\n"
    score += "print(ru.evaluate(baselines.fluid(s), s, customers=50_000).average_reward)"
    (tmp_path / "home").mkdir(), shutil.move(tmp_path / "mine.py", tmp_path / "home")
    subprocess.run([sys.executable, "-c", dump], cwd=tmp_path / "home", check=True)
    found = float(subprocess.check_output([sys.executable, "-c", score], cwd=tmp_path))
    same = ru.Problem(2, 4, 2, SMALL.reward_curve)
    assert found == pytest.approx(
        ru.evaluate(ru.StockPolicy([0, 0.5, 0.5]), same).average_reward, 0.03
    )


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_sweep_imports_a_system_and_an_edit_or_a_stored_name_never_passes(
    tmp_path, brief, cli, monkeypatch
):
    (tmp_path / "my_system.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    options = {"seeds": 1, "customers": 5000, "out": tmp_path / "a"}
    (row,) = reusable_bench.sweep("my_system:system", "fluid", **options).itertuples()
    assert (row.problem, row.exact, row.error) == ("Slow-smooth", False, "")
    sys.modules["my_system"].LONGER = 3
    with pytest.raises(ru.InputError, match="another problem named Slow-smooth"):
        reusable_bench.sweep("my_system:system", "fluid", **options)
    system = sys.modules.pop("my_system").system
    system.name = "my_system:system"
    agents.train("ppo", system, steps=1000).save(tmp_path / "agent")
    assert "Cannot find" in cli("evaluate", tmp_path / "agent").err
    assert len(reusable_bench.report(tmp_path / "a")) == 1 and "my_system" not in sys.modules
