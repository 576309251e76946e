"""Tables of admission probabilities by clock and stock."""

from typing import cast

import numpy as np

from baselines.solved import once
from baselines.varying.bellman import unit_values
from reusable_env._util.checks import Floats
from reusable_env._util.frozen import locked
from reusable_env.model.curves.envelope import Envelope
from reusable_env.model.curves.menu import Menu
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.problem import AnyProblem, Problem
from reusable_env.model.replay import Replay, as_scheduled
from reusable_env.model.schedule import refined
from reusable_env.policies.tables import ClockPolicy

_CELLS = 576, 2688  # the fewest and most, unless the schedule has more steps
_ENTRIES = 3_000_000


def fluid(problem: AnyProblem) -> ClockPolicy:
    demand = cast(Scheduled, as_scheduled(problem).demand)
    has_stock = np.arange(demand.capacity + 1) > 0
    return ClockPolicy(np.outer(demand.fluid_solution.admission, has_stock), demand.period)


def markov(problem: AnyProblem, menu: Menu | None = None) -> ClockPolicy:
    task = as_scheduled(problem)
    shape = menu or task.reward_curve.envelope
    return on_costs(markov_costs(problem, menu), shape, task.demand.period)


def on_costs(costs: Floats, curve: Envelope | Menu, period: float | None) -> ClockPolicy:
    """The policy that posts the best price for each opportunity cost, [cell, stock - 1]."""
    return ClockPolicy(np.pad(curve.best(costs), ((0, 0), (1, 0))), period or 0)


def at_own_rate(problem: Problem | Replay) -> Problem:
    """With steady demand. The late part of a split has the early part's class, but not its rate."""
    return Problem(problem.capacity, problem.arrival_rate, problem.duration, problem.reward_curve)


@once
def markov_costs(problem: AnyProblem, menu: Menu | None) -> Floats:
    """[cell, stock - 1]: the opportunity cost of a unit, if durations were exponential."""
    task = as_scheduled(problem)
    assert task.schedule is not None
    period, mean = task.schedule.period, task.duration.mean
    cells = min(np.clip(24 * period / mean, *_CELLS), _ENTRIES / task.capacity)
    rates = refined(task.schedule, cells)
    (values,) = unit_values(task, rates[None], np.full(len(rates), 1 / mean), 1e-5, menu)
    return locked(values.astype(float))
