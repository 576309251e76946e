"""Policies of a network with one price for each class: the fluid policy's, and the best."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from reusable_env._util import checks
from reusable_env._util.checks import Floats
from reusable_env._util.convergence import check_residual
from reusable_env.model.curves.menu import Menu, Shape
from reusable_env.model.problem import Network
from reusable_env.policies.base import NetworkPolicy
from reusable_env.policies.bound import BoundPolicy
from reusable_env.policies.menu import MenuPolicy
from reusable_env.scoring.exact.balance import fit_probabilities, product_form_work
from reusable_env.scoring.exact.steady import FORMULAS
from reusable_env.sim.observations.layout import Observations

_MOST_WORK = 10**8  # of one product form, times the classes
_ROUNDS = 200


class PooledFluid(NetworkPolicy):
    """Admit class i with probability `admission[i]`, out of shared stock."""

    memoryless = True

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.admission = network.fluid_admission

    def admit(self, observations: Observations) -> Floats:
        return self.admission[self._customer_class(observations)]


def has_static(network: Network) -> bool:
    return product_form_work(network) * len(network.classes) <= _MOST_WORK and (
        fit_probabilities(network, network.fluid_admission) is not None
    )


def static(network: Network, *menus: Menu) -> PooledFluid:
    """Coordinate ascent on the product form from the fluid solution, whatever the durations.

    On a menu, where no one price may gain alone, pairs of prices also move by one place each.
    """
    shapes: Sequence[Shape] = menus or [member.reward_curve.envelope for member in network.classes]
    x = network.fluid_admission
    if menus:
        x = np.array([menu.shares[menu.index(share)] for menu, share in zip(menus, x, strict=True)])

    def reward(trial: Floats) -> float:
        rewards = np.array([g(share) for g, share in zip(shapes, trial, strict=True)])
        found = _reward(network, trial, rewards)
        assert found is not None  # by `has_static`
        return found

    for _ in range(_ROUNDS):
        before = reward(x)
        for k, shape in enumerate(shapes):
            x = max([x, *_along(x, k, shape, reward)], key=reward)
        x = max([x, *_pairs(x, menus)], key=reward)
        if reward(x) - before < 1e-10 * network.fluid_bound:
            break
    else:
        residual = (reward(x) - before) / network.fluid_bound
        check_residual("Coordinate ascent for static", residual, 1e-7)
    policy = PooledFluid(network)
    policy.admission = x
    return policy


def _along(x: Floats, k: int, shape: Shape, reward: Any) -> list[Floats]:
    """Candidates that differ from x in class k alone."""

    def at(share: float) -> Floats:
        return np.r_[x[:k], share, x[k + 1 :]]

    if isinstance(shape, Menu):
        return [at(share) for share in shape.shares[shape.rising]]
    settings: Any = {"bounds": (0, shape.peak), "options": {"xatol": 1e-7 * (x[k] or shape.peak)}}
    inner = minimize_scalar(lambda share: -reward(at(share)), **settings).x
    corners = np.r_[0, shape.corners, shape.peak]  # a search only comes near them
    return [at(corners[np.abs(corners - inner).argmin()]), at(inner)]


def _pairs(x: Floats, menus: tuple[Menu, ...]) -> list[Floats]:
    """Candidates that sell more to one class and less to another."""
    found = []
    for more, less in np.argwhere(~np.eye(len(menus), dtype=bool)):
        trial = x.copy()
        trial[more] = min(menus[more].shares[menus[more].shares > x[more]], default=x[more])
        trial[less] = max(menus[less].shares[menus[less].shares < x[less]], default=x[less])
        found.append(trial)
    return found


def _reward(network: Network, shares: Floats, rewards: Floats) -> float | None:
    fits = fit_probabilities(network, shares)
    rates = [member.arrival_rate for member in network.classes]
    return None if fits is None else float(rewards * fits @ rates)


def _product_form_reward(policy: PooledFluid, bound: BoundPolicy) -> float | None:
    x = checks.probabilities("admission", policy.admission)
    if isinstance(bound.policy, MenuPolicy):
        x = np.array([bound.policy.places(share, k) for k, share in enumerate(x)])
    shares, rewards = np.array([bound.outcomes(x[k, None], k) for k in range(len(x))])[..., 0].T
    return _reward(bound.problem.network, shares, rewards)


FORMULAS[PooledFluid] = _product_form_reward
