"""A small network as a Markov chain on how many of each class are in service.

That is the whole state when durations are exponential.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from reusable_env._util.checks import Floats
from reusable_env.model.problem import AnyProblem, Network

Integers = NDArray[np.int64]


def states_of(network: Network, most: int) -> Integers | None:
    """Every [state, class] of counts that fits, in lexical order; None if there are over `most`."""
    counts = np.zeros((1, 0), np.int64)
    for k, uses in enumerate(network.uses):
        free = network.capacities - counts @ network.uses[:k]
        ways = (free[:, uses > 0] // uses[uses > 0]).min(axis=1) + 1
        if ways.sum() > most:
            return None
        own = np.arange(ways.sum()) - np.repeat(np.cumsum(ways) - ways, ways)
        counts = np.c_[np.repeat(counts, ways, axis=0), own]
    return counts


@lru_cache(maxsize=2)
def small_counts(network: Network) -> Integers | None:
    """The states of a network that is small enough for its optimum to be found."""
    return states_of(network, min(1_300_000, 8_000_000 // len(network.classes)))


def all_exponential(problem: AnyProblem) -> bool:
    return all(member.duration.exponential for member in problem.network.classes)


@dataclass(frozen=True)
class ChainSolution:
    reward: float  # per unit of time
    chances: Floats  # [state]
    costs: Floats  # [state, class]: what admitting a customer takes from future reward


class CountChain:
    """A network's returns and sales: state i moves to each of `targets[i]`."""

    def __init__(self, network: Network, counts: Integers) -> None:
        self.network, self.counts = network, counts
        self.curves = [member.reward_curve.envelope for member in network.classes]
        self.rates = np.array([member.arrival_rate for member in network.classes])
        self._returns = counts / [member.duration.mean for member in network.classes]
        self.pace = self._returns[self._returns > 0].min()
        self.free = network.capacities - counts @ network.uses
        self.fits = np.asarray((self.free[:, None] >= network.uses).all(axis=2))
        # Adding one customer of a class keeps the lexical order, and gives every state with one.
        self.after = np.tile(np.arange(len(counts))[:, None], len(network.classes))
        before = self.after.copy()
        for k in range(len(network.classes)):
            lower, upper = np.flatnonzero(self.fits[:, k]), np.flatnonzero(counts[:, k])
            self.after[lower, k], before[upper, k] = upper, lower
        self.targets = np.c_[before, self.after].astype(np.uint32)

    def flows(self, x: Floats) -> Floats:
        """The rate of each move, if x[state, class] is the chance of a sale."""
        return np.c_[self._returns, self.rates * x]

    def costs(self, values: Floats) -> Floats:
        return values[:, None] - values[self.after]

    def growth(self, flows: Floats, earnings: Floats, values: Floats) -> Floats:
        """earnings + Q h. For the true values it is the gain in every state."""
        return earnings + (flows * (values[self.targets] - values[:, None])).sum(axis=1)

    def solve(self, admission: Floats) -> ChainSolution:
        """The steady state and the relative values under x = admission[state, class].

        With the generator Q and the values h, Q h - gain = -rewards. Fixing h = 0 in the empty
        state frees its column for the gain, and the same matrix, transposed, gives the chances.
        """
        size, x = len(self.counts), admission * self.fits
        rewards = np.column_stack([g(x[:, k]) for k, g in enumerate(self.curves)]) @ self.rates
        lower, k = np.nonzero(self.fits)
        upper = self.after[lower, k]
        flows = np.r_[self.rates[k] * x[lower, k], self._returns[upper, k]]
        moves = sparse.csc_array((flows, (np.r_[lower, upper], np.r_[upper, lower])), (size, size))
        generator: Any = (moves - sparse.diags_array(moves.sum(axis=1))).tocsc()
        matrix = sparse.hstack([sparse.csc_array(-np.ones((size, 1))), generator[:, 1:]], "csc")
        factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )
        values, chances = factors.solve(-rewards), factors.solve(-np.eye(1, size)[0], "T")
        gain, values[0] = float(values[0]), 0
        return ChainSolution(gain, np.maximum(chances, 0), self.costs(values))
