import gc
import json
import logging
import os
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import settings

from agents import _resampling
from baselines.bounds import information_relaxation
from baselines.fitted import lookahead
from reusable_bench._cli.app import main
from reusable_bench._pricing import by_stock
from reusable_bench._runs import worker_pool
from reusable_env.model.demand.steady import Steady
from reusable_env.scoring import learning_curve
from reusable_env.scoring.evaluation import trial_rewards

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
logging.getLogger("reusable_env.compiler").disabled = True  # or the first test to compile prints it
gc.set_threshold(100_000)  # compiling makes millions of objects, and each full pass walks torch too


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["reusable-env", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        data = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(code=ended.value.code, out=out, err=err, json=data)

    return run


@pytest.fixture
def no_workers(monkeypatch):
    """Do runs in this process. Starting a worker takes seconds, and other tests cover that."""

    def in_turn(function, tasks, workers=None):
        return ((task, function(task)) for task in tasks)

    monkeypatch.setattr(worker_pool, "run_locally", in_turn)


@pytest.fixture
def light_workers(monkeypatch, tmp_path_factory):
    """New processes find no torch, as in a light install, and so start in a third of the time."""
    (folder := tmp_path_factory.mktemp("site")).joinpath("sitecustomize.py").write_text(
        "import importlib.util as u; find, hidden = u.find_spec, ('torch', 'stable_baselines3')\n"
        "u.find_spec = lambda name, package=None: None if name in hidden else find(name, package)"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


@pytest.fixture(autouse=True)
def reduced_simulation_budgets(request, monkeypatch):
    """Shorten auxiliary simulations, which would otherwise take most of the time of the tests.

    `project/test_shipped_defaults.py` covers each of these defaults unchanged.
    """
    if request.node.get_closest_marker("shipped_defaults"):
        return

    def simulate_short_trial(policy, problem, customers, length):
        with mock.patch.object(type(problem.demand), "warm_up", return_value=50):
            return trial_rewards(policy, problem, 1000)

    monkeypatch.setattr(learning_curve, "_EXACT_POINTS", 3)
    monkeypatch.setattr(learning_curve, "trial_rewards", simulate_short_trial)
    monkeypatch.setattr(lookahead, "_WORK", lookahead._WORK / 6)
    monkeypatch.setattr(information_relaxation, "_WORK", 2e9)
    monkeypatch.setattr(_resampling, "_CUSTOMERS", 20_000)
    monkeypatch.setattr(by_stock, "_STEADY", (64, 150))
    monkeypatch.setattr(by_stock, "_CYCLIC", (256, 150))


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not drawn, for tests that look at none. Other tests draw each kind."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def short_warm_ups(monkeypatch):
    """For tests of what is done with a simulated score, and not of its value."""
    monkeypatch.setattr(Steady, "warm_up", lambda self: 200)
    monkeypatch.setattr("reusable_env.sim.system.MOST_WARM_UP", 20)
