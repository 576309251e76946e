import numpy as np
import pytest
from oracles import markov_optimum, markov_reward, random_network, reference, reference_network
from scipy import stats

import baselines
import reusable_env as ru
from reusable_env.model.curves.envelope import best_of_each

each_case = pytest.mark.parametrize("case", reference("network")["cases"])


@each_case
def test_exact_scores_match_the_reference(case):
    network = reference_network(case)
    dedicated = baselines.dedicated(network)
    assert dedicated.slots == case["dedicated_slots"]
    for policy, key in ((dedicated, "dedicated_sdopt"), (baselines.fluid(network), "pooled_fluid")):
        score = ru.evaluate(policy, network, method="exact")
        assert score.average_reward == pytest.approx(case[key], rel=1e-6)
    two_prices = ru.evaluate(baselines.dedicated(network, "two_price"), network).average_reward
    assert 0.99 < two_prices / case["dedicated_sdopt"] <= 1 + 1e-6


@pytest.mark.slow
@each_case
def test_pooled_comes_within_one_percent_of_the_optimum(case):
    """Run with -s to see the shares."""
    network = reference_network(case)
    policy = baselines.pooled(network)
    reward, simulated = (
        markov_reward(network, policy),
        ru.evaluate(policy, network, customers=10**6),
    )
    print(f"{reward / case['optimum_if_exponential']:.2%}")
    assert 0.99 <= reward / case["optimum_if_exponential"] <= 1
    assert abs(simulated.average_reward - reward) < np.ptp(simulated.interval)


@pytest.mark.slow
def test_value_iteration_finds_the_reference_optimum():
    case = reference("network")["cases"][2]
    optimum = markov_optimum(reference_network(case))
    assert optimum == pytest.approx(case["optimum_if_exponential"], rel=1e-4)


def bulky():
    """A rare customer pays well for half of all the units."""
    small = ru.CustomerClass(20, stats.expon(), ru.revenue(1), [1])
    large = ru.CustomerClass(1, stats.expon(scale=0.25), ru.revenue(6), [4])
    return ru.Network([8], [small, large])


@pytest.mark.slow
@pytest.mark.parametrize("network", [bulky(), *map(random_network, range(15))])
def test_pooled_beats_the_other_baselines_and_nears_the_optimum(network):
    ours = markov_reward(network, baselines.pooled(network))
    assert ours > 0.99 * markov_optimum(network)
    for other in (baselines.fluid, baselines.dedicated):
        assert ours > (1 - 1e-5) * ru.evaluate(other(network), network).average_reward


@pytest.mark.slow
def test_pooled_is_not_under_fluid_on_a_network_too_large_to_solve(monkeypatch):
    monkeypatch.setattr("baselines.network.pooled.best_table", lambda *_: None)
    network = bulky()
    fluid = ru.evaluate(baselines.fluid(network), network).average_reward
    assert markov_reward(network, baselines.pooled(network)) > (1 - 1e-5) * fluid


def test_a_whole_load_is_not_rounded_down():
    classes = [ru.CustomerClass(30, 0.7, ru.scenario("smooth").reward_curve)] * 3
    assert baselines.dedicated(ru.Network([21], classes)).slots == [7, 7, 7]


def test_pooled_on_one_class_is_sdopt():
    stock = np.c_[np.arange(1, 21) / 20, np.ones(20)]
    pooled, sdopt = (
        build("smooth").predict(stock)[0] for build in (baselines.pooled, baselines.sdopt)
    )
    assert pooled == pytest.approx(sdopt, abs=2e-3)


def test_the_joint_search_agrees_with_each_curves_own():
    names = ("kinked", "smooth", "linear", "small-v0")
    shapes = [ru.scenario(name).reward_curve.envelope for name in names]
    costs = np.r_[-1e-9, np.linspace(0, 4, 41)]
    for k, shape in enumerate(shapes):
        assert best_of_each(shapes)(np.full(len(costs), k), costs) == pytest.approx(
            shape.best(costs)
        )


def test_a_stock_baseline_refuses_a_network():
    with pytest.raises(ru.InputError, match="use fluid, static, markov, optimal, dedicated or"):
        baselines.sdopt("classes")
