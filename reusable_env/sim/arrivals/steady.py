"""Steady demand: Poisson arrivals, and episodes that start in the fluid policy's steady state."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from reusable_env.model.problem import AnyProblem
from reusable_env.sim import draws
from reusable_env.sim.arrays import FREE, MEAN, SLOTS, Array, State, Tables

_GIBBS_SWEEPS = 40


class SteadyArrivals(NamedTuple):
    mean_gap: float
    shadow_prices: Array  # [resource]
    weights: Array  # each class's log cumulative Poisson weights, for 0 to SLOTS in service
    held: Array  # [env, class]: how many to start with in service; no rows leaves that to chance

    @staticmethod
    def build(problem: AnyProblem) -> SteadyArrivals:
        network, weights = problem.network, []
        loads = network.demand.offered_loads * network.fluid_admission
        for slots, load in zip(network.demand.slots, loads, strict=True):
            counts = np.arange(slots + 1)
            weights.append(np.logaddexp.accumulate(xlogy(counts, load) - gammaln(counts + 1)))
        held = np.zeros((0, len(loads)), np.int64)
        return SteadyArrivals(
            1 / network.arrival_rate, network.shadow_prices, np.concatenate(weights), held
        )

    def begin(self, t: Tables, s: State, e: int, empty: bool) -> Array:
        """The counts in service are independent Poissons held to capacity.

        Drawing each class given the others is exact for one class, and a Gibbs sampler for several.
        """
        s.clock[e] = 0
        classes, stream, position = len(t.uses), draws.opening(s.stream[e]), 1
        counts, free, units = np.empty(classes, np.int64), np.empty(len(t.capacities), np.int64), 0
        for r in range(len(free)):
            free[r] = t.capacities[r]
        for k in range(classes):
            counts[k] = self.held[e, k] if len(self.held) else 0
            units += counts[k]
        for _ in range(0 if empty or len(self.held) else _GIBBS_SWEEPS if classes > 1 else 1):
            first = 0
            for k in range(classes):
                room = t.offsets[k, SLOTS]
                for r in range(len(free)):
                    if t.uses[k, r]:
                        room = min(room, counts[k] + free[r] // t.uses[k, r])
                target = self.weights[first + room] + np.log(draws.uniform(stream, position))
                change = draws.search(self.weights, first, first + room, target) - first - counts[k]
                counts[k] += change
                units += change
                for r in range(len(free)):
                    free[r] -= change * t.uses[k, r]
                first, position = first + t.offsets[k, SLOTS] + 1, position + 1
        rows, row = np.empty((units, 3)), 0
        for k in range(classes):
            for _ in range(counts[k]):
                age, length = draws.use_under_way(t, k, stream, position + 3 * row)
                rows[row, 0], rows[row, 1], rows[row, 2] = -age, length - age, k
                row += 1
        return rows

    def advance(self, s: State, e: int, gap: float) -> float:
        s.clock[e] += self.mean_gap * gap
        return 0.0

    def shaping(self, t: Tables, s: State, e: int, k: int, x: float) -> float:
        """sum over resources r of price[r] * (in_use[r] / rate - x * uses[k, r] * duration[k]).

        A sale pays the shadow price of a mean duration, and units in use earn it back for a mean
        gap at each arrival. By Little's law, and since Poisson arrivals see time averages, the two
        have one mean.
        """
        total = 0.0
        for r in range(len(t.capacities)):
            out = (t.capacities[r] - s.counts[e, FREE + r]) * self.mean_gap
            total += self.shadow_prices[r] * (out - x * t.uses[k, r] * t.classes[k, MEAN])
        return total
