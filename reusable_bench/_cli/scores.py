"""The tables of scores that `compare`, `train` and `evaluate` print."""

from collections.abc import Sequence

from reusable_bench._cli.output import figure, interval, say, table, unsettled
from reusable_bench._runs.records import OBSERVE_SUFFIX, Result, StoredCeiling
from reusable_bench._text.times import charged_per
from reusable_bench._text.wording import counted, gap_closed, plus_minus, points
from reusable_env.model.problem import AnyProblem
from reusable_env.model.replay import Replay
from reusable_env.scoring.score import ENOUGH_DAYS

_NOT_SETTLED = "not settled"


def long_run(runs: Sequence[Result], problem: AnyProblem) -> None:
    """Average rewards, and who beat the reference baseline."""
    reference, reward = runs[0].reference, _reward_heading(problem)
    name = "SDOPT" if reference == "sdopt" else reference
    headings = ["policy", reward, "95%\ninterval", "share\nof FLU", "gap\nclosed"]
    rows = [
        [
            run.policy,
            *_format_reward(run),
            _format_ratio(run.ratio),
            gap_closed(run.gap_closed),
            *(("", "") if run.policy == reference else _lead(run)),
        ]
        for run in runs
    ]
    table([*headings, f"points of FLU\nover {name}", ""], rows)
    ahead = [run.policy for run in runs if _lead(run)[1] == "ABOVE"]
    if any(run.lead is not None for run in runs):
        say(f"Above {name} by more than noise: {', '.join(ahead) or 'none'}.")
    if informed := [run.policy for run in runs if run.observation.endswith(OBSERVE_SUFFIX)]:
        say(f"The output of observe() is read only by {', '.join(informed)}.")
    say(f"Gap closed is 0% at the fluid policy and 100% at {name}.")
    _print_unsettled(runs)
    if any(run.lead_interval and run.lead_interval[0] < run.lead_interval[1] for run in runs):
        say("Each ± is a 95% interval for simulation noise, not for the luck of training.")
        say(f"{name} is simulated on the same customers, which takes their luck out of a lead.")
    _beside_current(runs, problem)


def held_out(runs: Sequence[Result], problem: Replay) -> None:
    """Scores on the early days of a replay, and on those that were held out."""
    rows, ahead, days, reward = [], [], runs[0].days or 0, _reward_heading(problem)
    for run in runs:
        lead, verdict = _lead(run, 1 / (run.reference_ratio or 1))
        if days < ENOUGH_DAYS and verdict not in ("", "equal"):
            verdict = "too few days"
        early_lead = "" if run.early_lead is None else f"{100 * run.early_lead:+.2f}"
        leads = [early_lead, lead, verdict]
        row = [run.policy, *_format_reward(run), *map(_format_ratio, (run.early_ratio, run.ratio))]
        rows.append(row + ([""] * 3 if run.policy == run.reference else leads))
        ahead += [run.policy] if verdict == "ABOVE" else []
    headings = ["policy", reward, "95%\ninterval", "of FLU\nearly", "late"]
    table([*headings, "% over\nSDOPT\nearly", "late", ""], rows)
    late = counted(days, "held-out day")
    say(f"Early is what the policies were built on. The rest is of {late}.")
    if days < ENOUGH_DAYS:
        say(f"That is too few days to tell a lead from their luck; it takes {ENOUGH_DAYS}.")
    elif any(run.lead is not None for run in runs):
        say(f"Above SDOPT by more than noise: {', '.join(ahead) or 'none'}.")
    say("A lead's ± is a 95% interval for the luck of the days and of willingness to pay;")
    say("a reward's is for willingness to pay alone. Neither covers the luck of training.")
    _print_unsettled(runs)
    _beside_current(runs, problem, problem.demand.span)


