"""Coverage of simulated scores on slow or heavy-tailed tasks whose average reward is known.

python benchmarks/convergence.py [FIRST_DRAW] [--write]

Each family is drawn three times, and scored once. The true values follow
from Erlang's loss formula, which depends on service times only through their mean.
"""

import logging
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pages
from scipy import special, stats

import reusable_env as ru

DRAW_COUNT, CUSTOMERS = 3, 200_000
ENV_ID = "reusable_env:ReusableResource-v0"


class Task(NamedTuple):
    """A constant admission probability on `smooth` with exponential service times of mean 1."""

    problem: ru.Problem
    admission: float
    generator: np.random.Generator

    def draw_log_uniform(self, low: float, high: float) -> float:
        return float(stats.loguniform(low, high).rvs(random_state=self.generator))

    def compute_reward(self, mean_service_time: float = 1.0) -> float:
        sale_rate = self.problem.arrival_rate * self.admission
        load, capacity = sale_rate * mean_service_time, self.problem.capacity
        blocking = stats.poisson.pmf(capacity, load) / stats.poisson.cdf(capacity, load)
        return float(sale_rate * (1 - blocking) * (2 - self.admission))

    def make_env(self, episode_steps: int = 1000) -> gym.Env:
        options = {"observation": "stock", "max_episode_steps": episode_steps}
        return gym.make(ENV_ID, problem=self.problem, **options)


type Case = tuple[Any, float]  # the argument of `evaluate`, and the true average reward


def draw_rare_long_service(task: Task) -> Case:
    delay = task.draw_log_uniform(50, 3000)
    extra_mean = task.draw_log_uniform(0.03, 0.3)

    class Breakdown(ru.LossSystem):
        def duration(self, state, drawn, price):
            return drawn + delay * (state.draws[:, 0] < extra_mean / delay)

    return Breakdown(task.problem), task.compute_reward(1 + extra_mean)


def draw_lognormal_service(task: Task) -> Case:
    sigma = task.draw_log_uniform(0.7, 2)

    class Lognormal(ru.LossSystem):
        def duration(self, state, drawn, price):
            return drawn * np.exp(sigma * special.ndtri(state.draws[:, 0]) - sigma**2 / 2)

    return Lognormal(task.problem), task.compute_reward()


def draw_moving_average(task: Task) -> Case:
    rate = 1 / task.draw_log_uniform(300, 10_000)

    class ReferencePrice(ru.LossSystem):
        initial_memory = 1.5

        def remember(self, state, price, sold):
            return state.memory + rate * (price - state.memory)

        def reward(self, state, earned, price):
            return earned * state.memory

    return ReferencePrice(task.problem), task.compute_reward() * (2 - task.admission)


def draw_slow_regimes(task: Task) -> Case:
    switch_probability = 1 / task.draw_log_uniform(300, 10_000)

    class Regimes(ru.LossSystem):
        def remember(self, state, price, sold):
            switches = state.draws[:, 0] < switch_probability
            return np.where(switches, 1 - state.memory, state.memory)

        def reward(self, state, earned, price):
            return earned * (0.8 + 0.4 * state.memory)

    return Regimes(task.problem), task.compute_reward()


def draw_periodic_fee(task: Task) -> Case:
    period = task.draw_log_uniform(1, 1000)

    class PeriodicFee(ru.LossSystem):
        cycle_length = period

        def reward(self, state, earned, price):
            return earned - period * (state.time >= state.memory)

        def remember(self, state, price, sold):
            return state.memory + period * (state.time >= state.memory)

    return PeriodicFee(task.problem), task.compute_reward() - 1


def draw_maintenance(task: Task) -> Case:
    sigma, mean = task.draw_log_uniform(1.2, 2.5), task.draw_log_uniform(0.1, 0.5)
    downtime = stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
    return ru.Maintenance(task.problem, downtime), task.compute_reward(1 + mean)


def draw_wrapped_moving_average(task: Task) -> Case:
    rate = 1 / task.draw_log_uniform(300, 5000)
    initial_factor = 1 + task.draw_log_uniform(0.05, 0.5)

    class Goodwill(gym.Wrapper):
        factor = initial_factor

        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            self.factor += rate * (1 - self.factor)
            return observation, reward * self.factor, *rest

    return lambda: Goodwill(task.make_env()), task.compute_reward()


def draw_truncation_cost(task: Task) -> Case:
    episode_steps = round(task.draw_log_uniform(500, 30_000))

    class TruncationCost(gym.Wrapper):
        def step(self, action):
            observation, reward, terminated, truncated, info = self.env.step(action)
            cost = 0.1 * episode_steps * truncated
            return observation, reward - cost, terminated, truncated, info

    expected = task.compute_reward() - 0.1 * task.problem.arrival_rate
    return lambda: TruncationCost(task.make_env(episode_steps)), expected


def draw_counted_fee(task: Task) -> Case:
    period = round(task.draw_log_uniform(10, 1000))

    class CountedFee(gym.Wrapper):
        step_count = 0

        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            self.step_count += 1
            return observation, reward - 0.1 * period * (self.step_count % period == 0), *rest

    expected = task.compute_reward() - 0.1 * task.problem.arrival_rate
    return lambda: CountedFee(task.make_env(-1)), expected


FAMILIES: dict[str, Callable[[Task], Case]] = {
    "Subclass: rare long services": draw_rare_long_service,
    "Subclass: lognormal multiplier of service times": draw_lognormal_service,
    "Subclass: moving average of prices": draw_moving_average,
    "Subclass: slowly switching regimes": draw_slow_regimes,
    "Subclass: periodic fee": draw_periodic_fee,
    "`Maintenance`: lognormal downtime": draw_maintenance,
    "Wrapper: moving average": draw_wrapped_moving_average,
    "Wrapper: cost at truncation": draw_truncation_cost,
    "Wrapper: fee by its own step counter": draw_counted_fee,
}


def draw_task(family_index: int, draw_index: int) -> Task:
    generator = np.random.default_rng([family_index, draw_index])
    capacity = int(stats.loguniform(2, 40).rvs(random_state=generator))
    problem = ru.scenario("smooth", capacity=capacity, duration=stats.expon())
    return Task(problem, generator.uniform(0.3, 0.8), generator)


def measure_family(family_index: int, name: str, first_draw: int) -> np.ndarray:
    """Return the number of runs, of finite intervals, and of those that cover the true value."""
    counts = np.zeros(3, int)
    for draw_index in range(first_draw, first_draw + DRAW_COUNT):
        task = draw_task(family_index, draw_index)
        target, expected = FAMILIES[name](task)
        policy = ru.StockPolicy([0] + [task.admission] * task.problem.capacity)
        options = {"method": "simulate", "customers": CUSTOMERS, "seed": draw_index}
        score = ru.evaluate(policy, target, **options)
        low, high = score.interval
        counts += 1, score.settled, score.settled and low <= expected <= high
        print(f"{name}, draw {draw_index}: {expected:.4f}; {score}", file=sys.stderr)
    return counts


if __name__ == "__main__":
    logging.getLogger("reusable_env.progress").disabled = True
    first_draw = int(next(iter(pages.arguments()), 0))
    rows = {name: measure_family(index, name, first_draw) for index, name in enumerate(FAMILIES)}
    rows["All"] = sum(rows.values())
    headings = ["task", "runs", "finite intervals", "that cover"]
    pages.show("coverage", [headings, *([name, *map(str, row)] for name, row in rows.items())])
