"""What `solve` finds out about a problem, as data for JSON."""

import logging
from collections.abc import Callable, Collection
from functools import cache, partial
from typing import Any

import numpy as np

import baselines
import reusable_env as ru
from baselines.catalogue import BASELINES, baselines_for, built, check_applies, usual_baselines
from baselines.elapsed.optimum import WAIT, NoOptimum, optimum_or_refusal
from baselines.elapsed.policy import ages_matter
from baselines.kinds import at_mean_rate
from reusable_bench._pricing.by_stock import price_rows, rows_by_age, scarcest_resources
from reusable_bench._pricing.posting import TABLES, TablesByDemand, best_rounded
from reusable_env._util import checks
from reusable_env.model.curves.menu import Menu
from reusable_env.model.curves.regime import regime, straight_stretch
from reusable_env.model.problem import AnyProblem, menus_of
from reusable_env.sim.observations.layout import Layout

_GROWTH = {
    "kinked": "The loss grows as sqrt(c), under one price and under any stock policy.",
    "smooth": "The loss grows as sqrt(c) under one price, and as about c^(1/3) under two or SDOPT.",
    "linear": (
        "The loss grows as sqrt(c) under one price, and between log c and its square under two "
        "or SDOPT."
    ),
    "scarce": "Supply is so scarce that one price is enough: its loss stays bounded as c grows.",
    "flat": "Supply is in excess, and one price is enough: its loss falls exponentially in c.",
    "unsound": "The model does not match its log, so it cannot tell whether supply is enough.",
    "peak": "x* is just at the curve's peak, so the loss grows as sqrt(c) under one price.",
}


class Solver:
    """Builds the baselines on what is `known`, each when first needed, and scores them.

    Attributes:
        policy: The name of the baseline whose prices are listed, or "" if that is to be chosen.
        names: Those of the baselines that are scored.
        head: The entries with which every solution starts.
    """

    def __init__(
        self,
        known: AnyProblem,
        problem: AnyProblem,
        policy: str | None,
        prices: Any,
        without: Collection[str] = (),
        tuned: Collection[str] = (),
    ) -> None:
        """Tuned baselines have no table of prices, but for `tuned`. Nor have those `without`."""
        entries = baselines_for(problem)
        offered = [n for n in entries if n not in without and (n in tuned or not entries[n].tuned)]
        self.menus = menus_of(known, prices)
        if self.menus:
            offered = [name for name in offered if entries[name].takes_prices]
            if not offered:
                raise ru.InputError("This network is too large for its best prices from a menu.")
        if policy == "lookahead" and "lookahead-stock" in offered:  # the one that has a table
            policy = "lookahead-stock"
        if policy in BASELINES:
            check_applies(policy, problem)
        self.known, self.problem = known, problem
        self.policy = "" if policy is None else checks.choice("policy", policy, offered)
        usual = [name for name in usual_baselines(problem) if name in offered]
        self.names = list(dict.fromkeys([*usual, policy] if policy else usual))
        self.build = cache(partial(built, problem=known, prices=prices))
        self.head = {"problem": problem.name, "fluid_bound": problem.fluid_bound, "policy": policy}
        self.head |= {"menu": prices} if self.menus else {}

    def curve(self, k: int = 0) -> ru.RewardCurve | Menu:
        """What turns an admission probability of class k into an offer."""
        return self.menus[k] if self.menus else self.known.network.classes[k].reward_curve

    def scores(self, customers: int, seed: int, **more: ru.Policy) -> dict[str, Any]:
        evaluate = partial(ru.evaluate, problem=self.problem, customers=customers, seed=seed)
        policies = {name: self.build(name) for name in self.names} | more
        return {name: _summary(evaluate(each)) for name, each in policies.items()}


# The prices, and a function from customers and a seed to the scores, which may be slow.
Solution = tuple[dict[str, Any], Callable[[int, int], dict[str, Any]]]
Find = Callable[[AnyProblem, AnyProblem, str | None, Any], Solution]


def by_time(known: AnyProblem, problem: AnyProblem, policy: str | None, prices: Any) -> Solution:
    """For a schedule or a replay: the policy rounded to a few tariffs, which are scored too."""
    solver = Solver(known, problem, policy or None, prices, tuned=("lookahead-stock", "adaptive"))
    menu, name = solver.menus[0] if solver.menus else None, solver.policy
    found: dict[str, Any] = {}
    if name == "adaptive":
        posted: ru.Policy = (tables := TablesByDemand(solver.build(name), known))
        tariffs, found["by_demand"] = tables.tariffs[1], tables.described()
    else:
        policies = {each: solver.build(each) for each in ([name] if name else TABLES)}
        name, tariffs = best_rounded(policies, known, menu)
        posted = tariffs.policy
    capacity = int(tariffs.bands[-1]) - 1
    found |= {"capacity": capacity, "period": tariffs.period, "prices": tariffs.rows()}
    return solver.head | {"policy": name} | found, partial(solver.scores, posted=posted)


