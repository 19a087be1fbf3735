"""Deals a stream of jobs out to a pool of threads, so that a slow account holds up no other."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, Full, Queue
from statistics import median
from time import perf_counter
from typing import Self

from prism.desk.batch.chunks import Chunks
from prism.desk.batch.entry import Entry, Job, Solver
from prism.desk.batch.units import EndOfStream, Piece
from prism.workers import Pool

# A step is slow once it has taken this many times as long as a typical account.
_SLOW_FACTOR = 10
_MOST_SET_ASIDE = 64
_MOST_WAITING = 128
_POLL_SECONDS = 0.02


@dataclass(eq=False)
class _Worker:
    busy_since: float = field(default_factory=perf_counter)
    awaits_stream: bool = False
    set_aside: bool = False


class Dispatcher:
    """Threads apply `work` to the jobs. An entry that it leaves unsolved goes through `chunks`.
    A list of entries that it gives is collected whole.

    The thread of a slow step is set aside: it carries on at a low priority while a new thread
    takes its place. No work is thrown away, and no answer depends on timing. A thread calls
    `afterwards` when it has finished some accounts.
    """

    def __init__(
        self,
        jobs: Iterator[Piece],
        work: Callable[[list[Piece]], Iterable[Entry | list[Entry]]],
        chunks: Chunks,
        solver: Solver,
        afterwards: Callable[[], None],
    ) -> None:
        self._jobs, self._work, self._chunks, self._afterwards = jobs, work, chunks, afterwards
        self._size, self._at_once, self._patience = solver.threads, solver.chunk, solver.patience
        self._pool, self._taking = Pool(), threading.Lock()
        self._results: Queue[list[Entry]] = Queue(_MOST_WAITING)
        self._durations: deque[float] = deque(maxlen=64)
        self._workers: dict[threading.Thread, _Worker] = {}
        self._open = self._wanted = True

    def __enter__(self) -> Self:
        self._add_workers()
        return self

    def __exit__(self, *_: object) -> None:
        self._open = self._wanted = False

    def stop_taking(self) -> None:
        """Start no more jobs."""
        self._open = False

    def release_stream(self) -> None:
        """Once this returns, no thread reads the stream."""
        with self._taking:
            self._open = False

    def finished(self) -> bool:
        """Whether every result has been collected. Raises whatever stopped the stream."""
        if self._live() or self._chunks or self._results.qsize():
            return False
        self.raise_failure()
        return True

    def raise_failure(self) -> None:
        if self._pool.failures:
            raise self._pool.failures[0]

    def collect(self) -> list[Entry]:
        """The results that are ready after a short wait."""
        # Waking for every result would take the interpreter lock from the workers each time.
        if self._results.qsize() < _MOST_WAITING // 4 and (live := self._live()):
            next(iter(live)).join(_POLL_SECONDS)
        results: list[Entry] = []
        with suppress(Empty):
            for _ in range(_MOST_WAITING):
                results += self._results.get_nowait()
        self._set_aside_slow_workers()
        self._add_workers()
        return results

    def _live(self) -> dict[threading.Thread, _Worker]:
        self._workers = {thread: own for thread, own in self._workers.items() if thread.is_alive()}
        return self._workers

    def _has_jobs(self) -> bool:
        return self._open and not self._pool.failures

    def _add_workers(self) -> None:
        """In place of those set aside, and of those that ended while another solved a chunk."""
        if self._has_jobs() or self._chunks:
            for _ in range(self._size - sum(not own.set_aside for own in self._live().values())):
                worker = _Worker()
                self._workers[self._pool.add_thread(partial(self._step, worker))] = worker

    def _step(self, worker: _Worker) -> bool:
        if worker.set_aside or not self._wanted:
            return False
        worker.busy_since = perf_counter()
        entries: Iterable[Entry | list[Entry]]
        if waiting := self._chunks.take(is_last=not self._has_jobs()):
            entries = self._chunks.advance(waiting)
        elif jobs := self._take(worker):
            entries = self._work(jobs)
        else:
            return bool(self._chunks)
        longest = None
        for entry in entries:
            if isinstance(entry, Entry) and entry.problem is not None:
                self._chunks.add(entry)
            else:
                unit = entry if isinstance(entry, list) else [entry]
                longest = max(longest or 0.0, *(e.record["timings"]["total"] for e in unit))
                self._deliver(worker, unit)
        if longest is not None:
            self._afterwards()
            self._durations.append(max(longest, perf_counter() - worker.busy_since))
        return True

    def _take(self, worker: _Worker) -> list[Piece]:
        """A household ends a thread's share, since it is a task of its own."""
        jobs: list[Piece] = []
        worker.awaits_stream = True
        with self._taking:
            try:
                for job in self._jobs if self._has_jobs() else ():
                    jobs.append(job)
                    if len(jobs) == self._at_once or not isinstance(job, Job):
                        break
            except BaseException:
                self._open = False
                raise
            self._open &= bool(jobs) and not isinstance(jobs[-1], EndOfStream)
        worker.busy_since, worker.awaits_stream = perf_counter(), False
        return jobs

    def _deliver(self, worker: _Worker, entries: list[Entry]) -> None:
        while self._wanted:
            try:
                return self._results.put(entries, timeout=_POLL_SECONDS)
            except Full:
                # Waiting for the disk does not make a step slow.
                worker.busy_since = perf_counter()

    def _set_aside_slow_workers(self) -> None:
        if not (self._has_jobs() or self._chunks):
            return
        now, workers = perf_counter(), self._live()
        aside = sum(worker.set_aside for worker in workers.values())
        if self._durations:
            patience = max(self._patience, _SLOW_FACTOR * median(self._durations.copy()))
        else:
            # Nothing has finished, so every job may be this slow: add threads ever more slowly.
            patience = self._patience * (1 + aside / self._size)
        for thread, worker in workers.items():
            # Another thread would wait for a slow stream too, unless it had accounts to solve.
            is_in_the_way = not worker.set_aside and (self._chunks or not worker.awaits_stream)
            if is_in_the_way and now - worker.busy_since > patience and aside < _MOST_SET_ASIDE:
                worker.set_aside, aside = True, aside + 1
                _lower_priority(thread)


def _lower_priority(thread: threading.Thread) -> None:
    # Only Linux gives each thread a priority of its own.
    if sys.platform == "linux" and thread.native_id:
        with suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, thread.native_id)
            os.setpriority(os.PRIO_PROCESS, thread.native_id, niceness + 10)
