"""What the runs of both tracks share: a job, an attempt at it, and a failure."""

import json
import platform
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Any

import msgspec

from baselines.elapsed.optimum import NoOptimum
from reusable_bench._runs import policy_names, script_namespace
from reusable_bench._runs.kinds import HOLDOUT
from reusable_bench._runs.records import Key, Settings
from reusable_bench._runs.sources import Sources, imported
from reusable_env._util import held_out
from reusable_env._util.generators import seed_globals
from reusable_env.envs.recording import watch_uncounted_envs
from reusable_env.sim.streams import as_entry

_LIBRARIES = ("reusable-env", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")
# torch's generator is global, so two runs in one process would disturb each other.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a sweep must know of a policy's code."""

    cost: int = 0  # higher if it takes longer. Starting the longest first keeps every core busy
    shares_worker: bool = False  # it is ours, needs no torch, and leaves nothing behind
    revision: int = 1  # raised when its results change, so that a sweep never mixes the two


@dataclass(frozen=True)
class BaseJob:
    label: str
    problem: Any
    policy: str
    seed: int
    steps: int | None
    customers: int
    scoring_seed: int
    algorithm: policy_names.Algorithm | None = None  # a user's
    _: KW_ONLY
    entry: str | None = None  # a digest of that algorithm's settings
    variable_digests: dict[str, str] | None = None  # of each global variable that it reads
    code: str | None = None  # a digest of its source
    sources: Sources = field(default_factory=Sources)
    holdout: float = HOLDOUT
    beside: tuple[str, ...] = ()  # the names of all the policies in its sweep
    timeout: float | None = None  # seconds

    def __getstate__(self) -> dict[str, Any]:
        """Unpickling a user's algorithm imports their module, which only its own run may do."""
        if not callable(self.algorithm):
            return vars(self)
        return vars(self) | {"algorithm": script_namespace.serialize_function(self.algorithm)}

    @property
    def key(self) -> Key:
        return self.label, self.policy, self.seed

    @property
    def settings(self) -> Settings:
        raise NotImplementedError

    @property
    def traits(self) -> Traits:
        raise NotImplementedError

    @property
    def revision(self) -> str | None:
        """What tells its code from an earlier one of the same name."""
        return self.code or (str(self.traits.revision) if self.traits.revision > 1 else None)

    @property
    def cost(self) -> int:
        return self.traits.cost

    @staticmethod
    def check_name(name: str) -> object:
        """Raise InputError unless it is that of one of our own policies."""
        raise NotImplementedError

    @staticmethod
    def applies(name: str, problem: Any) -> bool:
        raise NotImplementedError

    def prepare(self) -> None:
        """Solve in the worker what each run's process would otherwise solve again."""
        raise NotImplementedError

    @contextmanager
    def learning(self) -> Iterator[None]:
        """Makes a run reproducible, whatever ran in this process before it."""
        if not self.traits.shares_worker and find_spec("torch"):
            import torch

            torch.set_num_threads(1)
            torch.manual_seed(self.seed % 2**63)  # for a GPU that it may start
        seed_globals(self.seed)
        with as_entry(self.seed) if self.algorithm else nullcontext():
            yield

    def run(self, keep: Callable[[Any], None] = lambda run: None) -> Any:
        """`keep` stores a record that is to stand if the run goes no further."""
        raise NotImplementedError


class Failure(Exception):
    """What ended a run, as (reason, traceback). A user's own exception might not unpickle."""

    def __str__(self) -> str:
        return str(self.args[0])


class Refusal(Failure):
    """The optimum cannot be computed, which is no fault of the run."""


def attempt(job: BaseJob, keep: Callable[[Any], None] = lambda run: None) -> Any:
    """The record of a job of either track, or a `Failure`."""
    packed = job.algorithm if isinstance(job.algorithm, bytes) else None  # by `__getstate__`

    def finished(run: Any) -> Any:
        own = {"opened_task": opened()} if hasattr(run, "opened_task") else {}
        sources = (imported() if packed else {}) | job.sources.digests
        run = replace(run, code=job.revision, sources=sources, **own)
        run = replace(run, variable_digests=job.variable_digests)
        if has_uncounted_env():
            run = run.mark_steps_uncounted()
        # A round trip through JSON, so that a value that cannot be stored fails only this run.
        stored = json.dumps(asdict(run), default=lambda number: number.item())
        return msgspec.convert(json.loads(stored), type(run))

    try:
        with (  # these also cover the import of the user's module
            _one_at_a_time,
            held_out.watching_seals() as opened,
            watch_uncounted_envs() as has_uncounted_env,
        ):
            if packed:
                with job.learning():
                    job.sources.load()
                    job = replace(job, algorithm=script_namespace.install_function(packed))
            return finished(job.run(lambda run: keep(finished(run))))
    except (Exception, SystemExit) as error:
        return failure(error)


def unscored(run: Any, error: BaseException) -> Any:
    return replace(run, error=f"What it returned cannot be scored: {failure(error)}")


def failure(error: BaseException) -> Failure:
    if isinstance(error, Failure):
        return error
    details = "".join(traceback.format_exception(error)).encode(errors="backslashreplace")
    kind = Refusal if isinstance(error, NoOptimum) else Failure
    return kind(policy_names.describe(error), details.decode())


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):  # baselines run without torch
            found[library] = version(library)
    return found
