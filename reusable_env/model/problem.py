"""Problems: one resource and one class of customer, or a network of several."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, is_dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.frozen import Frozen, fill, locked
from reusable_env.model import durations
from reusable_env.model.curves.menu import Menu, Menus, checked_prices
from reusable_env.model.curves.reward_curve import RewardCurve
from reusable_env.model.customers import CustomerClass
from reusable_env.model.demand.base import Demand
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.schedule import Schedule

MOST_UNITS = 10**7  # beyond this a float32 observation cannot tell one stock level from the next
_MOST_CLASSES = 1000
_MOST_RESOURCES = 100


class AnyProblem(Frozen):
    """What every kind of problem has. `network` is its steady part: resources and classes."""

    name: str
    network: Network
    demand: Demand
    source: str = ""  # the file that it was read from, if any
    time_unit: str | None = None  # as its file names it
    price: float | None = None  # the one that its file says is charged now
    caution: str | None = None  # what its file says is wrong with it

    @property
    def fluid_bound(self) -> float:
        """FLU: the best reward per unit of time if capacity need only hold on average."""
        return self.demand.fluid_bound


@dataclass(frozen=True, eq=False, init=False)
class Network(AnyProblem):
    """Several classes of customer who share one or more resources, under steady demand.

    Args:
        capacities: The units of each resource. There may be 100 resources.
        classes: Up to 1,000 classes, each with an entry of `uses` for every resource.
        name: For tables and plots.

    Raises:
        InputError: If an argument is out of range, or of a kind that cannot be used.
    """

    capacities: tuple[int, ...]
    classes: tuple[CustomerClass, ...] = field(repr=False)
    name: str
    demand: Steady = field(init=False, repr=False)
    network: Network = field(init=False, repr=False)

    def __init__(
        self, capacities: Sequence[int], classes: Sequence[CustomerClass], name: str = ""
    ) -> None:
        sizes = checks.listed("capacities", capacities)
        sizes = [checks.whole("Each capacity", size, most=MOST_UNITS) for size in sizes]
        members = checks.listed("classes", classes)
        checks.whole("The number of resources", len(sizes), most=_MOST_RESOURCES)
        checks.whole("The number of classes", len(members), most=_MOST_CLASSES)
        for index, member in enumerate(members):
            check_fits(index, member, sizes)
        fill(self, capacities=tuple(sizes), classes=tuple(members), name=str(name))
        kind = Steady if [member.uses for member in members] == [(1,)] else SteadyNetwork
        fill(self, network=self, demand=kind(self.capacities, self.classes))

    @property
    def arrival_rate(self) -> float:
        """Customers of all classes per unit of time."""
        return sum(member.arrival_rate for member in self.classes)

    @property
    def fluid_admission(self) -> Floats:
        """Each class's admission probability at the fluid bound, of shape (classes,)."""
        return self.demand.fluid_solution[0].copy()

    @property
    def shadow_prices(self) -> Floats:
        """What one more unit adds to FLU, per unit of time, of shape (resources,)."""
        return self.demand.fluid_solution[1].copy()

    @cached_property
    def uses(self) -> NDArray[np.int64]:
        """The units that a customer takes, of shape (classes, resources)."""
        return locked(np.array([member.uses for member in self.classes], dtype=np.int64))


