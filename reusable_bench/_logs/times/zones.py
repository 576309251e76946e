"""From what a clock showed to real time, across changes of the clocks."""

import zoneinfo

import numpy as np
import pandas as pd

from reusable_bench._text.units import DAY
from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError


def named(name: object) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(str(name))
    except zoneinfo.ZoneInfoNotFoundError, ValueError, OSError:
        raise InputError(
            f"Unknown --timezone {checks.show(name)}; give a name such as Europe/Zurich, "
            "America/New_York or UTC."
        ) from None


def offset_at(moments: Floats, zone: zoneinfo.ZoneInfo) -> Floats:
    """The zone's offset from UTC at each real moment."""
    index = pd.DatetimeIndex(moments.astype(np.int64).astype("datetime64[ms]"), tz="UTC")
    local = index.tz_convert(zone).tz_localize(None).to_numpy("datetime64[ms]")
    return local.astype(np.int64) - moments


def offset_of_clock(clocks: Floats, zone: zoneinfo.ZoneInfo, after: Floats | None = None) -> Floats:
    """The zone's offset when its clocks showed each time.

    A time that was shown twice is taken as the first, unless that is before the moment `after`.
    """
    before, later = offset_at(clocks - DAY, zone), offset_at(clocks + DAY, zone)
    first = offset_at(clocks - before, zone) == before
    second = offset_at(clocks - later, zone) == later
    if after is not None:
        first &= ~(clocks - before <= after)
    return np.where(second & ~first, later, before)


def borrowed(clocks: Floats, known_clocks: Floats, known_offsets: Floats) -> Floats:
    """For times with no offset, that of the nearest time that has one."""
    order = np.argsort(known_clocks)
    nearest = np.rint(np.interp(clocks, known_clocks[order], np.arange(len(order))))
    return known_offsets[order[nearest.astype(int)]]
