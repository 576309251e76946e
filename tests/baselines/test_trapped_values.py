"""Values of policies that almost never leave some states, against arithmetic of 1,000 digits."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

import baselines
import reusable_env as ru

MENU = np.array([0, 0.5, 1.0, 1.5, 2.5])
SHARES = [1, 1, 1, 0.5, 0]  # who would pay each
FREE, CHEAP, FULL, HALF, CLOSED = range(5)


def buyers(money=1):
    return ru.revenue({money: 0.5, 2 * money: 0.5})


def plain(capacity, rate, money=1):
    return ru.Problem(capacity, rate, stats.expon(), buyers(money))


def network(capacity, rates, means=(1, 1), money=1):
    pairs = zip(rates, means, strict=True)
    classes = [ru.CustomerClass(r, stats.expon(scale=mean), buyers(money)) for r, mean in pairs]
    return ru.Network([capacity], classes)


def by_stock(table, money=1):
    table = np.array(table)
    choose = lambda rows: table[np.rint(rows[:, 0] * (len(table) - 1)).astype(int)]  # noqa: E731
    return ru.as_policy(choose, "stock", prices=MENU * money, memoryless=True, batched=True)


def truth(problem, choose, money=1):
    """Observations, V, Q - V and the gain, by Gaussian elimination on Q h - gain = -earnings."""
    (c,), classes = problem.network.capacities, problem.network.classes
    kinds = range(len(classes))
    states = [n for n in itertools.product(range(c + 1), repeat=len(classes)) if sum(n) <= c]
    place, one = {n: i for i, n in enumerate(states)}, np.eye(len(classes), dtype=int)
    pairs = list(itertools.product(states, kinds))
    rows = np.float32([np.r_[1 - sum(n) / c, np.divide(n, c), one[k]] for n, k in pairs])
    rows = rows if isinstance(problem, ru.Network) else rows[:, :1]
    chosen = dict(zip(pairs, choose(rows), strict=True))
    with localcontext(prec=1000):
        x = [Decimal(share) for share in SHARES]
        r = [Decimal(float(each)) for each in SHARES * MENU * money]
        equations = []
        for n in states:
            moves, earned = {}, Decimal(0)
            for k, member in enumerate(classes):
                if n[k]:
                    moves[place[tuple(n - one[k])]] = n[k] / Decimal(member.duration.mean)
                if sum(n) < c:
                    moves[place[tuple(n + one[k])]] = Decimal(member.arrival_rate) * x[chosen[n, k]]
                    earned += Decimal(member.arrival_rate) * r[chosen[n, k]]
            equations.append(moves | {place[n]: -sum(moves.values()), "gain": -1, "one": earned})
        for i in range(len(states) - 1, 0, -1):  # h[0] = 0
            for other in equations[:i]:
                if share := other.pop(i, 0) / equations[i][i]:
                    for j in equations[i].keys() - {i}:
                        other[j] = other.get(j, 0) - share * equations[i][j]
        h = {0: Decimal(0), "one": 1, "gain": -equations[0]["one"] / equations[0]["gain"]}
        for i, own in enumerate(equations[1:], 1):
            h[i] = -sum(own[j] * h[j] for j in own if j != i) / own[i]
        values, advantages = [], []
        for n, k in pairs:
            after, here = place.get(tuple(n + one[k])), h[place[n]]
            q = [here + (r[a] - x[a] * (here - h[after]) if after else 0) for a in range(len(x))]
            values.append(q[chosen[n, k]])
            advantages.append([float(each - values[-1]) for each in q])
        return rows, np.array([float(v) for v in values]), np.array(advantages), float(h["gain"])


def check(problem, table, money=1):
    policy = None if table is None else by_stock(table, money)
    found = baselines.values(problem, policy, prices=MENU * money)
    best = lambda rows: found.advantages(rows).argmax(axis=1)  # noqa: E731
    choose = best if policy is None else lambda rows: policy.predict(rows)[0]
    rows, values, advantages, gain = truth(problem, choose, money)
    assert found.average_reward == pytest.approx(gain, rel=1e-6, abs=1e-9 * money)
    assert found.advantages(rows) == pytest.approx(advantages, rel=1e-6, abs=1e-6 * money)
    assert np.ptp(found.state_values(rows) - values) < 1e-6 * max(np.ptp(values), money)


def closed_when_idle(capacity, price=FULL):
    return [price] * capacity + [CLOSED]


@pytest.mark.slow
@pytest.mark.parametrize("money", [1e-150, 1, 1e80])
@pytest.mark.parametrize(
    ("rate", "table"),
    [
        (1e12, closed_when_idle(1)),
        (200, closed_when_idle(20)),
        (200, closed_when_idle(20, FREE)),
        (400, closed_when_idle(300)),
        (2000, [FULL] * 91 + [CLOSED] * 9 + [FULL]),
        (150, [CHEAP] * 61 + [HALF] * 140),  # two likely ranges of stock, and none is closed
        (300, [FULL] * 30 + [CLOSED] + [CHEAP] * 40 + [CLOSED] + [HALF] * 30),
    ],
)
def test_a_plain_problem(rate, table, money):
    check(plain(len(table) - 1, rate, money), table, money)


def test_the_advantage_of_opening_a_shop_that_would_then_hardly_ever_close():
    found = baselines.values(plain(20, 200), by_stock(closed_when_idle(20)))
    assert found.advantages([1.0])[FULL] == pytest.approx(4.8e26, rel=0.02)


def test_only_the_values_that_overflow_are_refused():
    """The stocks that the policy visits are those of a problem with one unit."""
    found = baselines.values(plain(500, 5000), by_stock([FULL] * 499 + [CLOSED, FULL]))
    assert found.average_reward == pytest.approx(5000 / 5001)
    assert found.advantages([1.0])[CLOSED] == pytest.approx(-1 / 5001)
    assert np.diff(found.state_values([[0.998], [1.0]])) == pytest.approx(1)
    for ask in (found.advantages, found.state_values):
        with pytest.raises(ru.InputError, match="first at row 1, are too large to compute"):
            ask([[1.0], [0.9]])


@pytest.mark.slow
@pytest.mark.parametrize("money", [1e-150, 1, 1e80])
@pytest.mark.parametrize(
    ("rates", "means", "table"),
    [
        ((1e9, 3), (1, 2), closed_when_idle(1)),
        ((20, 10), (1, 2), closed_when_idle(8)),
        ((300, 100), (1, 2), closed_when_idle(12)),
        ((300, 100), (1, 2), closed_when_idle(12, FREE)),
        ((900, 100), (1, 2), [CHEAP] * 9 + [CLOSED, HALF, FULL]),
        ((5, 1e-11), (1, 1e11), [FULL, HALF] * 3),
        ((5, 1e-11), (1, 1e11), None),
    ],
)
def test_a_network(rates, means, table, money):
    check(network(len(table) - 1 if table else 5, rates, means, money), table, money)


def test_a_trap_in_a_network_that_is_too_large_to_reduce_is_refused():
    with pytest.raises(ru.InputError, match="almost never leaves"):
        baselines.values(network(75, (300, 100)), by_stock(closed_when_idle(75)))


def scheduled(capacity, rate):
    """It is a plain problem, whose values are known."""
    return ru.Problem(capacity, ru.Schedule([rate, rate], 5), stats.expon(), buyers())


def at_noon(rows):
    return np.c_[rows, np.full((len(rows), 6), 0.5)]


@pytest.mark.parametrize(
    ("rate", "table"), [(9, closed_when_idle(5)), (200, closed_when_idle(20, FREE))]
)
def test_a_schedule(rate, table):
    c, policy = len(table) - 1, by_stock(table)
    rows, _, advantages, gain = truth(plain(c, rate), lambda rows: policy.predict(rows)[0])
    found = baselines.values(scheduled(c, rate), policy)
    assert found.advantages(at_noon(rows)) == pytest.approx(advantages, abs=2e-4)
    assert found.average_reward == pytest.approx(gain, abs=1e-6)
    assert ru.evaluate(policy, scheduled(c, rate), method="exact").average_reward == pytest.approx(
        gain, abs=1e-6
    )


def test_a_deep_trap_on_a_schedule_has_neither_values_nor_an_exact_score():
    problem, policy = scheduled(20, 200), by_stock(closed_when_idle(20))
    with pytest.raises(ru.InputError, match="almost never leaves"):
        baselines.values(problem, policy)
    with pytest.raises(ru.InputError, match="almost never leaves"):
        ru.evaluate(policy, problem, method="exact")


def test_a_trap_on_a_schedule_that_earns_next_to_nothing_is_noticed():
    choose = lambda rows: (rows[:, 0] == 1).astype(int)  # noqa: E731
    policy = ru.as_policy(choose, "stock", prices=[1e-12, 2.5], memoryless=True, batched=True)
    found = baselines.values(scheduled(20, 200), policy)
    assert found.average_reward == pytest.approx(0, abs=1e-9)
    with pytest.raises(ru.InputError, match="almost never leaves"):
        found.advantages(at_noon([[1.0]]))
