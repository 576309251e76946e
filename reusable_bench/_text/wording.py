"""Users' text and counts, as they appear in messages, comments and plots."""

from collections.abc import Sequence
from unicodedata import category

_CONTROLS = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """One line with nothing in it that a terminal or a TOML parser would act on."""
    return "".join(" " if category(letter) in _CONTROLS else letter for letter in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - 60:,} more" if len(names) > 60 else ""
    return ", ".join(map(quoted, names[:60])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def plus_minus(half_width: float, form: str = ".2f") -> str:
    """What follows a figure that has noise, and nothing after an exact one."""
    return f" ±{half_width:{form}}" if half_width > 0 else ""


def points(value: float, noise: float) -> str:
    return f"{value:z.2f}{plus_minus(noise)}"


def gap_closed(share: float | None) -> str:
    return "n/a" if share is None else f"{share:z.1%}"
