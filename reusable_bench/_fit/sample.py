"""The rows that are fitted, and the time in which they were observed."""

import numpy as np

from reusable_bench._fit.window import Window, minute_of_week
from reusable_bench._logs.options import flag
from reusable_bench._logs.records import Records
from reusable_bench._text.units import HOUR, as_date
from reusable_bench._text.wording import counted
from reusable_env._util.checks import InputError


class Sample:
    """The rows of a log that start inside a window. Only time inside the window counts."""

    def __init__(self, log: Records, window: Window) -> None:
        if window.has_hours and not log.has_clock:
            raise InputError("The window has hours, but the starts are dates with no time of day.")
        if log.start[0] == log.start[-1]:
            raise InputError("Every row starts at the same moment, so the log shows no rate.")
        local, elapsed = log.local, window.elapsed(log.start, log.offset)
        self.log, self.window, self.inside = log, window, window.holds(local)
        self.local, self.length = local[self.inside], log.length[self.inside]
        # From the log's first start to each of these, and to its last.
        self.elapsed, self.span = elapsed[self.inside], float(elapsed[-1])
        self.rows, self.hours = len(self.local), self.span / HOUR
        if self.rows < 2 or not self.hours:
            raise InputError(
                f"The window holds {counted(self.rows, 'row')} in {self.hours:g} hours of the log, "
                f"which runs from {log.date_of(local[0])} to {log.date_of(local[-1])}; widen it."
            )
        self.rate = self.rows / self.hours
        # [weekday, hour]: the rows, and the hours of time.
        self.counts = np.bincount(minute_of_week(self.local) // 60, minlength=168).reshape(7, 24)
        self.exposure = window.exposure(log.start, log.offset).reshape(7, 24, 60).sum(2) / HOUR

    def flag_for(self, first: float, last: float) -> str:
        """The window that keeps its days and hours, between two dates."""
        return flag("--window", f"{self.window.weekly} {as_date(first)}..{as_date(last)}".strip())
