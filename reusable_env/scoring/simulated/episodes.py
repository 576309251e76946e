"""Scores on unknown demand: whole episodes, each against the FLU of the problem that it drew."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from reusable_env._util import held_out
from reusable_env._util.checks import Floats
from reusable_env._util.progress import chunks
from reusable_env.model.demand.candidates import Candidates
from reusable_env.model.durations import mean_within
from reusable_env.model.unknown import UnknownDemand
from reusable_env.policies.bound import BoundPolicy
from reusable_env.policies.unknown_demand import ClairvoyantPolicy
from reusable_env.scoring.simulated.replications import Plan, Replications
from reusable_env.sim.arrays import BUSY, FREE
from reusable_env.sim.arrivals.unknown import BOUND, DRAW, RENT, UnknownArrivals
from reusable_env.sim.pricing import SCORED
from reusable_env.sim.simulator import Simulator
from reusable_env.sim.streams import spread_seed

_FEWEST = 24  # episodes
_AT_ONCE, _MARKS = 2048, 50
_MOST_AFTER = 0.25


@dataclass(frozen=True)
class Episodes:
    marks: NDArray[np.intp]  # counts of customers, up to the horizon
    totals: Floats  # [mark, episode]: the reward so far, in customers' worth of FLU
    prices: Floats  # posted to each customer of the first episode

    @property
    def scores(self) -> Floats:
        return self.totals[-1] / self.marks[-1]


def whole_episodes(bound: BoundPolicy, plan: Plan) -> Replications:
    outlast = _stays_outlast(cast(UnknownDemand, bound.problem))
    failure = "service times outlast the episodes" if outlast else None
    return Replications(play(bound, plan).scores, failure)


def play(bound: BoundPolicy, plan: Plan) -> Episodes:
    """Only a score meets the unseen draws."""
    policy, problem, purpose = bound.policy, cast(UnknownDemand, bound.problem), plan.purpose
    demand, count = problem.demand, max(_FEWEST, plan.customers // problem.customers)
    given = demand.unseen if purpose == "scoring" and demand.unseen else demand.given
    held_out.note_opened(*given.signature())
    arrivals, streams = UnknownArrivals.of(problem, given), spread_seed(plan.seed, purpose, count)
    shares = np.linspace(0, 1, _MARKS + 1)[1:] ** 2
    marks = np.unique(np.ceil(shares * problem.customers)).astype(np.intp)
    batches, prices = [], []
    for part in np.array_split(streams, -(-count // _AT_ONCE)):
        simulator = bound.simulator(len(part), arrivals=arrivals)
        simulator.state.stream[:], simulator.reward = part, SCORED
        simulator.reset()
        if isinstance(policy, ClairvoyantPolicy):
            choices = _clairvoyant_actions(policy, given, simulator)
        else:
            choices = bound.drive(simulator, problem.customers)
        earned, totals = np.zeros(len(part)), list[Floats]()
        for done, _ in enumerate(chunks(0, problem.customers, 1, purpose == "scoring"), 1):
            rewards, posted = simulator.step(next(choices))[0]
            earned += rewards
            prices.append(posted[0])
            if done == marks[len(totals)]:
                totals.append(earned + _last_rent(simulator, arrivals))
        batches.append(totals)
    return Episodes(marks, np.concatenate(batches, axis=1), np.array(prices[: problem.customers]))


def _last_rent(simulator: Simulator, arrivals: UnknownArrivals) -> Floats:
    """The rent of the units in use over the last gap, which the next customer's reward would hold.

    The shaped rewards charge each sale the shadow price of a mean duration, and pay back that of
    the time in use. With this last term they leave just a charge for the expected time that units
    have left. Without that charge a last rush would beat FLU.
    """
    state = simulator.state
    terms = arrivals.terms[state.history[:, DRAW].astype(np.intp)]
    return state.counts[:, BUSY] * terms[:, RENT] / terms[:, BOUND]


def _stays_outlast(problem: UnknownDemand) -> bool:
    """Whether so much of the use of scarce units comes after an episode that its score misleads."""
    given = problem.demand.given
    lengths = problem.customers / (given.rates * given.stretch)
    after = np.zeros(len(lengths))  # the time in use after the end, over that before it
    for k, shape in enumerate(given.shapes):
        left = lengths[given.shape == k, None] * (np.arange(16) + 0.5) / 16  # at a sale
        after[given.shape == k] = shape.mean / mean_within(shape, left).mean(axis=1) - 1
    return bool(np.mean(after * (given.fluid(problem.capacity)[1] > 0)) > _MOST_AFTER)


def _clairvoyant_actions(
    policy: ClairvoyantPolicy, given: Candidates, simulator: Simulator
) -> Iterator[Floats]:
    state = simulator.state
    tables = policy.tables(given, state.history[:, DRAW].astype(np.intp)) / (len(policy.prices) - 1)
    while True:
        yield tables[np.arange(simulator.size), state.counts[:, FREE]]
