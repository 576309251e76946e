"""A learned bid price for any sealed task, as in Talluri and van Ryzin's control of a network.

It has no value function. It posts the price that maximises share * (price - cost - bid), where

    bid = the sum over resources of level * (usual stock / stock) ** _STEEPNESS * use

and `use` is the class's units times its mean stay. Each level is nudged until the mean stock is
the usual one, _SPARE * sqrt(capacity), which is the square-root rule of staffing.
"""

from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from reusable_env._util.checks import Floats
from reusable_env._util.isotonic import isotonic_decreasing
from reusable_env.policies.as_policy import as_policy
from reusable_env.policies.base import Policy
from reusable_env.sim.streams import spread_seed

_ENVS, _ROUND = 32, 16  # it estimates again after so many steps of each env
_SPARE, _STEEPNESS = 0.75, 0.4
_NUDGE, _SETTLING = 0.3, 300  # of a level's logarithm, at first; and the rounds that halve it


class _Rule(NamedTuple):
    capacities: Floats
    margins: Floats  # [class, price]
    bids: Floats  # [class, resource], at the usual stock

    def read(self, rows: Any) -> tuple[Floats, Any]:
        """The stocks, and the customer's class, which ends a network's observation."""
        stocks = np.rint(rows[:, : len(self.capacities)] * self.capacities)
        return stocks, rows[:, -len(self.bids) :].argmax(axis=1)

    def post(self, shares: Floats, rows: Any) -> Any:
        """`shares` is [class, price]."""
        stocks, k = self.read(rows)
        scarcity = (_SPARE * np.sqrt(self.capacities) / np.maximum(stocks, 1)) ** _STEEPNESS
        bid = (self.bids[k] * scarcity).sum(axis=1, keepdims=True)
        gains = shares[k] * (self.margins[k] - bid)
        return np.where(gains.max(axis=1) > 0, gains.argmax(axis=1), gains.shape[1] - 1)


def bid_price(env_id: str, seed: int, steps: int) -> Policy:
    envs: Any = gym.make_vec(env_id, _ENVS, max_episode_steps=-1)
    own, theirs = spread_seed(seed, "training", 2).tolist()
    rows, random = envs.reset(seed=theirs)[0], np.random.default_rng(own)
    c, prices, kind = np.array(envs.capacities), envs.prices, envs.env_options["observation"]
    classes = (rows.shape[1] - len(c)) // 2 if kind == "counts" else 1
    costs = np.zeros((classes, 1))
    rule = _Rule(c, prices - costs, np.zeros((classes, len(c))))
    offers, sales = np.zeros((2, classes, len(prices)))
    held, least = np.zeros((classes, len(c))), np.tile(c, (classes, 1)).astype(float)
    levels, usual, total = np.full(len(c), 0.5), _SPARE * np.sqrt(c), max(steps // _ENVS, 1)
    for turn, done in enumerate(range(0, total, _ROUND)):
        bonus = random.exponential(size=offers.shape)
        hoped = (sales + bonus + np.sqrt(sales) * bonus / 2) / (offers + 1)
        shares, seen = isotonic_decreasing(np.minimum(hoped, 1), offers + 1), []
        for _ in range(min(_ROUND, total - done)):
            after, rewards, *_ = envs.step(posted := rule.post(shares, rows))
            seen.append((rows, posted, rewards))
            rows = after
        shown, posted, rewards = map(np.concatenate, zip(*seen, strict=True))
        (stocks, k), sold = rule.read(shown), rewards != 0
        # Only a customer who fits tells of the demand. A class fits wherever it has been served.
        np.minimum.at(least, k[sold], stocks[sold])
        np.add.at(offers, (k, posted), (stocks >= np.minimum(least[k], usual)).all(axis=1))
        np.add.at(sales, (k, posted), sold)
        held += _in_use(shown, c - stocks, classes)
        if sold.any():
            costs[k[sold], 0] = (prices[posted] - rewards)[sold]
            # By Little's law, use is the mean in use over the rate of sales. At a level of 1, the
            # bids for a resource would come to all that was earned.
            # The prior is worth the units out at the start, which were never seen to be sold.
            pooled, prior = held.sum(axis=0) / sales.sum(), _ENVS * c.min()
            uses = (held + prior * pooled) / (sales.sum(axis=1, keepdims=True) + prior)
            # The stock takes a stay to answer a change, so a level moves slowly if stays are long.
            nudge = _NUDGE * _ROUND / (_ROUND + held.sum() / sales.sum()) / (1 + turn / _SETTLING)
            levels = (levels * np.exp(nudge * (1 - stocks.mean(0) / usual).clip(-1))).clip(0.01, 10)
            worth = (sales * (prices - costs)).sum() / np.maximum(held.sum(axis=0), 1)
            rule = _Rule(c, prices - costs, uses * levels * abs(worth))
    shares = isotonic_decreasing(sales / (offers + 1), offers + 1)
    return as_policy(partial(rule.post, shares), env=envs, memoryless=True, batched=True)


def _in_use(rows: Any, in_use: Floats, classes: int) -> Floats:
    """[class, resource]: the units in use, summed over the rows. They are linear in the counts."""
    if classes == 1:
        return in_use.sum(axis=0, keepdims=True)
    counts = rows[:, -2 * classes : -classes].astype(float)
    return np.linalg.lstsq(counts, in_use, rcond=None)[0].clip(0) * counts.sum(axis=0)[:, None]
