"""Solves accounts on a Dask cluster.

Reading and recording stay in this process, so the workers need no shared disk and a lost worker
cannot lose or repeat a record. They are sent the very blobs that the run stores.
"""

import gc
import threading
import uuid
import warnings
from collections import Counter, OrderedDict
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from time import perf_counter, sleep
from typing import Any

from prism.desk.audit.blobs import Blobs
from prism.desk.audit.inputs import Packer
from prism.desk.batch import remote
from prism.desk.batch.chunks import Handling
from prism.desk.batch.entry import Entry, Job, blank_record, needs_recheck, read, versions
from prism.desk.batch.remote import Chunk, Parcel, Results, UnfitWorker
from prism.desk.batch.unit_solver import UnitResult, UnitTask, unsolved
from prism.desk.batch.window import Window
from prism.model.errors import InputError
from prism.model.status import Status

try:
    from distributed import Client, Future, KilledWorker
except ImportError:
    raise InputError(
        "a scheduler needs Dask; run `pip install '.[cluster]'` in the clone"
    ) from None

_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 60
# Chunks are cut to take half of this. An account that takes longer has the rest moved elsewhere.
_TURN_SECONDS = 0.5
_REPLY_SECONDS = 1.5
_MOST_THREADS = 32
_PACE_MEMORY = 16  # accounts
# Fewer bytes than this cost less to send again than a task of their own does.
_LEAST_SHARED = 1024
_MOST_REMEMBERED = 16_384


class ClusterError(ConnectionError):
    """The cluster cannot do the work. No account is to blame, so the run stops unsealed."""


class _Shipper:
    """Leaves on the cluster whatever more than one account uses: risk, rules, costs, bounds."""

    def __init__(self, client: Client) -> None:
        self._client, self._lock = client, threading.Lock()
        # The task that holds each recent blob, or None for one that went with its account.
        self._sent: OrderedDict[str, Future | None] = OrderedDict()

    def split(self, entries: list[Entry], risk: Blobs) -> tuple[Parcel, list[Future]]:
        """The blobs that go with these accounts, and the tasks that hold the others."""
        uses = Counter(digest for entry in entries for digest in entry.blobs)
        blobs = {digest: data for entry in entries for digest, data in entry.blobs.items()}
        with self._lock:
            sent = self._sent
            new = {digest: data for digest, data in blobs.items() if not sent.get(digest)}
            common = {d: data for d, data in new.items() if uses[d] > 1 or d in sent or d in risk}
            if sum(map(len, common.values())) >= _LEAST_SHARED or new.keys() & risk.keys():
                held = self._client.submit(remote.keep, Parcel(common), pure=False)
                sent.update(dict.fromkeys(common, held))
            holders = {digest: sent.setdefault(digest) for digest in blobs}
            for digest in blobs:
                sent.move_to_end(digest)
            while len(sent) > _MOST_REMEMBERED:
                sent.popitem(last=False)
        own = {digest: data for digest, data in blobs.items() if not holders[digest]}
        tasks = [holders[entries[0].risk_digest], *holders.values()]
        return Parcel(own), list({task.key: task for task in tasks if task}.values())


@dataclass(eq=False)
class _Task:
    future: Future
    worker: str
    entries: dict[int, Entry]  # those that it still owes
    suspect: bool = False  # one account, from a task that failed
    failed: bool = False


