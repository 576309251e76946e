"""The public surface, and the direction of imports."""

import ast
import dataclasses
import graphlib
import importlib
import inspect
import re
import tomllib
from pathlib import Path

import pytest
import typer
from oracles import DATA

from reusable_bench._cli.app import app
from reusable_env.envs import single, vector

ROOT = Path(__file__).parents[2]
PACKAGES = ("reusable_env", "baselines", "agents", "reusable_bench")
FLOORS = ("_util", "model", "sim", "envs", "policies", "scoring")
RANKS = {f"reusable_env.{part}": i for i, part in enumerate(FLOORS)}
RANKS |= {"reusable_env": 6, "baselines": 7, "agents": 7, "reusable_bench": 8}
# The folders of reusable_bench, each with those just below it. It may import all that lie below.
BENCH = {
    "_text": [],
    "_pricing": ["_text"],
    "_runs": ["_pricing"],
    "_plots": ["_runs"],
    "_tracks": ["_plots"],
    "_sweep": ["_tracks"],
    "_offline": [],
    "_study": ["_tracks"],
    "_paper": ["_plots"],
    "_logs": ["_text"],
    "_fit": ["_logs", "_plots"],
    "_cli": ["_sweep", "_paper", "_fit"],
}
# The members by which our packages talk to each other.
_PRIVATE = {"demand", "source", "envelope", "terms", "knot_prices", "admit", "check_fits", "origin"}
_STUDY = "Recording", "OpenTask", "Dataset"


def signature(function):
    found = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty)
        for p in found.parameters.values()
        if not p.name.startswith("_") and p.name not in _PRIVATE
    ]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def surface():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            made_by_us = name in ("InputError", "Agent", "RewardCurve", "Fit", "Values", *_STUDY)
            yield path + ("" if made_by_us else signature(thing))
            if inspect.isclass(thing) and name != "InputError":
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                declared = (
                    inspect.get_annotations(thing) if name in ("Agent", "Values", *_STUDY) else ()
                )
                for member in sorted({*dir(thing), *declared, *(field.name for field in fields)}):
                    value = getattr(thing, member, None)
                    if not member.startswith("_") and member not in _PRIVATE:
                        yield f"{path}.{member}" + (signature(value) if callable(value) else "")
    yield "gym.make" + signature(single.ReusableResourceEnv)
    yield "gym.make_vec" + signature(vector.ReusableResourceVectorEnv)
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(["reusable-env", name, *(o for p in command.params for o in p.opts)])


def test_the_public_names_are_those_of_the_snapshot():
    """To write it again: PYTHONPATH=tests python tests/project/test_layout.py"""
    assert list(surface()) == (DATA / "surface.txt").read_text().splitlines()


def layer(module):
    return max(
        (name for name in RANKS if f"{module}.".startswith(f"{name}.")), key=len, default=None
    )


@pytest.mark.slow
@pytest.mark.parametrize("package", PACKAGES)
def test_imports_run_downward_only(package):
    for path in (ROOT / package).rglob("*.py"):
        here = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for there in {layer(prefix + alias.name) for alias in node.names} - {None, here}:
                    assert RANKS[there] < RANKS[here], f"{path} imports {there}"


def at_or_below(folder):
    return {folder}.union(*map(at_or_below, BENCH[folder]))


def test_imports_within_the_benchmark_run_downward_only():
    for path in (ROOT / "reusable_bench").glob("*/**/*.py"):
        here = path.relative_to(ROOT).parts[1]
        source = path.read_text(encoding="utf-8")
        used = set(re.findall(r"reusable_bench(?:\.| import )(_\w+)", source))
        assert used <= at_or_below(here), path


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too, but not a package's own, which only gather names."""
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    graph = {}
    for path in (path for path in paths if path.stem != "__init__"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        found = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        graph[module] = found | {node.module for node in imports}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_a_light_install_has_every_dependency_but_torch_and_sb3():
    full = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    _, *light = (ROOT / "requirements-light.txt").read_text().splitlines()
    assert light == [line for line in full if not line.startswith(("torch", "stable-baselines3"))]


if __name__ == "__main__":
    (DATA / "surface.txt").write_text("".join(f"{line}\n" for line in surface()))
