"""Count the steps of all envs, and keep those of one sealed task, in a process and its children.

Each process has a small mapped file, with its counts and its latest steps, so that nothing is lost
if it is killed. Earlier steps are appended to a second file.
"""

import itertools
import json
import mmap
import os
import struct
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reusable_env._util.shared_folder import shared_folder, shared_folders
from reusable_env.sim.pricing import REWARDS

_VARIABLE, _PLAN = "REUSABLE_ENV_RECORDING", "plan.json"
_UNCOUNTED_VARIABLE, _UNCOUNTED_FILE = "REUSABLE_ENV_UNCOUNTED", "uncounted"
EVALUATION = "evaluation"  # the kind of all envs that only watch a run
# The counts are of steps by kind of env, and then of the sealed task. _ENDED is the steps of its
# _EPISODES, which are those that a reset ended.
_KINDS = 256  # with more, the last place counts all the rest
_STEPS, _ENVS, _STARTS, _EPISODES, _ENDED, _WRITTEN = range(_KINDS, _KINDS + 6)
_HEADER = 8 * (_WRITTEN + 1)  # bytes
_HELD = 8192  # steps in the mapped file
Rows = NDArray[np.void]


class RecordingPlan(NamedTuple):
    key: str  # a file of this name exists for as long as the recording goes on
    task: str
    width: int
    budget: int  # the steps to keep

    @property
    def row(self) -> np.dtype[Any]:
        return np.dtype([("time", "i8"), ("x", "f8"), ("observation", "f4", (self.width,))])


class Recorder:
    """One process's part in a recording."""

    def __init__(self, folder: Path, plan: RecordingPlan) -> None:
        self.plan, self.marker, self.key = plan, folder / plan.key, f"{plan.key}-{uuid.uuid4().hex}"
        self._spill, self._lock = folder / f"{self.key}.steps", threading.Lock()
        self._places: dict[str, int] = {}
        self._pack = struct.Struct(f"=qd{4 * plan.width}s").pack_into
        self._budget, self._size = plan.budget, plan.row.itemsize
        with _explained(folder), (folder / f"{self.key}.counts").open("w+b") as file:
            # With real bytes, a full disk is an error here, and no crash later.
            file.write(bytes(_HEADER + self._size * min(_HELD, plan.budget)))
            file.flush()
            self._map = mmap.mmap(file.fileno(), 0)
        self.counts = memoryview(self._map)[:_HEADER].cast("q")
        self._rows = np.frombuffer(self._map, plan.row, offset=_HEADER)
        self._columns = [self._rows[name] for name in plan.row.names or ()]

    def place_of(self, kind: str) -> int:
        """Where in `counts` such an env adds its steps. A file has a line for each place."""
        if (place := self._places.get(kind)) is None:
            with self._lock, _explained(self._spill.parent), suppress(FileNotFoundError):
                if kind not in self._places and len(self._places) < _KINDS:
                    with self._spill.with_suffix(".kinds").open("a", encoding="utf-8") as file:
                        print(kind, file=file)
            place = self._places.setdefault(kind, min(len(self._places), _KINDS - 1))
        return place

    def started(self, envs: int, starts: int) -> None:
        with self._lock:
            self.counts[_ENVS] += envs
            self.counts[_STARTS] += starts

    def ended(self, episodes: int, steps: int) -> None:
        with self._lock:
            self.counts[_EPISODES] += episodes
            self.counts[_ENDED] += steps

    def add_one(self, observation: bytes, x: float) -> None:
        with self._lock:
            counts = self.counts
            if (steps := counts[_STEPS]) < self._budget:
                held = steps - counts[_WRITTEN]
                at = _HEADER + self._size * (held if held < _HELD else self._flush())
                self._pack(self._map, at, time.perf_counter_ns(), x, observation)
            counts[_STEPS] = steps + 1

    def add(self, observations: NDArray[np.float32], x: NDArray[np.float64]) -> None:
        with self._lock:
            counts, done, (times, xs, seen) = self.counts, 0, self._columns
            while (left := min(len(x) - done, self._budget - counts[_STEPS])) > 0:
                held = counts[_STEPS] - counts[_WRITTEN]
                held = held if held < _HELD else self._flush()
                some = min(left, _HELD - held)
                new, given = slice(held, held + some), slice(done, done := done + some)
                times[new] = time.perf_counter_ns()
                xs[new], seen[new] = x[given], observations[given]
                counts[_STEPS] += some
            counts[_STEPS] += len(x) - done

    def _flush(self) -> int:
        """Empty the mapped file. It returns how many steps that then holds."""
        if self.marker.exists():
            with _explained(self._spill.parent), self._spill.open("ab") as file:
                file.truncate(self.counts[_WRITTEN] * self._size)  # an earlier try may have failed
                file.write(self._rows.data)
        self.counts[_WRITTEN] += _HELD
        return 0


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"Steps cannot be recorded in {folder}: {error.strerror}.") from error


