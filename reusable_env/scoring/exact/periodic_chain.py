"""The exact reward of a policy of clock and stock, on a schedule with exponential durations.

Stock is then a periodic Markov chain. Its distribution is carried round the cycle by
uniformisation (Jensen, 1953), and the one that comes back unchanged is found by GMRES.
"""

from typing import cast

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from reusable_env._util.checks import Floats
from reusable_env._util.compiler import entry
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.schedule import refined
from reusable_env.policies.bound import BoundPolicy
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.layout import Layout, Observations
from reusable_env.sim.simulator import Simulator

_MOST_WORK = 2e9  # events in a cycle, times stock levels
_MOST_ASKED = 4_000_000
_CELLS = 576  # at which a policy that is no table is first asked, or 16 in a mean duration
_JUMP = 0.01  # in x from one cell to the next, which calls for halving both
_HALVINGS = 12
_MIXES = 1e-3  # a chance of forgetting the start within a cycle, at which one solve is enough


def has_exact_scores(demand: Scheduled) -> bool:
    """Return whether service times are exponential and the chain is small enough to solve."""
    schedule, duration = demand.schedule, demand.member.duration
    event_count = (schedule.mean + demand.capacity / duration.mean) * schedule.period
    return bool(duration.exponential and event_count * demand.capacity <= _MOST_WORK)


def periodic_reward(bound: BoundPolicy) -> float | None:
    """It takes exponential durations, and a policy of clock and stock that forgets its start."""
    demand = cast(Scheduled, bound.problem.demand)
    if not has_exact_scores(demand) or (cells := tabulated(bound)) is None:
        return None
    return compute_periodic_reward(demand, *cells)


def compute_periodic_reward(
    demand: Scheduled, edges: Floats, rates: Floats, shares: Floats, rewards: Floats
) -> float | None:
    """Return the average reward, or None if it depends on the initial state.

    `edges` and `rates` describe cells of the cycle. `shares` and `rewards` have shape
    (cells, capacity + 1), or (capacity + 1,) if they are the same in every cell.
    """
    sales, earnings = rates[:, None] * shares, rates[:, None] * rewards
    return_rates = np.arange(demand.capacity, -1, -1) / demand.member.duration.mean
    total = _periodic_total((sales, return_rates, earnings, np.diff(edges) * demand.period))
    return None if total is None else total / demand.period


def tabulated(bound: BoundPolicy) -> tuple[Floats, Floats, Floats, Floats] | None:
    """The edges of cells of the cycle, and their rates, chances of a sale and rewards by stock.

    None if the policy reads more than the clock and the stock.
    """
    demand = cast(Scheduled, bound.problem.demand)
    schedule, mean = demand.schedule, demand.member.duration.mean
    steps, table = len(schedule.rates), bound.table
    if table is not None:
        edges = np.union1d(np.arange(steps + 1) / steps, np.arange(len(table) + 1) / len(table))
        table = table[(_middles(edges) * len(table)).astype(int).clip(max=len(table) - 1)]
    elif bound.stock_only or (bound.mixed and bound.policy.observation == "stock"):
        cells = len(refined(schedule, np.clip(16 * schedule.period / mean, _CELLS, 5 * _CELLS)))
        edges, table = _tabulate(bound, np.arange(cells + 1) / cells)
    if table is None:
        return None
    rates = schedule.rates[(_middles(edges) * steps).astype(int).clip(max=steps - 1)]
    if bound.mixed:
        return edges, rates, table[..., 0].copy(), table[..., 1] * _money(bound)
    return edges, rates, *bound.stock_outcomes(table.reshape(len(rates), -1))


def _money(bound: BoundPolicy) -> float:
    return float(np.abs(bound.outcomes(np.linspace(0, 1, 101))[1]).max()) or 1.0


def _asked(bound: BoundPolicy, rows: Observations) -> Floats | None:
    """[row, figure]: x; or a mixed policy's chance of a sale, and its reward scaled alike."""
    if bound.mixed:
        return bound.mean_outcomes(rows).T / [1, _money(bound)]
    return None if (x := bound.at(rows)) is None else x[:, None]


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _tabulate(bound: BoundPolicy, edges: Floats) -> tuple[Floats, Floats | None]:
    """Cells that are fine where it changes, and what is `_asked` in each; None if it reads more."""
    layout = Layout.of(bound.problem, "stock")
    stocks = np.arange(layout.capacities[0] + 1)

    def at(phases: Floats) -> Floats | None:
        rows = layout.compose(np.tile(stocks, len(phases))[:, None])
        rows[:, layout.phase], rows[:, layout.paces] = np.repeat(phases, len(stocks)), 0.5
        x, has_stock = _asked(bound, rows), (stocks > 0)[:, None]
        return None if x is None else x.reshape(len(phases), len(stocks), -1) * has_stock

    if len(edges) * len(stocks) > _MOST_ASKED or _reads_pace(bound):
        return edges, None
    table = at(_middles(edges))
    # On a menu, any other price is a jump.
    least = min(_JUMP, 0.5 / len(bound.menus[0].shares)) if bound.menus else _JUMP
    for _ in range(_HALVINGS):
        if table is None:
            break
        jumps = np.abs(table - np.roll(table, 1, axis=0)).max(axis=(1, 2)) > least
        split = np.flatnonzero(jumps | np.roll(jumps, -1))
        if not split.size or (len(table) + len(split)) * len(stocks) > _MOST_ASKED / 8:
            break
        middles = _middles(edges)[split]
        halves = at(np.r_[edges[split] + middles, middles + edges[split + 1]] / 2)
        if halves is None:
            return edges, None
        table[split] = halves[: len(split)]
        table = np.insert(table, split + 1, halves[len(split) :], axis=0)
        edges = np.insert(edges, split + 1, middles)
    return edges, table


