"""The baselines by name: what commands need to know of each, and where it applies."""

from dataclasses import dataclass
from typing import Any

from baselines.elapsed.optimum import NoOptimum, grids
from baselines.kinds import KINDS
from reusable_env._util.checks import InputError
from reusable_env.model.curves.menu import checked_prices
from reusable_env.model.problem import AnyProblem, Problem, menus_of
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.model.systems.base import Changed
from reusable_env.policies.menu import MenuPolicy


@dataclass(frozen=True)
class Baseline:
    tuned: bool = False  # it takes a seed and some time
    takes_prices: bool = False
    revision: int = 1  # raised whenever it comes to give another policy, or to be scored otherwise


BASELINES = {
    "fluid": Baseline(),
    "static": Baseline(takes_prices=True, revision=2),
    "two_price": Baseline(takes_prices=True, revision=2),
    "two_price_theory": Baseline(),
    "sdopt": Baseline(takes_prices=True, revision=2),
    "markov": Baseline(takes_prices=True, revision=3),
    "lookahead-stock": Baseline(tuned=True, revision=4),  # it follows markov as a reference
    "lookahead": Baseline(tuned=True, revision=4),
    "adaptive": Baseline(tuned=True, revision=3),
    "optimal": Baseline(takes_prices=True, revision=2),
    "dedicated": Baseline(),
    "pooled": Baseline(revision=3),
    "explore_first": Baseline(revision=2),
    "thompson": Baseline(tuned=True, revision=2),
    "clairvoyant": Baseline(revision=2),
}


def applies(name: str, problem: AnyProblem) -> bool:
    kind = KINDS.of(problem)
    return name in kind.builders and (name not in kind.fits or kind.fits[name](problem))


def baselines_for(problem: AnyProblem) -> dict[str, Baseline]:
    return {name: entry for name, entry in BASELINES.items() if applies(name, problem)}


def usual_baselines(problem: AnyProblem) -> list[str]:
    """Those that commands include unasked."""
    usual = (name for name in BASELINES if name not in KINDS.of(problem).on_request)
    return [name for name in usual if applies(name, problem)]


def check_applies(name: str, problem: AnyProblem) -> None:
    if applies(name, problem):
        return
    if isinstance(problem.demand, Changed):
        raise InputError(
            f"{name} rests on the plain model, so it does not apply to a LossSystem; use fluid, "
            "static, two_price or sdopt, or build it for system.problem."
        )
    if name == "optimal":
        if problem.demand.period is None and isinstance(problem, Problem):
            grids(problem, None)  # which raises, and says why
        raise NoOptimum(
            "it takes a plain problem; or a schedule or a small network, with exponential durations"
        )
    *others, last = baselines_for(problem)
    size = " of so many states" if name in KINDS.of(problem).builders else ""
    raise InputError(
        f"{name} does not apply to {problem.demand.words}{size}; use {', '.join(others)} or {last}."
    )


def build(name: str, given: ProblemLike, *options: Any, prices: Any = None) -> Any:
    """With `prices`, the builder is given each class's menu, and chooses among their shares."""
    problem = as_problem(given)
    check_applies(name, problem)
    builder, menus = KINDS.of(problem).builders[name], menus_of(problem, prices)
    if menus is None:
        return builder(problem, *options)
    return MenuPolicy(builder(problem, *menus), menus, checked_prices(prices))


def built(name: str, problem: AnyProblem, seed: int = 0, prices: Any = None) -> Any:
    """As commands build it: with the seed and the prices, if it takes them."""
    entry = BASELINES[name]
    options = [seed] if entry.tuned else []
    return build(name, problem, *options, prices=prices if entry.takes_prices else None)
