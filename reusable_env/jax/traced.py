"""A copy of a `LossSystem` whose methods run on JAX's arrays, and whose numbers are `Params`."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from reusable_env._util.checks import InputError
from reusable_env.jax.params import GRID, Params
from reusable_env.model.systems.base import check_shape
from reusable_env.model.systems.hook_guards import call_hook
from reusable_env.model.systems.loss_system import Array, LossSystem

_OURS = set(dir(LossSystem)) - {"initial_memory"}
_MOST_RANKED = 64  # units


class _Traced:
    xp: Any = jnp

    def _hook(self, name: str, *given: Any) -> Array:
        label = f"{type(self).__name__}.{name}"
        try:
            answer = jnp.asarray(call_hook(self, name, given), float)
        except (TypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"{label} cannot run in JAX: {str(error).splitlines()[0]} A hook uses self.xp and "
                "no other array library, with self.xp.where in place of if."
            ) from error
        shape = check_shape(label, name, answer.shape, given)
        return jnp.broadcast_to(answer, shape)

    def _uniform(self, key: Array, count: int) -> tuple[None, Array]:
        """The middles of equal cells, which are finer near 0, so that a small chance is right."""
        bits = jax.random.bits(key[0], (1, count), "uint32")
        coarse, fine = (
            ((bits >> 9).astype(float) + 0.5) / GRID,
            (bits.astype(float) + 0.5) / 2.0**32,
        )
        return None, jnp.where(bits < GRID, fine, coarse)

    def _sorted(self, rows: Array) -> Array:
        """A short row is sorted by each entry's rank, since XLA's sort is slow on a CPU."""
        if rows.shape[1] > _MOST_RANKED:
            return jnp.sort(rows, axis=1)
        smaller = (rows[:, :, None] > rows[:, None, :]).sum(axis=2)
        reached = smaller[:, None, :] <= jnp.arange(rows.shape[1])[:, None]
        return jnp.where(reached, rows[:, None, :], 0).max(axis=2)


class _Problem:
    """What a hook finds as `self.problem`. The rest of it is there unless problems are stacked."""

    def __init__(self, whole: Any, **traced: Any) -> None:
        vars(self).update(traced, _whole=whole)

    def __getattr__(self, name: str) -> Any:
        if self._whole is None:
            raise InputError(
                f"A hook reads {name} of a problem, but stacked problems have only capacity, "
                "arrival_rate and duration. Keep what it needs as an attribute of the system."
            )
        return getattr(self._whole, name)


@cache
def _traced_class(kind: type) -> type:
    return type(kind.__name__, (_Traced, kind), {})


def traced(system: Any, params: Params, capacity: int | None, stacked: bool) -> Any:
    """A `capacity` is given where all have the same, so that a hook may take it for a shape."""
    copy: Any = object.__new__(_traced_class(system.__class__))
    named = {name: getattr(system, name, None) for name in dir(system) if name not in _OURS}
    arrays = {k: jnp.asarray(v) for k, v in named.items() if _is_numbers(v)}
    sizes = {"capacity": capacity or params.capacity, "arrival_rate": params.arrival_rate}
    stays, whole = params.stays._replace(mean=params.mean_duration), not stacked
    problem = _Problem(system.problem if whole else None, duration=stays, **sizes)
    curve = system.reward_curve if whole else _Problem(None)
    vars(copy).update(
        vars(system) | arrays | params.own | sizes, problem=problem, reward_curve=curve
    )
    return copy


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
