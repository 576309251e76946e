"""Run a policy in real envs, through real wrappers, as its user's own loop would.

Each env takes over one row of a simulator, and notes the x that each customer gets. Customers are
drawn without regard to the action. So the simulator meets the same ones when it is given those x,
and every method of scoring can go on as it does for any other policy.
"""

from array import array
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from reusable_env._util import checks, trees
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.memory import check_memory
from reusable_env._util.progress import Progress
from reusable_env.envs.attributes import batch_of
from reusable_env.envs.batch import Batch
from reusable_env.envs.kinds import ENVS
from reusable_env.envs.single import ReusableResourceEnv
from reusable_env.model.problem import AnyProblem, Network, fingerprint
from reusable_env.policies.adapters import Adapter, Answer, FunctionPolicy, ModelPolicy
from reusable_env.policies.base import AdmissionPolicy, Policy, fitted_to
from reusable_env.policies.menu import MenuPolicy
from reusable_env.policies.mixed import Mixed
from reusable_env.policies.wrappers import layers
from reusable_env.sim.observations.layout import without_clock
from reusable_env.sim.simulator import Simulator

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_AT_ONCE = 128  # replications; more envs than that fall out of the processor's cache
_MOST_IDLE = 10_000  # steps in a row that serve no customer


class WrapperProperties(NamedTuple):
    may_act: bool  # whether a wrapper or the policy may depend on the step within an episode
    episode_limit: int  # in steps; 0 if there is no time limit
    cycle_length: float | None  # declared by a wrapper that depends on info["time"]


@dataclass(eq=False)
class Driven(Policy):
    """A policy that is scored in real envs. `predict` takes the observations of the wrapped env.

    Attributes:
        inner: The policy that acts there.
        wrap: Puts the wrappers that are part of the policy around an env.
        make_env: Makes the env under those, if it is not the open env of the problem.
        options: That env's `env_options`, with the prices of a sealed one.
        counts_pay: The score is of what that env pays, and not of the problem's reward.
    """

    inner: Policy
    wrap: Wrap | None = None
    make_env: Callable[[], gym.Env[Any, Any]] | None = None
    options: dict[str, Any] | None = field(default=None, repr=False)
    counts_pay: bool = False

    def __post_init__(self) -> None:
        self.period, options = self.inner.period, self.env_options
        self.observation, self.action = options["observation"], options["action"]
        self.levels = options.get("levels")

    @property
    def env_options(self) -> dict[str, Any]:
        """Of the env under the wrappers."""
        return self.options or self.inner.env_options

    @property
    def bare(self) -> bool:
        return self.wrap is None and not self.counts_pay

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> Answer:
        return self.inner.predict(observation, state, episode_start, deterministic=deterministic)

    def assume_action(self, action: str) -> None:
        if isinstance(self.inner, Adapter) and not self.options:
            self.inner.assume_action(action)
            self.action = self.inner.action

    def check_fits(self, problem: AnyProblem) -> None:
        if not (self.options and isinstance(self.inner, Adapter)):
            self.inner.check_fits(problem)
        self.__post_init__()

    def inspect_wrappers(self, problem: AnyProblem) -> WrapperProperties:
        """Build one env, and return what its wrappers declare."""
        with closing(_Replication(self, self._base(problem))) as replication:
            *wrappers, _ = layers(replication.env)
        sees_episodes = not isinstance(self.inner, FunctionPolicy | AdmissionPolicy | MenuPolicy)
        has_custom_wrapper = any(type(wrapper) not in _NEUTRAL_WRAPPERS for wrapper in wrappers)
        time_limits = [
            wrapper._max_episode_steps  # noqa: SLF001 (the spec of a hand-wrapped env may be None)
            for wrapper in wrappers
            if isinstance(wrapper, gym.wrappers.TimeLimit)
        ]
        cycle_length = None
        if replication.env.has_wrapper_attr("cycle_length"):
            declared = replication.env.get_wrapper_attr("cycle_length")
            cycle_length = checks.positive("A wrapper's cycle_length", declared)
        may_act = has_custom_wrapper or sees_episodes
        return WrapperProperties(may_act, min(time_limits, default=0), cycle_length)

    def run(self, simulator: Simulator, steps: int, deterministic: bool) -> Floats:
        """[customer, env]: each one's x, from where the simulator stands.

        It also sets `paid`, and `episode_lengths`: the customers in each episode that ended.
        """
        self.episode_lengths: list[int] = []
        check_memory(steps * simulator.size, 32, "A run of {:,} customers in real envs")
        function = self.inner if isinstance(self.inner, FunctionPolicy) else None
        # A function that takes one observation may remember things, so it meets one env at a time.
        most = 1 if function and not function.batched else _AT_ONCE
        found, progress = np.empty((1 + self.counts_pay, simulator.size, steps)), Progress()
        spare = self._base(simulator.problem) if self.bare else None  # nothing in it remembers
        for first in range(0, simulator.size, most):
            at_once = min(most, simulator.size - first)
            with ExitStack() as stack:
                runs = []
                for _ in range(at_once):
                    env = spare or self._base(simulator.problem)
                    runs.append(stack.enter_context(closing(_Replication(self, env))))
                if len({id(run.batch) for run in runs}) < at_once:
                    raise InputError("make_env must make a new env each time that it is called.")
                for row, run in enumerate(runs, first):
                    run.start(simulator, row)
                if function and function.is_plain:
                    _call(function, runs[0], steps)
                else:
                    _step_together(self.inner, runs, steps, deterministic)
                for row, run in enumerate(runs, first):
                    for part, record in zip(found, (run.taken, run.record), strict=False):
                        part[row] = record[:steps]
                    self.episode_lengths += np.diff(run.episode_ends).tolist()
            progress.report(first + at_once, simulator.size)
        self.paid = found[-1].T
        return np.ascontiguousarray(found[0].T)

    def _base(self, problem: AnyProblem) -> gym.Env[Any, Any]:
        if self.make_env is not None:
            return self.make_env()
        name = "ReusableNetwork" if isinstance(problem, Network) else ENVS.of(problem).name
        options: Any = self.env_options | {"problem": problem, "disable_env_checker": True}
        if self.bare:  # only the function sees it, which is shown no reward and no episodes
            options["reward"] = "expected"
        elif isinstance(self.inner, Adapter):
            options |= self.inner.chain.conditions
            if problem.demand.horizon:  # any other reward would show a wrapper the hidden problem
                options["reward"] = "realized"
        env = gym.make(f"{name}-v0", **options)
        return env.unwrapped if self.bare else env


