"""Fingerprint a user's algorithm: all the code and data that it refers to, transitively.

The user's functions, classes and modules are followed through the names that their code reads.
Those of libraries are identified by name. Any other object is described as pickle would describe
it, so no type needs to be known here in order to be covered.
"""

import annotationlib
import dis
import hashlib
import inspect
import io
import re
import sys
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from reusable_bench._runs.sources import OURS, file_of
from reusable_bench._sweep.object_graph import Node, hash_graph, hash_strings
from reusable_env._util import pickling
from reusable_env.model.distributions import Continuous
from reusable_env.model.problem import AnyProblem, fingerprint

_SCALAR_TYPES = {type(None), bool, int, float, complex, str}
_GLOBAL_OPCODES = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
# Instances of these packages' classes hold the state of a process, such as a PID or a descriptor.
_PROCESS_STATE_PACKAGES = {
    *("logging", "threading", "_thread", "queue", "multiprocessing", "concurrent", "asyncio"),
    *("subprocess", "socket", "_io", "tempfile", "weakref", "_weakrefset"),
}
# These evaluate annotations, which may refer to names that are never imported.
_GENERATED_METHODS = {"__annotate__", "__annotate_func__"}


@dataclass(frozen=True)
class Fingerprint:
    """Digests that are equal in any two processes with the same code and settings.

    Attributes:
        digest: Of everything that the algorithm refers to.
        script_digest: Of the code that it takes from a script or a notebook.
        variable_digests: Of each global variable that it reads, to name those that have changed.
        module_names: The user's modules that it refers to.
    """

    digest: str
    script_digest: str
    variable_digests: dict[str, str]
    module_names: set[str]


def compute_fingerprint(algorithm: object, module_name: str) -> Fingerprint:
    """The package of `module_name` counts as the user's code, even if it is installed."""
    builder = _GraphBuilder(module_name.partition(".")[0])
    root = builder.build(algorithm)
    return Fingerprint(
        digest=hash_graph(builder.nodes, root),
        script_digest=hash_strings(
            sorted(hash_graph(builder.nodes, n) for n in builder.script_code)
        ),
        variable_digests={
            name: hash_graph(builder.nodes, node_id)
            for name, node_id in sorted(builder.variables.items())
        },
        module_names=builder.module_names,
    )


