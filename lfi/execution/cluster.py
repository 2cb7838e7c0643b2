"""Running on Dask distributed.

Dask cannot stop a task, and a crash would take its whole worker. So each of its threads drives a
worker process of lfi's, and time-outs and crashes come out as they do on one machine.
"""

import contextlib
import multiprocessing
import os
import queue
import re
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import distributed

from ..errors import ProblemError, SimulatorError, must_be, warn
from .backends import TURN, Backend
from .pool import Pool
from .worker import Call, Outcome, Payload, failed

CONNECT_SECONDS = 10
LAST_BREATH = 2.0  # seconds from a signal to a job until its Dask worker has closed or died
_TERMINATED = re.compile(r"SIGTERM|signal 15|(code|status) (-15|143)")
AHEAD = 2  # calls on the scheduler for each thread: it sees a backlog; the rest can be withdrawn


class _Host(distributed.WorkerPlugin):
    """Holds the simulator on a worker.

    As a plug-in it travels once to each, also to those that join later. Scattered data would be
    dropped between batches and lost with its worker.
    """

    def __init__(self, payload: Payload, timeout: float | None) -> None:
        self._payload, self._timeout = payload, timeout

    def setup(self, worker: Any) -> None:
        self._lock, self._open = threading.Lock(), True
        self._closing = threading.Event()
        self._idle: list[Pool] = []
        self._busy: set[Pool] = set()
        # A nanny's worker is a daemon, which Python lets start no process lest it be orphaned.
        # lfi's guard sees to that.
        multiprocessing.current_process().daemon = False

    def run(self, call: Call) -> list[Outcome]:
        with self._lock:
            pool = self._idle.pop() if self._idle else Pool(self._payload, 1, 1, self._timeout)
            pool.abandoned = not self._open
            self._busy.add(pool)
        outcomes = None
        try:
            outcomes = self._unless_ending(pool, call)
        finally:
            with self._lock:
                self._busy.remove(pool)
                if kept := self._open and outcomes is not None:
                    self._idle.append(pool)
            if not kept:
                pool.close()
        if outcomes is None:  # this worker is closing, so another must make the run
            raise distributed.Reschedule
        return outcomes

    def _unless_ending(self, pool: Pool, call: Call) -> list[Outcome] | None:
        """A job's end signals all its processes, and the run may die just before this worker does.
        That is no failure of the run."""
        try:
            outcomes = pool.whole(call)
        except SimulatorError:
            if self._closing.wait(LAST_BREATH):
                return None
            raise
        signalled = outcomes and _TERMINATED.search(outcomes[0].error or "")
        return None if signalled and self._closing.wait(LAST_BREATH) else outcomes

    def teardown(self, worker: Any) -> None:
        self._closing.set()
        with self._lock:
            self._open, idle, self._idle = False, self._idle, []
            for pool in self._busy:
                pool.abandoned = True
        for pool in idle:
            pool.close()


class _Janitor(distributed.SchedulerPlugin):
    """Removes the host from the workers when its calibration was killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)


class Cluster(Backend):
    """``cluster`` is a client, a cluster object, an address or a scheduler file."""

    def __init__(
        self, payload: Payload, max_batch: int, cluster: Any, timeout: float | None
    ) -> None:
        super().__init__(max_batch)
        self._host, self._name = _Host(payload, timeout), f"lfi-{uuid.uuid4().hex}"
        self._owns_client = not isinstance(cluster, distributed.Client)
        self._client = _connect(cluster) if self._owns_client else cluster
        self._registered = self._had_workers = False
        self._pending: dict[Any, tuple[Call, bool]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = 0, -TURN
        if self._client.status != "running" or self._client.asynchronous:
            raise must_be("cluster", "a running client that is not asynchronous", cluster)

    def capacity(self) -> int:
        if time.monotonic() - self._counted >= TURN:
            with self._errors():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._threads

    def _room(self) -> int:
        return AHEAD * max(self.capacity(), 1)

    def _register(self) -> None:
        self._registered = True
        self._client.register_plugin(_Janitor(self._name, self._client.id), name=self._name)
        self._client.register_plugin(self._host, name=self._name)
        self._had_workers = bool(self.capacity())
        if not self._had_workers:
            warn("The cluster has no workers yet. The calibration waits for them.")

    def _mind_the_workers(self) -> None:
        """A batch system ends them at its time limit, and Dask would wait without a word."""
        had, self._had_workers = self._had_workers, bool(self.capacity())
        if had and not self._had_workers:
            warn(
                f"At {time.strftime('%X')} the cluster had no worker left, as when their jobs are "
                "cancelled or reach their walltime. No finished run is lost, and the calibration "
                "waits for new workers. Start some; or interrupt it, and with a store the same "
                "call resumes."
            )

    def _start(self, call: Call, again: bool = False) -> None:
        with self._errors():
            if not self._registered:
                self._register()
            future = self._client.submit(_Sealed(call, self._name), key=f"lfi-{uuid.uuid4().hex}")
            self._pending[future] = call, again
            future.add_done_callback(self._done.put)

    def _wait(self, seconds: float) -> list[Outcome]:
        try:
            future = self._done.get(timeout=seconds)
        except queue.Empty:
            self._mind_the_workers()
            return []
        if future not in self._pending:
            return []
        call, again = self._pending.pop(future)
        self._had_workers = True
        with self._errors():
            try:
                return list(future.result())
            except distributed.KilledWorker:
                # Dask also blames runs that only waited on workers that died.
                if again:
                    return failed(call, 0.0, "crash: the Dask workers that ran it died")
        self._start(call, again=True)
        return []

    def _give_up(self) -> None:
        while self._pending:
            self._pending.popitem()[0].release()

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise SimulatorError(
                f"The cluster lacks a package ({error}). Its scheduler and workers need lfi and "
                "the simulator's own."
            ) from error
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise SimulatorError(
                f"The cluster was lost ({type(error).__name__}). With a store, the same call "
                "resumes from the finished runs."
            ) from error

    def close(self) -> None:
        self._give_up()
        if self._registered and self._client.status == "running":
            for remove in ("unregister_worker_plugin", "unregister_scheduler_plugin"):
                with contextlib.suppress(Exception):
                    getattr(self._client, remove)(self._name)
        if self._owns_client:
            self._client.close()


class _Sealed:
    """A call as a task. Dask would search plain arguments for its own keys, and rebuild them."""

    def __init__(self, call: Call, name: str) -> None:
        self._call, self._name = call, name

    def __call__(self) -> list[Outcome]:
        if not isinstance(host := distributed.get_worker().plugins.get(self._name), _Host):
            raise SimulatorError(
                "A Dask worker did not receive the simulator. Is lfi installed there?"
            )
        return host.run(self._call)


def _connect(cluster: Any) -> Any:
    if isinstance(cluster, str | os.PathLike) and str(cluster).endswith(".json"):
        if not os.path.isfile(cluster):
            raise ProblemError(f"There is no scheduler file {cluster}.")
        where = {"scheduler_file": str(cluster)}
    elif (isinstance(cluster, str) and cluster) or hasattr(cluster, "scheduler_address"):
        where = {"address": cluster}
    else:
        raise must_be("cluster", "a Dask client, cluster, address or scheduler file", cluster)
    try:
        return distributed.Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"No Dask scheduler answers at {cluster!s}: {error}.") from None