@dataclass(frozen=True, eq=False, init=False)
class Problem(AnyProblem):
    """Identical units, rented to Poisson customers who are lost when none is free.

    Any units of time and money will do, if they are used throughout.

    Args:
        capacity: The number of units, up to 10 million.
        arrival_rate: Customers per unit of time, or a `Schedule`. The attribute of this name is
            then the schedule's mean.
        duration: How long a unit is held: a scipy distribution, a number, `{value: probability}` or
            observed durations.
        reward_curve: `revenue(...)`, `welfare(...)`, or a concave function on [0, 1] with g(0) = 0.
        name: For tables and plots.

    Attributes:
        schedule: The `Schedule`, or None if demand is steady.

    Raises:
        InputError: If an argument is out of range, or of a kind that cannot be used.

    Example:
        >>> from reusable_env import revenue
        >>> problem = Problem(20, 40, duration=1, reward_curve=revenue({3: 0.5, 1: 0.5}))
        >>> problem.fluid_admission, problem.fluid_bound
        (0.5, 60.0)
    """

    capacity: int
    arrival_rate: float
    duration: durations.Duration
    reward_curve: RewardCurve
    name: str
    network: Network = field(init=False, repr=False)
    demand: Demand = field(init=False, repr=False)
    schedule: Schedule | None = field(init=False, repr=False)

    def __init__(
        self,
        capacity: int,
        arrival_rate: float | Schedule,
        duration: Any,
        reward_curve: Any,
        name: str = "",
    ) -> None:
        units = checks.whole("capacity", capacity, most=MOST_UNITS)
        schedule = arrival_rate if isinstance(arrival_rate, Schedule) else None
        mean = arrival_rate.mean if isinstance(arrival_rate, Schedule) else arrival_rate
        member = CustomerClass(mean, duration, reward_curve)
        fill_one_class(self, units, member, name)
        demand = self.network.demand if schedule is None else Scheduled(units, member, schedule)
        fill(self, demand=demand, schedule=schedule)

    @property
    def fluid_admission(self) -> float:
        """x* = min(1, capacity / (arrival_rate * mean duration))."""
        return float(self.network.fluid_admission[0])

    @property
    def offered_load(self) -> float:
        """How many units would be in use, on average, if there were no end of them."""
        return self.network.classes[0].offered_load


def fill_one_class(new: AnyProblem, capacity: int, member: CustomerClass, name: str) -> None:
    """Set the fields that a `Problem` and a `Replay` share, while one is being made."""
    fill(new, capacity=capacity, network=Network([capacity], [member]), name=str(name))
    fill(new, arrival_rate=member.arrival_rate, duration=member.duration)
    fill(new, reward_curve=member.reward_curve)


def is_plain(problem: AnyProblem) -> bool:
    """Whether it is the paper's own model: steady demand of one class, for one unit each."""
    return type(problem.demand) is Steady


def menus_of(problem: AnyProblem, prices: Any) -> Menus | None:
    """Each class's menu at these prices; None if there are none, or the problem has its own."""
    if prices is None or problem.demand.prices is not None:
        return None
    table, curves = checked_prices(prices), [k.reward_curve for k in problem.network.classes]
    if table.ndim > 1 and len(table) != len(curves):
        raise InputError(f"prices has {len(table)} rows, but there are {len(curves)} classes.")
    rows = np.broadcast_to(table, (len(curves), table.shape[-1]))
    return tuple(map(Menu.of_prices, curves, rows, strict=True))


def class_problem(member: CustomerClass, capacity: int) -> Problem:
    """The problem of one class that has room for `capacity` customers to itself."""
    return Problem(capacity, member.arrival_rate, member.duration, member.reward_curve, member.name)


def fingerprint(problem: AnyProblem, digits: int = 7) -> str:
    """A digest of what a problem is, which ignores its name and the last digits of arithmetic."""
    return (_digest if is_dataclass(problem) else _digest.__wrapped__)(problem, digits)


@lru_cache(maxsize=16)
def _digest(problem: AnyProblem, digits: int) -> str:
    """Only a frozen problem is cached."""
    network = problem.network
    figures: list[float] = []
    for member in network.classes:
        mean = member.duration.mean
        figures += [member.arrival_rate, mean, *member.reward_curve(np.linspace(0, 1, 38) ** 2)]
        for horizon in (0.3 * mean, mean, 10 * mean):
            figures += list(durations.discounted_return(member.duration, np.zeros(1), horizon))
    figures += problem.demand.figures()
    text = f"{type(problem).__name__} {network.capacities} {network.uses.tolist()} "
    text += " ".join(f"{figure:.{digits - 1}e}" for figure in figures)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def check_fits(index: int, member: Any, capacities: list[int]) -> None:
    """Raise InputError unless one customer of this class fits in these capacities."""
    if not isinstance(member, CustomerClass):
        raise InputError(f"classes must hold CustomerClass objects, not {checks.show(member)}.")
    label = f"Class {member.name!r}" if member.name else f"Class {index + 1}"
    if len(member.uses) != len(capacities):
        raise InputError(
            f"{label} has uses of length {len(member.uses)}, but capacities has length "
            f"{len(capacities)}; give one amount for each resource."
        )
    for resource, (amount, capacity) in enumerate(zip(member.uses, capacities, strict=True)):
        if amount > capacity:
            raise InputError(
                f"{label} can never fit: it uses {amount} units of resource {resource + 1}, "
                f"whose capacity is {capacity}."
            )
