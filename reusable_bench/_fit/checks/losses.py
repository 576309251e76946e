"""A model against the log: the share of buyers that each loses when all are admitted."""

import heapq
from functools import cache
from typing import Any

import numpy as np

from reusable_bench._fit.lost_customers import Customers, occupancy
from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env.scoring.score import mean_interval

_TIGHTER = 0.15  # the smaller capacity is the largest at which the replay loses this much more
_SIMULATED, _BATCHES = 200_000, 20


def lost(customers: Customers, capacity: int) -> np.ndarray:
    """For each customer, 1 if no unit is free, and else 0."""
    ends, units = customers.times + customers.durations - 1e-9, min(capacity, len(customers))
    return entry(_lost, allocates=True)(np.ascontiguousarray(customers.times), ends, units)


def _lost(times: Floats, ends: Floats, capacity: int) -> np.ndarray:
    due, found = [-np.inf] * capacity, np.zeros(len(times), np.uint8)
    for i in range(len(times)):
        if due[0] <= times[i]:
            heapq.heapreplace(due, ends[i])
        else:
            found[i] = 1
    return found


def check(buyers: Customers, rates: Floats, capacity: int, most: int) -> list[dict[str, Any]]:
    """Compare losses at the capacity and at a smaller one. `rates` are the model's, by hour."""
    share = cache(lambda units: float(lost(buyers, units).mean()))
    low, high = 1, min(capacity, most + 1)
    while high - low > max(1, low // 20):
        middle = (low + high) // 2
        low, high = (middle, high) if share(middle) >= share(capacity) + _TIGHTER else (low, middle)
    simulated = _simulated(rates, buyers.durations) if len(rates) > 1 else None
    found = []
    for units in dict.fromkeys((capacity, low)):
        replay = share(units)
        if simulated is None:
            load = rates[0] * buyers.durations.mean()
            model, noise = float(occupancy(np.log(load), min(units, int(2 * load) + 1000))[-1]), 0.0
        else:
            batches = np.array_split(lost(simulated, units), _BATCHES + 1)[1:]  # after a warm-up
            model, (_, top) = mean_interval([batch.mean() for batch in batches])
            noise = top - model
        # Losses come in runs, so their share varies more than that of independent trials.
        larger = max(model, replay)
        chance = 3 * np.sqrt(2 * larger * (1 - larger) / len(buyers)) + noise
        differ = bool(abs(model - replay) > max(0.01, 0.15 * larger) + chance)
        found.append(
            {"capacity": units, "model": model, "noise": noise, "replay": replay, "differ": differ}
        )
    return found


def _simulated(rates: Floats, durations: Floats) -> Customers:
    random = np.random.default_rng(0)
    total = np.r_[0, np.cumsum(rates)]
    count = int(np.clip((_BATCHES + 1) * total[-1], _SIMULATED, 5 * _SIMULATED))
    cycles, place = np.divmod(np.cumsum(random.exponential(size=count)), total[-1])
    times = cycles * len(rates) + np.interp(place, total, np.arange(len(total)))
    return Customers(times, random.choice(durations, count))
