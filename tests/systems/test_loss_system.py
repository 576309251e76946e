"""`LossSystem` against the compiled kernel, and its hooks against closed forms."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import baselines
import reusable_env as ru

ID = "reusable_env:ReusableResource-v0"
SMALL = ru.scenario("smooth", capacity=4, duration=stats.expon())
HALF = ru.StockPolicy([0] + [0.5] * 4)
PROBLEMS = [
    ru.Problem(1, 3e-4, stats.gamma(2, scale=5e3), ru.revenue(stats.lognorm(0.5, scale=1e-6))),
    ru.Problem(6, 20, stats.pareto(2.5, scale=0.6), ru.revenue({3e8: 0.2, 2e8: 0.4, 1e8: 0.4})),
    ru.Problem(9, 9, 2, ru.welfare(stats.expon(), cost=0.1)),
    ru.Problem(3, 8, {0.5: 0.9, 4: 0.1}, ru.revenue(stats.uniform(1, 2), per="time", fee=1)),
    ru.Problem(5, 12, stats.expon(), np.sqrt),
]


def near(score, right):
    return abs(score.average_reward - right) < np.ptp(score.interval) < 0.05 * abs(right)


def changed(**hooks):
    return type("Mine", (ru.LossSystem,), hooks)(SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_with_no_hook_it_is_the_kernel(problem):
    system, policy = ru.LossSystem(problem), baselines.sdopt(problem)
    score = ru.evaluate(policy, system, customers=200_000)
    assert near(score, ru.evaluate(policy, problem).average_reward) and not score.exact
    seen, rewards = [], []
    for task in (problem, system):
        envs = gym.make_vec(ID, 3000, problem=task, reward="realized")
        first = rows = envs.reset(seed=len(seen) * 10**6)[0]
        for _ in range(30):
            rows, paid, *_, info = envs.step(2 * rows[:, :1] - 1.1)
        prices = np.float32(np.nan_to_num(info["price"], posinf=0))
        seen.append(np.c_[first, rows, info["admitted"], prices].round(12))
        rewards.append(paid)
    pairs = zip(seen[0].T, seen[1].T, strict=True)
    assert min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs) > 1e-4
    assert stats.ttest_ind(*rewards).pvalue > 1e-4


@pytest.mark.slow
def test_each_hook_against_a_closed_form():
    def plain(rate=8, stay=1):
        return ru.evaluate(HALF, ru.Problem(4, rate, stay, SMALL.reward_curve)).average_reward

    by_turns = {
        "remember": lambda self, state, price, sold: 1 - state.memory,
        "reward": lambda self, state, earned, price: earned - state.memory,
    }
    for hooks, right in (
        ({"gap": lambda self, state, drawn: drawn / 2}, plain(rate=16)),
        ({"duration": lambda self, state, drawn, price: drawn * price}, plain(stay=1.5)),
        ({"duration": lambda self, state, drawn, price: 20}, plain(stay=20)),
        ({"speed": lambda self, busy: 2}, plain(stay=0.5)),
        ({"reward": lambda self, state, earned, price: earned**2}, 1.5 * plain()),
        ({"observe": lambda self, state, usual: -usual}, plain()),
        (by_turns | {"initial_memory": 1}, plain() - 4),
    ):
        score = ru.evaluate(HALF, changed(**hooks), customers=200_000)
        assert abs(score.average_reward - right) < np.ptp(score.interval) < 0.03 * plain()
        assert "of the plain problem's FLU" in str(score) and score.settled


@pytest.mark.slow
@pytest.mark.parametrize("period", [100, 8760])
def test_a_cycle_on_the_clock_is_met_in_every_phase_however_long(period):
    def gap(self, state, drawn):
        return drawn * np.where(state.time % period < period / 2, 0.5, 4)

    halves = (ru.Problem(4, rate, stats.expon(), SMALL.reward_curve) for rate in (16, 2))
    right = np.mean([ru.evaluate(HALF, half).average_reward for half in halves])
    score = ru.evaluate(HALF, changed(gap=gap, cycle_length=period), customers=500_000)
    assert abs(score.average_reward - right) < np.ptp(score.interval) < 0.25 * right


@pytest.mark.parametrize(
    ("hooks", "cause"),
    [
        ({"gap": lambda self, state, drawn: -drawn}, "Mine.gap returned a negative time"),
        ({"duration": lambda self, state, drawn, price: drawn * np.nan}, "duration returned NaN"),
        ({"duration": lambda self, state, drawn, price: state.elapsed}, "duration must .* shape"),
        ({"gap": lambda self, state, drawn: 1 if drawn > 1 else 2}, "Mine.gap gets arrays"),
        ({"rewards": lambda self, state, earned, price: 0}, "did you mean reward"),
        ({"speed": lambda self, busy: 0 * busy}, "speed returned 0"),
        ({"reward": lambda self, state, earned, price: None}, "reward must return numbers"),
        ({"observe": lambda self, state, usual: state.stock}, "observe must return a row"),
        ({"remember": lambda self, state, price, sold: state.draws}, "remember must .* shape"),
    ],
)
def test_a_bad_hook_is_named(hooks, cause):
    with pytest.raises(ru.InputError, match=cause):
        gym.make_vec(ID, 5, problem=changed(**hooks)).reset(seed=0)


def test_a_hook_cannot_write_to_the_state_or_read_the_times_left():
    def duration(self, state, drawn, price):
        assert "left" not in state._fields
        drawn *= 2

    with pytest.raises(ValueError, match="read-only"):
        ru.evaluate(HALF, changed(duration=duration))


def test_what_rests_on_the_plain_model_is_refused(tmp_path):
    mine = type("Mine", (ru.Congestion,), {})(SMALL, [1] * 4)
    for call, cause in (
        (lambda: baselines.optimal(mine), "rests on the plain model"),
        (lambda: baselines.ceiling(mine), "no ceiling"),
        (lambda: baselines.values(mine), "no exact values"),
        (lambda: ru.evaluate(HALF, mine, method="exact"), "subclass"),
        (lambda: gym.make(ID, problem=mine, reward="shaped"), "shaped reward"),
        (lambda: gym.make(ID, problem=mine, observation="forecast"), "forecast"),
        (lambda: ru.save_problem(mine, tmp_path / "a.toml"), "is code"),
        (lambda: ru.Congestion(PROBLEMS[3], [1] * 3), "billed at the mean stay"),
        (lambda: gym.make(ID, problem="examples.declared_stay:system"), "Cannot read|neither"),
    ):
        with pytest.raises(ru.InputError, match=cause):
            call()


SHOWN = changed(observe=lambda self, state, usual: np.c_[usual, state.next_stay])


@pytest.mark.slow
@pytest.mark.parametrize(
    "system", [SHOWN, ru.Review(SMALL, 0.3), ru.Congestion(SMALL, [1, 1, 1, 0.5])]
)
@pytest.mark.parametrize("options", [{"observation": "stock", "prices": [1.2, 1.6]}, {}])
def test_the_three_kinds_of_env_pass_the_checkers_and_agree(system, options):
    env = gym.make(ID, problem=system, **options)
    check_env(env.unwrapped, skip_render_check=True), check_for_sb3(env.unwrapped)
    envs, adapter = (
        gym.make_vec(ID, 2, problem=system, **options),
        ru.make_sb3_env(system, 2, **options),
    )
    adapter.reset(), envs.reset(seed=7), env.reset(seed=8)
    for _ in range(20):
        actions = envs.action_space.sample()
        rows, one = envs.step(actions)[0], env.step(actions[1])[0]
        assert rows[1] == pytest.approx(one) and adapter.step(actions)[0].shape == rows.shape
    twin = pickle.loads(pickle.dumps(env))
    assert twin.step(actions[1])[0].tolist() == env.step(actions[1])[0].tolist()
    with pytest.raises(gym.error.ResetNeeded):
        copy.deepcopy(env).step(actions[1])


@pytest.mark.slow
def test_an_env_of_the_users_is_scored_by_its_own_clock():
    quick = changed(gap=lambda self, state, drawn: drawn / 2)
    plain = ru.evaluate(HALF, quick, customers=2000)
    own = ru.evaluate(
        HALF, lambda: gym.make(ID, problem=quick, max_episode_steps=20), customers=2000
    )
    assert own.average_reward == pytest.approx(plain.average_reward)


@pytest.mark.slow
def test_a_change_of_an_attribute_makes_another_problem():
    system = changed(cost=0.0, reward=lambda self, state, earned, price: earned - self.cost)
    before, system.cost = ru.evaluate(HALF, system, customers=1000), 1.0
    with pytest.raises(ru.InputError, match="different problems"):
        ru.evaluate(HALF, system, customers=1000).minus(before)
