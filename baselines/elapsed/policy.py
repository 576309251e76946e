"""The optimal policy and its values, wherever they can be computed."""

from functools import partial

import numpy as np

from baselines.differential.base import ActionSet, Values, ValueTerms
from baselines.differential.steady import steady_values
from baselines.elapsed.optimum import NoOptimum, Optimum, grids, optimum
from baselines.steady.sdopt import sdopt
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.curves.menu import Menu, Shape
from reusable_env.model.durations import Duration, mean_left
from reusable_env.model.problem import AnyProblem, Problem
from reusable_env.policies.base import AdmissionPolicy
from reusable_env.policies.interface import Interface
from reusable_env.scoring.exact.steady import single_class
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.layout import Layout, Observations


class OptimalPolicy(AdmissionPolicy):
    observation, memoryless = "elapsed", True

    def __init__(self, problem: Problem, menu: Menu | None) -> None:
        super().__init__(Interface.of(problem), Layout.of(problem, self.observation))
        self.optimum = optimum(problem, menu)
        self._shape: Shape = menu or problem.reward_curve.envelope

    def admit(self, observations: Observations) -> Floats:
        width, size = self._layout.width, observations.shape[1]
        if size not in (width, width + 1, width + clock.WIDTH):  # a class or the clock may follow
            raise InputError(
                f'This policy takes "elapsed" observations of size {width}, not {size}.'
            )
        costs = self.optimum.at(observations[:, :width])[1]
        return self._shape.best(costs) * (observations[:, 0] > 0)


def ages_matter(problem: Problem) -> bool:
    """With one unit, a customer who can be served finds no unit in use."""
    return problem.capacity > 1 and not problem.duration.exponential


def has_optimal(problem: Problem) -> bool:
    """A quick answer. The grids may still fail to settle."""
    try:
        return not ages_matter(problem) or bool(grids(problem, None))
    except NoOptimum:
        return False


def optimal(problem: Problem, menu: Menu | None = None) -> AdmissionPolicy:
    return OptimalPolicy(problem, menu) if ages_matter(problem) else sdopt(problem, menu)


def elapsed_values(problem: AnyProblem, actions: ActionSet, discount: float = 1) -> Values:
    task, layout = single_class(problem), Layout.of(problem, "elapsed")
    if task.duration.exponential:
        return steady_values(problem, actions, None, "elapsed", discount)
    if discount < 1:
        raise InputError(
            "With elapsed times there are values only for the average reward, unless durations are "
            "exponential; give no discount."
        )
    if task.capacity == 1:
        reward = steady_values(problem, actions, None).average_reward
        return Values(reward, True, layout, actions, partial(_of_one_unit, task.duration, reward))
    best = optimum(task, *actions.menus)
    terms = partial(_terms, layout, best)
    return Values(best.average_reward, True, layout, actions, terms, best.error)


def _terms(layout: Layout, best: Optimum, rows: Observations) -> ValueTerms:
    fits = layout.free_units(rows)[:, 0] > 0
    return ValueTerms(*best.at(rows[:, : layout.timing.stop]), fits, None)


def _of_one_unit(stay: Duration, reward: float, rows: Observations) -> ValueTerms:
    """While the unit is out the average reward is lost, so h = -reward * E[time left | age]."""
    free, shown = rows[:, 0] > 0.5, np.minimum(rows[:, 1].astype(float), 1 - 1e-9)
    ages = shown / (1 - shown) * stay.mean
    left = mean_left(stay, ages)
    return ValueTerms(np.where(free, 0, -reward * left), free * reward * stay.mean, free, None)
