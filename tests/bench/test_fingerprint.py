"""A resume detects any change in what an algorithm refers to, and nothing else."""

import argparse
import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import DATA

import reusable_env as ru
from reusable_bench import report, sweep
from reusable_bench._sweep.entries import identify_algorithm

IMPORTS = """
import argparse, collections, dataclasses, datetime, decimal, enum, functools, itertools, logging
import os, pathlib, re, sys, threading, types, typing
import numpy as np
import reusable_env as ru
from scipy import stats
"""
TRAIN = "\ndef train(problem, seed, steps):\n    return [SETTING for _ in range(steps)]\n"
# Each defines SETTING, with a number in place of `$`.
SETTINGS = {
    "namespace": "SETTING = argparse.Namespace(rate=$, lock=threading.Lock())",
    "path": "SETTING = pathlib.Path('model-$')",
    "set": "SETTING = {'a', 'b', 'c', '$', ('d', frozenset('xyz'))}",
    "set subclass": "class Tags(set): pass\nSETTING = Tags('abc$')",
    "dict from a set": "SETTING = dict.fromkeys({'a', 'b', 'c'}, $)",
    "defaultdict": "SETTING = collections.defaultdict(lambda: $)",
    "mapping proxy": "SETTING = types.MappingProxyType({'a': $})",
    "deque": "SETTING = collections.deque([$])",
    "date": "SETTING = datetime.date(2020, 1, $)",
    "decimal": "SETTING = decimal.Decimal($)",
    "pattern": "SETTING = re.compile('a{$}')",
    "counter": "SETTING = itertools.count($)",
    "array": "SETTING = np.r_[np.zeros(5000), $, np.zeros(5000)]",
    "generator": "SETTING = np.random.default_rng($)",
    "distribution": "SETTING = stats.expon(scale=$)",
    "library function": "SETTING = [np.sin, np.cos, np.tanh][$]",
    "enum": "class Mode(enum.Enum):\n    A = 1\n    B = 2\nSETTING = Mode($)",
    "helper": "VALUE = {$}\ndef inner(): return VALUE\ndef SETTING(): return inner()",
    "helper default": "def SETTING(rate=pathlib.Path('$')): return rate",
    "helper attribute": "def SETTING(): pass\nSETTING.rate = $",
    "cached helper": "VALUE = {$}\n@functools.cache\ndef SETTING(): return VALUE",
    "partial": "SETTING = functools.update_wrapper(functools.partial(max, $), max)",
    "private class attribute": "class Base: _rate = {$}\nclass SETTING(Base): pass",
    "property": "VALUE = {$}\nclass SETTING:\n    rate = property(lambda self: VALUE)",
    "class method": "VALUE = {$}\nclass SETTING:\n    @classmethod\n    def f(cls): return VALUE",
    "default factory": (
        "@dataclasses.dataclass\nclass SETTING:\n"
        "    rates: list = dataclasses.field(default_factory=lambda: [$])"
    ),
    "named tuple": "class SETTING(typing.NamedTuple):\n    rate: int = $",
    "slots": "class Config: __slots__ = ('rate',)\nSETTING = Config()\nSETTING.rate = $",
    "unpicklable": (
        "class Config:\n    def __reduce__(self): raise TypeError\n"
        "SETTING = Config()\nSETTING.rate = $"
    ),
    "cycle": (
        "class Vertex: pass\nSETTING = {Vertex() for _ in range(20)}\n"
        "for index, vertex in enumerate(SETTING): vertex.others, vertex.rate = SETTING, index * $"
    ),
    "deep nesting": "SETTING = $\nfor depth in range(2000): SETTING = [depth, SETTING]",
    "problem": "SETTING = ru.scenario('smooth', capacity=$)",
    "system": ("class System(ru.LossSystem): pass\nSETTING = System('smooth')\nSETTING.rate = {$}"),
}
PROCESS_STATE = """
from concurrent.futures import ThreadPoolExecutor
from os import environ
from random import random, uniform
from numpy.random import normal
import multiprocessing, queue, tempfile, time
logger = logging.getLogger("training")
logger.addHandler(logging.StreamHandler())
thread = threading.Thread(target=int)
thread.start()
log_file = tempfile.NamedTemporaryFile()
start = time.time()  # `train` reads only an attribute of this name
resources = [threading.RLock(), multiprocessing.Lock(), queue.Queue(), ThreadPoolExecutor()]
def train(problem, seed, steps):
    thread.start()
    return logger, log_file, resources, sys.stdout, environ, random, uniform, normal
"""


def compute_script_digest(source):
    namespace = {"__name__": "__main__"}
    exec(IMPORTS + source, namespace)
    return identify_algorithm(namespace["train"])["entry"]


def compute_all_digests():
    sources = {name: source.replace("$", "1") + TRAIN for name, source in SETTINGS.items()}
    sources["process state"] = PROCESS_STATE
    return {name: compute_script_digest(source) for name, source in sources.items()}


