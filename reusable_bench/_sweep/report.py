"""`report`: a leaderboard, a page and figures, from the folders of finished sweeps."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from reusable_bench._runs.policy_names import Algorithm
from reusable_bench._sweep.entries import policy_name
from reusable_env._util import text

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


def report(
    folders: PathLike | Sequence[PathLike],
    against: str | Algorithm | None = None,
    published: bool = False,
    out: PathLike | None = None,
    *,
    names: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> "pd.DataFrame":  # noqa: UP037 (quoted, so that inspect.signature works)
    """Rank the runs of finished sweeps, each policy paired with a chosen one.

    It reads the folders alone, from any release, and runs no code of their authors.

    Args:
        folders: The folders of sweeps, all of one track and one budget.
        against: The policy to pair with. By default it is `ppo`, or where the model is known
            `sdopt`; failing that another reference of ours, and failing that the leader.
        published: Whether to add our own runs on the same tasks.
        out: A folder for `report.html`, `leaderboard.csv`, `leaderboard.tex` and the figures, as
            PDF. With None, nothing is written.
        names: For any policy, the name to show in place of its own.
        overwrite: Whether to replace such files in `out`.

    Returns:
        A row for each policy: `regret` (or `ratio`) with its `low` and `high`, `final_regret`,
        `worst_final_regret`, `paired` with `paired_low` and `paired_high`, and its `wins` among the
        `tasks` that both were run on. docs/reports.md gives every column.

    Raises:
        InputError: If a file is damaged or edited, a sweep is unfinished, the folders cannot be
            compared, or `out` holds a report.
    """
    from reusable_bench._sweep.joining import joined

    listed = {policy_name(policy): name for policy, name in dict(names or {}).items()}
    outcome = joined(folders, against and policy_name(against), published, listed)
    if out is not None:
        outcome.write(text.user_path(out), overwrite)
    return outcome.leaderboard