class ClusterSolver:
    """Each thread reads a chunk of accounts, and waits while a worker solves it."""

    chunk = 48
    patience = 2.0

    def __init__(self, client: Client, workers: int | None, handling: Handling) -> None:
        self._client, self._handling, self._shipper = client, handling, _Shipper(client)
        self._cores: dict[str, int] = client.nthreads()
        self._load, self._placing = Counter[str](), threading.Lock()
        self._pace = 0.005  # a worker's seconds for an account, of late
        self._staffed = self._counted = perf_counter()
        self.workers = workers or sum(self._cores.values())
        # One chunk is read while another is solved.
        self.threads = workers or min(2 * max(self.workers, 1), _MOST_THREADS)

    def work(self, jobs: list[Job], packer: Packer, window: Window) -> Iterator[Entry]:
        by_risk: dict[str, list[Entry]] = {}
        for job in jobs:
            entry = read(job, packer)
            if entry.problem is None:
                yield entry
            else:
                by_risk.setdefault(entry.risk_digest, []).append(entry)
        ended: SimpleQueue[Future] = SimpleQueue()
        tasks: dict[Any, _Task] = {}
        # Dask blames every task on a worker that dies, so these are tried with no other of ours.
        suspects: list[Entry] = []

        def submit(entries: list[Entry], suspect: bool = False) -> None:
            size = max(int(_TURN_SECONDS / 2 / max(self._pace, 1e-6)), 1)
            for first in range(0, len(entries), size):
                task = self._submit(entries[first : first + size], packer, window)
                task.suspect = suspect
                tasks[task.future.key] = task
                task.future.add_done_callback(ended.put)

        for entries in by_risk.values():
            submit(entries)
        while tasks or suspects:
            if not tasks:
                submit([suspects.pop(0)], suspect=True)
            try:
                task = tasks.pop(ended.get(timeout=_TURN_SECONDS).key)
            except Empty:
                self._count_workers(window)
                news = [(task, *self._recall(task)) for task in tasks.values() if task.entries]
            else:
                news = [(task, *self._collect(task, window))]
            for task, results, owed in news:
                for record, _ in results.values():
                    self._pace += (record["timings"]["total"] - self._pace) / _PACE_MEMORY
                again = [task.entries.pop(at) for at in owed]
                if task.failed:
                    suspects += again
                else:
                    submit(again)
                for at in results.keys() & task.entries.keys():
                    yield task.entries.pop(at).merge(*results[at])

    def solve_household(
        self, unit: UnitTask, entries: list[Entry], packer: Packer, window: Window
    ) -> UnitResult:
        """As one task. A failed one is tried again, since its worker may have died of another."""
        for _ in range(2):
            outcome = self._outcome(self._submit(entries, packer, window, unit), window)
            if not isinstance(outcome, Exception):
                return outcome
        self._await_workers(window)
        return unsolved(unit, outcome, Status.NUMERICAL_FAILURE)

    def require_working(self) -> None:
        """At the close of the window: accounts that had no worker have not had their chance."""
        with _connected():
            known = self._client.nthreads(callback_timeout=_REPLY_SECONDS)

        def answers(worker: str) -> bool:
            with suppress(Exception):
                return bool(self._ask(worker, versions))
            return False

        # The scheduler takes minutes to notice a worker that went silent.
        if not any(map(answers, list(known)[:2])):
            raise _no_workers()

    def _submit(
        self, entries: list[Entry], packer: Packer, window: Window, unit: UnitTask | None = None
    ) -> _Task:
        assert entries[0].problem is not None
        risk: Blobs = {}
        packer.risk(risk, entries[0].problem.risk)
        recheck = needs_recheck(entries[0])
        key, digests = f"prism-{uuid.uuid4().hex}", [e.record["input_sha256"] for e in entries]
        release = versions()["prism"]
        chunk = Chunk(key, digests, window.remaining(), self._handling, release, recheck)
        self._count_workers(window)
        with self._placing:
            # Dask would put every chunk beside the shared data, and spread them only later.
            worker = min(self._cores, key=lambda w: self._load[w] / self._cores[w], default="")
            self._load[worker] += 1
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with _connected():
            parcels = self._shipper.split(entries, risk)
            if unit is None:
                future = self._client.submit(remote.solve_chunk, chunk, *parcels, key=key, **place)
            else:  # Dask would search a task's arguments for the keys of other tasks
                solve: Any = partial(remote.solve_household, chunk, unit)
                future = self._client.submit(solve, *parcels, key=key, **place)
        return _Task(future, worker, dict(enumerate(entries)))

    def _collect(self, task: _Task, window: Window) -> tuple[Results, list[int]]:
        """What an ended task solved, and the accounts that need another."""
        if not isinstance(outcome := self._outcome(task, window), Exception):
            return outcome, [at for at in task.entries if at not in outcome]
        if not task.suspect:
            task.failed = True
            return {}, list(task.entries)
        self._await_workers(window)
        entry = Entry(blank_record("", 0))
        entry.fail(outcome, Status.NUMERICAL_FAILURE)
        return {0: (entry.record, {})}, []

    def _outcome(self, task: _Task, window: Window) -> Any:
        """A task's result, or the error for which its accounts may be to blame."""
        try:
            return self._result(task.future, window)
        except UnfitWorker as error:
            raise _unfit(error) from None
        except KilledWorker:
            return RuntimeError("every worker that tried this account died")
        except ClusterError:
            raise
        except (CancelledError, OSError) as error:
            raise _lost(error) from None
        except Exception as error:
            if self._client.status != "running":
                raise _lost(error) from None
            return error
        finally:
            with self._placing:
                self._load[task.worker] -= 1

    def _await_workers(self, window: Window) -> None:
        """An account is to blame only if the cluster outlives it."""
        self._counted = 0.0
        while not self._count_workers(window):
            sleep(_TURN_SECONDS)

    def _result(self, future: Future, window: Window) -> Any:
        while True:
            try:
                return future.result(timeout=_REPLY_SECONDS)
            except TimeoutError:  # its worker died with the result
                self._count_workers(window)

    def _recall(self, task: _Task) -> tuple[Results, list[int]]:
        if len(task.entries) > 1:
            # Whatever a failed recall loses is missing from the task's result, and is sent again.
            with suppress(Exception):
                for worker, keys in self._client.processing().items():
                    if task.future.key in keys:
                        results, waiting = self._ask(
                            worker, remote.recall, task.future.key, _TURN_SECONDS
                        )
                        return results, [at for at in waiting if at in task.entries]
        return {}, []

    def _ask(self, worker: str, function: Any, *arguments: Any) -> Any:
        """Outside the worker's threads, which may all be busy."""
        run = self._client.run
        return run(function, *arguments, workers=[worker], callback_timeout=_REPLY_SECONDS)[worker]

    def _count_workers(self, window: Window) -> int:
        """Gives up when there have been none for long, or the window is about to close."""
        if perf_counter() - self._counted > _TURN_SECONDS:
            self._counted = perf_counter()
            with _connected():
                self._cores = self._client.nthreads()
            if self._cores:
                self._staffed = perf_counter()
        waited = perf_counter() - self._staffed
        if not self._cores and (waited > _NO_WORKER_SECONDS or window.remaining() < _REPLY_SECONDS):
            raise _no_workers()
        return len(self._cores)


