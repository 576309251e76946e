"""The columns other than times: ids, sites, statuses, kinds, amounts and those of `--where`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from functools import partial

import numpy as np

from reusable_bench._logs.cells import Categorical, Column, Mask, numbers
from reusable_bench._logs.columns import LogLayout, is_datum, is_duration, key, words_of
from reusable_bench._logs.doubts import doubt
from reusable_bench._logs.options import Condition, flag
from reusable_bench._logs.times.lengths import unit_in
from reusable_bench._text.wording import counted, listing, quoted
from reusable_env._util.checks import Floats, InputError

_SITE = re.compile(
    r"\b(site|station|location|garage|depot|branch|lot|hotel|city|region|(?<!time )zone|facility"
    r"|cluster|standort)\b(?!.*\b(lat|lon|lng|latitude|longitude|time|date|count|fee|price)\b)"
)
_STATUS = re.compile(r"status|state|cancel|outcome|result|no ?show")
# These tell of the customer's past or of the terms, and not of what became of this use.
_NOT_A_STATUS = re.compile(
    r"\b(prev|prior|past\b|histor|polic|fee\b|free|allow|total|num|count\b|rate\b)|cancell?able"
)
_CANCELLED = re.compile(
    r"cancel|no[- _]?show|fail|(?<!non.)refund(?!able)|void|abort|reject|storn|annul", re.I
)
_PLAINLY = re.compile(r"(\w+[- _])?(cancell?ed|no[- _]?show|void(ed)?|storniert|annulée?)", re.I)
_KIND = re.compile(r"(type|kind|category|class|role|group|plan|pass|purpose|member(ship)?)\b")
_NOT_A_CUSTOMER = re.compile(
    r"\b(maint|staff|employee|test(ing)?\b|admin|internal|rebalanc|owner|payout|adjustment)", re.I
)
_CURRENCY = re.compile(r"^[^\d+-]{1,4}?(?=[-+]?\.?\d)|(?<=^-)[^\d.]{1,4}|(?<=\d)\D{1,4}$")
_MONEY = re.compile(
    r"amount|paid|price|revenue|betrag|montant|\b(cost|fees?|fare|payment|adr|usd|eur|gbp|chf)\b"
    r"|^((grand|sub|net|gross) ?)?total$|^(total |parking |rental )?charge[sd]?$"
    r"|^((room|daily|nightly|hourly) )?rate( per \w+)?$"
)
_NOT_MONEY = re.compile(
    r"time|\b(id|no|of|code|type|method|status|category|class|plan|tier|cent(er|re)|date|at|minutes"
    r"|hours|days|nights|energy|k?wh|tax|vat|tips?|tolls?|discount|refund\w*|deposit|late|cancel\w*"
    r"|cleaning|service|booking fee)\b"
)
_QUANTITY = re.compile(
    r"\b(qty|quantity|anzahl|units|[gc]pus|nodes|cores|rooms|seats|bikes|cars|vehicles|spaces)\b"
    r"|^(num|n|count) (?!of (nights|days))|^(count|[gc]pu)$|\b([gc]pu|node) (num|count)\b"
)
_ID = re.compile(
    r"id$|\b(ref|reference|number|no|nr|code|key)$"
    r"|^(booking|reservation|session|ride|trip|rental|loan|job|order|transaction|ticket|bike|room)$"
    r"|^(unit|car|vehicle|plate|seat|slot|connector|plug|port|space|bay|item|asset)$"
)
_NOT_A_USE = re.compile(
    r"user|customer|member|client|account|guest|driver|zip|post|paid|valid|step|exit|error"
)
_USE_ID = re.compile(r"\b(trip|ride|rental|session|loan|hire)|^id$")
_UNIT_ID = re.compile(
    r"\b(unit|bike|room|car|vehicle|plate|seat|slot|connector|plug|port|space|bay|item|asset"
    r"|ticket|instance|task|worker|replica|pod|node|serial|sn|uuid)(id)?\b"
)
_NOT_AN_ID = re.compile(
    r"^(unnamed \d+)?$|\b(row|index|line|record|notes?|comments?|e ?mail|phone|time|date)\b"
)
_ID_VALUE = re.compile(r"(?![-+]?\d*[.,]\d+$|\d+[-/.:]\d\d?[-/.:]\d)\S*")  # no decimal or date
_NO, _YES = {"", "0", "f", "false", "n", "no"}, {"1", "t", "true", "y", "yes"}
_MOST_OF_A_KIND = 8
_MOST_GROUPS = 20


def _is_named(rule: re.Pattern[str], exceptions: list[re.Pattern[str]], name: str) -> bool:
    words = words_of(name)
    return bool(rule.search(words)) and not any(each.search(words) for each in exceptions)


is_status = partial(_is_named, _STATUS, [_NOT_A_STATUS])
is_amount = partial(_is_named, _MONEY, [_NOT_MONEY])
is_quantity = partial(_is_named, _QUANTITY, [])
is_site = partial(_is_named, _SITE, [_NOT_A_USE])
# An id names a use or a unit. Two uses can share a customer or a place.
is_id = partial(_is_named, _ID, [_NOT_A_USE, _SITE])


def may_be_id(name: str, values: Collection[str]) -> bool:
    """Return whether a column is eligible as the use id, if its values prove to be distinct."""
    has_other_role = any(
        test(name) for test in (is_status, is_amount, is_quantity, is_site, is_duration, unit_in)
    )
    if has_other_role or any(rule.search(words_of(name)) for rule in (_NOT_A_USE, _NOT_AN_ID)):
        return False
    return 2 * sum(bool(_ID_VALUE.fullmatch(value.strip())) for value in values) > len(values)


def get_subdividing_ids(id_name: str, columns: dict[str, Categorical]) -> list[str]:
    """Return the id columns that divide one value of `id_name` into several uses.

    A booking or a job may hold several units. A trip or a session is always one use.
    """
    if _USE_ID.search(words_of(id_name)):
        return []
    return [
        name
        for name, column in columns.items()
        if name != id_name
        and (_USE_ID.search(words_of(name)) or _UNIT_ID.search(words_of(name)))
        and (
            is_id(name)
            or (may_be_id(name, column.distinct) and not _is_kind(name, column.distinct))
        )
    ]


def _same(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell)  # an accent may be stored apart from its letter
    return re.sub(r"(?<=\d)[.,]0+$", "", " ".join(cell.strip(" \"'").casefold().split()))


def to_read(layout: LogLayout, conditions: list[Condition]) -> dict[int, str]:
    """The place and name of each column that `--where` tests, or that may contradict the result."""
    header = layout.sheet.top[layout.header]
    sample = layout.sheet.get_sample(layout.header)
    names = {i: " ".join(name.split()) for i, name in enumerate(header) if name.strip()}
    found = {}
    for condition in conditions:
        places = [i for i in names if key(names[i]) == key(condition.column)]
        if len(places) != 1:
            raise InputError(
                f"--where needs one column {quoted(condition.column)}; the columns are "
                f"{listing(list(names.values()))}."
            )
        found[places[0]] = names[places[0]]
    times = (*layout.start, *layout.end, *layout.duration)
    others = [i for i in list(names)[:200] if i not in times]
    cells = {i: {row[i].strip() for row in sample if i < len(row)} - {""} for i in others}
    tests = is_status, is_quantity, is_site, is_id, is_amount
    kinds = [[i for i in others if test(names[i])] for test in tests]
    kinds += [
        [i for i in others if layout.end and may_be_duration(names[i], cells[i])],
        [i for i in others if any(map(_CANCELLED.match, cells[i]))],
        [i for i in others if _is_kind(names[i], cells[i])],
        [i for i in others if 2 * len(cells[i]) > len(sample) and may_be_id(names[i], cells[i])],
    ]
    # A wide export has many columns of a kind, and those that are empty or constant tell least.
    best = (sorted(kind, key=lambda i: -len(cells[i]))[:_MOST_OF_A_KIND] for kind in kinds)
    return found | {i: names[i] for i in sorted(set().union(*best))}


def _is_kind(name: str, values: Collection[str]) -> bool:
    """Whether it may sort the rows into a few kinds, such as members, visitors and staff."""
    textual = len(values) > 1 and not any(map(is_datum, values))
    few = len(values) <= _MOST_GROUPS and not (is_site(name) or is_id(name))
    return few and (textual or bool(_KIND.search(words_of(name))))


def may_be_duration(name: str, cells: Collection[str]) -> bool:
    words = words_of(name)
    if "length" in words and not ("stay" in words or unit_in(name)):  # as often a distance
        return False
    clocked = any(re.fullmatch(r"\d+:\d\d:[\d.]+", cell) for cell in cells)
    timed = (is_duration(name) or unit_in(name) or "time" in words) and not is_amount(name)
    return bool(timed or clocked) and not (is_id(name) or _SITE.search(words))


def amounts(columns: dict[str, Categorical], decimal: str) -> dict[str, Floats]:
    """The columns of money, with NaN for a cell that holds none. A "paid" of 0 or 1 is a flag."""
    found = {}
    for name in filter(is_amount, columns):
        texts = [_CURRENCY.sub("", text.strip()) for text in columns[name].distinct]
        values = numbers(Column.of(name, texts, decimal), [])[columns[name].codes]
        if np.isfinite(values).mean() > 0.25 and not {*texts} <= {"", "0", "1"}:
            found[name] = values / (100 if re.search(r"\b(cents|pence)\b", words_of(name)) else 1)
    return found


def cancelled(columns: dict[str, Categorical], where: list[Condition], rows: int) -> Mask:
    """The rows that plainly say so. A job that is cancelled has held its units until then."""
    found = np.zeros(rows, bool)
    for name in [] if any("job" in key(name) for name in columns) else _untested(columns, where):
        column, words = columns[name], words_of(name)
        if not _NOT_A_STATUS.search(words) and len(column.distinct) <= 100:
            found |= column.map(lambda cell: bool(_PLAINLY.fullmatch(cell.strip())), bool)
            if re.search("cancel|no ?show", words) and {*map(_same, column.distinct)} <= _NO | _YES:
                found |= column.map(lambda cell: _same(cell) in _YES, bool)
    return found


def _untested(columns: dict[str, Categorical], where: list[Condition]) -> list[str]:
    return [name for name in columns if key(name) not in {key(each.column) for each in where}]


def passing(
    columns: dict[str, Categorical], conditions: list[Condition], warnings: list[str]
) -> Mask:
    """A row must have one of the values asked of each column, and none of those refused."""
    tests = []
    for name, column in columns.items():
        own = [condition for condition in conditions if key(condition.column) == key(name)]
        hits = [column.map(lambda cell, c=c: _same(cell) == _same(c.value), bool) for c in own]  # type: ignore[misc]
        for condition, hit in zip(own, hits, strict=True):
            if not hit.any():
                words = (
                    f"No row has {quoted(condition.value)} in {quoted(name)}, which holds "
                    f"{_values(column)}."
                )
                if condition.equal:
                    raise InputError(words)
                warnings.append(words)
        wanted = [hit for condition, hit in zip(own, hits, strict=True) if condition.equal]
        tests += [np.any(wanted, axis=0)] if wanted else []
        tests += [~hit for condition, hit in zip(own, hits, strict=True) if not condition.equal]
    kept = np.all(tests, axis=0)
    if not kept.any():
        raise InputError("No row passes every --where.")
    return kept


def check(columns: dict[str, Categorical], where: list[Condition], warnings: list[str]) -> None:
    """`columns` hold the rows that are used."""
    free, sites = _untested(columns, where), [name for name in columns if is_site(name)]
    for name in sites if {*sites} <= {*free} else ():
        if len(counts := _counts(columns[name])) > 1:
            one = _where([f"{name}={next(iter(counts))}"])
            words = f"Column {quoted(name)} looks like sites: {_values(columns[name])}."
            doubt(warnings, "sites", f"{words} Unless they share their units, fit one with {one}.")
            break
    for name, column in columns.items():
        if name in sites or (len(column.distinct) > 100 and not is_quantity(name)):
            continue
        counts, words = _counts(column), words_of(name)
        marked = _CANCELLED.search if is_status(name) else _CANCELLED.match
        tests, cause = [f"{name}!={v}" for v in counts if marked(v)], "cancelled"
        if not tests and len(counts) > 1 and re.search("cancel|no ?show", words):
            tests = [f"{name}={v}" for v in [v for v in counts if _same(v) in _NO] or ["VALUE"]]
        if not tests and _is_kind(name, counts):
            tests, cause = [f"{name}!={v}" for v in counts if _NOT_A_CUSTOMER.search(v)], "staff"
        said = f"Column {quoted(name)} holds {_values(column)}"
        if is_quantity(name):
            sizes = (v.replace(",", ".") for v in counts if re.fullmatch(r"\d+([.,]\d+)?", v))
            if max(map(float, sizes), default=0) > 1:
                cure = (
                    f"write a row for each unit, or keep single ones with {_where([name + '=1'])}"
                )
                doubt(warnings, "quantities", f"{said}, but a row counts as one unit; {cure}.")
        elif tests and name in free and len(counts) > 1 and not _NOT_A_STATUS.search(words):
            doubt(warnings, cause, f"{said}. If some are no sales, give {_where(tests)}.")


def _where(tests: list[str]) -> str:
    return " ".join(flag("--where", test) for test in tests)


def _counts(column: Categorical) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for value, count in zip(column.distinct, np.bincount(column.codes).tolist(), strict=False):
        counts[value.strip()] += count
    return dict((+counts).most_common())


def _values(column: Categorical) -> str:
    counts = list(_counts(column).items())
    more = f" and {counted(len(counts) - 8, 'other')}" if len(counts) > 8 else ""
    return ", ".join(f"{quoted(value)} ({count:,})" for value, count in counts[:8]) + more
