"""What has been solved for a problem is kept for its copies, since each run has its own."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, cast

from reusable_env.model.problem import AnyProblem, fingerprint
from reusable_env.scoring.evaluation import identity

Results = dict[tuple[Hashable, ...], Any]  # by the function's name and its arguments

_KEPT = 4  # results of each function, unless it asks for more
kept: Results = {}  # from the one that was used longest ago
_noted: list[Results] = []


def key_of(problem: AnyProblem) -> Hashable:
    """Equal for two problems only if every policy is built and scored alike on both."""
    parts: list[Hashable] = [fingerprint(problem, digits=17), identity(problem), problem.price]
    for member in problem.network.classes:
        # A fingerprint samples the curve, and equal rewards may come from other prices or charges.
        shape, terms = member.reward_curve.envelope, member.reward_curve.terms
        arrays = shape.knots, shape.values, shape.first_slopes, member.reward_curve.knot_prices
        parts += [array.tobytes() for array in arrays]
        parts += [terms.objective, terms.per, terms.fee, terms.rate, terms.cost]
        parts += [member.duration.exponential]
    return tuple(parts)


def once[Function: Callable[..., Any]](solve: Function, most: int = _KEPT) -> Function:
    """Keep the results of a function of problems and options. Callers must not change them."""
    name = f"{solve.__module__}.{solve.__qualname__}"

    @wraps(solve)
    def find(*given: Any) -> Any:
        key = name, *(key_of(each) if isinstance(each, AnyProblem) else each for each in given)
        kept[key] = found = kept.pop(key) if key in kept else solve(*given)
        for old in [each for each in list(kept) if each[0] == name][:-most]:
            kept.pop(old, None)
        for results in _noted:
            results[key] = found
        return found

    return cast(Function, find)


@contextmanager
def noting() -> Iterator[Results]:
    """The results that are used inside, which another process may add to its own `kept`."""
    _noted.append(results := Results())
    try:
        yield results
    finally:
        _noted.pop()


def forget() -> None:
    """Drop all that is kept, so that a build which is timed does all its own work."""
    kept.clear()