@pytest.fixture
def import_source(tmp_path, monkeypatch):
    """A function that writes a module, and imports it anew."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write_and_import(name, source):
        (tmp_path / f"{name}.py").write_text(source, encoding="utf-8")
        sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield write_and_import
    for name in [name for name in sys.modules if name.startswith("user_")]:
        del sys.modules[name]


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_of_a_script_changes_the_digest(name):
    sources = [SETTINGS[name].replace("$", value) + TRAIN for value in "112"]
    first, repeated, changed = map(compute_script_digest, sources)
    assert first == repeated
    assert first != changed


@pytest.mark.parametrize("name", ["namespace", "helper", "private class attribute", "slots"])
def test_a_setting_of_a_module_changes_the_digest_while_its_source_is_unchanged(
    name, import_source, monkeypatch
):
    source = IMPORTS + SETTINGS[name].replace("$", "os.environ['RATE']")
    identities = []
    for rate in "112":
        monkeypatch.setenv("RATE", rate)
        import_source("user_settings", source)
        module = import_source(
            "user_algorithm", "import user_settings\ndef train(*_): return user_settings.SETTING"
        )
        identities.append(identify_algorithm(module.train))
    first, repeated, changed = identities
    assert first == repeated
    assert first["sources"] == changed["sources"]
    assert first["entry"] != changed["entry"]


@pytest.mark.slow
def test_digests_and_names_are_equal_in_processes_with_other_hash_seeds():
    source = (
        "import functools, json, test_fingerprint as tests\n"
        "from reusable_bench._sweep.entries import policy_name\n"
        "tags = set('abcdef')\n"
        "print(policy_name(functools.partial(max, tags, tests.argparse.Namespace(tags=tags))))\n"
        "print(json.dumps(tests.compute_all_digests()))"
    )
    path = os.pathsep.join(map(str, [Path(__file__).parent, *sys.path]))
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", source],
            env=os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": path},
        ).splitlines()
        for seed in "12"
    )
    assert first[0] == second[0]
    assert json.loads(first[1]) == json.loads(second[1])


def test_using_an_object_does_not_change_the_digest(import_source, short_warm_ups):
    source = """
@dataclasses.dataclass
class Config:
    rate: float = 0.5
    @functools.cached_property
    def table(self): return [0] + [self.rate] * 2
@functools.cache
def get_policy(): return ru.StockPolicy(CONFIG.table)
class System(ru.LossSystem): pass
CONFIG, SYSTEM = Config(), System(ru.scenario("smooth", capacity=2))
def train(*_): return ru.evaluate(get_policy(), SYSTEM, customers=1000)
"""
    module = import_source("user_algorithm", IMPORTS + source)
    expected = identify_algorithm(module.train)
    module.train()
    assert module.Config.__annotations__ == {"rate": float}
    assert identify_algorithm(module.train) == expected


@pytest.mark.slow
def test_a_network_is_fingerprinted_by_its_weights():
    source = (
        "import torch\ntorch.manual_seed($)\nSETTING = torch.nn.Linear(2, 2).bfloat16()" + TRAIN
    )
    first, repeated, changed = (compute_script_digest(source.replace("$", n)) for n in "112")
    assert first == repeated
    assert first != changed


@pytest.mark.skipif(sys.version_info < (3, 15), reason="`lazy import` is new in Python 3.15")
def test_resolving_a_lazy_import_does_not_change_the_digest(import_source, tmp_path):
    (tmp_path / "user_package").mkdir()
    (tmp_path / "user_package/__init__.py").write_text("lazy from fractions import Fraction")
    (tmp_path / "user_package/config.py").write_text("RATES = {1}")
    source = """
lazy import statistics
lazy import user_package.config
lazy import missing_module
def train(problem, seed, steps):
    if steps:
        missing_module.train()
    return statistics.mean(user_package.config.RATES), user_package.Fraction(1)
"""
    module = import_source("user_algorithm", source)
    expected = identify_algorithm(module.train)
    module.train(None, 0, 0)
    assert identify_algorithm(module.train) == expected
    sys.modules["user_package.config"].RATES.add(2)
    assert identify_algorithm(module.train)["entry"] != expected["entry"]


ARGUMENTS = argparse.Namespace(admission=0.5)


def train(problem, seed, steps):
    return ru.StockPolicy([0] + [ARGUMENTS.admission] * 20)


@pytest.mark.slow
def test_a_resume_names_the_variable_that_changed(tmp_path, monkeypatch, no_workers, undrawn):
    expected = sweep("smooth", [train], 1, out=tmp_path)
    assert sweep("smooth", [train], 1, out=tmp_path).equals(expected)
    monkeypatch.setattr(ARGUMENTS, "admission", 0.1)
    with pytest.raises(ru.InputError, match=r"the value of test_fingerprint\.ARGUMENTS"):
        sweep("smooth", [train], 1, out=tmp_path)


def test_an_algorithm_stored_in_format_2_is_reported_but_not_resumed(tmp_path, import_source):
    """Its digest left out settings, so no resume can tell that they are unchanged."""
    directory = shutil.copytree(DATA / "sweep-format-2-algorithm", tmp_path / "sweep")
    source = (directory / "user_algorithm.txt").read_text("utf-8")
    algorithm = import_source("user_algorithm", source).train
    with pytest.raises(ru.InputError, match=r"release 0\.4 or earlier.*--out NEW"):
        sweep("smooth", [algorithm], 1, out=directory)
    assert report(directory).ratio.tolist() == pytest.approx([0.8411], abs=1e-4)
