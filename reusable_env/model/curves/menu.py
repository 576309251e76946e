"""A finite set of actions for one class: a menu of prices, or a list of admission probabilities."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.frozen import locked
from reusable_env.model.curves.envelope import Envelope
from reusable_env.model.curves.reward_curve import Offer, RewardCurve, Terms, mean_surplus

_MOST_PRICES = 10_000


@dataclass(frozen=True, eq=False)
class Menu:
    """Action i sells with probability `shares[i]`, and earns `rewards[i]` on average.

    A solver uses it as it does an `Envelope`, whose admission probabilities are then these shares.
    """

    shares: Floats
    rewards: Floats
    prices: Floats | None = None  # None if the actions are levels
    margins: Floats | None = None  # what a sale brings, on average

    @staticmethod
    def of_prices(curve: RewardCurve, prices: Floats) -> Menu:
        shares, margins = responses(curve.terms, prices)
        if curve.terms.objective == "welfare":
            surplus = curve.terms.scale * mean_surplus(curve.terms, prices)
            margins += np.divide(surplus, shares, out=np.zeros(len(prices)), where=shares > 0)
        return Menu(*map(locked, (shares, shares * margins, prices, margins)))

    @staticmethod
    def of_levels(curve: RewardCurve, levels: Floats) -> Menu:
        return Menu(levels, curve.envelope(levels))

    @cached_property
    def rising(self) -> NDArray[np.intp]:
        """The best action for each distinct share, in rising order of shares."""
        order = np.lexsort((-self.rewards, self.shares))
        return order[np.diff(self.shares[order], prepend=-1) > 1e-15 * self.shares[order]]

    @cached_property
    def hull(self) -> tuple[Floats, Floats]:
        """The shares on the upper concave hull of (share, reward), and the slopes between them."""
        x, y = self.shares[self.rising], self.rewards[self.rising]
        if len(x) == 1:
            return x, x[:0]
        fit = isotonic_regression(np.diff(y) / np.diff(x), weights=np.diff(x), increasing=False)
        return x[fit.blocks], fit.x[fit.blocks[:-1]]

    def __call__(self, x: Floats | float) -> Floats:
        """The reward of the action with that share."""
        return np.asarray(np.interp(x, self.shares[self.rising], self.rewards[self.rising]))

    def best(self, cost: Floats | float) -> Floats:
        """The least share that maximises reward - cost * share."""
        shares, slopes = self.hull
        return shares[np.searchsorted(-slopes, -np.asarray(cost))]

    def index(self, x: Floats | float) -> NDArray[np.intp]:
        """The action whose share is nearest."""
        shares = self.shares[self.rising]
        return self.rising[np.searchsorted((shares[:-1] + shares[1:]) / 2, x)]

    def offer(self, admission: float) -> Offer:
        assert self.prices is not None
        return Offer((float(self.prices[self.index(admission)]),), (1.0,))


Shape = Envelope | Menu  # what a solver chooses from
Menus = tuple[Menu, ...]  # one for each class


def responses(terms: Terms, prices: Floats) -> tuple[Floats, Floats]:
    """The share who would pay each price, and what a sale at it brings."""
    if terms.willingness is None:
        raise InputError(
            "A reward curve with no willingness to pay cannot answer a price; make it with "
            "revenue(...) or welfare(...)."
        )
    shares = np.array([min(terms.willingness.at_least(price), 1.0) for price in prices])
    return shares, terms.scale * prices + terms.extra


def checked_prices(prices: Any) -> Floats:
    """One menu, or a row for each class, in the order given."""
    given = checks.listed("prices", prices.tolist() if hasattr(prices, "tolist") else prices)
    nested = isinstance(given[0], list | tuple | np.ndarray)
    rows = given if nested else [given]
    checks.whole("The number of prices", len(checks.listed("prices", rows[0])), most=_MOST_PRICES)
    rows = [checks.non_negatives("prices", row) for row in rows]
    if len({len(row) for row in rows}) > 1:
        raise InputError("prices must be one list, or lists of equal length, one for each class.")
    return locked(np.array(rows) if nested else np.array(rows[0]))
