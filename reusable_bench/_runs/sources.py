"""The user's own modules that an entry imports: their digests, and their way to a run."""

import ast
import hashlib
import importlib
import site
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib.machinery import PathFinder
from importlib.util import decode_source, resolve_name
from pathlib import Path

from reusable_env._util.text import write_atomically

OURS = "reusable_env", "baselines", "agents", "reusable_bench"
_INSTALLED = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


@dataclass(frozen=True)
class Sources:
    """The files as they were when the sweep began.

    Attributes:
        home: The module that defines the entry, unless that is a script or a notebook.
        files: For each module's name, its path and its content.
    """

    home: str | None = None
    files: dict[str, tuple[Path, bytes]] = field(default_factory=dict)

    @staticmethod
    def of(home: str | None, others: Iterable[str]) -> Sources:
        """These modules and all that they import, inside functions too. None is run."""
        files, seen, waiting = {}, set[str](), [*others, *filter(None, [home])]
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                waiting += filter(None, [name.rpartition(".")[0]])
                if path := file_of(name):
                    files[name] = path, path.read_bytes()
                    waiting += _imports(name, *files[name])
        return Sources(home, files)

    @cached_property
    def digests(self) -> dict[str, str]:
        return {name: digest(content) for name, (_, content) in sorted(self.files.items())}

    def load(self) -> None:
        """Import the entry's module: from a copy, where its files are missing or have changed."""
        found = ((file_of(name), then) for name, (_, then) in self.files.items())
        if not all(path and path.read_bytes() == then for path, then in found):
            sys.path.insert(0, folder := tempfile.mkdtemp())
            for name, (path, content) in self.files.items():
                depth = name.count(".") + 1 + (path.stem == "__init__")
                write_atomically(Path(folder, *path.parts[-depth:]), content)
        if self.home in self.files:
            importlib.import_module(self.home)


def digest(content: bytes) -> str:
    """The same for any line ends."""
    return hashlib.sha256(decode_source(content).encode()).hexdigest()[:16]


def digest_of(name: str) -> str | None:
    return digest(path.read_bytes()) if (path := file_of(name)) else None


def imported() -> dict[str, str]:
    """The digests of the user's modules that this process has imported, by whatever means."""
    files = {
        name: getattr(m, "__dict__", {}).get("__file__") for name, m in sys.modules.copy().items()
    }
    loaded = (name for name, path in files.items() if _is_users(name, path))
    return {name: found for name in loaded if (found := digest_of(name))}


def file_of(name: str) -> Path | None:
    """The source of one of the user's modules, which is not imported for this."""
    places, found = None, getattr(sys.modules.get(name), "__file__", None)
    for part in () if found else name.split("."):
        if not (spec := PathFinder.find_spec(part, places)):
            return None
        found, places = spec.origin, list(spec.submodule_search_locations or ())
    return Path(found) if found and _is_users(name, found) and Path(found).is_file() else None


def _is_users(name: str, path: object) -> bool:
    if name.partition(".")[0] in (*OURS, "__main__", "__mp_main__") or not isinstance(path, str):
        return False
    return path.endswith(".py") and not any(map(Path(path).is_relative_to, _INSTALLED))


def _imports(name: str, path: Path, content: bytes) -> Iterator[str]:
    """The names in its import statements, some of which are modules."""
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    with suppress(SyntaxError, ImportError):  # the run will say so, if it gets there
        for node in ast.walk(ast.parse(content)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
