"""The reference learners, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import baselines
from reusable_bench._runs import policy_names
from reusable_bench._runs.jobs import Traits
from reusable_env.model.scenarios.families import Family


@dataclass(frozen=True)
class Reference(Traits):
    run: policy_names.Algorithm  # from an env id, a seed and the steps, to a policy or None
    suits: Callable[[Family], bool] = lambda family: True
    on_request: bool = False  # a sweep leaves it out unless asked


def _agent(name: str, env_id: str, seed: int, steps: int) -> object:
    return policy_names.finished(policy_names.our_agents().learn(name, env_id, steps, seed))


def _random(env_id: str, seed: int, steps: int) -> None:
    """It returns no policy, since its final regret is its regret."""
    _agent("random", env_id, seed, steps)


_stock_alone, _steady = attrgetter("stock_alone"), attrgetter("steady")
LEARNERS = {
    "ppo": Reference(partial(_agent, "ppo"), cost=1, revision=2),
    "dqn": Reference(partial(_agent, "dqn"), cost=1, revision=2),
    "differential_q": Reference(partial(_agent, "differential_q")),
    "two_price_search": Reference(partial(_agent, "two_price_search"), _stock_alone),
    "table_search": Reference(partial(_agent, "table_search"), _stock_alone),
    "thompson": Reference(baselines.thompson, _steady, shares_worker=True, revision=3),
    "bid_price": Reference(baselines.bid_price, shares_worker=True),
    "random": Reference(_random),
    "ppo-generic": Reference(partial(_agent, "ppo-generic"), cost=1, on_request=True),
    "dqn-generic": Reference(partial(_agent, "dqn-generic"), cost=1, on_request=True),
    "ppo-plain": Reference(partial(_agent, "ppo-plain"), cost=1, on_request=True),
    "dqn-plain": Reference(partial(_agent, "dqn-plain"), cost=1, on_request=True),
}
