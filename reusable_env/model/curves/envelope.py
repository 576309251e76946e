"""The increasing concave envelope of a function on [0, 1], as quadratic pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from reusable_env._util.checks import Floats
from reusable_env._util.frozen import locked

_ACCURACY = 1e-9
_MOST_POINTS = 60_000
_CELLS = 2**14


@dataclass(frozen=True, eq=False)
class Envelope:
    """A concave, non-decreasing function through `(knots, values)`, flat beyond `peak`.

    Piece `k` has a slope that falls linearly from `first_slopes[k]` to `last_slopes[k]`. That is
    exact for piecewise-linear and quadratic curves, and inverts in closed form.
    """

    knots: Floats
    values: Floats
    first_slopes: Floats
    last_slopes: Floats
    bridged: NDArray[np.bool_]  # the piece is a lottery over its ends, above the raw function
    peak: float

    @cached_property
    def bends(self) -> Floats:
        """The coefficient of the square in each piece."""
        return (self.last_slopes - self.first_slopes) / (2 * np.diff(self.knots))

    @cached_property
    def corners(self) -> Floats:
        """The inner knots at which the slope jumps."""
        inner = self.knots[1:-1]
        jumps = self.last_slopes[:-1] - self.first_slopes[1:]
        least = 0 if self.straight else 1e-3 * self.values[1:-1] / inner
        found = inner[jumps > least]
        return found[np.diff(found, prepend=0) > 1e-7]

    @cached_property
    def straight(self) -> bool:
        return not self.bends.any()

    def piece(self, x: Floats | float) -> NDArray[np.intp]:
        return np.searchsorted(self.knots[1:-1], np.asarray(x), side="right")

    def pieces(self, x: Floats) -> NDArray[np.intp]:
        """As `piece`, and faster for many points of [0, 1], since few need a search."""
        found = self._guide[(x * _CELLS).astype(np.intp)]
        unsure = np.flatnonzero(found < 0)
        found[unsure] = self.piece(x[unsure])
        return found

    @cached_property
    def _guide(self) -> NDArray[np.intp]:
        """The piece of each equal cell, or -1 if it holds a knot."""
        ends = self.piece(np.arange(_CELLS + 2) / _CELLS)
        return np.where(ends[:-1] == ends[1:], ends[:-1], -1)

    def __call__(self, x: Floats | float) -> Floats:
        k = self.piece(x)
        along = x - self.knots[k]
        return self.values[k] + along * (self.first_slopes[k] + along * self.bends[k])

    def slope(self, x: Floats | float) -> Floats:
        k = self.piece(x)
        return self.first_slopes[k] + 2 * (x - self.knots[k]) * self.bends[k]

    def slopes_around(self, x: float) -> tuple[float, float]:
        """The slopes just left and just right of x, forgiving rounding in x. Past 1 it is 0."""
        right = x * (1 + 1e-7)
        return float(self.slope(x * (1 - 1e-7))), float(self.slope(right)) if right < 1 else 0.0

    def best(self, cost: Floats | float) -> Floats:
        """The least x, up to the peak, that maximises g(x) - cost * x."""
        k = np.minimum(np.searchsorted(-self.last_slopes, -np.asarray(cost)), len(self.bends) - 1)
        return np.minimum(self.best_within(k, cost), self.peak)

    def best_within(self, k: NDArray[np.intp], cost: Floats | float) -> Floats:
        surplus = self.first_slopes[k] - cost
        drop = self.first_slopes[k] - self.last_slopes[k]
        share = np.where(surplus > drop, 1, np.clip(surplus, 0, drop) / np.maximum(drop, 1e-300))
        return self.knots[k] * (1 - share) + self.knots[k + 1] * share


def best_of_each(shapes: Sequence[Envelope]) -> Callable[[NDArray[np.intp], Floats], Floats]:
    """(i, cost) -> shapes[i].best(cost) for arrays of both, with no loop over the shapes."""
    # Complex numbers sort by their real part first, so one search finds a piece of shape i.
    keys = np.concatenate(
        [np.r_[i - 1j * s.last_slopes[:-1], i + 0.25, i + 0.5] for i, s in enumerate(shapes)]
    )
    laid_end_to_end = replace(
        shapes[0],
        knots=np.concatenate([s.knots for s in shapes]),
        first_slopes=np.concatenate([np.r_[s.first_slopes, 0] for s in shapes]),
        last_slopes=np.concatenate([np.r_[s.last_slopes, 0] for s in shapes]),
    )
    peaks = np.array([s.peak for s in shapes])
    return partial(_best_of, keys, laid_end_to_end, peaks)


def _best_of(
    keys: NDArray[np.complex128],
    joined: Envelope,
    peaks: Floats,
    which: NDArray[np.intp],
    cost: Floats,
) -> Floats:
    pieces = np.searchsorted(keys, which - 1j * cost)
    return np.minimum(joined.best_within(pieces, cost), peaks[which])


def through_points(x: Floats, y: Floats, *, lotteries: bool) -> Envelope:
    """The piecewise-linear envelope of points that start at (0, 0)."""
    keep = _rising_hull(x, y)
    pieces = len(keep) - 1
    return _assemble(x[keep], y[keep], np.zeros(pieces), np.full(pieces, lotteries))


def with_slopes(x: Floats, y: Floats, slopes: Floats) -> Envelope:
    """Parabolas through concave points, each as near to its first slope as concavity allows."""
    end = int(np.argmax(y))
    swing = np.maximum(slopes - np.diff(y) / np.diff(x), 0)[:end]
    return _assemble(x[: end + 1], y[: end + 1], swing, np.zeros(end, dtype=bool))


def of_function(function: Callable[[Floats], Floats]) -> Envelope:
    """The envelope of a function with f(0) = 0, to about nine digits."""
    x = np.r_[0, 2.0 ** np.arange(-30, -8), np.arange(1, 257) / 256]
    y = np.r_[0, function(x[1:])]
    floor = 1e-13 * np.abs(y).max()
    unsettled = np.ones(len(x) - 1, dtype=bool)
    for _ in range(40):
        keep = _rising_hull(x, y)
        tolerance = _ACCURACY * np.abs(y) + floor
        sunk = np.interp(x, x[keep], y[keep]) - y > tolerance
        sunk[keep[-1] + 1 :] = True
        # Close in on the points where the envelope leaves the function.
        leaves = sunk[:-1] != sunk[1:]
        near = np.convolve(leaves, np.ones(3), "same") > 0
        wide = np.diff(x) > 1e-6 * x[1:]
        cells = np.flatnonzero((unsettled | (near & wide)) & (np.diff(x) > 1e-11 * x[1:]))
        if not cells.size or len(x) > _MOST_POINTS:
            break
        inside = x[cells, None] + np.diff(x)[cells, None] * [0.25, 0.5, 0.75]
        a, b, c = function(inside.ravel()).reshape(-1, 3).T
        start, end = y[cells], y[cells + 1]
        misfit = np.maximum(
            np.abs(a - (3 * start + 6 * b - end) / 8), np.abs(c - (3 * end + 6 * b - start) / 8)
        )
        rough = misfit > tolerance[cells + 1]
        split = rough | (near & wide)[cells]
        unsettled[cells] = rough
        unsettled = np.insert(unsettled, cells[split] + 1, rough[split])
        x = np.insert(x, cells[split] + 1, inside[split, 1])
        y = np.insert(y, cells[split] + 1, b[split])
    keep = _rising_hull(x, y)
    depth = np.interp(x, x[keep], y[keep]) - y - (_ACCURACY * np.abs(y) + floor)
    bridged = np.maximum.reduceat(depth[: keep[-1] + 1], keep[:-1]) > 0
    x, y = x[keep], y[keep]
    sag = function((x[:-1] + x[1:]) / 2) - (y[:-1] + y[1:]) / 2
    curved = ~bridged & (sag > 1e-14 * y[1:]) & (np.diff(x) > 1e-7 * x[1:])
    return _assemble(x, y, np.where(curved, 4 * sag / np.diff(x), 0), bridged)


def _rising_hull(x: Floats, y: Floats) -> NDArray[np.intp]:
    """Indices of the vertices of the least concave majorant, up to its highest point."""
    end = int(np.argmax(y >= y.max() - 1e-15 * abs(y.max())))
    if end == 0:
        return np.zeros(1, dtype=np.intp)
    widths = np.diff(x[: end + 1])
    slopes = np.diff(y[: end + 1]) / widths
    keep = isotonic_regression(slopes, weights=widths, increasing=False).blocks
    widths = np.diff(x[keep])
    slopes = np.diff(y[keep]) / widths
    rounding = 4e-15 * y[keep[1:-1]] * (1 / widths[:-1] + 1 / widths[1:])
    return keep[np.r_[True, -np.diff(slopes) > rounding, True]]


def _assemble(x: Floats, y: Floats, swing: Floats, bridged: NDArray[np.bool_]) -> Envelope:
    """Join pieces whose slopes run `swing` above and below their chords."""
    chords = np.diff(y) / np.diff(x)
    if len(chords):
        # Shrink any swing that would make the slope rise at a knot, or turn negative.
        room = np.maximum(chords - np.r_[chords[1:], 0], 0)
        shrink = room / np.maximum(swing + np.r_[swing[1:], 0], np.maximum(room, 1e-300))
        swing = swing * np.minimum(shrink, np.r_[1, shrink[:-1]])
    first, last, peak = chords + swing, chords - swing, float(x[-1])
    if peak < 1:
        x, y, bridged = np.r_[x, 1], np.r_[y, y[-1]], np.r_[bridged, False]
        first, last = np.r_[first, 0], np.r_[last, 0]
    return Envelope(locked(x), locked(y), locked(first), locked(last), locked(bridged), peak)
