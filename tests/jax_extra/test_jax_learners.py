"""The examples and the page, on less training than they take by default."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import reusable_bench

pytest.importorskip(
    "gymnax", reason='the extra "jax" is not installed; gymnax has no release for Python 3.15'
)
ROOT = Path(__file__).parents[2]


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "jax")
    return importlib.import_module


@pytest.mark.slow
def test_the_single_file_ppo_closes_the_gap_on_seeds_side_by_side(example):
    ppo = example("ppo")
    assert min(ppo.main(seeds=2, config=ppo.Config(steps=1_500_000))) > 0.95


@pytest.mark.slow
def test_one_policy_serves_problems_that_it_never_met(example, monkeypatch):
    many = example("many_problems")
    monkeypatch.setattr(many, "RANGES", {"usual": ()})
    found = many.on_stock(many.CONFIG._replace(steps=3_000_000, envs=100), count=5)
    assert np.median(found["usual"]) > 0.85


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:jax.core.* is deprecated")  # in Rejax's dependencies
def test_rejax_beats_the_fluid_policy(example):
    """Which earns 0.8411 of FLU, where SDOPT earns 0.8544."""
    assert example("with_rejax").main().ratio > 0.845


@pytest.mark.slow
def test_the_page_runs_and_its_entry_learns_a_practice_task(tmp_path):
    page, names = (ROOT / "docs" / "jax.md").read_text(encoding="utf-8"), {}
    for code in re.findall(r"^```python\n(.*?)^```", page, re.M | re.S):
        exec(code, names)
    with reusable_bench.record(
        task := "reusable_env:Sealed/Practice-v1", steps=32_000, task=3
    ) as run:
        names["train"](task, 0, 32_000)
    assert run.steps == 32_000 and run.regret < 0.3


@pytest.mark.slow
def test_nothing_else_imports_jax():
    code = "import sys, baselines, reusable_bench, reusable_env as ru; ru.LossSystem('smooth')\n"
    assert (
        subprocess.run([sys.executable, "-c", code + "exit('jax' in sys.modules)"]).returncode == 0
    )
