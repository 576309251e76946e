"""A policy that has been checked against a problem, and all that scoring may assume of it."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import Floats, InputError
from reusable_env.envs.batch import lone_env_keeps_ages
from reusable_env.model.problem import AnyProblem, menus_of
from reusable_env.model.systems.base import Changed
from reusable_env.policies.adapters import Answer
from reusable_env.policies.base import LOOK_LIKE_INDICES, AdmissionPolicy, Policy, as_actions
from reusable_env.policies.driver import Driven, may_remember
from reusable_env.policies.interface import check_period
from reusable_env.policies.menu import MenuPolicy
from reusable_env.policies.mixed import Mixed
from reusable_env.policies.tables import ClockPolicy, StockPolicy, stock_table
from reusable_env.sim.actions import Actions, indices_at
from reusable_env.sim.observations.layout import Layout, Observations
from reusable_env.sim.pricing import SCORED
from reusable_env.sim.simulator import Simulator
from reusable_env.sim.system import simulator_for


class BoundPolicy:
    """What every method of scoring takes. It is good for as long as the policy does not change.

    Attributes:
        samples: It is to draw its actions at random, as a model does in training.
        memoryless: It is promised to be a fixed function of its observation.
        stock_only: It is a fixed function of the "stock" observation.
        mixed: It draws its action, by chances that are a fixed function of its observation. It is
            then not `memoryless`.
        table: x[cell of the cycle, stock] if it is one of our own tables, and else None.
        menus: Each class's, if its actions are prices. Its x is then a place in a menu.
        driven: The policy, if it has to be run in real envs.
        opaque: It has wrappers or an env of its own, and so is run on no other problem.
    """

    def __init__(self, policy: Policy, problem: AnyProblem, deterministic: bool = True) -> None:
        if not isinstance(policy, Policy):
            raise InputError(
                f"A {type(policy).__name__} is not a policy; wrap a model or function in "
                "as_policy(...), or a list of admission probabilities in StockPolicy(...)."
            )
        policy.check_fits(problem)
        check_period(policy.period, problem)  # which a subclass may have set
        self.policy, self.problem = policy, problem
        draws, promised = isinstance(policy, Mixed), promises_no_memory(policy)
        self.samples = not (deterministic or draws or acts_as(policy, AdmissionPolicy))
        self.memoryless, self.mixed = promised and not draws, promised and draws
        self.stock_only = policy.observation == "stock" and self.memoryless
        self.prices = _prices_of(policy, problem)
        self.menus = menus_of(problem, self.prices)
        self.table = _table(policy, problem)
        lone = Driven(policy) if may_remember(policy) else None
        self.driven = policy if isinstance(policy, Driven) else lone
        self.opaque = bool(self.driven and (self.driven.wrap or self.driven.make_env))

    def simulator(self, size: int, problem: AnyProblem | None = None, **options: Any) -> Simulator:
        """Envs that it can drive, of its own problem or of one with the same prices and buyers."""
        shown = self.policy.observation
        if self.opaque and lone_env_keeps_ages(self.problem):
            options["keep_ages"] = True  # as the envs do that take over its rows
        if isinstance(self.problem.demand, Changed):  # our own tables read the usual observation
            options["hooked"] = not isinstance(self.policy, AdmissionPolicy | MenuPolicy)
        return simulator_for(problem or self.problem, size, shown, menus=self.menus, **options)

    def outcomes(self, x: Floats, k: int = 0) -> tuple[Floats, Floats]:
        """The chance that a customer of class k who fits takes units, and the mean reward."""
        if self.menus is None:
            return x, self.problem.network.classes[k].reward_curve.envelope(x)
        menu = self.menus[k]
        chosen = indices_at(x, len(menu.shares))
        return menu.shares[chosen], menu.rewards[chosen]

    def stock_outcomes(self, x: Floats) -> tuple[Floats, Floats]:
        """The `outcomes` of a table whose last axis is the stock, from 0."""
        (shares, rewards), has_stock = self.outcomes(x), np.arange(x.shape[-1]) > 0
        return shares * has_stock, rewards * has_stock

    @cached_property
    def by_stock(self) -> Floats | None:
        """x by free capacity, under steady demand of one class; None if it reads more."""
        if not (self.stock_only and len(self.problem.network.classes) == 1):
            return None
        if self.table is not None:
            return self.table[0]
        if (admission := self.at(self._stocks())) is not None:
            admission[0] = 0
        return admission

    @cached_property
    def outcomes_by_stock(self) -> tuple[Floats, Floats] | None:
        """The `stock_outcomes` of `by_stock`, or their means for a mixed policy."""
        one_class = len(self.problem.network.classes) == 1
        if not (self.mixed and one_class and self.policy.observation == "stock"):
            return None if self.by_stock is None else self.stock_outcomes(self.by_stock)
        shares, rewards = self.mean_outcomes(self._stocks())
        shares[0] = rewards[0] = 0
        return shares, rewards

    def _stocks(self) -> Observations:
        network = self.problem.network
        in_use = np.arange(network.demand.slots[0], -1, -1)[:, None] * network.uses[0]
        return Layout.of(self.problem, "stock").compose(network.capacities - in_use)

    def mean_outcomes(self, observations: Observations, k: int = 0) -> Floats:
        """[2, row]: a mixed policy's `outcomes`, weighted by its chances, for rows of class k."""
        policy, table = self.policy, self._actions.table
        assert isinstance(policy, Mixed) and table is not None
        each = np.array(self.outcomes(table[k], k))

        def ask(rows: Observations) -> Answer:
            chances, state = policy.chances(rows, table.shape[1])
            return each @ chances.T, state

        if (answers := _asked_twice(ask, observations)) is None:
            raise InputError("This policy was declared memoryless, but it stacks observations.")
        found, backwards = answers
        if (np.abs(found - backwards) > 1e-4 * np.abs(each).max(axis=1, keepdims=True)).any():
            raise InputError(
                "This policy was declared memoryless, but gave two rows of chances for one "
                "observation."
            )
        return found

    def at(self, observations: Observations, k: int = 0) -> Floats | None:
        """x for each row, all of class k, if it is said to have no memory; None if it has one."""
        answers = _asked_twice(lambda rows: self._ask(rows, np.full(len(rows), k)), observations)
        if answers is None:
            return None
        admission, backwards = answers
        if not np.allclose(admission, backwards, rtol=0, atol=1e-4):
            raise InputError(
                "This policy was declared memoryless, but gave two actions for one observation."
            )
        return admission

    def drive(
        self, simulator: Simulator, steps: int, episode: int | None = None
    ) -> Iterator[Floats]:
        """x for the customer at hand in each env, so many times. The caller steps in between.

        The policy is told that an episode starts at first, and then every `episode` steps.
        """
        if self.driven:
            return iter(self.driven.run(simulator, steps, not self.samples))
        return itertools.islice(self._choices(simulator, episode), steps)

    def rewards(self, simulator: Simulator, steps: int) -> Iterator[Floats]:
        """What each of so many customers brings in each env."""
        simulator.reward, found = SCORED, self.drive(simulator, steps)
        if self.driven and self.driven.counts_pay:
            return iter(self.driven.paid)
        return (simulator.step(x)[0][0] for x in found)

    def _choices(self, simulator: Simulator, episode: int | None) -> Iterator[Floats]:
        policy, state = self.policy, None
        if isinstance(policy, AdmissionPolicy) and acts_as(policy, AdmissionPolicy):
            while True:
                yield policy.admit(simulator.observe())
        for step in itertools.count():
            seen, first = simulator.observe(), step % (episode or inf) == 0
            x, state = self._ask(seen, simulator.customer_class, state, first, not self.samples)
            yield x

    @cached_property
    def _actions(self) -> Actions:
        return Actions(self.problem, self.policy.action, self.policy.levels, self.prices)

    def _ask(
        self,
        observations: Observations,
        classes: NDArray[np.int64],
        state: Any = None,
        first: bool = True,
        deterministic: bool = True,
    ) -> tuple[Floats, Any]:
        """Call `predict`, check its answer, and give x for each row and the next state."""
        policy, actions, starts = self.policy, self._actions, np.full(len(classes), first)
        if isinstance(policy, Mixed) and actions.table is not None:
            indices, state = policy.sample(observations, actions.table.shape[1], state, starts)
            return actions.table[classes, indices], state
        answer = policy.predict(observations, state, starts, deterministic=deterministic)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise InputError("A policy's predict must return (actions, state), as SB3's does.")
        chosen = as_actions(answer[0])
        if actions.table is None and chosen.dtype.kind in "iu" and chosen.max(initial=0) > 1:
            raise InputError(LOOK_LIKE_INDICES)
        return actions.decode(answer[0], classes), answer[1]


