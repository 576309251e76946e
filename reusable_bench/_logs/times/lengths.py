"""A column of durations: numbers in some unit, 26:05:00, or words such as 1 h 30 min."""

import re

import numpy as np

from reusable_bench._logs import cells
from reusable_bench._logs.cells import Categorical, Column
from reusable_bench._text.units import DAY, HOUR, MINUTE, SECOND
from reusable_bench._text.wording import quoted
from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError

SIZES = {"milliseconds": 1, "seconds": SECOND, "minutes": MINUTE, "hours": HOUR, "days": DAY}
_SPELLINGS = {
    word: size
    for name, size in SIZES.items()
    for word in (name, name[:-1], "ms" if size == 1 else name[0])
} | {"sec": SECOND, "secs": SECOND, "min": MINUTE, "mins": MINUTE, "hr": HOUR, "hrs": HOUR}
_SPELLINGS |= {"night": DAY, "nights": DAY}

# pandas.to_timedelta would read "1,5 h" as 15 hours and "PT1.5H" as 5, so it is not used.
_AMOUNT = r"(\d+(?:[.,]\d+)?)"
_CLOCK = re.compile(rf"(?:(\d+)(?:\s*days?,?\s*|\s*d\s*|[-.:\s]))??(\d+):([0-5]?\d):{_AMOUNT}")
_PAIR = re.compile(r"(\d+):([0-5]\d(?:[.,]\d+)?)")
_TERM = re.compile(rf"{_AMOUNT}\s*([a-z]+)\.?[,:\s]*")
_FORMAT = re.compile(r"\b(h|m)\1?\]?:(?:mm|ss)")
_ISO = re.compile(r"p(\d+d)?(?:t(.+))?")


def step(times: Floats) -> float:
    """How finely times or lengths are written, up to a day."""
    return float(np.gcd.reduce(times[np.isfinite(times)].astype(np.int64), initial=DAY))


def unit_size(unit: object, flag: str) -> float | None:
    if unit is None:
        return None
    if isinstance(unit, str) and (word := unit.strip().lower()) in _SPELLINGS:
        return _SPELLINGS[word]
    return _SPELLINGS[checks.choice(flag, unit, (*SIZES, "nights"))]


def of_option(given: object) -> float:
    """`--longest`: hours, or a length with its unit."""
    text = re.sub(r"^([\d.]+)\s*w(eeks?)?$", lambda m: f"{m[1]}d " * 7, str(given).lower().strip())
    unit = "h" if text[-1:].isdigit() and ":" not in text else ""
    length = _length(text + unit, "--longest", HOUR)
    if not length > 0:
        raise InputError(
            f"--longest takes hours, or a length such as 7d, not {checks.show(given)}."
        )
    return length


def read(column: Column, unit: float | None, warnings: list[str], tick: float | None) -> Floats:
    """Each cell's length, or NaN. If nothing else gives its unit, it is the `tick` of the times."""
    unstated, unit = unit is None, unit or unit_in(column.name) or tick
    values = cells.numbers(column, warnings)
    numeric = np.isfinite(values)
    words = Categorical.of(column.texts[~numeric])
    lengths = np.full(len(values), np.nan)
    lengths[~numeric] = words.map(lambda text: _length(text.lower(), column.name, unit))
    if unstated and _FORMAT.search(column.name.lower()) and (values > 0).any():
        # A spreadsheet that shows 6:00:00 holds 0.25, and writes that if the format is lost.
        unit = DAY if np.median(values[values > 0]) < 1 else unit
        warnings.append(
            f"Column {quoted(column.name)} holds plain numbers, which are read as "
            f"{next(name for name in SIZES if SIZES[name] == unit)}; --duration-unit names another "
            "unit. A spreadsheet keeps such lengths in days."
        )
    if unit is not None:
        lengths[numeric] = np.clip(values[numeric], -1e30, 1e30) * unit
    elif numeric.sum() > np.isfinite(lengths).sum():
        raise InputError(
            f"Column {quoted(column.name)} holds numbers such as "
            f"{column.texts[np.argmax(numeric)]} with no unit; give --duration-unit seconds, "
            "minutes, hours, days or nights."
        )
    lengths[values == 0] = 0
    return np.where(np.abs(lengths) < 1e5 * DAY, np.round(lengths), np.nan)


def unit_in(name: str) -> float | None:
    """The unit in a name such as "Stay (min)", "duration_s" or "Time (hh:mm)"."""
    if match := _FORMAT.search(name.lower()):
        return _SPELLINGS[match[1]]
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|\(s\)(?<=\w...)", " ", name))
    sizes = {_SPELLINGS[word.lower()] for word in words if word.lower() in _SPELLINGS}
    return sizes.pop() if len(sizes) == 1 else None


def _length(text: str, name: str, unit: float | None) -> float:
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (_amount(part or "0") for part in match.groups())
        # "-1 days +23:55:00" does not match, so a sign here is the whole length's.
        return sign * (days * DAY + hours * HOUR + minutes * MINUTE + seconds * SECOND)
    if match := _PAIR.fullmatch(text):
        if unit not in (HOUR, MINUTE):
            raise InputError(
                f"In column {quoted(name)}, {quoted(text)} could be hours and minutes or minutes "
                "and seconds; give --duration-unit hours or --duration-unit minutes."
            )
        return sign * (_amount(match[1]) + _amount(match[2]) / 60) * unit
    if match := _ISO.fullmatch(text):
        text = (match[1] or "") + (match[2] or "")
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text):
        return np.nan
    return sign * sum(_amount(amount) * _SPELLINGS.get(word, np.nan) for amount, word in terms)


def _amount(text: str) -> float:
    return np.nan if re.fullmatch(r"[1-9]\d*,\d{3}", text) else float(text.replace(",", "."))
