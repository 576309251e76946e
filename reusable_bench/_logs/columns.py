"""Choose the columns of two of the start, the end and the duration, by their names and cells."""

import itertools
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property

from reusable_bench._logs.cells import Column, numbers
from reusable_bench._logs.formats.sheets import Row, Sheet
from reusable_bench._logs.options import Options
from reusable_bench._logs.times import stamps
from reusable_bench._text.wording import listing, quoted
from reusable_env._util.checks import InputError

_START = re.compile(
    r"start|begin|arriv|check ?in|pick ?(ed )?up|entry|\bconnect|plug ?in|unlock|d[eé]but|inicio"
    r"|\b(from|in|von)\b"
)
_END = re.compile(
    r"\bend|end\b|end(time|date)|stop|finish|depart|check ?out|drop ?(ped )?off|exit|return"
    r"|disconnect|unplug|plug ?out|\b(to|out|until|bis|fin)\b"
)
_AWAY = re.compile("depart|check ?out")  # the start of a hire, but the end of a stay
_GLUE = "(?:date|time|stamp|dt|day|clock|sign|signed|log|gate|punch)*"
_GLUED = re.compile(rf"\b({_GLUE})(in|out|from|to|until)({_GLUE})\b")
_DURATION = re.compile(r"duration|length|elapsed|stay|dauer|dur[eé]e|^(minutes|hours|seconds)$")
_NIGHTS = re.compile(r"\bnights\b")
_NOT_A_START = re.compile(r"status|updat|modif|cancel|birth|export")
_GENERIC_TIME = re.compile(r"(date|time|stamp|day|datum|zeit|heure|local|utc|at|sec|ms|s|\s)*")
_DATE_PARTS = (r"\byear$", r"(?<!of )\bmonth$", r"\bday( of month)?$")
# Station numbers and meter readings can be the size of Excel's dates or of epoch seconds.
_NOT_A_TIME = re.compile(r"station|meter|mile|zip|code|wh\b|\b(id|no|nr|number|km|soc)\b")
_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d[- ][a-zA-Z]{3,9}[- ]\d|\d, \d{4}|^\d{8}")
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")


class MissingColumns(InputError):
    """The columns are not in this sheet, though they may be in another."""


@dataclass(frozen=True)
class LogLayout:
    """Where the data are. A start or an end may be in several columns, and a duration their sum."""

    sheet: Sheet
    header: int
    start: tuple[int, ...]
    end: tuple[int, ...] = ()
    duration: tuple[int, ...] = ()
    spare: tuple[int, ...] = ()  # a start or an end that only checks the other two
    uncertain: bool = False  # no name confirms the start

    def name(self, columns: tuple[int, ...]) -> str:
        return "+".join(" ".join(self.sheet.top[self.header][i].split()) for i in columns)


def is_datum(cell: str) -> bool:
    return bool(_TIME.search(cell) or _NUMBER.fullmatch(cell))


def key(name: str) -> str:
    return re.sub(r"[\s_\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", unicodedata.normalize("NFC", name))
    return spaced.lower().strip()


def is_duration(name: str) -> bool:
    return bool(_DURATION.search(words_of(name)) or _NIGHTS.search(words_of(name)))


