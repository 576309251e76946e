"""`help()` explains every public argument, and its examples run."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

from reusable_env.envs import sealed, single, vector

PRIVATE = {"admit", "check_fits", "envelope", "knot_prices"}
MADE_BY_US = {
    "InputError",
    "Agent",
    "RewardCurve",
    "Fit",
    "Values",
    "Recording",
    "OpenTask",
    "Dataset",
}
ENVS = [
    thing
    for module in (single, vector, sealed)
    for name, thing in vars(module).items()
    if name.endswith("Env") and thing.__module__ == module.__name__
]
PUBLIC = {
    f"{package}.{name}": getattr(importlib.import_module(package), name)
    for package in ("reusable_env", "baselines", "agents", "reusable_bench")
    for name in importlib.import_module(package).__all__
} | {f"{env.__module__}.{env.__name__}": env for env in ENVS}


def unexplained(function, text):
    names = set(inspect.signature(function).parameters) - {"self"}
    return sorted(name for name in names if not re.search(rf"^ +\**{name}: ", text, re.M))


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_explained(name):
    thing = PUBLIC[name]
    if not inspect.isclass(thing):
        assert unexplained(thing, inspect.getdoc(thing)) == []
        assert "Returns:" in thing.__doc__ or thing.__annotations__["return"] is None
        return
    if thing.__name__ not in MADE_BY_US:
        assert unexplained(thing, "".join(c.__doc__ or "" for c in thing.__mro__[:2])) == []
    for key in (key for key in vars(thing) if key[0] != "_" and key not in PRIVATE):
        if inspect.isfunction(member := getattr(thing, key)):
            texts = (getattr(getattr(c, key, None), "__doc__", "") or "" for c in thing.__mro__)
            assert unexplained(member, "".join(texts)) == [], key


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "reference.rst").read_text("utf-8")
    listed = re.findall(r"automodule:: (\S+)", page)
    assert {name.rpartition(".")[0] for name in PUBLIC} == set(listed)


@pytest.mark.parametrize("name", [n for n in PUBLIC if ">>>" in (PUBLIC[n].__doc__ or "")])
def test_its_example_gives_what_it_shows(name):
    thing = PUBLIC[name]
    test = doctest.DocTestParser().get_doctest(thing.__doc__, {thing.__name__: thing}, name, "", 0)
    assert doctest.DocTestRunner().run(test) == (0, len(test.examples))
