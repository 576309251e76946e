"""Observations of Dict and Tuple spaces, which are trees whose leaves are arrays."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np


def each(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """The tree of the function's results on the matching leaves of these trees."""
    if isinstance(first, Mapping):
        return {key: each(function, first[key], *(t[key] for t in others)) for key in first}
    if isinstance(first, tuple):
        return tuple(each(function, *parts) for parts in zip(first, *others, strict=True))
    return function(first, *others)


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    each(found.append, tree)
    return found


def take(batch: Any, index: Any) -> Any:
    return each(lambda leaf: leaf[index], batch)


def length(batch: Any) -> int:
    return len(leaves(batch)[0])


def rows(batch: Any) -> Iterable[Any]:
    """The observations of a batch, one by one."""
    if isinstance(batch, Mapping | tuple):
        return (take(batch, i) for i in range(length(batch)))
    return batch


def stack(observations: list[Any]) -> Any:
    """The batch of these observations."""
    return each(lambda *parts: np.array(parts), *observations)
