"""Users' scripts may use deferred annotations, lazy imports and any process start method."""

import subprocess
import sys

import pytest

requires_lazy_imports = pytest.mark.skipif(
    sys.version_info < (3, 15), reason="`lazy import` is new in Python 3.15"
)

TYPE_ONLY_ANNOTATIONS = """
import dataclasses, pickle
from typing import TYPE_CHECKING

import gymnasium as gym
import numpy as np
import reusable_bench
import reusable_env as ru

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from missing import Env, Problem


@dataclasses.dataclass
class Model:
    action: float
    weights: NDArray | None = None

    def predict(self, observation: NDArray, state=None, episode_start=None, deterministic=True):
        return np.full((len(observation), 1), self.action), None


class System(ru.LossSystem):
    factor: NDArray = 1.0

    def duration(self, state, drawn: NDArray, price: NDArray) -> NDArray:
        return drawn * self.factor


def make_env() -> Env:
    return gym.make("reusable_env:ReusableResource-v0", problem=problem, observation="stock")


def choose_action(observation: NDArray) -> NDArray:
    return 0.0


def train(problem: Problem, seed: int, steps: int) -> Problem:
    return ru.as_policy(Model(0.0), "stock")


problem = ru.scenario("smooth", capacity=2)
expected = ru.evaluate(ru.StockPolicy([0, 0.5, 0.5]), problem).ratio
assert pickle.loads(pickle.dumps(System(problem))).factor == 1
score = ru.evaluate(choose_action, make_env, customers=20_000)
assert abs(score.ratio - expected) < 0.02
results = reusable_bench.sweep([problem, System(problem)], [train], 1, customers=20_000, out="out")
assert results.error.tolist() == ["", ""], results.error.tolist()
assert (results.ratio - expected).abs().max() < 0.02
"""

# It has no `__main__` guard, so a child process that executed the script would fail.
MULTIPROCESSING = """
import dataclasses, multiprocessing
import reusable_bench
import reusable_env as ru

OFFSET = 0.0


@dataclasses.dataclass
class Result:
    admission: float


def set_offset(offset):
    global OFFSET
    OFFSET = offset


def compute_admission(value):
    return Result(value + OFFSET)


def train(problem, seed, steps):
    process = multiprocessing.Process(target=set_offset, args=(1,))
    process.start()
    process.join()
    assert process.exitcode == 0
    for start_method in ("forkserver", "spawn", "fork"):
        with multiprocessing.get_context(start_method).Pool(1, set_offset, (0.25,)) as pool:
            assert pool.map(compute_admission, [0.25]) == [Result(0.5)]
    return ru.StockPolicy([0] + [0.5] * 20)


results = reusable_bench.sweep("smooth", [train], 1, out="out")
assert results.error.tolist() == [""], results.error.tolist()
"""

LAZY_IMPORTS = """
import os
import reusable_bench
import reusable_env as ru
lazy import statistics
lazy import xml.dom.minidom
lazy import xml.etree.ElementTree
lazy from fractions import Fraction
lazy import missing_module


class System(ru.LossSystem):
    def duration(self, state, drawn, price):
        return drawn * float(Fraction(1))


def train(problem, seed, steps):
    assert xml.dom.minidom.parseString("<a/>").firstChild.tagName == "a"
    assert xml.etree.ElementTree.fromstring("<a/>").tag == "a"
    return ru.StockPolicy([0] + [statistics.mean([0.4, 0.6])] * 2)


def train_with_missing_module(problem, seed, steps):
    return missing_module.train()


problem = ru.scenario("smooth", capacity=2)
results = reusable_bench.sweep([problem, System(problem)], [train], 1, customers=5000, out="out")
assert results.error.tolist() == ["", ""], results.error.tolist()
try:
    reusable_bench.sweep(problem, [train_with_missing_module], 1, out="rejected")
except ru.InputError as error:
    assert "import it inside the function" in str(error)
assert not os.path.exists("rejected")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        pytest.param(TYPE_ONLY_ANNOTATIONS, id="type-only annotations"),
        pytest.param(MULTIPROCESSING, id="multiprocessing"),
    ],
)
def test_a_script_runs_in_a_sweep(source, tmp_path, light_workers):
    process = run_script(source, tmp_path)
    assert process.returncode == 0, process.stderr


@requires_lazy_imports
def test_a_script_with_lazy_imports_runs_in_a_sweep(tmp_path, light_workers):
    """It is not marked as slow, because CI runs only the quick tests on Python 3.15."""
    process = run_script(LAZY_IMPORTS, tmp_path)
    assert process.returncode == 0, process.stderr


def run_script(source, directory):
    (directory / "script.py").write_text(source, encoding="utf-8")
    command = [sys.executable, "script.py"]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, check=False)
