"""The arrays that compiled code works on, and what their columns mean."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]

# Columns of Tables.classes and Tables.offsets. Those that one module works on are named there.
SHARE, MEAN, SCALE, EXTRA, WELFARE, PEAK = range(6)
FIRST_CELL, CELLS, SLOTS = range(3)
# Columns of State.counts; the free units of each resource follow.
BUSY, CUSTOMER, FREE = range(3)
# Rows of State.roster.
START, END = range(2)
# Columns of State.cycle: how far the env is through its arrivals, in which of their rows, the time
# at which this lap of them began, the share of the period that has passed, and then the paces.
PLACE, ROW, LAP, PHASE, PACE = range(5)
PACES = 5


class Tables(NamedTuple):
    """A problem's classes and resources. How its customers arrive is for `arrivals` to say."""

    classes: Array  # [class, column], floats
    offsets: Array  # [class, column], integers
    uses: Array  # [class, resource]
    capacities: Array  # [resource]
    pieces: Array  # [piece, column]: every class's curve, closed by a row for x = 1. See pricing.py
    guide: Array  # [class, floor(x * GUIDE)]: the first piece that may hold x
    cells: Array  # [cell, column]: every class's durations, as an alias table. See draws.py
    menu: Array  # [class, index, column]; no room if actions are admission probabilities


class State(NamedTuple):
    """A batch of envs. Uses are on the roster if elapsed times are shown, and else on the heap."""

    stream: Array  # [env]
    clock: Array  # [env]
    counts: Array  # [env, column]
    due: Array  # [env, place]: a min-heap of return times, or with a roster only the earliest
    due_class: Array  # [env, place]; no room if there is one class
    roster: Array  # [row, env, place]: those in service, by class and then oldest first
    listed: Array  # [env, class]: where on the roster each class starts, and where the last ends
    cycle: Array  # [env, column]; no room if demand is steady
    history: Array  # [env, column]; no room if demand is known. See arrivals/unknown.py
