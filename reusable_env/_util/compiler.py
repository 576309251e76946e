"""How numba compiles and caches our code.

Only `entry` functions, which Python calls, are cached. Each takes in all the functions and
constants that it uses, so its cache is keyed on every module of ours that its own imports, directly
or not. numba alone would notice an edit to the function's own file only.
"""

import ast
import functools
import gc
import hashlib
import linecache
import logging
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import resolve_name
from pathlib import Path
from types import FunctionType
from typing import Any, NoReturn, cast

import numba
from numba.core.registry import cpu_target
from numba.extending import overload_method

from reusable_env._util.checks import InputError

_IMPORTED_AT = time.time()
# We use numba's private options and patch its internals, but only up to the last version tested.
_LAST_TESTED = 0, 68
_TESTED = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= _LAST_TESTED
_packages: set[str] = set()  # those that have code to compile
_method_modules: set[str] = set()  # their methods are compiled in without an import


def _options(allocates: bool) -> dict[str, Any]:
    if not _TESTED:
        return {"error_model": "numpy"}
    # Counting references to the tables on every inner call would cost more than the step itself.
    # We write loops, so the rewrites of array expressions would only take time.
    skipped = {"no_cfunc_wrapper": True, "no_rewrites": True}
    return {"error_model": "numpy", "_nrt": allocates, **skipped}


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile a function that only compiled code calls, and that allocates nothing."""
    _packages.add(_package(function.__module__))
    if _jit_is_off():
        return cast(Function, _needs_jit)
    if not _TESTED:
        return cast(Function, numba.njit(**_options(False))(function))
    options: dict[str, Any] = _options(False) | {"forceinline": True, "no_cpython_wrapper": True}
    compiled = numba.njit(**options)(function)
    # numba would compile it again for each constant that it is given. Inlining folds those anyway.
    template, unliteral = compiled.get_call_template, numba.types.unliteral
    compiled.get_call_template = lambda types, names: template(tuple(map(unliteral, types)), names)
    return cast(Function, compiled)


def method(model: Callable[..., Any], allocates: bool = False) -> None:
    """Let compiled code call the method of this name and signature on any NamedTuple.

    One that lacks it gets the model itself.
    """

    @functools.wraps(model)
    def choose(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, model.__name__, model)

    _method_modules.add(model.__module__)
    options = _options(allocates) | {"forceinline": not allocates}
    settings: dict[str, Any] = {"strict": False, "jit_options": options}
    overload_method(numba.types.BaseNamedTuple, model.__name__, **settings)(choose)


def entry[Function: Callable[..., Any]](
    function: Function, *kinds: type, allocates: bool = False
) -> Function:
    """Compile a function for Python to call, with arguments of these NamedTuple `kinds`."""
    return cast(Function, _entry(function, kinds, allocates))


class Direct:
    """An `entry` whose caller always gives the same types, so that they are checked only once."""

    def __init__(self, function: Callable[..., Any], *kinds: type, allocates: bool = False) -> None:
        self._key = function, kinds, allocates
        self._code: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_key": self._key, "_code": None}

    def __call__(self, *arguments: Any) -> Any:
        if self._code is None:
            if _jit_is_off():
                _needs_jit()
            with _no_collection():
                found, types = _entry(*self._key), tuple(map(numba.typeof, arguments))
                self._code = found.compile(types) if _TESTED else found
        return self._code(*arguments)


@functools.cache
def _entry(function: FunctionType, kinds: tuple[type, ...], allocates: bool) -> Any:
    if _jit_is_off():
        return function
    roots = {__name__, function.__module__, *(kind.__module__ for kind in kinds)}
    modules = _with_imports(roots | _method_modules if kinds else roots)
    digest = _digest(modules, allocates, vars(numba.config)["BOUNDSCHECK"], _TESTED, _processor())
    # numba names a cache file after the function. A name for each version of the sources keeps
    # stale code out, and one for each choice of kinds keeps two processes from crossing entries.
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = "_".join([function.__name__, *(k.__name__ for k in kinds), digest])
    compiled = numba.njit(**_options(allocates))(named)
    if not any(map(_edited_since_import, modules)):  # else old code would get the new name
        with suppress(RuntimeError):  # neither the install nor the home folder is writable
            compiled.enable_caching()
            files = Path(compiled.stats.cache_path), f"*.{named.__qualname__}-*.nb[ic]"
            if _TESTED:
                compiled.compile = functools.partial(_despite_damage, compiled.compile, *files)
    if kinds:
        _announce(function.__module__, compiled.stats.cache_path)
    return compiled


@functools.cache
def _processor() -> object:
    """Machines that share an install number their cache files alike, and would cross them."""
    return cpu_target.target_context.codegen().magic_tuple()


def _digest(modules: list[str], *settings: object) -> str:
    contents = [(name, _source(name)[0]) for name in modules]
    return hashlib.sha256(repr((contents, settings)).encode()).hexdigest()[:12]


@functools.cache
def _announce(module: str, cache: str | None) -> None:
    """Explain the wait once. A file in the cache tells other processes that this was done."""
    if cache is not None:
        try:
            Path(cache, f"announced-{_digest(_with_imports({module}))}").touch(exist_ok=False)
        except OSError:
            return
    kept = "later runs reuse it" if cache else "it cannot be kept, as no cache folder is writable"
    logging.getLogger("reusable_env.compiler").warning(
        "Compiling the simulator for this machine, which takes some seconds; %s.", kept
    )
    if not _TESTED:
        logging.getLogger("reusable_env.compiler").warning(
            "numba %s is newer than any that we tested, so the simulator runs more slowly; "
            "numba %d.%d is faster.",
            numba.__version__,
            *_LAST_TESTED,
        )


@contextmanager
def _no_collection() -> Iterator[None]:
    """Compiling makes millions of objects, which the garbage collector would walk many times."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _despite_damage(build: Callable[[Any], Any], folder: Path, pattern: str, types: Any) -> Any:
    """Compile for these types, though a cache file cannot be read, or then cannot be written."""
    for _ in range(2):
        try:
            return build(types)
        except numba.NumbaError:  # a fault of the code itself
            raise
        except Exception:  # unpickling a damaged file may raise anything
            for path in folder.glob(pattern):
                path.unlink(missing_ok=True)
    return build(types)


