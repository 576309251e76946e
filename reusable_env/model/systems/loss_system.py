"""The loss system in plain array code, with a row for each env. Subclass it to change it.

Every method is a pure function of arrays, with no branch on their values. The arrays of shape
(envs, capacity) have a place for each unit, which is free when it has no time left.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from reusable_env.model.systems.base import Posted, SystemProblem

Array = Any  # of `LossSystem.xp`


class State(NamedTuple):
    """What a hook may read. Each field has a row for each env."""

    stock: Array  # the free units
    busy: Array  # the units that are out
    elapsed: Array  # [env, unit]: how long each has been out, or 0 if it is free
    time: Array
    last_price: Array  # the one that the customer before this one met
    memory: Array  # see `remember`
    next_stay: Array  # what the problem draws for the customer at hand
    draws: Array  # [env, 3]: uniform numbers for the hooks, new for each customer


class Envs(NamedTuple):
    """The whole state, with the part that no hook sees."""

    state: State
    left: Array  # [env, unit]: what is left of each stay
    wait: Array  # the time until the customer at hand arrives
    luck: Array  # [env, 3]: their uniform numbers for the gap, their rank and a lottery of prices
    key: Array  # of the random stream


class Earned(NamedTuple):
    """What a step brings in."""

    expected: Array  # the reward, averaged over whether the customer buys
    realized: Array
    sold: Array


class LossSystem(SystemProblem):
    """A plain problem as array code, whose six hooks a subclass overrides to change the model.

    It goes wherever a problem goes. A subclass inherits no claim: its scores are simulated, its
    baselines are searched for, and the plain problem's FLU need not bound it.

    Args:
        problem: A problem of one class with steady demand, its name, or the path of its file.
        name: For tables and plots; by default the class's and the problem's.

    Attributes:
        problem: That plain problem.
        capacity: Its number of units.
        xp: The array library, for the hooks to use.
        initial_memory: What `state.memory` starts as in each env: a number, or an array.
        cycle_length: Required for scoring and training if a hook reads `state.time`. It is the time
            after which the hooks repeat, or 0 if they use the clock only for timestamps.

    Raises:
        InputError: If the problem is of another kind, or charges by time for stays that a hook may
            change or show.

    Example:
        >>> class Tired(LossSystem):
        ...     def duration(self, state, drawn, price):
        ...         return drawn * (1 + state.busy / self.capacity)
        >>> Tired("smooth")
        Tired('smooth')
    """

    xp: ModuleType = np
    initial_memory: Any = 0.0
    cycle_length: float | None = None

    def gap(self, state: State, drawn: Array) -> Array:
        """The time to the next customer.

        Args:
            state: As the last customer leaves it, with their sale and the new memory.
            drawn: That of the Poisson stream.

        Returns:
            A time for each env.
        """
        return drawn

    def duration(self, state: State, drawn: Array, price: Array) -> Array:
        """The stay of a customer who buys.

        Args:
            state: As the customer finds it.
            drawn: The problem's own stay, which is `state.next_stay`.
            price: What they pay.

        Returns:
            A time for each env.
        """
        return drawn

    def speed(self, busy: Array) -> Array:
        """The rate at which every stay advances.

        Args:
            busy: Numbers of units that are out, from 1 to the capacity.

        Returns:
            A positive rate for each.
        """
        return self.xp.ones(busy.shape)

    def reward(self, state: State, earned: Array, price: Array) -> Array:
        """The reward for one customer. It is asked both for a sale and for none.

        Args:
            state: As the customer finds it.
            earned: What the sale brings in, or 0. For the expected reward it is the mean over the
                customers who buy; for the realized reward, this customer's payment or value.
            price: The one that is posted, even if no unit is free.

        Returns:
            A number for each env.
        """
        return earned

    def observe(self, state: State, usual: Array) -> Array:
        """The observation.

        Args:
            state: As the next customer finds it.
            usual: The rows of the "stock" or the "elapsed" observation.

        Returns:
            A row for each env.
        """
        return usual

    def remember(self, state: State, price: Array, sold: Array) -> Array:
        """The next `state.memory`.

        Args:
            state: As the customer found it.
            price: The one that they met.
            sold: Whether they took a unit.

        Returns:
            An array of the shape of `state.memory`.
        """
        return state.memory

    # The model itself. `self._hook(name, ...)` calls a hook and checks its answer.

    def _reset(self, key: Array, places: int) -> Envs:
        """Every unit is free, and the first customer is at hand. Spare places are never used."""
        xp, size = self.xp, len(key)
        zero, units = xp.zeros(size), xp.zeros((places, size)).T  # faster by columns
        none, memory = zero.astype(int), xp.asarray(self.initial_memory, float)
        memory = xp.broadcast_to(memory, (size, *memory.shape))
        state = State(none + self.capacity, none, units, zero, zero, memory, zero, zero)
        return self._draw_customer(Envs(state, units, zero, zero, key))

    def _holding(self, envs: Envs, busy: Array, lengths: Array, through: Array) -> Envs:
        """With so many stays under way, of those lengths, each that share of the way through."""
        lengths = lengths * (self.xp.arange(lengths.shape[1]) < busy[:, None])
        state = envs.state._replace(
            stock=self.capacity - busy, busy=busy, elapsed=lengths * through
        )
        return envs._replace(state=state, left=lengths * (1 - through))

    def _step(self, envs: Envs, posted: Posted) -> tuple[Envs, Earned]:
        """Serve the customer at hand, and let the time pass until the next one."""
        envs, outcome = self._serve(envs, posted)
        return self._pass(envs, envs.wait), outcome

    def _serve(self, envs: Envs, posted: Posted) -> tuple[Envs, Earned]:
        xp, state, price = self.xp, envs.state, posted.price
        chance = posted.share * (state.stock > 0)
        sold = envs.luck[:, 1] < chance  # a customer of rank 0 would pay the most
        sale = self._hook("reward", state, posted.margin, price)
        no_sale = self._hook("reward", state, xp.zeros(len(price)), price)
        expected = chance * sale + (1 - chance) * no_sale
        if posted.compute_payment is not None:
            payment = posted.compute_payment(posted, envs.luck[:, 1])
            sale = self._hook("reward", state, payment, price)

        # A buyer takes the free unit with the highest number.
        stay = self._hook("duration", state, state.next_stay, price)
        numbers = xp.arange(1, envs.left.shape[1] + 1, dtype="int16")[:, None]
        taken = sold * (numbers * (numbers <= self.capacity) * (envs.left.T == 0)).max(axis=0)
        left = envs.left + ((numbers == taken) * stay).T
        state = state._replace(
            stock=state.stock - sold,
            busy=state.busy + sold,
            last_price=price,
            memory=self._hook("remember", state, price, sold),
        )
        wait = self._hook("gap", state, -xp.log(envs.luck[:, 0]) / self.arrival_rate)
        envs = self._draw_customer(Envs(state, left, wait, envs.luck, envs.key))
        return envs, Earned(expected, xp.where(sold, sale, no_sale), sold)

    def _draw_customer(self, envs: Envs) -> Envs:
        """Each takes seven numbers whatever happens, so two policies meet the same customers."""
        key, uniform = self._uniform(envs.key, 7)
        stay = self.problem.duration.quantile(uniform[:, 3], self.xp)
        state = envs.state._replace(next_stay=stay, draws=uniform[:, 4:])
        return Envs(state, envs.left, envs.wait, uniform[:, :3], key)

    def _pass(self, envs: Envs, time: Array) -> Envs:
        """Stays advance, and those that end give their units back."""
        xp, state = self.xp, envs.state
        progress = self._progress(envs.left, time) if self._changes("speed") else time
        left = envs.left - xp.minimum(envs.left, progress[:, None])
        out = left > 0
        elapsed = (state.elapsed + time[:, None]) * out
        busy = out.sum(axis=1, dtype="int16").astype(int)
        stock, now = self.capacity - busy, state.time + time
        state = state._replace(stock=stock, busy=busy, elapsed=elapsed, time=now)
        return Envs(state, left, envs.wait - time, envs.luck, envs.key)

    def _progress(self, left: Array, time: Array) -> Array:
        """How far every stay advances in that time. The speed changes at each return."""
        xp = self.xp
        speeds = self._hook("speed", xp.minimum(xp.arange(left.shape[1], 0, -1), self.capacity))
        # From one return to the next. The free units come first, and take no time.
        spans = xp.diff(self._sorted(left), axis=1, prepend=0) / speeds
        ends = xp.cumsum(spans, axis=1)
        spent = xp.clip(time[:, None] - (ends - spans), 0, spans)
        return (spent * speeds).sum(axis=1) + xp.maximum(time - ends[:, -1], 0)

    def _usual(self, state: State, observation: str) -> Array:
        """The stock's share; and for "elapsed" each stay's age / (age + mean), oldest first."""
        stock = state.stock[:, None] / self.capacity
        if observation == "stock":
            return stock
        ages = self._sorted(state.elapsed)[:, ::-1]
        return self.xp.concatenate([stock, ages / (ages + self.problem.duration.mean)], axis=1)
