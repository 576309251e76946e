"""The prior of unknown demand: the problems that an episode is drawn from, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from reusable_env._util.checks import Floats
from reusable_env.model.curves.menu import responses
from reusable_env.model.durations import Duration, as_duration, from_cells
from reusable_env.model.problem import Problem

_FAMILY_SIZE = 8192


@dataclass(frozen=True, eq=False)
class Candidates:
    """A row for each problem. Its durations are `stretch` times one of `shapes`."""

    rates: Floats
    accepting: Floats  # [draw, price]: the share who would pay it
    margins: Floats  # [draw, price]: what a sale brings
    shapes: tuple[Duration, ...]
    shape: NDArray[np.intp]
    stretch: Floats

    @property
    def means(self) -> Floats:
        return self.stretch * np.array([shape.mean for shape in self.shapes])[self.shape]

    def signature(self) -> tuple[Floats, Floats]:
        """Two sorted columns by which to know these draws again."""
        return np.sort(self.rates), np.sort(self.means)

    def duration(self, draw: int) -> Duration:
        shape, by = self.shapes[self.shape[draw]], self.stretch[draw]
        return from_cells(shape.low * by, shape.high * by, shape.mass)

    def fluid(self, capacity: int) -> tuple[Floats, Floats]:
        """FLU for each customer, and the shadow price of a sale.

        The dual is the least over v >= 0 of x* v + max(0, share (margin - v) at each price).
        """
        room = capacity / (self.rates * self.means)
        # A price that nobody pays may be of any size, so must not set the range of the search.
        low, high = np.zeros(len(room)), (self.margins * (self.accepting > 0)).max(axis=1).clip(0)
        for _ in range(100):
            middle = (low + high) / 2
            gains = self.accepting * (self.margins - middle[:, None])
            sales = self.accepting[np.arange(len(room)), gains.argmax(axis=1)]
            scarce = (sales > room) & (gains.max(axis=1) > 0)
            low, high = np.where(scarce, middle, low), np.where(scarce, high, middle)
        high = np.where(low > 0, high, 0)
        surplus = (self.accepting * (self.margins - high[:, None])).max(axis=1)
        return room * high + np.maximum(surplus, 0), high


def of_problems(problems: Sequence[Problem], prices: Floats) -> Candidates:
    answers = [responses(problem.reward_curve.terms, prices) for problem in problems]
    accepting, margins = zip(*answers, strict=True)
    shapes = dict.fromkeys(problem.duration for problem in problems)
    places = {shape: i for i, shape in enumerate(shapes)}
    return Candidates(
        np.array([problem.arrival_rate for problem in problems]),
        np.array(accepting),
        np.array(margins),
        tuple(shapes),
        np.array([places[problem.duration] for problem in problems]),
        np.ones(len(problems)),
    )


@cache
def _family_shapes() -> tuple[Duration, ...]:
    given = 1.0, stats.expon(), stats.gamma(4, scale=0.25), stats.lognorm(1, scale=np.exp(-0.5))
    return tuple(map(as_duration, given))


def of_family(seed: int, part: int, capacity: int, prices: Floats) -> Candidates:
    """The family that docs/unknown.md describes. Each `part` has draws of its own."""
    u = np.random.default_rng([seed, part]).random((15, _FAMILY_SIZE, 1))
    shares, mean = prices / prices.max(), 0.2 + 0.4 * u[0]
    sigma, half = 0.2 + 0.6 * u[1], mean * (0.2 + 0.8 * u[1])
    lognormal = special.ndtr((np.log(mean / np.maximum(shares, 1e-300)) - sigma**2 / 2) / sigma)
    uniform = np.clip((mean + half - shares) / (2 * half), 0, 1)
    weights = (0.1 + u[2:6]) * (np.arange(4)[:, None, None] < 2 + np.floor(3 * u[1]))
    weights, values = weights / weights.sum(axis=0), 0.2 + u[6:10]
    values *= mean / (weights * values).sum(axis=0)
    few = np.minimum((weights * (values >= shares)).sum(axis=0), 1)
    accepting = np.choose((3 * u[10]).astype(int), [lognormal, uniform, few])
    # Where the list starts high, a few will still pay its lowest price.
    cheap = prices <= prices[prices > 0].min()
    accepting[accepting[:, prices > 0].max(axis=1) < 1e-9] += 0.05 * cheap
    accepting = np.minimum(accepting, 1)
    load, stretch = capacity * 8 ** u[11, :, 0], 0.5 * 4 ** u[12, :, 0]
    margins, shape = np.tile(prices, (_FAMILY_SIZE, 1)), (4 * u[13, :, 0]).astype(np.intp)
    return Candidates(load / stretch, accepting, margins, _family_shapes(), shape, stretch)
