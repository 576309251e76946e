"""Mixed policies and discounts, against the chain of arrivals solved densely."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats
from stable_baselines3 import DQN, PPO

import baselines
import reusable_env as ru
from reusable_env.sim.observations.layout import Layout

MENU, MIXED = np.array([1.1, 1.4, 1.7, 2.5]), {"probabilities": True, "memoryless": True}


def plain(capacity=6, rate=9, money=1):
    return ru.Problem(capacity, rate, stats.expon(), ru.revenue(stats.uniform(money, money)))


def softmax(rows):
    rows = np.atleast_2d(rows).astype(float)
    logits = np.outer(1 - 3 * rows[:, 0] + rows[:, -1], np.arange(4))
    return np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)


def mixed(observation="stock", prices=MENU, function=softmax):
    return ru.as_policy(function, observation, prices=prices, batched=True, **MIXED)


def arrivals(capacity, rates, means, money=1):
    """For states (counts, class): the states, r[state, action] and P[action, state, state]."""
    ranges = itertools.product(range(capacity + 1), repeat=len(rates))
    counts, one = [n for n in ranges if sum(n) <= capacity], np.eye(len(rates), dtype=int)
    index, returns = {n: i for i, n in enumerate(counts)}, np.zeros((len(counts),) * 2)
    for n, k in itertools.product(counts, range(len(rates))):
        if n[k]:
            returns[index[n], [index[tuple(n - one[k])], index[n]]] += (
                np.array([1, -1]) * n[k] / means[k]
            )
    until_next = np.kron(linalg.inv(sum(rates) * np.eye(len(counts)) - returns), rates)
    states = list(itertools.product(counts, range(len(rates))))
    sold = np.outer([sum(n) < capacity for n, _ in states], (2 - MENU).clip(0))
    kept = until_next[[index[n] for n, _ in states]]
    taken = until_next[[index.get(tuple(n + one[k]), 0) for n, k in states]]
    return states, sold * MENU * money, kept + sold.T[:, :, None] * (taken - kept)


def dense(rewards, moves, chances, discount):
    """V, the advantages and the reward for each step. With no chances it is the optimum."""
    own, size = np.eye(4)[rewards.argmax(axis=1)] if chances is None else chances, len(rewards)
    for _ in range(50):
        step, earned = np.einsum("sa,ast->st", own, moves), (own * rewards).sum(axis=1)
        values = linalg.solve(np.eye(size) - (discount or 1) * step + (not discount) / size, earned)
        q = rewards + (discount or 1) * (moves @ values).T
        if chances is not None or (q.max(axis=1) <= (own * q).sum(axis=1) + 1e-13 * q.max()).all():
            return values, q - (own * q).sum(axis=1, keepdims=True), values.mean()
        own = np.eye(4)[q.argmax(axis=1)]


def agree(found, rows, expected, discount, money=1):
    values, advantages, gain = expected
    assert found.advantages(rows) == pytest.approx(advantages, abs=1e-8 * money)
    offsets = found.state_values(rows) - values
    assert np.abs(offsets - (0 if discount else offsets[0])).max() < 1e-8 * max(money, values.max())
    assert discount or found.reward_per_step == pytest.approx(gain, rel=1e-8)


@pytest.mark.parametrize("discount", [None, 0.01, 0.9, 0.9999])
@pytest.mark.parametrize("size", [(1, 3, 1), (6, 9, 1e-6), (200, 500, 1e6)], ids=str)
@pytest.mark.parametrize("best", [False, True], ids=["mixed", "optimum"])
def test_on_steady_demand(size, discount, best):
    capacity, rate, money = size
    states, *chain = arrivals(capacity, [rate], [1], money)
    rows = np.float32([[1 - n[0] / capacity] for n, _ in states])
    policy = None if best else mixed(prices=MENU * money)
    found = baselines.values(plain(*size), policy, prices=MENU * money, discount=discount)
    agree(found, rows, dense(*chain, None if best else softmax(rows), discount), discount, money)


@pytest.mark.parametrize("discount", [None, 0.5, 0.999])
@pytest.mark.parametrize("best", [False, True], ids=["mixed", "optimum"])
def test_on_a_network(discount, best):
    curve, rates, means = plain().reward_curve, [6, 2], [0.5, 4]
    classes = [
        ru.CustomerClass(r, stats.expon(scale=m), curve) for r, m in zip(rates, means, strict=True)
    ]
    states, *chain = arrivals(5, rates, means)
    rows = np.float32([[1 - sum(n) / 5, n[0] / 5, n[1] / 5, 1 - k, k] for n, k in states])
    policy = None if best else mixed("counts")
    found = baselines.values(ru.Network([5], classes), policy, prices=MENU, discount=discount)
    agree(found, rows, dense(*chain, None if best else softmax(rows), discount), discount)


def by_clock(rows):
    """It changes its chances as the rate changes."""
    return softmax(np.c_[rows[:, 0], rows[:, 1] >= 0.5])


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.7, 0.99])
def test_on_a_schedule(discount):
    """Between arrivals W' = -(rate (V - W) + returns), which is linear on each half of the day."""
    problem = ru.Problem(3, ru.Schedule([2, 7], 2), stats.expon(), plain().reward_curve)
    layout, back = Layout.of(problem, "stock"), np.eye(5)
    for phase, rate in ((0.5, 7), (0, 2)):
        rows = layout.compose(np.arange(4)[:, None])
        rows[:, layout.phase] = phase
        sold = by_clock(rows) * (2 - MENU).clip(0) * (np.arange(4) > 0)[:, None]
        x, returns = sold.sum(axis=1), 3 - np.arange(4)
        value = np.c_[discount * (np.diag(1 - x) + np.diag(x[1:], -1)), sold @ MENU]
        slope = np.zeros((5, 5))
        slope[:4] = rate * value
        slope[:4, :4] += np.diag(returns[:-1], 1) - np.diag(returns + rate)
        back = linalg.expm(slope) @ back
    waiting = linalg.solve(np.eye(4) - back[:4, :4], back[:4, 4])
    found = baselines.values(problem, mixed(function=by_clock), discount=discount)
    assert found.state_values(rows) == pytest.approx(value @ np.r_[waiting, 1], rel=1e-6)


