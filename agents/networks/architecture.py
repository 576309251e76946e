"""All that it takes to rebuild an agent's networks and read their output, as plain data."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypedDict

import numpy as np
from gymnasium import spaces

from agents.algorithms import Algorithm, algorithm_named
from agents.networks.calendar import calendar
from agents.networks.features import StockFeatures
from agents.recipes import Recipe
from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.problem import AnyProblem
from reusable_env.model.systems.base import Changed
from reusable_env.policies.interface import Interface
from reusable_env.sim.observations.layout import Layout, Observations, views_of, without_clock


class Size(TypedDict):
    capacities: list[int]
    uses: list[list[int]]


@dataclass(frozen=True)
class Architecture:
    algorithm: str
    observation: str
    size: Size
    width: int  # of an observation
    classes: int  # as in Layout
    columns: list[int]  # the entries on timing that the networks read
    levels: list[list[float]]  # a row for each class
    corners: bool  # the levels are a curve's corners, not a grid
    widths: list[int]
    period: float | None = None  # of the clock that it reads
    calendar: Sequence[int] = ()  # the shape of its table for that clock
    reads_paces: bool = False
    # The critic reads the forecast, which the actor never does. `width` and `columns` are then
    # of that observation.
    asymmetric_critic: bool = False
    knots: Sequence[int] = ()  # as in StockFeatures
    reviews: bool = False  # a price holds for a period, so it matters even with no unit free

    @classmethod
    def of(cls, algorithm: str, problem: AnyProblem, observation: str, recipe: Recipe) -> Self:
        seen = "forecast" if recipe.asymmetric_critic else observation
        layout, summary = Layout.of(problem, seen), views_of(problem)[seen].summary
        network, demand = problem.network, problem.demand
        usual = 1 + views_of(problem)[seen].width(problem) if layout.hooked else layout.width
        columns = [layout.timing.start + entry for entry in summary(network)]
        if layout.width < usual:  # a hook has made another observation
            columns, usual = [], 1
        return cls(
            algorithm=algorithm,
            observation=observation,
            size=Size(capacities=list(network.capacities), uses=network.uses.tolist()),
            width=layout.width,
            classes=layout.classes,
            columns=[*columns, *range(usual, layout.width)],
            levels=recipe.levels.tolist(),
            corners=recipe.scales.corners,
            widths=list(recipe.widths),
            period=problem.demand.period,
            calendar=calendar(problem).shape if layout.clocked else (),
            knots=recipe.knots,
            reviews=isinstance(demand, Changed) and bool(demand.review_period),
            reads_paces=recipe.reads_paces,
            asymmetric_critic=recipe.asymmetric_critic,
        )

    def moved_to(self, usual: Self, problem: AnyProblem) -> Self:
        """This one, on a problem whose `usual` architecture is given. Its outputs mean the same."""
        moved = replace(self, size=usual.size, reviews=self.reviews or usual.reviews)
        same = type(self), self.observation, self.size["uses"], self.period, tuple(self.calendar)
        if same != (
            type(usual),
            usual.observation,
            usual.size["uses"],
            usual.period,
            usual.calendar,
        ):
            raise InputError(
                f"start reads the {self.observation!r} observation of another kind of problem."
            )
        moved.check_fits(problem)
        if Layout.of(problem, self.layout.observation).width != self.width:
            raise InputError(f"start reads an observation of another size, {self.width}.")
        peaks = [member.reward_curve.envelope.peak for member in problem.network.classes]
        for ours, wanted, peak in zip(self.table, usual.table, peaks, strict=True):
            top = min(ours[-1], peak)
            span = top / min(wanted[-1], peak)  # over the range that this problem would be given
            has_corners = np.isclose(wanted[wanted <= top, None], ours).any(axis=1).all()
            fits = has_corners if self.corners else span <= 4
            if self.corners != usual.corners or span < 0.5 or not fits:
                raise InputError(
                    f"start admits with the probabilities {checks.show(ours.round(3).tolist())}, "
                    f"but this problem needs {checks.show(wanted.round(3).tolist())}."
                )
        return moved

    @property
    def weights(self) -> int:
        """About as many as its largest parts have."""
        layers = [len(self.columns) + len(self.knots) + 1, *self.widths]
        dense = sum(a * b for a, b in itertools.pairwise(layers))
        return len(self.columns) ** 2 + dense + math.prod(self.calendar)

    @property
    def rule(self) -> Algorithm:
        return algorithm_named(self.algorithm)

    @cached_property
    def layout(self) -> Layout:
        """Of what the networks take."""
        seen = "forecast" if self.asymmetric_critic else self.observation
        capacities, clocked = tuple(self.size["capacities"]), self.period is not None
        return Layout(seen, capacities, self.classes, self.width, clocked)

    @cached_property
    def table(self) -> Floats:
        return np.array(self.levels)

    @property
    def has_own_scale(self) -> bool:
        """Whether the model's outputs would be wrong as an env's actions."""
        return not self.picks_levels and bool(self.table[:, -1].min() < 1)

    @property
    def picks_levels(self) -> bool:
        """PPO does so too on a piecewise-linear curve, since the optimum uses only corners."""
        return self.rule.discrete or self.corners

    def for_networks(self, rows: Observations) -> Observations:
        """A copy of the agent's own observations, as wide as the networks take them."""
        width = self.width - len(self.columns) * self.asymmetric_critic
        if self.period is None and not self.classes:
            rows = without_clock(rows, width)
        if rows.shape[1] != width:
            raise InputError(
                f"This agent takes the {self.observation!r} observation, of size {width}, not one "
                f"of size {rows.shape[1]}."
            )
        if width == self.width:
            return rows.copy()
        return np.insert(rows, [self.layout.timing.start] * (self.width - width), 0, axis=1)

    def observation_space(self) -> spaces.Space[Any]:
        return self.layout.space()

    def action_space(self) -> spaces.Space[Any]:
        if self.picks_levels:
            return spaces.Discrete(len(self.levels[0]))
        return spaces.Box(-1, 1, (1,), np.float32)

    def admission(self, outputs: np.ndarray, observations: Observations) -> Floats:
        """What the networks' outputs mean: a level, or a point between 0 and the highest level."""
        k = self.layout.customer_class(observations)
        if self.picks_levels:
            return self.table[k, outputs.ravel()]
        return self.table[k, -1] * (outputs.ravel().astype(float) + 1) / 2

    def env_action(self) -> tuple[str, Floats | None]:
        """The `action` and `levels` of the env that the agent drives."""
        if not self.rule.discrete:
            return "continuous", None
        return "discrete", (self.table if self.classes else self.table[0]).copy()

    def actions(self, outputs: np.ndarray, observations: Observations) -> np.ndarray:
        """For that env."""
        if self.rule.discrete:
            return outputs
        return (2 * self.admission(outputs, observations)[:, None] - 1).astype(np.float32)

    def interface(self) -> Interface:
        uses = tuple(map(tuple, self.size["uses"]))
        return Interface(tuple(self.size["capacities"]), uses, self.period)

    def check_fits(self, problem: AnyProblem) -> None:
        self.interface().check(problem)
        if Layout.of(problem, self.observation).classes != self.classes:
            kind = "network" if self.classes else "plain problem"
            raise InputError(f"This agent was trained on a {kind}, and needs one.")

    def extractor(self) -> tuple[type, dict[str, Any]]:
        return StockFeatures, {
            "layout": self.layout,
            "uses": [[0]] if self.reviews else self.size["uses"],
            "columns": self.columns,
            "calendar": tuple(self.calendar),
            "reads_paces": self.reads_paces,
            "knots": tuple(self.knots),
        }

    def policy_kwargs(self, given: dict[str, Any]) -> dict[str, Any]:
        """Ours. An extractor of the user's reads the observation itself, and takes none of them."""
        ours = {"net_arch": self.widths, **self.rule.policy_kwargs(self)}
        extractor, options = self.extractor()
        if "features_extractor_class" in given:
            return ours | ({"gates": (extractor, options)} if "levels" in ours else {})
        ours |= {"features_extractor_class": extractor, "features_extractor_kwargs": options}
        return ours | ({"share_features_extractor": False} if self.asymmetric_critic else {})