def episodes(runs: Sequence[Result], problem: AnyProblem) -> None:
    """Scores over whole episodes of unknown demand."""

    def format_relative_score(run: Result) -> tuple[str, str]:
        if run.ratio is None or run.reference_ratio is None or run.lead_interval is None:
            return "", ""
        noise = interval([end / run.reference_ratio for end in run.lead_interval], False, 1)
        return (
            f"{run.ratio / run.reference_ratio:.4f}",
            "" if run.policy == run.reference else noise,
        )

    rows = [
        [
            run.policy,
            _format_ratio(run.ratio) or _NOT_SETTLED,
            interval(run.interval, False, 1) if run.interval else "",
            *format_relative_score(run),
            gap_closed(run.gap_closed),
            _relative_gain(run),
        ]
        for run in runs
    ]
    shares = "share\nof FLU", "95%\ninterval", "of the\nclairvoyant", "95%\ninterval"
    table(["policy", *shares, "gap\nclosed", "% over\nthompson"], rows)
    say("Gap closed is 0% at explore_first and 100% at the clairvoyant, who is told the demand.")
    say("Each ± covers the luck of the draws and the customers, which all policies share, but not")
    say("that of training.")
    _print_unsettled(runs)


def under_ceiling(runs: Sequence[Result], ceiling: StoredCeiling) -> None:
    say(f"\nThe ceiling, which no policy can beat, is {ceiling}.")
    rows = [[run.policy, points(*run.under_ceiling)] for run in runs if run.under_ceiling]
    table(["policy", "points of FLU\nunder it"], rows)


def under_optimum(runs: Sequence[Result]) -> None:
    gaps = [(run.policy, *run.under_optimum) for run in runs if run.under_optimum]
    if rows := [[name, f"{gap:z.3f} ±{max(half, 0.001):.3f}"] for name, gap, half in gaps]:
        say("\nUnder the optimum with elapsed times, whose advantages take out most of the noise:")
        table(["policy", "points of FLU"], rows)


def _beside_current(runs: Sequence[Result], problem: AnyProblem, span: float = 0) -> None:
    """Gains over the current price, if there is one; and total rewards over a `span` of time."""
    if not any(run.rise for run in runs):
        return
    rows = []
    for run in runs:
        if run.average_reward is None:
            rows.append([run.policy, _NOT_SETTLED])
            continue
        total = [figure(run.average_reward * span, run.fluid_bound * span)] if span else []
        earned = figure(run.average_reward, run.fluid_bound)
        rows.append([run.policy, earned, *total, _relative_gain(run)])
    say(f"\nBeside the current price, {problem.price:g} per {charged_per(problem)}:")
    days = [f"in all over\n{counted(runs[0].days or 0, 'day')}"] if span else []
    table(["policy", _reward_heading(problem), *days, "% over\ncurrent"], rows)


def _relative_gain(run: Result) -> str:
    if run.rise is None or run.rise.over == run.policy:
        return ""
    half = 50 * (run.rise.interval[1] - run.rise.interval[0])
    return f"{100 * run.rise.share:+.2f}{plus_minus(half)}"


def _format_reward(run: Result) -> tuple[str, str]:
    """Return the average reward and its interval."""
    if run.average_reward is None or run.interval is None:
        return _NOT_SETTLED, ""
    scale = run.fluid_bound
    return figure(run.average_reward, scale), interval(run.interval, run.exact, scale)


def _format_ratio(ratio: float | None) -> str:
    return "" if ratio is None else f"{ratio:.4f}"


def _print_unsettled(runs: Sequence[Result]) -> None:
    """Name the policies and the baselines whose scores have no figure."""
    first = runs[0]
    ratios = {first.floor: first.fluid_ratio, first.reference: first.reference_ratio}
    ratios |= {run.policy: run.ratio for run in runs}
    unsettled([name for name, ratio in ratios.items() if ratio is None])


def _lead(run: Result, scale: float = 1) -> tuple[str, str]:
    if run.lead is None or run.lead_interval is None:
        return "", ""
    low, high = (scale * end for end in run.lead_interval)
    spread = plus_minus(50 * (high - low))
    level = "in noise" if high > low else "equal"
    verdict = "ABOVE" if low > 1e-7 else "below" if high < -1e-7 else level
    return f"{100 * scale * run.lead:+.2f}{spread}" if verdict != "equal" else "0.00", verdict


def _reward_heading(problem: AnyProblem) -> str:
    return f"reward\nper {problem.time_unit}" if problem.time_unit else "average\nreward"
