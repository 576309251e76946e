"""A problem as arrays that JAX can trace, and several problems as a stack of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment

from reusable_env._util.checks import InputError
from reusable_env.model.durations import Duration
from reusable_env.model.systems.base import Posted
from reusable_env.model.systems.loss_system import Array, LossSystem
from reusable_env.model.systems.posting import PriceTable
from reusable_env.model.systems.variants import Congestion
from reusable_env.sim.actions import Actions

GRID = 2**23  # the values that a uniform number of 32 bits takes near 1
_OURS = {"problem", "network", "time_unit", "capacity", "arrival_rate", "reward_curve", "name"}
_IN_BOUNDS = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_MOST_LOAD, _MOST_SCALE = 1e6, 1e30


def search(starts: Array, x: Array) -> Array:
    """The last of the rising `starts` that is at most x. jnp.searchsorted is slower on a CPU."""
    found, size = jnp.zeros(jnp.shape(x), int), len(starts)
    while size > 1:
        half, size = size // 2, size - size // 2
        found += half * (starts.at[found + half].get(**_IN_BOUNDS) <= x)
    return found


class Stays(NamedTuple):
    """A `Duration` over its mean, in cells that begin on the grid of uniform numbers.

    Each cell keeps its mean, so a tail that is too rare for that grid is not lost.
    """

    starts: Array
    low: Array
    slope: Array
    mean: Array

    @staticmethod
    def of(stays: Duration) -> Stays:
        below, low, high = np.r_[0, np.cumsum(stays.mass[:-1])], stays.low, stays.high
        jumps = below[1:][low[1:] > high[:-1] * (1 + 1e-9)]
        marks = np.r_[np.floor(below * GRID), np.ceil(jumps * GRID), GRID - (len(below) > 1)]
        starts = np.unique(marks[marks < GRID]) / GRID
        cell, widths = np.searchsorted(below, starts, "right") - 1, np.diff(np.r_[starts, 1])
        before = np.r_[0, np.cumsum(stays.mass * (low + high) / 2)]
        partial = (starts - below[cell]) * (low[cell] + stays.quantile(starts + 1e-15)) / 2
        means = np.diff(np.r_[before[cell] + partial, before[-1]]) / widths
        first, last = (stays.quantile(starts + part * widths) for part in (0.25, 0.75))
        slope = np.minimum(2 * (last - first), 2 * means) / widths * (widths > 1.5 / GRID)
        scaled = np.minimum(np.array([means - slope * widths / 2, slope]) / stays.mean, 1e30)
        return Stays(starts, scaled[0], scaled[1], stays.mean)

    def quantile(self, shares: Array, xp: Any = jnp) -> Array:
        cell = search(self.starts, shares)
        return self.mean * (self.low[cell] + (shares - self.starts[cell]) * self.slope[cell])


@struct.dataclass
class Params(environment.EnvParams):
    """One problem. A policy that reads its context may use the numbers up to `fluid_bound`."""

    capacity: Array = None
    arrival_rate: Array = None
    mean_duration: Array = None
    fluid_admission: Array = None
    fluid_bound: Array = None
    shadow_price: Array = None
    stays: Any = None
    under_way: Any = None  # the squared length, over the mean's, of a stay that is met at a reset
    busy_at_reset: Array = None  # the chance of fewer than each number
    curve: Any = None
    choices: Any = None  # the levels, or a menu as a `Posted`, or None
    own: Any = None  # the attributes of the user's system that are traced


def params_of(systems: list[LossSystem], actions: list[Actions], steps: int) -> Params:
    """Stacked along a first axis. A short table repeats its last entry, which is never reached."""
    every = zip(systems, actions, _own(systems), strict=True)
    each = [_params(system, action, own, steps) for system, action, own in every]

    def stacked(path: Any, *parts: Any) -> Array:
        arrays = [np.asarray(part) for part in parts]
        if len({array.shape for array in arrays}) > 1:
            size, name = max(map(len, arrays)), jax.tree_util.keystr(path)
            rising = name.endswith(("starts", "busy_at_reset"))
            fill: dict[str, Any] = {"constant_values": 2} if rising else {"mode": "edge"}
            arrays = [np.pad(array, (0, size - len(array)), **fill) for array in arrays]
        return jnp.asarray(np.stack(arrays))

    return jax.tree_util.tree_map_with_path(stacked, *each)  # type: ignore[no-any-return]


def _params(system: LossSystem, actions: Actions, own: dict[str, Any], steps: int) -> Params:
    plain, demand = system.problem, system.demand
    curve, x, stays = plain.reward_curve, demand.fluid_admission, plain.duration
    sizes = np.array([plain.arrival_rate, stays.mean, float(curve(x)), demand.fluid_bound])
    if plain.offered_load > _MOST_LOAD or (np.abs(np.log(sizes)) > np.log(_MOST_SCALE)).any():
        raise InputError(
            f"In 32 bits a stay may span {_MOST_LOAD:,.0f} customers, and rates, times and money "
            f"lie between {1 / _MOST_SCALE:g} and {_MOST_SCALE:g}; {plain} is past that."
        )
    choices: Any = None if actions.table is None else actions.table[0]
    if menu := actions.menus and actions.menus[0]:
        choices = Posted(menu.prices, menu.shares, menu.margins)
    return Params(
        max_steps_in_episode=steps,
        capacity=plain.capacity,
        arrival_rate=float(plain.arrival_rate),
        mean_duration=float(stays.mean),
        fluid_admission=x,
        fluid_bound=demand.fluid_bound,
        shadow_price=float(plain.network.shadow_prices[0] * stays.mean),
        stays=Stays.of(stays)._replace(mean=None),
        under_way=Stays.of(stays.squares_under_way),
        busy_at_reset=np.r_[0, demand.busy_at_reset[:-1]],
        curve=PriceTable.of(curve),
        choices=choices,
        own=own,
    )


def _own(systems: list[LossSystem]) -> list[dict[str, Any]]:
    """Durations are always traced, and numbers if they differ from one system to another."""
    found: list[dict[str, Any]] = [{} for _ in systems]
    for name in sorted({name for system in systems for name in vars(system)} - _OURS):
        values = [getattr(system, name, None) for system in systems]
        if all(isinstance(value, Duration) for value in values):
            values = [Stays.of(value) for value in values]  # type: ignore[arg-type]
        elif all(value is values[0] or np.array_equal(value, values[0]) for value in values):  # type: ignore[arg-type]
            continue
        else:
            values = [np.asarray(value) for value in values]
            shapes = {value.shape for value in values}  # type: ignore[union-attr]
            ragged = len(shapes) > 1 and type(systems[0]) is not Congestion
            if ragged or any(value.dtype.kind not in "biuf" for value in values):  # type: ignore[union-attr]
                raise InputError(
                    f"These systems differ in {name}, which is not one shape of numbers."
                )
        for own, value in zip(found, values, strict=True):
            own[name] = value
    return found
