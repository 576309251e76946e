"""The baselines for unknown demand. Each posts SDOPT on the allowed prices, for some demand."""

import zlib
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from baselines.unknown_demand.price_tables import best_prices
from reusable_env._util import checks
from reusable_env._util.checks import Floats
from reusable_env._util.isotonic import isotonic_decreasing
from reusable_env.model.demand.candidates import Candidates
from reusable_env.model.unknown import Statistics, UnknownDemand, read
from reusable_env.policies.base import as_observations
from reusable_env.policies.unknown_demand import ClairvoyantPolicy, PricePolicy

Places = NDArray[np.intp]

_PRIOR = 0.2  # sales, and refusals, at each price before any offer
_TRIALS = 20
_REACH = 2  # times the highest price that has sold


class _Learner(PricePolicy):
    """Its state is each env's table of prices by stock, and for which customers that holds."""

    def __init__(self, problem: UnknownDemand) -> None:
        super().__init__(problem)
        self._margins = problem.demand.margins

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        array = as_observations(observation)
        seen = read(np.atleast_2d(array), self.capacity, len(self.prices), self.horizon)
        n, envs = seen.customers, np.arange(len(seen.stock))
        if state is None:
            state = np.zeros((len(n), self.capacity + 1), np.intp), np.zeros((2, len(n)), np.intp)
        tables, (since, until) = state
        if (due := (n < since) | (n >= until)).any():
            tables[due], until[due] = self._plan(Statistics(*(each[due] for each in seen)))
        since[:] = n
        actions = tables[envs, seen.stock]
        return (actions if array.ndim > 1 else actions[0]), state

    @abstractmethod
    def _plan(self, seen: Statistics) -> tuple[Places, Places]:
        """A table for each row, and the customer at whom to plan again."""

    def _out_of_reach(self, seen: Statistics) -> NDArray[np.bool_]:
        """[row, price]: whether it is far above every price that has sold.

        Such a price is taken to sell nothing, or the prior's fraction of a sale at a huge price
        would outweigh all real revenue.
        """
        return self.prices > _REACH * (self.prices * (seen.sales > 0)).max(axis=1, keepdims=True)

    def _post(self, seen: Statistics, shares: Floats, weights: Floats, returns: Floats) -> Places:
        order = np.argsort(self.prices)
        accepting = isotonic_decreasing(shares[:, order], weights[:, order])
        loads = (seen.use + self.capacity) / returns  # the customers who come during a mean use
        return order[best_prices(accepting, self._margins[order], loads, self.capacity)]


class ExploreFirst(_Learner):
    def _plan(self, seen: Statistics) -> tuple[Places, Places]:
        # The usual length of exploration grows as the horizon to the power 2/3.
        each = max(1, round(0.3 * (self.horizon / len(self.prices)) ** (2 / 3)))
        ready = seen.offers.min(axis=1) >= each
        tables = np.repeat(seen.offers.argmin(axis=1)[:, None], self.capacity + 1, axis=1)
        if ready.any():
            own = Statistics._make(column[ready] for column in seen)
            shares = (own.sales + 0.1) / (own.offers + 0.2) * ~self._out_of_reach(own)
            tables[ready] = self._post(own, shares, own.offers, own.returns + 1)
        return tables, np.where(ready, self.horizon + 1, seen.customers + 1)


class Thompson(_Learner):
    def __init__(self, problem: UnknownDemand, seed: int) -> None:
        super().__init__(problem)
        self._seed = checks.whole("seed", seed, 0)

    def _plan(self, seen: Statistics) -> tuple[Places, Places]:
        digest = zlib.crc32(np.c_[seen.offers, seen.use].tobytes())
        random = np.random.default_rng([self._seed, digest])
        shares = random.beta(seen.sales + _PRIOR, seen.offers - seen.sales + _PRIOR)
        # Those out of reach are still tried, until they or cheaper ones are refused often enough.
        cheaper = self.prices[:, None] <= self.prices
        refusals = (seen.offers * self._out_of_reach(seen)) @ cheaper
        shares *= refusals <= _TRIALS + np.sqrt(seen.customers)[:, None]
        tables = self._post(seen, shares, seen.offers + _PRIOR, random.gamma(seen.returns + 1))
        return tables, seen.customers + 1 + (np.sqrt(seen.customers) / 2).astype(np.intp)


class Clairvoyant(ClairvoyantPolicy):
    def tables(self, given: Candidates, rows: Places) -> Places:
        loads = (given.rates * given.means)[rows]
        return best_prices(given.accepting[rows], given.margins[rows], loads, self.capacity)