def test_the_discounted_optimum_on_a_flat_schedule_is_that_of_steady_demand():
    flat = ru.Problem(6, ru.Schedule([9, 9], 3), stats.expon(), plain().reward_curve)
    rows = Layout.of(flat, "stock").compose(np.arange(7)[:, None])
    rows[:, 1] = 0.3
    ours, steady = (baselines.values(p, prices=MENU, discount=0.95) for p in (flat, plain()))
    assert ours.state_values(rows) == pytest.approx(steady.state_values(rows[:, :1]), rel=1e-6)
    assert ours.reward_per_step == pytest.approx(steady.reward_per_step, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [9, ru.Schedule([3, 15], 4)], ids=["steady", "schedule"])
def test_an_exact_score_is_the_simulated_one_and_that_of_the_values(rate):
    problem = plain(rate=rate)
    policy = mixed(function=lambda rows: softmax(rows[:, :2]))
    exact = ru.evaluate(policy, problem, method="exact").average_reward
    low, high = ru.evaluate(policy, problem, method="simulate", customers=300_000).interval
    assert abs(exact - (low + high) / 2) < high - low < 0.02 * exact
    assert baselines.values(problem, policy).average_reward == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PPO, DQN])
def test_an_sb3_model_stands_for_its_own_distribution(kind):
    model = kind("MlpPolicy", ru.make_sb3_env(plain(), observation="stock", prices=MENU), seed=0)
    if kind is DQN:
        model.exploration_rate = 0.4
    else:
        model.policy.action_net.weight.data *= 100
    exact = ru.evaluate(ru.as_policy(model, **MIXED), plain())
    low, high = ru.evaluate(
        ru.as_policy(model), plain(), deterministic=False, customers=10**5
    ).interval
    assert exact.exact and abs(exact.average_reward - (low + high) / 2) < high - low


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([1.5, -0.5, 0, 0], "negative"),
        ([np.nan, 1, 0, 0], "NaN"),
        ([0.3, 0.3, 0.3, 0], "sums to 0.9"),
        ([0.5, 0.5], "row of 4 chances"),
        (2, "row of 4 chances"),
    ],
)
def test_wrong_chances_are_refused(row, cause):
    policy = ru.as_policy(lambda observation: row, "stock", prices=MENU, **MIXED)
    for use in (
        lambda: baselines.values(plain(), policy),
        lambda: ru.evaluate(policy, plain(), method="simulate"),
        lambda: policy.predict([0.5]),
    ):
        with pytest.raises(ru.InputError, match=cause):
            use()


def test_a_wrong_discount_is_refused_and_so_is_any_with_elapsed_times():
    for discount in (0, 1, -0.5, 1.5, np.nan, "0.9", True):
        with pytest.raises(ru.InputError, match="discount must"):
            baselines.values(plain(), discount=discount)
    with pytest.raises(ru.InputError, match="give no discount"):
        baselines.values("small-v0", observation="elapsed", discount=0.9)


def test_a_policy_with_no_menu_takes_the_one_given():
    found = baselines.values(plain(), mixed(prices=None), prices=MENU)
    assert found.average_reward == baselines.values(plain(), mixed()).average_reward


@pytest.mark.slow
@pytest.mark.parametrize("rates", [(12,), (4, 8), ru.Schedule([20, 4], 3)])
def test_the_discounted_optimum_has_its_own_average_reward(rates):
    stay, curve = stats.expon(), ru.revenue(stats.uniform(1, 1))
    if isinstance(rates, tuple):
        problem = ru.Network([4], [ru.CustomerClass(rate, stay, curve) for rate in rates])
    else:
        problem = ru.Problem(4, rates, stay, curve)
    best = baselines.values(problem, prices=MENU, discount=0.5)
    options = best.env_options | {"batched": True}
    greedy = ru.as_policy(lambda rows: best.advantages(rows).argmax(axis=1), **options)
    score = ru.evaluate(greedy, problem, customers=200_000)
    assert best.average_reward == pytest.approx(score.average_reward, abs=np.ptp(score.interval))
    assert score.interval[1] < 0.98 * baselines.values(problem, prices=MENU).average_reward