class _GraphBuilder:
    """Converts the objects that are reachable from an algorithm to `nodes`, keyed by `id`."""

    def __init__(self, user_package: str) -> None:
        self.nodes: dict[int, Node] = {}
        self.variables: dict[str, int] = {}
        self.script_code: set[int] = set()
        self.module_names: set[str] = set()
        self._user_package = user_package
        self._objects: dict[int, object] = {}  # keeps temporaries alive, so that ids are unique
        self._pending: list[object] = []
        self._attribute_names: set[str] = set()  # all that the user's code may look up
        self._user_modules: list[tuple[ModuleType, set[str]]] = []  # with the names followed so far
        self._is_library = cache(self._check_is_library)
        self._get_global_names = cache(_index_global_names)

    def build(self, root: object) -> int:
        root_id = self._add(root)
        while self._pending:
            while self._pending:
                value = self._pending.pop()
                self.nodes[id(value)] = self._describe(value)
            self._follow_module_attributes()
        return root_id

    def _add(self, value: object) -> int:
        if id(value) not in self._objects:
            self._objects[id(value)] = value
            self._pending.append(value)
        return id(value)

    def _make_node(self, label: str, children: Iterable[object], is_ordered: bool = True) -> Node:
        return Node(label, [self._add(child) for child in children], is_ordered)

    def _check_is_library(self, module_name: str) -> bool:
        package = module_name.partition(".")[0]
        if package in OURS:
            return True
        if package in ("__main__", "__mp_main__", self._user_package) or file_of(module_name):
            return False
        modules = (sys.modules.get(name) for name in (module_name, package))
        is_installed = any(getattr(module, "__file__", None) for module in modules)
        return is_installed or package in sys.stdlib_module_names

    def _describe(self, value: Any) -> Node:
        cls = type(value)
        if cls in _SCALAR_TYPES:
            return Node(_format_scalar(value))
        if cls is bytes:
            return Node(f"bytes {hashlib.sha256(value).hexdigest()}")
        if cls in (list, tuple):
            if _SCALAR_TYPES.issuperset(map(type, value)):  # avoids a node for each element
                return Node(f"{cls.__name__} {hash_strings(map(_format_scalar, value))}")
            return self._make_node(cls.__name__, value)
        if cls is dict:
            return self._make_node("dict", value.items(), is_ordered=False)
        if cls in (set, frozenset):
            return self._make_node("set", value, is_ordered=False)
        if cls is CodeType:
            instructions = value.co_code, value.co_exceptiontable, value.co_names, value.co_consts
            parameters = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
            return self._make_node("code", [*instructions, parameters])
        if cls is FunctionType:
            return self._describe_function(value)
        if issubclass(cls, type):
            return self._describe_class(value)
        if issubclass(cls, ModuleType):
            if not self._is_library(value.__name__):
                self.module_names.add(value.__name__)
                self._user_modules.append((value, set()))
            return Node(f"module {value.__name__}", is_ordered=False)
        return self._describe_instance(value)

    def _describe_function(self, function: FunctionType) -> Node:
        code = function.__code__
        module_name = str(function.__globals__.get("__name__"))
        label = f"function {module_name}.{code.co_qualname}"
        state: list[object] = [function.__defaults__, function.__kwdefaults__, function.__closure__]
        if self._is_library(module_name):
            # A library's closure may hold the user's values, as the result of a decorator does.
            return self._make_node(label, state if "<locals>" in code.co_qualname else [])
        self.module_names.add(module_name)
        has_source_digest = file_of(module_name) is not None
        if not has_source_digest:
            self.script_code.add(self._add(code))
        # Bytecode differs between Python versions, so a line number is used where it is enough.
        is_named = code.co_name != "<lambda>"
        state.append(code.co_firstlineno if has_source_digest and is_named else code)
        variables = {}
        for nested_code in _iterate_code(code):
            self._attribute_names.update(nested_code.co_names)
            self._attribute_names.update(c for c in nested_code.co_consts if type(c) is str)
            for instruction in dis.get_instructions(nested_code):
                name = instruction.argval
                if instruction.opname in _GLOBAL_OPCODES and name in function.__globals__:
                    variables[name] = self._read_variable(function.__globals__, name)
        return self._make_node(label, [*state, variables, vars(function)])

    def _read_variable(self, namespace: dict[str, Any], name: str) -> object:
        value = namespace[name]
        if type(value).__name__ == "lazy_import":
            try:
                value = value.resolve()
            except ImportError:  # an optional dependency, which the run may never use
                value = ImportError
        if not (inspect.isroutine(value) or isinstance(value, type | ModuleType)):
            self.variables[f"{namespace.get('__name__')}.{name}"] = self._add(value)
        return value

    def _follow_module_attributes(self) -> None:
        """Add the attributes of the user's modules that any of the visited code names."""
        for module, followed_names in self._user_modules:
            for name in sorted(self._attribute_names - followed_names):
                followed_names.add(name)
                with suppress(ImportError):
                    # `hasattr` also imports the submodule of a `lazy import package.submodule`.
                    if not _is_dunder(name) and hasattr(module, name) and name in vars(module):
                        attribute = name, self._read_variable(vars(module), name)
                        self.nodes[id(module)].children.append(self._add(attribute))

    def _describe_class(self, cls: type) -> Node:
        module_name = str(cls.__module__)
        label = f"class {module_name}.{cls.__qualname__}"
        if self._is_library(module_name):
            return Node(label)
        self.module_names.add(module_name)
        # Dunder data is generated, and may hold line numbers, addresses or caches. What matters of
        # it, such as the defaults of a dataclass's fields, is also in the signature.
        attributes = {
            name: value
            for name, value in vars(cls).items()
            if not _is_dunder(name) or (inspect.isroutine(value) and name not in _GENERATED_METHODS)
        }
        defaults = []
        with suppress(TypeError, ValueError):  # it has no signature
            signature = inspect.signature(cls, annotation_format=annotationlib.Format.STRING)
            defaults = [(p.name, p.default) for p in signature.parameters.values()]
        return self._make_node(label, [type(cls), cls.__bases__, attributes, defaults])

    def _describe_instance(self, value: Any) -> Node:
        cls = type(value)
        is_library_class = self._is_library(str(cls.__module__))
        if _holds_process_state(cls):
            return self._make_node("process state", [] if is_library_class else [cls])
        if issubclass(cls, AnyProblem):
            attributes = None if is_library_class else _drop_cached_properties(cls, vars(value))
            return self._make_node(f"problem {fingerprint(value)}", [cls, attributes])
        if cls is Continuous:  # its pickle holds the state of NumPy's global generator
            return self._make_node("distribution", [value.source])
        if is_library_class:
            # A library's own global, such as os.environ or the generator behind random.uniform.
            if name := self._get_global_names(str(cls.__module__)).get(id(value)):
                return Node(f"global {cls.__module__}.{name}")
            # A cache or a JIT compiler, whose state depends on earlier calls.
            wrapped = inspect.getattr_static(value, "__wrapped__", None)
            if cls is not partial and callable(wrapped):
                return self._make_node("wrapper", [cls, wrapped])
        torch = sys.modules.get("torch")
        if torch and issubclass(cls, torch.Tensor):  # its pickle holds a memory address
            data = value.detach().cpu().to_dense().flatten().contiguous().view(torch.uint8).numpy()
            return self._make_node(f"tensor {value.dtype} {value.shape}", [data])
        return self._make_node("instance", [cls, *_reduce(value)])


