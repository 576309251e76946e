"""The families of sealed tasks, and how a task of each is drawn.

A task's place in its family fixes its strata of size, load and curve, so that the tasks differ in
what they ask. The rest is drawn, from uniform numbers alone, whose stream numpy keeps the same in
every version. A change here takes new env ids.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from reusable_env._util.checks import Floats
from reusable_env._util.frozen import locked
from reusable_env.model.curves.reward_curve import RewardCurve, revenue
from reusable_env.model.customers import CustomerClass
from reusable_env.model.problem import Network, Problem
from reusable_env.model.schedule import Schedule

PRICES = 32
Draw = Callable[[], float]  # the next uniform number


@dataclass(frozen=True)
class Family:
    name: str
    count: int
    # From the draws, the task's place, its size and load in [0, 1], and its unit of money.
    make: Callable[[Draw, int, float, float, float], Problem | Network]
    observation: str = "stock"
    steady: bool = False  # one class of customer arrives at a constant rate
    strides: tuple[int, int] = 3, 7  # through the strata of money and of load
    # The fluid price's least place in the menu, from 0 to 1, and the range of its places.
    fluid_places: tuple[float, float] = 0.2, 0.6

    @property
    def stock_alone(self) -> bool:
        """Whether its observation is one number, the stock."""
        return self.steady and self.observation == "stock"

    def drawn(self, draw: Draw, place: int) -> tuple[Problem | Network, Floats]:
        def stratum(stride: int) -> float:
            """Uniform on one of `count` equal parts of [0, 1]; each stride visits them all."""
            return (place * stride % self.count + draw()) / self.count

        money = _between(1e-4, 1e4, stratum(self.strides[0]))
        problem = self.make(draw, place, stratum(1), stratum(self.strides[1]), money)
        return problem, _menu(draw, problem, *self.fluid_places)


def _between(low: float, high: float, share: float) -> float:
    return float(low * (high / low) ** share)


def _curve(draw: Draw, shape: int, money: float, served: float) -> RewardCurve:
    """Smooth, or straight or kinked at x* = `served`. One in three has a cost."""
    cost = money * 0.4 * draw() if draw() < 1 / 3 else 0.0
    if shape % 3 == 0:
        spread = 0.25 + 0.5 * draw()
        laws = stats.uniform(money * (1 - spread), 2 * money * spread), stats.expon(scale=money)
        return revenue((*laws, stats.lognorm(spread, scale=money))[int(3 * draw())], cost=cost)
    # Three values, each of which earns more in all than the one above it.
    served = min(served, 0.6)
    top = served if shape % 3 == 2 else served * (0.35 + 0.4 * draw())
    middle = min(served * (1.5 + draw()), 0.9)
    fall = (top / middle) ** (0.3 + 0.4 * draw())
    values = cost + money * np.array([1, fall, fall * middle ** (0.4 + 0.4 * draw())])
    return revenue(dict(zip(values, np.diff([0, top, middle, 1]), strict=True)), cost=cost)


def _exponential(draw: Draw, place: int, size: float, load: float, money: float) -> Problem:
    """With more customers in a stay, an env would take too long to forget where it started."""
    c, mean = round(_between(2, 300, size**0.8)), _between(0.1, 10, draw())
    multiple = _between(0.8, min(20, 1000 / c), load**0.5)
    curve = _curve(draw, (1, 0, 2, 1, 0)[place % 5], money, 1 / multiple)
    return Problem(c, c * multiple / mean, stats.expon(scale=mean), curve)


def _elapsed(draw: Draw, place: int, size: float, load: float, money: float) -> Problem:
    """Elapsed times are worth most when stays are regular and the curve has no kink at x*.

    The optimum must be quick to find. So there are few customers in a stay, stays vary only among
    four units, by up to a sixth either way, and the two largest tasks have smooth curves.
    """
    c, mean = (3, 3, 4, 4, 5, 5, 6, 6, 7, 8)[place], _between(0.1, 10, draw())
    multiple, half = _between(2.2, min(7, 22 / c), load), mean * (1 + draw()) / 12
    duration = stats.uniform(mean - half, 2 * half) if c == 4 else mean
    if place == 1:
        curve = revenue(stats.expon(scale=money), cost=money * 0.4 * draw())
    elif c > 6:
        spread = 0.3 + 0.3 * draw()
        curve = revenue(stats.uniform(money * (1 - spread), 2 * money * spread))
    else:
        curve = _curve(draw, 1, money, 1 / multiple)
    return Problem(c, c * multiple / mean, duration, curve)


def _schedule(draw: Draw, place: int, size: float, load: float, money: float) -> Problem:
    c, multiple = round(_between(5, 80, size)), _between(1.5, 8, load)
    mean, hours = _between(0.7, 6, draw()), (np.arange(24) + 0.5) / 24
    waves = [np.cos(2 * np.pi * (k * hours + draw())) * draw() for k in (1, 2)]
    rates = np.exp(0.5 * np.cos(2 * np.pi * (hours + draw())) + sum(waves))
    day = Schedule(rates / rates.mean() * c * multiple / mean, 24)
    return Problem(c, day, stats.expon(scale=mean), _curve(draw, place % 2, money, 1 / multiple))


def _network(draw: Draw, place: int, size: float, load: float, money: float) -> Network:
    """Two or three classes on one or two resources. One menu serves them all."""
    count, resources = 2 + place % 2, 1 + place // 2 % 2
    capacities = [round(_between(6, 40, size) * (1 + 0.4 * draw())) for _ in range(resources)]
    multiple, classes = _between(1.5, 8, load), []
    for k in range(count):
        uses = [1 + int(3 * draw()) * (k > 0) for _ in capacities]
        mean = _between(0.5, 2, draw())
        room = min(c / units for c, units in zip(capacities, uses, strict=True))
        worth = money * np.sqrt(mean * np.mean(uses)) * _between(0.7, 1.4, draw())
        curve = _curve(draw, int(2 * draw()), worth, 1 / multiple)
        rate = room * multiple / count / mean
        classes.append(CustomerClass(rate, stats.expon(scale=mean), curve, uses))
    return Network(capacities, classes)


def _menu(draw: Draw, problem: Problem | Network, least: float, spread: float) -> Floats:
    """Prices at a constant ratio. The mean fluid price lies anywhere but near its ends."""
    network, paid, sales = problem.network, 0.0, 0.0
    for member, x in zip(network.classes, network.fluid_admission, strict=True):
        x = min(x, member.reward_curve.envelope.peak)
        paid += member.arrival_rate * (member.reward_curve(x) + x * member.reward_curve.terms.cost)
        sales += member.arrival_rate * x
    span = _between(3, 6, draw()) * len(network.classes) ** 0.5
    prices = paid / sales * span ** (np.linspace(0, 1, PRICES) - least - spread * draw())
    return locked(np.array([float(f"{price:.4g}") for price in prices]))


FAMILIES = (
    Family("Steady", 10, _exponential, steady=True),
    Family("Schedule", 8, _schedule, strides=(3, 5)),
    Family("Network", 8, _network, "counts", strides=(3, 5)),
    # A menu that missed the price on one side of x* would leave nothing to choose.
    Family("Elapsed", 10, _elapsed, "elapsed", steady=True, fluid_places=(0.35, 0.3)),
)
