"""What `fit` gives back."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from reusable_bench._fit import problem_file, report
from reusable_bench._fit.measurements import Measurements
from reusable_env._util import text
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.text import path_to_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Measurements):
    """A log's figures and, given a willingness to pay, its problem. docs/logs.md lists them."""

    problem: Any  # a Problem, a Replay or None
    _capacity_given: bool
    _not_estimated: str | None
    _earned_by: str | None
    _durations: Floats
    _table: dict[str, Any]

    def __repr__(self) -> str:
        return report.summary(self, self._capacity_given, self._not_estimated, self._earned_by)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the problem file, which `reusable_env.load_problem` and every command read.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that exists.

        Raises:
            InputError: If the file exists, or the fit was given no willingness to pay.
        """
        if self.problem is None:
            raise InputError("There is no problem to save without a willingness_to_pay.")
        path = path_to_write(path, overwrite)
        origins = report.origins(self, self._capacity_given, self._durations)
        text.write_atomically(path, problem_file.as_text(self._table, origins))

    def plot(self) -> "Figure":  # noqa: UP037 (quoted, so that inspect.signature works)
        """A matplotlib figure of the durations, the arrivals, and the model against the log."""
        from reusable_bench._fit import plot

        return plot.overview(self, self._durations)
