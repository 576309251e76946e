"""A batch of independent copies of one problem, which envs and scoring all drive."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.compiler import Direct, entry
from reusable_env._util.frozen import locked
from reusable_env._util.memory import check_memory
from reusable_env.model.curves.menu import Menus
from reusable_env.model.problem import AnyProblem
from reusable_env.sim import kernel
from reusable_env.sim.arrays import CUSTOMER, FREE, PACE, PACES, START, State
from reusable_env.sim.kinds import DYNAMICS
from reusable_env.sim.observations.layout import Layout, Observations, views_of
from reusable_env.sim.pricing import REWARDS
from reusable_env.sim.streams import env_streams, spread_seed
from reusable_env.sim.tables import menu_table, tables_for
from reusable_env.sim.units.heap import BRANCHES
from reusable_env.sim.units.redraw import redraw_returns
from reusable_env.sim.units.roster import CHUNK

Flags = NDArray[np.bool_]

_built: WeakKeyDictionary[AnyProblem, dict[Any, Any]] = WeakKeyDictionary()


def _once(build: Callable[[Any], Any], problem: AnyProblem) -> Any:
    """What is built from a problem never changes, so all its envs share it."""
    known = _built.setdefault(problem, {})
    if build not in known:
        known[build] = build(problem)
    return known[build]


class Simulator:
    """`size` envs of one problem. Set `state.stream`, then `reset`, then `step` and `observe`."""

    def __init__(
        self,
        problem: AnyProblem,
        size: int,
        observation: str = "stock",
        reward: str = "expected",
        keep_ages: bool = False,
        arrivals: Any = None,
        menus: Menus | None = None,
        in_env: bool = False,
    ) -> None:
        """`arrivals` stand in for the problem's own. With `menus`, x is a place in a menu.

        `in_env` says that an agent may be shown the rewards.
        """
        network = problem.network
        self.problem, self.size = problem, size
        self.layout = Layout.of(problem, observation)
        self.shows_class = self.layout.classes > 0
        self.reward = REWARDS.index(checks.choice("reward", reward, REWARDS))
        most = min(int(network.demand.slots.sum()), int(sum(network.capacities)))
        dynamics = DYNAMICS.of(problem)
        shown = views_of(problem)[self.layout.observation]
        if keep_ages or shown.reads_ages():
            heap_size, labels_size, roster_size = 1, 0, (most // CHUNK + 2) * CHUNK
        else:
            heap_size, roster_size = most + BRANCHES, 0
            labels_size = heap_size if len(network.classes) > 1 else 0
        # The last terms allow for the bounds and the copies of a batch of observations.
        each = 8 * heap_size + 2 * labels_size + 16 * roster_size + 24 * self.layout.width + 200
        each += 8 * dynamics.history_width(problem)
        check_memory(size, each)
        self._tables = _once(tables_for, network)
        if menus:
            self._tables = self._tables._replace(menu=menu_table(network, menus))
        build = (
            dynamics.shown_arrivals.get(reward, dynamics.arrivals) if in_env else dynamics.arrivals
        )
        self.stand_in = arrivals
        self._arrivals = arrivals or _once(build, problem)
        self._view = _once(shown.build, problem)
        self.state = State(
            stream=np.zeros(size, np.uint64),
            clock=np.zeros(size),
            counts=np.zeros((size, FREE + len(network.capacities)), np.int64),
            due=np.full((size, heap_size), np.inf),
            due_class=np.zeros((size, labels_size), np.int16),
            roster=np.zeros((2, size, roster_size)),
            listed=np.zeros((size, len(network.classes) + 1 if roster_size else 0), np.int64),
            cycle=np.zeros((size, (PACE + PACES) * self.layout.clocked)),
            history=np.zeros((size, dynamics.history_width(problem))),
        )
        self.everyone = np.ones(size, dtype=bool)
        self._queue = np.zeros(size, np.uint32)
        arrivals, view = type(self._arrivals), type(self._view)
        self._reset = Direct(kernel.reset, arrivals, allocates=True)
        self._step, self._observe = Direct(kernel.step, arrivals), Direct(kernel.observe, view)
        self._step_one = Direct(kernel.step_one, arrivals, view)

    def start(self, seed: int, purpose: str) -> None:
        """Give every env customers of its own, and reset it to the steady state."""
        self.state.stream[:] = spread_seed(seed, purpose, self.size)
        self.reset()

    def reset(self, chosen: Flags | None = None, empty: bool = False) -> None:
        chosen = self.everyone if chosen is None else self._each(chosen, bool)
        self._reset(self._tables, self._arrivals, self.state, chosen, bool(empty))

    def start_with(self, held: NDArray[np.int64]) -> None:
        """Reset a steady problem with so many of each class in service, [env, class]."""
        network, held = self.problem.network, np.ascontiguousarray(held, np.int64)
        fits = held.shape == (self.size, len(network.classes)) and (held >= 0).all()
        if not (fits and (held @ network.uses <= network.capacities).all()):
            raise InputError("More customers are in service than there is room for.")
        arrivals = self._arrivals._replace(held=held)
        self._reset(self._tables, arrivals, self.state, self.everyone, False)

    def start_at(self, customers: NDArray[np.int64]) -> None:
        """Reset each env of a replay to a place in its list. At 0 every unit is free."""
        starts = self._each(customers, np.int64)
        if not ((starts >= 0) & (starts < len(self._arrivals.customers))).all():
            raise InputError("The replay has no such customer.")
        arrivals = self._arrivals._replace(starts=starts)
        self._reset(self._tables, arrivals, self.state, self.everyone, False)

    def take(self, source: Simulator, row: int) -> None:
        """Become that one env of a simulator of the same problem and observation."""
        self.state = State(*(part.copy() for part in source.rows(slice(row, row + 1))))
        self._arrivals = source.stand_in or self._arrivals

    def rows(self, envs: slice) -> State:
        """A view of some of the envs."""
        whole = self.state
        return State(*(part[:, envs] if part is whole.roster else part[envs] for part in whole))

    def generator(self, *key: int) -> np.random.Generator:
        """One that depends on the state and the key, and shares no draws with the customers."""
        return np.random.default_rng([*key, *self.state.stream.tolist()])

    @property
    def can_redraw(self) -> bool:
        """Whether `reseed` leaves nothing of the old future."""
        durations = (member.duration for member in self.problem.network.classes)
        knows_ages = self.state.roster.shape[2] or all(
            each.exponential or each.low[0] == each.high[-1] for each in durations
        )
        return bool(knows_ages and not DYNAMICS.of(self.problem).fixed_future)

    def reseed(self, random: np.random.Generator) -> None:
        """Keep all that has happened, and take all that is to come from this generator."""
        self.state.stream[:] = env_streams(random.integers(2**63, size=self.size).tolist())
        for env in range(self.size):
            durations = DYNAMICS.of(self.problem).durations(self.problem, self.state, env)
            redraw_returns(durations, self.state, env, random)

    def step(self, admission: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        """Serve one customer in each env: rows of (reward, price) and of (admitted, blocked)."""
        outputs, flags = np.empty((3, self.size)), np.empty((2, self.size), dtype=bool)
        active = self.everyone if active is None else self._each(active, bool)
        x, work = self._each(admission, float), (active, outputs, flags, self._queue)
        if not self._step(self._tables, self._arrivals, self.state, x, self.reward, work):
            checks.probabilities("admission", admission)
        return outputs[:2], flags

    def step_one(self, admission: float) -> tuple[Observations, tuple[Any, ...]]:
        """A lone env's observation, and (reward, price, admitted, blocked, stock, time)."""
        if not 0 <= admission <= 1:
            checks.probabilities("admission", [admission])
        row = np.empty(self.layout.width, np.float32)
        inputs = self._tables, self._arrivals, self._view, self.state, float(admission)
        return row, self._step_one(*inputs, self.reward, self.shows_class, row)

    def observe(self) -> Observations:
        out = np.empty((self.size, self.layout.width), np.float32)
        self._observe(self._tables, self._view, self.state, self.shows_class, out)
        return out

    def run_table(self, admission: Floats, customers: int) -> Floats:
        """Each env's total reward from so many customers under x = admission[cell, stock]."""
        run, totals = entry(kernel.run_table, type(self._arrivals)), np.zeros(self.size)
        table = np.ascontiguousarray(np.atleast_2d(admission), float)
        fits = table.shape[1:] == (self.layout.capacities[0] + 1,) and table.size
        if self.problem.network.uses.size > 1 or not fits or len(table) > 1 > self.layout.clocked:
            raise InputError("A table needs one class, and an entry for each stock level.")
        if not (table.min() >= 0 and table.max() <= 1):
            checks.probabilities("admission", table.ravel())
        table = locked(table.view())  # one type for compiled code, however it was given
        inputs = self._tables, self._arrivals, self.state, table
        chunk = max(1, 10**7 // self.size)  # compiled code does not hear Ctrl-C
        for done in range(0, customers, chunk):
            run(*inputs, min(chunk, customers - done), self._work(), totals)
        return totals

    def run_rule(self, rule: Any, steps: int) -> Floats:
        """[step, env]: g(x) under a `kernel.Rule` that was made for this problem."""
        run = entry(kernel.run_rule, type(self._arrivals), type(self._view), type(rule))
        row, rewards = np.empty(self.layout.width, np.float32), np.empty((steps, self.size))
        inputs = self._tables, self._arrivals, self._view, self.state, rule
        run(*inputs, row, rewards, self._work())
        return rewards

    def _work(self) -> kernel.Work:
        return self.everyone, np.empty((4, self.size)), np.empty((2, self.size), bool), self._queue

    @property
    def customer_class(self) -> NDArray[np.int64]:
        return self.state.counts[:, CUSTOMER]

    def status(self) -> dict[str, NDArray[Any]]:
        """What the next customer of each env finds, as fresh arrays."""
        counts, time = self.state.counts, self.state.clock.copy()
        if not self.shows_class:
            return {"stock": counts[:, FREE].copy(), "time": time}
        stock = counts[:, FREE:].copy()
        return {"stock": stock, "time": time, "customer_class": self.customer_class.copy()}

    def in_service(self) -> NDArray[np.int64]:
        """[env, class]. It needs `keep_ages`."""
        return np.diff(self.state.listed)

    def ages(self, env: int) -> tuple[Floats, NDArray[np.int64]]:
        """The elapsed time and class of each customer in service, oldest first."""
        listed = self.state.listed[env]
        starts = self.state.roster[START, env, : listed[-1]]
        classes, order = np.repeat(np.arange(len(listed) - 1), np.diff(listed)), starts.argsort()
        return self.state.clock[env] - starts[order], classes[order]

    def _each(self, values: NDArray[Any], kind: type) -> NDArray[Any]:
        """One for each env, laid out as compiled code takes for granted."""
        array: NDArray[Any] = np.ascontiguousarray(values, kind)
        if array.shape != (self.size,):
            raise InputError(f"Expected a value for each of {self.size} envs, not {array.shape}.")
        return array
