"""Our speed beside a peer's, on one core. Run it on an idle machine: python benchmarks/speed.py

Each pair is timed in turns, and the median is kept. c = 100 and lognormal durations unless stated.
"""

import os
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pages
import simpy
from scipy import stats

import baselines
import reusable_env as ru
from reusable_bench._runs import isolation
from reusable_bench._runs.jobs import attempt
from reusable_bench._runs.worker_pool import run_locally
from reusable_bench._tracks.model_free.regret import RegretJob
from reusable_env.envs.recording import recording
from reusable_env.envs.sealed import width_of
from reusable_env.model.scenarios.sealed import task_for

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import paper_lp

ID, SIGMA, ENVS = "reusable_env:ReusableResource-v0", 0.5, 1024
Work = Callable[[], float]  # does something, and says how many units of it


def problem(capacity: int = 100) -> ru.Problem:
    return ru.scenario("smooth", capacity=capacity, duration=stats.lognorm(SIGMA))


def rates(*works: Work, turns: int = 7) -> list[float]:
    found: list[list[float]] = [[] for _ in works]
    for _ in range(turns + 1):
        for work, seen in zip(works, found, strict=True):
            started = time.perf_counter()
            seen.append(work() / (time.perf_counter() - started))
    return [statistics.median(seen[1:]) for seen in found]  # the first turn warms up


def simulate(task: ru.Problem, policy: ru.StockPolicy) -> float:
    ru.evaluate(policy, task, method="simulate", customers=10**7)
    return 10**7  # the warm-up is timed, but not counted


def simulate_in_simpy(task: ru.Problem, policy: ru.StockPolicy, customers: int = 100_000) -> float:
    world, draw = simpy.Environment(), random.Random(0)
    stock = task.capacity  # a plain counter, which is faster than a simpy.Resource
    admission, rewards = policy.admission.tolist(), task.reward_curve(policy.admission).tolist()

    def rental() -> Any:
        nonlocal stock
        yield world.timeout(draw.lognormvariate(0, SIGMA))
        stock += 1

    def arrivals() -> Any:
        nonlocal stock
        total = 0.0
        for _ in range(customers):
            yield world.timeout(draw.expovariate(task.arrival_rate))
            total += rewards[stock]
            if draw.random() < admission[stock]:
                stock -= 1
                world.process(rental())
        return total

    total: Any = world.run(world.process(arrivals()))
    exact = ru.evaluate(policy, task).average_reward
    assert abs(total / world.now / exact - 1) < 0.02, "the peer simulates another system"
    return customers