active = False  # whether this process takes part in a recording. If not, a step does nothing here
_current: tuple[Recorder, ...] | None = ()  # from the outermost in; None in a new forked child


def join() -> tuple[Recorder, ...]:
    """Take part in any recordings that are being made. Every env calls this when it is reset."""
    joined = {each.marker.parent: each for each in _current or () if each.marker.exists()}
    for folder in shared_folders(_VARIABLE):
        if folder not in joined and (folder / _PLAN).exists():
            joined[folder] = Recorder(
                folder, RecordingPlan(*json.loads((folder / _PLAN).read_bytes()))
            )
    return _use(tuple(joined.values()))


def recorders() -> tuple[Recorder, ...]:
    """A forked child joins at its first step, with files of its own."""
    return join() if _current is None else _current


def count(kind: str, steps: int) -> None:
    """`kind` is an env's options as JSON, or EVALUATION."""
    for recorder in recorders():
        recorder.counts[recorder.place_of(kind)] += steps


class UncountedEnvMarker:
    """An attribute of an env whose steps run in compiled code, where counting would slow them.

    Creating or unpickling one notifies every active `watch_uncounted_envs`.
    """

    def __init__(self) -> None:
        for directory in shared_folders(_UNCOUNTED_VARIABLE):
            with suppress(FileNotFoundError):  # that block has exited
                (directory / _UNCOUNTED_FILE).touch()

    def __reduce__(self) -> tuple[Any, ...]:
        return UncountedEnvMarker, ()


@contextmanager
def watch_uncounted_envs() -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether this process or a child has created such an env."""
    with shared_folder(_UNCOUNTED_VARIABLE) as directory:
        yield (directory / _UNCOUNTED_FILE).exists


def _use(joined: tuple[Recorder, ...]) -> tuple[Recorder, ...]:
    global _current, active
    _current, active = joined, bool(joined)
    return joined


def _after_fork() -> None:
    global _current
    _current = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


class _Part(NamedTuple):
    """One process's steps from `start` to `end`. The last are `held`, and the rest on disk."""

    counts: NDArray[np.int64]
    spill: str
    start: int
    end: int
    held: Rows


def _part(path: str, plan: RecordingPlan, start: int) -> _Part | None:
    row = plan.row
    with open(path, "rb", buffering=0) as file:
        if os.fstat(file.fileno()).st_size < _HEADER + row.itemsize * min(_HELD, plan.budget):
            return None  # its process has not yet made it, or died while it did
        while True:
            own = np.frombuffer(file.read(_HEADER), np.int64)
            written, end = int(own[_WRITTEN]), min(int(own[_STEPS]), plan.budget)
            first = max(start, written)
            file.seek(_HEADER + (first - written) * row.itemsize)
            held = file.read(max(end - first, 0) * row.itemsize)
            file.seek(0)
            # Its process may be running, and have emptied the mapped file meanwhile.
            if np.frombuffer(file.read(_HEADER), np.int64)[_WRITTEN] == written:
                spill = path.removesuffix("counts") + "steps"
                return _Part(own, spill, start, end, np.frombuffer(held, row))
            file.seek(0)


