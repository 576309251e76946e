"""The JAX env against exact scores and the ordinary env."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import baselines
import reusable_env as ru

SKIP_REASON = 'the extra "jax" is not installed; gymnax has no release for Python 3.15'
wrappers = pytest.importorskip("gymnax.wrappers", reason=SKIP_REASON)
jax = pytest.importorskip("jax", reason=SKIP_REASON)
jnp = jax.numpy
make = pytest.importorskip("reusable_env.jax", reason=SKIP_REASON).make

SMALL = ru.scenario("smooth", capacity=4, duration=stats.expon())
PROBLEMS = [
    ru.Problem(1, 3e-12, stats.gamma(2, scale=5e11), ru.revenue(stats.lognorm(0.5, scale=1e-15))),
    ru.Problem(6, 20, stats.pareto(1.3, scale=0.2), ru.revenue({3e15: 0.2, 2e15: 0.4, 1e15: 0.4})),
    ru.Problem(9, 9e9, 2e-9, ru.welfare(stats.expon(), cost=0.1)),
    ru.Problem(3, 8, {0.5: 0.9, 4: 0.1}, ru.revenue(stats.uniform(1, 2), per="time", fee=1)),
    ru.Problem(2, 5000, stats.lognorm(2, scale=0.1), np.sqrt),
    ru.Problem(70, 200, stats.expon(), ru.welfare({2: 0.3, 1: 0.7})),
]


def run(env, params, policy, envs=256, steps=1500):
    """[env, ...]: the first and last observations, each step's reward, and the last info."""

    def one(key):
        def step(carry, key):
            observation, state = carry
            observation, state, reward, *_, info = env.step(key, state, policy(observation), params)
            return (observation, state), (reward, info)

        first, state = env.reset(key, params)
        keys = jax.random.split(jax.random.fold_in(key, 1), steps)
        (last, _), (rewards, infos) = jax.lax.scan(step, (first, state), keys)
        return first, last, rewards, jax.tree.map(lambda part: part[-1], infos)

    return jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), envs))


def agrees(rewards, problem, right):
    means = np.asarray(rewards, float).mean(axis=1) * problem.arrival_rate / right
    return abs(means.mean() - 1) < 4 * stats.sem(means) < 0.04


def by_stock(table, capacity):
    return lambda seen: 2 * table[jnp.round(seen[0] * capacity).astype(int)] - 1


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["expected", "realized", "shaped"])
def test_stacked_problems_of_any_scale_earn_their_exact_scores(reward):
    """Each starts in the steady state of the policy that it runs, so no warm-up is left out."""
    env, params = make(PROBLEMS, "stock", reward=reward)
    assert params.capacity.tolist() == [problem.capacity for problem in PROBLEMS]

    def rewards(params):
        return run(env, params, lambda _: 2 * params.fluid_admission - 1, 2048, 300)[2]

    for problem, found in zip(PROBLEMS, jax.jit(jax.vmap(rewards))(params), strict=True):
        right = ru.evaluate(baselines.fluid(problem), problem).average_reward
        means = np.asarray(found, float).mean(axis=1) * problem.arrival_rate / right
        assert (
            abs(means.mean() - 1)
            < 4 * stats.sem(means)
            < (0.5 if right < 1e4 * problem.arrival_rate else 0.05)
        )


