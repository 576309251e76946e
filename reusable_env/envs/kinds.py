"""Which env serves each kind of demand, and with which defaults."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from reusable_env._util.checks import InputError
from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.systems.base import Changed
from reusable_env.model.unknown import UnknownDemand, family_seed


@dataclass(frozen=True)
class EnvKind:
    name: str = "ReusableResource"  # its id, less the version
    action: str | None = None  # which leaves it to the menu
    reward: str = "expected"
    check_reward: Callable[[Any, str], None] = lambda problem, reward: None
    shows_durations: bool = True  # whether a picture may be scaled by the mean duration


def _check_hides_the_draw(problem: UnknownDemand, reward: str) -> None:
    if reward == "realized" and family_seed(problem) is None:
        timed = {each.duration.mean for each in problem.problems if each.reward_curve.terms.timed}
        if len(timed) > 1:
            raise InputError(
                "Charges by time are billed at the mean duration, so a payment would give away "
                'which problem is hidden; charge per use, or train with reward="shaped".'
            )


ENVS = KindTable(
    "make an env for",
    {
        Steady: EnvKind(),
        SteadyNetwork: EnvKind("ReusableNetwork"),
        Scheduled: EnvKind(),
        Replayed: EnvKind(),
        Changed: EnvKind(),
        # The expected reward would give the demand away.
        Unknown: EnvKind("UnknownDemand", "discrete", "realized", _check_hides_the_draw, False),
    },
)