def may_remember(policy: Policy) -> bool:
    return isinstance(policy, FunctionPolicy) and not (policy.batched or policy.memoryless)


def batch_under(env: Any, maker: str) -> Batch:
    if not (isinstance(env, gym.Env) and isinstance(env.unwrapped, ReusableResourceEnv)):
        raise InputError(
            f"{maker} must give a single Gymnasium env, with one of ours under any wrappers, not "
            f"{checks.show(env)}."
        )
    return batch_of(env.unwrapped)


class _Till(gym.Wrapper):  # type: ignore[type-arg]
    """Notes what an env pays, shared evenly among the customers whom each step serves."""

    def __init__(self, env: gym.Env[Any, Any], batch: Batch) -> None:
        super().__init__(env)
        self.paid, self._batch, self._owed = array("d"), batch, 0.0

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        reward = outcome[1]
        self._owed += reward if type(reward) is float else np.asarray(reward, float).item()
        if served := len(self._batch.taken or ()) - len(self.paid):
            self.paid.fromlist([self._owed / served] * served)
            self._owed = 0.0
        return outcome


_NEUTRAL_WRAPPERS = (
    gym.Wrapper,
    gym.wrappers.OrderEnforcing,
    gym.wrappers.PassiveEnvChecker,
    gym.wrappers.TimeLimit,
    _Till,
)


