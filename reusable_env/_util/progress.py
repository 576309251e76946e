"""Say how far a long simulation has come."""

import logging
import time
from collections.abc import Iterator

progress_log = logging.getLogger("reusable_env.progress")

_SECONDS = 5.0  # between reports, at the least


class Progress:
    def __init__(self) -> None:
        self._began, self._wait = time.monotonic(), _SECONDS

    def report(self, done: float, total: float) -> None:
        if (spent := time.monotonic() - self._began) > self._wait and 0 < done < total:
            left, self._wait = spent * (total / done - 1), spent + max(_SECONDS, spent / 2)
            progress_log.warning(
                "Scoring: %d%% done, about %.0f s to go.", 100 * done / total, left
            )


def chunks(discard: int, length: int, chunk: int, report: bool) -> Iterator[tuple[bool, int]]:
    """Runs of steps, and whether each is counted. A long run logs its progress."""
    done, total, progress = 0, discard + length, Progress()
    while done < total:
        steps = min(chunk, (discard if done < discard else total) - done)
        yield done >= discard, steps
        done += steps
        if report:
            progress.report(done, total)
