"""Scores on a replay: the whole list again and again, each time with all units free at first."""

import itertools
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.checks import Floats
from reusable_env._util.progress import chunks
from reusable_env.model.demand.replay import Replayed
from reusable_env.policies.bound import BoundPolicy, acts_as
from reusable_env.scoring.simulated.replications import Plan, Replications
from reusable_env.sim import draws
from reusable_env.sim.arrays import END, PACE, START, State
from reusable_env.sim.streams import spread_seed

_FEWEST, _MOST = 6, 512  # replications
_STRETCH = 1000  # customers
_NEGLIGIBLE = 0.001  # of all the time that the units have
_ENVS = 2048
_LONG = 20_000  # customers: the least that a score runs as a stretch, or compiles a rule for
_JOINED_ENVS = 256  # with more, a step's fixed cost is no longer most of it

# For our policies that compiled code can ask: from the policy to its `kernel.Rule`.
RULES: dict[type, Callable[[Any], Any]] = {}


def replay(bound: BoundPolicy, plan: Plan) -> Replications:
    demand, table = cast(Replayed, bound.problem.demand), bound.table
    count = int(np.clip(plan.customers // len(demand.times), _FEWEST, _MOST))
    streams = spread_seed(plan.seed, plan.purpose, count)
    if table is None:
        run = _scored if plan.purpose == "scoring" else _estimated
        totals = run(bound, demand, streams, each := np.zeros(len(demand.times)))
        days = np.diff(np.r_[0, np.cumsum(each)][demand.days])
    else:
        simulator = bound.simulator(count)
        simulator.state.stream[:] = streams
        simulator.reset(empty=True)
        daily = np.array([simulator.run_table(table, n) for n in np.diff(demand.days)])
        totals, days = daily.sum(axis=0), daily.mean(axis=1)
    return Replications(totals / demand.span, None, days * len(days) / demand.span)


class _Stretches:
    """Every replication from each of some places in the list, side by side."""

    def __init__(
        self, bound: BoundPolicy, streams: np.ndarray, starts: NDArray[np.int64], steps: int
    ) -> None:
        """They will be run for so many steps in all."""
        self._simulator = simulator = bound.simulator(len(starts) * len(streams))
        simulator.state.stream[:] = draws.skip(streams, starts[:, None]).ravel()
        simulator.start_at(np.repeat(starts, len(streams)))
        self._next, self._count = starts, len(streams)
        self._rule, self._rewards = _rule_of(bound), bound.rewards(simulator, steps)

    def run(self, steps: int, edges: Any, each: Floats, report: bool = False) -> Floats:
        """[stretch, replication]: the totals between `edges`. `each` gets each customer's mean."""
        simulator, totals = self._simulator, np.zeros((len(self._next), self._count))
        for _, some in chunks(0, steps, 200, report):
            if self._rule is None:
                rewards = np.array(list(itertools.islice(self._rewards, some)))
            else:
                rewards = simulator.run_rule(self._rule, some)
            rows = self._next + np.arange(some)[:, None]
            rewards = rewards.reshape(some, *totals.shape)
            own, self._next = (rows >= edges[:-1]) & (rows < edges[1:]), self._next + some
            totals += (rewards * own[..., None]).sum(axis=0)
            each[rows[own]] = rewards[own].mean(axis=1)
        return totals

    def state(self, stretch: int) -> State:
        """A view of one stretch's envs."""
        return self._simulator.rows(slice(stretch * self._count, (stretch + 1) * self._count))


def _rule_of(bound: BoundPolicy) -> Any:
    policy, long = bound.policy, len(cast(Replayed, bound.problem.demand).times) >= _LONG
    ours = type(policy) in RULES and acts_as(policy, type(policy), "admit")
    return RULES[type(policy)](policy) if ours and long else None


def _estimated(bound: BoundPolicy, demand: Replayed, streams: np.ndarray, each: Floats) -> Floats:
    """Each replication's total, for tuning. A stretch warms up on the customers before it."""
    size, warm_up = len(demand.times), _warm_up(demand)
    stretches = int(np.clip(size // max(_STRETCH, 2 * warm_up), 1, _ENVS // len(streams)))
    edges = np.arange(stretches + 1) * size // stretches
    starts = np.maximum(edges[:-1] - warm_up, 0)
    steps = int((edges[1:] - starts).max())
    return _Stretches(bound, streams, starts, steps).run(steps, edges, each).sum(axis=0)


def _scored(bound: BoundPolicy, demand: Replayed, streams: np.ndarray, each: Floats) -> Floats:
    """Each replication's total in one run through the list.

    Asking a policy costs much the same for many envs as for few. So if it has no memory, stretches
    run side by side, each after a warm-up. One counts only if it then has the very units out that
    the stretch before it ends with. Any other is run again from there.
    """
    size = len(demand.times)
    stretches = min(size // max(_LONG, 2 * _warm_up(demand)), _JOINED_ENVS // len(streams))
    if stretches < 4 or not bound.memoryless or bound.samples or _rule_of(bound):
        whole = _Stretches(bound, streams, np.zeros(1, np.int64), size)
        return whole.run(size, np.array([0, size]), each, report=True)[0]
    warm_up = size // (2 * stretches + 1) + 1
    starts = 2 * warm_up * np.arange(stretches)
    edges = np.r_[0, starts[1:] + warm_up, size]
    together = _Stretches(bound, streams, starts, 3 * warm_up)
    totals = together.run(warm_up, edges, each)
    warmed = [State(*map(np.copy, together.state(i))) for i in range(stretches)]
    totals += together.run(2 * warm_up, edges, each, report=True)
    true = together.state(0)
    for i, _ in enumerate(chunks(0, stretches - 1, 1, report=True), 1):
        if _alike(true, warmed[i]):
            true = together.state(i)
            continue
        again = _Stretches(bound, streams, edges[i : i + 1], 2 * warm_up)
        for part, known in zip(again.state(0), true, strict=True):
            part[:] = known
        totals[i] = again.run(2 * warm_up, edges[i : i + 2], each)[0]
        true = again.state(0)
    return totals.sum(axis=0)


def _alike(one: State, other: State) -> bool:
    """Whether they show a policy the same from now on. A pace is shown in single precision."""
    out = np.isfinite(one.roster[END])
    return (
        np.array_equal(np.sort(one.due), np.sort(other.due))
        and np.array_equal(one.roster[END], other.roster[END])
        and np.array_equal(one.roster[START][out], other.roster[START][out])
        and np.allclose(one.cycle[:, PACE:], other.cycle[:, PACE:], rtol=1e-6, atol=1e-9)
    )


def _warm_up(demand: Replayed) -> int:
    """The customers who come during the longest stay that takes up a real part of the capacity."""
    stays = np.sort(np.minimum(demand.durations, demand.span))[::-1]
    matters = np.cumsum(stays) - stays * np.arange(1, len(stays) + 1)  # the time beyond each stay
    longest = stays[np.searchsorted(matters, _NEGLIGIBLE * demand.capacity * demand.span) - 1]
    return max(demand.warm_up(), round(longest * len(stays) / demand.span))
