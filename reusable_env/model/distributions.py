"""Probability distributions, however they are given: scipy, a number, a mapping or samples."""

import io
import math
import numbers
import pickle
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.integrate import IntegrationWarning

from reusable_env._util import checks, pickling
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.interpolation import InterpolatedSurvival, interpolate

NEGLIGIBLE = 1e-15  # many scipy survival functions are 1 - cdf, and so are noise below this
_EXACT_INTEGERS = 100_000
_LARGEST = 1e100  # beyond it, squares and products overflow
_OWN_SEARCH = ("ksone", "kstwo", "norminvgauss")  # their own quantile functions are searches too


@dataclass(frozen=True, eq=False)
class Atoms:
    """A distribution on finitely many values, in rising order."""

    values: Floats
    probabilities: Floats
    mean: float

    @property
    def lowest(self) -> float:
        return float(self.values[0])

    def at_least(self, value: float) -> float:
        return float(self.probabilities[self.values >= value].sum())


@dataclass(frozen=True, eq=False)
class Continuous:
    """A continuous scipy distribution, of the classic interface or the newer one."""

    source: Any
    mean: float
    lowest: float
    highest: float

    def __reduce__(self) -> tuple[Any, ...]:
        """Some scipy objects unpickle as another distribution, so the copy is checked first."""
        _Pickler(file := io.BytesIO()).dump(self.source)
        terms, shares = (file.getvalue(), self.mean, self.lowest, self.highest), np.r_[0.1:1:0.2]
        twin, points = _unpickled(*terms).source, self.upper_quantile(shares)
        ours, theirs = (
            _quietly(_method(each, "sf", "ccdf"), points) for each in (self.source, twin)
        )
        if not np.allclose(ours, theirs, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"{checks.show(self.source)} changes when it is pickled, so it cannot go to "
                "another process; save the problem to a file, and load that."
            )
        return _unpickled, terms

    def survival(self, values: Floats) -> Floats:
        if (quick := self._interpolated) is None:
            return _quietly(_method(self.source, "sf", "ccdf"), values)
        shares = quick(np.clip(values, quick.edges[0], quick.edges[-1]))
        shares[values <= self.lowest] = 1
        far = values >= quick.edges[-1]
        shares[far] = np.clip(_quietly(self.source.sf, values[far]), 0, shares[far])
        return shares

    def upper_quantile(self, shares: Floats) -> Floats:
        """The value that each share of the distribution exceeds."""
        if self._interpolated is None:
            return _quietly(_method(self.source, "isf", "iccdf"), shares)
        return np.where(shares < 1, self._interpolated.inverse(shares), self.lowest)

    @cached_property
    def _interpolated(self) -> InterpolatedSurvival | None:
        if not _quantiles_are_slow(self.source):
            return None
        quartiles = _quietly(self.source.isf, [0.25, 0.75])
        return interpolate(
            partial(_quietly, self.source.sf), quartiles, (self.lowest, self.highest)
        )

    def at_least(self, value: float) -> float:
        return float(self.survival(np.array([value]))[0])

    def cells(self) -> tuple[Floats, Floats]:
        """Edges on the positive line between which the density is nearly flat, and P(X > edge)."""
        start = max(self.lowest, 0.0)
        spread = float(self.upper_quantile(np.array([self.at_least(start) / 2]))[0]) - start
        edges = np.r_[start, start + spread * 2.0 ** np.arange(-20, 400)]
        edges = np.unique(np.minimum(edges, self.highest))
        above = self.survival(edges)
        spent = np.flatnonzero(~(above > NEGLIGIBLE))
        end = spent[0] + 1 if spent.size else len(edges)
        edges, above = edges[:end], np.nan_to_num(above[:end])
        for _ in range(40):
            middles = (edges[:-1] + edges[1:]) / 2
            halfway = self.survival(middles)
            bend = np.abs(halfway - (above[:-1] + above[1:]) / 2)
            # The bound is relative to what lies above, so the far tail keeps its shape too.
            coarse = bend > 2e-6 * above[:-1] ** 0.75 + NEGLIGIBLE
            split = np.flatnonzero(coarse | (above[:-1] - above[1:] > 1 / 64))
            if not split.size or len(edges) > 50_000:
                break
            edges = np.insert(edges, split + 1, middles[split])
            above = np.insert(above, split + 1, halfway[split])
        return edges, np.minimum.accumulate(np.clip(above, 0, 1))


