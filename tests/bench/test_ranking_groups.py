"""A ranking separates policies by their information, and marks steps that were not counted."""

import importlib.util
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
import reusable_env as ru
from reusable_bench import report, sweep
from reusable_env.envs.recording import watch_uncounted_envs

pytestmark = pytest.mark.usefixtures("no_workers", "undrawn")
requires_jax = pytest.mark.skipif(not importlib.util.find_spec("gymnax"), reason="needs gymnax")


class DeclaredServiceTime(ru.LossSystem):
    def observe(self, state, default_observation):
        return self.xp.column_stack([default_observation, state.next_stay])


def read_added_column(problem, seed, steps):
    return ru.as_policy(lambda rows: np.where(rows[:, 1:] > 1, -0.6, 0.6), "stock", batched=True)


def return_stock_table(problem, seed, steps):
    return ru.StockPolicy([0, 0.5, 0.5])


@pytest.mark.slow
def test_a_policy_that_reads_added_columns_has_its_own_ranking(tmp_path, short_warm_ups):
    system = DeclaredServiceTime(ru.scenario("smooth", capacity=2))
    policies = [read_added_column, return_stock_table, "fluid"]
    results = sweep([system], policies, 1, customers=5000, out=tmp_path)
    assert results.observation.tolist() == ["stock+observe", "stock", "stock"]
    ranking = report(tmp_path).set_index("policy").ranking
    assert "observe()" in ranking["test_ranking_groups:read_added_column"]
    assert "observe()" not in ranking["fluid"]
    assert ranking["test_ranking_groups:return_stock_table"] == ranking["fluid"]


def make_jax_env():
    from reusable_env.jax import make

    return make("smooth", observation="stock")


def train_in_jax(problem, seed, steps):
    make_jax_env()
    return baselines.sdopt(problem)


def train_in_sealed_env_and_jax(env_id, seed, steps):
    make_jax_env()
    post_lowest_price(env_id, seed, steps)


def post_lowest_price(env_id, seed, steps):
    envs = gym.make_vec(env_id, 4)
    envs.reset(seed=seed)
    for _ in range(steps // 4):
        envs.step(np.zeros(4, int))


@requires_jax
@pytest.mark.slow
def test_steps_in_the_jax_env_are_marked_as_not_counted(tmp_path):
    results = sweep("smooth", [train_in_jax, "fluid"], 1, steps=1000, out=tmp_path)
    assert results.steps[0] is pd.NA
    assert results.over_budget[0]
    assert results.loc[1, ["steps", "over_budget"]].tolist() == [0, False]
    board = report(tmp_path)
    assert board.marks.tolist() == ["", "(steps not counted)"]
    assert board.ratio[0] < board.ratio[1]


@requires_jax
@pytest.mark.slow
def test_the_model_free_track_marks_them_too(tmp_path):
    policies = [train_in_sealed_env_and_jax, post_lowest_price]
    sweep("practice-3-v1", policies, 1, steps=30_000, out=tmp_path)
    board = report(tmp_path)
    assert board.marks.tolist() == ["", "(steps not counted)"]
    assert board.regret[0] == board.regret[1]  # so the mark alone reverses their order


@requires_jax
@pytest.mark.slow
def test_a_jax_env_that_a_script_sends_to_a_run_is_detected():
    payload = pickle.dumps(make_jax_env()[0])
    with watch_uncounted_envs() as has_uncounted_env:
        assert not has_uncounted_env()
        pickle.loads(payload)
        assert has_uncounted_env()
