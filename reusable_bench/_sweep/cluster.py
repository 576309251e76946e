"""Do a sweep's jobs on a Dask cluster. Jobs and results are sent, so no shared disk is needed."""

import logging
import multiprocessing
import pickle
import threading
import uuid
from asyncio import CancelledError
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

from reusable_bench._runs.jobs import BaseJob, Failure, attempt
from reusable_bench._runs.worker_pool import Worker, exiting_on_sigterm
from reusable_env import InputError
from reusable_env._util import pickling

_CONNECT_SECONDS = 10
# On a Dask worker: for each sweep, our worker for each thread; or None once the sweep has ended.
_workers: dict[str, dict[int, Worker] | None] = {}
_lock = threading.Lock()


def run_on_cluster(jobs: Sequence[BaseJob], address: str) -> Generator[tuple[BaseJob, Any]]:
    """Yield each job with its run or its exception. Dask repeats the jobs of a lost worker."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A scheduler needs the extra "cluster": pip install ".[cluster]".'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}.") from None
    with client, exiting_on_sigterm():
        if not client.nthreads():
            logging.getLogger("reusable_bench").warning("Waiting for the cluster's first worker.")
        sweep = uuid.uuid4().hex
        try:
            futures = {
                client.submit(
                    _run_packed, sweep, pickling.dumps(job), pure=False, priority=job.cost
                ): job
                for job in jobs
            }
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = Failure("Every worker that tried it died.", "")
                except (Exception, CancelledError) as error:
                    outcome = error
                yield futures[future], outcome
                future.release()
        finally:
            with suppress(Exception):  # the cluster has gone
                client.run(_end, sweep, on_error="ignore")


def _run_packed(sweep: str, packed: bytes) -> Any:
    """A Dask worker has threads, so cannot fork. It hands the job to a worker of ours."""
    # Dask's workers are daemons by default, and a daemon may start no child.
    multiprocessing.current_process().daemon = False
    job = pickle.loads(packed)
    with _lock:
        if (workers := _workers.setdefault(sweep, {})) is None:
            return Failure("Its sweep has ended.", "")
        worker = workers.setdefault(threading.get_ident(), Worker())
        future = worker.submit(attempt, job)
    return worker.outcome(future)


def _end(sweep: str) -> None:
    """Dask cannot stop a task that has begun, so its process is ended here."""
    with _lock:
        workers, _workers[sweep] = _workers.get(sweep), None
    for worker in (workers or {}).values():
        worker.close()
