"""Where each thing lies in an observation: stocks, timing, and the class or the clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env.model.problem import AnyProblem, Network
from reusable_env.model.systems.base import Changed
from reusable_env.sim.kinds import DYNAMICS
from reusable_env.sim.observations import View, clock
from reusable_env.sim.observations.counts import Counts

Observations = NDArray[np.float32]


@dataclass(frozen=True)
class Layout:
    observation: str
    capacities: tuple[int, ...]
    classes: int  # the entries that end a network's observation; 0 for any other problem
    width: int
    clocked: bool = False  # it ends with the clock and the paces
    hooked: bool = False  # a `LossSystem` has changed it, so that it may hold anything

    phase = -clock.WIDTH  # the entry for the share of the period that has passed
    paces = slice(1 - clock.WIDTH, None)

    @staticmethod
    def of(problem: AnyProblem, observation: str) -> Layout:
        network, dynamics = problem.network, DYNAMICS.of(problem)
        name = dynamics.aliases.get(str(observation), observation)
        views = views_of(problem)
        if name == "counts" and name not in views:
            raise InputError('observation="counts" is for networks; with one class, use "stock".')
        if name == "forecast" and isinstance(problem.demand, Changed):
            raise InputError('The forecast rests on the plain model; use observation="elapsed".')
        checks.choice("observation", name, views)
        if isinstance(demand := problem.demand, Changed) and demand.changes("observe"):
            state = demand.reset(np.zeros(2, np.uint64)).state
            width = demand.hook("observe", state, demand.usual(state, name)).shape[1]
            return Layout(name, network.capacities, 0, width, hooked=True)
        clocked = problem.demand.period is not None
        classes = len(network.classes) if isinstance(problem, Network) else 0
        width = len(network.capacities) + views[name].width(problem) + classes
        return Layout(name, network.capacities, classes, width + clock.WIDTH * clocked, clocked)

    @property
    def stocks(self) -> slice:
        return slice(0, len(self.capacities))

    @property
    def timing(self) -> slice:
        return slice(len(self.capacities), self.width - self.classes - clock.WIDTH * self.clocked)

    @property
    def customer(self) -> slice:
        """The class of the customer at hand, one-hot."""
        return slice(-self.classes, None) if self.classes else slice(0, 0)

    def space(self) -> spaces.Space[Any]:
        most = float(np.finfo(np.float32).max)
        low, high = (-most, most) if self.hooked else (0, 1)
        return spaces.Box(low, high, (self.width,), np.float32)

    def free_units(self, rows: Observations) -> NDArray[np.intp]:
        """[row, resource], from each `stock / capacity`."""
        shares = rows[:, self.stocks]
        if not (shares.min() >= 0 and shares.max() <= 1):
            raise InputError("An observation starts with stock / capacity, which lies in [0, 1].")
        return np.rint(shares.astype(float) * self.capacities).astype(np.intp)

    def customer_class(self, rows: Observations) -> NDArray[np.intp]:
        if self.classes < 2:
            return np.zeros(len(rows), np.intp)
        return rows[:, self.customer].argmax(axis=1)

    def compose(self, free_units: ArrayLike, customer_class: int = 0) -> Observations:
        """An observation for each row of free units, with all else left at zero."""
        shares = np.divide(free_units, self.capacities)
        rows = np.zeros((len(shares), self.width), np.float32)
        rows[:, self.stocks] = shares
        if self.classes:
            rows[:, self.customer][:, customer_class] = 1
        return rows


def views_of(problem: AnyProblem) -> Mapping[str, type[View]]:
    """The observations that it has, by name."""
    own = DYNAMICS.of(problem).observations
    return {**own, "counts": Counts} if isinstance(problem, Network) else own


def without_clock(rows: NDArray[Any], width: int | None) -> NDArray[Any]:
    """What a policy of that width was made for, if these are the same with the clock added."""
    return rows[..., :width] if rows.shape[-1] - clock.WIDTH == width else rows
