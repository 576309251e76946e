"""Make a script's functions and classes importable from `__main__` in the process of a run.

A training function from a script or a notebook is pickled by value. `multiprocessing` pickles by
reference, and its "spawn" and "forkserver" children import the parent's `__main__.__file__`. So the
run's `__main__` gets the definitions, and a generated file that loads them in a child. The script
itself is never executed again: it may be on another machine, or lack a `__main__` guard.
"""

import io
import pickle
import sys
import tempfile
from pathlib import Path
from types import FunctionType
from typing import Any, BinaryIO

from reusable_env._util import pickling

_MAIN_MODULE_SOURCE = f"""\
from {__name__} import load_definitions
globals().update(load_definitions({{payload_path!r}}))
"""


class _DefinitionCollector(pickling.Pickler):
    """Records each top-level function and class of `__main__` that it pickles."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.definitions: dict[str, object] = {}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type) and obj.__module__ == "__main__":
            name = obj.__qualname__
            if vars(sys.modules["__main__"]).get(name) is obj:
                self.definitions[name] = obj
        return super().reducer_override(obj)


def serialize_function(function: object) -> bytes:
    """Pickle `function`, followed by the definitions from `__main__` that it refers to."""
    with io.BytesIO() as buffer:
        pickler = _DefinitionCollector(buffer)
        pickler.dump(function)
        pickler.dump(dict(pickler.definitions))  # the shared memo preserves object identity
        return buffer.getvalue()


def install_function(payload: bytes) -> Any:
    """Return the function in `payload`, and add its definitions to this process's `__main__`."""
    function, definitions = _deserialize(payload)
    if definitions:
        directory = Path(tempfile.mkdtemp())  # removed with the run's temporary directory
        payload_path = directory / "definitions.pickle"
        payload_path.write_bytes(payload)
        main_path = directory / "script.py"
        main_path.write_text(_MAIN_MODULE_SOURCE.format(payload_path=str(payload_path)), "utf-8")
        vars(sys.modules["__main__"]).update(definitions, __file__=str(main_path))
    return function


def load_definitions(payload_path: str) -> dict[str, object]:
    """Return the definitions that `install_function` wrote, in a child process of the run."""
    _, definitions = _deserialize(Path(payload_path).read_bytes())
    return definitions


def _deserialize(payload: bytes) -> tuple[Any, dict[str, object]]:
    unpickler = pickle.Unpickler(io.BytesIO(payload))
    return unpickler.load(), unpickler.load()