@pytest.mark.slow
@pytest.mark.parametrize("stays", [stats.pareto(1.05), stats.lognorm(3), {1: 1 - 1e-6, 1e6: 1e-6}])
def test_a_tail_keeps_its_mean_on_the_grid_of_32_bits(stays):
    table = make(ru.scenario("smooth", duration=stays))[1].stays._replace(mean=1.0)
    drawn = np.asarray(jax.jit(table.quantile)((jnp.arange(2**23) + 0.5) / 2**23), float)
    assert drawn.mean() == pytest.approx(1, abs=1e-4) and drawn.min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"action": "discrete"}, {"prices": [1.2, 1.5, 1.8], "action": "continuous"}]
)
def test_observations_and_prices_have_the_law_of_the_ordinary_env(options):
    problem = ru.scenario("smooth", capacity=5, duration=stats.lognorm(1))
    env, params = make([problem, "smooth"], **options)
    discrete = options["action"] == "discrete"

    def policy(seen):
        return (15 * seen[..., 0] + 0.5).astype(int) if discrete else 0.9 - 1.8 * seen[..., :1]

    first, last, rewards, info = run(env, env.default_params, policy, 3000, 30)
    envs = gym.make_vec("reusable_env:ReusableResource-v0", 3000, problem=problem, **options)
    start = rows = envs.reset(seed=0)[0]
    for _ in range(30):
        rows, paid, *_, told = envs.step(policy(rows))
    assert first.shape[1:] == env.observation_space(params).shape == (21,) and not last[:, 6:].any()
    ours = np.c_[first[:, :6], last[:, :6], rewards[:, -1], info["price"], info["admitted"]]
    theirs = np.c_[start, rows, paid, told["price"], told["admitted"]]
    for pair in zip(
        *((np.float64(each).T.clip(max=9) + 1.23e-4).round(3) for each in (ours, theirs)),
        strict=True,
    ):
        assert stats.ks_2samp(*pair, method="asymp").pvalue > 1e-4


@pytest.mark.slow
def test_variants_of_mixed_sizes_earn_their_exact_scores():
    plains = [ru.scenario("smooth", capacity=c, duration=stats.gamma(c)) for c in (3, 7)]
    for systems in (
        [ru.Congestion(each, np.linspace(1, 0.4, each.capacity)) for each in plains],
        [ru.Maintenance(each, stats.expon(scale=each.capacity)) for each in plains],
    ):
        env, params = make(systems, "stock")
        policies = [baselines.sdopt(system) for system in systems]
        tables = np.array([np.resize(each.admission, 8) for each in policies])
        found = jax.vmap(lambda p, t, env=env: run(env, p, by_stock(t, p.capacity))[2])(
            params, tables
        )
        for system, policy, rewards in zip(systems, policies, found, strict=True):
            assert agrees(rewards[:, 100:], system, ru.evaluate(policy, system).average_reward)


class Everything(ru.LossSystem):
    initial_memory, longer = np.zeros(2), np.array([1, 1.2, 1.4, 1.6, 1.8])

    def duration(self, state, drawn, price):
        return drawn * self.longer[state.busy] * price

    def reward(self, state, earned, price):
        return earned + 0.1 * state.memory[:, 0]

    def remember(self, state, price, sold):
        return self.xp.column_stack([state.memory[:, 1], sold])

    def observe(self, state, usual):
        return self.xp.column_stack([usual, state.elapsed[:, : self.capacity].max(axis=1)])


@pytest.mark.slow
def test_a_users_hooks_earn_what_they_do_in_numpy():
    env, params = make(system := Everything(SMALL), "stock")
    _, last, rewards, _ = run(env, params, lambda _: 0.0)
    score = ru.evaluate(ru.StockPolicy([0] + [0.5] * 4), system, customers=10**6)
    assert agrees(rewards, system, score.average_reward) and last.shape[1] == 2


@pytest.mark.slow
def test_a_long_run_keeps_its_clock_and_only_truncates():
    env, params = make(SMALL, "stock", max_episode_steps=3)
    _, state = env.reset(key := jax.random.key(0), params)
    clock = state.envs.state._replace(time=jnp.full(1, 2.0**24))  # where a gap is under one bit
    state = state.replace(envs=state.envs._replace(state=clock))

    def step(state, key):
        _, state, _, terminated, truncated, info = env.step(key, state, 0.0, params)
        return state, (terminated, truncated, info["time"])

    terminated, truncated, times = jax.lax.scan(step, state, jax.random.split(key, 30_000))[1]
    assert not terminated.any() and truncated.tolist() == [False, False, True] * 10_000
    assert float(times[-1]) - 2**24 == pytest.approx(30_000 / 8, rel=0.03)


