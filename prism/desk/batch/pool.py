"""Threads that work through a stream of jobs, in which a slow job holds up no other."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from queue import Empty, Full, Queue
from statistics import median
from time import perf_counter
from typing import Any

from threadpoolctl import ThreadpoolController

# A job is slow once it has taken this many times as long as a typical one.
_SLOW_FACTOR = 10
_MOST_SET_ASIDE = 64
_MOST_WAITING = 128
_POLL_SECONDS = 0.02


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(eq=False)
class _Worker:
    thread: threading.Thread = field(init=False)
    busy_since: float | None = None
    set_aside: bool = False


class Pool:
    """Applies `work` to `chunk` jobs at a time, on `size` threads.

    The thread of a slow job is set aside: it carries on at a low priority while a new thread
    takes its place. No work is thrown away, and no answer depends on timing. Each thread has
    the limit on BLAS's threads that the pool's creator had.
    """

    def __init__(
        self,
        jobs: Iterator[Any],
        work: Callable[[list[Any]], Iterable[Any]],
        size: int,
        chunk: int,
        patience: float,
    ) -> None:
        self._jobs, self._work = jobs, work
        self._size, self._chunk, self._patience = size, chunk, patience
        self._taking = threading.Lock()
        self._results: Queue[Any] = Queue(_MOST_WAITING)
        self._durations: deque[float] = deque(maxlen=64)
        self._workers: list[_Worker] = []
        self._failure: BaseException | None = None
        self._open = self._wanted = True
        self._last_look = perf_counter()
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._blas_limits = [(library, library.num_threads) for library in libraries]

    def __enter__(self) -> "Pool":
        for _ in range(self._size):
            self._add_worker()
        return self

    def __exit__(self, *_: object) -> None:
        self._open = self._wanted = False

    def stop_taking(self) -> None:
        """Start no more jobs."""
        self._open = False

    def untaken(self) -> Iterator[Any]:
        """The jobs that were never started."""
        with self._taking:
            self._open = False
        return self._jobs

    def finished(self) -> bool:
        """Whether every result has been collected. Raises whatever stopped the stream."""
        if any(worker.thread.is_alive() for worker in self._workers) or self._results.qsize():
            return False
        self.raise_failure()
        return True

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def collect(self) -> list[Any]:
        """The results that are ready after a short wait."""
        # Waking for every result would take the interpreter lock from the workers each time.
        if self._results.qsize() < _MOST_WAITING // 4:
            for worker in self._workers:
                if worker.thread.is_alive():
                    worker.thread.join(_POLL_SECONDS)
                    break
        results = []
        with suppress(Empty):
            for _ in range(_MOST_WAITING):
                results.append(self._results.get_nowait())
        self._replace_slow_workers()
        return results

    def _add_worker(self) -> None:
        worker = _Worker()
        worker.thread = threading.Thread(target=self._serve, args=(worker,), daemon=True)
        self._workers.append(worker)
        worker.thread.start()

    def _serve(self, worker: _Worker) -> None:
        try:
            # MKL and an OpenMP OpenBLAS keep a limit for each thread, and a new one has none.
            for library, limit in self._blas_limits:
                if library.num_threads != limit:
                    library.set_num_threads(limit)
            while not worker.set_aside and (jobs := self._take()):
                worker.busy_since = perf_counter()
                for result in self._work(jobs):
                    self._deliver(worker, result)
                self._durations.append(perf_counter() - worker.busy_since)
                worker.busy_since = None
        except BaseException as error:
            self._failure, self._open = self._failure or error, False

    def _take(self) -> list[Any]:
        with self._taking:
            jobs = list(islice(self._jobs, self._chunk)) if self._open else []
            if not jobs:
                self._open = False
            return jobs

    def _deliver(self, worker: _Worker, result: Any) -> None:
        while self._wanted:
            try:
                return self._results.put(result, timeout=_POLL_SECONDS)
            except Full:
                # Waiting for the disk does not make a job slow.
                worker.busy_since = perf_counter()

    def _replace_slow_workers(self) -> None:
        now = perf_counter()
        if not self._open or now - self._last_look < _POLL_SECONDS:
            return
        self._last_look = now
        self._workers = [worker for worker in self._workers if worker.thread.is_alive()]
        aside = sum(worker.set_aside for worker in self._workers)
        if self._durations:
            patience = max(self._patience, _SLOW_FACTOR * median(self._durations.copy()))
        else:
            # Nothing has finished, so every job may be this slow: add threads ever more slowly.
            patience = self._patience * (1 + aside / self._size)
        for worker in list(self._workers):
            since = worker.busy_since
            slow = since is not None and now - since > patience
            if slow and not worker.set_aside and aside < _MOST_SET_ASIDE:
                worker.set_aside, aside = True, aside + 1
                _lower_priority(worker.thread)
                self._add_worker()


def _lower_priority(thread: threading.Thread) -> None:
    # Only Linux gives each thread a priority of its own.
    if sys.platform == "linux" and thread.native_id:
        with suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, thread.native_id)
            os.setpriority(os.PRIO_PROCESS, thread.native_id, niceness + 10)
