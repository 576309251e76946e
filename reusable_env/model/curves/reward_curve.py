"""Reward curves: what an admission probability earns, and the prices that give it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model import distributions
from reusable_env.model.curves import envelope
from reusable_env.model.curves.envelope import Envelope

_WORTHLESS = "reward_curve earns nothing at any price: no customer covers the cost."


@dataclass(frozen=True)
class Offer:
    """What to post: one price, or a lottery over two.

    Attributes:
        prices: One or two prices. An infinite price turns everyone away.
        probabilities: The chance of posting each.
        blocking: The chance that a unit is taken out of stock for a customer who declines. That is
            how an admission probability beyond the curve's peak is met.
    """

    prices: tuple[float, ...]
    probabilities: tuple[float, ...]
    blocking: float = 0.0


@dataclass(frozen=True, eq=False)
class Terms:
    """How the posted price turns into reward. A user's own curve has no `willingness`."""

    objective: str = "custom"
    willingness: distributions.Distribution | None = None
    per: str = "use"
    fee: float = 0.0
    rate: float = 0.0
    cost: float = 0.0
    mean_duration: float = 1.0

    @property
    def scale(self) -> float:
        """A sale at price p brings `scale * p + extra`."""
        return self.mean_duration if self.per == "time" else 1.0

    @property
    def extra(self) -> float:
        """What a sale brings beyond its price: the fixed charges, less the cost."""
        return self.fee + self.rate * self.mean_duration - self.cost

    @property
    def timed(self) -> bool:
        """Whether anything is charged by time."""
        return self.per == "time" or self.rate > 0

    def prices(self, margins: Floats) -> Floats:
        """The prices at which a sale brings each margin."""
        # Twelve digits give back 3 where the division left 2.9999999999999996.
        return np.array([float(f"{price:.12g}") for price in (margins - self.extra) / self.scale])


@dataclass(frozen=True, eq=False, repr=False)
class RewardCurve:
    """g(x): the expected reward from one arriving customer who is admitted with probability x.

    Made by `revenue` or `welfare`, or by passing a concave function to a problem. A curve that
    charges by time takes the mean duration of its problem, and 1 until it has one.
    """

    terms: Terms
    _given: Envelope | None = None

    def __repr__(self) -> str:
        return f"RewardCurve({self.terms.objective})"

    def __call__(self, admission: ArrayLike) -> Any:
        """g(x), the expected reward from one arriving customer.

        Args:
            admission: The admission probability x, or an array of them.

        Returns:
            A number, or an array of the same shape.

        Raises:
            InputError: If an x is outside [0, 1].
        """
        return _float_or_array(self.envelope(_admissions(admission)))

    def slope(self, admission: ArrayLike) -> Any:
        """g'(x). At a corner it is the slope to the right.

        Args:
            admission: The admission probability x, or an array of them.

        Returns:
            A number, or an array of the same shape.

        Raises:
            InputError: If an x is outside [0, 1].
        """
        return _float_or_array(self.envelope.slope(_admissions(admission)))

    def best_admission(self, cost: ArrayLike) -> Any:
        """The least x that maximises g(x) - cost * x. It is never past the curve's peak.

        Args:
            cost: The opportunity cost of a sale, or an array of them.

        Returns:
            A number, or an array of the same shape.

        Raises:
            InputError: If a cost is NaN.
        """
        costs = np.asarray(cost, dtype=float)
        if np.isnan(costs).any():
            raise InputError("A cost must be a number, not NaN.")
        return _float_or_array(self.envelope.best(costs))

    def offer(self, admission: float) -> Offer:
        """What to post so as to admit a customer with a given probability.

        Args:
            admission: The admission probability x.

        Returns:
            One price, or a lottery over two where that earns more.

        Raises:
            InputError: If x is outside [0, 1], or no price earns anything.
        """
        reward, shape = self(checks.number("admission", admission)), self.envelope
        if shape.peak == 0:
            raise InputError(_WORTHLESS)
        x = min(float(admission), shape.peak)
        blocking = (admission - x) / (1 - x) if admission > x + 1e-9 else 0.0
        k = int(shape.piece(x))
        share = float((x - shape.knots[k]) / (shape.knots[k + 1] - shape.knots[k]))
        if not 1e-9 < share < 1 - 1e-9:
            return Offer((float(self.knot_prices[k + round(share)]),), (1.0,), blocking)
        if shape.bridged[k]:
            return Offer(tuple(self.knot_prices[k : k + 2].tolist()), (1 - share, share))
        margin = float(shape.slope(x)) if self.terms.objective == "welfare" else reward / x
        return Offer((float(self.terms.prices(np.array([margin]))[0]),), (1.0,))

    @cached_property
    def knot_prices(self) -> Floats:
        """The price to post at each knot of the envelope."""
        shape, terms = self.envelope, self.terms
        if isinstance(terms.willingness, distributions.Atoms):
            shares, values = _demand(terms.willingness)
            prices = values.take(np.searchsorted(shares, shape.knots[1:]), mode="clip")
        elif self.terms.objective == "welfare":
            prices = self.terms.prices(shape.last_slopes)
        else:
            prices = self.terms.prices(shape.values[1:] / shape.knots[1:])
        if shape.peak < 1:  # past the peak the price stays, and units are blocked
            prices[-1] = prices[-2]
        return np.r_[np.inf, prices]

    @cached_property
    def envelope(self) -> Envelope:
        """The curve as quadratic pieces."""
        if self._given is not None:
            return self._given
        distribution, scale, extra = self.terms.willingness, self.terms.scale, self.terms.extra
        assert distribution is not None
        welfare = self.terms.objective == "welfare"
        if isinstance(distribution, distributions.Atoms):
            x, prices = _demand(distribution)
            gross = np.cumsum(prices * np.diff(x, prepend=0)) if welfare else x * prices
            net = scale * gross + extra * x
            return envelope.through_points(np.r_[0, x], np.r_[0, net], lotteries=True)
        surplus = _surplus(distribution) if welfare else np.zeros_like

        def earned(x: Floats) -> Floats:
            # Prices are never negative, and an unbounded law gives -inf at x = 1.
            prices = distribution.upper_quantile(x)
            if np.isnan(prices).any():
                raise InputError("willingness_to_pay has a quantile function that returns NaN.")
            paying = prices >= 0
            prices = np.maximum(prices, 0)
            return np.where(paying, scale * (x * prices + surplus(prices)) + extra * x, 0)

        return envelope.of_function(earned)


