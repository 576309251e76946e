"""How the command line describes, solves, prints and plots each kind of demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import reusable_env as ru
from reusable_bench._cli import scores, solutions
from reusable_bench._pricing.solving import Find, by_class, by_time, steady
from reusable_bench._runs.records import Result
from reusable_bench._text.times import unit_of
from reusable_bench._text.wording import counted
from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.problem import AnyProblem
from reusable_env.model.systems.base import Changed
from reusable_env.scoring.exact.variants import is_solved


@dataclass(frozen=True)
class CommandKind:
    """The defaults serve any task that goes on for ever.

    Attributes:
        describe: From a problem to its size and its FLU, in words.
        print_scores: Prints the table of `compare`, `train` and `evaluate`.
        solving: How `solve` finds the prices and prints them; None if there is no fixed table.
        has_timetable: Its prices are posted by time as well as by stock.
    """

    describe: Callable[[Any], str] = lambda problem: _network(problem)
    print_scores: Callable[[Sequence[Result], Any], None] = scores.long_run
    solving: tuple[Find, solutions.Print] | None = None
    has_timetable: bool = False

    def headline(self, problem: AnyProblem) -> str:
        return f"{problem.name or 'problem'}: {self.describe(problem)}"


def _flu(problem: AnyProblem) -> str:
    return f"FLU {problem.fluid_bound:.7g} per {unit_of(problem)}"


def _network(problem: AnyProblem) -> str:
    network = problem.network
    return f"capacities {list(network.capacities)}, {len(network.classes)} classes, {_flu(problem)}"


def _steady(problem: ru.Problem | ru.Network) -> str:
    if isinstance(problem, ru.Network):  # of one class
        return _network(problem)
    return f"capacity {problem.capacity}, x* {problem.fluid_admission:.4g}, {_flu(problem)}"


def _system(system: Any) -> str:
    own = "" if system.demand.variant else "; that is the plain problem's, and need not bound this"
    searched = "" if is_solved(system) else ". Its baselines are searched for by simulation"
    return f"capacity {system.capacity}, {_flu(system)}{own}{searched}"


def _schedule(problem: ru.Problem) -> str:
    return f"capacity {problem.capacity}, period {problem.demand.period:g}, {_flu(problem)}"


def _replay(late: ru.Replay) -> str:
    return (
        f"capacity {late.capacity}, built on the first {len(late.demand.history):,} customers and "
        f"scored on the last {len(late.times):,}, with {_flu(late)}"
    )


def _unknown(problem: ru.UnknownDemand) -> str:
    draws = "unseen draws" if problem.demand.unseen else counted(len(problem.problems), "problem")
    return (
        f"capacity {problem.capacity}, {len(problem.prices)} prices, episodes of "
        f"{problem.customers:,} customers, scored on {draws} as shares of each one's FLU"
    )


COMMAND_KINDS = KindTable(
    "run a command on",
    {
        Steady: CommandKind(_steady, solving=(steady, solutions.print_steady)),
        SteadyNetwork: CommandKind(solving=(by_class, solutions.print_network)),
        Scheduled: CommandKind(
            _schedule, solving=(by_time, solutions.print_by_time), has_timetable=True
        ),
        Replayed: CommandKind(
            _replay, scores.held_out, (by_time, solutions.print_replay), has_timetable=True
        ),
        Changed: CommandKind(_system),
        Unknown: CommandKind(_unknown, scores.episodes),
    },
)