class _Replication:
    """One env with its wrappers. A reset tells them and the policy, but the customers carry on.

    Only a task that terminates really starts again, as it would in its user's loop.
    """

    def __init__(self, policy: Driven, env: gym.Env[Any, Any]) -> None:
        self._policy, self.batch, self._base = policy, batch_under(env, "make_env"), env.unwrapped
        # Gymnasium's checks of the first calls would add a tenth to the time of every step.
        for wrapper in layers(env)[:-1]:
            while type(wrapper.env) in (
                gym.wrappers.OrderEnforcing,
                gym.wrappers.PassiveEnvChecker,
            ):
                wrapper.env = wrapper.env.env
        self._till = _Till(env, self.batch) if policy.counts_pay else None
        self.env = self._till or env
        if policy.wrap is not None:
            self.env = policy.wrap(self.env)
            batch_under(self.env, "wrap")
        self.close, self.space = self.env.close, self.env.action_space
        # Whether an index would be misread.
        self.continuous = self.space == self._base.action_space and self.space.shape != ()
        if isinstance(policy.inner, ModelPolicy):
            policy.inner.check_env(self.env)

    def start(self, simulator: Simulator, row: int) -> None:
        own = self.batch.problem
        if own is not simulator.problem and fingerprint(own) != fingerprint(simulator.problem):
            raise InputError("make_env must give an env of the same problem each time.")
        # For the wrappers' own draws, which Gymnasium seeds apart from the customers.
        seed = int(simulator.state.stream[row] >> np.uint64(1))
        self.taken = self.batch.take_over(simulator, row)
        self.episode_ends = [0]  # in customers served
        self.record = self.taken if self._till is None else self._till.paid
        self._idle = self._served = 0
        self.space.seed(seed)
        self._reset(seed, carry_on=True)

    def step(self, action: Any) -> None:
        self.observation, _, terminated, truncated, _ = self.env.step(action)
        self.starts = False
        if len(self.taken) > self._served:
            self._served, self._idle = len(self.taken), 0
        elif (idle := self._idle + 1) < _MOST_IDLE:
            self._idle = idle
        else:
            raise InputError(f"The wrappers took {idle:,} steps without one of the env under them.")
        if terminated or truncated:
            self.episode_ends.append(len(self.taken))
            self._reset(None, carry_on=not terminated)

    def _reset(self, seed: int | None, carry_on: bool) -> None:
        is_policys = self._till is None  # a policy's wrappers cannot restart the world
        self.batch.carries_on = carry_on or is_policys
        self.observation, self.starts = self.env.reset(seed=seed)[0], True
        self.batch.carries_on = is_policys
        if self.env.unwrapped is not self._base:
            raise InputError("The wrappers must keep the env that they were given under them.")


def _call(policy: FunctionPolicy, run: _Replication, steps: int) -> None:
    """The loop below for a function of one observation, at a fifth of the cost."""
    function, width, answers = policy.function, policy.chain.width, []
    while len(run.record) < steps:
        seen = without_clock(run.observation, width) if width else run.observation
        answers.append(answer := function(seen))
        run.step(answer if run.space.shape is None else fitted_to(run.space, answer, 1)[0])
    if run.continuous and policy.may_give_indices:
        policy.check_not_indices(policy.joined(answers))


def _step_together(
    policy: Policy, runs: list[_Replication], steps: int, deterministic: bool
) -> None:
    """Each replication keeps its row until all have ended, since a policy's state goes by row."""
    state, going, space = None, list(enumerate(runs)), runs[0].space
    masked = isinstance(policy, ModelPolicy) and policy.takes_masks
    masked = masked and runs[0].env.has_wrapper_attr("action_masks")
    masks = [run.env.get_wrapper_attr("action_masks") for run in runs] if masked else []
    # Each round goes the other way, so that it starts with envs that are still in the cache.
    while going := [(i, run) for i, run in reversed(going) if len(run.record) < steps]:
        rows = trees.stack([run.observation for run in runs])
        starts = np.array([run.starts for run in runs])
        more = {"action_masks": np.array([mask() for mask in masks])} if masks else {}
        if isinstance(policy, Mixed):
            actions, state = policy.sample(rows, getattr(space, "n", None), state, starts, **more)
        elif isinstance(policy, Adapter):
            actions, state = policy.answer(rows, state, starts, deterministic, **more)
            actions = policy.chain.act(actions)
            if runs[0].continuous:
                policy.check_not_indices(actions)
        else:
            actions, state = policy.predict(rows, state, starts, deterministic=deterministic)
        each = list(trees.rows(fitted_to(space, actions, len(runs))))
        for row, run in going:
            run.step(each[row])