class _Pickler(pickling.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """Unpickling calls `__new__` with no arguments, and scipy's Normal then makes N(0, 1)."""
        kind = type(thing)
        ours = getattr(kind.__new__, "__module__", None) or ""
        if ours.startswith("scipy.stats") and hasattr(thing, "cdf"):
            return object.__new__, (kind,), vars(thing)
        return super().reducer_override(thing)


def _unpickled(source: bytes, mean: float, lowest: float, highest: float) -> Continuous:
    return Continuous(pickle.loads(source), mean, lowest, highest)


Distribution = Atoms | Continuous


def as_distribution(name: str, given: Any) -> Distribution:
    """Read a distribution with a finite mean. `name` is what error messages call it."""
    distribution = given if isinstance(given, Atoms | Continuous) else _read(name, given)
    if not abs(distribution.mean) < _LARGEST:
        raise InputError(f"{name} has a mean of {distribution.mean:g}; use a larger unit.")
    return distribution


def _read(name: str, given: Any) -> Distribution:
    if isinstance(given, numbers.Real):
        return weighted(np.array([checks.number(name, given)]), np.ones(1))
    if isinstance(given, Mapping):
        return from_table(name, list(given), list(given.values()))
    if hasattr(given, "support") and hasattr(given, "cdf"):
        return _from_scipy(name, given)
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise InputError(
            f"{name} must be a scipy distribution, a number, a {{value: probability}} mapping "
            f"or a list of observations, not {checks.show(given)}."
        )
    samples = checks.floats(name, given)
    if hasattr(given, "value_counts") and _holds_weights(name, given, samples):
        return weighted(checks.floats(f"The index of {name}", given.index), samples)
    return weighted(samples, np.ones(len(samples)))


def _holds_weights(name: str, series: Any, entries: Floats) -> bool:
    """Whether a pandas Series is the result of `value_counts`, and not observations."""
    numbered = np.array_equal(series.index, np.arange(len(entries)))
    weights = (entries >= 0).all() and entries.any() and series.index.is_unique
    shares = weights and any(abs(entries.sum() / whole - 1) < 0.02 for whole in (1, 100))
    counts = weights and (entries == entries.round()).all()
    if (series.name == "proportion" and shares) or (
        series.name == "count" and counts and not numbered
    ):
        return True
    by_value = series.index.dtype.kind in "fiu" and not numbered
    if by_value and (
        (shares and entries.sum() < 2) or (weights and series.index.dtype.kind == "f")
    ):
        raise InputError(
            f"{name} is a Series that may hold the share of each value in its index; pass "
            "(series / series.sum()).to_dict() if it does, or series.to_numpy() for observations."
        )
    return False


def from_table(name: str, values: Any, probabilities: Any) -> Atoms:
    points = checks.floats(f"The values of {name}", values)
    return weighted(points, shares_of(name, points, probabilities))


def shares_of(name: str, values: Floats, probabilities: Any) -> Floats:
    shares = checks.probabilities(f"The probabilities of {name}", probabilities)
    if len(values) != len(shares):
        raise InputError(f"{name} has {len(values)} values but {len(shares)} probabilities.")
    if abs(shares.sum() - 1) > 1e-6:
        raise InputError(f"The probabilities of {name} add up to {shares.sum():.7g}, not 1.")
    return shares


def weighted(values: Floats, weights: Floats) -> Atoms:
    distinct, which = np.unique(values[weights > 0], return_inverse=True)
    shares = np.bincount(which, weights[weights > 0]) / weights.sum()
    return Atoms(distinct, shares, float(distinct @ shares))


def scipy_entry(distribution: Distribution) -> dict[str, Any] | None:
    """The family and parameters by which a problem file would name it, if it can."""
    source: Any = getattr(distribution, "source", None)
    family = getattr(source, "dist", None)
    name = getattr(family, "name", "")
    if not (hasattr(source, "kwds") and type(family) is type(getattr(stats, name, None))):
        return None
    keys = [*(source.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = dict(zip(keys, source.args, strict=False)) | source.kwds
    return {"scipy": name, **{key: float(value) for key, value in parameters.items()}}


def _quantiles_are_slow(source: Any) -> bool:
    """Whether scipy has no formula for them, and so runs a search for one share at a time."""
    family = getattr(source, "dist", source)
    if not isinstance(family, stats.rv_continuous):
        return False
    return family.name in _OWN_SEARCH or all(
        getattr(type(family), name) is getattr(stats.rv_continuous, name)
        for name in ("_ppf", "_isf", "ppf", "isf")  # a family with a formula overrides one of these
    )


def _method(source: Any, classic: str, newer: str) -> Callable[..., Any]:
    return getattr(source, classic if hasattr(source, classic) else newer)


def _quietly(function: Callable[..., Any], *arguments: Any) -> Floats:
    # Probing the far tails overflows harmlessly in many distributions; callers check the result.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.simplefilter("ignore", IntegrationWarning)
        return np.asarray(function(*arguments), dtype=float)


def _from_scipy(name: str, source: Any) -> Distribution:
    try:
        support, mean = _quietly(source.support), _quietly(source.mean)
    except TypeError:
        raise InputError(
            f"{name} is a scipy family with no parameters; give them, as in stats.lognorm(0.5)."
        ) from None
    if mean.ndim:
        raise InputError(f"{name} must be one distribution, but its parameters are arrays.")
    lowest, highest = map(float, support)
    if math.isnan(lowest):
        raise InputError(f"{name} has parameters that its scipy distribution does not allow.")
    # A few scipy families give a mean outside their support where the true one is infinite.
    if not (math.isfinite(mean) and lowest <= mean * (1 + 1e-12) + 1e-300):
        raise InputError(f"{name} has no finite mean; its tail is too heavy.")
    family = getattr(source, "dist", source)
    if hasattr(family, "xk"):
        return weighted(family.xk + (lowest - family.xk[0]), np.asarray(family.pk, dtype=float))
    # scipy exports no base class for the discrete distributions of its newer interface.
    kinds = {kind.__name__ for kind in type(family).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        return _from_lattice(source, lowest, highest, float(mean))
    return Continuous(source, float(mean), lowest, highest)


def _from_lattice(source: Any, lowest: float, highest: float, mean: float) -> Atoms:
    """List a distribution on the integers; far out, one value stands for a run of them."""
    start = float(_quietly(_method(source, "ppf", "icdf"), NEGLIGIBLE))
    if lowest < 0 and math.isfinite(lowest):
        start = max(start, lowest)
    far = np.unique(np.round(_EXACT_INTEGERS * 1.001 ** np.arange(20_000)))
    edges = np.unique(np.minimum(np.r_[np.arange(_EXACT_INTEGERS), far], highest - start + 1))
    offsets = np.floor((edges[:-1] + edges[1:] - 1) / 2)
    if getattr(source, "dist", None) is not None and start != round(start):
        # scipy subtracts loc before asking for a whole number, which rounding error would fail.
        shapes = source.args[: source.dist.numargs]
        named = {key: value for key, value in source.kwds.items() if key != "loc"}
        first = round(float(source.dist.ppf(NEGLIGIBLE, *shapes, **named)))
        masses = _quietly(lambda: source.dist.pmf(first + offsets, *shapes, **named))
    else:
        masses = _quietly(source.pmf, start + offsets)
    masses = np.nan_to_num(masses) * np.diff(edges)
    masses[np.cumsum(masses[::-1])[::-1] < NEGLIGIBLE] = 0
    atoms = weighted(start + offsets, masses)
    return Atoms(atoms.values, atoms.probabilities, mean)
