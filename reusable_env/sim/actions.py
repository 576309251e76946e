"""How an action becomes the simulator's x: an admission probability, or a place in a menu."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.compiler import entry
from reusable_env.model.curves.envelope import Envelope
from reusable_env.model.curves.menu import checked_prices
from reusable_env.model.problem import AnyProblem, menus_of
from reusable_env.model.systems.base import Changed

# An unbounded Gaussian policy exceeds [-1, 1], and is clipped. A larger action is a mistake.
MAX_ACTION_MAGNITUDE = 10.0
ACTIONS = ("continuous", "discrete")
PRICES_OR_LEVELS = "Give prices or levels, not both: an action stands for one or the other."
_GRID = 21


def has_corner_levels(problem: AnyProblem) -> bool:
    """Whether every curve is piecewise linear, with few enough corners to serve as levels."""
    return all(_few_corners(member.reward_curve.envelope) for member in problem.network.classes)


def _few_corners(shape: Envelope) -> bool:
    return shape.straight and len(shape.corners) + 2 <= _GRID


def default_levels(problem: AnyProblem) -> Floats:
    """One row of admission probabilities for each class; a short row repeats its last."""
    network, rows = problem.network, []
    demand = problem.demand
    centres = [demand.fluid_admission] if isinstance(demand, Changed) else network.fluid_admission
    for member, fluid in zip(network.classes, centres, strict=True):
        shape = member.reward_curve.envelope
        if _few_corners(shape):
            rows.append(np.r_[0, shape.corners, 1])
            continue
        # In a network, a class that the fluid bound shuts out is still worth serving at times.
        centre = max(fluid, 0.1 * shape.peak) if len(network.classes) > 1 else fluid
        if centre > shape.peak * (1 - 1e-6):
            rows.append(np.linspace(0, shape.peak, _GRID))
            continue
        # Demand that varies has quiet times, when all who would pay are welcome.
        top = shape.peak if problem.demand.period else min(shape.peak, 3 * centre)
        above = int(np.clip(np.ceil(10 * (top - centre) / centre), 2, _GRID // 2))
        below = np.linspace(0, centre, _GRID - above)
        rows.append(np.r_[below, np.geomspace(centre, top, above + 1)[1:]])
    longest = max(map(len, rows))
    return np.array([np.pad(row, (0, longest - len(row)), mode="edge") for row in rows])


class Actions:
    """The action space of a problem, and the meaning of its actions."""

    def __init__(
        self, problem: AnyProblem, action: str, levels: Any = None, prices: Any = None
    ) -> None:
        self.table: Floats | None = None  # [class, index], for discrete actions
        checks.choice("action", action, ACTIONS)
        self.prices, self.menus = _prices(problem, prices), menus_of(problem, prices)
        if self.prices is not None:
            if levels is not None:
                raise InputError(
                    "levels do not apply to unknown demand, whose actions are its prices."
                    if prices is None
                    else PRICES_OR_LEVELS
                )
            if action == "discrete":
                places = np.linspace(0, 1, self.prices.shape[-1])
                self.table = np.tile(places, (len(problem.network.classes), 1))
        elif action == "discrete":
            self.table = default_levels(problem) if levels is None else _table(problem, levels)
        elif levels is not None:
            raise InputError('levels apply only to action="discrete".')

    def space(self) -> spaces.Space[Any]:
        if self.table is None:
            return spaces.Box(-1, 1, (1,), np.float32)
        return spaces.Discrete(self.table.shape[1])

    def decode(self, actions: Any, classes: NDArray[np.int64]) -> Floats:
        """The x of each env, whose customer is of the given class."""
        array = np.asarray(actions)
        if array.size != len(classes) or array.dtype.kind not in "fiu":
            raise InputError(
                f"Expected one numeric action for each of {len(classes)} env(s), "
                f"not {checks.show(actions)}."
            )
        if self.table is None:
            if array.dtype.kind != "f" and hasattr(actions, "shape") and array.shape[-1:] != (1,):
                raise InputError(
                    'These actions are indices, but the env is continuous; use action="discrete".'
                )
            x = array.astype(float).ravel()
            if entry(_rescale)(x):
                raise _build_range_error(array)
            return x
        flat, count = array.ravel(), self.table.shape[1]
        wrong = (flat < 0) | (flat >= count) | (flat != np.floor(flat))
        if wrong.any():
            found = "NaN" if np.isnan(flat[wrong][0]) else flat[wrong][0]
            raise InputError(
                f"A discrete action is a whole number from 0 to {count - 1}, not {found}."
            )
        return self.table[classes, flat.astype(np.intp)]


def _prices(problem: AnyProblem, given: Any) -> Floats | None:
    own = problem.demand.prices
    if given is None:
        return own
    prices = checked_prices(given)
    if own is not None and not same_prices(prices, own):
        raise InputError(f"This problem has prices of its own, {checks.show(own.tolist())}.")
    return prices


def same_prices(ours: Floats, theirs: Floats) -> bool:
    """One menu is the same as equal rows of it."""
    ours, theirs = np.atleast_2d(ours), np.atleast_2d(theirs)
    alike = ours.shape[1] == theirs.shape[1] and len({len(ours), len(theirs)} - {1}) < 2
    return alike and np.allclose(ours, theirs, rtol=1e-9, atol=0)


def indices_at(x: Floats, count: int) -> NDArray[np.intp]:
    """The index into a menu that each x stands for, as in `pricing.menu_index`."""
    return (x * (count - 1) + 0.5).astype(np.intp)


def action_for(action: str | None, prices: Any) -> str:
    """Unless the user says, actions are indices if there is a menu."""
    return ("continuous" if prices is None else "discrete") if action is None else action


def _rescale(x: Floats) -> int:
    """Take [-1, 1] to [0, 1] in place, clip, and count the actions that are NaN or too large."""
    invalid_count = 0
    for i in range(len(x)):
        invalid_count += not abs(x[i]) <= MAX_ACTION_MAGNITUDE
        x[i] = min(max(x[i] * 0.5 + 0.5, 0.0), 1.0)
    return invalid_count


def _build_range_error(actions: NDArray[Any]) -> InputError:
    if np.isnan(actions).any():
        return InputError("An action is NaN; the policy's output must be a number.")
    return InputError(
        f"The action {actions.flat[np.abs(actions).argmax()]:g} is far outside Box(-1, 1). Use "
        'action="discrete" if it is an index, or prices= to post prices; or clip it yourself.'
    )


def _table(problem: AnyProblem, levels: Any) -> Floats:
    classes = len(problem.network.classes)
    given = checks.listed("levels", levels)
    if not isinstance(given[0], list | tuple | np.ndarray):
        return np.tile(checks.probabilities("levels", given), (classes, 1))
    rows = [checks.probabilities("levels", row) for row in given]
    if len(rows) != classes or len({len(row) for row in rows}) > 1:
        raise InputError(f"levels must be one list, or {classes} of equal length, one a class.")
    return np.array(rows)
