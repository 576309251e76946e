"""Which baselines each kind of demand has, and how each is built there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines.bounds import information_relaxation, optimum
from baselines.differential.network import network_values
from baselines.differential.schedule import schedule_values
from baselines.differential.steady import steady_values
from baselines.elapsed.policy import elapsed_values, has_optimal, optimal
from baselines.fitted import lookahead
from baselines.network.count_chain import all_exponential, small_counts
from baselines.network.dedicated import dedicated
from baselines.network.markov import CountPolicy
from baselines.network.pooled import pooled
from baselines.network.static import PooledFluid, has_static
from baselines.network.static import static as static_by_class
from baselines.steady.sdopt import sdopt
from baselines.steady.two_price import static, two_price, two_price_theory
from baselines.systems import policies as systems
from baselines.unknown_demand.learners import Clairvoyant, ExploreFirst, Thompson
from baselines.varying import adaptive, stock_policies, tables
from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.problem import AnyProblem, Network, Problem, class_problem
from reusable_env.model.systems.base import Changed
from reusable_env.policies.base import Policy
from reusable_env.policies.tables import StockPolicy

Builder = Callable[..., Any]  # from the problem, and any options, to the policy


@dataclass(frozen=True)
class Baselines:
    builders: Mapping[str, Builder]
    reference: str  # the baseline that leads are taken over
    floor: str = "fluid"  # the one from which gap closed is counted
    has_gap: bool = True  # whether the way from the floor to the reference is a gap to be closed
    on_request: tuple[str, ...] = ("two_price_theory",)  # commands leave these out unless asked
    fits: Mapping[str, Callable[[Any], bool]] = field(default_factory=dict)  # limits of size
    # For the ceiling: two bounds on the optimum, and a simulated bound. Each may give None.
    optimum: Callable[[Any], tuple[float, float] | None] = lambda problem: None
    hindsight: Callable[[Any, int, float], information_relaxation.Bound | None] = lambda *_: None
    values: Builder | None = None  # from the problem, its actions and any bound policy
    elapsed_values: Builder | None = None  # the optimum's, from the problem and its actions
    numerical: Callable[[Any], tuple[float, float] | None] = lambda problem: None  # as `optimum`


def at_mean_rate(problem: AnyProblem) -> Problem:
    """The plain problem of its one class, with the demand made steady."""
    return class_problem(problem.network.classes[0], problem.network.capacities[0])


def _via(steady: Callable[[Any], Problem], build: Builder) -> Builder:
    return lambda problem, *options: build(steady(problem), *options)


def stock_baselines(steady: Callable[[Any], Problem] = at_mean_rate) -> dict[str, Builder]:
    """The paper's policies, each built for the plain problem that `steady` makes."""
    builders: list[Builder] = [static, two_price, two_price_theory, sdopt]
    return {"fluid": _via(steady, _fluid)} | {b.__name__: _via(steady, b) for b in builders}


def _fluid(problem: Problem) -> StockPolicy:
    return StockPolicy(np.r_[0, np.full(problem.capacity, problem.fluid_admission)])


def _steady_fluid(problem: Problem | Network) -> Policy:
    return PooledFluid(problem) if isinstance(problem, Network) else _fluid(problem)


_NONSTATIONARY: dict[str, Builder] = {
    "static": stock_policies.build_static,
    "two_price": stock_policies.build_two_price,
    "two_price_theory": _via(tables.at_own_rate, two_price_theory),
    "sdopt": stock_policies.build_sdopt,
    "fluid": tables.fluid,
    "markov": tables.markov,
    "lookahead": lookahead.varying,
    "lookahead-stock": lookahead.by_clock,
}

KINDS = KindTable(
    "build baselines for",
    {
        Steady: Baselines(
            stock_baselines()
            | {"fluid": _steady_fluid, "markov": _via(at_mean_rate, sdopt)}
            | {"optimal": _via(at_mean_rate, optimal)}
            | {"lookahead": _via(at_mean_rate, lookahead.steady)}
            # By insensitivity, SDOPT is the best stock policy for any durations.
            | {"lookahead-stock": lambda problem, seed: sdopt(at_mean_rate(problem))},
            reference="sdopt",
            on_request=("two_price_theory", "markov", "lookahead-stock"),
            optimum=_via(at_mean_rate, optimum.of_plain),
            hindsight=_via(at_mean_rate, information_relaxation.penalised),
            values=steady_values,
            elapsed_values=elapsed_values,
            numerical=_via(at_mean_rate, optimum.with_elapsed_times),
            fits={"optimal": _via(at_mean_rate, has_optimal)},
        ),
        SteadyNetwork: Baselines(
            {
                "fluid": PooledFluid,
                "static": static_by_class,
                "markov": CountPolicy,
                "optimal": CountPolicy,
                "dedicated": dedicated,
                "pooled": pooled,
            },
            reference="pooled",
            on_request=("static", "markov", "optimal"),
            fits={
                "markov": lambda network: small_counts(network) is not None,
                "optimal": lambda task: all_exponential(task) and small_counts(task) is not None,
                "static": has_static,
            },
            optimum=optimum.of_network,
            values=network_values,
        ),
        Scheduled: Baselines(
            _NONSTATIONARY | {"adaptive": adaptive.on_schedule, "optimal": tables.markov},
            reference="lookahead-stock",
            on_request=("two_price_theory", "adaptive", "optimal"),
            fits={"optimal": all_exponential},
            optimum=optimum.of_schedule,
            hindsight=information_relaxation.penalised,
            values=schedule_values,
        ),
        Replayed: Baselines(
            _NONSTATIONARY | {"adaptive": adaptive.on_replay},
            reference="sdopt",
            has_gap=False,
            hindsight=information_relaxation.of_replay,
        ),
        Changed: Baselines(
            {
                b.__name__: b
                for b in (systems.fluid, systems.static, systems.two_price, systems.sdopt)
            },
            reference="sdopt",
        ),
        Unknown: Baselines(
            {"explore_first": ExploreFirst, "thompson": Thompson, "clairvoyant": Clairvoyant},
            reference="clairvoyant",
            floor="explore_first",
        ),
    },
)