def _with_imports(roots: set[str]) -> list[str]:
    """These modules, and all of ours that they import, directly or not."""
    ours, found, waiting = _packages | set(map(_package, roots)), set[str](), list(roots)
    while waiting:
        name = waiting.pop()
        if name not in found and name in sys.modules and _package(name) in ours:
            found.add(name)
            waiting += _source(name)[1]
    return sorted(found)


@functools.cache
def _source(name: str) -> tuple[str, list[str]]:
    """A module's text, and the names that its top level imports, some of which are modules."""
    module = vars(sys.modules[name])
    text, imported = "".join(linecache.getlines(module.get("__file__") or "", module)), []
    with suppress(SyntaxError):  # it is being edited
        for node in ast.parse(text).body:
            if isinstance(node, ast.Import):
                imported += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), module["__package__"])
                imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return text, imported


def _edited_since_import(name: str) -> bool:
    with suppress(OSError):  # it has no file of its own, as in a zip archive
        path = Path(vars(sys.modules[name]).get("__file__") or __file__)
        return _IMPORTED_AT < path.stat().st_mtime <= time.time()
    return False


def _package(module: str) -> str:
    return module.partition(".")[0]


def _jit_is_off() -> bool:
    return bool(vars(numba.config)["DISABLE_JIT"])


def _needs_jit(*arguments: Any) -> NoReturn:
    # As plain Python it would lack the machine's integer arithmetic and our vector instructions.
    raise InputError(
        "The simulator runs only as compiled code, but NUMBA_DISABLE_JIT is set; unset it."
    )
