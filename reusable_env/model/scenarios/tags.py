"""What each sealed task tests, after bsuite (Osband et al., 2020)."""

from reusable_env.model.curves.regime import regime
from reusable_env.model.problem import Problem
from reusable_env.model.scenarios.sealed import Task

MEANINGS = {
    "reward scale": "the middle price is under 0.01 or over 100",
    "long horizon": "over 300 customers come during a mean duration",
    "noise": "there is room for under 15% of customers",
    "threshold": "the best price jumps between two values as the stock changes",
    "cycle": "demand follows the clock",
    "several classes": "classes of customer share the units",
    "elapsed times": "the best price depends on how long the units have been out",
}


def tags_of(task: Task) -> list[str]:
    problem, network = task.problem, task.problem.network
    loads = network.demand.offered_loads
    straight = any(k.reward_curve.envelope.straight for k in network.classes)
    kinked = isinstance(problem, Problem) and not problem.schedule and regime(problem) != "linear"
    holds = {
        "reward scale": not 0.01 <= task.prices[len(task.prices) // 2] <= 100,
        "long horizon": loads.sum() > 300,
        "noise": loads @ network.fluid_admission < 0.15 * loads.sum(),
        "threshold": straight and not kinked,
        "cycle": problem.demand.period is not None,
        "several classes": len(network.classes) > 1,
        "elapsed times": task.family.observation == "elapsed",
    }
    return [tag for tag, held in holds.items() if held]
