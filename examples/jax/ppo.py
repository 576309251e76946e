"""PPO for the long-run average reward, compiled together with its envs. Copy it and change it.

    python examples/jax/ppo.py    # eight seeds side by side, each then scored exactly

Of the model it knows the shaped reward, the capacity, the fluid admission probability x* and FLU.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import baselines
import reusable_env as ru
from reusable_env.jax import make


class Config(NamedTuple):
    steps: int = 3_000_000
    envs: int = 256
    rollout: int = 32
    minibatches: int = 4
    width: int = 16
    learning_rate: float = 1e-2  # which falls to 0
    noise: float = 0.2  # of the action, as a share of x*
    trace: float = 0.85  # lambda of the advantages
    clip: float = 0.2


def features(observation, params):
    """Prices move most over the last few units, which the logarithm and the inverse magnify."""
    more = 1 + observation[0] * params.capacity
    return jnp.array([4 * observation[0] - 1, jnp.log(more) - 1.5, 4 / more - 1])


def new_network(key, sizes):
    """Its last layer is zero, so the policy starts as the fluid policy."""
    keys, shapes = jax.random.split(key, len(sizes)), zip(sizes, [*sizes[1:], 1], strict=True)
    return [
        (jax.random.normal(key, (a, b)) / a**0.5 * (b > 1), jnp.zeros(b))
        for key, (a, b) in zip(keys, shapes, strict=True)
    ]


def output(network, inputs):
    for weights, bias in network[:-1]:
        inputs = jnp.tanh(inputs @ weights + bias)
    return (inputs @ network[-1][0] + network[-1][1])[..., 0]


def action_for(change, params):
    """The env's action that admits with probability x* (1 + change)."""
    return 2 * params.fluid_admission * (1 + change) - 1


def train(key, env, params, config=Config(), features=features):  # noqa: B008
    """Returns the actor. `params` are one problem's, or a stack with one for each env."""
    each = partial(jax.vmap, in_axes=(0, 0, 0 if jnp.ndim(params.capacity) else None))
    updates, size = config.steps // (config.envs * config.rollout), (config.rollout, config.envs)
    rate = optax.linear_schedule(config.learning_rate, 0, updates * config.minibatches)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate))
    sale = params.fluid_bound / (params.arrival_rate * params.fluid_admission)  # its mean worth

    @each
    def reset(key, _, params):
        observation, state = env.reset(key, params)
        return features(observation, params), state

    @each
    def step(drawn, state, params):
        key, change = drawn
        observation, state, reward, *_ = env.step(key, state, action_for(change, params), params)
        return features(observation, params), state, reward  # a truncation just carries on

    def collect(networks, carry, drawn):
        (inputs, states), (keys, noise) = carry, drawn
        change = output(networks["actor"], inputs) + config.noise * noise
        *carry, rewards = step((keys, change), states, params)
        return tuple(carry), (inputs, change, rewards / sale)

    def loss(networks, inputs, changes, old_noise, advantages, returns):
        noise = (changes - output(networks["actor"], inputs)) / config.noise
        ratio = jnp.exp((old_noise**2 - noise**2) / 2)
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        clipped = ratio.clip(1 - config.clip, 1 + config.clip)
        gain = jnp.minimum(ratio * advantages, clipped * advantages).mean()
        return ((output(networks["critic"], inputs) - returns) ** 2).mean() - gain

    def descend(carry, batch):
        networks, moments = carry
        steps, moments = optimiser.update(jax.grad(loss)(networks, *batch), moments)
        return (optax.apply_updates(networks, steps), moments), None

    def update(carry, key):
        (networks, moments), running, (average, count) = carry
        keys = jax.random.split(key)
        drawn = jax.random.split(keys[0], size), jax.random.normal(keys[1], size)
        running, (inputs, changes, rewards) = jax.lax.scan(
            partial(collect, networks), running, drawn
        )
        values = output(networks["critic"], jnp.concatenate([inputs, running[0][None]]))

        # In place of a discount, each problem's average reward is taken off its rewards.
        errors = rewards + values[1:] - values[:-1]
        mean = errors.mean(axis=0 if jnp.ndim(params.capacity) else None)
        average += (mean - average) / jnp.minimum(count, 10)
        _, advantages = jax.lax.scan(
            lambda later, error: (error + config.trace * later,) * 2,
            jnp.zeros(config.envs),
            errors - average,
            reverse=True,
        )
        batch = inputs, changes, drawn[1], advantages, advantages + values[:-1]
        batch = [part.reshape(config.minibatches, -1, *part.shape[2:]) for part in batch]
        learned, _ = jax.lax.scan(descend, (networks, moments), batch)
        return (learned, running, (average, count + 1)), None

    keys = jax.random.split(key, 4)
    running = reset(jax.random.split(keys[0], config.envs), None, params)
    sizes = running[0].shape[1], config.width, config.width
    networks = {"actor": new_network(keys[1], sizes), "critic": new_network(keys[2], sizes)}
    carry = (networks, optimiser.init(networks)), running, (jnp.zeros_like(sale), 1)
    carry, _ = jax.lax.scan(update, carry, jax.random.split(keys[3], updates))
    return carry[0][0]["actor"]


@partial(jax.jit, static_argnames="features")
def act(actor, rows, params, features):
    inputs = jax.vmap(features, (0, None))(rows, params)
    return action_for(output(actor, inputs), params).clip(-1, 1)[:, None]


def as_policy(actor, params, observation="stock", features=features):
    """The mean action, as a policy that `ru.evaluate` scores."""
    return ru.as_policy(
        lambda rows: np.asarray(act(actor, rows, params, features)),
        observation,
        batched=True,
        memoryless=True,
    )


def gap_closed(policy, problem):
    """0 at the fluid policy, and 1 at SDOPT."""
    policies = policy, baselines.fluid(problem), baselines.sdopt(problem)
    ours, fluid, best = (ru.evaluate(each, problem, method="exact").ratio for each in policies)
    return (ours - fluid) / (best - fluid)


def main(problem="smooth-v0", seeds=8, config=Config()):  # noqa: B008
    env, params = make(problem, observation="stock", reward="shaped")
    keys = jax.vmap(jax.random.key)(jnp.arange(seeds))
    actors = jax.jit(jax.vmap(lambda key: train(key, env, params, config)))(keys)
    each = (jax.tree.map(lambda part, seed=seed: part[seed], actors) for seed in range(seeds))
    return [gap_closed(as_policy(actor, params), problem) for actor in each]


if __name__ == "__main__":
    print("Gap closed:", *(f"{share:.1%}" for share in main()))
