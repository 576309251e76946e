"""What a policy posts at each stock level: as rows for a table, and as lines for a plot."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import reusable_env as ru
from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import Menu
from reusable_env.model.problem import AnyProblem
from reusable_env.model.schedule import days_in
from reusable_env.policies.bound import BoundPolicy
from reusable_env.scoring.exact.balance import stock_distribution
from reusable_env.scoring.exact.steady import single_class
from reusable_env.scoring.kinds import SCORING
from reusable_env.scoring.simulated.replications import Plan
from reusable_env.sim.actions import indices_at

_MOST_POINTS = 200
_RARE = 1e-3  # lines stop where less than this share of customers finds more stock
_LEAST_VISITS = 50
_WARM_UP = 10_000
_STEADY, _CYCLIC = (64, 2500), (512, 1000)  # envs and steps; many starts cover a cycle


@dataclass(frozen=True)
class PriceLine:
    """What a class is offered at each stock level; a price is None where all are turned away."""

    stock: list[int]
    admission: list[float]
    price: list[float | None]
    averaged: bool  # the policy sees more than this stock, so these are means


@dataclass(frozen=True)
class CycleLine:
    """Means in each equal part of the cycle, as customers find them; None where none come."""

    price: list[float | None]
    in_use: list[float | None]


Lines = tuple[list[PriceLine], CycleLine | None]


def price_rows(
    curve: ru.RewardCurve | Menu, admission: Floats, stocks: Any
) -> list[dict[str, Any]]:
    """One row for each stretch of `stocks` over which the admission agrees to five digits."""
    scale = 10.0 ** np.floor(np.log10(np.maximum(admission, 1e-300)))
    rounded = np.round(admission / scale, 4) * scale
    starts = np.flatnonzero(np.diff(rounded, prepend=-1))
    ends = np.r_[starts[1:], len(admission)] - 1
    return [
        price_row(curve, admission[first], stocks[first].tolist(), stocks[last].tolist())
        for first, last in zip(starts, ends, strict=True)
    ]


def price_row(curve: ru.RewardCurve | Menu, x: float, first: Any, last: Any) -> dict[str, Any]:
    return {"stock_from": first, "stock_to": last, "admission": float(x), **vars(curve.offer(x))}


def rows_by_age(curve: ru.RewardCurve | Menu, policy: Any, problem: ru.Problem) -> list[Any]:
    """Prices by stock at a few oldest elapsed times, with the other units' spread evenly below."""
    c, found = problem.capacity, []
    stocks = np.arange(1, c + 1)
    ranks = np.maximum(c - stocks[:, None] - np.arange(c), 0) / np.maximum(c - stocks, 1)[:, None]
    for share in (0.25, 0.5, 0.75, 0.95):  # of a mean stay
        rows = np.c_[stocks / c, share * ranks / (share * ranks + 1)].astype(np.float32)
        prices = price_rows(curve, policy.admit(rows), stocks)
        found.append({"oldest": share * problem.duration.mean, "prices": prices})
    return found


def scarcest_resources(problem: AnyProblem) -> Any:
    """For each class, the resource that costs it most; if none does, its largest share."""
    network = problem.network
    rents, shares = network.uses * network.shadow_prices, network.uses / network.capacities
    return np.where(rents.max(axis=1) > 0, rents.argmax(axis=1), shares.argmax(axis=1))


def steady_lines(policy: ru.Policy, problem: AnyProblem) -> Lines:
    """The policy's own table if it depends on stock alone, and else means from a simulation."""
    bound = BoundPolicy(policy, problem)
    if bound.by_stock is None:
        return simulated_lines(policy, problem)
    task, admission = single_class(problem), bound.stock_outcomes(bound.by_stock)[0]
    usual = _usual(stock_distribution(task, admission))
    stock = _thinned(np.arange(1, min(max(usual, 4), task.capacity) + 1))
    if bound.menus:
        menu = np.ravel(bound.prices).astype(float)
        prices = menu[indices_at(bound.by_stock[stock], len(menu))].tolist()
    else:
        prices = [_mean_price(task.reward_curve.offer(x)) for x in admission[stock]]
    return [PriceLine(stock.tolist(), admission[stock].tolist(), prices, averaged=False)], None


