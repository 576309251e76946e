"""A score is of what the policy does, whatever it or its class says of itself."""

import numpy as np
import pytest

import baselines
import reusable_env as ru
from baselines.network.static import PooledFluid
from reusable_env.scoring.exact.steady import FORMULAS


def shut(self, observation, state=None, episode_start=None, deterministic=True):
    return -np.ones((len(observation), 1), np.float32), state


@pytest.mark.parametrize(
    ("baseline", "problem"), [("sdopt", "smooth"), ("fluid", "classes"), ("dedicated", "classes")]
)
def test_an_overridden_predict_is_the_one_that_is_scored(baseline, problem):
    child, patched = (getattr(baselines, baseline)(problem) for _ in range(2))
    child.__class__ = type("Shut", (type(child),), {"predict": shut})
    patched.predict = shut.__get__(patched)
    for policy in (child, patched):
        assert ru.evaluate(policy, problem, customers=1000).average_reward == 0


def test_a_subclass_inherits_no_formula_and_is_scored_on_what_it_does(monkeypatch):
    monkeypatch.setitem(
        FORMULAS, PooledFluid, lambda policy, bound: 1.2 * bound.problem.fluid_bound
    )
    policy = baselines.fluid("classes")
    assert ru.evaluate(policy, "classes").ratio == pytest.approx(1.2)
    policy.__class__ = type("Child", (PooledFluid,), {})
    assert ru.evaluate(policy, "classes", customers=20_000).ratio < 1


def test_a_stock_policys_subclass_that_changes_nothing_is_still_exact():
    child = type("Child", (ru.StockPolicy,), {})([0] + [0.5] * 20)
    assert ru.evaluate(child, "smooth") == ru.evaluate(baselines.fluid("smooth"), "smooth")


def test_a_policy_that_returns_a_state_is_simulated_whatever_was_promised():
    class Smoother:
        def predict(self, o, state=None, episode_start=None, deterministic=True):
            state = 0.9 * (np.zeros_like(o) if state is None else state) + 0.1 * o
            return 4 * state - 0.6, state

    declared, plain = (
        ru.evaluate(ru.as_policy(Smoother(), "stock", memoryless=m), "smooth", customers=10_000)
        for m in (True, False)
    )
    assert declared == plain


def test_a_table_may_be_replaced_but_only_by_a_table():
    policy = baselines.static("smooth")
    for bad in (policy.admission * 2.5, [0, 0.5, 0.5], [0] + [np.nan] * 20):
        with pytest.raises(ru.InputError, match="admission"):
            policy.admission = bad
    policy.admission = [0] + [0.5] * 20
    assert ru.evaluate(policy, "smooth") == ru.evaluate(baselines.fluid("smooth"), "smooth")


@pytest.mark.parametrize("problem", ["smooth", "classes"])
@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_table_that_is_forced_open_never_reaches_compiled_code(problem, method):
    policy = baselines.fluid(problem)
    policy.admission.flags.writeable = True
    policy.admission[1] = 1e9
    with pytest.raises(ru.InputError, match="must lie in"):
        ru.evaluate(policy, problem, method=method)


def test_indices_are_not_taken_for_continuous_actions():
    def score(value, **options):
        policy = ru.as_policy(
            lambda o: np.full(len(o), value), "stock", memoryless=True, batched=True, **options
        )
        return ru.evaluate(policy, "smooth").ratio

    assert score(10, action="discrete") == pytest.approx(score(0.0))
    for ambiguous in (1, 10, 10.0):
        with pytest.raises(ru.InputError, match="look like indices"):
            score(ambiguous)
    assert score(1, action="continuous") == score(10, action="continuous")


def test_answers_of_the_wrong_form_name_the_cause():
    class Bare(ru.Policy):
        def predict(self, o, state=None, episode_start=None, deterministic=True):
            return np.zeros((len(o), 1))

    for policy in (Bare(), ru.as_policy(lambda o: (np.zeros(1), None))):
        with pytest.raises(ru.InputError, match=r"\(actions?, state\)"):
            ru.evaluate(policy, "smooth")
    for baseline in (baselines.pooled, baselines.fluid):
        with pytest.raises(ru.InputError, match="not one of size 1"):
            baseline(ru.Network([4], ru.scenario("classes").classes)).predict(np.ones(1))
