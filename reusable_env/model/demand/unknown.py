"""Unknown demand: each episode draws a steady problem, and does not show it to the seller."""

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env.model.demand.base import Demand
from reusable_env.model.demand.candidates import Candidates


class Unknown(Demand):
    words = "unknown demand"
    prices: Floats
    fluid_bound = 1.0

    def __init__(
        self, prices: Floats, horizon: int, given: Candidates, unseen: Candidates | None
    ) -> None:
        """Envs draw from `given`, and scores from `unseen` if there are such."""
        self.given, self.unseen = given, unseen
        self.prices, self.horizon = prices, horizon

    def warm_up(self) -> int:
        return 0

    @property
    def margins(self) -> Floats:
        """What a seller knows a sale to bring: the price, unless all share their fees and costs."""
        first = self.given.margins[0]
        return first if np.allclose(self.given.margins, first, atol=0) else self.prices

    def figures(self) -> list[float]:
        given = self.given
        lists = given.rates, given.means, given.accepting, given.margins
        shapes = [shape.survival(shape.mean * np.array([0.3, 1.1, 3])) for shape in given.shapes]
        # Weighted sums, which the last digits of arithmetic leave alone.
        mixed = [each.ravel() for each in (*lists, np.array(shapes)[given.shape])]
        sums = [float(each @ (2 + np.sin(np.arange(len(each))))) for each in mixed]
        return [self.horizon or 0, *self.prices, *sums]
