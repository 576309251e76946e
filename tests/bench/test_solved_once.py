"""One table is solved once, however many policies and runs are built on it."""

import pickle
from unittest import mock

import pytest
from oracles import made_up_log
from scipy import stats

import baselines
import reusable_env as ru
from baselines import solved
from baselines.varying import tables
from reusable_bench._pricing import posting
from reusable_bench._runs import worker_pool
from reusable_env.scoring.evaluation import trial_rewards

CURVE = ru.revenue(stats.uniform(1, 1))


def day(curve=CURVE):
    return ru.Problem(3, ru.Schedule([1, 5], 24), 2, curve)


@pytest.mark.slow
@pytest.mark.parametrize("make", [day, lambda: ru.Replay(3, *made_up_log(0), CURVE)])
@pytest.mark.usefixtures("undrawn")
def test_compare_solves_markov_and_rounds_each_table_once(cli, monkeypatch, make):
    def as_one_worker(function, tasks, workers=None):
        yield from [(task, function(pickle.loads(pickle.dumps(task)))) for task in tasks]
        solved.forget()  # the command's own process shares nothing with it

    solved.forget()
    monkeypatch.setattr(worker_pool, "run_locally", as_one_worker)
    monkeypatch.setattr(tables, "unit_values", solves := mock.Mock(wraps=tables.unit_values))
    monkeypatch.setattr(posting, "tariffs_for", rounds := mock.Mock(wraps=posting.tariffs_for))
    monkeypatch.setattr(posting, "trial_rewards", lambda *given: trial_rewards(*given[:2], 1000))
    ru.save_problem(make(), "p.toml")
    run = cli(
        "compare", "p.toml", "--policies", "fluid,markov,posted", "--customers", 1000, "--json"
    )
    assert (solves.call_count, rounds.call_count) == (1, len(posting.TABLES))
    assert run.json["prices"][0]["time_from"] == 0


def test_problems_that_differ_slightly_share_nothing():
    rare = [ru.revenue({1: 1 - chance, 1e5: chance}) for chance in (1e-4, 1.0001e-4)]
    billed = [ru.revenue(stats.uniform(1, 1), **terms) for terms in ({"fee": 2}, {"rate": 1})]
    assert len({solved.key_of(day(curve)) for curve in (*rare, *billed)}) == 4
    assert solved.key_of(day()) == solved.key_of(day())


def test_a_menu_has_its_own_table():
    free, listed = baselines.markov(day()), baselines.markov(day(), prices=[1.5])
    assert free.admission.max() > 0.5 == listed.admission.max()
