"""The parts of the compiled simulator that its results alone do not show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import baselines
import reusable_env as ru
from reusable_env.sim import draws


@pytest.mark.slow
def test_our_logarithm_is_the_librarys():
    @numba.njit
    def both(count):
        stream = np.uint64(1)
        return [(draws.exponential(stream, i), draws.uniform(stream, i)) for i in range(count)]

    ours, uniforms = np.array(both(100_000)).T
    assert ours == pytest.approx(-np.log(uniforms), rel=1e-15, abs=0)


# The compiler needs none of its package's slow imports.
ENTRY = (
    "import sys, types; ours = sys.modules['reusable_env'] = types.ModuleType('reusable_env');"
    f"ours.__path__ = {list(ru.__path__)!r};"
    "from reusable_env._util.compiler import entry; from mine.top import outer"
)


def run_outer(folder, before=""):
    """The result of a function of a package in this folder, and whether the cache had it."""
    code = f"{ENTRY}; {before}\nf = entry(outer); print(f(), sum(f.stats.cache_hits.values()))"
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=env, text=True)


@pytest.fixture
def constant(tmp_path):
    """The file of a constant that `outer` takes in, through a function of another package."""
    files = {
        "mine/top.py": "from other.deep.inner import inner\ndef outer():\n    return inner()",
        "other/deep/inner.py": "from reusable_env._util.compiler import inlined\n"
        "from ..constant import VALUE\ninner = inlined(lambda: VALUE)",
        "other/constant.py": "VALUE = 1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path / "other/constant.py"


@pytest.mark.slow
def test_an_edit_to_any_module_that_is_compiled_in_renews_the_cache(tmp_path, constant):
    assert run_outer(tmp_path) == "1 0\n"
    # This process has imported the old value, and must not store it as the new one.
    assert run_outer(tmp_path, "open('other/constant.py', 'w').write('VALUE = 22')") == "1 0\n"
    assert run_outer(tmp_path) == "22 0\n"


@pytest.mark.slow
def test_a_damaged_cache_file_is_compiled_again(tmp_path, constant):
    run_outer(tmp_path)
    for pattern, length in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:length])
        assert run_outer(tmp_path) == "1 0\n"
    assert run_outer(tmp_path) == "1 1\n"


@pytest.mark.slow
def test_without_jit_a_baseline_is_solved_and_an_env_says_that_it_cannot_run():
    code = (
        "import baselines, gymnasium; print(baselines.two_price('smooth').admission.sum());"
        "gymnasium.make('reusable_env:ReusableResource-v0').reset()"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(baselines.two_price("smooth").admission.sum())
    assert re.search("InputError.*NUMBA_DISABLE_JIT", done.stderr)


def test_nothing_is_compiled_but_through_the_compiler():
    root = Path(ru.__file__).parents[1]
    sources = [path for marker in root.glob("*/py.typed") for path in marker.parent.rglob("*.py")]
    use = re.compile(r"numba(\.| import .*)(n?jit|(gu)?vectorize|cfunc)\b")
    assert [path.name for path in sources if use.search(path.read_text("utf-8"))] == ["compiler.py"]


def test_our_decay_is_the_librarys_exponential():
    times = np.r_[0, np.geomspace(1e-12, 600, 10_000)]
    ours = numba.njit(lambda times: [draws.decay(time) for time in times])(times)
    assert ours == pytest.approx(np.exp(-times), rel=2e-13, abs=0)


@pytest.mark.slow
def test_the_first_compile_is_announced_once_on_standard_error(tmp_path, constant):
    code = f"{ENTRY}; entry(outer, tuple)(); entry(outer, list)()"
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    first, second = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, **options)
        for _ in range(2)
    )
    assert first.stderr.count(b"Compiling") == 1
    assert first.stdout == second.stderr == b""


@pytest.mark.slow
def test_a_numba_that_is_newer_than_any_tested_is_not_patched_and_gives_the_same_steps(tmp_path):
    steps = (
        "import gymnasium; env = gymnasium.make('reusable_env:Sealed/Steady07-v1');"
        "env.reset(seed=0); total = sum(env.step(9)[1] for _ in range(500))"
    )
    code = (
        f"import numba; numba.__version__ = '99.0.0'; {steps}; from reusable_env.sim import draws;"
        "print(total, 'get_call_template' in vars(draws.uniform))"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    exec(steps, found := {})
    assert done.stdout.split() == [str(found["total"]), "False"], done.stderr
    assert "newer than any that we tested" in done.stderr
