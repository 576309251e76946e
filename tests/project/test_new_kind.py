"""A kind of demand can be added without editing the library, by the steps of docs/code.md."""

from dataclasses import dataclass
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
import reusable_env as ru
from agents.kinds import TRAINING, TrainingKind
from baselines.kinds import KINDS, Baselines, stock_baselines
from reusable_bench import sweep
from reusable_bench._runs.kinds import RUN_KINDS, RunKind
from reusable_env._util.frozen import fill
from reusable_env.envs.kinds import ENVS, EnvKind
from reusable_env.model.demand.steady import Steady
from reusable_env.scoring.kinds import SCORING, Scoring
from reusable_env.sim.kinds import DYNAMICS, Dynamics


class Even(Steady):
    """It has steady demand's FLU and warm-up, but none of its rows."""

    words = "evenly spaced arrivals"


@dataclass(frozen=True, eq=False, init=False)
class EvenProblem(ru.Problem):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        fill(self, demand=Even(self.network.capacities, self.network.classes))


class EvenArrivals(NamedTuple):
    gap: float

    @staticmethod
    def build(problem):
        return EvenArrivals(1 / problem.arrival_rate)

    def begin(self, t, s, e, empty):
        s.clock[e] = 0
        return np.empty((0, 3))

    def advance(self, s, e, gap):
        s.clock[e] += self.gap
        return 0.0


ROWS = [
    (DYNAMICS, Dynamics(EvenArrivals.build)),
    (ENVS, EnvKind()),
    (SCORING, Scoring()),
    (KINDS, Baselines(stock_baselines(), reference="sdopt")),
    (TRAINING, TrainingKind()),
    (RUN_KINDS, RunKind()),
]
PROBLEM = EvenProblem(1, 2, stats.expon(), ru.revenue(stats.uniform(0, 2)))


@pytest.fixture
def rows(monkeypatch):
    for table, row in ROWS:
        monkeypatch.setitem(table, Even, row)


@pytest.mark.slow
@pytest.mark.usefixtures("rows")
def test_it_goes_through_an_env():
    envs = gym.make_vec("reusable_env:ReusableResource-v0", 2, problem=PROBLEM)
    envs.reset(seed=0)
    assert [envs.step(np.zeros((2, 1)))[4]["time"][0] for _ in range(3)] == [0.5, 1, 1.5]


@pytest.mark.slow
@pytest.mark.usefixtures("rows")
def test_its_score_is_the_closed_form_and_not_the_poisson_one():
    """The unit is still out at the next arrival with probability q, so a customer finds it free
    with probability (1 - q) / (1 - q + q x)."""
    q, x = np.exp(-0.5), 0.5
    expected = 2 * PROBLEM.reward_curve(x) * (1 - q) / (1 - q + q * x)
    score = ru.evaluate(ru.StockPolicy([0, x]), PROBLEM, customers=400_000)
    assert not score.exact and score.average_reward == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
@pytest.mark.usefixtures("rows", "no_workers")
def test_it_goes_through_training_and_a_sweep(tmp_path):
    assert ru.evaluate(agents.train("ppo", PROBLEM, steps=1), PROBLEM, customers=5000).ratio > 0.3
    table = sweep(PROBLEM, "sdopt,dqn", 1, out=tmp_path, steps=12_000, customers=5000)
    assert table.error.tolist() == ["", ""] and not table.exact.any()


def test_a_kind_with_no_row_is_an_error_and_never_steady(tmp_path):
    for use in (
        lambda: gym.make("reusable_env:ReusableResource-v0", problem=PROBLEM),
        lambda: ru.evaluate(ru.StockPolicy([0, 1]), PROBLEM),
        lambda: agents.train("ppo", PROBLEM),
        lambda: ru.save_problem(PROBLEM, tmp_path / "even.toml"),
    ):
        with pytest.raises(ru.InputError, match="Even has no row"):
            use()
