"""A run beside the optimum with elapsed times: what it loses, and its prices by elapsed time."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

import reusable_env as ru
from baselines.elapsed.losses import mean_loss
from baselines.elapsed.optimum import Optimum, optimum_or_refusal
from baselines.elapsed.policy import ages_matter
from reusable_bench._pricing.operator import CurrentPrice
from reusable_bench._runs.records import AgeLine, Run
from reusable_env._util.checks import Floats
from reusable_env.model.problem import AnyProblem, is_plain

_CUSTOMERS, _BINS, _LEAST_OFFERS = 500_000, 20, 50


def is_numerical(problem: AnyProblem) -> TypeGuard[ru.Problem]:
    return isinstance(problem, ru.Problem) and is_plain(problem) and ages_matter(problem)


def of(problem: AnyProblem) -> Optimum | None:
    """None where it cannot be computed, and where the stock is all that matters."""
    found = is_numerical(problem) and optimum_or_refusal(problem)
    return found if isinstance(found, Optimum) else None


def beside(run: Run, policy: ru.Policy, problem: ru.Problem) -> Run:
    if run.average_reward is None:
        return run
    if (best := of(problem)) is None or (isinstance(policy, CurrentPrice) and not run.exact):
        return run
    points, top = 100 / problem.fluid_bound, best.average_reward
    if run.exact:
        under = points * (top - run.average_reward), points * top * best.error
        return replace(run, under_optimum=under)
    plan = run.settings
    loss = mean_loss(policy, problem, min(plan.customers, _CUSTOMERS), plan.scoring_seed)
    under = points * loss.mean, points * loss.half_width
    return replace(run, under_optimum=under, by_age=_lines(loss.offers, problem.capacity))


def _lines(offers: Floats, capacity: int) -> list[AgeLine]:
    (stock, oldest, price), lines = offers.T, []
    width = np.quantile(oldest, 0.99) / _BINS or 1.0
    for free in range(1, capacity):
        own = (stock == free) & (oldest < _BINS * width)
        bins, posted = (oldest[own] / width).astype(int), np.isfinite(price[own])
        counts = np.bincount(bins, posted, 1)
        totals = np.bincount(bins[posted], price[own][posted], _BINS)
        if len(shown := np.flatnonzero(counts >= _LEAST_OFFERS)):
            means = totals[shown] / counts[shown]
            lines.append(AgeLine(free, ((shown + 0.5) * width).tolist(), means.tolist()))
    return lines