def _summary(score: ru.Score) -> dict[str, Any]:
    keys = ("average_reward", "interval", "exact", "ratio", "loss", "fluid_bound", "settled")
    return {key: getattr(score, key) for key in keys}


def steady(known: AnyProblem, given: AnyProblem, policy: str | None, prices: Any) -> Solution:
    """For one class under steady demand, where every score is exact."""
    solver, scores = Solver(known, given, policy or "sdopt", prices), {}
    problem = given if isinstance(given, ru.Problem) else at_mean_rate(given)
    best = _with_elapsed_times(solver, problem)
    for name in (name for name in solver.names if name != "optimal"):
        state = ru.steady_state(solver.build(name), problem)
        shares = {"stockout": state.stockout, "utilisation": state.utilisation}
        scores[name] = _summary(ru.evaluate(solver.build(name), problem)) | shares
    one_price, kind = scores["static"]["average_reward"], regime(problem)
    found: dict[str, Any] = {
        "capacity": problem.capacity,
        "fluid_admission": problem.fluid_admission,
        "regime": kind,
        "loss_growth": _GROWTH["unsound" if problem.caution else _case(problem, kind)],
        "second_price_adds": max(0, scores["two_price"]["average_reward"] - one_price),
        "stock_dependence_adds": max(0, scores["sdopt"]["average_reward"] - one_price),
        "scores": scores,
    }
    if best and solver.policy == "optimal":
        aged = solver.build("optimal")
        found["by_age"] = rows_by_age(solver.curve(), getattr(aged, "by_share", aged), problem)
    else:
        admission = solver.build(solver.policy).admission[1:]
        found["prices"] = price_rows(solver.curve(), admission, np.arange(1, problem.capacity + 1))
    return solver.head | found | ({"optimum": best} if best else {}), lambda customers, seed: scores


def _with_elapsed_times(solver: Solver, problem: ru.Problem) -> dict[str, float] | None:
    if "optimal" not in solver.names or not ages_matter(problem):
        return None
    log = logging.getLogger("reusable_bench")
    log.warning(WAIT)
    if isinstance(best := optimum_or_refusal(problem, *solver.menus or ()), NoOptimum):
        if solver.policy == "optimal":
            raise best
        log.warning("Note: %s", best)
        return None
    ratio = best.average_reward / problem.fluid_bound
    return {"average_reward": best.average_reward, "ratio": ratio, "error": best.error}


def _case(problem: ru.Problem, kind: str) -> str:
    if kind == "linear" and straight_stretch(problem)[0] == 0:
        return "scarce"
    wanted = problem.reward_curve.envelope.peak * problem.offered_load
    return "peak" if kind == "flat" and problem.capacity < wanted * (1 + 1e-4) else kind


def by_class(known: AnyProblem, problem: AnyProblem, policy: str | None, prices: Any) -> Solution:
    """For a network: each class's prices, and the fluid solution."""
    policy = policy or ("static" if prices else "pooled")  # pooled takes no menu
    # The prices of markov depend on the number of each class in use.
    solver = Solver(known, problem, policy, prices, without=("markov", "optimal"))
    network = problem.network
    slots = baselines.dedicated(network).slots
    classes = [
        {
            "name": name,
            "fluid_admission": float(network.fluid_admission[k]),
            "dedicated_slots": slots[k],
            "prices": _class_prices(solver, k),
        }
        for k, name in enumerate(class_names(network))
    ]
    found = {"capacities": network.capacities, "shadow_prices": network.shadow_prices.tolist()}
    return solver.head | found | {"classes": classes}, solver.scores


def class_names(network: ru.Network) -> list[str]:
    return [member.name or f"class {k + 1}" for k, member in enumerate(network.classes)]


def _class_prices(solver: Solver, k: int) -> list[dict[str, Any]]:
    """By the class's own free slots, or with the same share of every resource free."""
    network, curve, policy = solver.problem.network, solver.curve(k), solver.build(solver.policy)
    policy = policy.by_share if solver.menus else policy
    if solver.policy == "dedicated":
        return price_rows(curve, policy.admission[k][1:], np.arange(1, policy.slots[k] + 1))
    capacities = np.array(network.capacities)
    scarcest = capacities[scarcest_resources(network)[k]]
    stocks = -(-np.arange(1, scarcest + 1)[:, None] * capacities // scarcest)
    stocks = stocks[(stocks >= network.uses[k]).all(axis=1)]
    observations = Layout.of(network, "stock").compose(stocks, k)
    return price_rows(curve, policy.admit(observations), stocks)
