"""Posterior sampling on a sealed steady task (Thompson, 1933; Osband, Russo and Van Roy, 2013).

It knows that this is a loss system, and learns the rest: the share who pay each price, the cost of
a sale, and the offered load. Now and then each env draws a demand, and posts SDOPT for it.
It reads the stock alone, even where elapsed times are shown.
"""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.unknown_demand.price_tables import best_prices
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.isotonic import isotonic_decreasing
from reusable_env.policies.as_policy import as_policy
from reusable_env.policies.base import Policy
from reusable_env.sim.streams import spread_seed

_ENVS = 32
# Sales, and refusals, at each price before any offer. With far fewer, a price whose first offers
# are all refused is never tried again, and since shares must fall, no higher price is either.
_PRIOR = 0.5
_GROWTH = 0.04  # in the customers seen, after which it draws again


def thompson(env_id: str, seed: int, steps: int) -> Policy:
    envs: Any = gym.make_vec(env_id, _ENVS, max_episode_steps=-1)
    if envs.single_observation_space.shape != (1,) and envs.env_options["observation"] != "elapsed":
        raise InputError(f"thompson is for steady tasks, and {env_id} is not one; try bid_price.")
    own, theirs = spread_seed(seed, "training", 2).tolist()
    (c,), prices, random = envs.capacities, envs.prices, np.random.default_rng(own)
    offers, sales = np.zeros((2, len(prices)))
    returns, use, cost = 1.0, float(c), 0.0

    def plan(shares: Floats, loads: Floats) -> Any:
        falling = isotonic_decreasing(shares, np.tile(offers + _PRIOR, (len(loads), 1)))
        return best_prices(falling, np.tile(prices - cost, (len(loads), 1)), loads, c)

    stock, each = np.rint(envs.reset(seed=theirs)[0][:, 0] * c).astype(int), np.arange(_ENVS)
    done, total = 0, max(steps // _ENVS, 1)
    while done < total:
        drawn = random.beta(sales + _PRIOR, offers - sales + _PRIOR, (_ENVS, len(prices)))
        tables = plan(drawn, use / random.gamma(returns, size=_ENVS))
        length = min(1 + int(_GROWTH * done), total - done)
        stocks, (actions, rewards) = [stock], np.zeros((2, length, _ENVS))
        for step in range(length):
            actions[step] = tables[each, stock]
            rows, rewards[step], *_ = envs.step(actions[step])
            stocks.append(stock := np.rint(rows[:, 0] * c).astype(int))
        posted, sold, free = actions.astype(int), rewards != 0, np.array(stocks)
        offers += np.bincount(posted[free[:-1] > 0], minlength=len(prices))
        sales += np.bincount(posted[sold], minlength=len(prices))
        cost = float((prices[posted] - rewards)[sold][0]) if sold.any() else cost
        # By Little's law, the load is the units in use over the returns, whatever the durations.
        returns, use = returns + (np.diff(free, axis=0) + sold).sum(), use + (c - free[1:]).sum()
        done += length
    best = plan(((sales + 1e-3) / (offers + 1))[None], np.array([use / returns]))[0]
    return as_policy(partial(_post, best), env=envs, memoryless=True, batched=True)


def _post(table: Any, rows: Any) -> Any:
    return table[np.rint(rows[:, 0] * (len(table) - 1)).astype(int)]
