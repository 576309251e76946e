"""The arrival process of each kind of demand, with its reset and its shaped reward."""

from typing import Any

from reusable_env._util import compiler
from reusable_env.sim import draws, pricing
from reusable_env.sim.arrays import Array, State, Tables


class Arrivals:
    """The methods of a NamedTuple of numbers and arrays. Where it lacks one, the body here serves.

    Each is compiled, and acts on env `e`. The tuple also has `build(problem)`.
    """

    def begin(self, t: Tables, s: State, e: int, empty: bool) -> Array:
        """Set the clock for an episode, and give rows of (start, return time, class) in service."""
        raise NotImplementedError

    def advance(self, s: State, e: int, gap: float) -> float:
        """Move the clock to the next arrival. `gap` is an exponential draw of mean 1.

        It gives the periods that have passed, which is 0 where there is no cycle.
        """
        raise NotImplementedError

    def offer(self, t: Tables, s: State, e: int, x: float, reward: int, single: bool) -> Any:
        """What comes of the action x: (reward, price, admitted, blocked)."""
        return pricing.offer(t, self, s, e, x, reward, single)

    def returning(self, s: State, e: int) -> None:
        """Take note of the unit that is about to be taken back."""

    def return_time(self, t: Tables, s: State, e: int, k: int) -> float:
        """When the customer at hand, of class k, would give their units back."""
        return s.clock[e] + draws.duration(t, k, s.stream[e])

    def billed(self, s: State, e: int, earned: float, sales: float, weight: float) -> float:
        """What `sales` to the customer at hand bring, if at the mean duration it is `earned`.

        Any part that is left for their return is multiplied by `weight`, which is 0 if they take
        no unit.
        """
        return earned

    def control_variate(self, s: State, e: int) -> float:
        """Noise in g(x) whose mean is zero under any policy. A score takes it off each reward."""
        return 0.0

    def shaping(self, t: Tables, s: State, e: int, k: int, x: float) -> float:
        """What the shaped reward adds to g(x). Its long-run mean is zero under any policy.

        It is potential-based shaping (Ng, Harada and Russell, 1999) in expectation. The potential
        is minus the shadow price of the time that the units in use have left.
        """
        return 0.0


compiler.method(Arrivals.begin, allocates=True)
compiler.method(Arrivals.advance)
compiler.method(Arrivals.offer)
compiler.method(Arrivals.returning)
compiler.method(Arrivals.return_time)
compiler.method(Arrivals.billed)
compiler.method(Arrivals.control_variate)
compiler.method(Arrivals.shaping)
