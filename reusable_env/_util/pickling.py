"""cloudpickle, extended to code that uses deferred annotations and lazy imports."""

import annotationlib
import io
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import cloudpickle

from reusable_env._util.checks import InputError

# Python 3.14 has no lazy imports, and `isinstance(value, ())` is always false.
_LAZY_IMPORT_TYPE: Any = getattr(types, "LazyImportType", ())


class Pickler(cloudpickle.Pickler):
    """Pickles functions and classes by value wherever cloudpickle does."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, annotationlib.ForwardRef):
            # A dataclass field holds one, which refers to all the globals of its module.
            return annotationlib.ForwardRef, (obj.__forward_arg__,)
        if not isinstance(obj, types.FunctionType):
            return super().reducer_override(obj)
        try:
            if super().reducer_override(obj) is NotImplemented:  # it is pickled by reference
                return NotImplemented
        except NameError, AttributeError:
            # cloudpickle evaluates annotations, which may use names imported under TYPE_CHECKING.
            string_format = annotationlib.Format.STRING
            obj.__annotations__ = annotationlib.get_annotations(obj, format=string_format)
        resolve_lazy_imports(obj)
        return super().reducer_override(obj)


def dumps(obj: object) -> bytes:
    """Return a pickle of `obj` that `pickle.loads` reads."""
    with io.BytesIO() as buffer:
        Pickler(buffer).dump(obj)
        return buffer.getvalue()


def resolve_lazy_imports(function: types.FunctionType) -> None:
    """Import the `lazy import` globals that `function` refers to, as its first call would."""
    names = set(iterate_names(function.__code__))
    namespace = function.__globals__
    for name in sorted(names & namespace.keys()):
        if isinstance(namespace[name], _LAZY_IMPORT_TYPE):
            try:
                namespace[name] = namespace[name].resolve()
            except ImportError as error:
                raise InputError(
                    f"{function.__qualname__} refers to the lazy import {name!r}, which must be "
                    f"resolved to send the function to another process, but that failed: {error}. "
                    "Install the module, or import it inside the function."
                ) from error
        if isinstance(namespace[name], types.ModuleType):
            _resolve_lazy_submodules(namespace[name], names)


def iterate_names(code: types.CodeType) -> Iterator[str]:
    """Yield the global and attribute names in `code` and in the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from iterate_names(constant)


def _resolve_lazy_submodules(package: types.ModuleType, names: set[str]) -> None:
    """After `lazy import a.b`, the submodule `b` is imported only on attribute access."""
    for lazy_module in sorted(getattr(sys, "lazy_modules", ())):
        package_name, *attribute_names = lazy_module.split(".")
        if package_name == package.__name__ and names.issuperset(attribute_names):
            with suppress(ImportError):  # `lazy from a import b` also lists attributes as `a.b`
                __import__(lazy_module)
