"""Policies with no neural network that know the durations: by clock, stock and forecast."""

import logging

import numpy as np

from baselines.fitted import unit_costs
from baselines.fitted.rollouts import RolloutRule
from baselines.fitted.runs import OneClass, cycle_of, rule_for
from baselines.solved import once
from baselines.steady.sdopt import sdopt
from baselines.varying import tables
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.problem import Problem
from reusable_env.model.schedule import refined
from reusable_env.policies.base import AdmissionPolicy, Policy
from reusable_env.policies.interface import Interface
from reusable_env.policies.tables import ClockPolicy
from reusable_env.scoring.evaluation import trial_rewards
from reusable_env.scoring.score import mean_interval
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.layout import Layout, Observations, without_clock

_WORK = 1.1e9  # customers in a fit, times (80 + units), which is about what each costs
_MOST_UNITS = 1000
_LEAST_STAYS = 2000  # mean durations that a fit must simulate
_CELLS = 48, 336  # the fewest and the most cells of the cycle over which the weights vary


class LookaheadPolicy(AdmissionPolicy):
    observation = "forecast"
    memoryless = True

    def __init__(self, problem: OneClass, rule: RolloutRule) -> None:
        super().__init__(Interface.of(problem), Layout.of(problem, self.observation))
        self.period = problem.demand.period
        self._shape = problem.network.classes[0].reward_curve.envelope
        self._base, self._weights = rule.base, rule.weights * problem.capacity

    def admit(self, observations: Observations) -> Floats:
        layout = self._layout
        rows = observations if layout.clocked else without_clock(observations, layout.width)
        if rows.shape[1] - layout.width not in (0, 1):
            raise InputError('lookahead drives an env with observation="forecast".')
        stock, phase = layout.free_units(rows)[:, 0], rows[:, layout.phase] * layout.clocked
        base, weights = (
            table[clock.cell_of(phase, len(table)), stock] for table in (self._base, self._weights)
        )
        return self._shape.best(base + np.einsum("ij,ij->i", weights, rows[:, layout.timing]))


def steady(problem: Problem, seed: int) -> Policy:
    return _if_better(problem, sdopt(problem), "SDOPT", seed)


def varying(problem: OneClass, seed: int) -> Policy:
    if why := _no_fit(problem, forecast=False):
        return _instead(tables.markov(problem), "markov", why)
    return _if_better(problem, _best_table(problem, seed), "its table by clock and stock", seed)


def by_clock(problem: OneClass, seed: int) -> Policy:
    if why := _no_fit(problem, forecast=False):
        markov = tables.markov(problem)
        return markov if problem.duration.exponential else _instead(markov, "markov", why)
    return _best_table(problem, seed)


@once
def stock_rule(problem: OneClass, seed: int) -> RolloutRule:
    """The costs by clock and stock: those of exponential durations, corrected where that helps."""
    if problem.schedule is None:
        return rule_for(problem, _with_stock_zero(sdopt(problem).unit_values[None]))
    costs, cells = tables.markov_costs(problem, None), _cells(problem)
    fine = cells * -(-len(costs) // cells)
    costs = costs[((np.arange(fine) + 0.5) / fine * len(costs)).astype(int)]
    prior = rule_for(problem, _with_stock_zero(costs))
    if _no_fit(problem, forecast=False):
        return prior
    fitted = unit_costs.improved(problem, prior, cells, _customers(problem) / 2, 4 * seed, False)
    # Where the prior is nearly right, most of the correction is noise.
    blends = (prior.base + share * (fitted.base - prior.base) for share in (0, 0.4, 1))
    best = max(blends, key=lambda base: _trial(_table(problem, base), problem, seed).mean())
    return prior._replace(base=best)


def _table(problem: OneClass, costs: Floats) -> ClockPolicy:
    curve = problem.network.classes[0].reward_curve.envelope
    return tables.on_costs(costs[:, 1:], curve, problem.demand.period)


def forecast_rule(problem: OneClass, seed: int) -> RolloutRule:
    prior, customers = stock_rule(problem, seed), _customers(problem)
    return unit_costs.improved(problem, prior, _cells(problem), customers, 4 * seed + 1, True)


def _with_stock_zero(costs: Floats) -> Floats:
    """No unit is sold there, but the multiplier of a customer who is turned away needs a cost."""
    return np.c_[costs[:, 0] + (costs[:, 0] - costs[:, 1:2].sum(axis=1)) / 4, costs]


def _cells(problem: OneClass) -> int:
    if (schedule := problem.schedule) is None:
        return 1
    wanted = np.clip(12 * schedule.period / problem.duration.mean, *_CELLS)
    return min(len(refined(schedule, max(wanted, 4 * len(schedule.rates)))), _CELLS[1])


def _customers(problem: OneClass) -> float:
    """More units need more customers, and so do a schedule's many weights."""
    c = problem.capacity
    longer = np.clip(c / 40, 0.5, 1) if problem.schedule is None else np.clip(c / 40, 1, 4)
    return float(_WORK / (80 + c) * longer)


def _no_fit(problem: OneClass, forecast: bool) -> str | None:
    """Why no fit is made, if none is."""
    memoryless = problem.duration.exponential and isinstance(problem, Problem)
    if memoryless or (forecast and problem.capacity == 1):
        return "elapsed times tell nothing here"
    period, arrivals = cycle_of(problem)
    needed = max(_LEAST_STAYS * arrivals[-1] / period, 2 * unit_costs.ROUNDS * arrivals[-1])
    if problem.capacity > _MOST_UNITS or _customers(problem) < needed:
        return "this problem is too large to fit"
    return None


@once
def _best_table(problem: OneClass, seed: int) -> ClockPolicy:
    """The fitted table, unless a simpler one earns more on fresh customers."""
    tried = [
        ClockPolicy(sdopt(tables.at_own_rate(problem)).admission[None], problem.demand.period or 0),
        tables.fluid(problem),
        tables.markov(problem),
        _table(problem, stock_rule(problem, seed).base),
    ]
    return max(tried, key=lambda policy: _trial(policy, problem, seed).mean())


def _trial(policy: Policy, problem: OneClass, seed: int) -> Floats:
    return trial_rewards(policy, problem, int(min(_customers(problem) / 4, 3e6)), seed)


def _if_better(problem: OneClass, simpler: Policy, name: str, seed: int) -> Policy:
    """The policy that reads the forecast, if one can be fitted and it beats the simpler one."""
    if why := _no_fit(problem, forecast=True):
        return _instead(simpler, name, why)
    policy = LookaheadPolicy(problem, forecast_rule(problem, seed))
    if mean_interval(_trial(policy, problem, seed) - _trial(simpler, problem, seed))[1][0] > 0:
        return policy
    return _instead(simpler, name, "it found no gain beyond noise")


def _instead(policy: Policy, name: str, why: str) -> Policy:
    logging.getLogger("baselines").warning("Note: lookahead gives %s, since %s.", name, why)
    return policy
