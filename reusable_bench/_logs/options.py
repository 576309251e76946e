"""How a user asks for a log to be read, checked before any file is opened."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from reusable_bench._logs.doubts import CAUSES
from reusable_bench._logs.times import dates, lengths, zones
from reusable_bench._text.wording import printable
from reusable_env._util import checks
from reusable_env._util.checks import InputError

SWAPPED, EXCEL = "swapped", "excel"


def flag(name: str, value: str) -> str:
    """An option in a hint, written so that it can be pasted into a shell."""
    return f"{name} {shlex.quote(printable(value))}"


@dataclass(frozen=True)
class Condition:
    column: str
    equal: bool
    value: str

    @staticmethod
    def parse(text: object) -> Condition:
        match = re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.S) if isinstance(text, str) else None
        if not match or not match[1].strip():
            raise InputError(f"--where takes COL=VALUE or COL!=VALUE, not {checks.show(text)}.")
        return Condition(match[1].strip(), match[2] != "!=", match[3])


@dataclass(kw_only=True)
class Options:
    start: str | None = None
    end: str | None = None
    duration: str | None = None
    duration_unit: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    sheet: str | None = None
    where: str | Sequence[str] = ()
    time_unit: str | None = None
    longest: str | float | None = None
    encoding: str | None = None
    accept: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("start", "end", "duration", "sheet", "encoding"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {checks.show(value)}.")
        if self.date_order is not None:
            checks.choice("--date-order", self.date_order, (*dates.ORDERS, SWAPPED))
        tests = self.where if isinstance(self.where, list | tuple) else [self.where]
        self.conditions = [Condition.parse(text) for text in tests if text is not None]
        named = self.accept if isinstance(self.accept, list | tuple) else [self.accept]
        causes = re.findall(r"[^,\s]+", ",".join(str(each) for each in named if each is not None))
        self.accepted = {checks.choice("--accept", cause, CAUSES) for cause in causes}
        self.length_unit = lengths.unit_size(self.duration_unit, "--duration-unit")
        counted_in = None if self.time_unit == EXCEL else self.time_unit
        self.tick = lengths.unit_size(counted_in, "--time-unit")  # of times that count from zero
        self.zone = None if self.timezone is None else zones.named(self.timezone)
        self.most_length = float("inf") if self.longest is None else lengths.of_option(self.longest)
