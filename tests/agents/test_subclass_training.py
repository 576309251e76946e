"""Training on subclasses of `LossSystem`: the learned potential, and hooks that read the clock."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats

import agents
import reusable_env as ru
from agents._potential import LearnedPotential
from reusable_env.envs.attributes import batch_of
from reusable_env.sim.system import SystemSimulator

ENV_ID = "reusable_env:ReusableResource-v0"
SMALL = ru.scenario("smooth", capacity=5, duration=stats.expon())
MENU = {"observation": "stock", "prices": [1.2, 1.5, 1.8]}


class Lingering(ru.LossSystem):
    def duration(self, state, drawn, price):
        return drawn * price / 1.5


def train_ppo(system, **options):
    """Train without scoring the learning curve, which would take longer than these short runs."""
    with mock.patch("agents._loop.curve_point", return_value=(0.0, (0.0, 0.0))):
        return agents.train("ppo", system, **options)


def simulate_shaping(system, table, step_count=1200):
    """Return the rewards, shaped rewards and random admissions, each of shape (step, env)."""
    generator = np.random.default_rng(0)
    simulator = SystemSimulator(system, 512)
    simulator.start(0, "training")
    potential = LearnedPotential(system, simulator.envs, discount=0.9999)
    steps = []
    for _ in range(step_count):
        before = simulator.envs
        admission = table[before.state.stock] + generator.choice([-0.1, 0.1], 512)
        rewards = simulator.step(admission)[0][0]
        shaped_rewards = potential.shape_rewards(rewards, before, admission, simulator.envs)
        steps.append([rewards, shaped_rewards, admission])
    return np.swapaxes(steps[step_count // 3 :], 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        ru.scenario("smooth", capacity=1),
        ru.scenario("smooth", capacity=20),
        ru.scenario("smooth", capacity=5, duration=stats.lognorm(1.2)),
        ru.Problem(5, 10, 1.0, ru.revenue(stats.uniform(1e-6, 1e-6))),
        ru.Problem(5, 1e-5, 1e6, ru.revenue(stats.uniform(1, 1))),
    ],
)
def test_shaping_keeps_the_average_reward(problem):
    table = np.linspace(0.2, 0.9, problem.capacity + 1)
    rewards, shaped_rewards, _ = simulate_shaping(Lingering(problem), table)
    assert shaped_rewards.mean() == pytest.approx(rewards.mean(), rel=0.01)


@pytest.mark.slow
def test_shaped_rewards_give_the_exact_policy_gradient():
    """With one unit and a constant x, the reward per customer is x p / (1 + load x p / 1.5)."""
    problem = ru.scenario("smooth", capacity=1, duration=stats.expon())
    _, shaped_rewards, admission = simulate_shaping(Lingering(problem), np.full(2, 0.4), 2400)
    slope = np.polyfit(admission.ravel(), shaped_rewards.ravel(), 1)[0]
    mean_revenue = np.mean([x * (2 - x) for x in (0.3, 0.5)])
    expected = (2 - 2 * 0.4) / (1 + problem.offered_load * mean_revenue / 1.5) ** 2
    assert slope == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_ppo_beats_a_constant_price_when_prices_make_returns_cluster():
    """A critic that reads only the stock learns a threshold here, which earns less than `fluid`."""
    system = Lingering(ru.scenario("smooth", capacity=100))
    agent = train_ppo(system, steps=1_000_000)
    policies = agent, ru.StockPolicy([0] + [0.7] * 100)
    actual, constant = (ru.evaluate(policy, system, customers=200_000) for policy in policies)
    assert actual.minus(constant).interval[0] > 0


class SeasonalHooks:
    cycle_length = 400

    def reward(self, state, earned, price):
        return earned * (1 + 0.5 * np.sin(2 * np.pi * state.time / 400))


class Seasonal(SeasonalHooks, ru.LossSystem):
    pass


class SeasonalReview(SeasonalHooks, ru.Review):
    pass


class Accelerated(Seasonal):
    def gap(self, state, drawn):
        return drawn / 2


def record_times(trainer, system, steps):
    """Return the clock of every env after each training step, with shape (step, env)."""
    times = []

    def record_clocks(local_variables, global_variables):
        envs = local_variables["env"].unwrapped
        native_envs = envs.get_attr("unwrapped") if trainer == "learn" else [envs]
        times.append(np.concatenate([batch_of(env).status()["time"] for env in native_envs]))
        return True

    if trainer == "learn":
        agents.learn("ppo", ENV_ID, steps, callback=record_clocks, problem=system, **MENU)
    else:
        train_ppo(system, steps=steps, callback=record_clocks)
    return np.array(times)


@pytest.mark.slow
@pytest.mark.parametrize("trainer", ["train", "learn"])
@pytest.mark.parametrize(
    ("system", "steps"),
    [(Seasonal(SMALL), 4096), (Accelerated(SMALL), 8192), (SeasonalReview(SMALL, 0.5), 1024)],
)
def test_training_meets_all_phases_uniformly(trainer, system, steps):
    times = record_times(trainer, system, steps)
    assert np.ptp(times, axis=0).max() < 0.05 * system.cycle_length  # of any one env
    counts, _ = np.histogram(times / system.cycle_length % 1, bins=8, range=(0, 1))
    assert counts / times.size == pytest.approx(np.full(8, 1 / 8), abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("trainer", ["train", "learn"])
@pytest.mark.parametrize(
    "system", [Seasonal(SMALL), Accelerated(SMALL), SeasonalReview(SMALL, 0.5)]
)
def test_a_budget_shorter_than_the_cycle_is_rejected(trainer, system):
    with pytest.raises(ru.InputError, match=r"steps=500 cannot cover .*cycle_length=400"):
        record_times(trainer, system, 500)


@pytest.mark.parametrize("trainer", ["train", "learn"])
@pytest.mark.parametrize("hook", ["reward", "observe"])
def test_an_undeclared_clock_is_rejected(trainer, hook):
    hooks = {
        "reward": SeasonalHooks.reward,
        "observe": lambda self, state, default_observation: np.column_stack(
            [default_observation, state.time % 1]
        ),
    }
    system = type("Undeclared", (ru.LossSystem,), {hook: hooks[hook]})(SMALL)
    with pytest.raises(ru.InputError, match="must declare cycle_length"):
        record_times(trainer, system, 500)


class NightSurcharge(ru.LossSystem):
    """A sale costs 3 in the second half of the cycle, which is more than any customer pays."""

    cycle_length = 400

    def reward(self, state, earned, price):
        return earned - 3 * (earned > 0) * (state.time % 400 >= 200)

    def observe(self, state, default_observation):
        return np.column_stack([default_observation, state.time % 400 >= 200])


@pytest.mark.slow
def test_ppo_learns_a_phase_that_no_env_reaches_from_time_zero():
    agent = train_ppo(NightSurcharge(SMALL), steps=300_000)
    day_admission, night_admission = (agent.predict([[1, 0], [1, 1]])[0].ravel() + 1) / 2
    assert day_admission > 0.4
    assert night_admission < 0.05
