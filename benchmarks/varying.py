"""Demand that varies: what policies reach, and what large problems cost.

python benchmarks/varying.py replays runs/varying FILE...
python benchmarks/varying.py random|sizes
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pages
from scipy import stats

import baselines
import reusable_env as ru
from reusable_bench import sweep

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import made_up_log, reference_schedule


def replays(out: str, *files: str) -> None:
    """Each lead over sdopt in percent, and half its interval. An agent's are medians of seeds."""
    policies = ["markov", "lookahead-stock", "adaptive", "ppo"]
    runs = sweep(files, policies, 3, out=Path(out, "replays"))
    runs["gain"] = 100 * runs.lead / runs.reference_ratio
    runs["noise"] = 100 * (runs.lead_high - runs.lead) / runs.reference_ratio
    rows = [["log", "units", "days held out", *(f"`{policy}`" for policy in policies)]]
    for file, (_, own) in zip(files, runs.groupby("problem", sort=False), strict=True):
        medians = own.groupby("policy")[["gain", "noise"]].median().loc[policies]
        leads = (f"{gain:+.1f} ±{noise:.1f}" for gain, noise in medians.to_numpy())
        log = ru.load_problem(file)
        rows.append([log.name, str(log.network.capacities[0]), str(own.days.iloc[0]), *leads])
    pages.show("public logs", rows)


def random_schedule(number: int) -> ru.Problem:
    """A day or a week with closed hours, 1 to 100 units, and stays of an hour to three days."""
    draw = np.random.default_rng([2030, number])
    capacity, mean = round(100 ** draw.random()), 72 ** draw.random()
    period, steps = (24, 24) if number % 2 else (168, 28)
    rates = draw.gamma(1.5, size=steps) * (np.roll(np.arange(steps), draw.integers(steps)) >= 5)
    rates *= capacity * draw.uniform(1, 5) / mean / rates.mean()
    durations = mean, stats.gamma(8, scale=mean / 8), stats.lognorm(1, scale=mean / 1.65)
    money = 10 ** draw.uniform(-3, 3)
    values = stats.expon(scale=money), stats.uniform(money, money), money * draw.uniform(1, 5, 3)
    terms = durations[draw.integers(3)], ru.revenue(values[draw.integers(3)])
    name = f"{number}: c={capacity}, {mean:.0f} h of {period}"
    return ru.Problem(capacity, ru.Schedule(rates, period), *terms, name)


def random() -> None:
    """Each lookahead's lead over the best of fluid, sdopt and markov, in points."""
    for problem in map(random_schedule, range(20)):
        builders = baselines.fluid, baselines.sdopt, baselines.markov
        best = max((ru.evaluate(b(problem), problem) for b in builders), key=lambda s: s.ratio)
        print(f"{problem.name:26}{best.ratio:.4f}", end="")
        for observation in ("stock", "forecast"):
            started = time.process_time()
            policy = baselines.lookahead(problem, observation=observation)
            seconds, lead = time.process_time() - started, ru.evaluate(policy, problem).minus(best)
            low, high = 100 * np.array(lead.interval) / problem.fluid_bound
            print(f"  {observation} {low:+6.2f} to {high:+6.2f} {seconds:3.0f} s", end="")
        print(flush=True)


def sizes() -> None:
    rows = [["task", "time", "memory"]]
    rates = np.tile(reference_schedule(0).schedule.rates, 7) * np.repeat([10] * 5 + [6] * 2, 24)
    with tempfile.TemporaryDirectory() as folder:
        for name, duration in (("exponential", stats.expon()), ("lognormal", stats.lognorm(0.5))):
            week = ru.scenario(
                "smooth", capacity=200, duration=duration, arrival_rate=ru.Schedule(rates, 168)
            )
            ru.save_problem(week, path := Path(folder, f"{name}.toml"))
            command = Path(sys.executable).with_name("reusable-env")
            found = _timed(command, "solve", path, "--out", path.with_suffix(""))
            rows.append([f"`solve` on a week of hours at c = 200, {name} durations", *found])
        for days in (70, 700):
            times, stays = made_up_log(0, days, 1e6 / 700 / 24, spread=0.2)
            replay = ru.Replay(100, times, stays, ru.scenario("smooth").reward_curve)
            ru.save_problem(replay, path := Path(folder, f"{days}.toml"))
            for policy in ("sdopt", "adaptive"):
                found = _timed(sys.executable, __file__, "score", path, policy)
                rows.append([f"Build and score `{policy}` on a replay of {len(times):,}", *found])
    pages.show("speed where demand varies", rows)


def _timed(*command: object) -> list[str]:
    """The memory is the most that any process has taken so far."""
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    most = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
    return [f"{time.perf_counter() - started:.1f} s", f"at most {most:.0f} MB"]


def score(path: str, policy: str) -> None:
    replay = ru.load_problem(path)
    print(ru.evaluate(getattr(baselines, policy)(replay), replay))


if __name__ == "__main__":
    parts: dict[str, Any] = {part.__name__: part for part in (replays, random, sizes, score)}
    part, *given = pages.arguments() or [""]
    sys.exit(parts[part](*given) if part in parts else __doc__)
