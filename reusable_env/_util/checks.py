"""Checks of user input. Each error says what was given and what would do."""

import annotationlib
import difflib
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class InputError(ValueError):
    """Input that the library cannot use. The message is one sentence that names the cause."""


def show(value: object) -> str:
    """A short rendering of a value for an error message."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def get_signature(function: Callable[..., Any]) -> inspect.Signature:
    """Return the signature of a user's function, whose annotations may use undefined names."""
    return inspect.signature(function, annotation_format=annotationlib.Format.FORWARDREF)


def _finite(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def number(name: str, value: Any) -> float:
    if not _finite(value):
        raise InputError(f"{name} must be a finite number, not {show(value)}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not (_finite(value) and value > 0):
        raise InputError(f"{name} must be a finite number above zero, not {show(value)}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if not (_finite(value) and value >= 0):
        raise InputError(f"{name} must be a finite number, zero or more, not {show(value)}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    if not (_finite(value) and value == int(value) and value >= least):
        raise InputError(f"{name} must be a whole number, {least} or more, not {show(value)}.")
    if most is not None and value > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}.")
    return int(value)


def listed(name: str, values: Any) -> list[Any]:
    """The items of a non-empty list, tuple or array."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, list | tuple | range) or not values:
        raise InputError(f"{name} must be a list with at least one entry, not {show(values)}.")
    return list(values)


def floats(name: str, values: Any) -> Floats:
    """A fresh, flat, non-empty array of finite numbers."""
    try:
        array = np.array(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except TypeError, ValueError:
        array = np.array([])
    if array.dtype.kind not in "fiu" or array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a non-empty, flat list of numbers, not {show(values)}.")
    return _each(name, array.astype(float), np.isfinite(array), "be finite")


def non_negatives(name: str, values: Any) -> Floats:
    array = floats(name, values)
    return _each(name, array, array >= 0, "be zero or more")


def probabilities(name: str, values: Any) -> Floats:
    array = floats(name, values)
    return _each(name, array, (array >= 0) & (array <= 1), "lie in [0, 1]")


def _each(name: str, array: Floats, obeys: NDArray[np.bool_], rule: str) -> Floats:
    if not obeys.all():
        bad = obeys.argmin()
        raise InputError(f"{name} must {rule}, but entry {bad} is {array[bad]:g}.")
    return array


def hint(given: object, allowed: Collection[str]) -> str:
    """The end of a sentence about an unknown word: the nearest known one, or all of them."""
    near = difflib.get_close_matches(str(given).lower(), list(allowed), n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(allowed)}."


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"Unknown {name} {show(value)}; {hint(value, allowed)}")
    return value


def known_keys(where: str, keys: Iterable[Any], allowed: Collection[str]) -> None:
    for key in keys:
        if key not in allowed:
            raise InputError(f"Unknown key {show(key)} in {where}; {hint(key, allowed)}")


def format_version(what: str, found: Any, newest: int) -> None:
    """Refuse a stored file whose format this release cannot read."""
    if whole(f"The format of {what}", found) > newest:
        raise InputError(
            f"The format of {what} is {found}, newer than this release reads ({newest}); "
            "upgrade reusable-env."
        )