def revenue(
    willingness_to_pay: Any,
    *,
    per: str = "use",
    fee: float = 0.0,
    rate: float = 0.0,
    cost: float = 0.0,
) -> RewardCurve:
    """The reward curve of a seller who maximises revenue, less any cost.

    It is the increasing concave envelope of x times what a sale brings at the price that a share x
    of customers would pay. Prices are never negative.

    Args:
        willingness_to_pay: For the posted price: a scipy distribution, a number, `{value:
            probability}` or samples.
        per: "use" if the price is one payment, or "time" if it is a rate per time in use.
        fee: What every buyer also pays, once.
        rate: What every buyer also pays, per time in use.
        cost: What each sale costs the seller.

    Returns:
        The curve, to be given to a problem.

    Raises:
        InputError: If an argument is out of range, or of a kind that cannot be used.

    Example:
        >>> curve = revenue({3: 0.25, 1: 0.75})
        >>> curve(0.25), curve.offer(0.25).prices
        (0.75, (3.0,))
    """
    return _priced("revenue", willingness_to_pay, per, fee=fee, rate=rate, cost=cost)


def welfare(willingness_to_pay: Any, *, per: str = "use", cost: float = 0.0) -> RewardCurve:
    """The reward curve of a planner: the total value to the share x who value a unit most.

    Args:
        willingness_to_pay: A scipy distribution, a number, `{value: probability}` or samples.
        per: "use" if that value is for a whole stay, or "time" if it is per time in use.
        cost: What serving each customer costs.

    Returns:
        The curve, to be given to a problem.

    Raises:
        InputError: If an argument is out of range, or of a kind that cannot be used.
    """
    return _priced("welfare", willingness_to_pay, per, cost=cost)


def as_curve(given: Any, mean_duration: float) -> RewardCurve:
    """A user's reward curve, checked, with any charges by time at this mean duration."""
    if isinstance(given, RewardCurve):
        curve = given
        if given.terms.timed and given.terms.mean_duration != mean_duration:
            curve = RewardCurve(replace(given.terms, mean_duration=mean_duration))
    elif callable(given) and not hasattr(given, "cdf") and given not in (revenue, welfare):
        curve = _from_function(given)
    else:
        raise InputError(
            "reward_curve must be revenue(...), welfare(...) or a concave function of the "
            f"admission probability, not {checks.show(given)}."
        )
    if curve.envelope.peak == 0:
        raise InputError(_WORTHLESS)
    if not 1e-200 < curve(1) < 1e150:
        raise InputError(f"reward_curve reaches {curve(1):g}; use another unit of money.")
    return curve


def from_points(x: Floats, y: Floats, slopes: Floats | None = None) -> RewardCurve:
    """The curve that joins concave points, the first of them (0, 0).

    The joins are straight, or else parabolas that leave each point at its slope.
    """
    _check_concave(x, y)
    if slopes is None:
        return RewardCurve(Terms(), envelope.through_points(x, y, lotteries=False))
    if len(slopes) != len(x) - 1:
        raise InputError(f"{len(x)} points need {len(x) - 1} slopes, not {len(slopes)}.")
    return RewardCurve(Terms(), envelope.with_slopes(x, y, slopes))


