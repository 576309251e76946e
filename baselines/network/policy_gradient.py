"""The best stock policy that can be found for a network small enough to solve exactly.

Several states of counts share one stock, and a stock policy must treat them alike: the problem is a
POMDP. By the policy gradient theorem, the gradient of the reward in x at one stock is g'(x) less
the cost of a sale, averaged over that stock's states by their stationary chances. Gradient ascent
can end at a local peak, so it starts from several policies.
"""

from collections.abc import Callable

import numpy as np

from baselines.network.count_chain import ChainSolution, CountChain, Integers, states_of
from baselines.network.row_index import RowIndex
from reusable_env._util.checks import Floats
from reusable_env._util.convergence import create_convergence_error
from reusable_env.model.problem import Network
from reusable_env.policies.base import NetworkPolicy
from reusable_env.sim.observations.layout import Observations

# Solving a chain takes longer the more dimensions it has. These take about as long as each other.
_MOST_STATES = {1: 30_000, 2: 30_000, 3: 13_000, 4: 4000}
_MOST_STATES_OTHERWISE = 3000
_ROUNDS = 25
_MAX_ASCENT_STEPS = 500
_QUICK = 1500  # states, up to which every start is climbed from, and not just the best

Rule = Callable[[Integers, Integers], Floats]  # free units [row, resource], and classes -> x


class PooledTable(NetworkPolicy):
    """An x for each class at each stock that can occur. At any other, the nearest one's."""

    memoryless = True

    def __init__(self, network: Network, stocks: Integers, table: Floats) -> None:
        super().__init__(network)
        self._uses, self._stocks, self._table = network.uses, stocks, table
        self._index = RowIndex(stocks)

    def admit(self, observations: Observations) -> Floats:
        classes = self._customer_class(observations)
        stock = self._layout.free_units(observations)
        rows, found = self._index.find(stock)
        fits = (stock >= self._uses[classes]).all(axis=1)
        for i in np.flatnonzero(fits & ~found):
            room = (self._stocks >= self._uses[classes[i]]).all(axis=1)
            rows[i] = np.where(room, ((self._stocks - stock[i]) ** 2).sum(axis=1), np.inf).argmin()
        return self._table[rows, classes] * fits


def best_table(network: Network, start: Rule) -> PooledTable | None:
    """A policy no worse than `start` or the fluid one, or None if the network is too large."""
    counts = states_of(network, _MOST_STATES.get(len(network.classes), _MOST_STATES_OTHERWISE))
    if counts is None:
        return None
    ascent = _GradientAscent(CountChain(network, counts))
    rows, classes = len(ascent.stocks), range(len(network.classes))
    given = np.column_stack([start(ascent.stocks, np.full(rows, k)) for k in classes])
    tables = [given, np.tile(network.fluid_admission, (rows, 1)), ascent.from_optimum()]
    solved = sorted(((ascent.solve(t), t) for t in tables), key=lambda pair: -pair[0].reward)
    peaks = [ascent.climb(*pair) for pair in (solved if len(counts) <= _QUICK else solved[:1])]
    return PooledTable(network, ascent.stocks, max(peaks, key=lambda peak: peak[0])[1])


class _GradientAscent:
    def __init__(self, chain: CountChain) -> None:
        self._chain = chain
        self.stocks, which = np.unique(chain.free, axis=0, return_inverse=True)
        self._stock_of = which.ravel()
        self._tolerance = 1e-5 * chain.network.fluid_bound

    def _best(self, costs: Floats) -> Floats:
        return np.column_stack([g.best(costs[:, k]) for k, g in enumerate(self._chain.curves)])

    def _by_stock(self, solution: ChainSolution, values: Floats) -> Floats:
        """The mean over the states of each stock. Where none is ever met, they count alike."""
        weights = solution.chances + 1e-13
        totals = [np.bincount(self._stock_of, weights * column) for column in values.T]
        return np.column_stack(totals) / np.bincount(self._stock_of, weights)[:, None]

    def from_optimum(self) -> Floats:
        """What the best policy that sees the counts does at each stock, on average."""
        x, reward = self._best(np.zeros(self._chain.fits.shape)), -np.inf
        for _ in range(_ROUNDS):
            solution = self._chain.solve(x)
            if solution.reward < reward + 100 * self._tolerance:
                break
            x, reward = self._best(solution.costs), solution.reward
        return self._by_stock(solution, x)

    def solve(self, table: Floats) -> ChainSolution:
        return self._chain.solve(table[self._stock_of])

    def climb(self, solution: ChainSolution, table: Floats) -> tuple[float, Floats]:
        for _ in range(_MAX_ASCENT_STEPS):
            target, before = self._best(self._by_stock(solution, solution.costs)), solution.reward
            for share in (1, 0.5, 0.2, 0.05):
                tried = table + share * (target - table)
                if (found := self.solve(tried)).reward >= before:
                    table, solution = tried, found
                    break
            if solution.reward < before + self._tolerance:
                return solution.reward, table
        raise create_convergence_error("Policy gradient ascent", f"{_MAX_ASCENT_STEPS} iterations")
