"""`reusable-env sweep`: the benchmark."""

from pathlib import Path
from typing import Annotated

import typer

from reusable_bench._cli import options, output
from reusable_bench._runs import runner
from reusable_bench._runs.kinds import HOLDOUT
from reusable_bench._sweep import driver
from reusable_bench._text.wording import points


def sweep(
    out: Annotated[Path, typer.Option(help="The folder for runs, results.csv and report.html.")],
    problems: Annotated[
        str,
        typer.Option(
            help="Scenarios, files, sealed env ids, or a suite: suite, hard, variants, sealed, "
            "sealed-quick or sealed-practice."
        ),
    ] = "suite",
    policies: Annotated[
        str | None,
        typer.Option(
            help="Names or package.module:function, with commas (default: those that fit)."
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, help="How many, from --seed on (default: 5; sealed 3, quick 1)."),
    ] = None,
    steps: options.Steps = None,
    customers: options.Customers = runner.CUSTOMERS,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    json: options.Json = False,
    holdout: options.Holdout = HOLDOUT,
    ceiling: options.Ceiling = False,
    published: options.Published = False,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End any run that takes longer.")
    ] = None,
    against: options.Against = None,
) -> None:
    """Run problems x policies x seeds, and write a table and a report. Run it again to resume.

    Example: reusable-env sweep --problems smooth,linear --policies sdopt,ppo --seeds 5 --out runs/a
    """
    from reusable_bench._tracks.known_model import statistics

    try:
        planned = driver.plan(problems, policies, seeds, steps, customers, seed, holdout, timeout)
        outcome = driver.run(
            *planned, out, workers, scheduler, ceiling, published, against, progress=True
        )
    except KeyboardInterrupt:
        output.warn("Interrupted. Finished runs are stored, and the same command resumes.")
        raise
    results, summary = outcome.results, outcome.summary
    failed = int((results.error != "").sum())
    files = {"csv": out / "results.csv", "report": out / "report.html"}
    if json:
        boards = summary.boards
        print(output.as_json({"runs": results.to_dict("records"), "leaderboards": boards, **files}))
    else:
        output.rankings(summary)
        if ceiling and "ceiling" in results:
            cells = statistics.by_problem(results)
            rows = [
                [c.problem, c.policy, points(*c.under_ceiling)] for c in cells if c.under_ceiling
            ]
            output.table(
                ["problem", "policy", "mean points of FLU\nunder the ceiling"], rows, left=2
            )
        output.say(f"Wrote {files['csv']} and {files['report']}.")
    if failed:
        output.warn(
            f"{failed} of {len(results)} runs failed; {out / 'errors.log'} has the details."
        )
        raise typer.Exit(1)
