import numpy as np
import pytest
from oracles import erlang_loss, reference, reference_network
from scipy import stats

import baselines
import reusable_env as ru

DURATIONS = {
    "fixed": 1,
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(np.sqrt(np.log(5))),
    "pareto": stats.pareto(2.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("duration", DURATIONS)
def test_the_interval_covers_the_exact_value_whatever_the_durations(duration):
    """This is also the paper's insensitivity result. Run with -s to see the coverage."""
    problem = ru.scenario("linear", duration=DURATIONS[duration])
    policy = baselines.sdopt(problem)
    exact = ru.evaluate(policy, problem).average_reward
    scores = [
        ru.evaluate(policy, problem, method="simulate", customers=100_000, seed=s)
        for s in range(200)
    ]
    covered = np.mean([score.interval[0] <= exact <= score.interval[1] for score in scores])
    print(f"{duration}: {covered:.1%}")
    assert 0.9 <= covered < 1
    rewards = [score.average_reward for score in scores]
    assert abs(np.mean(rewards) - exact) < 4 * stats.sem(rewards)


def test_a_static_policy_scores_by_erlangs_formula():
    score = ru.evaluate(ru.StockPolicy([0] + [0.7] * 20), "smooth")
    assert score.average_reward == pytest.approx(40 * 0.7 * 1.3 * (1 - erlang_loss(20, 28)))
    assert (score.exact, score.interval) == (True, (score.average_reward,) * 2)
    assert (score.ratio * 30, 30 - score.loss) == pytest.approx((score.average_reward,) * 2)


def test_the_steady_state_obeys_littles_law():
    state = ru.steady_state(baselines.fluid("smooth"), "smooth")
    assert (state.stockout, state.utilisation) == pytest.approx(
        (erlang_loss(20, 20), 1 - erlang_loss(20, 20))
    )


def test_stock_below_a_closed_level_is_never_reached():
    score = ru.evaluate(ru.StockPolicy([0, 1, 0] + [0.5] * 18), "smooth")
    assert score.average_reward == pytest.approx(30 * (1 - erlang_loss(18, 20)))


def test_a_paired_difference_is_narrower_and_covers_the_truth():
    policies = baselines.sdopt("smooth"), baselines.two_price("smooth")
    first, second = (ru.evaluate(p, "smooth", method="simulate") for p in policies)
    truth = ru.evaluate(policies[0], "smooth").minus(ru.evaluate(policies[1], "smooth"))
    low, high = first.minus(second).interval
    assert 0 < low < truth.average_reward < high
    assert high - low < np.hypot(np.ptp(first.interval), np.ptp(second.interval))
    with pytest.raises(ru.InputError, match="same seed"):
        first.minus(ru.evaluate(policies[1], "smooth", method="simulate", seed=1))


@pytest.mark.slow
def test_a_users_function_is_simulated_unless_declared_memoryless():
    def rule(observation):
        return 0.2 if observation[0] > 0.12 else -0.2

    exact = ru.evaluate(ru.as_policy(rule, "stock", memoryless=True), "smooth")
    table = ru.evaluate(ru.StockPolicy([0, 0.4, 0.4] + [0.6] * 18), "smooth")
    assert exact.exact
    assert exact.average_reward == pytest.approx(table.average_reward)
    simulated = ru.evaluate(ru.as_policy(rule, "stock"), "smooth", customers=50_000)
    assert not simulated.exact
    assert abs(simulated.average_reward - exact.average_reward) < np.ptp(simulated.interval)


def test_a_recurrent_model_gets_its_state_back():
    class Alternating:
        def predict(self, observation, state, episode_start, deterministic):
            state = np.ones((len(observation), 1)) if episode_start.all() else -state
            return state, state

    problem = ru.scenario("smooth", capacity=50, arrival_rate=1)
    score = ru.evaluate(ru.as_policy(Alternating()), problem, customers=24_000)
    assert score.ratio == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda observation: 0, "wrap a model"),
        (ru.StockPolicy([0, 1]), "made for capacity 1"),
        (ru.as_policy(lambda observation: np.nan), "NaN"),
        (ru.as_policy(lambda observation: [0, 0]), "one number"),
    ],
)
def test_a_bad_policy_names_the_cause(policy, cause):
    with pytest.raises(ru.InputError, match=cause):
        ru.evaluate(policy, "smooth")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fluid", "dedicated"])
def test_exact_network_scores_hold_under_fixed_durations(name):
    network = reference_network(reference("network")["cases"][1], duration=float)
    policy = getattr(baselines, name)(network)
    exact, simulated = (
        ru.evaluate(policy, network, method=m, customers=10**6) for m in ("exact", "simulate")
    )
    assert abs(simulated.average_reward - exact.average_reward) < np.ptp(simulated.interval)


@pytest.mark.slow
def test_a_stock_policy_on_a_network_is_never_called_exact():
    with pytest.raises(ru.InputError, match="no exact score"):
        ru.evaluate(baselines.pooled("classes"), "classes", method="exact")


def test_a_subclass_of_policy_is_exact_only_on_a_promise():
    class Half(ru.Policy):
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.zeros((len(observation), 1)), state

    assert not ru.evaluate(Half(), "smooth", customers=10_000).exact
    assert ru.evaluate(ru.as_policy(Half(), memoryless=True), "smooth").exact


def test_two_problems_with_one_bound_are_told_apart():
    policy = baselines.fluid("smooth")
    score = ru.evaluate(policy, "smooth")
    assert score.minus(ru.evaluate(policy, ru.scenario("smooth").network)).average_reward == 0
    with pytest.raises(ru.InputError, match="different problems"):
        score.minus(ru.evaluate(policy, ru.Problem(20, 40, 1, ru.revenue(1.5))))
