"""A problem whose demand the seller has to learn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError, show
from reusable_env._util.frozen import fill, locked
from reusable_env.model.curves.reward_curve import revenue
from reusable_env.model.demand import candidates
from reusable_env.model.demand.candidates import Candidates
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.problem import MOST_UNITS, AnyProblem, Network, Problem, is_plain

_MOST_PROBLEMS, _MOST_PRICES, _MOST_CUSTOMERS = 10_000, 200, 10**6
# The entries of an observation. The bare one ends before IN_USE; the offers at each price start at
# OFFERS, and the sales follow them.
STOCK, PROGRESS, LAST_PRICE, SOLD, IN_USE, RETURNS, OFFERS = range(7)


class Statistics(NamedTuple):
    """What an observation tells, as counts. `offers` and `sales` have a column for each price."""

    stock: NDArray[np.intp]
    customers: NDArray[np.intp]  # so far
    offers: Floats
    sales: Floats
    returns: Floats
    use: Floats  # the time that units have been out in all, in mean gaps between customers


@dataclass(frozen=True, eq=False, init=False)
class UnknownDemand(AnyProblem):
    """A problem whose demand the seller must learn while selling.

    Each episode hides one of the problems. The objective is always revenue.

    Args:
        problems: Up to 10,000 problems with steady demand, one capacity, and a willingness to pay.
        prices: From 2 to 200 different prices. An action is an index into them.
        customers: The length of an episode, up to a million.
        name: For tables and plots.

    Raises:
        InputError: If the problems do not match, or one of them earns at none of the prices.
    """

    capacity: int
    prices: Floats = field(repr=False)
    customers: int
    name: str
    network: Network = field(init=False, repr=False)
    demand: Unknown = field(init=False, repr=False)

    def __init__(
        self, problems: Sequence[Problem], prices: ArrayLike, customers: int = 1000, name: str = ""
    ) -> None:
        members = checks.listed("problems", problems)
        checks.whole("The number of problems", len(members), most=_MOST_PROBLEMS)
        for number, member in enumerate(members, 1):
            if not isinstance(member, Problem) or not is_plain(member):
                found = member.demand.words if isinstance(member, AnyProblem) else show(member)
                found = "a network" if isinstance(member, Network) else found
                raise InputError(
                    f"Problem {number} must be a Problem with steady demand, not {found}."
                )
            if member.capacity != members[0].capacity:
                raise InputError(
                    f"The problems must share one capacity, but have {members[0].capacity} and "
                    f"{member.capacity}."
                )
            if member.reward_curve.terms.willingness is None:
                raise InputError(
                    f"Problem {number} has a curve with no willingness to pay, so cannot answer a "
                    "price."
                )
        _start(self, members[0].capacity, prices, customers, name)
        fill(self, problems=tuple(members))
        _finish(self, candidates.of_problems(members, self.prices), None)

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """Those that an env draws from. A named problem's are as they answer its prices."""
        given, order, found = self.demand.given, np.argsort(self.prices), []
        for i, shares in enumerate(given.accepting[:, order]):
            mass = np.maximum(-np.diff(np.r_[1, shares, 0]), 0)
            curve = revenue(dict(zip([-1, *self.prices[order]], mass, strict=True)))
            found.append(Problem(self.capacity, given.rates[i], given.duration(i), curve))
        return tuple(found)

    def statistics(self, observations: ArrayLike) -> Statistics:
        """Read the "statistics" observation back as counts.

        Args:
            observations: One observation, or a batch with one in each row.

        Returns:
            A named tuple of `stock`, `customers` so far, `offers` and `sales` with a column for
            each price, `returns`, and `use`. That is the total time in use, in mean gaps between
            customers, so `use / returns` estimates the offered load.

        Raises:
            InputError: If the observation has another size.
        """
        return read(observations, self.capacity, len(self.prices), self.customers)


def without_unseen(problem: UnknownDemand) -> UnknownDemand:
    """The same problem, less the draws that only scores may meet."""
    seed = family_seed(problem)
    if seed is None or problem.demand.unseen is None:
        return problem
    terms = problem.capacity, problem.prices, problem.customers, problem.name
    known = from_family(seed, *terms, unseen=False)
    fill(known, source=problem.source, time_unit=problem.time_unit)
    return known


def read(observations: ArrayLike, capacity: int, prices: int, horizon: int) -> Statistics:
    """`UnknownDemand.statistics`, for a problem of these sizes."""
    rows = np.asarray(observations, float)
    if rows.shape[-1:] != (OFFERS + 2 * prices,):
        raise InputError(
            f'Expected the "statistics" observation, of size {OFFERS + 2 * prices}, not one of '
            f"shape {rows.shape}."
        )
    counts = np.rint(rows * horizon)
    seen, stock = counts[..., PROGRESS].astype(np.intp), np.rint(rows[..., STOCK] * capacity)
    offers, sales = counts[..., OFFERS:-prices], counts[..., -prices:]
    use = rows[..., IN_USE] * capacity * seen
    return Statistics(stock.astype(np.intp), seen, offers, sales, counts[..., RETURNS], use)


def from_family(
    seed: int, capacity: int, prices: ArrayLike, customers: int, name: str, unseen: bool = True
) -> UnknownDemand:
    """A problem whose hidden problems are drawn from a seed."""
    problem = object.__new__(UnknownDemand)
    _start(problem, checks.whole("capacity", capacity, most=MOST_UNITS), prices, customers, name)
    seed = checks.whole("The family's seed", seed, 0)
    fill(problem, _seed=seed)
    draw = partial(candidates.of_family, seed, capacity=problem.capacity, prices=problem.prices)
    _finish(problem, draw(part=0), draw(part=1) if unseen else None)
    return problem


def family_seed(problem: UnknownDemand) -> int | None:
    """The seed that it was drawn from, or None if its problems were listed."""
    return vars(problem).get("_seed")


def _start(problem: UnknownDemand, capacity: int, prices: Any, customers: int, name: str) -> None:
    posted = checks.non_negatives("prices", prices)
    checks.whole("The number of prices", len(posted), 2, _MOST_PRICES)
    values, counts = np.unique(posted, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"prices must all differ, but {values[counts.argmax()]:g} is repeated.")
    fill(problem, capacity=capacity, prices=locked(posted), name=str(name))
    fill(problem, customers=checks.whole("customers", customers, most=_MOST_CUSTOMERS))
    # It has the stock, and says nothing of the demand.
    fill(problem, network=Problem(capacity, 1, 1, revenue(1)).network)


def _finish(problem: UnknownDemand, given: Candidates, unseen: Candidates | None) -> None:
    for each in filter(None, (given, unseen)):
        earns = ((each.accepting > 1e-12) & (each.margins > 0)).any(axis=1)
        if not earns.all():
            raise InputError(
                f"In problem {earns.argmin() + 1} nobody would pay any of these prices, or no sale "
                f"would earn; the lowest is {problem.prices.min():g}."
            )
    fill(problem, demand=Unknown(problem.prices, problem.customers, given, unseen))
