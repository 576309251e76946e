import json

import gymnasium as gym
import numpy as np
import pytest
from oracles import DATA, erlang_loss
from scipy import stats

import baselines
import reusable_env as ru

PLAIN, NETWORK = "reusable_env:ReusableResource-v0", "reusable_env:ReusableNetwork-v0"


def test_observations_match_a_ledger_kept_from_the_infos():
    problem = ru.scenario("smooth", capacity=4, duration=2)
    elapsed, forecast = (
        gym.make(PLAIN, problem=problem, observation=o) for o in ("elapsed", "forecast")
    )
    _, before = elapsed.reset(seed=0, options={"start": "empty"})
    forecast.reset(seed=0, options={"start": "empty"})
    starts, horizons = [], np.geomspace(0.5 / 4, 2, 8)
    for action in np.random.default_rng(0).uniform(-1, 1, (300, 1)):
        observation, reward, _, _, info = elapsed.step(action)
        assert reward == pytest.approx(
            problem.reward_curve((action[0] + 1) / 2) * (before["stock"] > 0)
        )
        starts += [before["time"]] * info["admitted"]
        ages = np.array([info["time"] - start for start in starts if info["time"] - start < 2])
        assert info["stock"] == 4 - len(ages)
        expected = np.r_[1 - len(ages) / 4, ages / (ages + 2), np.zeros(4 - len(ages))]
        assert observation == pytest.approx(expected, abs=1e-6)
        returns = np.exp(-(2 - ages[:, None]) / horizons).sum(axis=0) / 4
        assert forecast.step(action)[0][1:] == pytest.approx(returns, abs=2e-3)
        before = info


def test_reset_draws_from_the_steady_state():
    law = stats.gamma(2, scale=0.5)
    envs = gym.make_vec(PLAIN, 20_000, problem=ru.scenario("smooth", capacity=5, duration=law))
    observations, info = envs.reset(seed=0)
    assert (info["stock"] == 0).mean() == pytest.approx(erlang_loss(5, 5), abs=0.012)
    shares = observations[:, 1:][observations[:, 1:] > 0]
    assert (shares / (1 - shares)).mean() == pytest.approx(law.moment(2) / 2, rel=0.015)


def test_customers_do_not_depend_on_the_action():
    def customers(action):
        env = gym.make(NETWORK, problem="resources")
        env.reset(seed=3)
        infos = [env.step(np.float32([action]))[4] for _ in range(200)]
        return [(info["time"], info["customer_class"]) for info in infos]

    assert customers(-1) == customers(1)


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["expected", "realized", "shaped"])
@pytest.mark.parametrize("problem", ["kinked", "linear", "bikes-v0", "charging-v0", "resources"])
def test_every_reward_has_the_exact_long_run_mean(problem, reward):
    task, policy = ru.scenario(problem), baselines.fluid(problem)
    name = NETWORK if problem == "resources" else PLAIN
    envs = gym.make_vec(name, 1000, problem=task, observation="stock", reward=reward)
    observations, totals = envs.reset(seed=0)[0], np.zeros(1000)
    for _ in range(1000):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        totals += rewards * task.arrival_rate / 1000
    exact = ru.evaluate(policy, task, method="exact").average_reward
    assert abs(totals.mean() - exact) < 4 * stats.sem(totals) < 0.02 * exact


def test_past_the_peak_units_are_blocked_at_the_peak_price():
    envs = gym.make_vec(PLAIN, 20_000, problem="linear", observation="stock", reward="realized")
    envs.reset(seed=0, options={"start": "empty"})
    _, rewards, _, _, info = envs.step(np.full((20_000, 1), 0.6))
    assert set(info["price"]) == {2}
    shares = rewards.mean(), info["admitted"].mean(), info["blocked"].mean()
    assert shares == pytest.approx((1.2, 0.8, 0.2), abs=0.02)


@pytest.mark.parametrize("observation", ["stock", "elapsed", "forecast"])
def test_a_network_of_one_class_is_the_plain_problem(observation):
    problem = ru.scenario("linear", duration=stats.lognorm(1))
    member = ru.CustomerClass(problem.arrival_rate, stats.lognorm(1), problem.reward_curve)
    plain = gym.make(PLAIN, problem=problem, observation=observation)
    network = gym.make(NETWORK, problem=ru.Network([20], [member]), observation=observation)
    plain.reset(seed=0), network.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (100, 1)):
        ours, theirs = plain.step(action), network.step(action)
        assert ([*ours[0], 1], ours[1]) == (list(theirs[0]), theirs[1])


