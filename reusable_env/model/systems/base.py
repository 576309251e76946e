"""What makes a `LossSystem` a problem: its kind of demand, its random numbers and its checks."""

# ruff: noqa: SLF001, since `Changed` is the other half of the class

from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from reusable_env._util import by_value, checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.demand.base import Demand
from reusable_env.model.problem import AnyProblem, Problem, is_plain
from reusable_env.model.scenarios.names import as_problem
from reusable_env.model.systems import hook_guards

HOOKS = "gap", "duration", "speed", "reward", "observe", "remember"
_PLAIN = "reusable_env.model.systems.loss_system"  # where a hook is from, if it is unchanged
_MOST_UNITS = 10_000
MOST_WARM_UP = 1000  # customers, at a reset
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Posted(NamedTuple):
    """The offer that an action makes. Each array has shape (num_envs,)."""

    price: Any  # always finite. To turn everyone away, it is above what anyone would pay
    share: Any  # the probability that the customer takes a unit, if one is free
    margin: Any  # the mean revenue or value of the customers who do
    # Maps this offer and a customer's rank to that customer's own payment or value. It is set only
    # where the realized reward is needed.
    compute_payment: Callable[[Posted, Any], Any] | None = None


class SystemProblem(AnyProblem):
    """Nothing is cached on it, since a user may change its attributes between two calls."""

    problem: Problem
    capacity: int
    arrival_rate: float
    xp: Any

    def __init__(self, problem: Any, name: str = "") -> None:
        plain = as_problem(problem)
        if not (isinstance(plain, Problem) and is_plain(plain)):
            found = "a network" if is_plain(plain) else plain.demand.words
            raise InputError(f"A LossSystem takes one class with steady demand, not {found}.")
        self.capacity = checks.whole("A LossSystem's capacity", plain.capacity, most=_MOST_UNITS)
        self.problem, self.network, self.time_unit = plain, plain.network, plain.time_unit
        self.arrival_rate, self.reward_curve = plain.arrival_rate, plain.reward_curve
        self.name = str(name) or f"{type(self).__name__}-{plain.name}".rstrip("-")
        unchanged = [hook for hook in HOOKS if not self._changes(hook)]
        for own in filter(lambda own: callable(getattr(type(self), own)), dir(type(self))):
            if (
                own[0] != "_"
                and own not in HOOKS
                and (meant := get_close_matches(own, unchanged, cutoff=0.85))
            ):
                raise InputError(
                    f"{type(self).__name__}.{own} is no hook; did you mean {meant[0]}?"
                )
        if plain.reward_curve.terms.timed and (hooks := self._unbillable()):
            raise InputError(
                f"Charges by time are billed at the mean stay, which the hook {hooks[0]} may make "
                "wrong; charge per use, and add any charge by time in the hook reward."
            )

    def _unbillable(self) -> list[str]:
        return [name for name in ("duration", "speed", "observe") if self._changes(name)]

    def __setattr__(self, name: str, value: object) -> None:
        hook_guards.check_assignment(self, name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        hook_guards.check_assignment(self, name)
        super().__delattr__(name)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.problem.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return by_value.reduced(self)  # a worker may lack the module of a user's class

    @property
    def demand(self) -> Changed:  # type: ignore[override]
        """Private. It tells each layer that this is a `LossSystem`."""
        if "problem" not in vars(self):
            raise InputError(f"{type(self).__name__}.__init__ must call super().__init__(problem).")
        return Changed(self)

    def _changes(self, hook: str) -> bool:
        return getattr(getattr(self, hook), "__globals__", {}).get("__name__") != _PLAIN

    def _hook(self, name: str, *given: Any) -> Any:
        if not self._changes(name):
            return getattr(self, name)(*given)
        for array in (*given[0], *given[1:]) if name != "speed" else given:
            array.flags.writeable = False
        label = f"{type(self).__name__}.{name}"
        try:
            return _checked(label, name, hook_guards.call_hook(self, name, given), given)
        except ValueError as error:
            if "truth value" not in str(error):
                raise
            raise InputError(
                f"{label} gets arrays, so use self.xp.where in place of if."
            ) from error

    def _sorted(self, rows: Any) -> Any:
        return np.sort(rows, axis=1)

    def _uniform(self, key: Any, count: int) -> tuple[Any, Any]:
        """The next key, and [env, count] numbers strictly between 0 and 1, by SplitMix64."""
        offsets = _GOLDEN * np.arange(count + 1, dtype=np.uint64)
        following, z = key + offsets[-1], key + offsets[:-1, None]
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            z ^= z >> np.uint64(shift)
            z *= np.uint64(factor)
        z ^= z >> np.uint64(31)
        z >>= np.uint64(12)
        z |= np.float64(1).view(np.uint64)  # a number from 1 to 2
        return following, (z.view(float) - (1 - 2.0**-53)).T


def check_shape(label: str, name: str, found: tuple[int, ...], given: Any) -> tuple[int, ...]:
    """The shape that a hook's answer takes, since one number may stand for every env."""
    shape = (given[0].memory if name == "remember" else given[0 if name == "speed" else 1]).shape
    if name == "observe":
        if len(found) != 2 or found[0] != shape[0] or not found[1]:
            raise InputError(f"{label} must return a row for each env, not shape {found}.")
    elif found not in ((), shape):
        raise InputError(f"{label} must return an array of shape {shape}, not {found}.")
    return found or shape


def _checked(label: str, name: str, answer: Any, given: Any) -> Floats:
    try:
        array = np.asarray(answer if answer is not None else "None", dtype=float)
    except TypeError, ValueError:
        raise InputError(f"{label} must return numbers, not {checks.show(answer)}.") from None
    shape = check_shape(label, name, array.shape, given)
    array = array if array.ndim else np.full(shape, array)
    if not np.isfinite(array).all():
        raise InputError(f"{label} returned {'NaN' if np.isnan(array).any() else 'infinity'}.")
    if name in ("gap", "duration") and array.min() < 0:
        raise InputError(f"{label} returned a negative time, {array.min():g}.")
    if name == "speed" and array.min() <= 0:
        raise InputError(f"{label} returned {array.min():g}, but a speed must be positive.")
    return array


class Changed(Demand):
    """The kind of every `LossSystem`, and the way in which the other layers run one."""

    words = "a LossSystem"

    def __init__(self, system: Any) -> None:
        self.system = system
        self.changes = system._changes
        self.step, self.usual, self.holding = system._step, system._usual, system._holding
        self.uniform, self.hook = system._uniform, system._hook

    def reset(self, key: Any) -> Any:
        return self.system._reset(key, self.system.capacity)

    @property
    def variant(self) -> Any:
        """The system, if it is one of our variants with nothing changed, and else None."""
        ours = "_return_rates" in vars(type(self.system)) and by_value.is_ours(type(self.system))
        return self.system if ours and not vars(self.system).keys() & HOOKS else None

    @property
    def review_period(self) -> float | None:
        """The time that each step takes, if it is not that of one customer."""
        return getattr(self.system, "_period", None)

    @property
    def cycle_length(self) -> float | None:
        """The declared period of the hooks in units of time, or None if none is declared."""
        if self.system.cycle_length is None:
            return None
        name = f"{type(self.system).__name__}.cycle_length"
        cycle_length = checks.number(name, self.system.cycle_length)
        if cycle_length < 0:
            raise InputError(f"{name} must be at least 0, not {cycle_length:g}.")
        return cycle_length

    def require_cycle_length(self) -> None:
        """From now on, `step` and `hook` raise if a hook reads the clock with no `cycle_length`."""
        if self.cycle_length is None:
            self.step = partial(hook_guards.call_with_hidden_clock, self.system._step)
            self.hook = partial(hook_guards.call_with_hidden_clock, self.system._hook)

    @property
    def return_rates(self) -> Floats:
        """For 1 to c units out, as far as is known: a subclass has the plain problem's."""
        if self.variant:
            return self.system._return_rates()  # type: ignore[no-any-return]
        return np.arange(1, self.system.capacity + 1) / self.system.problem.duration.mean  # type: ignore[no-any-return]

    @property
    def fluid_admission(self) -> float:
        return min(1.0, float(self.return_rates.max() / self.system.arrival_rate))

    @property
    def fluid_bound(self) -> float:
        return float(self.system.arrival_rate * self.system.reward_curve(self.fluid_admission))

    @property
    def busy_at_reset(self) -> Floats:
        """The chance of at most each number of units out, under the fluid policy."""
        sales = self.system.arrival_rate * self.fluid_admission
        logs = np.cumsum(np.r_[0, np.log(sales / self.return_rates)])
        below = np.cumsum(np.exp(logs - logs.max()))
        return np.asarray(below / below[-1])

    @property
    def customers_in_a_step(self) -> float:
        return float(self.system.arrival_rate * self.review_period) if self.review_period else 1.0

    def warm_up(self) -> int:
        """In steps, by what is known without running it."""
        slowest = (np.arange(1, self.system.capacity + 1) / self.return_rates).max()
        longer = max(slowest / self.system.problem.duration.mean, 1)
        customers = longer * self.system.problem.demand.warm_up()
        return max(20, round(customers / self.customers_in_a_step))

    def figures(self) -> list[float]:
        """What it does on fixed customers, since its code can do anything, and its own numbers."""
        system, shares = self.system, np.linspace(0.03, 1, 32)
        envs, totals = self.reset(np.arange(32, dtype=np.uint64) << np.uint64(40)), np.zeros(4)
        prices = system.reward_curve.knot_prices[1:]
        for step in range(max(3, round(200 / max(self.customers_in_a_step, 1)))):
            share = np.roll(shares, step // 3)
            price = np.interp(share, system.reward_curve.envelope.knots[1:], prices)
            envs, outcome = self.step(envs, Posted(price, share, price))
            seen = self.hook("observe", envs.state, self.usual(envs.state, "stock"))
            parts = outcome.expected, envs.left, envs.state.time, seen
            totals += [np.abs(part).sum() for part in parts]
        own = (np.asarray(value) for value in vars(system).values() if isinstance(value, _NUMBERS))
        numbers = [x for each in own if each.dtype.kind in "biuf" for x in each.ravel()]
        cycle_lengths = [] if self.cycle_length is None else [self.cycle_length]
        return [*totals, *numbers, *cycle_lengths]


_NUMBERS = int, float, np.number, np.ndarray
