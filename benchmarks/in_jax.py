"""The JAX env beside gymnax's CartPole, and the single-file PPO beside that of `agents.learn`.

python benchmarks/in_jax.py [--write]

It needs the extra `jax` and torch, and runs on one core.
"""

import os
import runpy
import statistics
import time
from collections.abc import Callable
from typing import Any

if hasattr(os, "sched_setaffinity"):  # before XLA counts the cores
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import gymnax
import jax
import numpy as np
import pages
from scipy import stats

import agents
import reusable_env as ru
from reusable_env.jax import make

ENVS, STEPS, LEARNED = 1024, 1000, 300_000
Work = tuple[Callable[[], Any], int, float]  # a call, its steps, and the seconds of compiling


def compiled(function: Callable[[Any], Any], steps: int) -> Work:
    started, key = time.perf_counter(), jax.random.key(0)
    ready = jax.jit(function).lower(key).compile()
    return lambda: jax.block_until_ready(ready(key)), steps, time.perf_counter() - started


def stepping(env: Any, params: Any) -> Work:
    """Random actions, drawn beforehand. Observations and rewards are summed, to be computed."""
    actions = jax.vmap(env.action_space(params).sample)(
        jax.random.split(jax.random.key(1), STEPS * ENVS)
    )
    actions = actions.reshape(STEPS, ENVS, *actions.shape[1:])

    def step(carry: Any, drawn: Any) -> Any:
        keys, each = jax.random.split(drawn[0], ENVS), jax.vmap(env.step, (0, 0, 0, None))
        observations, states, rewards, *_ = each(keys, carry[0], drawn[1], params)
        return (states, carry[1] + rewards + observations.sum(axis=1)), None

    def run(key: Any) -> Any:
        states = jax.vmap(env.reset, (0, None))(jax.random.split(key, ENVS), params)[1]
        drawn = jax.random.split(key, STEPS), actions
        return jax.lax.scan(step, (states, np.zeros(ENVS, np.float32)), drawn)[0]

    return compiled(run, ENVS * STEPS)


def rows(works: dict[str, Work], turns: int) -> pages.Rows:
    """They take turns, and each has its median. The first is the peer."""
    seen: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(turns):
        for name, (work, steps, _) in works.items():
            started = time.perf_counter()
            work()
            seen[name].append(steps / (time.perf_counter() - started))
    rates = [statistics.median(each) for each in seen.values()]
    return [
        [name, f"{rate / 1e6:.3g}", f"{rate / rates[0]:.2f}x", f"{work[2]:.0f} s" * bool(work[2])]
        for (name, work), rate in zip(works.items(), rates, strict=True)
    ]


def main() -> None:
    exponential = ru.scenario("smooth", duration=stats.expon())
    envs = {
        "gymnax's CartPole": gymnax.make("CartPole-v1"),
        "`stock`, fixed stays": make("smooth", "stock"),
        "`stock`, exponential stays": make(exponential, "stock"),
        "`elapsed`, fixed stays": make("smooth", "elapsed"),
    }
    table = [["on one core", "million steps a second", "over its peer", "compiling"]]
    table += rows({name: stepping(*made) for name, made in envs.items()}, 9)
    ppo = runpy.run_path(str(pages.ROOT / "examples" / "jax" / "ppo.py"))
    env, params = make("smooth-v0", "stock", reward="shaped")
    task = "reusable_env:Sealed/Practice-v1"  # whose native vector env is the fastest for `learn`
    agents.learn("ppo", task, 1000, task=1)
    learners = {
        "PPO of `agents.learn`": (lambda: agents.learn("ppo", task, LEARNED, task=1), LEARNED, 0.0),
        "The single-file PPO": compiled(
            lambda key: ppo["train"](key, env, params), ppo["Config"]().steps
        ),
    }
    pages.show("speed in JAX", table + rows(learners, 3))


if __name__ == "__main__":
    main()
