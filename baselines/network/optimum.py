"""The optimal policy of a small network with exponential durations, by policy iteration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from baselines.network.count_chain import CountChain, Integers, small_counts
from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env.model.curves.menu import Menus, Shape
from reusable_env.model.problem import Network

_ROUNDS = 60
_TOLERANCE = 1e-8  # of FLU


@dataclass(frozen=True)
class CountOptimum:
    """The best average reward lies between `low` and `high`; see `bounds/optimum.py`."""

    low: float
    high: float
    counts: Integers  # [state, class]
    admission: Floats  # [state, class]
    costs: Floats  # [state, class]: what admitting a customer takes from future reward
    values: Floats  # [state]: h, between arrivals


# From the costs to the chance of a sale and the mean reward, each [state, class].
Choice = Callable[[Floats], tuple[Floats, Floats]]


@lru_cache(maxsize=2)
def count_optimum(network: Network, menus: Menus | None = None) -> CountOptimum:
    """The network must have `small_counts`."""
    counts = small_counts(network)
    assert counts is not None
    chain = CountChain(network, counts)
    return iterate(chain, greedy(menus or chain.curves), _TOLERANCE)


def greedy(shapes: Sequence[Shape]) -> Choice:
    def choose(costs: Floats) -> tuple[Floats, Floats]:
        x = np.column_stack([g.best(costs[:, k]) for k, g in enumerate(shapes)])
        return x, np.column_stack([g(x[:, k]) for k, g in enumerate(shapes)])

    return choose


def iterate(chain: CountChain, choose: Choice, tolerance: float) -> CountOptimum:
    """Policy iteration on the counts in service."""
    network, counts, rates = chain.network, chain.counts, chain.rates
    # It starts from the fluid program's values.
    values = -counts @ (network.uses @ network.shadow_prices * network.demand.offered_loads / rates)
    for _ in range(_ROUNDS):
        costs = chain.costs(values)
        x, rewards = (each * chain.fits for each in choose(costs))
        flows = chain.flows(x)
        steps = chain.growth(flows, rewards @ rates, values)
        if not tolerance * network.fluid_bound <= np.ptp(steps) < np.inf:
            break
        values = corrected(chain, flows, steps, values)
    return CountOptimum(float(steps.min()), float(steps.max()), counts, x, costs, values)


def corrected(
    chain: CountChain, flows: Floats, growth: Floats, values: Floats, decay: float = 0
) -> Floats:
    """Add roughly the h for which (decay - Q) h + a constant = growth. Q is too large to factor."""
    targets, pace = chain.targets, chain.pace
    size, outflow = len(values), flows.sum(axis=1) + decay

    def times(h: Floats) -> Floats:
        out = outflow * h + pace * h.mean()
        entry(_take_flows)(targets, flows, np.ascontiguousarray(h), out)
        return out

    def guess(right: Floats) -> Floats:
        h = np.zeros(size)
        entry(_sweep)(targets, flows, outflow + 0.1 * pace, np.ascontiguousarray(right), h)
        return h

    system, inverse = (LinearOperator((size, size), each, dtype=float) for each in (times, guess))
    # Scaled, since the solver squares them, and money may come in any unit.
    residuals = (growth - np.median(growth)) / (spread := np.ptp(growth))
    h, _ = gcrotmk(system, residuals, rtol=1e-3, atol=0, M=inverse, m=15, k=8, maxiter=30)
    return values + spread * h


def _take_flows(targets: np.ndarray, flows: Floats, h: Floats, out: Floats) -> None:
    for i in range(len(h)):
        for k in range(flows.shape[1]):
            out[i] -= flows[i, k] * h[targets[i, k]]


def _sweep(targets: np.ndarray, flows: Floats, diagonal: Floats, right: Floats, h: Floats) -> None:
    """Gauss-Seidel, there and back twice."""
    for turn in range(4):
        for step in range(len(h)):
            i = len(h) - 1 - step if turn % 2 else step
            total = right[i]
            for k in range(flows.shape[1]):
                total += flows[i, k] * h[targets[i, k]]
            h[i] = total / diagonal[i]