def _admissions(given: ArrayLike) -> Floats:
    x = np.asarray(given, dtype=float)
    outside = ~((x >= -1e-9) & (x <= 1 + 1e-9))
    if outside.any():
        raise InputError(f"An admission probability lies in [0, 1], not at {x[outside][0]}.")
    return np.clip(x, 0, 1)


def _float_or_array(values: Floats) -> Any:
    """One number comes back as a float."""
    return values if values.ndim else float(values)


def _priced(objective: str, willingness: Any, per: str, **charges: float) -> RewardCurve:
    distribution = distributions.as_distribution("willingness_to_pay", willingness)
    if distribution.at_least(0.0) <= 0:
        raise InputError("willingness_to_pay is always negative, so nobody would ever buy.")
    checks.choice("per", per, ("use", "time"))
    amounts = {name: checks.non_negative(name, amount) for name, amount in charges.items()}
    return RewardCurve(Terms(objective, distribution, per, **amounts))


def _demand(distribution: distributions.Atoms) -> tuple[Floats, Floats]:
    """The share that accepts each price of zero or more, rising, and those prices."""
    shares = np.minimum(np.round(np.cumsum(distribution.probabilities[::-1]), 15), 1)
    shares[-1] = 1
    distinct = (np.diff(shares, prepend=0) > 0) & (distribution.values[::-1] >= 0)
    return shares[distinct], distribution.values[::-1][distinct]


def mean_surplus(terms: Terms, prices: Floats) -> Floats:
    """E[max(willingness to pay - price, 0)]."""
    distribution = terms.willingness
    if isinstance(distribution, distributions.Atoms):
        values, chances = distribution.values, distribution.probabilities
        return np.array([np.maximum(values - price, 0) @ chances for price in prices])
    assert distribution is not None
    lowest = max(distribution.lowest, 0)  # below it the survival function is 1
    return _surplus(distribution)(np.maximum(prices, lowest)) + np.maximum(lowest - prices, 0)


def _surplus(distribution: distributions.Continuous) -> Callable[[Floats], Floats]:
    """p -> E[max(value - p, 0)], the integral of the survival function beyond p."""
    nodes, weights = np.polynomial.legendre.leggauss(3)

    def integral(start: Floats, end: Floats) -> Floats:
        points = start[:, None] + (end - start)[:, None] * (nodes + 1) / 2
        return distribution.survival(points) @ weights * (end - start) / 2

    edges, _ = distribution.cells()
    beyond = np.r_[np.cumsum(integral(edges[:-1], edges[1:])[::-1])[::-1], 0]
    missed = distribution.mean - distribution.lowest - beyond[0]
    if distribution.lowest >= 0 and missed > 1e-8 * distribution.mean:
        beyond += missed  # a heavy tail reaches past the cells

    def surplus(prices: Floats) -> Floats:
        k = np.minimum(np.searchsorted(edges, prices), len(edges) - 1)
        return beyond[k] + integral(prices, edges[k])

    return surplus


def _from_function(given: Callable[[Any], Any]) -> RewardCurve:
    def at(point: float) -> Any:
        try:
            return given(point)
        except ValueError, ZeroDivisionError:
            return np.nan

    def one_by_one(x: Floats) -> Floats:
        try:
            return np.array([at(point) for point in x.tolist()], dtype=float).reshape(x.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"reward_curve must take an admission probability and give a number ({error})."
            ) from error

    def function(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                y = np.asarray(given(x), dtype=float).reshape(x.shape)
            except TypeError, ValueError:  # written for one number at a time
                y = one_by_one(x)
        y = np.where((x == 0) & np.isnan(y), 0, y)  # as in x log x
        bad = ~np.isfinite(y)
        if bad.any():
            raise InputError(
                f"reward_curve must be finite, but gives {y[bad][0]} at {x[bad][0]:g}."
            )
        return y

    grid = np.linspace(0, 1, 4097)
    _check_concave(grid, function(grid))
    shape = envelope.of_function(function)
    if shape.bridged.any():  # a dent too narrow for the grid above
        k = int(np.argmax(shape.bridged))
        grid = np.r_[0, np.linspace(shape.knots[k], shape.knots[k + 1], 65)[1:]]
        _check_concave(grid, function(grid))
    return RewardCurve(Terms(), shape)


def _check_concave(x: Floats, y: Floats) -> None:
    size = np.abs(y).max()
    if x[0] != 0 or abs(y[0]) > 1e-12 * size:
        raise InputError(f"reward_curve must start at g(0) = 0, not at g({x[0]:g}) = {y[0]:g}.")
    widths = np.diff(x)
    rise = np.diff(np.diff(y) / widths) * np.minimum(widths[:-1], widths[1:])
    if rise.size and rise.max() > 1e-11 * size:
        raise InputError(
            f"reward_curve is not concave: its slope rises at x = {x[1 + np.argmax(rise)]:.4g}."
        )
