"""One policy for 1,000 drawn problems, scored on others that it never met.

    python examples/jax/many_problems.py

It reads its context: the capacity, x* and the spread of the willingness to pay.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import ppo
from scipy import stats

import baselines
import reusable_env as ru
from reusable_env.jax import make

TRAINING, TEST = range(2)  # the seeds that draw problems
CONFIG = ppo.Config(steps=40_000_000, envs=1000, width=32, learning_rate=6e-3, noise=0.15)
RANGES = {  # of units, and of the load on each unit
    "5 to 40 units": ((5, 40), (1.8, 4)),
    "2 to 4 units": ((2, 4), (1.8, 4)),
    "41 to 120 units": ((41, 120), (1.8, 4)),
    "loads of 4 to 12": ((5, 40), (4, 12)),
}


def draw(seed, count, stays, units=(5, 40), loads=(1.8, 4)):
    """Stays have a mean of 1, and the willingness to pay is uniform from 1 to a drawn top."""
    random, stays = np.random.default_rng(seed), ru.scenario("smooth", duration=stays).duration
    problems = []
    for _ in range(count):
        capacity, spread = int(random.integers(*units, endpoint=True)), random.uniform(0.3, 2)
        curve = ru.revenue(stats.uniform(1, spread))
        problems.append(ru.Problem(capacity, capacity * random.uniform(*loads), stays, curve))
    return problems


def with_context(observation, params):
    """The spread follows from the shadow price, as a share of the fluid price."""
    price = params.fluid_bound / (params.arrival_rate * params.fluid_admission)
    context = jnp.log(params.capacity / 18), 6 * params.fluid_admission - 2
    spread = 4 * params.shadow_price / price - 2.5
    return jnp.append(ppo.features(observation, params), jnp.array([*context, spread]))


def with_ages(observation, params):
    """How many more units than usual are near a mean stay, within 1, 3 and 9 returns' time."""
    shown, spans = observation[1:, None], jnp.array([1, 3, 9])
    ages, busy = shown / (1 - shown), (shown > 0).sum()
    near = (shown > 0) * jnp.exp(-jnp.maximum(1 - ages, 0) * params.capacity / spans)
    usual = busy / params.capacity * spans * (1 - jnp.exp(-params.capacity / spans))
    return jnp.append(with_context(observation, params), (near.sum(axis=0) - usual) / spans**0.5)


def trained(stays, observation, features, config, seed):
    started = time.perf_counter()
    env, params = make(draw(TRAINING, config.envs, stays), observation, reward="shaped")
    train = jax.jit(lambda key, params: ppo.train(key, env, params, config, features))
    actor = jax.block_until_ready(train(jax.random.key(seed), params))
    print(f"Drawn, compiled and trained in {time.perf_counter() - started:.0f} s.")
    return lambda problem: ppo.as_policy(actor, make(problem)[1], observation, features)


def on_stock(config=CONFIG, count=100, seed=0):
    policy_for, found = trained(stats.expon(), "stock", with_context, config, seed), {}
    for name, ranges in RANGES.items():
        problems = draw(TEST, count, stats.expon(), *ranges)
        found[name] = shares = [ppo.gap_closed(policy_for(each), each) for each in problems]
        print(
            f"{name}: gap closed {np.median(shares):.1%} at the median, {min(shares):.1%} at worst"
        )
    return found


def on_elapsed_times(config=CONFIG, count=10, seed=0):
    """Every stay is as long as the mean. Each lead is simulated, on the same customers."""
    policy_for, found = trained(1.0, "elapsed", with_ages, config, seed), {}
    for name, ranges in RANGES.items():
        found[name] = leads = []
        for problem in draw(TEST, count, 1.0, *ranges):
            ours, theirs = (
                ru.evaluate(policy, problem, method="simulate", customers=500_000)
                for policy in (policy_for(problem), baselines.sdopt(problem))
            )
            leads.append(100 * np.array(ours.minus(theirs).interval) / problem.fluid_bound)
        middles, above = np.mean(leads, axis=1), sum(low > 0 for low, _ in leads)
        print(
            f"{name}: above SDOPT on {above} of {count}, by {np.median(middles):.2f} points at the "
            f"median and {middles.min():.2f} at worst, each within {np.ptp(leads, 1).max() / 2:.2f}"
        )
    return found


if __name__ == "__main__":
    on_stock()
    on_elapsed_times()
