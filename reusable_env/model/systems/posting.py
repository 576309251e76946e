"""From an admission probability to the price that is posted, in any array library."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reusable_env.model.curves.reward_curve import RewardCurve
from reusable_env.model.systems.base import Posted
from reusable_env.model.systems.loss_system import Array


class PriceTable(NamedTuple):
    """A reward curve's envelope. Up to `prices`, each array has an entry for each piece."""

    starts: Array
    ends: Array
    values: Array
    slopes: Array
    bends: Array
    bridged: Array
    prices: Array  # at each start, and then at 1
    peak: Array
    welfare: Array  # 1 if that is the objective, and else 0
    extra: Array
    scale: Array

    @staticmethod
    def of(curve: RewardCurve) -> PriceTable:
        shape, terms = curve.envelope, curve.terms
        prices = np.r_[curve.knot_prices[1] * (1 + 1e-6), curve.knot_prices[1:]]
        pieces = shape.values[:-1], shape.first_slopes, shape.bends, shape.bridged
        numbers = shape.peak, float(terms.objective == "welfare"), terms.extra, terms.scale
        return PriceTable(shape.knots[:-1], shape.knots[1:], *pieces, prices, *numbers)

    def reward(self, x: Array, k: Array) -> Array:
        """g(x), where x is in piece k."""
        along = x - self.starts[k]
        return self.values[k] + along * (self.slopes[k] + along * self.bends[k])

    def drawn(self, x: Array, luck: Array, k: Array, xp: Array) -> tuple[Array, Array]:
        """The share of buyers that x comes to, and its piece. A lottery goes to one of two ends."""
        low, high, bridged = self.starts[k], self.ends[k], self.bridged[k]
        higher = bridged & (luck * (high - low) < x - low)
        return xp.where(higher, high, xp.where(bridged, low, x)), k + (higher & (high < 1))

    def posted(self, x: Array, k: Array, xp: Array) -> Posted:
        """Of a share that is no lottery. Past the peak the price stays, and some pay none."""
        along, slope, bend = x - self.starts[k], self.slopes[k], self.bends[k]
        margin = (self.values[k] + along * (slope + along * bend)) / xp.maximum(x, 1e-30)
        buyer = margin + self.welfare * (slope + 2 * along * bend - margin)
        between = (along > 0) & (x < self.peak)
        price = xp.where(between, (buyer - self.extra) / self.scale, self.prices[k + (x == 1)])
        return Posted(price, x, margin)

    def compute_payment(
        self,
        posted: Posted,
        rank: Array,
        *,
        has_menu: bool,
        find_piece: Callable[[Array], Array],
        xp: Array,
    ) -> Array:
        """Return the payment of the customer of `rank` if admitted; under welfare, their value.

        Its mean over the ranks below `posted.share` is `posted.margin`.
        """
        mean_reward = posted.share * posted.margin
        # Without a menu, customers who are admitted past the peak block a unit and pay nothing.
        buyer_share = posted.share if has_menu else xp.minimum(posted.share, self.peak)
        payment = (rank < buyer_share) * mean_reward / xp.where(buyer_share > 0, buyer_share, 1)

        # Under welfare, g'(rank) is the customer's value. The envelope is flat past its peak, so a
        # menu's buyers there get their mean value.
        piece = find_piece(rank)
        value = self.slopes[piece] + 2 * (rank - self.starts[piece]) * self.bends[piece]
        peak_reward = self.reward(xp.ones_like(rank), find_piece(xp.ones_like(rank)))
        share_past_peak = xp.where(posted.share > self.peak, posted.share - self.peak, 1)
        value_past_peak = has_menu * (mean_reward - peak_reward) / share_past_peak
        value = xp.where(rank < self.peak, value, value_past_peak)
        return xp.where(self.welfare > 0, value, payment)
