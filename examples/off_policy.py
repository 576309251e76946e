"""Four estimators of what a price cut gains, from a logged experiment, against the exact answer.

Customers are split at random between two prices, but all share the same units.
"""

import numpy as np
from scipy import stats

import baselines
import reusable_bench
import reusable_env as ru

WINDOW = 6  # the steps whose importance ratios are multiplied


def naive(data, old, new):
    return data.rewards[data.actions == new].mean() - data.rewards[data.actions == old].mean()


def importance_sampling(data, old, new):
    """Each reward is weighted by the ratios of the latest steps; the weights are normalised."""

    def value(action):
        ratios = (data.actions == action) / data.propensities
        weights, carried = ratios.copy(), ratios * ~data.timeouts
        for lag in range(1, WINDOW):
            weights *= np.roll(carried, lag)
        return weights @ data.rewards / weights.sum()

    return value(new) - value(old)


def states(data):
    """The stock before and after each step, as the index of a stock that was seen."""
    both = np.r_[data.observations[:, 0], data.next_observations[:, 0]]
    return np.unique(both, return_inverse=True)[1].reshape(2, -1)


def solved_chain(before, after, rewards, weights):
    """The gain and the relative values of the Markov chain that these weighted steps suggest."""
    size = max(before.max(), after.max()) + 1
    moves = np.bincount(before * size + after, weights, size * size).reshape(size, size)
    # Each stock gets one more step, like the mean one, lest one that is seldom seen be a trap.
    earned = np.bincount(before, weights * rewards, size) + np.average(rewards, weights=weights)
    moves += moves.sum(axis=0) / moves.sum()
    visits = moves.sum(axis=1)
    # With the gain as the mean of h: h + gain = r + P h.
    values = np.linalg.solve(np.eye(size) - moves / visits[:, None] + 1 / size, earned / visits)
    return values.mean(), values


def fitted_model(data, old, new):
    """A chain for each price, from the steps at which it was posted."""
    chain = *states(data), data.rewards
    gains = [solved_chain(*chain, 1.0 * (data.actions == each))[0] for each in (old, new)]
    return gains[1] - gains[0]


def differences_in_q(data, old, new):
    """After Farias, Li, Peng and Zheng, Markovian Interference in Experiments (2022)."""
    before, after = states(data)
    _, values = solved_chain(before, after, data.rewards, np.ones(len(before)))
    advantages = data.rewards + values[after] - values[before]
    return advantages[data.actions == new].mean() - advantages[data.actions == old].mean()


ESTIMATORS = naive, importance_sampling, fitted_model, differences_in_q


def split(prices, *actions):
    """The policy that posts each of these prices with the same chance."""
    row = np.bincount(actions, minlength=len(prices)) / len(actions)
    options = {"probabilities": True, "memoryless": True, "batched": True}
    return ru.as_policy(
        lambda rows: np.tile(row, (len(rows), 1)), "stock", prices=prices, **options
    )


def experiment(problem, prices, old, new, env_id, steps, /, **options):
    """The true gain and each estimate, as shares of what the experiment earns in a step."""
    before, after, during = (
        baselines.values(problem, split(prices, *actions)).reward_per_step
        for actions in ([old], [new], [old, new])
    )
    options["num_envs"] = min(64, 1 + steps // 5000)
    data = reusable_bench.collect(env_id, split(prices, old, new), steps, **options)
    return (after - before) / during, [each(data, old, new) / during for each in ESTIMATORS]


def price_cut(steps, seed):
    """20 units, 40 customers in a stay, who would pay from 1 to 2. The cut is from 1.5 to 1.4."""
    problem = ru.Problem(20, 40, stats.expon(), ru.revenue(stats.uniform(1, 1)))
    env_id, options = "reusable_env:ReusableResource-v0", {"problem": problem, "reward": "realized"}
    return experiment(problem, [1.4, 1.5], 1, 0, env_id, steps, seed=seed, **options)


def on_sealed_task(number, steps, seed):
    """The cut is from the best single price to the one two places lower."""
    env_id = f"reusable_env:Sealed/Steady{number:02}-v1"
    task = reusable_bench.open_task(env_id)
    earned = [task.values(split(task.prices, k)).reward_per_step for k in range(len(task.prices))]
    best = max(int(np.argmax(earned)), 2)
    return experiment(task.problem, task.prices, best, best - 2, env_id, steps, seed=seed)


def main(steps=1_000_000):
    (truth, *_), estimates = zip(*(price_cut(steps, seed) for seed in range(5)), strict=True)
    found, t = np.array(estimates), stats.t.ppf(0.975, 4)
    print(f"The cut really gains {truth:+.1%}. Estimates, with 95% intervals over five logs:")
    for estimator, own in zip(ESTIMATORS, found.T, strict=True):
        print(f"{estimator.__name__}: {own.mean():+.1%} ±{t * stats.sem(own):.1%}")
    return truth, found


if __name__ == "__main__":
    main()