def simulated_lines(policy: ru.Policy, problem: AnyProblem) -> Lines:
    """For each class, the mean admission and price at each stock of its scarcest resource.

    If demand has a cycle, also the mean price and units in use over it.
    A price is the mean of those posted to customers who are not turned away, or None.
    """
    bound = BoundPolicy(policy, problem)
    network, period = problem.network, problem.demand.period
    count, length = _STEADY if period is None else _CYCLIC
    simulator = bound.simulator(count)
    SCORING.of(problem).start(bound, simulator, Plan(0, 0, "tuning"), 4 * _WARM_UP)
    watched, seen = scarcest_resources(problem), []
    discard = min(problem.demand.warm_up() // 4, _WARM_UP)
    for step, x in enumerate(bound.drive(simulator, discard + length)):
        k = simulator.customer_class.copy()
        status = simulator.status()
        stock = status["stock"].reshape(count, -1)
        fits = (stock >= network.uses[k]).all(axis=1)
        (_, price), _ = simulator.step(x)
        if step >= discard:
            if bound.menus:
                shares = np.array([menu.shares for menu in bound.menus])
                x = shares[k, indices_at(x, shares.shape[1])]
            seen.append(
                np.c_[k, stock[np.arange(count), watched[k]], x, price, status["time"], fits]
            )
    rows = np.concatenate(seen)
    lines = [
        _averages(rows[(rows[:, 0] == k) & (rows[:, 5] > 0)]) for k in range(len(network.classes))
    ]
    if period is None:
        return lines, None
    lines = [replace(lines[0], averaged=not isinstance(policy, ru.StockPolicy))]
    parts = 48 if days_in(period) == 1 else 168
    part, posted = (rows[:, 4] / period * parts + 1e-9).astype(int) % parts, np.isfinite(rows[:, 3])
    in_use = _means(part, network.capacities[0] - rows[:, 1], parts)
    return lines, CycleLine(_means(part[posted], rows[posted, 3], parts), in_use)


def _means(part: Any, values: Floats, parts: int) -> list[float | None]:
    totals = zip(np.bincount(part, values, parts), np.bincount(part, minlength=parts), strict=True)
    return [float(total / count) if count >= 10 else None for total, count in totals]


def _averages(rows: Floats) -> PriceLine:
    level, x, price = rows[:, 1].astype(int), rows[:, 2], rows[:, 3]
    visits, posted = np.bincount(level, minlength=1), np.isfinite(price)
    stock = _thinned(np.flatnonzero(visits[: _usual(visits) + 1] >= _LEAST_VISITS))
    offers = np.bincount(level, posted, 1)[stock]
    totals = np.bincount(level, np.where(posted, price, 0), 1)[stock]
    admission = (np.bincount(level, x, 1)[stock] / visits[stock]).tolist()
    prices = [float(t / n) if n else None for t, n in zip(totals, offers, strict=True)]
    return PriceLine(stock.tolist(), admission, prices, averaged=True)


def _usual(weights: Any) -> int:
    return int(np.searchsorted(np.cumsum(weights), (1 - _RARE) * weights.sum()))


def _thinned(stock: Any) -> Any:
    if len(stock) <= _MOST_POINTS:
        return stock
    return stock[np.unique(np.geomspace(1, len(stock), _MOST_POINTS).round().astype(int)) - 1]


def _mean_price(offer: ru.Offer) -> float | None:
    pairs = zip(offer.prices, offer.probabilities, strict=True)
    finite = {price: chance for price, chance in pairs if math.isfinite(price)}
    return float(np.average(list(finite), weights=list(finite.values()))) if finite else None
