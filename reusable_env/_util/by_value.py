"""Pickle an object with its class, for a process that cannot import the user's module."""

import pickle
import sys
from typing import Any

import cloudpickle

from reusable_env._util import pickling

# A class that comes back to its own process is found here, since unpickling would rewrite it.
_classes: dict[bytes, type] = {}
_received: dict[type, bytes] = {}


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("reusable_env.")


def reduced(thing: Any) -> tuple[Any, ...]:
    kind, known = type(thing), cloudpickle.list_registry_pickle_by_value()
    homes = {base.__module__ for base in kind.__mro__ if not is_ours(base)}
    modules = [sys.modules[name] for name in homes - {"builtins", *known} if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        packed, state = (
            _received.get(kind) or pickling.dumps(kind),
            pickling.dumps(vars(thing)),
        )
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    _classes[packed] = kind
    return _rebuilt, (packed, state)


def _rebuilt(packed: bytes, state: bytes) -> Any:
    if packed not in _classes:
        _classes[packed] = pickle.loads(packed)
        _received[_classes[packed]] = packed
    thing: Any = object.__new__(_classes[packed])
    vars(thing).update(pickle.loads(state))
    return thing
