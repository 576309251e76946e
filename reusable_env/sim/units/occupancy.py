"""Units going out and coming back.

`single` says that there is one class and one resource; as a constant it removes their loops.
"""

import numpy as np

from reusable_env._util.compiler import inlined
from reusable_env.sim.arrays import BUSY, END, FREE, State, Tables
from reusable_env.sim.units import heap, roster


@inlined
def clear(t: Tables, s: State, e: int) -> None:
    s.counts[e, BUSY] = 0
    for i in range(s.due.shape[1]):
        s.due[e, i] = np.inf
    for i in range(s.roster.shape[2]):
        s.roster[END, e, i] = np.inf
    for i in range(s.listed.shape[1]):
        s.listed[e, i] = 0
    for r in range(len(t.capacities)):
        s.counts[e, FREE + r] = t.capacities[r]


@inlined
def occupy(t: Tables, s: State, e: int, k: int, start: float, due: float, single: bool) -> None:
    several = not single and len(t.uses) > 1
    if s.roster.shape[2]:
        roster.add(s, e, start, due, k, several)
    else:
        heap.push(s, e, due, k, several)
    for r in range(1 if single else len(t.capacities)):
        s.counts[e, FREE + r] -= t.uses[k, r]


@inlined
def take_back(t: Tables, s: State, e: int, single: bool) -> None:
    """Free the units of the customer whose return is earliest."""
    several = not single and len(t.uses) > 1
    k = roster.pop(s, e, several) if s.roster.shape[2] else heap.pop(s, e, several)
    for r in range(1 if single else len(t.capacities)):
        s.counts[e, FREE + r] += t.uses[k, r]
