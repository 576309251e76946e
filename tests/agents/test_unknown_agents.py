import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from oracles import DATA
from safetensors.torch import load_file
from scipy import stats

import agents
import baselines
import reusable_env as ru


@pytest.mark.slow
def test_the_recipe_carries_over_to_other_prices_capacity_and_units(tmp_path):
    random = np.random.default_rng(0)
    problems = [
        ru.Problem(
            6,
            random.uniform(0.1, 0.5),
            90,
            ru.revenue(dict.fromkeys(random.uniform(50, 900, 4), 0.25)),
        )
        for _ in range(40)
    ]
    unknown = ru.UnknownDemand(problems, [800, 100, 200, 300, 450, 600], 300)
    agents.train("ppo", unknown, steps=300_000).save(tmp_path)
    ours, theirs = (
        ru.evaluate(p, unknown, customers=10**5)
        for p in (agents.load(tmp_path), baselines.explore_first(unknown))
    )
    assert ours.minus(theirs).interval[0] > 0


def test_an_agent_for_unknown_demand_of_format_2_opens_whole():
    """The actions were recorded by the process that trained and saved it."""
    agent = agents.load(DATA / "agent-format-2" / "unknown")
    recorded = json.loads((DATA / "agent-format-2" / "actions.json").read_text())["unknown"]
    rows = np.array(recorded["observations"], np.float32)
    assert agent.predict(rows)[0].tolist() == recorded["actions"]
    # Different networks can round to the same few prices, so look at the weights too.
    stored = load_file(DATA / "agent-format-2" / "unknown" / "weights.safetensors")
    loaded = agent.model.policy.state_dict()
    assert loaded.keys() == stored.keys() - {"ceiling"}
    assert all(torch.equal(loaded[name], stored[name]) for name in loaded)


@pytest.mark.slow
def test_a_very_high_price_that_nobody_pays_changes_nothing_for_an_agent():
    problems = [ru.Problem(10, 30, 1, ru.revenue(stats.uniform(0, top))) for top in (5, 12)]
    scores = []
    for unpaid in (13, 1e6):
        unknown = ru.UnknownDemand(problems, [2, 4, 6, 8, unpaid], 200)
        agent = agents.train("dqn", unknown, steps=20_000)
        scores.append(ru.evaluate(agent, unknown, customers=5000))
    assert scores[0].ratio == scores[1].ratio > 0.3


@pytest.mark.slow
def test_estimates_are_the_same_to_the_last_bit_on_any_number_of_threads():
    """One digit is enough to change an agent, and numpy's products differ in theirs."""
    code = (
        "import hashlib, numpy as np; from agents.unknown_demand.estimates import Estimator;"
        "offers = np.random.default_rng(0).poisson(30, (1031, 16)) * 1.0;"
        "prior = Estimator(20, tuple(range(1, 17)), 1000, 40).prior(offers, offers // 3);"
        "print(hashlib.sha256(prior.tobytes()).hexdigest())"
    )
    threads = [os.environ | {"OMP_NUM_THREADS": n, "OPENBLAS_NUM_THREADS": n} for n in "12"]
    one, two = (subprocess.check_output([sys.executable, "-c", code], env=each) for each in threads)
    assert one == two
