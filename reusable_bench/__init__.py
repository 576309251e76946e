"""The benchmark around reusable-env: sweeps, reports, and problems fitted to usage logs."""

from typing import TYPE_CHECKING

from reusable_env._util.lazy import lazy_names

if TYPE_CHECKING:
    from reusable_bench._fit.api import fit
    from reusable_bench._fit.result import Fit
    from reusable_bench._offline.collect import collect
    from reusable_bench._offline.dataset import Dataset
    from reusable_bench._study.record import Recording, record
    from reusable_bench._study.task import OpenTask, open_task
    from reusable_bench._sweep.driver import sweep
    from reusable_bench._sweep.report import report

__all__ = [
    "Dataset",
    "Fit",
    "OpenTask",
    "Recording",
    "collect",
    "fit",
    "open_task",
    "record",
    "report",
    "sweep",
]
__getattr__, __dir__ = lazy_names(
    __name__,
    Dataset="_offline.dataset",
    Fit="_fit.result",
    OpenTask="_study.task",
    Recording="_study.record",
    collect="_offline.collect",
    fit="_fit.api",
    open_task="_study.task",
    record="_study.record",
    report="_sweep.report",
    sweep="_sweep.driver",
)
