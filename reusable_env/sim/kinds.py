"""What the simulator needs of each kind of demand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.durations import Duration
from reusable_env.model.problem import AnyProblem
from reusable_env.model.systems.base import Changed
from reusable_env.sim.arrays import State
from reusable_env.sim.arrivals.replay import BILLS, ReplayArrivals
from reusable_env.sim.arrivals.schedule import ScheduleArrivals
from reusable_env.sim.arrivals.steady import SteadyArrivals
from reusable_env.sim.arrivals.unknown import DRAW, TRIED, UnknownArrivals
from reusable_env.sim.observations import OBSERVATIONS, View
from reusable_env.sim.observations.history import HISTORIES


def _class_durations(problem: AnyProblem, state: State, env: int) -> list[Duration]:
    return [member.duration for member in problem.network.classes]


def _drawn_duration(problem: Any, state: State, env: int) -> list[Duration]:
    return [problem.demand.given.duration(int(state.history[env, DRAW]))]


@dataclass(frozen=True)
class Dynamics:
    arrivals: Callable[[Any], Any]  # builds a NamedTuple with the methods of `Arrivals`
    # For an env, by its reward, where the rewards of those would tell an agent the future.
    shown_arrivals: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    observations: Mapping[str, type[View]] = field(default_factory=lambda: OBSERVATIONS)
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names for observations
    history_width: Callable[[Any], int] = lambda problem: 0  # the columns of `State.history`
    # Each class's durations in one env, from which a reseeded copy draws its returns again.
    durations: Callable[[Any, State, int], list[Duration]] = _class_durations
    fixed_future: bool = False  # an episode has a list of customers, or a hidden problem


DYNAMICS = KindTable(
    "simulate",
    {
        Steady: Dynamics(SteadyArrivals.build),
        SteadyNetwork: Dynamics(SteadyArrivals.build),
        Scheduled: Dynamics(ScheduleArrivals.build),
        Replayed: Dynamics(
            ReplayArrivals.build,
            dict.fromkeys(("expected", "realized"), ReplayArrivals.billed_on_return)
            | {"shaped": ReplayArrivals.shaped},
            history_width=lambda problem: BILLS + 2 * problem.capacity,
            durations=lambda problem, state, env: [],
            fixed_future=True,
        ),
        Changed: Dynamics(
            lambda system: None,
            observations={name: OBSERVATIONS[name] for name in ("stock", "elapsed")},
        ),
        Unknown: Dynamics(
            UnknownArrivals.build,
            observations=HISTORIES,
            # These are the defaults of functions that serve every kind of problem.
            aliases={"stock": "statistics", "elapsed": "statistics"},
            history_width=lambda problem: TRIED + 2 * len(problem.prices),
            durations=_drawn_duration,
            fixed_future=True,
        ),
    },
)