def stepping(env: Any, steps: int) -> Work:
    """Random actions, drawn beforehand. Resets are timed too."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, size = [env.action_space.sample() for _ in range(steps)], getattr(env, "num_envs", 0)

    def work() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not size and (terminated or truncated):
                env.reset()
        return steps * max(size, 1)

    return work


def vector(observation: str, capacity: int = 100) -> Any:
    return gym.make_vec(ID, ENVS, problem=problem(capacity), observation=observation)


def megabytes(capacity: int) -> float:
    tracemalloc.start()
    env = vector("stock", capacity)
    env.reset(seed=0)
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return used / 1e6


def first_step_seconds(**variables: str) -> float:
    code = (
        f"import gymnasium; e = gymnasium.make({ID!r}); e.reset(); e.step(e.action_space.sample())"
    )
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | variables)
    return time.perf_counter() - started


def recorded_megabytes() -> float:
    """The most that this process takes, with torch loaded as it is in a sweep."""

    def entry(env_id: str, seed: int, steps: int) -> None:
        work = stepping(gym.make_vec(env_id, 64, max_episode_steps=-1), 1250)
        for _ in range(steps // (64 * 1250)):
            work()

    task = task_for("Network04-v1")
    job = RegretJob(task.label, task, "random prices", 0, 10**7, 1000, 0, entry)
    job.prepare()
    assert job.run().steps == 10**7
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def attempt_in_new_interpreter(job: RegretJob) -> Any:
    isolation.USE_FORK = False
    return isolation.run_in_subprocess(partial(attempt, job), None)


def isolation_seconds(runs: int = 6, use_fork: bool = True) -> float:
    """Against the same runs in this process. The first, which waits for imports, is left out."""
    task = task_for("Steady04-v1")
    jobs = [RegretJob(task.label, task, "ppo-plain", n, 2100, 1000, 0) for n in range(runs)]
    if use_fork:
        outcomes = run_locally(attempt, jobs, 1)
    else:
        outcomes = run_locally(
            lambda index: attempt_in_new_interpreter(jobs[index]), range(runs), 1
        )
    apart = [time.perf_counter() for _ in outcomes]
    together = [time.perf_counter() for _ in map(attempt, jobs)]
    return float(np.median(np.diff(apart) - np.diff(together)))


class LastAction(gym.Wrapper):  # type: ignore[type-arg]
    def step(self, action: Any) -> Any:
        self.last = action
        return self.env.step(action)


def scoring_seconds() -> Iterator[list[str]]:
    """The default 2 million customers on `smooth`, once each."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    make_env = partial(gym.make, ID, observation="stock")
    model = PPO("MlpPolicy", make_env(), seed=0)
    cases: list[tuple[str, Any, Any]] = [
        ("an SB3 model on 2 million customers", ru.as_policy(model), "smooth"),
        ("it through one light wrapper", ru.as_policy(model, wrap=LastAction), "smooth"),
        ("it in an env with that wrapper", model, lambda: LastAction(make_env())),
        ("a function that may remember", ru.as_policy(lambda seen: 0.1, "stock"), "smooth"),
    ]
    for words, policy, task in cases:
        started = time.perf_counter()
        ru.evaluate(policy, task)
        yield [f"Scoring {words}", f"{time.perf_counter() - started:.0f} s"]


def once(function: Callable[..., Any], *arguments: Any) -> float:
    function(*arguments)
    return 1


def ratio(ours: Work, peer: Work) -> str:
    our_rate, their_rate = rates(ours, peer)
    times = our_rate / their_rate
    return f"{times:.0f}x" if times > 10 else f"{times:.2f}x"


def seconds(function: Callable[..., Any], *arguments: Any) -> str:
    return f"{1 / rates(partial(once, function, *arguments))[0]:.2g} s"


def system_beside_kernel() -> list[str]:
    tasks = ru.LossSystem("smooth"), "smooth"
    both = (gym.make_vec(ID, ENVS, problem=task, observation="stock") for task in tasks)
    found = ratio(*(stepping(envs, 1001) for envs in both))
    return ["Vector env of a `LossSystem`, 20 units", "The compiled kernel", found]


