"""Exact values, against dense solves of the chain that arriving customers see."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from oracles import random_network, reference_schedule
from scipy import integrate, stats

import baselines
import reusable_env as ru

MENU = np.array([1.5, 1.0, 2.5, 1.25, 1.75])


def dense(network, menu, choices):
    """Observations, V, Q - V and the reward per customer, for the states (counts, class).

    Between two arrivals only returns happen, so the counts move by rate (rate I - returns)^-1.
    """
    uses, capacities, classes = network.uses, np.array(network.capacities), network.classes
    most = np.array([(capacities[u > 0] // u[u > 0]).min() for u in uses])
    counts = [n for n in itertools.product(*map(range, most + 1)) if (n @ uses <= capacities).all()]
    place, one, size = (
        {n: i for i, n in enumerate(counts)},
        np.eye(len(uses), dtype=int),
        len(counts),
    )
    returns = np.zeros((size, size))
    for (i, n), k in itertools.product(enumerate(counts), range(len(uses))):
        if n[k]:
            returns[i, [place[tuple(n - one[k])], i]] += (
                np.array([1, -1]) * n[k] / classes[k].duration.mean
            )
    rate, mix = network.arrival_rate, [k.arrival_rate / network.arrival_rate for k in classes]
    onward = np.kron(rate * np.linalg.inv(rate * np.eye(size) - returns), mix)
    rows, rewards, moves = [], [], []
    for (i, n), k in itertools.product(enumerate(counts), range(len(uses))):
        after, buyers = place.get(tuple(n + one[k])), classes[k].reward_curve.terms.willingness
        x = np.array([buyers.at_least(price) for price in menu[k]]) * (after is not None)
        rows.append(np.r_[1 - n @ uses / capacities, n / most, one[k]])
        rewards.append(x * menu[k])
        moves.append(np.outer(x, onward[after or 0]) + np.outer(1 - x, onward[i]))
    rows, rewards, moves = map(np.array, (rows, rewards, moves))
    own = np.arange(len(rows)), choices(rows)
    system = np.eye(len(rows)) - moves[own]
    system[:, 0] = 1
    values = np.linalg.solve(system, rewards[own])
    gain, values[0] = values[0], 0
    return rows, values, rewards - gain + moves @ values - values[:, None], gain


def check(found, network, menu, choices, shown=lambda rows: rows):
    rows, values, advantages, gain = dense(network, menu, lambda rows: choices(shown(rows)))
    close, ours = {"abs": 1e-8 * gain}, found.state_values(shown(rows))
    assert found.average_reward / network.arrival_rate == pytest.approx(gain, **close)
    assert ours - ours[0] == pytest.approx(values, **close)
    assert found.advantages(shown(rows)) == pytest.approx(advantages, **close)


def arbitrary(count):
    return lambda rows: (np.rint(rows * 977).sum(axis=1) % count).astype(int)


@pytest.mark.parametrize(("c", "rate", "money"), [(1, 3, 1), (7, 0.5, 1e-6), (40, 300, 1e7)])
def test_a_plain_problem(c, rate, money):
    problem = ru.Problem(c, rate, stats.expon(scale=2), ru.revenue(stats.uniform(money, money)))
    menu, stock = MENU * money, lambda rows: rows[:, :1].astype(np.float32)
    best = baselines.values(problem, prices=menu)
    check(best, problem.network, [menu], lambda rows: best.advantages(rows).argmax(axis=1), stock)
    sells = lambda rows: np.array([0, 1, 3, 4])[arbitrary(4)(rows)]  # noqa: E731
    mine = ru.as_policy(sells, "stock", prices=menu, memoryless=True, batched=True)
    check(baselines.values(problem, mine), problem.network, [menu], sells, stock)
    assert best.exact and best.advantages(np.arange(c + 1)[:, None] / c).max() == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_network(seed):
    network = random_network(seed)
    menu = np.outer([k.reward_curve(0.3) / 0.3 for k in network.classes], [0.9, 0.5, 1.3])
    best, single = baselines.values(network, prices=menu), lambda rows: rows.astype(np.float32)
    check(best, network, menu, lambda rows: best.advantages(rows).argmax(axis=1), single)
    mine = ru.as_policy(arbitrary(3), "counts", prices=menu, memoryless=True, batched=True)
    check(baselines.values(network, mine), network, menu, arbitrary(3), single)
    for prices in (menu, None):
        markov = baselines.markov(network, prices=prices)
        score = ru.evaluate(markov, network, method="exact").average_reward
        assert baselines.values(network, markov).average_reward == pytest.approx(score)


@pytest.mark.parametrize("capacity", [1, 20, 500])
@pytest.mark.parametrize("actions", [{"prices": MENU}, {"levels": [0.7, 0, 0.3, 0.5]}])
def test_a_policys_mean_optimal_advantage_is_minus_its_loss(capacity, actions):
    problem = ru.scenario("smooth", capacity=capacity)
    best, rows = (
        baselines.values(problem, **actions),
        np.float32(np.arange(capacity + 1)[:, None] / capacity),
    )
    mine = ru.as_policy(arbitrary(4), **best.env_options, memoryless=True, batched=True)
    taken = best.advantages(rows)[np.arange(capacity + 1), arbitrary(4)(rows)]
    loss = best.average_reward - ru.evaluate(mine, problem).average_reward
    mean = ru.steady_state(mine, problem).probabilities @ taken
    assert problem.arrival_rate * mean == pytest.approx(-loss, rel=1e-9) and loss > 0
    assert not best.exact  # the durations are fixed


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 4])
def test_a_schedule_against_an_adaptive_integrator(number):
    """The errors that docs/values.md states, as shares of the reward per customer."""
    case = reference_schedule(number)
    problem = ru.Problem(
        case.capacity, case.schedule, case.duration, ru.revenue(stats.uniform(1, 2))
    )
    c, rates, period = problem.capacity, problem.schedule.rates, problem.schedule.period
    menu = np.linspace(1, 3, 9)
    best = baselines.values(problem, prices=menu)
    x = np.array([problem.reward_curve.terms.willingness.at_least(price) for price in menu])
    rewards = x * menu
    gain = best.average_reward / problem.arrival_rate

    def gains(h):
        return np.r_[np.zeros((1, 9)), rewards - np.outer(np.diff(h), x)]

    def slope(_, h, rate):
        returns = np.r_[np.arange(c, 0, -1) * np.diff(h), 0] / problem.duration.mean
        return rate * (gains(h).max(axis=1) - gain) + returns

    h, width, shares = np.zeros(c + 1), period / len(rates), np.array([0, 0.013, 0.4, 0.93, 1])
    for _ in range(6):
        start, seen = h, []
        for step in range(len(rates) - 1, -1, -1):
            options = {"args": (rates[step],), "tfirst": True, "rtol": 1e-10, "atol": 1e-10}
            *inner, h = integrate.odeint(slope, h, shares * width, mxstep=10**5, **options)[1:]
            seen += zip((step + 1 - shares[1:-1]) / len(rates), inner, strict=True)
    assert h - start == pytest.approx(0, abs=1e-6 * best.average_reward * period)
    rows = np.zeros((len(seen), c + 1, 7))
    rows[..., 0], rows[..., 1] = np.arange(c + 1) / c, [[phase] for phase, _ in seen]
    q = np.concatenate([gains(h) + h[:, None] for _, h in seen])
    rows = rows.reshape(-1, 7)
    assert best.advantages(rows) == pytest.approx(q - q.max(axis=1)[:, None], abs=2e-4 * gain)
    assert np.ptp(best.state_values(rows) - q.max(axis=1)) < 2e-3 * gain


@pytest.mark.slow
@pytest.mark.parametrize("problem", [reference_schedule(2), random_network(1)])
def test_the_advantages_of_what_an_env_meets_add_up_to_the_loss(problem):
    best = baselines.values(problem, levels=[0.1, 0.5, 0.9])
    act = lambda rows: np.rint(2 * rows[:, 0]).astype(int)  # noqa: E731
    mine = ru.as_policy(act, **best.env_options, memoryless=True, batched=True)
    own = baselines.values(problem, mine)
    name = "Network" if isinstance(problem, ru.Network) else "Resource"
    envs = gym.make_vec(f"reusable_env:Reusable{name}-v0", 512, problem=problem, **best.env_options)
    rows, losses = envs.reset(seed=0)[0], []
    for _ in range(900):
        losses.append(-best.advantages(rows)[np.arange(512), act(rows)].mean())
        rows = envs.step(act(rows))[0]
    loss = (best.average_reward - own.average_reward) / problem.arrival_rate
    assert np.mean(losses[100:]) == pytest.approx(loss, rel=0.03)
    assert own.advantages(rows)[np.arange(512), act(rows)] == pytest.approx(0, abs=1e-12)
    assert own.average_reward == pytest.approx(ru.evaluate(mine, problem).average_reward, rel=0.003)


HUGE = ru.Network([10**4], [ru.CustomerClass(9, stats.expon(), ru.revenue(1))] * 4)


@pytest.mark.parametrize(
    ("problem", "policy", "cause"),
    [
        ("rush-v0", None, "only if its durations are exponential"),
        ("busy-days-v0", None, "no exact values for"),
        ("unknown-1000-v0", None, "no exact values for"),
        (ru.Network([4], [ru.CustomerClass(1, 1, ru.revenue(1))] * 2), None, "exponential"),
        (HUGE, None, "too many states"),
        (
            ru.Problem(10**4, ru.Schedule([1, 2], 168), stats.expon(), ru.revenue(1)),
            None,
            "too many",
        ),
        ("smooth", ru.as_policy(lambda o: 0, "stock", prices=MENU), "memoryless=True"),
        ("smooth", baselines.sdopt("smooth", prices=[1, 2]), "other prices"),
    ],
)
def test_anything_else_is_refused(problem, policy, cause):
    with pytest.raises(ru.InputError, match=cause):
        baselines.values(problem, policy, prices=MENU)


def test_an_observation_of_another_env_is_refused():
    with pytest.raises(ru.InputError, match="of size 1"):
        baselines.values("smooth").advantages(np.zeros((3, 21)))


def test_indices_are_read_on_the_menu_that_is_given_or_refused():
    problem, known = "memoryless-v0", {"memoryless": True}
    right = baselines.values(problem, ru.as_policy(lambda o: 1, "stock", prices=MENU, **known))
    given = ru.as_policy(lambda o: 1, "stock", "discrete", **known)
    assert baselines.values(problem, given, prices=MENU).average_reward == right.average_reward
    with pytest.raises(ru.InputError, match="look like indices"):
        baselines.values(problem, ru.as_policy(lambda o: 1, "stock", **known), prices=MENU)


def test_the_stock_alone_has_no_state_values_unless_stays_are_exponential():
    policy = baselines.static("smooth", prices=MENU)
    own = baselines.values("smooth", policy)
    assert own.average_reward == pytest.approx(ru.evaluate(policy, "smooth").average_reward)
    best, stocks = baselines.values("smooth", prices=MENU), np.arange(21)[:, None] / 20
    lost = best.advantages(stocks)[np.arange(21), policy.predict(stocks)[0]]
    mean = ru.steady_state(policy, "smooth").probabilities @ lost
    assert mean == pytest.approx(own.reward_per_step - best.reward_per_step)
    with pytest.raises(ru.InputError, match="state values only if"):
        own.state_values([1.0])
    with pytest.raises(ru.InputError, match="discounted values only if"):
        baselines.values("smooth", discount=0.95)


def test_raw_elapsed_times_are_refused():
    problem = ru.scenario("smooth", capacity=2, duration=60)
    best = baselines.values(problem, observation="elapsed")
    for ask in (best.state_values, best.advantages, baselines.optimal(problem).predict):
        for row in ([0.5, 55, 0], [0.5, -0.1, 0]):
            with pytest.raises(ru.InputError, match=r"lies in \[0, 1\]"):
                ask(row)


@pytest.mark.slow
@pytest.mark.parametrize("stay", [1, stats.lognorm(1), {0.2: 0.8, 4: 0.2}])
def test_the_values_of_one_unit_obey_the_bellman_equation_in_the_env(stay):
    problem = ru.Problem(1, 5, stay, ru.revenue(stats.expon()))
    best = baselines.values(problem, prices=MENU, observation="elapsed")
    envs = gym.make_vec(
        "reusable_env:ReusableResource-v0", 100_000, problem=problem, **best.env_options
    )
    rows, actions = envs.reset(seed=0)[0], np.arange(100_000) % len(MENU)
    following, rewards, *_ = envs.step(actions)
    q = best.state_values(rows) + best.advantages(rows)[np.arange(100_000), actions]
    errors = rewards - best.reward_per_step + best.state_values(following) - q
    for part in (rows[:, 0] == 1, (rows[:, 0] == 0) & (rows[:, 1] < 0.3), rows[:, 1] >= 0.3):
        assert abs(errors[part].mean()) < 4 * errors[part].std() / part.sum() ** 0.5