@pytest.mark.slow
def test_parameters_can_be_replaced_and_a_bad_step_earns_nan():
    env, params = make(SMALL, "stock", prices=[1.5])
    other = ru.Problem(3, 20, 0.25, SMALL.reward_curve)
    fewer = params.replace(capacity=3, arrival_rate=20.0, mean_duration=0.25)
    right = ru.evaluate(ru.StockPolicy([0] + [0.5] * 3), other).average_reward
    assert agrees(run(env, fewer, lambda _: 0)[2][:, 100:], other, right)
    state = env.reset(key := jax.random.key(0), params)[1]
    for action, given in ((1, params), (-1, params), (0, params.replace(capacity=5))):
        assert np.isnan(env.step(key, state, action, given)[2])


@pytest.mark.slow
@pytest.mark.parametrize("enable_x64", [False, True])
def test_log_wrapper_scans_with_float32_rewards(enable_x64):
    with jax.enable_x64(enable_x64):
        env, params = make(SMALL, "stock", prices=[1.5])
        env = wrappers.LogWrapper(env)

        def step_env(state, key):
            _, state, reward, *_ = env.step(key, state, jnp.int32(0), params)
            return state, reward

        _, initial_state = env.reset(jax.random.key(0), params)
        keys = jax.random.split(jax.random.key(1), 50)
        _, rewards = jax.lax.scan(step_env, initial_state, keys)
    assert rewards.dtype == jnp.float32
    assert np.unique(rewards).tolist() == pytest.approx([0, 0.75])  # price 1.5, probability 0.5


@pytest.mark.slow
def test_observe_and_state_space_agree_with_reset_and_step():
    env, params = make(SMALL)
    key = jax.random.key(0)
    space = env.state_space(params)
    observation, state = env.reset(key, params)
    np.testing.assert_allclose(env.observe(key, state, None, params), observation, rtol=1e-6)
    assert space.contains(state)
    observation, state, *_ = env.step(key, state, 1.0, params)
    np.testing.assert_allclose(env.observe(key, state, 1.0, params), observation, rtol=1e-6)
    assert space.contains(state)
    overfull = state.envs.state._replace(stock=jnp.array([SMALL.capacity + 1]))
    assert not space.contains(state.replace(envs=state.envs._replace(state=overfull)))


@pytest.mark.slow
@pytest.mark.parametrize(("options", "action"), [({}, 0.6), ({"prices": [1.0]}, 0)])
def test_the_realized_reward_is_the_customers_own_value(options, action):
    env, params = make("kinked", "stock", reward="realized", **options)
    rewards = run(env, params, lambda _: action, envs=16, steps=100)[2]
    assert np.unique(np.round(rewards, 4)).tolist() == [0, 1, 2]


@pytest.mark.slow
def test_a_reset_leaves_no_timestamp_in_the_future():
    env, params = make(hooked(remember=lambda self, state, price, sold: state.time), "stock")
    _, state = env.reset(jax.random.key(0), params)
    assert state.envs.state.memory <= state.envs.state.time


def hooked(**hooks):
    return type("Mine", (ru.LossSystem,), hooks)(SMALL)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("review-v0",), "Review cannot run"),
        (("rush-v0",), "steady demand"),
        (("smooth", "forecast"), "elapsed, stock"),
        (("congestion-v0", "stock", None, "shaped"), "plain model"),
        ((["smooth", "congestion-v0"],), "same class"),
        ((ru.scenario("smooth", duration=1e35),), "32 bits"),
        ((hooked(gap=lambda self, state, drawn: np.sqrt(drawn)),), "Mine.gap cannot run in JAX"),
        ((hooked(gap=lambda self, state, drawn: -drawn),), "negative time"),
        ((hooked(gap=lambda self, s, drawn: drawn * np.random.default_rng().random()),), "repeat"),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(arguments, cause):
    with pytest.raises(ru.InputError, match=cause):
        make(*arguments)
