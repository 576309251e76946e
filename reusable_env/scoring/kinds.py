"""How each kind of demand is scored."""

from collections.abc import Callable
from dataclasses import dataclass

from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.systems.base import Changed
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.exact.periodic_chain import periodic_reward
from reusable_env.scoring.exact.steady import steady_reward
from reusable_env.scoring.exact.variants import variant_reward
from reusable_env.scoring.simulated import warm_up
from reusable_env.scoring.simulated.episodes import whole_episodes
from reusable_env.scoring.simulated.long_run import Start, long_run
from reusable_env.scoring.simulated.replays import replay
from reusable_env.scoring.simulated.replications import Plan, Replications


@dataclass(frozen=True)
class Scoring:
    """The defaults serve any task that goes on for ever: nothing is exact, and runs are long."""

    # A policy's average reward, if it can be computed.
    exact: Callable[[BoundPolicy], float | None] = lambda bound: None
    start: Start = warm_up.start_as_env
    runs: Callable[[BoundPolicy, Plan], Replications] | None = None  # in place of long ones

    def simulate(self, bound: BoundPolicy, plan: Plan) -> Replications:
        return self.runs(bound, plan) if self.runs else long_run(bound, plan, self.start)


SCORING = KindTable(
    "score",
    {
        Steady: Scoring(steady_reward, warm_up.start_steady),
        SteadyNetwork: Scoring(steady_reward, warm_up.start_steady),
        Scheduled: Scoring(periodic_reward),
        Replayed: Scoring(runs=replay),
        Changed: Scoring(variant_reward),
        Unknown: Scoring(runs=whole_episodes),
    },
)
