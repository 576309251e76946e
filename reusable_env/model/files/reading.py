"""Problem files: TOML, in the format that docs/problems.md describes."""

import os
import tomllib
from collections.abc import Mapping
from typing import Any

from reusable_env._util import checks, text
from reusable_env._util.checks import InputError
from reusable_env._util.frozen import fill
from reusable_env._util.text import user_path
from reusable_env.model.demand.steady import Steady
from reusable_env.model.files.entries import word
from reusable_env.model.files.kinds import FILE_ENTRIES
from reusable_env.model.problem import AnyProblem

FORMAT = 2
TIME_UNITS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "night": 86_400}
_TYPES: dict[str, type] = {"name": str, "caution": str, "unseen": bool}
_MOST_BYTES = 20 * 10**6
_MOST_BYTES_WITH_LISTS = 150 * 10**6  # those in quotes, which are quick to read


def load_problem(path: str | os.PathLike[str], *, encoding: str | None = None) -> AnyProblem:
    """Read a problem file. Nothing in it is run as code.

    Args:
        path: A TOML file of any released format.
        encoding: Such as "cp1251", for a file that is not in UTF-8, UTF-16 or Windows-1252.

    Returns:
        A `Problem`, a `Network`, a `Replay` or an `UnknownDemand`, as the file says.

    Raises:
        InputError: If the file is missing, too large or not valid. The message names the entry.
    """
    path = user_path(path)
    data = text.read_bytes(path, _MOST_BYTES_WITH_LISTS)
    content = text.user_text(data, str(path), encoding, "load_problem(path, encoding=...)")
    # Text copied from a web page has no-break spaces, which TOML does not take for spaces.
    content = content.replace("\u00a0", " ")
    if sum(map(len, content.split("'''")[::2])) > _MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of 20 MB, apart from a replay's lists.")
    try:
        problem = from_table(tomllib.loads(content), path.stem)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " For a usage log, run `reusable-env fit`." if path.suffix.lower() == ".csv" else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    fill(problem, source=str(path.resolve()))
    return problem


def from_table(table: Mapping[str, Any], name: str) -> AnyProblem:
    """The problem that a parsed file describes; `name` serves if it gives none."""
    _check_types("the problem file", table)
    if "format" in table:
        checks.format_version("the problem file", table["format"], FORMAT)
    kinds = (row for row in FILE_ENTRIES.values() if table.keys() & row.keys)
    problem = next(kinds, FILE_ENTRIES[Steady]).read(table, table.get("name", name))
    if "time_unit" in table:
        fill(problem, time_unit=checks.choice("time_unit", word(table["time_unit"]), TIME_UNITS))
    if "price" in table:
        fill(problem, price=checks.non_negative("price", table["price"]))
    if "caution" in table:
        fill(problem, caution=table["caution"])
    return problem


def _check_types(key: str, value: Any) -> None:
    """Python would take true for 1, "false" for true, and anything for a name."""
    wanted = _TYPES.get(key)
    if (wanted and not isinstance(value, wanted)) or (not wanted and isinstance(value, bool)):
        words: Any = {
            str: "be text in quotes",
            bool: "be true or false",
            None: "not be true or false",
        }
        raise InputError(f"{key} must {words[wanted]}, but is {checks.show(value)}.")
    if isinstance(value, Mapping):
        for inner, entry in value.items():
            _check_types(inner, entry)
    elif isinstance(value, list) and {*map(type, value)} - {int, float}:
        for entry in value:
            _check_types(key, entry)
