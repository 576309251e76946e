"""The opportunity cost of a unit, by approximate policy iteration with a linear model.

    cost(clock, stock, forecast) = prior[clock, stock] + w[clock, stock] . (1, forecast)

While a unit is out, later customers find one fewer. With the forecast, the target for a sale to
customer i is

    the sum, over customers j who come during i's stay, of the surplus that j loses by that

which is a Monte Carlo estimate of h(one more free) - h. It rests on the costs themselves, and so is
biased if they leave out much of the state. Without the forecast the target is therefore that of
`paired.py`, which is noisier.

The weights come from ridge regression on a simulated run: piecewise linear in the stock, and local
in the clock. The fit is repeated under the new policy, and damped. For the method, see Bertsekas
and Tsitsiklis, Neuro-Dynamic Programming (1996), chapter 6.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from baselines.fitted import paired
from baselines.fitted.rollouts import ADMITTED, COST, FORECAST, LOSS, STAY, STOCK, TIME, RolloutRule
from baselines.fitted.runs import (
    OneClass,
    Simulation,
    Trend,
    arrivals_in_a_stay,
    cell_of,
    during_stays,
)
from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env.model.replay import Replay

ROUNDS, MOST_ROWS = 16, 1_000_000
_DAMPING = 0.35
_STEPS = 60  # of paired futures, for each customer of a run
_BIAS = 0.012  # any error in a cost shows as a loss, so the fitted costs come out this much high


class _Settings(NamedTuple):
    knots: int  # stock levels with weights of their own; those between are interpolated
    ridge: float
    prior_pull: float  # the share of the ridge that holds the intercept to the prior
    width: float  # of the kernel over the clock, in mean durations


_BY_STOCK, _BY_FORECAST = _Settings(24, 2, 0.2, 0.07), _Settings(12, 25, 1, 0.2)


def improved(
    problem: OneClass, prior: RolloutRule, cells: int, customers: float, seed: int, forecast: bool
) -> RolloutRule:
    """The rule that the iteration reaches. `cells` divides the number of the prior's cells."""
    run, size = Simulation(problem, seed), min(customers / ROUNDS, MOST_ROWS)
    log = run.on(prior, max(size / 4, min(problem.demand.warm_up(), size)), forecast=forecast)
    settings = _BY_FORECAST if forecast else _BY_STOCK
    model = _Model(prior, log, cells, settings)
    # A log that is run many times has no more to tell than it did the first time.
    repeats = max(size * ROUNDS / len(problem.times), 1) if isinstance(problem, Replay) else 1
    billing = _billing(problem, prior.period, cells)
    usual_cost = max(np.square(prior.base[:, 1]).mean(), 1e-300)
    load = prior.arrivals[-1] / prior.period
    for number in range(ROUNDS):
        rule = model.rule()
        log = run.on(rule, size, forecast=forecast)
        places = cell_of(log[:, TIME], prior.period, cells)
        rows, costs = _targets(rule, log, billing[places], places, cells)
        if len(rows) < 100:  # it has stopped selling, which a trial will show
            return rule
        log, places = log[rows], places[rows]
        errors = (costs - billing[places, 1]) / billing[places, 0] - log[:, COST]
        # Neighbours share most of their stay, so the noise counts for as many as come in one.
        noise = max(load * len(rows) / size, 1) * errors.var() / usual_cost
        damping = _DAMPING * min(1, 1.5 * (1 - number / ROUNDS) + 0.2)
        ridge = 1 + settings.ridge * noise * max(repeats / ROUNDS, 1)
        model.learn(log, places, errors, ridge, damping)
    rule = model.rule()
    return rule._replace(base=rule.base - _BIAS * forecast * log[:, COST].mean())


def _billing(problem: OneClass, period: float, cells: int) -> Floats:
    """In each cell a customer brings about a g(x) + b x. Only on a replay do those vary."""
    if not isinstance(problem, Replay):
        return np.tile([1.0, 0.0], (cells, 1))
    places = cell_of(problem.times / problem.duration.mean, period, cells)
    a, b, counts = (
        _smooth(np.bincount(places, values, cells).astype(float), 1)
        for values in (*problem.demand.billing, None)
    )
    return np.c_[a + 1, b] / (counts[:, None] + 1)


def _targets(
    rule: RolloutRule, log: Floats, billing: Floats, places: np.ndarray, cells: int
) -> tuple[np.ndarray, Floats]:
    """Some rows, and a sample of the cost of a sale in each.

    The length of a stay is no part of the state, and is most of the noise. What a stay of that
    length usually costs is therefore a control variate.
    """
    losses = log[:, LOSS] * billing[:, 0]
    back, costs = during_stays(log, losses)
    whole = np.arange(len(log)) < max(int(np.argmax(back == len(log))), 0.9 * len(log))
    if log.shape[1] > FORECAST:
        rows = np.flatnonzero(whole & (log[:, ADMITTED] > 0))
        costs = costs[rows]
    else:
        steps = (1 + paired.HORIZON) * arrivals_in_a_stay(rule.period, rule.arrivals)
        rows = np.flatnonzero(whole & (log[:, STOCK] > 0))[:: 1 + int(steps / _STEPS)]
        fine = cell_of(log[:, TIME], rule.period, len(rule.base))
        costs = entry(paired.sale_costs, allocates=True)(rule, log, fine, billing, rows)
    trend = Trend.of(log[:, TIME], losses, rule.period, cells)
    starts, stays, places = log[rows, TIME], log[rows, STAY], places[rows]
    usual = trend.rate * stays + trend.swing_at(starts + stays) - trend.swing_at(starts)
    means = np.bincount(places, usual, cells) / np.maximum(np.bincount(places, None, cells), 1)
    surplus = trend.rate * (log[whole, STAY].mean() - 1) if cells == 1 else 0
    return rows, costs - (usual - means[places]) - surplus


