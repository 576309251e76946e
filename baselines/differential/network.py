"""Values of a small network with exponential durations, on the chain of counts in service."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.differential import reduction
from baselines.differential.base import (
    ACCURACY,
    TRAPPED,
    ActionSet,
    Values,
    ValueTerms,
    not_memoryless,
    trusted,
)
from baselines.network.count_chain import CountChain, all_exponential, small_counts
from baselines.network.markov import CountPolicy
from baselines.network.optimum import Choice, corrected, greedy, iterate
from baselines.network.row_index import RowIndex
from reusable_env._util.checks import Floats, InputError
from reusable_env.model.problem import Network
from reusable_env.policies.bound import BoundPolicy, acts_as
from reusable_env.sim.observations.counts import Counts
from reusable_env.sim.observations.layout import Layout, Observations

_TOLERANCE, _GAIN_TOLERANCE = 1e-11, 1e-7  # of FLU: what is aimed at, and what will do for the gain
_AIM = ACCURACY / 100
_ROUNDS, _PATIENCE = 60, 6  # in all, and without halving the residual


class _Solution(NamedTuple):
    """NaN stands for whatever cannot be trusted."""

    gain: float
    values: Floats  # [state]
    costs: Floats  # [state, class]


def network_values(
    network: Network, actions: ActionSet, bound: BoundPolicy | None, discount: float = 1
) -> Values:
    if not all_exponential(network):
        raise InputError("A network has exact values only if all its durations are exponential.")
    if (counts := small_counts(network)) is None:
        raise InputError("This network has too many states of counts in service to be solved.")
    chain, scale = CountChain(network, counts), actions.scale(network)
    own = None
    if bound is not None:
        by_class = [_outcomes(bound, chain, k) for k in range(len(network.classes))]
        own = tuple(np.stack(by_class, axis=-1))
    choose: Choice = greedy(actions.menus) if own is None else lambda costs: own
    with np.errstate(all="ignore"):
        if discount < 1:
            values = _discounted(chain, choose, discount, scale)
            costs = chain.costs(values)
            found = _Solution(
                _evaluated(chain, choose(costs), 0 * values, scale).gain, values, costs
            )
        elif own is None:
            found = _optimum(chain, choose, scale)
        else:
            found = _evaluated(chain, own, np.zeros(len(counts)), scale)
    if np.isnan(found.gain):
        raise InputError(f"The values of this network did not converge: {TRAPPED}.")
    layout, table = (
        Layout.of(network, "counts"),
        ValueTerms(found.values, found.costs, chain.fits, own),
    )
    terms = partial(_terms, Counts.build(network), layout, RowIndex(counts), table)
    return Values(found.gain, True, layout, actions, terms)


def _optimum(chain: CountChain, choose: Choice, scale: float) -> _Solution:
    network = chain.network
    best = iterate(chain, choose, _TOLERANCE)
    found = _Solution((best.low + best.high) / 2, best.values, best.costs)
    # The optimum has no traps, so a residual counts for about as long as a stay lasts.
    longest = max(member.duration.mean for member in network.classes)
    if (best.high - best.low) * longest < ACCURACY / 10 * scale:
        return found
    for _ in range(_ROUNDS):
        x, rewards = choose(found.costs)
        found = _evaluated(chain, (x, rewards), found.values, scale)
        if np.isnan(found.costs).any():
            break
        better, earned = choose(found.costs)
        if ((earned - rewards - (better - x) * found.costs) * chain.fits).max() < _AIM * scale:
            return found
    settled = best.high - best.low <= _GAIN_TOLERANCE * network.fluid_bound
    gain = (best.low + best.high) / 2 if settled else np.nan
    return _Solution(gain, best.values * np.nan, best.costs * np.nan)


def _discounted(chain: CountChain, choose: Choice, discount: float, scale: float) -> Floats:
    """Policy iteration on h less a constant. No error is more than the residual over the decay."""
    decay, values = (1 - discount) * chain.rates.sum(), np.zeros(len(chain.counts))
    spreads: list[float] = []
    while True:
        x, rewards = (discount * each * chain.fits for each in choose(chain.costs(values)))
        flows = chain.flows(x)
        growth = chain.growth(flows, rewards @ chain.rates, values) - decay * values
        spreads.append(error := np.ptp(growth) / decay)
        stuck = len(spreads) > 20 and _stalled(spreads)
        if error <= _AIM / 10 * scale or len(spreads) > _ROUNDS or stuck:
            break
        values = corrected(chain, flows, growth, values, decay)
    if not error <= ACCURACY * scale:
        raise InputError(f"The values did not converge, as a discount of {discount} is too near 1.")
    return values + growth.mean() / decay


def _evaluated(
    chain: CountChain, own: tuple[Floats, Floats], start: Floats, scale: float
) -> _Solution:
    """By iteration where that is accurate, and else by state reduction if there is room for it."""
    x, rewards = (each * chain.fits for each in own)
    flows, earnings, bound = chain.flows(x), rewards @ chain.rates, chain.network.fluid_bound
    memory, small = _memory(chain, flows), len(earnings) <= reduction.MOST_STATES
    found = _Solution(np.nan, start, chain.costs(start))
    if memory < np.inf or not small:
        aim = min(_TOLERANCE * bound, _AIM * scale / memory) or _TOLERANCE * bound
        values, growth = _relaxed(chain, flows, earnings, start, aim)
        residual = np.ptp(growth)
        error = residual * memory if earnings.any() or start.any() else 0.0
        gain = growth.min() + residual / 2 if residual <= _GAIN_TOLERANCE * bound else np.nan
        found = _Solution(
            gain,
            trusted(values, error, max(scale, np.ptp(values))),
            trusted(chain.costs(values), error, scale),
        )
        if not small or (error <= _AIM * scale and np.isfinite(gain)):
            return found
    gain, last, gaps, errors = reduction.reduced(chain.targets, flows, earnings)
    if np.isnan(gain):
        return found if earnings.any() else _Solution(0.0, 0 * earnings, 0 * x)
    sales = np.arange(len(earnings))[:, None], chain.after
    values = trusted(gaps[:, last], errors[:, last], scale)
    return _Solution(gain, values, trusted(gaps[sales], errors[sales], scale))


def _memory(chain: CountChain, flows: Floats) -> float:
    """About the most by which a cost moves, if each state's earnings move by up to 1.

    A trap that earns nearly the gain leaves a small residual, however wrong its values are. So the
    chain is also solved for arbitrary earnings, on which no two sets of states agree.
    """
    counts = chain.counts
    phases = counts / counts.max(axis=0) @ np.sqrt(np.arange(counts.shape[1]) + 2)
    values, growth = _relaxed(chain, flows, np.sin(2 * phases), np.zeros(len(counts)), 1e-3)
    return 10 * float(np.abs(chain.costs(values)).max()) if np.ptp(growth) <= 1e-3 else np.inf


def _relaxed(
    chain: CountChain, flows: Floats, earnings: Floats, values: Floats, aim: float
) -> tuple[Floats, Floats]:
    """The values and their growth, once that is even to within `aim` or gets no better."""
    growth = chain.growth(flows, earnings, values)
    best, spreads = (values, growth), [np.ptp(growth)]
    while aim < spreads[-1] < np.inf and len(spreads) <= _ROUNDS and not _stalled(spreads):
        values = corrected(chain, flows, growth, values)
        growth = chain.growth(flows, earnings, values)
        if np.ptp(growth) < min(spreads):
            best = values, growth
        spreads.append(np.ptp(growth))
    return best


def _stalled(spreads: Sequence[float]) -> bool:
    return min(spreads[-_PATIENCE:]) > min(spreads[:-_PATIENCE], default=np.inf) / 2


def _outcomes(bound: BoundPolicy, chain: CountChain, k: int) -> tuple[Floats, Floats] | Floats:
    """The policy's chance of a sale to class k in each state, and its mean reward."""
    policy = bound.policy
    if isinstance(policy, CountPolicy) and acts_as(policy, CountPolicy, "admit"):
        return bound.outcomes(policy.optimum.admission[:, k], k)
    if (bound.memoryless or bound.mixed) and policy.observation in ("stock", "counts"):
        layout = Layout.of(chain.network, policy.observation)
        rows = layout.compose(chain.free, k)
        if policy.observation == "counts":
            rows[:, layout.timing] = chain.counts / chain.network.demand.slots
        if bound.mixed:
            return bound.mean_outcomes(rows, k)
        if (x := bound.at(rows, k)) is not None:
            return bound.outcomes(x, k)
    raise not_memoryless('the "stock" or "counts" observation')


def _terms(
    view: Counts, layout: Layout, index: RowIndex, table: ValueTerms, rows: Observations
) -> ValueTerms:
    counts = view.in_service(rows[:, layout.timing])
    states, known = index.find(counts)
    if not known.all():
        raise InputError(f"{counts[~known][0].tolist()} in service would not fit this network.")
    return table.at(states, layout.customer_class(rows))
