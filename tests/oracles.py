"""Second methods, which share no mathematics with the product."""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import reusable_env as ru

DATA = Path(__file__).with_name("data")


def reference(name):
    """Figures computed independently of the product; each file's "about" says how."""
    return json.loads((DATA / f"{name}.json").read_text())


def reference_network(case, duration=lambda mean: stats.expon(scale=mean)):
    classes = []
    for k in case["classes"]:
        low, high = k["uniform_wtp"]
        curve = ru.revenue(stats.uniform(low, high - low))
        classes.append(
            ru.CustomerClass(k["arrival_rate"], duration(k["mean_duration"]), curve, k["uses"])
        )
    return ru.Network(case["capacities"], classes)


def erlang_loss(capacity, load):
    loss = 1.0
    for n in range(1, capacity + 1):
        loss = load * loss / (n + load * loss)
    return loss


def markov_reward(network, policy):
    """A stock policy's reward under exponential durations, from the chain of counts in service."""
    uses, capacities = np.array([k.uses for k in network.classes]), np.array(network.capacities)
    ranges = [range(int((capacities[u > 0] // u[u > 0]).min()) + 1) for u in uses]
    states = np.array([s for s in itertools.product(*ranges) if (s @ uses <= capacities).all()])
    number = {tuple(state): i for i, state in enumerate(states)}
    free, n = capacities - states @ uses, len(states)
    rates, rewards = sparse.lil_matrix((n, n)), np.zeros(n)
    for k, (member, one) in enumerate(
        zip(network.classes, np.eye(len(uses), dtype=int), strict=True)
    ):
        actions, _ = policy.predict(np.c_[free / capacities, np.tile(one, (n, 1))])
        x = (actions[:, 0].astype(float) + 1) / 2 * (free >= uses[k]).all(axis=1)
        rewards += member.arrival_rate * member.reward_curve(x)
        for i, state in enumerate(states):
            if x[i] > 0:
                rates[i, number[tuple(state + one)]] = member.arrival_rate * x[i]
            if state[k]:
                rates[i, number[tuple(state - one)]] = state[k] / member.duration.mean
    balance = (rates - sparse.diags(np.ravel(rates.sum(axis=1)))).T.tolil()
    balance[0] = 1
    return float(spsolve(balance.tocsc(), np.eye(1, n)[0]) @ rewards)


def paper_lp(capacity, rate, mean_duration, lines):
    """SDOPT's reward by the paper's linear program, for g(x) = min of a + b x over `lines`."""
    c = capacity
    returns = sparse.diags(np.arange(c, 0, -1) / (rate * mean_duration), 0, shape=(c, c + 1))
    here = sparse.eye(c, c + 1, 1)
    blocks = [[-a * here - b * returns, sparse.eye(c)] for a, b in lines]
    rows = sparse.bmat([*blocks, [returns - here, None]])
    result = linprog(
        np.r_[np.zeros(c + 1), np.full(c, -rate)],
        A_ub=rows,
        b_ub=np.zeros(rows.shape[0]),
        A_eq=np.r_[np.ones(c + 1), np.zeros(c)][None],
        b_eq=[1],
        method="highs",
    )
    assert result.success
    return -result.fun


def markov_optimum(network):
    """The best reward under exponential durations, by relative value iteration on a full grid."""
    uses, capacities = np.array([k.uses for k in network.classes]), np.array(network.capacities)
    counts = np.indices([(capacities[u > 0] // u[u > 0]).min() + 1 for u in uses])
    feasible = (np.tensordot(counts, uses, (0, 0)) <= capacities).all(axis=-1)
    returns = [n / k.duration.mean for n, k in zip(counts, network.classes, strict=True)]
    pace = 1.05 * (network.arrival_rate + sum(returns)[feasible].max())
    values = np.zeros(feasible.shape)
    while True:
        drift = np.zeros(feasible.shape)
        for i, k in enumerate(network.classes):
            cost = values - np.roll(values, -1, i)
            fits = np.roll(feasible, -1, i) & (counts[i] < counts[i].max())
            x = k.reward_curve.best_admission(cost) * fits
            drift += k.arrival_rate * (k.reward_curve(x) - x * cost)
            drift += returns[i] * (np.roll(values, 1, i) - values)
        if np.ptp(drift[feasible]) < 1e-5 * drift[feasible].max():
            return drift[feasible].mean()
        values += feasible * (drift - drift.flat[0]) / pace


def random_network(seed):
    """One to three small resources, and two to four classes that take up to four units of each."""
    draw = np.random.default_rng([11, seed])
    capacities = draw.integers(2, 13, draw.choice([1, 1, 2, 2, 3]))
    classes = []
    for _ in range(draw.choice([2, 2, 3, 3, 4])):
        uses = np.minimum(draw.integers(0, 5, len(capacities)), capacities)
        uses[draw.integers(len(uses))] += not uses.any()
        mean, load, worth = np.exp(draw.uniform(-1.5, 1.5, 3))
        worth *= uses.sum() * mean
        values = [worth, stats.uniform(worth, worth), stats.expon(scale=worth)]
        values.append(worth * draw.uniform(0.3, 3, 3))
        rate = load * (capacities[uses > 0] / uses[uses > 0]).min() / mean
        curve = ru.revenue(values[draw.integers(4)])
        classes.append(ru.CustomerClass(rate, stats.expon(scale=mean), curve, uses))
    return ru.Network(capacities, classes)


def reference_schedule(number, exponential=True):
    case = reference("schedules")["cases"][number]
    mean, day = case["mean_duration"], ru.Schedule(case["rates"], case["period"])
    duration = stats.expon(scale=mean) if exponential else mean
    return ru.scenario(
        case["curve"], capacity=case["capacity"], duration=duration, arrival_rate=day
    )


def served_first_come(capacity, times, durations):
    """Who finds a unit when all are admitted, by a plain list of the times that units come back."""
    due, served = [], []
    for time, duration in zip(times, durations, strict=True):
        due = [end for end in due if end > time]
        served.append(len(due) < capacity)
        due += [time + duration] * served[-1]
    return np.array(served)


def made_up_log(seed, days=42, rate=3.0, spread=0.6):
    """Times and durations in hours, with a daily peak and a level of its own for each day."""
    draw = np.random.default_rng([12, seed])
    counts = draw.poisson(24 * rate * draw.lognormal(-(spread**2) / 2, spread, days))
    times = np.sort(24 * (np.repeat(np.arange(days), counts) + draw.beta(4, 3, counts.sum())))
    return times, draw.gamma(2, 1, len(times))
