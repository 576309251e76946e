"""Run-time checks that a hook neither modifies its system nor reads an undeclared clock."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from reusable_env._util.checks import InputError

# The system whose hook is running in this thread, and the hook's qualified name.
_running_hook: ContextVar[tuple[object, str] | None] = ContextVar("running_hook", default=None)
_is_clock_hidden: ContextVar[bool] = ContextVar("is_clock_hidden", default=False)


class ClockAccessError(InputError):
    """A hook used `state.time` inside `call_with_hidden_clock`."""


class _HiddenClock(NDArrayOperatorsMixin):
    """Replaces `state.time`, and raises on any use."""

    def __init__(self, hook_name: str) -> None:
        self._hook_name = hook_name

    def _raise_error(self, *args: object, **kwargs: object) -> NoReturn:
        raise ClockAccessError(
            f"{self._hook_name} reads state.time, so its class must declare cycle_length: the "
            "time after which the hooks repeat, or 0 if they use the clock only for timestamps."
        )

    __array__ = __array_ufunc__ = __jax_array__ = _raise_error
    __getattr__ = __getitem__ = __len__ = __float__ = __round__ = _raise_error


def call_with_hidden_clock[Result](function: Callable[..., Result], *args: Any) -> Result:
    """Return `function(*args)`. A hook that reads `state.time` raises `ClockAccessError`."""
    with _is_clock_hidden.set(True):
        return function(*args)


def call_hook(system: Any, name: str, args: tuple[Any, ...]) -> Any:
    """Call a user's hook, while the attributes of `system` and its arrays are read-only."""
    hook_name = f"{type(system).__name__}.{name}"
    if _is_clock_hidden.get() and name != "speed":  # the only hook that gets no state
        args = args[0]._replace(time=_HiddenClock(hook_name)), *args[1:]
    attributes = (*vars(system).values(), *vars(type(system)).values())
    arrays = [value for value in attributes if type(value) is np.ndarray and value.flags.writeable]
    for array in arrays:
        array.flags.writeable = False
    try:
        with _running_hook.set((system, hook_name)):
            return getattr(system, name)(*args)
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        raise InputError(
            f"{hook_name} writes to a read-only array. A hook must not modify its arguments or the "
            "system's attributes; return values that change from remember()."
        ) from error
    finally:
        for array in arrays:
            array.flags.writeable = True


def check_assignment(system: object, attribute_name: str) -> None:
    """Raise if a hook of `system` is running. All envs share the system, so it holds no state."""
    running_hook = _running_hook.get()
    if running_hook is not None and running_hook[0] is system:
        raise InputError(
            f"{running_hook[1]} assigns to self.{attribute_name}, which all envs share. Keep "
            "values that change in state.memory, and return them from remember()."
        )
