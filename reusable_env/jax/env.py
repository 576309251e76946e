"""A gymnax env that runs `LossSystem`'s own methods, on a batch of one."""

# ruff: noqa: SLF001, since this drives the system as `Changed` does

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from gymnax.environments import environment, spaces

from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env.envs.recording import UncountedEnvMarker
from reusable_env.jax.params import Params, params_of, search
from reusable_env.jax.traced import traced
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.model.systems.base import HOOKS, MOST_WARM_UP, Posted
from reusable_env.model.systems.hook_guards import ClockAccessError, call_with_hidden_clock
from reusable_env.model.systems.loss_system import Array, LossSystem
from reusable_env.sim.actions import MAX_ACTION_MAGNITUDE, Actions, action_for
from reusable_env.sim.pricing import REWARDS


@struct.dataclass
class EnvState(environment.EnvState):
    """`time` counts the steps of the episode, as in gymnax."""

    envs: Any
    lag: Array  # what rounding has kept from the clock (Kahan's summation)


def make(
    problem: ProblemLike | Sequence[ProblemLike] = "smooth",
    observation: str = "elapsed",
    action: str | None = None,
    reward: str = "expected",
    levels: Any = None,
    prices: Any = None,
    max_episode_steps: int = 1000,
) -> tuple[ReusableResource, Params]:
    """Make a gymnax env and its parameters. The options are those of `gym.make`.

    Args:
        problem: A plain problem, a `LossSystem`, a name or a path. Of a list of them, all of one
            class, the parameters are stacked along a first axis for `jax.vmap`.
        observation: "elapsed" or "stock".
        action: "continuous" or "discrete". By default it is "discrete" if there is a menu.
        reward: "expected", "realized" or "shaped".
        levels: The admission probabilities that discrete actions stand for.
        prices: A menu.
        max_episode_steps: After so many a step is truncated, and the system carries on.

    Returns:
        The env, and its parameters, which hold `capacity`, `arrival_rate`, `mean_duration`,
        `fluid_admission` and `fluid_bound`.

    Raises:
        InputError: If an option is unknown, or the problem or a hook cannot run in JAX.
    """
    stacked = isinstance(problem, list | tuple)
    problems = [as_problem(each) for each in (problem if stacked else [problem])]  # type: ignore[union-attr,arg-type]
    if len({type(each) for each in problems}) != 1:
        raise InputError("A list needs at least one problem, and all of the same class.")
    systems = [each if isinstance(each, LossSystem) else LossSystem(each) for each in problems]
    first, demand = systems[0], systems[0].demand
    checks.choice("observation in JAX", observation, ("elapsed", "stock"))
    if demand.review_period:
        raise InputError("A Review cannot run in JAX, since a step serves any number of customers.")
    if checks.choice("reward", reward, REWARDS) == "shaped" and first is problems[0]:
        raise InputError('The shaped reward rests on the plain model; use reward="expected".')
    if (
        any(map(demand.changes, HOOKS)) and demand.figures() != demand.figures()
    ):  # which checks them
        raise InputError(
            f"The hooks of {first} do not repeat, and JAX would run them only once. Take random "
            "numbers from state.draws, and keep a memory in state.memory."
        )
    actions = [Actions(each, action_for(action, prices), levels, prices) for each in problems]
    params = params_of(systems, actions, checks.whole("max_episode_steps", max_episode_steps))
    one = jax.tree.map(lambda part: part[0], params)
    discrete = actions[0].table is not None
    env = ReusableResource(systems, one, stacked, observation, discrete, reward)
    env.uncounted_marker = UncountedEnvMarker()
    return env, params if stacked else one


