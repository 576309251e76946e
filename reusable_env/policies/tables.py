"""Policies that are a table of admission probabilities: by stock, or by clock and stock."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.frozen import locked
from reusable_env.policies.base import AdmissionPolicy
from reusable_env.policies.interface import Interface
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.layout import Layout, Observations


class StockPolicy(AdmissionPolicy):
    """A policy that is a table of admission probabilities by stock.

    Args:
        admission: Of shape (capacity + 1,). Entry j is for j free units, and entry 0 must be 0.
            With no unit free it acts as with one, which matters only on a `Review`.

    Raises:
        InputError: If an entry is no probability, or the first is not 0.
    """

    memoryless = True

    def __init__(self, admission: ArrayLike) -> None:
        self._admission = stock_table(admission)
        capacity = len(self._admission) - 1
        super().__init__(Interface((capacity,)), Layout("stock", (capacity,), 0, 1))

    @property
    def admission(self) -> Floats:
        """The table. It is read-only, but a whole new one may be assigned."""
        return self._admission

    @admission.setter
    def admission(self, table: ArrayLike) -> None:
        self._admission = stock_table(table, len(self._admission) - 1)

    def __repr__(self) -> str:
        return f"StockPolicy({checks.show(self.admission[:7].round(4).tolist())})"

    def admit(self, observations: Observations) -> Floats:
        return self.admission[np.maximum(self._layout.free_units(observations)[:, 0], 1)]


class ClockPolicy(AdmissionPolicy):
    """Admit with probability `admission[k, j]` in the k-th equal part of the cycle, at stock j."""

    memoryless = True
    period: float

    def __init__(self, admission: Floats, period: float) -> None:
        self._admission, self.period = locked(admission), period
        capacity = admission.shape[1] - 1
        layout = Layout("stock", (capacity,), 0, 1 + clock.WIDTH, clocked=True)
        super().__init__(Interface((capacity,), period=period), layout)

    @property
    def admission(self) -> Floats:
        return self._admission

    def admit(self, observations: Observations) -> Floats:
        cells, stock = read_clock(self._layout, observations, len(self.admission))
        return self.admission[cells, stock]


def read_clock(layout: Layout, rows: Observations, cells: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each row's place among equal cells of the cycle, and its stock."""
    if rows.shape[1] < layout.width:
        raise InputError("This policy reads the clock, so needs a schedule or a replay.")
    return clock.cell_of(rows[:, layout.phase], cells), layout.free_units(rows)[:, 0]


def stock_table(admission: ArrayLike, capacity: int | None = None) -> Floats:
    """A checked, read-only copy of x at each stock level."""
    table = checks.probabilities("admission", admission)
    if len(table) < 2 or table[0] != 0 or capacity not in (None, len(table) - 1):
        raise InputError(
            f"admission needs an entry for each stock from 0 to {capacity or 'the capacity'}, "
            f"and admission[0] must be 0; got {checks.show(table.tolist())}."
        )
    return locked(table)
