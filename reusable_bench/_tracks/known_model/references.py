"""Compare all of a problem's runs with the same revision of the reference baseline."""

import logging
from dataclasses import replace

from reusable_bench._runs.records import Key, Run


def aligned(runs: dict[Key, Run]) -> dict[Key, Run]:
    """Each run keeps its score. Its gap and lead are computed again from the newest reference."""
    newest: dict[str, Run] = {}
    for key in sorted(runs, key=lambda key: (runs[key].reference_revision, runs[key].settled, key)):
        newest[runs[key].problem] = runs[key]
    moved = {key: _against(run, newest[run.problem]) for key, run in runs.items()}
    if problems := sorted({run.problem for key, run in moved.items() if run is not runs[key]}):
        logging.getLogger("reusable_bench").warning(
            "Note: earlier runs on %s were set against another version of the reference "
            "baseline; the table and the report give their gaps against the newest.",
            ", ".join(problems),
        )
    return moved


def _is_same_ratio(first: float | None, second: float | None) -> bool:
    if first is None or second is None:
        return first is second
    return abs(first - second) < 1e-9


def _against(run: Run, newest: Run) -> Run:
    fluid, reference = newest.fluid_ratio, newest.reference_ratio
    if _is_same_ratio(run.fluid_ratio, fluid) and _is_same_ratio(run.reference_ratio, reference):
        same = run.reference == newest.reference
        return run if same else replace(run, reference=newest.reference)
    lead = lead_interval = gap_closed = None
    if run.ratio is not None and reference is not None and newest.lead_interval and newest.settled:
        lead = run.ratio - reference
        # The two are no longer paired, so their noise adds. The reference's is taken from its run.
        low, high = newest.lead_interval
        half = run.half_width + max(newest.half_width, (high - low) / 2)
        lead_interval = lead - half, lead + half
        if newest.gap_closed is not None and fluid is not None:
            gap_closed = (run.ratio - fluid) / (reference - fluid)
    return replace(
        run,
        reference=newest.reference,
        fluid_ratio=fluid,
        reference_ratio=reference,
        reference_prices=newest.reference_prices,
        gap_closed=gap_closed,
        lead=lead,
        lead_interval=lead_interval,
    )
