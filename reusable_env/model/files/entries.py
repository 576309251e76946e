"""The entries of a problem file for one class of customer: its rate, durations and reward."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model import distributions, durations
from reusable_env.model.curves.reward_curve import RewardCurve, from_points, revenue, welfare
from reusable_env.model.customers import CustomerClass
from reusable_env.model.schedule import Schedule

CLASS_KEYS = ("arrival_rate", "duration", "reward")


def _lognormal(mean: float, cv: float) -> Any:
    return stats.lognorm(math.sqrt(math.log1p(cv * cv)), scale=mean / math.hypot(1, cv))


def _pareto(mean: float, shape: float) -> Any:
    if shape <= 1:
        raise InputError(f"A Pareto distribution of shape {shape:g} has no mean; use more than 1.")
    return stats.pareto(shape, scale=mean * (shape - 1) / shape)


def _uniform(low: float, high: float) -> Any:
    if high <= low:
        raise InputError(f"A uniform distribution needs low < high, not {low:g} and {high:g}.")
    return stats.uniform(low, high - low)


FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "exponential": (("mean",), lambda mean: stats.expon(scale=mean)),
    "gamma": (("mean", "cv"), lambda mean, cv: stats.gamma(1 / cv / cv, scale=mean * cv * cv)),
    "lognormal": (("mean", "cv"), _lognormal),
    "pareto": (("mean", "shape"), _pareto),
    "uniform": (("low", "high"), _uniform),
}


def read_distribution(name: str, entry: Any) -> distributions.Distribution:
    """A number, a list of observations, a table of values, or a named family."""
    if not isinstance(entry, Mapping):
        if isinstance(entry, str):
            raise InputError(f"{name} must be a number, a list or a table, not the text {entry!r}.")
        return distributions.as_distribution(name, entry)
    if "scipy" in entry:
        return distributions.as_distribution(name, _scipy_family(name, entry))
    if "distribution" in entry:
        family = checks.choice("distribution", word(entry["distribution"]), FAMILIES)
        parameters, build = FAMILIES[family]
        check_keys(name, entry, ("distribution", *parameters))
        check = checks.number if family == "uniform" else checks.positive
        values = [check(f"The {key} of {name}", entry[key]) for key in parameters]
        return distributions.as_distribution(name, build(*values))
    if "from" in entry:
        low, high, mass = _cells(name, entry)
        edges = np.union1d(low, high)
        if (low == high).any():
            raise InputError(f"Each cell of {name} needs from < to.")
        counts = np.bincount(np.searchsorted(edges, low), mass, len(edges) - 1)
        return distributions.as_distribution(
            name, stats.rv_histogram((counts, edges), density=False).freeze()
        )
    if not entry.keys() & {"values", "probabilities"}:
        checks.known_keys(name, entry, ("distribution", "scipy", "values"))
    check_keys(name, entry, ("values", "probabilities"))
    return distributions.from_table(name, entry["values"], entry["probabilities"])


def _cells(name: str, entry: Mapping[str, Any]) -> tuple[Floats, Floats, Floats]:
    """A mixture of uniform distributions."""
    check_keys(name, entry, ("from", "to", "probabilities"))
    low, high = (checks.floats(f"The {key!r} of {name}", entry[key]) for key in ("from", "to"))
    mass = distributions.shares_of(name, low, entry["probabilities"])
    if len(high) != len(low) or (np.diff(np.c_[low, high].ravel()) < 0).any():
        raise InputError(f"The cells of {name} must each have a from and a to, in rising order.")
    return low, high, mass


def read_duration(entry: Any) -> distributions.Distribution | durations.Duration:
    if isinstance(entry, Mapping) and "from" in entry:
        return durations.from_cells(*_cells("duration", entry))
    return read_distribution("duration", entry)


def word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def check_keys(
    where: str, table: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {checks.show(table)}.")
    checks.known_keys(where, table, required + optional)
    for key in required:
        if key not in table:
            advice = "; put `format = 1` on its first line" if key == "format" else ""
            raise InputError(f"The key {key!r} is missing from {where}{advice}.")


def _scipy_family(name: str, entry: Mapping[str, Any]) -> Any:
    # Only scipy's own distribution objects can be named, so a file can never call anything else.
    family = vars(stats).get(entry["scipy"]) if isinstance(entry["scipy"], str) else None
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"scipy.stats has no distribution named {checks.show(entry['scipy'])}.")
    shapes = tuple((family.shapes or "").replace(",", " ").split())
    placing = ("loc",) if isinstance(family, stats.rv_discrete) else ("loc", "scale")
    check_keys(name, entry, ("scipy", *shapes), placing)
    given = [key for key in entry if key != "scipy"]
    parameters = {key: checks.number(f"The {key} of {name}", entry[key]) for key in given}
    try:
        frozen = family(**parameters)
        frozen.support()
    except TypeError, ValueError, IndexError:
        raise InputError(f"{name}: scipy's {entry['scipy']} does not take {parameters}.") from None
    return frozen


def read_class(table: Mapping[str, Any]) -> tuple[Any, Any, RewardCurve]:
    rate = table["arrival_rate"]
    if isinstance(rate, Mapping):
        check_keys("arrival_rate", rate, ("rates", "period"))
        rate = Schedule(rate["rates"], rate["period"])
    return rate, read_duration(table["duration"]), read_reward(table["reward"])


def read_reward(table: Any) -> RewardCurve:
    if isinstance(table, Mapping) and "points" in table:
        check_keys("reward", table, ("points",), ("slopes",))
        points = [checks.floats("Each point", p) for p in checks.listed("points", table["points"])]
        if any(len(point) != 2 for point in points):
            raise InputError("Each of the points must be a pair [admission, reward].")
        x, y = np.array(points).T
        if (np.diff(x) <= 0).any() or x[-1] > 1:
            raise InputError("The admission probabilities of the points must rise from 0 to 1.")
        slopes = checks.floats("slopes", table["slopes"]) if "slopes" in table else None
        return from_points(x, y, slopes)
    check_keys(
        "reward", table, ("willingness_to_pay",), ("objective", "per", "fee", "rate", "cost")
    )
    terms = {key: word(value) for key, value in table.items()}
    distribution = read_distribution("willingness_to_pay", terms.pop("willingness_to_pay"))
    objective = checks.choice(
        "objective", terms.pop("objective", "revenue"), ("revenue", "welfare")
    )
    if objective == "revenue":
        return revenue(distribution, **terms)
    checks.known_keys("a welfare reward", terms, ("per", "cost"))
    return welfare(distribution, **terms)


def write_class(member: CustomerClass) -> dict[str, Any]:
    duration, reward = write_duration(member.duration), write_reward(member.reward_curve)
    return {"arrival_rate": member.arrival_rate, "duration": duration, "reward": reward}


def write_duration(duration: durations.Duration) -> dict[str, Any]:
    low, high, mass = duration.low.tolist(), duration.high.tolist(), duration.mass.tolist()
    if low == high:
        return {"values": low, "probabilities": mass}
    return duration.entry or {"from": low, "to": high, "probabilities": mass}


def write_reward(curve: RewardCurve) -> dict[str, Any]:
    terms, shape = curve.terms, curve.envelope
    if terms.willingness is None:
        points = {"points": np.c_[shape.knots, shape.values].tolist()}
        return points if shape.straight else points | {"slopes": shape.first_slopes.tolist()}
    table = {"objective": terms.objective, "per": terms.per, "cost": terms.cost}
    charges = {"fee": terms.fee, "rate": terms.rate} if terms.objective == "revenue" else {}
    return {**table, **charges, "willingness_to_pay": _willingness(terms.willingness)}


def _willingness(distribution: distributions.Distribution) -> dict[str, Any]:
    if isinstance(distribution, distributions.Atoms):
        return {
            "values": distribution.values.tolist(),
            "probabilities": distribution.probabilities.tolist(),
        }
    if named := distributions.scipy_entry(distribution):
        return named
    edges, above = distribution.cells()
    # One cell below the rest holds those who would pay nothing.
    edges, mass = np.r_[-edges[-1] * 1e-9, edges].tolist(), -np.diff(np.r_[1, above])
    return {"from": edges[:-1], "to": edges[1:], "probabilities": mass.tolist()}
