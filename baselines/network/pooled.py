"""A network policy that shares units, and prices them by how many are left."""

import copy
from functools import lru_cache

import numpy as np

from baselines.network.count_chain import Integers
from baselines.network.policy_gradient import best_table
from baselines.steady.sdopt import sdopt
from reusable_env._util.checks import Floats
from reusable_env.model.curves import envelope
from reusable_env.model.curves.reward_curve import RewardCurve, Terms
from reusable_env.model.problem import Network, Problem, is_plain
from reusable_env.policies.base import NetworkPolicy
from reusable_env.scoring.evaluation import trial_rewards
from reusable_env.scoring.exact.balance import stock_distribution
from reusable_env.scoring.score import mean_interval
from reusable_env.sim.observations.layout import Observations

_ROUNDS = 12
_TRIAL = 500_000  # customers


class PooledPolicy(NetworkPolicy):
    """Charge each customer the rent of the units they would take, for their mean duration."""

    memoryless = True

    def __init__(self, network: Network, rents: list[Floats]) -> None:
        super().__init__(network)
        self._uses, self._fluid = network.uses, network.fluid_admission
        self.fluid_share = 0.0  # of the way from its own x to the fluid policy's
        # For each resource in turn, entry j is the rent of the last j units together.
        self._totals = np.concatenate([np.r_[0, np.cumsum(rent)] for rent in rents])
        self._starts = np.cumsum([0, *(len(rent) + 1 for rent in rents[:-1])])
        self._durations = np.array([member.duration.mean for member in network.classes])
        self._best = envelope.best_of_each([k.reward_curve.envelope for k in network.classes])

    def admit(self, observations: Observations) -> Floats:
        classes = self._customer_class(observations)
        return self.at(self._layout.free_units(observations), classes)

    def at(self, stock: Integers, classes: Integers) -> Floats:
        left = stock - self._uses.take(classes, axis=0)
        rent = self._totals[self._starts + stock] - self._totals[self._starts + np.maximum(left, 0)]
        x = self._best(classes, rent.sum(axis=1) * self._durations[classes])
        x += self.fluid_share * (self._fluid[classes] - x)
        return x * (left.min(axis=1) >= 0)


def pooled(network: Network) -> NetworkPolicy:
    return copy.copy(_pooled(network))


@lru_cache(maxsize=8)
def _pooled(network: Network) -> NetworkPolicy:
    by_resource = _by_resource(network)
    if is_plain(network):
        return by_resource
    if table := best_table(network, by_resource.at):
        return table
    return _towards_fluid(by_resource, network) if network.uses.max() > 1 else by_resource


def _towards_fluid(policy: PooledPolicy, network: Network) -> PooledPolicy:
    """A unit's rent misses that a large customer needs several free at once, and can then lose."""
    best, rewards = policy, trial_rewards(policy, network, _TRIAL)
    for share in (0.5, 1.0):
        rival = copy.copy(policy)
        rival.fluid_share = share
        theirs = trial_rewards(rival, network, _TRIAL)
        if mean_interval(theirs - rewards)[1][0] > 0:
            best, rewards = rival, theirs
    return best


def _by_resource(network: Network) -> PooledPolicy:
    """Price each resource by SDOPT on one curve that merges the classes that use it.

    Each resource sees the others as flat prices. These start at the shadow prices, and move until
    each would let through just the load that its own resource's SDOPT does.
    """
    prices = network.shadow_prices
    for _ in range(_ROUNDS if len(prices) > 1 else 1):
        found = [_rents(network, resource, prices) for resource in range(len(prices))]
        prices = (prices + [flat for _, flat in found]) / 2
    return PooledPolicy(network, [rents for rents, _ in found])


def _rents(network: Network, resource: int, prices: Floats) -> tuple[Floats, float]:
    """The value per time of a resource's j-th free unit, j = 1..capacity, and its flat price.

    Customers who take several units make stock move in blocks, so SDOPT is solved on blocks of
    the typical size.
    """
    capacity, uses = network.capacities[resource], network.uses[:, resource]
    elsewhere = network.uses @ prices - uses * prices[resource]
    loads, gains = [], []
    for member, amount, shadow_price in zip(network.classes, uses, elsewhere, strict=True):
        if amount:
            shape = member.reward_curve.envelope
            x = shape.knots if shape.straight else np.union1d(shape.knots, np.linspace(0, 1, 2001))
            loads.append(amount * member.offered_load * np.diff(x))
            net = shape(x) - shadow_price * member.duration.mean * x
            gains.append(member.arrival_rate * np.diff(net))
    if not loads or max(gain.max() for gain in gains) <= 0:
        return np.zeros(capacity), 0.0
    # The best reward for each total load takes the classes' pieces in order of reward per load.
    load, gain = np.concatenate(loads), np.concatenate(gains)
    order = np.argsort(-gain / load)
    x, y = np.r_[0, np.cumsum(load[order])], np.r_[0, np.cumsum(gain[order])]
    distinct = np.r_[True, np.diff(x) > 1e-13 * x[1:]]
    merged = envelope.through_points(x[distinct] / x[-1], y[distinct], lotteries=False)
    held = uses * network.demand.offered_loads * np.maximum(network.fluid_admission, 1e-9)
    blocks = max(1, round(capacity / float(held @ uses / held.sum())))
    size = capacity / blocks
    alone = Problem(blocks, x[-1] / size, 1.0, RewardCurve(Terms(), merged))
    best = sdopt(alone)
    carried = float(stock_distribution(alone, best.admission) @ best.admission)
    middles = (np.arange(blocks) + 0.5) * size
    rents = np.interp(np.arange(capacity) + 0.5, middles, best.unit_values / x[-1])
    return rents, float(merged.slope(carried)) / x[-1]
