"""Two policies for an operator: the price charged now, and a table to post."""

from dataclasses import replace
from typing import Any

import reusable_env as ru
from reusable_bench._pricing.posting import best_tariffs
from reusable_env.model.curves.menu import Menus
from reusable_env.model.problem import AnyProblem
from reusable_env.scoring.evaluation import identity


class CurrentPrice(ru.StockPolicy):
    """One price, whatever the stock.

    The reward curve g(x) assumes the best mix of prices that sells with probability x, which may
    earn more than this price. So it is scored on a copy of the problem, its `twin`, whose
    customers pay either this price or nothing.
    """

    def __init__(self, problem: AnyProblem) -> None:
        terms = problem.network.classes[0].reward_curve.terms
        assert terms.willingness is not None and problem.price is not None
        share = min(1.0, terms.willingness.at_least(problem.price))
        values = {0.0: 1 - share, problem.price: share} if 0 < share < 1 else problem.price
        self._curve = ru.revenue(
            values, per=terms.per, fee=terms.fee, rate=terms.rate, cost=terms.cost
        )
        super().__init__([0] + [share] * problem.network.capacities[0])

    def twin(self, problem: Any) -> AnyProblem:
        if isinstance(problem, ru.Replay):
            lists = problem.times, problem.durations
            return ru.Replay(problem.capacity, *lists, self._curve, problem.period)
        rate = problem.schedule or problem.arrival_rate
        return ru.Problem(problem.capacity, rate, problem.duration, self._curve)

    def score(self, problem: AnyProblem, **plan: Any) -> ru.Score:
        found = ru.evaluate(self, self.twin(problem), **plan)
        assert found.origin is not None
        origin = replace(found.origin, problem=identity(problem))
        return replace(found, fluid_bound=problem.fluid_bound, origin=origin)


def has_price(problem: AnyProblem) -> bool:
    """Whether its file gives the price that is charged now, and a sale at that price earns."""
    terms = problem.network.classes[0].reward_curve.terms
    if problem.price is None or terms.objective != "revenue" or terms.willingness is None:
        return False
    margin = terms.scale * problem.price + terms.extra
    return margin > 0 and terms.willingness.at_least(problem.price) > 0


def stock_is_ample(problem: AnyProblem, menus: Menus | None) -> bool:
    """Whether the best price for unlimited stock loses under 1% of its earnings to stock-outs."""
    member, *others = problem.network.classes
    shape = member.reward_curve.envelope
    if others or isinstance(problem, ru.Network) or member.reward_curve.terms.willingness is None:
        return False
    share = float(menus[0].best(0)) if menus else shape.peak
    policy = ru.StockPolicy([0] + [share] * problem.network.capacities[0])
    earned = ru.evaluate(policy, problem, customers=10**6).average_reward
    return bool(earned > 0.99 * member.arrival_rate * shape(share))


def posted(problem: AnyProblem) -> ru.Policy:
    return best_tariffs(problem)[1].policy


# Each one's builder, its condition beyond the kind of demand, and all that it needs in words.
OPERATOR = {
    "current": (CurrentPrice, has_price, "a problem file with a price at which sales earn"),
    "posted": (posted, lambda problem: True, "a schedule or a replay"),
}