def _no_workers() -> ClusterError:
    return ClusterError("the cluster has lost all of its workers")


def _unfit(error: BaseException) -> ClusterError:
    return ClusterError(f"a worker cannot run prism-rebalance: {error}")


def _lost(error: BaseException) -> ClusterError:
    return ClusterError(f"the connection to the scheduler was lost: {error}")


@contextmanager
def _connected() -> Iterator[None]:
    """A closed client raises errors of many kinds."""
    try:
        yield
    except Exception as error:
        raise _lost(error) from None


@contextmanager
def cluster_solver(
    address: str, workers: int | None, handling: Handling, window: float | None
) -> Iterator[ClusterSolver]:
    """Connect, and load the engine on every worker. The cluster is left running."""
    client = _connect(address)
    try:
        _prepare_workers(
            client, handling.device, min(window or _NO_WORKER_SECONDS, _NO_WORKER_SECONDS)
        )
        with warnings.catch_warnings():
            # The graph is large because it carries the risk model, on purpose.
            warnings.filterwarnings("ignore", "Sending large graph")
            yield ClusterSolver(client, workers, handling)
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


def _connect(address: str) -> Client:
    """Dask takes certificates from its own configuration."""
    # A client that failed to connect takes Dask's loop lock when it is collected. Collected on the
    # next client's new thread, it would wait for a lock that is held until that thread starts.
    gc.collect()
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (TypeError, OSError, ValueError, RuntimeError) as error:
        if isinstance(error, TypeError) and "ssl_context" in str(error):
            raise ClusterError(
                f"{address} needs certificates; set distributed.comm.tls.ca-file, "
                "distributed.comm.tls.client.cert and distributed.comm.tls.client.key in Dask's "
                "configuration"
            ) from None
        advice = ""
        if address.startswith("tls://"):
            advice = "; check the files under distributed.comm.tls in Dask's configuration"
        raise ClusterError(f"cannot reach a Dask scheduler at {address}: {error}{advice}") from None


def _prepare_workers(client: Client, device: str, patience: float) -> None:
    try:
        client.wait_for_workers(1, timeout=patience)
    except TimeoutError:
        raise ClusterError("the scheduler has no workers; start some with `dask worker`") from None
    # As tasks, since a long call on a worker's event loop would stop its heartbeat.
    arguments = remote.prepare_worker, device, versions()["prism"]
    for start in [
        client.submit(*arguments, workers=[name], allow_other_workers=True, pure=False)
        for name in client.nthreads()
    ]:
        while True:
            try:
                start.result(timeout=_REPLY_SECONDS)
                break
            except TimeoutError:
                if not client.nthreads():
                    raise _no_workers() from None
            except Exception as error:
                raise _unfit(error) from None
