"""The entries of a problem file for each kind of demand."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env.model.customers import CustomerClass
from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.files import entries
from reusable_env.model.files.entries import CLASS_KEYS, check_keys, read_class, write_class
from reusable_env.model.problem import AnyProblem, Network, Problem
from reusable_env.model.replay import Replay, continues
from reusable_env.model.unknown import UnknownDemand, family_seed, from_family

Table = dict[str, Any]
OPTIONAL = ("name", "time_unit", "price", "caution")  # keys, and attributes of a problem


@dataclass(frozen=True)
class FileEntries:
    read: Callable[[Mapping[str, Any], str], AnyProblem]  # from a parsed file and a name
    write: Callable[[Any], Table]
    keys: tuple[str, ...] = ()  # any of which shows that a file is of this kind


def _read_one_class(table: Mapping[str, Any], name: str) -> Problem:
    check_keys("the problem file", table, ("format", "capacity", *CLASS_KEYS), OPTIONAL)
    return Problem(table["capacity"], *read_class(table), name=name)


def _write_one_class(problem: Problem | Network) -> Table:
    if isinstance(problem, Network):
        return _write_network(problem)
    return {"capacity": problem.capacity, **write_class(problem.network.classes[0])}


def _write_schedule(problem: Problem) -> Table:
    assert problem.schedule is not None
    rate = {"rates": problem.schedule.rates.tolist(), "period": problem.schedule.period}
    return _write_one_class(problem) | {"arrival_rate": rate}


def _read_network(table: Mapping[str, Any], name: str) -> Network:
    required = "format", "capacities", "classes"
    check_keys("the problem file", table, required, ("name", "time_unit"))
    classes = []
    for index, entry in enumerate(checks.listed("classes", table["classes"])):
        try:
            check_keys("the class", entry, CLASS_KEYS, ("uses", "name"))
            uses, label = entry.get("uses", [1]), entry.get("name", "")
            classes.append(CustomerClass(*read_class(entry), uses=uses, name=label))
        except InputError as error:
            raise InputError(f"in class {index + 1}: {error}") from None
    return Network(table["capacities"], classes, name=name)


def _write_network(network: Network) -> Table:
    classes = [{"name": k.name, "uses": list(k.uses), **write_class(k)} for k in network.classes]
    return {"capacities": list(network.capacities), "classes": classes}


def _read_unknown(table: Mapping[str, Any], name: str) -> UnknownDemand:
    source = "family" if "family" in table else "problems"
    required = "format", "capacity", "prices", "customers", source
    check_keys("the problem file", table, required, ("name", "time_unit"))
    terms = table["prices"], table["customers"], name
    if source == "family":
        check_keys("family", family := table["family"], ("seed",), ("unseen",))
        return from_family(family["seed"], table["capacity"], *terms, family.get("unseen", True))
    problems = []
    for number, entry in enumerate(checks.listed("problems", table["problems"]), 1):
        try:
            check_keys("the problem", entry, CLASS_KEYS)
            problems.append(Problem(table["capacity"], *read_class(entry)))
        except InputError as error:
            raise InputError(f"in problem {number}: {error}") from None
    return UnknownDemand(problems, *terms)


def _write_unknown(problem: UnknownDemand) -> Table:
    table: Table = {"capacity": problem.capacity, "prices": problem.prices.tolist()}
    table["customers"] = problem.customers
    if (seed := family_seed(problem)) is not None:
        return table | {"family": {"seed": seed, "unseen": problem.demand.unseen is not None}}
    return table | {"problems": [write_class(each.network.classes[0]) for each in problem.problems]}


def _read_replay(file: Mapping[str, Any], name: str) -> Replay:
    check_keys("the problem file", file, ("format", "capacity", "replay", "reward"), OPTIONAL)
    capacity, table, curve = file["capacity"], file["replay"], entries.read_reward(file["reward"])
    check_keys("replay", table, ("times", "durations"), ("period", "earlier"))
    lists = (_numbers(key, table[key]) for key in ("times", "durations"))
    replay = Replay(capacity, next(lists), next(lists), curve, table.get("period", 168), name)
    if "earlier" in table:  # it is the late part of a split
        earlier = table["earlier"]
        check_keys("replay.earlier", earlier, ("times", "arrival_rate", "duration"))
        history = checks.floats("The earlier times", _numbers("times", earlier["times"]))
        if (np.diff(np.r_[history, replay.times[0]]) < 0).any():
            raise InputError("The earlier times must be in order, and before the replay's own.")
        entry = earlier["duration"]
        entry = (
            {k: _numbers(k, v) for k, v in entry.items()} if isinstance(entry, Mapping) else entry
        )
        member = CustomerClass(earlier["arrival_rate"], entries.read_duration(entry), curve)
        continues(replay, Network([replay.capacity], [member]), history)
    return replay


def _numbers(name: str, entry: Any) -> Any:
    """A list, or text with space between the numbers."""
    if not isinstance(entry, str):
        return entry
    try:
        return np.fromiter((float(match[0]) for match in re.finditer(r"\S+", entry)), float)
    except ValueError as error:
        found = str(error).partition(": ")[2][:40]
        raise InputError(f"{name} must be numbers with spaces between, but has {found}.") from None


def _write_replay(replay: Replay) -> Table:
    table: Table = {
        "period": replay.period,
        "times": replay.times.tolist(),
        "durations": replay.durations.tolist(),
    }
    if len(replay.demand.history):
        (member,) = replay.network.classes
        duration = entries.write_duration(member.duration)
        scales = {"arrival_rate": member.arrival_rate, "duration": duration}
        table["earlier"] = {**scales, "times": replay.demand.history.tolist()}
    reward = entries.write_reward(replay.reward_curve)
    return {"capacity": replay.capacity, "reward": reward, "replay": table}


FILE_ENTRIES = KindTable(
    "save",
    {
        Steady: FileEntries(_read_one_class, _write_one_class),
        Scheduled: FileEntries(_read_one_class, _write_schedule),
        Unknown: FileEntries(_read_unknown, _write_unknown, ("prices",)),
        Replayed: FileEntries(_read_replay, _write_replay, ("replay",)),
        SteadyNetwork: FileEntries(_read_network, _write_network, ("classes", "capacities")),
    },
)
