"""State values and advantages, from the relative values between arrivals.

Let h be the relative value just after a decision, and v = h - h(after a sale) the cost of a sale.
An action that sells with probability x and earns r on average has, up to one constant,

    Q(state, action) = h + r - x v        V(state) = Q(state, the policy's own action)

A customer who does not fit has r = x = 0, whatever the action.

With a discount g for each step, h is g times the mean V at the next arrival, and there is no
constant. It solves the same equations, with arrivals thinned by g and h decaying at (1 - g) times
their rate.

A policy may have a trap: states that it almost never leaves, so that its chain is nearly reducible.
Its values then grow with the time that it takes to leave, and so does any error in finding them.
Each solver therefore estimates its errors, and gives NaN for a figure that cannot be trusted.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.compiler import entry
from reusable_env.model.curves.menu import Menu, checked_prices
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.adapters import Adapter
from reusable_env.policies.base import Policy, as_observations
from reusable_env.policies.bound import BoundPolicy
from reusable_env.sim.actions import Actions, same_prices
from reusable_env.sim.observations.layout import Layout, Observations

ACCURACY = 1e-6  # of a figure, or of the reward per customer if that is more
TRAPPED = (
    "the policy almost never leaves some of its states, or some stays are so long that it takes "
    "too many customers to forget where it started"
)


class KeepsState(InputError):
    """The policy is not known to be a fixed function of the state."""


def not_memoryless(state: str) -> KeepsState:
    return KeepsState(
        f"Only a fixed function of {state} has exact values; promise that with "
        "as_policy(..., memoryless=True), and give it that observation."
    )


def needs_exponential(what: str) -> InputError:
    return InputError(
        f"The stock alone has {what} only if durations are exponential, since elapsed times matter "
        'otherwise. Use average_reward and undiscounted advantages, or observation="elapsed".'
    )


class ValueTerms(NamedTuple):
    """What is known of each observation's state; or of every state, as a table to look up."""

    relative: Floats  # h
    costs: Floats  # v
    fits: NDArray[np.bool_]
    own: tuple[Floats, Floats] | None  # the policy's x and r; None for the optimum

    def at(self, *index: NDArray[np.intp]) -> ValueTerms:
        """The entries of these states, and on a network of these classes."""
        own = self.own and (self.own[0][index], self.own[1][index])
        return ValueTerms(self.relative[index[0]], self.costs[index], self.fits[index], own)


class ActionSet:
    """The actions that are given, or else the policy's own. `options` make an env with them."""

    def __init__(
        self, problem: AnyProblem, bound: BoundPolicy | None, prices: Any, levels: Any
    ) -> None:
        if bound and prices is None and levels is None:
            prices, levels = bound.prices, bound.policy.levels
        actions = Actions(problem, "discrete", levels, prices)
        self.rate = problem.network.arrival_rate  # the steps of that env in a unit of time
        self.options: dict[str, Any] = {"action": "discrete", "levels": None}
        if actions.menus and actions.prices is not None:
            if bound and bound.menus and not same_prices(actions.prices, bound.prices):
                raise InputError(f"This policy is for other prices, {checks.show(bound.prices)}.")
            self.menus, self.options["prices"] = actions.menus, actions.prices
        else:
            assert actions.table is not None
            curves = [member.reward_curve for member in problem.network.classes]
            self.menus = tuple(map(Menu.of_levels, curves, actions.table, strict=True))
            self.options["levels"] = (actions.table if len(curves) > 1 else actions.table[0]).copy()

    def scale(self, problem: AnyProblem) -> float:
        """The reward per customer that errors are measured by: FLU's, unless no action earns it."""
        usual = problem.fluid_bound / self.rate
        return min(usual, max(float(np.abs(menu.rewards).max()) for menu in self.menus) or usual)


def trusted(figures: Floats, errors: Floats | float, scale: float) -> Floats:
    """The figures, with NaN for each that has overflowed or whose error is too large."""
    sure = np.isfinite(figures) & (errors <= ACCURACY * np.maximum(np.abs(figures), scale))
    return np.where(sure, figures, np.nan)