def _prices_of(policy: Policy, problem: AnyProblem) -> Any:
    prices = policy.env_options.get("prices")
    by_default = policy.action == "discrete" and policy.levels is None
    unused = prices is None and problem.demand.prices is None
    if by_default and unused and getattr(policy, "prices", None) is not None:
        warnings.warn(
            "This policy's actions are read as the default levels. If they are indices into its "
            '`prices`, add "prices" to its env_options.',
            stacklevel=4,
        )
    return prices


def _table(policy: Policy, problem: AnyProblem) -> Floats | None:
    if isinstance(policy, StockPolicy) and acts_as(policy, StockPolicy, "admit"):
        return stock_table(policy.admission, problem.network.capacities[0])[None]
    if isinstance(policy, ClockPolicy) and acts_as(policy, ClockPolicy, "admit"):
        return policy.admission
    if isinstance(policy, MenuPolicy) and acts_as(policy, MenuPolicy):
        shares = _table(policy.by_share, problem)
        return None if shares is None else policy.places(shares)
    return None


def acts_as(policy: Policy, kind: type, *methods: str) -> bool:
    """Whether it is of this kind, with no `predict` or other such method of its own."""
    return isinstance(policy, kind) and all(
        name not in vars(policy) and getattr(type(policy), name, None) is getattr(kind, name, None)
        for name in ("predict", *methods)
    )


def promises_no_memory(policy: Policy) -> bool:
    """Overriding `predict` or `admit` cancels an inherited `memoryless`."""
    for names in map(vars, (policy, *type(policy).__mro__)):
        if "memoryless" in names:
            return bool(policy.memoryless)
        if "predict" in names or "admit" in names:
            return False
    return False


def _asked_twice(ask: Callable[[Observations], Answer], rows: Observations) -> list[Floats] | None:
    """The answers [..., row] when asked in order, and backwards; None if a state comes back."""
    found = []
    for order in (1, -1):
        given = list(map(ask, np.array_split(rows[::order].copy(), 1 + len(rows) // 50_000)))
        if any(_holds_state(state) for _, state in given):
            return None
        found.append(np.hstack([answer for answer, _ in given])[..., ::order])
    return found


def _holds_state(state: Any) -> bool:
    return state is not None and not (isinstance(state, tuple | list | dict) and not state)