class ReusableResource(environment.Environment):
    """Made by `make`. One step is one customer, and no episode terminates."""

    def __init__(
        self,
        systems: list[LossSystem],
        params: Params,
        stacked: bool,
        observation: str,
        discrete: bool,
        reward: str,
    ) -> None:
        first, capacities = systems[0], {system.capacity for system in systems}
        self._params, self._observation, self._reward = params, observation, reward
        self._discrete, self._units, self._changes = discrete, max(capacities), first.demand.changes
        hooked = any(map(self._changes, HOOKS))
        self._fixed = self._units if hooked and len(capacities) == 1 else None
        self._system = partial(traced, first, capacity=self._fixed, stacked=stacked)
        self._warm_up = hooked and min(max(s.demand.warm_up() for s in systems), MOST_WARM_UP)
        self._shape = jax.eval_shape(self.reset_env, jax.random.key(0), params)[0].shape

    @property
    def default_params(self) -> Params:
        """Those of the first problem."""
        return self._params

    @property
    def num_actions(self) -> int:
        """As in gymnax: of discrete actions, or 1."""
        return len(jax.tree.leaves(self._params.choices)[0]) if self._discrete else 1

    def action_space(self, params: Params | None = None) -> Any:
        """An index, or an admission probability that is scaled to [-1, 1]."""
        return spaces.Discrete(self.num_actions) if self._discrete else spaces.Box(-1, 1, (1,))

    def observation_space(self, params: Params | None = None) -> Any:
        """As in `gym.make`, and as wide as the largest capacity needs."""
        low, high = (-jnp.inf, jnp.inf) if self._changes("observe") else (0, 1)
        return spaces.Box(low, high, self._shape, jnp.float32)

    def state_space(self, params: Params | None = None) -> Any:
        """Return a nested space with an entry for each field of `EnvState`."""
        params = self._params if params is None else params
        _, state = jax.eval_shape(self.reset_env, jax.random.key(0), params)

        def build_space(field: Any) -> Any:
            if not isinstance(field, tuple):
                low, high = -jnp.inf, jnp.inf
                if jnp.issubdtype(field.dtype, jnp.integer):  # a count of units
                    low, high = 0, params.capacity
                return spaces.Box(low, high, field.shape, field.dtype)
            children = field._asdict().items()  # type: ignore[attr-defined]
            # The random key is an argument of `step`, so the state holds None in its place.
            return spaces.Dict({k: build_space(v) for k, v in children if v is not None})

        return spaces.Dict(
            {
                "time": spaces.Discrete(params.max_steps_in_episode),
                "envs": build_space(state.envs),
                "lag": build_space(state.lag),
            }
        )

    def reset_env(self, key: Array, params: Params) -> tuple[Array, EnvState]:
        """The fluid policy's steady state without the hooks, and then a warm-up with them."""
        system, units, keys = self._system(params), self._units, jax.random.split(key, 3)
        envs, uniform = system._reset(keys[:1], units), system._uniform(keys[1:], 2 * units + 1)[1]
        busy = jnp.minimum(search(params.busy_at_reset, uniform[:, 0]), params.capacity)
        lengths = params.mean_duration * params.under_way.quantile(uniform[:, 1 : units + 1]) ** 0.5
        envs = system._holding(envs, busy, lengths, uniform[:, units + 1 :])
        state = EnvState(jnp.zeros((), int), envs, jnp.zeros(1))

        def fluid_step(state: EnvState, key: Array) -> tuple[EnvState, None]:
            posted = self._posted(params, params.fluid_admission[None], state.envs.luck[:, 2])[0]
            return self._advance(key, state, posted, params)[0], None

        if self._warm_up:
            step_keys = jax.random.split(keys[2], self._warm_up)
            # Hooks that read the clock get no warm-up: it would leave timestamps after time 0.
            with suppress(ClockAccessError):
                envs = call_with_hidden_clock(jax.lax.scan, fluid_step, state, step_keys)[0].envs
                envs = envs._replace(state=envs.state._replace(time=state.lag))
                state = EnvState(state.time, envs, state.lag)
        return self.observe(key, state, None, params), state

    def observe(self, key: Array, state: EnvState, action: Array | None, params: Params) -> Array:
        """Return the float32 observation of `state`. It depends on neither `key` nor `action`."""
        system = self._system(params)
        hook_state = state.envs.state
        rows = system._hook("observe", hook_state, system._usual(hook_state, self._observation))
        return rows[0].astype(jnp.float32)

    def step_env(self, key: Array, state: EnvState, action: Array, params: Params) -> Any:
        """One customer. A bad action, or a capacity that was not made room for, earns NaN."""
        action, before = jnp.reshape(action, 1), state.envs.state
        index, x = action.astype(int), jnp.clip((action.astype(float) + 1) / 2, 0, 1)
        valid = (index == action) & (index >= 0) & (index < self.num_actions)
        valid = (valid if self._discrete else jnp.abs(action) <= MAX_ACTION_MAGNITUDE) & (
            params.capacity == self._fixed if self._fixed else params.capacity <= self._units
        )
        if isinstance(menu := params.choices, Posted):
            index = index if self._discrete else (x * (len(menu.price) - 1) + 0.5).astype(int)
            posted = Posted(menu.price[index], menu.share[index], menu.margin[index])
            x, mean, offered = posted.share, posted.share * posted.margin, before.stock > 0
        else:
            x = menu[index] if self._discrete else x
            posted, mean = self._posted(params, x, state.envs.luck[:, 2])
            offered = (before.stock > 0) & (posted.share > 0)
        if self._reward == "realized":
            compute_payment = partial(
                params.curve.compute_payment,
                has_menu=isinstance(menu, Posted),
                find_piece=partial(search, params.curve.starts),
                xp=jnp,
            )
            posted = posted._replace(compute_payment=compute_payment)
        state, earned = self._advance(key, state, posted, params)
        reward = earned.expected if self._changes("reward") else mean * (before.stock > 0)
        if self._reward == "shaped":
            refund = before.busy / (params.arrival_rate * params.mean_duration)
            reward += params.shadow_price * (refund - x * (before.stock > 0))
        reward = jnp.where(
            valid, earned.realized if self._reward == "realized" else reward, jnp.nan
        )
        after, price = state.envs.state, jnp.where(offered, posted.price, jnp.inf)
        info = {"stock": after.stock, "time": after.time, "admitted": earned.sold, "price": price}
        info = {name: value[0] for name, value in info.items()}
        observation = self.observe(key, state, action, params)
        # gymnax's wrappers accumulate rewards in float32, also under jax_enable_x64.
        return observation, state, reward[0].astype(jnp.float32), jnp.zeros((), bool), info

    @partial(jax.jit, static_argnames=("self",))
    def step(self, key: Array, state: EnvState, action: Array, params: Any = None) -> Any:
        """As gymnax's, but at a truncation the system carries on, so that no reset is drawn."""
        params = self._params if params is None else params
        observation, state, reward, terminated, info = self.step_env(key, state, action, params)
        truncated = self.is_truncated(state, params)
        state = EnvState(jnp.where(truncated, 0, state.time), state.envs, state.lag)
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": observation}
        observation, state = jax.lax.stop_gradient((observation, state))
        return observation, state, reward, terminated, truncated, info

    def is_terminated(self, state: EnvState, params: Params) -> Array:
        """Never."""
        return jnp.zeros((), bool)

    def _posted(self, params: Params, x: Array, luck: Array) -> tuple[Posted, Array]:
        curve, piece = params.curve, search(params.curve.starts, x)
        return curve.posted(*curve.drawn(x, luck, piece, jnp), jnp), curve.reward(x, piece)

    def _advance(self, key: Array, state: EnvState, posted: Posted, params: Params) -> Any:
        system, clock = self._system(params), state.envs.state.time
        envs, earned = system._serve(state.envs._replace(key=key[None]), posted)
        gap, envs = envs.wait + state.lag, system._pass(envs, envs.wait)
        envs = envs._replace(state=envs.state._replace(time=clock + gap))
        return EnvState(state.time + 1, envs, gap - (envs.state.time - clock)), earned
