"""Named problems, and the one place where a name or a path becomes a problem."""

import os
import pkgutil
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
from scipy import special, stats

from reusable_env._util import checks, held_out
from reusable_env._util.checks import InputError
from reusable_env._util.frozen import fill
from reusable_env.model import durations
from reusable_env.model.curves.reward_curve import RewardCurve, revenue, welfare
from reusable_env.model.files import reading
from reusable_env.model.problem import MOST_UNITS, AnyProblem, Problem
from reusable_env.model.replay import Replay
from reusable_env.model.scenarios import sealed
from reusable_env.model.schedule import Schedule

ProblemLike = AnyProblem | str | os.PathLike[str] | Mapping[str, Any]

_PAPER: dict[str, Callable[[], RewardCurve]] = {
    "kinked": cache(lambda: welfare({2: 0.5, 1: 0.5})),
    "smooth": cache(lambda: revenue(stats.uniform(1, 1))),
    "linear": cache(lambda: revenue({3: 0.2, 2: 0.4, 1: 0.4})),
}
_FOLDER = Path(__file__).with_name("named")
_BUSY_DAYS = "busy-days-v0"  # made from a seed, where the others have files
_DAYS, _A_DAY = 364, 100
_BUSY = np.arange(1, 21)
# A variant takes a problem's name, so its class is named here as an env's entry point is.
VARIANTS: dict[str, tuple[str, Any]] = {
    "congestion-v0": ("reusable_env:Congestion", 1 - 0.5 * (_BUSY / 20) ** 2),
    "maintenance-v0": ("reusable_env:Maintenance", 0.25),
    "review-v0": ("reusable_env:Review", 0.25),
}
_ALIASES = {"classes": "classes-v0", "resources": "resources-v0"}


def suite_names() -> list[str]:
    """The versioned problems of the benchmark suite."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def hard_names() -> list[str]:
    """Those of the second suite, on which no policy has reached the ceiling."""
    return sorted([_BUSY_DAYS, *(path.stem for path in _FOLDER.glob("hard/*.toml"))])


def scenario_names() -> list[str]:
    return [*_PAPER, *_ALIASES, *suite_names(), *hard_names(), *VARIANTS]


@overload
def scenario(  # type: ignore[overload-overlap]
    name: Literal["kinked", "smooth", "linear"],
    *,
    capacity: int | None = None,
    duration: Any = None,
    arrival_rate: float | Schedule | None = None,
) -> Problem: ...
@overload
def scenario(
    name: str,
    *,
    capacity: int | None = None,
    duration: Any = None,
    arrival_rate: float | Schedule | None = None,
) -> AnyProblem: ...
def scenario(
    name: str,
    *,
    capacity: int | None = None,
    duration: Any = None,
    arrival_rate: float | Schedule | None = None,
) -> AnyProblem:
    """A named problem.

    Args:
        name: One of the paper's curves, "kinked", "smooth" or "linear", which take the other
            arguments; or a fixed problem, such as "classes" or "rush-v0".
        capacity: The number of units; 20 by default.
        duration: As in `Problem`; by default always 1.
        arrival_rate: As in `Problem`; by default the rate that makes x* = 1/2.

    Returns:
        A `Problem` for the paper's curves, and a problem of any kind for the other names.

    Raises:
        InputError: If the name is unknown, or a fixed problem is given settings.

    Example:
        >>> scenario("smooth", capacity=10).fluid_bound
        15.0
    """
    checks.choice("scenario", name, scenario_names())
    if name not in _PAPER:
        if not (capacity is None and duration is None and arrival_rate is None):
            raise InputError(
                f"{name!r} is a fixed problem; only {', '.join(_PAPER)} take settings."
            )
        if name in VARIANTS:
            (kind, option), plain = VARIANTS[name], scenario("smooth", duration=stats.expon())
            return as_problem(pkgutil.resolve_name(kind)(plain, option, name))
        return _opened(_named(_ALIASES.get(name, name)))
    units = checks.whole("capacity", 20 if capacity is None else capacity, most=MOST_UNITS)
    held = durations.as_duration(1.0 if duration is None else duration)
    rate = 2 * units / held.mean if arrival_rate is None else arrival_rate
    return Problem(units, rate, held, _PAPER[name](), name=name)


def as_problem(given: ProblemLike) -> AnyProblem:
    if isinstance(given, AnyProblem):
        return _opened(given)
    if isinstance(given, Mapping):
        return reading.from_table(given, "")
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            "problem must be a Problem or one of another kind, a scenario's name or a file's path, "
            f"not {checks.show(given)}."
        )
    if sealed.name_in(given):
        raise InputError(f"{given} is sealed: learn it through its env, and score it in a sweep.")
    if given in scenario_names():
        return scenario(str(given))
    if isinstance(given, str) and not os.path.exists(given) and not Path(given).suffix:
        advice = checks.hint(given, scenario_names())
        raise InputError(f"{given!r} is neither a scenario nor a file; {advice}")
    return reading.load_problem(given)


def source_of(problem: AnyProblem) -> str:
    """A name or a path by which `as_problem` may find the problem again, from any folder."""
    ours = Path(problem.source).is_relative_to(_FOLDER.resolve())
    return problem.name if ours or not problem.source else problem.source


def _opened(problem: AnyProblem) -> AnyProblem:
    """A replay reports its customers when it is made, but this one may have been made earlier."""
    if isinstance(problem, Replay):
        held_out.note_opened(problem.times, problem.durations)
    return problem


@cache
def _named(name: str) -> AnyProblem:
    if name == _BUSY_DAYS:
        return _busy_days()
    return reading.load_problem(next(_FOLDER.rglob(f"{name}.toml")))


def _busy_days() -> Replay:
    """A year in hours. A day's level follows the day before, and evening stays last the night.

    Every draw is a function of uniform numbers, which numpy keeps alike from version to version.
    """
    random = np.random.default_rng(364)
    levels, level = [], 0.0
    for shock in special.ndtri(random.random(_DAYS)):
        levels.append(level := 0.6 * level + 0.56 * shock)
    means = _A_DAY * np.exp(np.array(levels) - 0.25) * np.resize([1, 1, 1, 1, 1.2, 1.6, 0.7], _DAYS)
    counts = stats.poisson.ppf(random.random(_DAYS), means).astype(int)
    when, length = random.random((2, counts.sum()))
    hours = 24 * special.betaincinv(4, 3, when)
    stays = np.exp(0.5 * special.ndtri(length)) * np.where(hours > 19, 8, 1.5)
    times = 24 * np.repeat(np.arange(_DAYS), counts) + hours
    curve = revenue(stats.uniform(1, 1))
    replay = Replay(10, times.round(3), stays.round(3), curve, name=_BUSY_DAYS)
    fill(replay, time_unit="hour")
    return replay
