"""The best policies on a menu, against enumeration; and static prices against the literature."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import markov_reward, random_network, reference_schedule
from scipy import optimize, stats

import baselines
import reusable_env as ru


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_each_stock_baseline_is_the_best_of_its_tables(seed):
    draw = np.random.default_rng(seed)
    c, load, money = (
        draw.integers(1, 6),
        10 ** draw.uniform(-0.5, 1.7),
        10.0 ** draw.integers(-6, 7),
    )
    buyers, cost = stats.uniform(0, 10 * money), money * draw.choice([0, 4])
    problem, menu = (
        ru.Problem(c, load, 1, ru.revenue(buyers, cost=cost)),
        draw.uniform(0, 11, 4) * money,
    )

    def reward(table):
        x = np.maximum(buyers.sf(menu[list(table)]), 1e-30)
        chances = np.cumprod(np.r_[1, np.arange(c, 0, -1) / load / x])
        return load * chances[1:] @ (x * (menu[list(table)] - cost)) / chances.sum()

    tables = {table: reward(table) for table in itertools.product(range(4), repeat=c)}
    for build, changes in ((baselines.static, 0), (baselines.two_price, 1), (baselines.sdopt, c)):
        best = max(r for table, r in tables.items() if np.count_nonzero(np.diff(table)) <= changes)
        policy = build(problem, prices=menu)
        chosen = tuple(policy.predict(np.arange(1, c + 1)[:, None] / c)[0])
        found = [tables[chosen], ru.evaluate(policy, problem).average_reward]
        assert found == pytest.approx([best, best], abs=1e-9 * money)


@pytest.mark.slow
def test_markov_on_a_fine_menu_comes_up_to_markov_on_a_schedule():
    problem = reference_schedule(2)
    menu = [*np.linspace(1, 3, 201), 1e6]
    ours, free = (
        ru.evaluate(baselines.markov(problem, prices=p), problem).ratio for p in (menu, None)
    )
    assert free - 1e-3 < ours < free + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_static_on_a_network_is_as_good_as_a_global_search(seed):
    network = random_network(seed)
    policy = baselines.static(network)
    best = ru.evaluate(policy, network, method="exact").average_reward
    assert markov_reward(network, policy) == pytest.approx(best, rel=1e-5)

    def loss(x):
        policy.admission = x
        return -ru.evaluate(policy, network).average_reward

    bounds = [(0, 1)] * len(network.classes)
    found = optimize.differential_evolution(loss, bounds, seed=0, maxiter=12, popsize=6)
    assert -found.fun < best * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_static_on_a_networks_menu_is_the_best_of_all(seed):
    network = random_network(seed)
    menu = np.outer([k.reward_curve(0.3) / 0.3 for k in network.classes], [0.5, 0.9, 1.3])
    count = len(menu)

    def reward(choice):
        act = lambda rows: np.array(choice)[rows[:, -count:].argmax(axis=1)]  # noqa: E731
        policy = ru.as_policy(act, "stock", prices=menu, batched=True, memoryless=True)
        return baselines.values(network, policy).average_reward

    best = max(map(reward, itertools.product(range(3), repeat=count)))
    ours = ru.evaluate(baselines.static(network, prices=menu), network, method="exact")
    assert ours.average_reward == pytest.approx(best)


def static_over_optimum(problem):
    static, best = (ru.evaluate(b(problem), problem) for b in (baselines.static, baselines.sdopt))
    return static.average_reward / best.average_reward


@pytest.mark.parametrize(
    ("capacity", "rate", "mean", "buyers", "published"),
    [(2, 6, 1, stats.uniform(0, 6), 0.9953), (22, 25, 1 / 0.1115, stats.expon(), 0.9755)],
)
def test_the_examples_of_elmachtoub_and_shi(capacity, rate, mean, buyers, published):
    """From The Power of Static Pricing for Reusable Resources, quoted second-hand to 4 places."""
    problem = ru.Problem(capacity, rate, stats.expon(scale=mean), ru.revenue(buyers))
    assert static_over_optimum(problem) == pytest.approx(published, abs=1e-4)


REGULAR = [stats.uniform(), stats.uniform(1, 1), stats.expon(), stats.pareto(1.2), stats.gamma(3)]
CURVES = [ru.revenue(buyers, cost=cost) for buyers in REGULAR for cost in (0, 0.5)]


@pytest.mark.slow
@given(st.integers(1, 300), st.floats(-2, 4), st.sampled_from(CURVES))
def test_a_static_price_earns_15_19ths_of_the_optimum(capacity, scarcity, curve):
    """Besbes, Elmachtoub and Sun, Static Pricing: Universal Guarantees for Reusable Resources.

    They assume Poisson arrivals, exponential durations and a regular willingness to pay.
    """
    problem = ru.Problem(capacity, capacity * 10**scarcity, stats.expon(), curve)
    assert 15 / 19 <= static_over_optimum(problem) <= 1 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["smooth", "classes", "rush-v0"])
def test_solve_posts_only_the_prices_of_a_menu(cli, problem):
    def posted(found):
        if isinstance(found, list):
            return {price for each in found for price in posted(each)}
        if "probabilities" in found:
            return set(found["prices"])
        return posted(found.get("classes") or found.get("offers") or found["prices"])

    command = "solve", problem, "--prices", "1.9, 1.3,1.6,4", "--customers", 5000
    assert {1.6} <= posted(cli(*command, "--json").json) <= {1.3, 1.6, 1.9, 4}
    assert "1.6" in cli(*command).out
    assert "takes numbers" in cli("solve", problem, "--prices", "1;2").err


@pytest.mark.slow
def test_static_under_a_heavy_overload_is_that_of_the_merged_classes():
    curve = ru.revenue(stats.uniform(1, 1))
    network = ru.Network([100], [ru.CustomerClass(2000, 1, curve)] * 2)
    for prices in ([1.5, 2.5], None):
        ours, merged = (
            ru.evaluate(baselines.static(p, prices=prices), p, method="exact").average_reward
            for p in (network, ru.Problem(100, 4000, 1, curve))
        )
        assert ours == pytest.approx(merged, rel=1e-6)