class Trace:
    """What had been recorded when this was made.

    Attributes:
        rewards: The steps of all envs, for each kind of reward that was used.
        options: Those of each kind of env, with its steps. Default levels are left out.
        steps: Those of the sealed task, beyond the budget too. So are `envs` and `starts` its own.
        episode: The mean length of its episodes, or None if most steps were in unfinished ones.
        evaluation_steps: Those of envs with `evaluation=True`, which are in no other count.
    """

    steps: int

    def __init__(self, folder: Path, plan: RecordingPlan, since: Trace | None = None) -> None:
        """With `since`, `blocks` leaves out the steps that were recorded by then."""
        self._plan, self._left = plan, plan.budget - (since.steps if since else 0)
        self.parts: dict[str, _Part] = {}
        totals, kinds = np.zeros(_WRITTEN + 1, np.int64), Counter[str]()
        for name in sorted(os.listdir(folder)):
            if name.startswith(plan.key) and name.endswith(".counts"):
                before = since.parts.get(name) if since else None
                if part := _part(f"{folder}{os.sep}{name}", plan, before.end if before else 0):
                    self.parts[name] = part
                    totals += part.counts
                    if part.counts[:_KINDS].any():
                        lines = (
                            (folder / name).with_suffix(".kinds").read_text("utf-8").splitlines()
                        )
                        kinds += Counter(dict(zip(lines, part.counts.tolist(), strict=False)))
        self.evaluation_steps = kinds.pop(EVALUATION, 0)
        self.options = [(json.loads(kind), steps) for kind, steps in kinds.items()]
        by_reward = {r: sum(n for each, n in self.options if each["reward"] == r) for r in REWARDS}
        self.rewards = {reward: steps for reward, steps in by_reward.items() if steps}
        self.steps, self.envs, self.starts, episodes, ended = totals[_STEPS:_WRITTEN].tolist()
        self.episode = round(ended / episodes) if 2 * ended > self.steps else None

    def blocks(self) -> Iterator[Rows]:
        """The task's steps within the budget, in order of time, and a few thousand at once."""
        sources, left = map(self._blocks_of, self.parts.values()), self._left
        heads = {source: block for source in sources if (block := next(source, None)) is not None}
        while heads and left > 0:
            until, taken = min(block["time"][-1] for block in heads.values()), []
            for source, block in list(heads.items()):
                cut = np.searchsorted(block["time"], until, "right")
                taken.append(block[:cut])
                heads[source] = block[cut:] if cut < len(block) else next(source, block[:0])
            heads = {source: block for source, block in heads.items() if len(block)}
            rows = np.concatenate(taken) if len(taken) > 1 else taken[0]
            rows = rows[np.argsort(rows["time"], kind="stable")] if len(taken) > 1 else rows
            yield rows[:left]
            left -= len(rows)

    def _blocks_of(self, part: _Part) -> Iterator[Rows]:
        """Times are made to rise strictly, so that processes take turns within a clock's tick."""
        row, last, written = self._plan.row, -1, part.end - len(part.held)
        on_disk = (
            np.fromfile(part.spill, row, min(_HELD, written - first), offset=first * row.itemsize)
            for first in range(part.start, written, _HELD)
        )
        for block in filter(len, itertools.chain(on_disk, [part.held.copy()])):
            turns = np.arange(len(block))
            block["time"] = np.maximum.accumulate(np.maximum(block["time"] - turns, last + 1))
            block["time"] += turns
            last = block["time"][-1]
            yield block


@contextmanager
def recording(task: str = "", width: int = 1, budget: int = 1) -> Iterator[Callable[..., Trace]]:
    """Gives a function that reads the trace so far. Its `blocks` can be read only inside."""
    plan = RecordingPlan(uuid.uuid4().hex, task, width, budget)
    with shared_folder(_VARIABLE) as folder:
        with _explained(folder):
            (folder / plan.key).touch()
            (folder / _PLAN).write_bytes(json.dumps(plan).encode())
        try:
            join()
            yield partial(Trace, folder, plan)
        finally:
            # This unmaps the file, as Windows needs before it deletes one.
            _use(tuple(each for each in _current or () if each.plan != plan))
