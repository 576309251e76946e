"""Refuse what would not fit in memory."""

from pathlib import Path

import psutil

from reusable_env._util.checks import InputError


def check_memory(size: int, bytes_each: int, what: str = "A batch of {:,} envs") -> None:
    if size * bytes_each > (limit := _memory() // 2):
        raise InputError(
            f"{what.format(size)} of this problem needs about {size * bytes_each / 1e9:,.1f} "
            f"GB, more than half of this machine's memory; at most {limit // bytes_each:,} fit."
        )


def _memory() -> int:
    """The machine's memory, or the container's if that is less, which psutil does not see."""
    total = psutil.virtual_memory().total
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except OSError, ValueError:
        return total
