"""Rankings as a LaTeX table, which needs no package."""

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterable

from reusable_bench._text.wording import printable
from reusable_bench._tracks.rankings import Summary

_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"}
_SIGNS |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SIGNS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}"}
_SIGNS |= {'"': r"\texttt{\char34}", "±": r"$\pm$", "ß": r"\ss{}"}
_SIGNS |= {"-": "-{}", "[": "{[}", "*": "{*}"}
_INTERVALS = "95% interval", "over seeds"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _letter(letter: str) -> str:
    """One that pdfLaTeX has no glyph for is given by its code point."""
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[U+{ord(letter):04X}]}}"


def escaped(words: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", printable(words))))


def _figure(cell: str) -> str:
    signed = re.sub(r"-\{\}(?=\d)", "$-$", escaped(cell))
    return re.sub(r"^(\S*\d\S*) to (\S+)$", r"{[\1, \2]}", signed)


def _words(words: str, width: int) -> str:
    """In a box of so many em, within which a name may break after any sign."""
    breakable = r"\allowbreak{}".join(map(escaped, re.split(r"(?<=[._:(/=])(?=\w)", words)))
    return rf"\parbox[t]{{{width}em}}{{\raggedright\strut {breakable}\strut}}"


def _stacked(lines: Iterable[str], side: str = "t") -> str:
    return rf"\begin{{tabular}}[{side}]{{@{{}}r@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def table(summary: Summary) -> str:
    """Each interval goes under its figure, so that it fits a page."""
    headings = summary.headings[: (columns := summary.main_columns)]
    starts = [k for k in range(1, columns) if headings[k] not in _INTERVALS]
    spans = [slice(*ends) for ends in itertools.pairwise([*starts, columns])]
    across = rf"\multicolumn{{{1 + len(spans)}}}{{l}}"
    folded = (textwrap.wrap(headings[k], 8, break_long_words=False) for k in starts)
    lines = [f"% {printable(line)}" for line in (*summary.after, "Intervals are of 95%.")]
    lines += [r"{\footnotesize\setlength{\tabcolsep}{3pt}"]
    lines += [rf"\begin{{tabular}}{{l{'r' * len(spans)}}}"]
    lines += [rf"{across}{{{_words(line, 36)}}} \\" for line in summary.before]
    top = [headings[0], *(_stacked(map(escaped, parts), "b") for parts in folded)]
    lines += [r"\hline", " & ".join(top) + r" \\"]
    for title, rows in summary.groups:
        lines += [r"\hline", rf"{across}{{\itshape{_words(title, 36)}}} \\"]
        for row in rows:
            cells = (_stacked(map(_figure, filter(None, row[span]))) for span in spans)
            lines += [" & ".join([_words(row[0], 9), *cells]) + r" \\"]
    return "\n".join([*lines, r"\hline", r"\end{tabular}}", ""])
