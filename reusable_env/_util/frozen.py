"""Objects that check their arguments once, and never change afterwards."""

from typing import Any, Self

import numpy as np


class Frozen:
    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Gymnasium deep-copies an env's arguments, and nothing here can change.
        return self


def fill(new: Frozen, **fields: Any) -> None:
    """Set the fields of a frozen dataclass while it is being made."""
    vars(new).update(fields)


def locked[Array: np.ndarray](array: Array) -> Array:
    """The array, made read-only, since compiled code trusts what is built from it."""
    array.flags.writeable = False
    return array
