"""Columns of text. Cells are grouped by shape, so a pattern is matched once for each shape."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reusable_bench._logs.formats.sheets import Texts
from reusable_bench._text.wording import quoted
from reusable_env._util.checks import Floats

Mask = NDArray[np.bool_]

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_LONGEST = 80  # no date or length is longer, and patterns stay quick on what is shorter
_BLANK = re.compile(r"[\s\x1a]*|[-\u2013\u2014?]+|#?n/?a|nan|nat|null|none|unknown|\\n", re.I)
_NUMBER = re.compile(
    r"[-+\u2212]?(?:\d+(?:[.,'\u2019\s]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
)
_PADDING = re.compile(r"['\u2019\s]")


@dataclass(frozen=True)
class Categorical:
    """Texts that repeat: row `i` holds `distinct[codes[i]]`."""

    codes: NDArray[np.intp]
    distinct: list[str]

    @classmethod
    def of(cls, texts: Any) -> Self:
        codes, distinct = pd.factorize(np.asarray(texts, dtype=object))
        return cls(codes, distinct.tolist())

    @classmethod
    def of_each(cls, texts: Iterable[str]) -> Self:
        """As `of`, for an iterator. Only the distinct texts are held in memory."""
        seen: dict[str, int] = {}
        codes = np.fromiter((seen.setdefault(text, len(seen)) for text in texts), np.intp)
        return cls(codes, list(seen))

    def rows(self, chosen: NDArray[Any]) -> Categorical:
        return Categorical(self.codes[chosen], self.distinct)

    def map(self, function: Callable[[str], Any], dtype: type = float) -> NDArray[Any]:
        return np.array([function(text) for text in self.distinct], dtype=dtype)[self.codes]

    def among(self, values: Iterable[str]) -> Mask:
        wanted = set(values)
        return self.map(lambda text: text.strip() in wanted, bool)


@dataclass(frozen=True)
class Column:
    """A column's cells, and their shapes: the same text with every digit made a zero."""

    name: str
    texts: Texts
    shapes: Categorical
    decimal: str  # the mark that is usual in its file

    @classmethod
    def of(cls, name: str, texts: Any, decimal: str = ".") -> Self:
        texts = np.array([_trimmed(text) for text in texts], dtype=object)
        shapes = Categorical.of_each(text.encode().translate(_ZEROS).decode() for text in texts)
        return cls(name, texts, shapes, decimal)

    def matches(self, pattern: re.Pattern[str]) -> Mask:
        return self.shapes.map(pattern.fullmatch, bool)

    @property
    def blank(self) -> Mask:
        return self.matches(_BLANK)

    def part(self, pattern: re.Pattern[str], group: str) -> Categorical:
        """What a group captures in each cell, or "". The pattern must treat all digits alike."""
        found = map(pattern.fullmatch, self.shapes.distinct)
        cuts = [slice(*match.span(group)) if match else slice(0, 0) for match in found]
        if all(cut.start == cut.stop for cut in cuts):
            return Categorical(np.zeros(len(self.texts), np.intp), [""])
        rows = zip(self.texts, self.shapes.codes.tolist(), strict=True)
        return Categorical.of_each(text[cuts[code]] for text, code in rows)


def is_blank(text: str) -> bool:
    return bool(_BLANK.fullmatch(text))


def name_of(columns: list[Column]) -> str:
    return "+".join(column.name for column in columns)


def _trimmed(text: str) -> str:
    if not text.isascii():  # full-width digits, and the many kinds of space
        text = unicodedata.normalize("NFKC", text[: 2 * _LONGEST])
    # Spreadsheets keep a cell as text by writing 'this or ="this".
    return text.strip().strip("=\"'")[:_LONGEST]


def numbers(column: Column, warnings: list[str]) -> Floats:
    """The cells that are numbers, and NaN for the rest."""
    values = np.full(len(column.texts), np.nan)
    numeric = column.matches(_NUMBER)
    if not numeric.any():
        return values
    coded = Categorical.of(column.texts[numeric])
    texts = [_PADDING.sub("", text).replace("\u2212", "-") for text in coded.distinct]
    decimal = _decimal_mark(column.name, texts, column.decimal, warnings)
    texts = [_with_point(text, decimal) for text in texts]
    parsed = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce")
    values[numeric] = parsed.to_numpy(float)[coded.codes]
    return np.where(np.isfinite(values), values, np.nan)


_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}


def _decimal_mark(name: str, texts: list[str], usual: str, warnings: list[str]) -> str:
    """Decided once for the column, since 1,250 alone may be either of two numbers."""
    marked = sorted(text for text in texts if "." in text or "," in text)
    votes = {".": 0, ",": 0}
    for text in marked[:: len(marked) // 10_000 + 1]:
        last, other = ".," if text.rfind(".") > text.rfind(",") else ",."
        if text.count(last) > 1:
            votes[other] += 1
        elif not _GROUPED[last].fullmatch(text):
            votes[last] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if marked and (usual == "," or "," in marked[0]):
        warnings.append(
            f"In column {quoted(name)}, {quoted(marked[0])} is read as "
            f"{_with_point(marked[0], usual)}; if that is wrong, save the numbers with no "
            "thousands separator and other than three decimals."
        )
    return usual


def _with_point(text: str, decimal: str) -> str:
    thousands = "." if decimal == "," else ","
    if thousands in text and _GROUPED[thousands].fullmatch(text):
        text = text.replace(thousands, "")
    return text.replace(",", ".")


def by_formats(texts: list[str], formats: tuple[str, ...]) -> Floats:
    """Milliseconds since 1970 by the first format that fits each text exactly, or NaN."""
    series = pd.Series(texts, dtype=object)
    values = np.full(len(texts), np.nan)
    # pandas takes "now" and "today" for times under any format.
    left = np.array([text[-1:].isdigit() for text in texts], dtype=bool)
    for form in formats:
        if left.any():
            parsed = pd.to_datetime(series[left], format=form, errors="coerce")
            stamps = parsed.to_numpy("datetime64[ms]")
            values[left] = np.where(np.isnat(stamps), np.nan, stamps.astype(np.int64))
            left &= np.isnan(values)
    return values
