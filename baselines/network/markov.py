"""The policy of a network that would be optimal if durations were exponential."""

import numpy as np

from baselines.network.count_chain import all_exponential
from baselines.network.optimum import count_optimum
from baselines.network.row_index import RowIndex
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.convergence import check_residual
from reusable_env.model.curves.menu import Menu, Menus
from reusable_env.model.problem import Network, fingerprint
from reusable_env.policies.base import AdmissionPolicy
from reusable_env.policies.bound import BoundPolicy
from reusable_env.policies.interface import Interface
from reusable_env.scoring.exact.steady import FORMULAS
from reusable_env.sim.observations.counts import Counts
from reusable_env.sim.observations.elapsed import Elapsed
from reusable_env.sim.observations.layout import Layout, Observations

_TOLERANCE = 1e-5  # the largest accepted optimality gap, as a fraction of FLU


class CountPolicy(AdmissionPolicy):
    """It reads how many of each class are in service, and no more of the elapsed times."""

    memoryless = True

    def __init__(self, network: Network, *menus: Menu) -> None:
        self.observation, self._menus = "counts" if menus else "elapsed", menus or None
        super().__init__(Interface.of(network), Layout.of(network, self.observation))
        self.optimum, self._made_for = count_optimum(network, self._menus), fingerprint(network)
        residual = (self.optimum.high - self.optimum.low) / network.fluid_bound
        check_residual("Policy iteration on the counts in service", residual, _TOLERANCE)
        self._view = (Counts if menus else Elapsed).build(network)
        self._states = RowIndex(self.optimum.counts)

    def admit(self, observations: Observations) -> Floats:
        if observations.shape[1] != self._layout.width:
            raise InputError(f'This markov drives an env with observation="{self.observation}".')
        states, _ = self._states.find(self._view.in_service(observations[:, self._layout.timing]))
        return self.optimum.admission[states, self._layout.customer_class(observations)]

    def exact_reward(self, bound: BoundPolicy) -> float | None:
        network, best = bound.problem.network, self.optimum
        certain = best.high - best.low < 1e-7 * best.high
        same = fingerprint(network) == self._made_for and _alike(self._menus, bound.menus)
        return best.low if all_exponential(network) and certain and same else None


def _alike(ours: Menus | None, theirs: Menus | None) -> bool:
    """Two problems with one reward curve may still answer a price differently."""
    tables = [[(menu.shares, menu.rewards) for menu in each or ()] for each in (ours, theirs)]
    return np.array_equal(tables[0], tables[1])


FORMULAS[CountPolicy] = CountPolicy.exact_reward
