"""JSON and JSON Lines. Each list of records is a table, and a field within a field is `a.b`."""

import gc
import itertools
import json
import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reusable_bench._logs.formats.sheets import TOP_ROWS, Sheet, Texts, check_rows
from reusable_bench._text.wording import listing
from reusable_env._util.checks import InputError

_JOIN, _LIST = "\x1f", "list"
_BETWEEN = re.compile(r"[\s,\x1a\x1e]*")
_MOST_FIELDS, _BATCH = 1000, 10_000


class _Record(NamedTuple):
    """A dict for each of a million records would take several times the memory."""

    keys: tuple[str, ...]
    cells: str
    lists: tuple[tuple[str, list[_Record]], ...]


_Group = tuple[list[_Record], dict[str, str]]  # a list, and the fields of the records around it


_new = tuple.__new__  # a third of the time of calling the class


@lru_cache(maxsize=4096)
def _shared(keys: tuple[str, ...]) -> tuple[str, ...]:
    return keys


def _record(pairs: list[tuple[str, Any]]) -> _Record:
    try:  # most are flat, and a loop over their fields would double the time
        names, texts = zip(*pairs, strict=True)
        if (joined := _JOIN.join(texts)).count(_JOIN) == len(texts) - 1:
            return _new(_Record, (_shared(names), joined, ()))
    except TypeError, ValueError:
        pass
    keys, cells, lists = [], [], []
    for key, value in pairs:
        if type(value) is str:
            keys.append(key)
            cells.append(value.replace(_JOIN, " "))
        elif isinstance(value, _Record):
            keys += [f"{key}.{inner}" for inner in value.keys]
            cells += [value.cells] if value.keys else []
            lists += [(f"{key}.{inner}", rows) for inner, rows in value.lists]
        elif isinstance(value, list):
            lists.append((key, [row for row in value if isinstance(row, _Record)]))
        else:
            keys.append(key)
            cells.append("" if value is None else str(value).lower())
    return _Record(_shared(tuple(keys)), _JOIN.join(cells), tuple(lists))


def readings(content: str) -> list[Sheet]:
    """The longest list first."""
    place = 0
    if re.match(r"\{[^\n]*\}\n\{", content) and content.rstrip().endswith("}"):
        # Lines are far quicker to read as one list, and each keeps its number.
        content = re.sub(r"\}\n(?=\s*\{)", "},\n", content)
        content = f"[{content}]"
    decoder = json.JSONDecoder(
        object_pairs_hook=_record, parse_int=str, parse_float=str, parse_constant=str
    )
    outer: list[_Record] = []
    tables: dict[str, list[_Group]] = defaultdict(list)
    collecting = gc.isenabled()
    try:
        gc.disable()  # it would look at every record again and again
        while (gap := _BETWEEN.match(content, place)) and gap.end() < len(content):
            value, place = decoder.raw_decode(content, gap.end())
            values = value if isinstance(value, list) else [value]
            outer += [row for row in values if isinstance(row, _Record)]
            check_rows(len(outer))
        _gather(tables, "", (outer, {}))
    except json.JSONDecodeError as error:
        raise InputError(f"This JSON is broken at line {error.lineno:,}: {error.msg}.") from None
    except RecursionError:
        raise InputError("This JSON is nested too deeply.") from None
    finally:
        if collecting:
            gc.enable()
    tables = _siblings_joined(tables)
    sizes = {name: sum(len(rows) for rows, _ in groups) for name, groups in tables.items()}
    names = sorted((name for name in sizes if sizes[name] > 1), key=lambda name: -sizes[name])
    if not names:
        raise InputError(
            'This JSON holds no list of records, such as [{"start": ..., "end": ...}].'
        )
    check_rows(sizes[names[0]])
    return [_sheet(tables[name]) for name in names[:20]]


def _gather(tables: dict[str, list[_Group]], name: str, group: _Group) -> None:
    tables[name].append(group)
    for record in filter(operator.itemgetter(2), group[0]):
        for key, rows in record.lists:
            if rows:
                fields = dict(zip(record.keys, record.cells.split(_JOIN), strict=False))
                _gather(tables, f"{name}/{key}", (rows, group[1] | fields))


def _siblings_joined(tables: dict[str, list[_Group]]) -> dict[str, list[_Group]]:
    """Join lists of the same depth and the same fields, such as one for each site or month."""
    alike: dict[object, list[str]] = defaultdict(list)
    for name, groups in tables.items():
        alike[name.count("/"), frozenset(_names(groups))].append(name)
    return {
        names[0]: [
            (rows, around | {_LIST: name.rpartition("/")[2]} if len(names) > 1 else around)
            for name in names
            for rows, around in tables[name]
        ]
        for names in alike.values()
    }


def _names(groups: list[_Group]) -> list[str]:
    shapes = dict.fromkeys(
        k for rows, _ in groups for k, _ in itertools.groupby(rows, operator.itemgetter(0))
    )
    # Records may omit fields, so the order of first appearance would depend on their order.
    widest_first = sorted(shapes, key=lambda keys: (-len(keys), keys))
    return list(dict.fromkeys(key for keys in widest_first for key in keys))[:_MOST_FIELDS]


def _sheet(groups: list[_Group]) -> Sheet:
    own = _names(groups)
    # A rental with no end must not take that of the export around it.
    groups = [(rows, {k: v for k, v in around.items() if k not in own}) for rows, around in groups]
    names = list(dict.fromkeys([*own, *groups[0][1]]))[:_MOST_FIELDS]
    iterate_rows = partial(_iterate_rows, groups, names)
    top = [names, *itertools.islice(iterate_rows(), TOP_ROWS - 1)]
    return Sheet(top, partial(_read, groups, names), iterate_rows, own=len(own), first_row=0)


def _iterate_rows(groups: list[_Group], names: list[str]) -> Iterator[list[str]]:
    for records, enclosing_fields in groups:
        for record in records:
            cells = record.cells.split(_JOIN)
            fields = enclosing_fields | dict(zip(record.keys, cells, strict=False))
            yield [fields.get(name, "") for name in names]


def _read(
    groups: list[_Group], names: list[str], header: int, columns: Sequence[int], warnings: list[str]
) -> list[Texts]:
    wanted, found = [names[column] for column in columns], list[Texts]()
    if lists := list(dict.fromkeys(around[_LIST] for _, around in groups if _LIST in around)):
        warnings.append(
            f"The lists {listing(lists)} are read as one; --where {_LIST}=NAME keeps one."
        )
    for rows, around in groups:
        spare = [around.get(name, "") for name in wanted]
        for first in range(0, len(rows), _BATCH):
            runs = itertools.groupby(rows[first : first + _BATCH], operator.itemgetter(0))
            batch = np.concatenate([_cells(keys, list(run), wanted, spare) for keys, run in runs])
            codes, distinct = pd.factorize(batch.ravel())  # equal cells become one
            found.append(distinct[codes].reshape(-1, len(wanted)))
    return list(np.concatenate(found).T)


def _cells(keys: tuple[str, ...], run: list[_Record], wanted: list[str], spare: list[str]) -> Texts:
    """[record, wanted field], for records that have the same fields."""
    cells = _JOIN.join(map(operator.itemgetter(1), run)).split(_JOIN)
    found = np.empty((len(run), len(wanted)), dtype=object)
    for i, name in enumerate(wanted):
        found[:, i] = cells[keys.index(name) :: len(keys)] if name in keys else spare[i]
    return found