class Values:
    """The differential values of a policy, or of the optimum. A step is one arriving customer.

    Attributes:
        average_reward: Per unit of time, as in a `Score`. With a discount it is still that of the
            policy whose values these are.
        reward_per_step: The same for each arriving customer.
        exact: False if they are of the stock alone, and durations are not exponential. There are
            then no state values. The advantages are those of exponential durations of the same
            mean, and by insensitivity their mean under any stock policy is right.
        error: A bound on the numerical error of `average_reward`, as a share of it.
        env_options: The keyword arguments of the env whose observations and actions these are.
    """

    average_reward: float
    reward_per_step: float
    exact: bool
    error: float
    env_options: dict[str, Any]

    def __init__(
        self,
        average_reward: float,
        exact: bool,
        layout: Layout,
        actions: ActionSet,
        terms: Callable[[Observations], ValueTerms],
        error: float = ACCURACY,
    ) -> None:
        self.error = error
        self.average_reward, self.exact = float(average_reward), bool(exact)
        self.reward_per_step = float(self.average_reward / actions.rate)
        self.env_options = {"observation": layout.observation, **actions.options}
        self._layout, self._terms = layout, terms
        self._shares = np.array([menu.shares for menu in actions.menus])
        self._rewards = np.array([menu.rewards for menu in actions.menus])

    def __repr__(self) -> str:
        accuracy = f"error={self.error:.1e}" if self.error > ACCURACY else f"exact={self.exact}"
        return f"Values(average_reward={self.average_reward:.6g}, {accuracy})"

    def state_values(self, observations: ArrayLike) -> Floats:
        """The differential state value V, up to a constant; or with a discount, V itself.

        Args:
            observations: Of shape (n, size), from an env made with `env_options`; or one alone.

        Returns:
            An array of shape (n,), or a number for one observation.

        Raises:
            InputError: If the values are not `exact`, the observations are not this env's, or a
                value is beyond floating point.
        """
        if not self.exact:
            raise needs_exponential("state values")
        values, _, one = self._at(observations)
        return _known(values)[0] if one else _known(values)

    def advantages(self, observations: ArrayLike) -> Floats:
        """The advantage Q - V of every action. The optimum's are at most 0.

        Args:
            observations: Of shape (n, size), from an env made with `env_options`; or one alone.

        Returns:
            An array of shape (n, actions), or (actions,) for one observation.

        Raises:
            InputError: If the observations are not this env's, or a value is beyond floating point.
        """
        _, advantages, one = self._at(observations)
        return _known(advantages)[0] if one else _known(advantages)

    def _at(self, observations: ArrayLike) -> tuple[Floats, Floats, bool]:
        try:
            array = np.asarray(observations, np.float32)
        except TypeError, ValueError:
            array = np.zeros(0, np.float32)
        width, name = self._layout.width, self._layout.observation
        if array.ndim not in (1, 2) or array.shape[-1] != width or not np.isfinite(array).all():
            raise InputError(
                f"Expected {name!r} observations, of size {width}, not {checks.show(observations)}."
            )
        if not array.size:
            return np.zeros(0), self._shares[:0], False
        rows = np.atleast_2d(as_observations(array))
        terms, k = self._terms(rows), self._layout.customer_class(rows)
        if terms.own is None:
            best, found = np.zeros(len(rows)), np.zeros((len(rows), self._shares.shape[1]))
            entry(_of_optimum)(self._shares, self._rewards, k, terms.costs, terms.fits, best, found)
            return terms.relative + best, found, array.ndim == 1
        shares, rewards = self._shares[k], self._rewards[k]
        costs, fits = terms.costs[:, None], terms.fits[:, None]
        x, r = (each[:, None] for each in terms.own)
        own = np.where(fits, r - np.where(x > 0, x * costs, 0), 0)[:, 0]
        # Q - V = (r' - r) - (x' - x) v. In this order a huge v does not swallow the rewards.
        advantages = np.where(fits, (rewards - r) - (shares - x) * costs, 0)
        return terms.relative + own, advantages, array.ndim == 1


def _of_optimum(
    shares: Floats, rewards: Floats, k: Any, costs: Floats, fits: Any, best: Floats, out: Floats
) -> None:
    """The best of r - x v in each row, and each action's less that. Every step's loss needs it."""
    for row in range(len(k)):
        if fits[row]:
            x, r, found, top = shares[k[row]], rewards[k[row]], out[row], -np.inf
            for action in range(len(x)):
                found[action] = gain = r[action] - x[action] * costs[row]
                top = gain if gain > top else top
            for action in range(len(x)):
                found[action] -= top
            best[row] = top


def _known(figures: Floats) -> Floats:
    if np.isfinite(figures).all():
        return figures
    unknown = ~np.isfinite(figures if figures.ndim == 1 else figures.max(axis=1))
    if unknown.any():
        raise InputError(
            f"The values at {unknown.sum():,} of these observations, first at row "
            f"{unknown.argmax()}, are too large to compute or too sensitive to rounding: "
            f"{TRAPPED}. average_reward is still right."
        )
    return figures


def with_actions(policy: Policy, prices: Any, levels: Any) -> Policy:
    """A policy whose indices stand for nothing yet takes these prices or levels."""
    options = getattr(policy, "env_options", None)
    if not options or options.get("levels") is not None or options.get("prices") is not None:
        return policy
    if prices is None and levels is None:
        return policy
    if not isinstance(policy, Adapter):
        if policy.action == "discrete":
            raise InputError(
                "This policy does not say what its indices stand for; give it `levels`, or add "
                '"prices" to its env_options.'
            )
        return policy
    policy = copy.copy(policy)
    if policy.action == "discrete":
        policy.prices, policy.levels = None if prices is None else checked_prices(prices), levels
    else:
        policy.beside_menu = True
    return policy
