"""The paper's four policies on a `LossSystem`."""

import logging
from typing import Any

import numpy as np

from baselines.steady.two_price import TwoPricePolicy
from baselines.systems.searching import Search
from baselines.systems.solving import BirthAndDeath, Chain, Reviewed
from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menu
from reusable_env.policies.tables import StockPolicy
from reusable_env.scoring.exact.variants import is_solved, returns_of
from reusable_env.sim.observations.layout import Observations


class ReviewPolicy(StockPolicy):
    """A stock policy with an admission probability of its own for a review that finds no stock."""

    memoryless = True

    def __init__(self, table: Floats) -> None:
        super().__init__(np.r_[0, table[1:]])
        self.without_stock = float(table[0])

    def admit(self, observations: Observations) -> Floats:
        return np.where(observations[:, 0] > 0, super().admit(observations), self.without_stock)


def fluid(system: Any) -> StockPolicy:
    return StockPolicy(np.r_[0, np.full(system.capacity, system.demand.fluid_admission)])


def static(system: Any, menu: Menu | None = None) -> StockPolicy:
    if chain := _chain(system, menu, "static"):
        share = chain.shares[chain.static()]
    else:
        share = Search(system, menu).static()
    policy = StockPolicy(np.r_[0, np.full(system.capacity, share)])
    return _marked(policy, chain)


def two_price(system: Any, menu: Menu | None = None) -> StockPolicy:
    if chain := _chain(system, menu, "two_price"):
        first, second, threshold = chain.two_price()
        low, high = chain.shares[[first, second]].tolist()
    else:
        low, high, threshold = Search(system, menu).two_price()
    return _marked(TwoPricePolicy(system.capacity, low, high, threshold), chain)


def sdopt(system: Any, menu: Menu | None = None) -> StockPolicy:
    chain = _chain(system, menu, "sdopt")
    table = chain.shares[chain.table()] if chain else Search(system, menu).table()
    own = isinstance(chain, Reviewed)
    return _marked(ReviewPolicy(table) if own else StockPolicy(np.r_[0, table[1:]]), chain)


def _chain(system: Any, menu: Menu | None, name: str) -> Chain | None:
    if not is_solved(system):
        words = "Note: %s is searched for by simulation on %s, and may fall short of the best."
        logging.getLogger("baselines").warning(words, name, system.name)
        return None
    if system.demand.review_period:
        return Reviewed(system, menu)
    return BirthAndDeath(system, menu, returns_of(system))


def _marked(policy: StockPolicy, chain: Chain | None) -> StockPolicy:
    vars(policy)["searched"] = chain is None
    return policy
