"""What a log contradicts and does not settle. Each stops the fit, unless it is accepted."""

from reusable_env._util.checks import InputError

CAUSES = ["amounts", "cancelled", "capacity", "censored", "clock", "cut", "demand", "duration"]
CAUSES += ["gaps", "left-out", "longest", "no-price", "per", "quantities", "quotes", "repeats"]
CAUSES += ["rounding", "sites", "staff", "swapped", "window"]


class _Doubt(str):
    cause: str


def doubt(warnings: list[str], cause: str, text: str) -> None:
    """Once accepted, it is a line of the report like any other."""
    warnings.append(line := _Doubt(text))
    line.cause = cause


def stop_if_any(warnings: list[str], accepted: set[str]) -> None:
    found = [line for line in warnings if isinstance(line, _Doubt) and line.cause not in accepted]
    if found:
        lines = (f"- {line} To go on as asked, give --accept {line.cause}." for line in found)
        raise InputError("\n".join(["The log does not settle this, so nothing is fitted:", *lines]))
