"""PPO and DQN on random subclasses whose service times depend on the price or on the state.

python benchmarks/subclass_agents.py [--tuning] [--cache DIRECTORY] [--write]

`--tuning` selects other draws, which are the only ones to tune on. `--cache` stores the tables of
the searched baselines, since each search takes up to a minute.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pages
from scipy import stats

import agents
import baselines
import reusable_env as ru
from reusable_env._util.text import written_atomically
from reusable_env.model.problem import fingerprint

CAPACITIES = 5, 8, 12, 18, 28, 42, 65, 100
DEPENDENCIES = "price", "occupancy", "price and occupancy", "speed"
ALGORITHMS = "ppo", "dqn"
CUSTOMER_COUNT = 500_000


class DependentDuration(ru.LossSystem):
    """Multiplies a service time by a power of the price and by a linear function of the occupancy.

    The factor is 1 at the fluid price with 70% of the units in service.
    """

    def __init__(self, problem: ru.Problem, elasticity: float, occupancy_slope: float) -> None:
        super().__init__(problem)
        self.elasticity = elasticity
        self.occupancy_slope = occupancy_slope
        admission = self.demand.fluid_admission
        self.fluid_price = float(problem.reward_curve(admission) / admission)

    def duration(self, state: Any, drawn: Any, price: Any) -> Any:
        price_factor = self.xp.clip(price / self.fluid_price, 0.25, 4) ** self.elasticity
        occupancy_factor = 1 + self.occupancy_slope * (state.busy / self.capacity - 0.7)
        return drawn * price_factor * occupancy_factor


class DependentSpeed(ru.LossSystem):
    """The service rate falls with the square of the occupancy."""

    def __init__(self, problem: ru.Problem, slowdown: float) -> None:
        super().__init__(problem)
        self.slowdown = slowdown

    def speed(self, busy: Any) -> Any:
        return 1 - self.slowdown * (busy / self.capacity) ** 2


def draw_system(index: int, tuning: bool) -> tuple[ru.LossSystem, str]:
    """Return the system with `CAPACITIES[index]` units, and a description of its dependency."""
    generator = np.random.default_rng([tuning, index])
    capacity = CAPACITIES[index]
    spread = generator.uniform(0.5, 2.5)
    valuations = stats.uniform(1, spread), stats.lognorm(spread / 4), stats.expon(1, spread / 2)
    durations = 1.0, stats.expon(), stats.gamma(3, scale=1 / 3)
    problem = ru.Problem(
        capacity,
        generator.uniform(1.5, 3.5) * capacity,
        durations[generator.integers(len(durations))],
        ru.revenue(valuations[generator.integers(len(valuations))]),
    )
    # The tuning draws pair the capacities with other dependencies.
    dependency = DEPENDENCIES[(index + 1 + 2 * tuning) % len(DEPENDENCIES)]
    if dependency == "speed":
        slowdown = generator.uniform(0.2, 0.5)
        return DependentSpeed(problem, slowdown), f"speed 1 - {slowdown:.2f} u²"
    elasticity = 0.0
    occupancy_slope = 0.0
    factors = []
    if "price" in dependency:
        elasticity = generator.choice([-1, 1]) * generator.uniform(0.4, 1.2)
        factors.append(f"p^{elasticity:.2f}")
    if "occupancy" in dependency:
        occupancy_slope = generator.choice([-1, 1]) * generator.uniform(0.4, 1.2)
        factors.append(f"(1 {occupancy_slope:+.2f} (u - 0.7))")
    return DependentDuration(problem, elasticity, occupancy_slope), " ".join(factors)


def search_baseline(name: str, system: ru.LossSystem, cache_directory: Path | None) -> ru.Policy:
    """Return `baselines.<name>(system)`, from `cache_directory` if its table is there."""
    search = getattr(baselines, name)
    if cache_directory is None:
        return search(system)
    path = cache_directory / f"{name}-{fingerprint(system)}.npy"
    if not path.exists():
        table = search(system).admission
        with written_atomically(path) as file:
            np.save(file, table)
    return ru.StockPolicy(np.load(path))


def format_difference(score: ru.Score, reference: ru.Score) -> str:
    """The paired difference and its 95% half-width, in percentage points of FLU."""
    difference = score.minus(reference)
    if not difference.settled:
        return "not settled"
    scale = 100 / score.fluid_bound
    half_width = difference.interval[1] - difference.average_reward
    return f"{scale * difference.average_reward:+.2f} ±{scale * half_width:.2f}"


def measure_system(
    index: int, tuning: bool, cache_directory: Path | None
) -> tuple[list[str], list[float]]:
    """Return the table row of one system, and each agent's fraction of `sdopt`'s gain."""
    system, description = draw_system(index, tuning)

    def score_policy(policy: ru.Policy) -> ru.Score:
        return ru.evaluate(policy, system, customers=CUSTOMER_COUNT)

    fluid = score_policy(baselines.fluid(system))
    static = score_policy(search_baseline("static", system, cache_directory))
    sdopt = score_policy(search_baseline("sdopt", system, cache_directory))
    row = [str(system.capacity), description, format_difference(sdopt, fluid)]
    fractions = []
    for algorithm in ALGORITHMS:
        score = score_policy(agents.train(algorithm, system, seed=0))
        fraction = score.minus(fluid).average_reward / sdopt.minus(fluid).average_reward
        fractions.append(fraction)
        row.append(f"{fraction:.0%}")
        row.append(format_difference(score, sdopt))
        row.append(format_difference(score, static))
    print(*row, sep=" | ", flush=True)
    return row, fractions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    headings = ["units", "service time", "`sdopt` - `fluid`"]
    for name in map(str.upper, ALGORITHMS):
        headings += [f"{name}, share of gain", f"{name} - `sdopt`", f"{name} - `static`"]
    results = [
        measure_system(index, options.tuning, options.cache) for index in range(len(CAPACITIES))
    ]
    rows = [headings, *(row for row, _ in results)]
    for label, statistic in (("median", np.median), ("worst", np.min)):
        ppo, dqn = statistic([fractions for _, fractions in results], axis=0)
        rows.append([label, "", "", f"{ppo:.0%}", "", "", f"{dqn:.0%}", "", ""])
    pages.show("agents on subclasses", rows)


if __name__ == "__main__":
    main()
