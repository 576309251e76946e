"""What tells one of a user's algorithms from another: its name, its source and its settings."""

import inspect
import io
import re
import sys
from contextlib import suppress
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

from reusable_bench._runs.sources import Sources, digest
from reusable_bench._sweep.fingerprint import compute_fingerprint
from reusable_env._util import pickling
from reusable_env._util.checks import InputError

_STRING_SET = re.compile(r"\{'[^']*'(, '[^']*')+\}")


def policy_name(policy: Any) -> str:
    """A partial's arguments are settings, so they are part of its name."""
    if not callable(policy):
        return str(policy)
    if not isinstance(policy, partial):
        return f"{policy.__module__}:{getattr(policy, '__name__', type(policy).__name__)}"
    arguments = [_format_argument(value) for value in policy.args]
    arguments += [f"{name}={_format_argument(value)}" for name, value in policy.keywords.items()]
    return f"{policy_name(policy.func)}({', '.join(arguments)})"


def _format_argument(value: object) -> str:
    """Return its `repr` without memory addresses, and with sets sorted."""

    def sort_strings(match: re.Match[str]) -> str:
        return "{" + ", ".join(sorted(re.findall("'[^']*'", match[0]))) + "}"

    if isinstance(value, set | frozenset) and value:
        return "{" + ", ".join(sorted(map(_format_argument, value))) + "}"
    return _STRING_SET.sub(sort_strings, re.sub(" at 0x[0-9a-f]+", "", repr(value)))


def identify_algorithm(algorithm: Any) -> dict[str, Any]:
    """Return the fields of a job that identify the code and the settings of `algorithm`.

    `code` is a digest of its whole module. A script or a notebook also holds the call of the sweep,
    which may change, so there it covers only the functions that the algorithm refers to.
    """
    function = getattr(algorithm, "func", algorithm)
    module_name = getattr(function, "__module__", None) or "__main__"
    collector = _ModuleCollector()
    try:
        collector.dump(algorithm)
    except InputError:
        raise
    except Exception:  # it cannot be pickled, as each of its runs will say
        pass
    fingerprint = compute_fingerprint(algorithm, module_name)
    code_digest = fingerprint.script_digest
    if module_name != "__main__":
        with suppress(OSError, TypeError, KeyError):
            code_digest = digest(inspect.getsource(sys.modules[module_name]).encode())
    return {
        "entry": fingerprint.digest,
        "variable_digests": fingerprint.variable_digests,
        "code": code_digest,
        "sources": Sources.of(module_name, collector.module_names | fingerprint.module_names),
    }


class _ModuleCollector(pickling.Pickler):
    """Collects the modules that a pickle names, and those that a script's functions may import."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.module_names: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        name = obj.__name__ if isinstance(obj, ModuleType) else getattr(obj, "__module__", "")
        self.module_names.add(str(name))
        if name == "__main__" and isinstance(obj, FunctionType):
            self.module_names.update(pickling.iterate_names(obj.__code__))
        return super().reducer_override(obj)