@dataclass(frozen=True)
class Header:
    """A row of a sheet, tried as the one that names the columns."""

    sheet: Sheet
    index: int
    counts: bool = False  # whether numbers too small to be dates may be times
    loose: bool = False  # whether "timeout" is "time out", and the start may be missing

    @property
    def names(self) -> list[str]:
        return self.sheet.top[self.index][: self.sheet.own]

    def layout(self, options: Options) -> LogLayout:
        """Small numbers are seldom times, so they are tried last, unless they are given a unit."""
        errors, order = {}, (options.tick is not None, options.tick is None)
        for loose, counts in itertools.product((False, True), order):
            try:
                return replace(self, counts=counts, loose=loose).attempt(options)
            except MissingColumns as error:
                errors[loose, counts] = error
        raise errors[False, False]

    def attempt(self, options: Options) -> LogLayout:
        starts, ends = self._named(options.start), self._named(options.end)
        lengths, uncertain = self._named(options.duration), False
        if ends and ends == lengths:
            raise InputError(f"The end and the duration are both {quoted(self.names[ends[0]])}.")
        if ends and lengths and not starts:
            spare = self._spare(_START, _END, ends + lengths)
            return LogLayout(self.sheet, self.index, (), ends, lengths, spare)
        if not starts:
            starts, uncertain = self._start(ends + lengths)
        if not starts:
            return self._without_start(ends, lengths)
        if not ends and not lengths:
            ends = self._in_parts(_END) or self._guess("end", _END, _START, starts)
            if len(ends) == 3 and self._has_clock(starts) and self._guess_duration():
                ends = ()  # a date alone is less exact
            lengths = () if ends else self._guess_duration()
            if not ends and not lengths:
                raise self._missing("No column is clearly the end, so give --end or --duration")
        if starts == ends:
            raise InputError(f"The start and the end are both {quoted(self.names[starts[0]])}.")
        spare = (ends or self._spare(_END, _START, starts + lengths)) if lengths else ()
        ends = () if lengths else ends
        if not (options.start or options.end) and self._is_bare_date(starts):
            last, own = ends or spare, lengths or self._guess_duration()
            if own and self._has_clock(last) and not _NIGHTS.search(words_of(self.names[own[0]])):
                day = starts if [*map(self._kinds.get, last)] == ["clock"] else ()
                return LogLayout(self.sheet, self.index, (), day + last, own)
        if self.counts and len(starts) == 1 and len(ends) < 2:
            kinds = {self._kinds.get(i) for i in starts + ends}
            hours = self._kinds.get(starts[0]) == "count" and self._are_hours(starts[0])
            if ("count" in kinds and kinds & {"stamp", "date"}) or (hours and "number" in kinds):
                raise self._missing("Only one of the start and the end has a date")
            days = tuple(i for i, kind in self._kinds.items() if kind in ("stamp", "date"))
            if hours and len(days) == 1 and len(set(self._digits(days))) > 1:
                starts, ends = days + starts, ends and days + ends
        return LogLayout(self.sheet, self.index, starts, ends, lengths, spare, uncertain)

    def _without_start(self, ends: tuple[int, ...], lengths: tuple[int, ...]) -> LogLayout:
        if self.index + 1 == len(self.sheet.top):
            raise self._missing("There are no rows below the header")
        ends, lengths = ends or self._spare(_END, _AWAY, lengths), lengths or self._guess_duration()
        if not (self.loose and ends and lengths):
            raise self._missing(
                "No column is clearly the start, so give --end and --duration, or name it with "
                "--start"
            )
        return LogLayout(self.sheet, self.index, (), ends, lengths, uncertain=True)

    def _spare(
        self, words: re.Pattern[str], other: re.Pattern[str], taken: tuple[int, ...]
    ) -> tuple[int, ...]:
        """As `_guess`, but nothing where there are several."""
        try:
            return self._guess("end", words, other, taken)
        except InputError:
            return ()

    def _start(self, taken: tuple[int, ...]) -> tuple[tuple[int, ...], bool]:
        """The columns of the start, and whether the choice is doubtful."""
        names = self._times(taken)
        parts, other, borrowed = self._in_parts(_START), tuple[int, ...](), False
        if not parts and any(_START.search(n) and not _END.search(n) for n in names.values()):
            sure = self._guess("start", _START, _END, taken)
        else:
            free = [
                i
                for i, name in names.items()
                if self._kinds[i] in ("stamp", "date", "clock")
                and not (_START.search(name) or _END.search(name) or is_datum(self.names[i]))
            ]
            # A column named "Date" is the date of the use, but "created" may be another event.
            generic = [i for i in free if _GENERIC_TIME.fullmatch(names[i])]
            sure = parts or _only(self._choices(generic, free))
            borrowed = bool(sure) and not parts and sure[0] not in generic  # the date is a guess
            likely = [i for i in free if not _NOT_A_START.search(names[i])]
            likely = [i for i in likely if not _END.search(_GLUED.sub(r"\2", names[i]))]
            other = _only(self._choices(likely, likely))
        sure = sure or self._departure(taken)
        if other and (not sure or self._completes(other, sure[1:] if borrowed else sure)):
            return other, True
        return sure, borrowed

    def _is_bare_date(self, columns: tuple[int, ...]) -> bool:
        """Whether it is one column such as "Date", which gives neither a time nor a role."""
        generic = _GENERIC_TIME.fullmatch(words_of(self.names[columns[0]]))
        return bool(generic) and [*map(self._kinds.get, columns)] == ["date"]

    def _has_clock(self, columns: tuple[int, ...]) -> bool:
        return bool({"stamp", "clock"} & {*map(self._kinds.get, columns)})

    def _completes(self, whole: tuple[int, ...], part: tuple[int, ...]) -> bool:
        """Whether `whole` has a date and a time, and `part` repeats only one of the two."""
        same = [a <= b for a, b in zip(self._digits(part), self._digits(whole), strict=True)]
        partial = not self._has_clock(part) or {*map(self._kinds.get, part)} == {"clock"}
        return partial and self._has_clock(whole) and sum(same) >= 0.9 * len(same)

    def _are_hours(self, column: int) -> bool:
        """Whether a column could be the hour of the day."""
        return not (numbers(self._cells(column), []) > 24).any()

    def _cells(self, i: int) -> Column:
        return Column.of("", [row[i] for row in self._sample if i < len(row)])

    def _digits(self, columns: tuple[int, ...]) -> list[frozenset[int]]:
        """The last two digits of each number in these cells, so that 2024 and 24 are equal."""
        texts = (" ".join(row[i] for i in columns if i < len(row)) for row in self._sample)
        return [frozenset(int(n[-2:]) for n in re.findall("[0-9]+", text)) for text in texts]

    def _missing(self, complaint: str) -> MissingColumns:
        names = [name.strip() for name in self.names if name.strip()]
        return MissingColumns(f"{complaint}; the columns are {listing(names)}.")

    def _named(self, wanted: str | None) -> tuple[int, ...]:
        if wanted is None:
            return ()
        found = [i for i, name in enumerate(self.names) if name.strip() == wanted.strip()]
        found = found or [i for i, name in enumerate(self.names) if key(name) == key(wanted)]
        if len(found) > 1 and key(wanted):
            raise InputError(f"{len(found)} columns are named {quoted(wanted)}; rename one.")
        if found and key(wanted):
            return (found[0],)
        if "+" in wanted:
            return tuple(self._named(part.strip())[0] for part in wanted.split("+"))
        raise self._missing(f"There is no column {quoted(wanted)}")

    def _in_parts(self, role: re.Pattern[str]) -> tuple[int, ...]:
        """Columns of year, month and day for this role, unless one column has the whole date."""
        names = {i: words_of(name) for i, name in enumerate(self.names)}
        names = {i: name for i, name in names.items() if role.search(name)}
        parts = [[i for i in names if re.search(part, names[i])] for part in _DATE_PARTS]
        whole = {self._kinds[i] for i in self._times(()) if i in names}
        if any(len(p) != 1 for p in parts) or {"stamp", "date", "number"} & whole:
            return ()
        clocks = [i for i in names if self._kinds.get(i) == "clock"]
        return (*(part[0] for part in parts), *clocks[:1])

    def _departure(self, taken: tuple[int, ...]) -> tuple[int, ...]:
        """A "departure" is the end if the log has arrivals, but the start if it has returns."""
        back = re.compile("return")
        if any(back.search(name) for name in self._times(()).values()):
            return self._guess("start", _AWAY, back, taken)
        return ()

    @cached_property
    def _sample(self) -> list[Row]:
        return self.sheet.get_sample(self.index)

    @cached_property
    def _kinds(self) -> dict[int, str | None]:
        named = (i for i, name in enumerate(self.names[:200]) if name.strip())
        return {i: stamps.kind(self._cells(i)) for i in named}

    def _times(self, taken: tuple[int, ...]) -> dict[int, str]:
        """The words in the name of each column that may hold times."""
        names = {i: words_of(self.names[i]) for i, k in self._kinds.items() if k and i not in taken}
        if self.loose:
            names = {i: _GLUED.sub(r"\1 \2 \3", name) for i, name in names.items()}
        return {
            i: name
            for i, name in names.items()
            if not (self._kinds[i] == "number" and _NOT_A_TIME.search(name))
            and not _DURATION.search(name)
            and (
                self._kinds[i] != "count"
                or (self.counts and _GENERIC_TIME.fullmatch(_END.sub("", _START.sub("", name))))
            )
        }

    def _guess(
        self, role: str, words: re.Pattern[str], other: re.Pattern[str], taken: tuple[int, ...]
    ) -> tuple[int, ...]:
        """The one column, or date and time, whose name suits the role and whose cells are times."""
        names = {i: name for i, name in self._times(taken).items() if not other.search(name)}
        fitting = [i for i, name in names.items() if words.search(name)]
        found = self._choices(fitting, list(names) if role == "start" else None)
        if len(found) > 1:
            choices = listing(["+".join(self.names[i].strip() for i in pair) for pair in found])
            raise InputError(f"The {role} could be any of {choices}; choose with --{role}.")
        return _only(found)

    def _choices(self, among: list[int], dates: list[int] | None) -> list[tuple[int, ...]]:
        """The most exact times among some columns. A time of day is paired with one of `dates`."""

        def of_kind(kind: str, columns: list[int] = among) -> list[int]:
            return [i for i in columns if self._kinds[i] == kind]

        if of_kind("stamp"):
            return [(i,) for i in of_kind("stamp")]
        days, clocks = of_kind("date") or of_kind("number") or of_kind("count"), of_kind("clock")
        if dates is None and not days:
            return [(c,) for c in clocks]
        pairs = [(d, c) for d in days or of_kind("date", dates or []) for c in clocks]
        return [*pairs] if pairs else [(d,) for d in days]

    def _guess_duration(self) -> tuple[int, ...]:
        found: list[list[tuple[int, ...]]] = [
            [(i,) for i, name in enumerate(self.names) if rule.search(words_of(name))]
            for rule in (_DURATION, _NIGHTS)
        ]
        return _only(found[0] or found[1])


def _only(choices: list[tuple[int, ...]]) -> tuple[int, ...]:
    return choices[0] if len(choices) == 1 else ()


def in_date_order(names: list[str]) -> list[int]:
    """The places of the year, the month and the day among three names, or else in that order."""
    found = [i for part in _DATE_PARTS for i in range(3) if re.search(part, words_of(names[i]))]
    return found if sorted(found) == [0, 1, 2] else [0, 1, 2]
