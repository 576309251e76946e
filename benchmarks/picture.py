"""Draw a real run of the env, and the published regrets: python benchmarks/picture.py"""

from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import agents
import baselines
import reusable_bench
import reusable_env as ru
from reusable_bench._plots import style
from reusable_bench._tracks.model_free import report, table
from reusable_bench._tracks.model_free.track import MODEL_FREE
from reusable_env._util.text import write_atomically

IMAGES = Path(__file__).parents[1] / "docs" / "images"
HOURS = 48


def customers(problem: ru.Problem, start: float) -> np.ndarray:
    """Rows of time, price and whether a unit was taken, from an empty start until past the end."""
    policy = baselines.markov(problem)
    env = gym.make("reusable_env:ReusableResource-v0", problem=problem, **policy.env_options)
    observation, info = env.reset(seed=0, options={"start": "empty"})
    rows = []
    while (time := info["time"]) < start + HOURS:
        observation, *_, info = env.step(policy.predict(observation)[0])
        rows.append((time - start, info["price"], info["admitted"]))
    return np.array(rows)


def two_days() -> Figure:
    problem = ru.scenario("rush-v0")
    assert isinstance(problem, ru.Problem)
    times, prices, taken = customers(problem, start=48).T
    figure, (units, posted) = style.panels(2, 1, (8.5, 1.45))
    back, stay = np.full(problem.capacity, -np.inf), problem.duration.mean
    for time in times[taken > 0]:
        unit = int(np.argmax(back <= time))
        back[unit] = time + stay
        units.barh(unit + 1, stay - 0.12, 0.7, time, color="#0072B2")
    units.set(ylabel="unit", yticks=[1, 10, 20], ylim=(0, 21), xticklabels=[])
    units.grid(False)
    lost = np.isinf(prices)
    top = prices[~lost].max() + 0.06
    for chosen, mark, colour, label in (
        (taken > 0, "o", "#0072B2", "rents a unit"),
        (~lost & (taken == 0), "o", "#bbbbbb", "finds it too dear"),
        (lost, "x", "#D55E00", "finds none free"),
    ):
        shown = np.where(lost, top, prices)[chosen]
        posted.plot(times[chosen], shown, mark, color=colour, markersize=3.5, label=label)
    posted.set(ylabel="price", xlabel="hour")
    for panel in (units, posted):
        panel.set(xlim=(0, HOURS), xticks=range(0, HOURS + 1, 6))
    style.shared_legend(figure, 3)
    return figure


def where_ppo_lost() -> Figure:
    env_id = "reusable_env:Sealed/Practice-v1"
    with reusable_bench.record(env_id, 200_000, task=12) as run:
        agents.learn("ppo", env_id, 200_000)
    return run.plot()


if __name__ == "__main__":
    runs = MODEL_FREE.published()
    runs = runs[runs.regret_100000.notna().groupby(runs.problem).transform("all")]
    runs = runs.sort_values("budget", ascending=False, kind="stable")
    curves = report.regret_curves(table.family_boards(runs))
    write_atomically(IMAGES / "env.png", style.png(two_days()))
    write_atomically(IMAGES / "why.png", style.png(where_ppo_lost(), 80))
    write_atomically(IMAGES / "regret.png", style.png(curves, 90))
