"""How a run differs between kinds of demand: what is held out, and what is recorded."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import baselines
import reusable_env as ru
from reusable_bench._pricing import by_stock
from reusable_bench._runs.records import EpisodeLines
from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.problem import AnyProblem
from reusable_env.model.systems.base import Changed
from reusable_env.model.unknown import without_unseen
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.score import mean_interval
from reusable_env.scoring.simulated.episodes import play
from reusable_env.scoring.simulated.replications import Plan

HOLDOUT = 0.3
_CUSTOMERS, _PRICES = 500_000, 500  # the most in the lines of an episode
Parts = tuple[AnyProblem, AnyProblem]  # what a policy is built on, and what it is scored on


@dataclass(frozen=True)
class RunKind:
    """The defaults serve any task that goes on for ever and holds nothing out.

    Attributes:
        split: From a problem and the share to hold out, to its parts.
        held_out_rows: From the scored part, to the data that training must not open.
        holds_out_days: The scored part is the last days. A run then records the share that was
            held out, and a score on the early days as well.
        operator_policies: Which of `OPERATOR` can be built.
        observations: Those with which our agents can be trained, or None for all.
        rival: The policy that each score is also compared with, wherever it applies.
        price_lines: From a policy and a problem, to its prices by stock and over the cycle.
        episode_lines: From a policy, a problem, customers and a seed, to its regret in an episode.
    """

    split: Callable[[Any, float], Parts] = lambda problem, holdout: (problem, problem)
    held_out_rows: Callable[[Any], tuple[Floats, Floats] | None] = lambda scored: None
    holds_out_days: bool = False
    operator_policies: Collection[str] = ()
    observations: Collection[str] | None = None
    rival: str = "current"
    price_lines: Callable[[ru.Policy, Any], by_stock.Lines] = by_stock.simulated_lines
    episode_lines: Callable[..., EpisodeLines | None] = lambda *_: None


def _split_replay(replay: ru.Replay, holdout: float) -> Parts:
    if not 0 < checks.number("holdout", holdout) < 1:
        raise InputError(f"A holdout of {holdout:g} leaves a part empty; give one in (0, 1).")
    return replay.split(1 - holdout)


def _episode_lines(
    policy: ru.Policy, problem: ru.UnknownDemand, customers: int, seed: int
) -> EpisodeLines:
    """For a plot of regret. It uses the first of the episodes on which the policy is scored."""
    plan = Plan(min(customers, _CUSTOMERS), seed)
    policies = policy, baselines.clairvoyant(problem)
    ours, best = (play(BoundPolicy(each, problem), plan) for each in policies)
    losses = [mean_interval(row) for row in best.totals - ours.totals]
    step = math.ceil(problem.customers / _PRICES)
    prices = [price if math.isfinite(price) else None for price in ours.prices[::step].tolist()]
    return EpisodeLines(ours.marks.tolist(), [m for m, _ in losses], [e for _, e in losses], prices)


RUN_KINDS = KindTable(
    "run the benchmark on",
    {
        Steady: RunKind(operator_policies=["current"], price_lines=by_stock.steady_lines),
        SteadyNetwork: RunKind(),
        Scheduled: RunKind(operator_policies=["current", "posted"]),
        Replayed: RunKind(
            split=_split_replay,
            held_out_rows=lambda late: (late.times, late.durations),
            holds_out_days=True,
            operator_policies=["current", "posted"],
        ),
        Changed: RunKind(),
        Unknown: RunKind(
            split=lambda problem, holdout: (without_unseen(problem), problem),
            held_out_rows=lambda scored: scored.demand.unseen and scored.demand.unseen.signature(),
            observations=["stock"],  # which stands for the sales statistics here
            rival="thompson",
            price_lines=lambda policy, problem: ([], None),
            episode_lines=_episode_lines,
        ),
    },
)


def parts_of(problem: AnyProblem, holdout: float = HOLDOUT) -> Parts:
    """What a command builds a policy on, and what it scores it on."""
    return RUN_KINDS.of(problem).split(problem, holdout)