def _reads_pace(bound: BoundPolicy) -> bool:
    """Try it at the states that it would meet and at others, with paces of every size."""
    simulator, random = Simulator(bound.problem, 4096), np.random.default_rng(0)
    simulator.start(0, "tuning")
    layout, rows = simulator.layout, np.tile(simulator.observe(), (3, 1))
    c, third = layout.capacities[0], len(rows) // 3
    rows[third:, 0] = random.integers(c + 1, size=2 * third) / c
    rows[2 * third :, layout.paces] = random.uniform(-0.1, 1.1, (third, clock.WIDTH - 1)).clip(0, 1)
    unpaced = rows.copy()
    unpaced[:, layout.paces] = 0.5
    found, without = _asked(bound, rows), _asked(bound, unpaced)
    return found is None or without is None or np.abs(found - without).max() > 1e-6


def _periodic_total(chain: tuple[Floats, Floats, Floats, Floats]) -> float | None:
    """None if it depends on the start, as far as floating point can tell."""
    size, carry = len(chain[1]), entry(_carry, allocates=True)
    low, high = (carry(*chain, np.eye(1, size, j)[0])[0] for j in (0, size - 1))

    def total_from(guess: Floats) -> float:
        def residual(p: Floats) -> Floats:
            # The last term pins the total to 1, and makes the system regular.
            return p - carry(*chain, np.ascontiguousarray(p))[0] + guess * p.sum()

        system = LinearOperator((size, size), residual, dtype=float)
        found, failed = gmres(system, guess, guess, rtol=1e-10, restart=min(size, 500), maxiter=3)
        return np.nan if failed else float(carry(*chain, found)[1])

    # Runs from the two ends have met if they have crossed. If that is rare, the policy may have a
    # trap, and any share of the chance that is put there would come back all but unchanged.
    crossed = low @ np.cumsum(high)
    guesses = [(low + high) / 2] if crossed > _MIXES else [np.full(size, 1 / size), low, high]
    totals = np.array([total_from(guess) for guess in guesses])
    most = np.abs(chain[2]).max(axis=1) @ chain[3]
    return float(totals[0]) if np.ptp(totals) <= 1e-6 * abs(totals[0]) + 1e-9 * most else None


def _carry(
    sales: Floats, returns: Floats, earnings: Floats, widths: Floats, start: Floats
) -> tuple[Floats, float]:
    """The distribution of stock a cycle later, and the reward on the way.

    Events come at a rate that is at least the real one. After n of them the distribution is
    `power`; it counts with the Poisson chance of n, and earns for the mean time spent at n.
    """
    size, total = len(start), 0.0
    chances, power, following = start.copy(), np.zeros(size + 2), np.zeros(size + 2)
    down, up, stay = np.zeros(size + 2), np.zeros(size + 2), np.zeros(size + 2)
    for k in range(len(widths)):
        rate = 1e-300
        for j in range(size):
            rate = max(rate, sales[k, j] + returns[j])
        for j in range(size):
            down[j + 1], up[j + 1] = sales[k, j] / rate, returns[j] / rate
            stay[j + 1] = 1 - down[j + 1] - up[j + 1]
        pieces = int(rate * widths[k] / 500) + 1  # or the first chance would underflow
        events, spent = rate * widths[k] / pieces, np.zeros(size)
        for _ in range(pieces):
            chance, more, n = np.exp(-events), -np.expm1(-events), 0
            for j in range(size):
                power[j + 1], chances[j] = chances[j], 0
            while n <= events or chance > 1e-14:
                for j in range(size):
                    chances[j] += chance * power[j + 1]
                    spent[j] += more * power[j + 1]
                for j in range(size):
                    flow = power[j] * up[j] + power[j + 1] * stay[j + 1]
                    flow += power[j + 2] * down[j + 2]
                    following[j + 1] = flow if abs(flow) > 1e-100 else 0.0  # subnormals are slow
                power, following, n = following, power, n + 1
                chance *= events / n
                more -= chance
        for j in range(size):
            total += spent[j] * earnings[k, j] / rate
    return chances, total
