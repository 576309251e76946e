"""The records of a run, and their reader. A sweep stores them as JSON, so field names stay."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import msgspec

from reusable_bench._pricing.by_stock import CycleLine, PriceLine
from reusable_bench._text.wording import plus_minus
from reusable_env._util import checks, text
from reusable_env._util.checks import InputError

FORMAT = 3  # of the files of a sweep
OBSERVE_SUFFIX = "+observe"  # of the observation of a policy that reads what that hook returns
Interval = tuple[float, float]
Key = tuple[str, str, int]  # problem, policy, seed


@dataclass(frozen=True)
class Point:
    """A point of a learning curve."""

    steps: int | float  # a user's own curve may count in floats
    ratio: float
    interval: Interval


@dataclass(frozen=True)
class EpisodeLines:
    """The mean regret against the clairvoyant by number of customers, and one episode's prices."""

    customers: list[int]
    loss: list[float]
    bands: list[Interval]
    prices: list[float | None]


@dataclass(frozen=True)
class AgeLine:
    """The mean price at one stock, against the oldest elapsed time."""

    stock: int
    oldest: list[float]
    price: list[float]


@dataclass(frozen=True)
class RelativeGain:
    """The gain over the policy named `over`, as a share of what that policy earns."""

    over: str
    share: float
    interval: Interval


@dataclass(frozen=True)
class StoredCeiling:
    """An upper bound on the reward of any policy, as a share of FLU."""

    problem: str
    ratio: float
    interval: Interval
    method: str
    settled: bool

    def __str__(self) -> str:
        if self.method == "FLU":
            return "FLU itself, since no lower one is known here"
        noise = plus_minus(self.interval[1] - self.ratio, ".4f")
        return f"{self.ratio:.4f}{noise} of FLU ({self.method})"

    def points_above(self, ratio: float, half_width: float) -> Interval:
        """Its points of FLU above a score, and half the 95% interval of that."""
        noise = math.hypot(half_width, self.interval[1] - self.ratio)
        return 100 * (self.ratio - ratio), 100 * noise


@dataclass(frozen=True)
class Settings:
    """What must be the same for two runs to share a sweep."""

    fingerprint: str
    steps: int | None
    customers: int
    scoring_seed: int
    entry: str | None = None  # a digest of what a user's algorithm was set up with
    holdout: float | None = None  # the share of a replay that is held out


@dataclass(frozen=True, kw_only=True)
class Result:
    """A score beside the baselines'. Ratios and leads are shares of FLU.

    A figure is None if it depends on a simulation that did not converge. `settled` refers to the
    policy's own score; before format 3 it was also False if a baseline's had not converged.
    """

    problem: str
    policy: str
    observation: str
    average_reward: float | None
    interval: Interval | None
    exact: bool
    fluid_bound: float
    ratio: float | None
    fluid_ratio: float | None
    reference: str
    reference_ratio: float | None
    gap_closed: float | None
    lead: float | None
    lead_interval: Interval | None
    settled: bool = True
    # On a replay the figures above are of its held-out days, and these of the early ones.
    days: int | None = None
    early_ratio: float | None = None
    early_reference_ratio: float | None = None
    rise: RelativeGain | None = None  # over the current price, or over thompson
    ceiling: StoredCeiling | None = None
    under_optimum: Interval | None = None  # in points of FLU, and half the interval of that
    floor: str = "fluid"  # the policy whose score is `fluid_ratio`

    @property
    def label(self) -> str:
        return self.policy if self.settled else f"{self.policy} (not settled)"

    @property
    def half_width(self) -> float:
        """Half the 95% interval of `ratio`."""
        low, high = self.interval or (-math.inf, math.inf)
        return (high - low) / 2 / self.fluid_bound

    @property
    def under_ceiling(self) -> Interval | None:
        """Its points of FLU under the ceiling, and half the 95% interval of that."""
        if self.ceiling is None or self.ratio is None:
            return None
        return self.ceiling.points_above(self.ratio, self.half_width)

    @property
    def early_lead(self) -> float | None:
        """On the early days of a replay, its gain as a share of what the reference earns."""
        if self.early_ratio is None or self.early_reference_ratio is None:
            return None
        return self.early_ratio / (self.early_reference_ratio or 1) - 1

    def clear_score(self) -> Self:
        """Return a copy without the policy's score and the figures that are derived from it."""
        names = ["average_reward", "interval", "ratio", "gap_closed", "lead", "lead_interval"]
        changes: dict[str, Any] = dict.fromkeys([*names, "rise", "under_optimum"])
        return replace(self, **changes)


