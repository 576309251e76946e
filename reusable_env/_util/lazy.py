"""Public names that are imported on first use, so that a command starts before torch does."""

import importlib
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from reusable_env._util.checks import InputError


class NotInstalled(InputError, ModuleNotFoundError):
    """Commands print it as they do bad input, and a program may catch it as an ImportError."""


def require_torch(what: str) -> None:
    """A light install has neither torch nor Stable-Baselines3."""
    if not (find_spec("torch") and find_spec("stable_baselines3")):
        raise NotInstalled(
            f"{what} needs torch and stable-baselines3, which a light install leaves out; run "
            "`pip install .` in the clone, or use only baselines and your own entries."
        )


def lazy_names(package: str, **homes: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the submodule that holds each name."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)
        except ModuleNotFoundError:
            require_torch(f"{package}.{name}")
            raise

    return find, lambda: sorted(homes)
