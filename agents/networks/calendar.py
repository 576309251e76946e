"""What the networks read in place of the clock: a row of a table for each part of the cycle."""

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env.model.problem import AnyProblem
from reusable_env.model.replay import as_scheduled
from reusable_env.model.schedule import days_in, expected_until

_CELLS_A_DAY = 96


def calendar(problem: AnyProblem) -> Floats:
    """[cell, entry]: harmonics of the day and week, and the scheduled rate over spans ahead.

    It looks ahead because prices have to rise before a peak.
    """
    task = as_scheduled(problem)
    schedule, mean = task.schedule, task.duration.mean
    assert schedule is not None
    days, steps = days_in(schedule.period), len(schedule.rates)
    cells = steps * int(np.ceil(_CELLS_A_DAY * days / steps))
    phases = (np.arange(cells) + 0.5) / cells
    angles = 2 * np.pi * np.outer(phases, sorted({1, days, 2 * days, 3 * days}))
    now, day = phases * schedule.period, schedule.period / days
    spans = np.minimum(mean, day / 4) * np.array([0.25, 1, 2])
    ahead = (expected_until(schedule, now + span) - expected_until(schedule, now) for span in spans)
    rates = np.column_stack(list(ahead)) / spans / schedule.mean
    return np.c_[np.cos(angles), np.sin(angles), np.log(rates + 0.3)]