def _smooth(values: Floats, width: float) -> Floats:
    """Weighted sums of nearby cells of the cycle, in which a cell's own weight is 1."""
    if len(values) == 1:
        return values
    own = gaussian_filter1d(np.eye(1, len(values))[0], width, mode="wrap", truncate=2.5)[0]
    return gaussian_filter1d(values, width, axis=0, mode="wrap", truncate=2.5) / own


class _Model:
    """The weights, [cell, knot, term], of 1 and of the forecast less its usual value."""

    def __init__(self, prior: RolloutRule, log: Floats, cells: int, settings: _Settings) -> None:
        self._prior, self._pull, c = prior, settings.prior_pull, prior.base.shape[1] - 1
        self._width = min(max(settings.width / prior.period * cells, 0.5), cells / 24)
        highest = max(np.quantile(log[:, STOCK], 0.999), 1)
        knots = np.unique(np.geomspace(1, highest + 1, settings.knots).round()) - 1
        self._positions = np.interp(np.maximum(np.arange(c + 1), 1), knots, np.arange(len(knots)))
        self._hats = np.maximum(1 - np.abs(self._positions[:, None] - np.arange(len(knots))), 0)
        self._busy = c - np.arange(c + 1)
        sums = np.zeros((cells, 1 + log.shape[1] - FORECAST))
        places = cell_of(log[:, TIME], prior.period, cells)
        np.add.at(sums, places, np.c_[c - log[:, STOCK], log[:, FORECAST:]])
        sums = _smooth(sums, 0.5)
        self._usual = sums[:, 1:] / np.maximum(sums[:, :1], 1)  # for each busy unit
        self._weights = np.zeros((cells, len(knots), sums.shape[1]))

    def rule(self) -> RolloutRule:
        table, prior = self._hats @ self._weights, self._prior
        cells, times = len(table), len(prior.base) // len(table)
        place = (np.arange(len(prior.base)) + 0.5) / times - 0.5
        before, later = np.floor(place).astype(int), (place % 1)[:, None]
        base = (1 - later) * table[before, :, 0] + later * table[(before + 1) % cells, :, 0]
        if table.shape[2] == 1:
            return prior._replace(base=prior.base + base)
        centre = self._busy * np.einsum("csh,ch->cs", table[:, :, 1:], self._usual)
        base -= np.repeat(centre, times, axis=0)
        return prior._replace(base=prior.base + base, weights=table[:, :, 1:].copy())

    def learn(
        self, log: Floats, places: np.ndarray, errors: Floats, ridge: float, damping: float
    ) -> None:
        """Ridge regression, since the horizons are nearly collinear and some stocks are rare."""
        stock, (cells, knots, width) = log[:, STOCK].astype(np.intp), self._weights.shape
        centred = log[:, FORECAST:] - self._busy[stock, None] * self._usual[places]
        terms = np.ascontiguousarray(np.c_[np.ones(len(log)), centred])
        moments = np.zeros((cells, (knots + 1) * width, (knots + 1) * width + 1))
        entry(_add_moments)(places, self._positions[stock], terms, errors, moments)
        moments, size = _smooth(moments, self._width), knots * width
        normal, right, diagonal = moments[:, :size, :size], moments[:, :size, -1], np.arange(size)
        sizes = np.square(terms).mean(axis=0) + 1e-12
        pull = ridge * np.tile(sizes, knots) + 1e-3 * normal[:, diagonal, diagonal]
        normal[:, diagonal, diagonal] += pull
        pull[:, ::width] *= self._pull
        right = right - pull * self._weights.reshape(cells, -1)
        change = np.linalg.solve(normal, right[:, :, None]).reshape(self._weights.shape)
        self._weights += damping * change


def _add_moments(
    places: np.ndarray, positions: Floats, terms: Floats, errors: Floats, moments: Floats
) -> None:
    """Add each row's x x' and x y to its cell's. x is its terms, shared between two knots."""
    width = terms.shape[1]
    for i in range(len(places)):
        knot, block = int(positions[i]), moments[places[i]]
        upper = positions[i] - knot
        for a in range(2 * width):
            x = terms[i, a % width] * (upper if a >= width else 1 - upper)
            row = block[knot * width + a]
            row[-1] += x * errors[i]
            for b in range(width):
                row[np.uint64(knot * width + b)] += x * (1 - upper) * terms[i, b]
                row[np.uint64((knot + 1) * width + b)] += x * upper * terms[i, b]