def beside_peers() -> Iterator[list[str]]:
    yield ["ours", "peer", "our rate over the peer's"]
    task = problem()
    policy = baselines.sdopt(task)
    found = ratio(partial(simulate, task, policy), partial(simulate_in_simpy, task, policy))
    yield ["Simulating a stock policy", "The same system in SimPy", found]
    cartpoles = stepping(gym.make_vec("CartPole-v1", ENVS, "vector_entry_point"), 1001)
    cartpole = stepping(gym.make("CartPole-v1"), 20_000)
    day = ru.Schedule(np.array([1, 0.5, 4.5, 7, 3, 2]) / 3 * task.arrival_rate, 24)
    scheduled = ru.Problem(100, day, task.duration, task.reward_curve)
    for name in ("stock", "elapsed", "forecast"):
        steady = stepping(vector(name), 1001)
        yield [f"Vector env, `{name}`", "Vector CartPole-v1", ratio(steady, cartpoles)]
        envs = stepping(gym.make_vec(ID, ENVS, problem=scheduled, observation=name), 1001)
        yield [f"Vector env on a schedule, `{name}`", "Steady demand", ratio(envs, steady)]
        env = stepping(gym.make(ID, problem=task, observation=name), 20_000)
        yield [f"Single env, `{name}`", "CartPole-v1", ratio(env, cartpole)]
    yield system_beside_kernel()
    unknown = stepping(gym.make_vec("reusable_env:UnknownDemand-v0", ENVS), 1001)
    yield ["Vector env on unknown demand", "Vector CartPole-v1", ratio(unknown, cartpoles)]
    sealed = task_for("Steady07-v1")
    same: Any = {"observation": "stock", "reward": "realized", "prices": sealed.prices}
    for kind, make, steps in (
        ("Vector", partial(gym.make_vec, num_envs=ENVS), 1001),
        ("Single", gym.make, 20_000),
    ):
        pair = make(sealed.env_id), make(ID, problem=sealed.problem, **same)
        found = ratio(*(stepping(each, steps) for each in pair))
        yield [f"{kind} env of a sealed task", "The open env of that task", found]
    many = stepping(gym.make_vec("CartPole-v1", 64, "vector_entry_point"), 5001)
    for kind, make, steps, peer in (
        ("Single", gym.make, 20_000, ("CartPole-v1", cartpole)),
        ("Vector (64)", partial(gym.make_vec, num_envs=64), 5001, ("Vector CartPole-v1", many)),
    ):
        with recording(sealed.label, width_of(sealed), 10**8):
            found = ratio(stepping(make(sealed.env_id), steps), peer[1])
        yield [f"{kind} env of a sealed task, being recorded", peer[0], found]
    found = ratio(*(stepping(vector("stock", c), 1001) for c in (1000, 100)))
    yield ["Vector env at c = 1,000, `stock`", "The same at c = 100", found]
    large, lines = ru.scenario("linear", capacity=10_000), [(0, 3), (0.3, 1.5), (1.2, 0)]
    found = ratio(
        partial(once, baselines.sdopt, large), partial(once, paper_lp, 10_000, 20_000, 1, lines)
    )
    yield ["`sdopt` on `linear` at c = 10,000", "HiGHS on the paper's linear program", found]


def alone() -> Iterator[list[str]]:
    yield ["what", "measured"]
    (rate,) = rates(stepping(vector("stock"), 1001))
    yield ["Steps a second of the vector env, `stock`", f"{rate / 1e6:.0f} million"]
    sizes = ", ".join(f"{megabytes(c):.1f}" for c in (100, 1000, 10_000))
    yield ["Its memory at c = 100, 1,000 and 10,000", f"{sizes} MB"]
    for name in ("kinked", "smooth", "linear"):
        found = seconds(baselines.two_price, ru.scenario(name, capacity=50_000))
        yield [f"`two_price` on `{name}` at c = 50,000", found]
    huge, menu = ru.scenario("smooth", capacity=10_000), np.linspace(1, 2, 32)
    stocks = np.arange(10_001)[:, None] / 10_000
    found = seconds(lambda: baselines.values(huge, prices=menu).advantages(stocks))
    yield ["All advantages at c = 10,000, with 32 prices", found]
    # Before torch is loaded here, since a child's peak starts at its parent's size.
    found = subprocess.check_output([sys.executable, __file__, "memory"], text=True).strip()
    yield ["Memory to record and measure ten million steps of a network", f"at most {found}"]
    yield from scoring_seconds()
    yield ["What a process of its own adds to a run of SB3's PPO", f"{isolation_seconds():.1f} s"]
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (first_step_seconds(NUMBA_CACHE_DIR=cache) for _ in range(4))
    yield ["Import to first step", f"{np.median(warm):.1f} s"]
    yield ["The same the first time, when it compiles", f"{cold:.1f} s"]


if __name__ == "__main__" and sys.argv[1:] == ["memory"]:
    print(f"{recorded_megabytes():.0f} MB")
elif __name__ == "__main__" and sys.argv[1:] == ["scoring"]:
    print(*scoring_seconds(), sep="\n")
elif __name__ == "__main__" and sys.argv[1:] == ["system"]:
    print(system_beside_kernel())
elif __name__ == "__main__" and sys.argv[1:] == ["isolation"]:
    print(f"Fork server: {isolation_seconds():.1f} s per run")
    print(f"New interpreter: {isolation_seconds(use_fork=False):.1f} s per run")
elif __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    pages.show("speed beside peers", list(beside_peers()))
    pages.show("speed alone", list(alone()))