@dataclass(frozen=True, kw_only=True)
class Run(Result):
    """A result, with how its policy was made and what it posts."""

    seed: int
    # None if they could not be counted. The first release stored whatever a user's policy claimed.
    steps: int | float | None
    seconds: float
    learning_curve: list[Point]
    prices: list[PriceLine] = field(default_factory=list)
    reference_prices: list[PriceLine] = field(default_factory=list)
    cycle: CycleLine | None = None
    episode: EpisodeLines | None = None
    by_age: list[AgeLine] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    settings: Settings
    code: str | None = None  # a digest of a user's source, or the revision of our baseline
    sources: dict[str, str] = field(default_factory=dict)  # digests of a user's modules
    # Of the global variables that a user's algorithm reads. None before format 3.
    variable_digests: dict[str, str] | None = None
    scored_on: str | None = None  # the identity of that problem, or part of it
    timetable: tuple[str, list[dict[str, Any]]] | None = None  # `posted`'s source and prices
    reference_revision: int = 1
    # The env steps that it took with each kind of reward. None if they were not counted.
    rewards: dict[str, int] | None = None
    # Whether its training opened held-out data. None if that was not checked.
    saw_held_out: bool | None = None

    def __post_init__(self) -> None:
        figures = self.ratio, self.average_reward
        is_finite = all(figure is not None and math.isfinite(figure) for figure in figures)
        if (self.settled and not is_finite) or not self.fluid_bound > 0:
            raise ValueError("Its score is not a finite number.")

    def mark_steps_uncounted(self) -> Self:
        return replace(self, steps=None, rewards=None)

    @property
    def steps_to_90(self) -> float | None:
        """The first point of its learning curve that closes 90% of the gap, and surely half."""
        if self.gap_closed is None or self.fluid_ratio is None or self.reference_ratio is None:
            return None
        floor, gap = self.fluid_ratio, self.reference_ratio - self.fluid_ratio
        there = (
            point.steps
            for point in self.learning_curve
            if point.ratio >= floor + 0.9 * gap and point.interval[0] >= floor + 0.5 * gap
        )
        return next(there, None)


@dataclass(frozen=True, kw_only=True)
class RegretRun:
    """A run of the model-free track. Regrets are shares of the optimal reward."""

    track: str = "model-free"
    problem: str
    policy: str
    seed: int
    version: int  # of the sealed tasks
    family: str
    tags: list[str]
    regret: float | None  # None if each env took too few steps to leave its start
    marks: dict[str, float]  # the regret up to each number of steps
    final_regret: float | None
    final_noise: float | None  # half its 95% interval, or 0 if it is exact
    steps: int
    envs: int
    starts: int
    over_budget: bool  # also if its steps were not counted
    seconds: float
    versions: dict[str, str]
    settings: Settings
    code: str | None = None
    sources: dict[str, str] = field(default_factory=dict)
    variable_digests: dict[str, str] | None = None  # as in `Run`
    error: str = ""  # why its final policy could not be scored
    evaluation_steps: int = 0
    stock_floor: float | None = None  # what SDOPT loses, if elapsed times are shown
    one_price: float | None = None  # what the best single price loses
    steps_counted: bool = True  # False if it made a JAX env
    opened_task: bool = False  # it called `record` or `open_task` on a task not for practice

    def __post_init__(self) -> None:
        own, final = self.regret or 0, abs(self.final_regret or 0)  # version 0's may be negative
        if not all(-1e-9 <= each < math.inf for each in (own, final, *self.marks.values())):
            raise ValueError("A regret is negative, or is not a finite number.")
        at_budget = self.marks.get(str(self.settings.steps), own)
        if not (self.settings.steps and math.isclose(at_budget, own, abs_tol=1e-12)):
            raise ValueError("Its regret is not that at its budget.")

    def mark_steps_uncounted(self) -> Self:
        return replace(self, over_budget=True, steps_counted=False)


def written(run: Run | RegretRun) -> str:
    content = {"format": FORMAT, **asdict(run)}
    return json.dumps(content | {"checksum": _checksum(content)}) + "\n"


def _checksum(content: dict[str, Any]) -> str:
    """Of the values, so that a file may be saved again with other spaces or order, or 1 for 1.0."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def read[Record](path: Path, kind: type[Record], remedy: str) -> Record:
    """A record from a file of a sweep. Unknown keys are ignored, and absent ones take defaults."""
    with content_of(path, remedy) as content:
        return msgspec.convert(content, kind)


@contextmanager
def content_of(path: Path, remedy: str) -> Iterator[dict[str, Any]]:
    """For the block to convert. `json` parses it, since msgspec refuses NaN and Infinity."""
    try:
        content = json.loads(text.read_text(path, 10**8))
        checks.format_version(str(path), content["format"], FORMAT)
        yield content
    except json.JSONDecodeError, RecursionError, KeyError, TypeError, msgspec.ValidationError:
        raise InputError(f"{path} is damaged; {remedy}.") from None
    if "checksum" in content and content.pop("checksum") != _checksum(content):
        raise InputError(f"{path} has been edited or damaged since it was written; {remedy}.")