def _format_scalar(value: object) -> str:
    return hex(value) if type(value) is int else repr(value)  # `repr` limits an integer's digits


def _reduce(value: Any) -> list[object]:
    """Return the state of `value`: what pickle would store, or else its attributes."""
    cls = type(value)
    if issubclass(cls, set | frozenset):  # pickle would list the elements in hash order
        return [set(value), object.__getstate__(value)]
    try:
        reducer = pickling.Pickler.dispatch_table.get(cls)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # it is pickled by this name
            return [getattr(value, "__module__", None), reduced, object.__getstate__(value)]
        constructor, args, state, elements, items = (*reduced, None, None, None)[:5]
        state = _drop_cached_properties(cls, state)
        items = (list if issubclass(cls, OrderedDict) else dict)(items or ())
        return [constructor, args, state, list(elements or ()), items]
    except Exception:  # a class may raise anything in order to prevent pickling
        return [object.__getstate__(value) or re.sub("0x[0-9a-fA-F]+", "", repr(value))]


def _drop_cached_properties(cls: type, state: object) -> object:
    if type(state) is not dict:
        return state
    attributes = {
        name: value
        for name, value in state.items()
        if not isinstance(inspect.getattr_static(cls, str(name), None), cached_property)
    }
    return attributes or None  # as pickle represents no attributes


def _holds_process_state(cls: type) -> bool:
    if issubclass(cls, io.StringIO | io.BytesIO):
        return False
    packages = {str(base.__module__).partition(".")[0] for base in cls.__mro__}
    return not packages.isdisjoint(_PROCESS_STATE_PACKAGES)


def _index_global_names(module_name: str) -> dict[int, str]:
    """Map the `id` of each global of a module to its name."""
    if module_name == "builtins":  # an interactive session stores its last result there
        return {}
    namespace = getattr(sys.modules.get(module_name), "__dict__", {})
    return {id(value): name for name, value in namespace.items()}


def _iterate_code(code: CodeType) -> Iterator[CodeType]:
    """Yield `code` and the code nested in it, except that of annotations."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType) and constant.co_name != "__annotate__":
            yield from _iterate_code(constant)


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")