def test_default_levels_are_corners_or_a_grid_through_the_fluid_admission():
    def levels(problem):
        return gym.make(PLAIN, problem=problem, action="discrete").unwrapped.levels

    assert levels("linear") == pytest.approx([0, 0.2, 0.6, 1])
    assert np.isclose(levels(ru.scenario("smooth", arrival_rate=400)), 0.05).any()


def test_rendering_shows_stock_elapsed_times_and_price():
    text, picture = (gym.make(PLAIN, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0, options={"start": "empty"})
    empty = picture.render()
    picture.step(np.float32([1]))
    info = text.step(np.float32([1]))[4]
    assert "stock 19/20   price 1\n" in text.render()
    assert f"elapsed: {info['time']:.3g}" in text.render()
    assert (picture.render() != empty).any()


def trajectory(name, options):
    env = gym.make(name, **options)
    rows = [env.reset(seed=7)[0].tolist()]
    for t in range(12):
        action = t % 3 if options["action"] == "discrete" else np.float32([np.sin(t)])
        observation, reward, _, _, info = env.step(action)
        rows.append([*observation.tolist(), reward, info["time"], min(info["price"], 1e9)])
    return np.concatenate(rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "recorded",
    [
        each
        for path in sorted(DATA.glob("trajectories*.json"))
        for each in json.loads(path.read_text())
    ],
)
def test_v0_envs_keep_their_trajectories(recorded):
    """Recorded when each was new. If one changes, the env needs a new id."""
    assert trajectory(recorded["id"], recorded["options"]) == pytest.approx(
        recorded["values"], abs=1e-5
    )


SHARP = {
    "atoms": {1: 0.5, 2: 0.3, 7: 0.2},
    "some at zero": {0: 0.2, 0.01: 0.3, 30: 0.5},
    "many atoms": dict.fromkeys(np.random.default_rng(0).lognormal(0, 1, 200), 1 / 200),
}


@pytest.mark.slow
@pytest.mark.parametrize("law", SHARP.values(), ids=SHARP)
def test_the_forecast_follows_its_formula_across_the_jumps_of_observed_durations(law):
    problem = ru.scenario("smooth", duration=law)
    values, chances = np.array(list(law.items())).T
    elapsed, forecast = (
        gym.make_vec(PLAIN, 1, problem=problem, observation=o) for o in ("elapsed", "forecast")
    )
    elapsed.reset(seed=1), forecast.reset(seed=1)
    for _ in range(500):
        shares = elapsed.step([[0.1]])[0][0, 1:].astype(float)
        left = values - (problem.duration.mean * shares / (1 - shares))[shares > 0, None]
        alive = chances * (left > 0) / (chances * (left > 0)).sum(axis=1, keepdims=True)
        formula = [
            (alive * np.exp(-abs(left) / h)).sum() / 20 for h in ru.forecast_horizons(problem)
        ]
        assert forecast.step([[0.1]])[0][0, 1:] == pytest.approx(formula, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["resources", ru.scenario("smooth", capacity=600).network])
def test_the_heap_and_the_roster_give_back_the_same_units(problem):
    envs = [gym.make_vec(NETWORK, 8, problem=problem, observation=o) for o in ("stock", "forecast")]
    np.testing.assert_equal(*(env.reset(seed=2)[1] for env in envs))
    for actions in np.random.default_rng(0).uniform(-1, 1, (1100, 8, 1)):
        np.testing.assert_equal(*(env.step(actions)[1:] for env in envs))


def test_under_exponential_durations_the_forecast_counts_the_busy_units():
    problem = ru.scenario("smooth", capacity=600, duration=stats.expon())
    observations, _ = gym.make_vec(PLAIN, 8, problem=problem, observation="forecast").reset(seed=0)
    horizons = ru.forecast_horizons(problem)
    expected = (1 - observations[:, :1]) * horizons / (1 + horizons)
    assert observations[:, 1:] == pytest.approx(expected, abs=1e-4)
