"""Whether regret on the sealed tasks is right, for policies whose true loss is known.

python benchmarks/soundness.py [--write]

It prints each case that fails, and then the table.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from pages import markdown

import baselines
import reusable_env as ru
from reusable_bench._runs import worker_pool
from reusable_bench._tracks.model_free.losses import optimum, truth
from reusable_bench._tracks.model_free.regret import BUDGET, RegretJob
from reusable_env.model.scenarios import sealed
from reusable_env.model.scenarios.sealed import PLACES, Task, env_id, task_of

QUICK = 100_000
Act = Callable[[Any], Any]


class Check(NamedTuple):
    name: str
    case: str
    error: float  # as a share of the optimum
    allowed: float


def one_price(index: int) -> Act:
    return lambda rows: np.full(len(rows), index)


def true_losses(task: Task) -> dict[int, float]:
    """Of the best single price and of those four places either side, from exact average rewards."""
    shown = "stock" if task.family.steady else task.family.observation
    options: Any = {"prices": task.prices, "memoryless": True, "batched": True}
    policies = (ru.as_policy(one_price(k), shown, **options) for k in range(len(task.prices)))
    rewards = [baselines.values(task.problem, policy).average_reward for policy in policies]
    best = int(np.argmax(rewards))
    chosen = (index for index in (best - 4, best, best + 4) if 0 <= index < len(rewards))
    return {index: 1 - rewards[index] / optimum(task).average_reward for index in chosen}


def measured(task: Task, entry: Callable[..., object], steps: int) -> Any:
    return RegretJob(task.label, task, "fixed", 0, steps, 1000, 0, entry).run()


def in_64_envs(act: Act, name: str, seed: int, steps: int, final: bool = False) -> object:
    envs = gym.make_vec(name, 64, max_episode_steps=-1)
    rows: Any = envs.reset(seed=seed)[0]
    for _ in range(steps // 64):
        rows = envs.step(act(rows))[0]
    return ru.as_policy(act, batched=True) if final else None


def in_one_env(prices: tuple[int, int], paid: list[Any], name: str, seed: int, steps: int) -> None:
    """It posts the second price after a sale, and else the first."""
    env = gym.make(name).unwrapped
    paid.append(env.reset(seed=seed) and env.step(prices[0])[1])
    for _ in range(steps - 1):
        paid.append(env.step(prices[paid[-1] != 0])[1])


def against_payments(task: Task, prices: tuple[int, int], steps: int) -> tuple[float, Check]:
    """Regret in one env. It should be within four standard errors of what was left unpaid.

    One stay's customers are allowed too, for the worth of the units out at each end.
    """
    paid: list[float] = []
    regret = measured(task, partial(in_one_env, prices, paid), steps).regret
    best = optimum(task).average_reward / task.problem.network.arrival_rate
    unpaid = 1 - np.reshape(paid, (20, -1)).mean(axis=1) / best  # batch means
    allowed = (
        4 * unpaid.std(ddof=1) / 20**0.5 + task.problem.network.demand.offered_loads.sum() / steps
    )
    name = "Payments, " + ("one price" if len({*prices}) == 1 else "a policy with memory")
    return regret, Check(name, f"prices {prices}", regret - unpaid.mean(), allowed)


def single_prices(task: Task, steps: int) -> list[Check]:
    checks, losses = [], true_losses(task)
    for index, loss in losses.items():
        alone, payments = against_payments(task, (index, index), steps)
        many = measured(task, partial(in_64_envs, one_price(index)), steps).regret
        for envs, regret in (("1 env", alone), ("64 envs", many)):
            name = f"Single prices, {envs}, {steps:,} steps"
            checks.append(Check(name, f"price {index}", regret - loss, loss / 10 + 0.001))
        checks.append(payments)
    return [*checks, against_payments(task, (min(losses), max(losses)), steps)[1]]


def with_elapsed_times(task: Task, steps: int) -> list[Check]:
    best, by_stock = (
        build(task.problem, prices=task.prices) for build in (baselines.optimal, baselines.sdopt)
    )
    acts = lambda rows: best.predict(rows)[0], lambda rows: by_stock.predict(rows[:, :1])[0]
    none, found = (measured(task, partial(in_64_envs, act), steps).regret for act in acts)
    loss = truth(task).stock_floor or 0
    return [
        Check("`optimal` on Elapsed", "", none, 1e-6),
        Check("SDOPT on Elapsed", "", found - loss, loss / 20),
    ]


def _checked(name: str) -> tuple[list[Check], float]:
    """Also the CPU time to solve a task, and to find a run's regret and final regret."""
    task, started = task_of(env_id(name)), time.process_time()
    run = measured(task, partial(in_64_envs, one_price(16), final=True), BUDGET)
    seconds = time.process_time() - started - run.seconds
    checks = single_prices(task, BUDGET)
    checks += single_prices(task, QUICK) if name in sealed.QUICK else []
    return checks + (with_elapsed_times(task, BUDGET) if truth(task).stock_floor else []), seconds


def main() -> None:
    found, slowest = dict[str, list[Check]](), 0.0
    for name, outcome in worker_pool.run_locally(_checked, list(PLACES)):
        if isinstance(outcome, BaseException):
            raise outcome
        slowest = max(slowest, outcome[1])
        for check in outcome[0]:
            found.setdefault(check.name, []).append(check)
            if abs(check.error) > check.allowed:
                print(name, *check, flush=True)
    rows = [["check", "holds on", "mean error, points", "largest error, of that allowed"]]
    for name, checks in sorted(found.items(), reverse=True):
        shares = np.array([abs(check.error) / check.allowed for check in checks])
        mean = 100 * np.mean([check.error for check in checks])
        held = f"{(shares <= 1).sum()} of {len(checks)}"
        rows.append([name, held, f"{mean:z.3f}", f"{shares.max():.0%}"])
    print(markdown(rows))
    print(f"The longest time to measure a run was {slowest:.1f} s.")


if __name__ == "__main__":
    main()
