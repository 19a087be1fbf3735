"""Takes accounts that have been read to their records, by way of chunks that are solved together.

The threads of this process and the tasks of a cluster both work through `Chunks`. An answer never
depends on what else was in its chunk, on either device, so chunks can be cut by the clock.
"""

import threading
from collections import deque
from contextlib import suppress
from functools import partial
from math import inf, isfinite
from time import perf_counter
from typing import NamedTuple

from prism.desk.batch.entry import Entry, record_solution
from prism.desk.batch.launches import Launches
from prism.desk.batch.window import Window
from prism.many import Call
from prism.model.problem import Problem
from prism.model.problems import CHUNK_ENTRIES, LEAST_CHUNK, Problems
from prism.model.solutions import Solutions
from prism.model.stack import can_stack
from prism.model.status import Status
from prism.solve import solve

_MOST_ACCOUNTS = 64
# An account waits for no other that begins to be read this long after it.
_FILL_SECONDS = 0.02
# If no thread has asked for work in this long, a paused stream holds them all. The dispatcher adds
# only so many more, so the next one finishes the GPU's accounts and does not wait for others.
_PAUSE_SECONDS = 0.2


class Handling(NamedTuple):
    """What is the same for every account of a run."""

    device: str
    compare: bool  # whether an account with no orders also records what its trades change


class Chunks:
    """The accounts between their reading and their records. Threads may share one.

    A *step* either solves a chunk, in bounded work, or finishes one account. All that can take
    long is in the second kind: a search, a fallback, the orders. So a slow account holds up no
    other of its chunk, which any thread can take.
    """

    def __init__(self, window: Window, handling: Handling) -> None:
        self._window, self._handling, self._lock = window, handling, threading.Lock()
        self._filling: list[Entry] = []
        self._weights, self._due, self._asked = 0, inf, inf
        self._unfinished: deque[Entry] = deque()
        self._launches = Launches(window, handling.device, self._add_for_cpu, self._unfinished)

    def __len__(self) -> int:
        """The accounts that wait for a thread."""
        return len(self._filling) + len(self._unfinished) + len(self._launches)

    def add(self, entry: Entry) -> None:
        with self._lock:
            if not self._launches.accepts(entry):
                self._add_for_cpu(entry)

    def _add_for_cpu(self, entry: Entry) -> None:
        assert entry.problem is not None
        if not _may_share(entry.problem):  # it is solved next, while the CPU's cache holds it
            self._unfinished.append(entry)
            return
        began = perf_counter() - entry.record["timings"]["total"]
        self._filling.append(entry)
        self._weights += entry.problem.risk.size
        is_full = self._weights >= CHUNK_ENTRIES or len(self._filling) >= _MOST_ACCOUNTS
        self._due = -inf if is_full else min(self._due, began + _FILL_SECONDS)

    def take(self, *, is_last: bool) -> list[Entry]:
        """The accounts of the next step, or none if more should be read first."""
        with self._lock:
            is_paused, self._asked = perf_counter() > self._asked + _PAUSE_SECONDS, perf_counter()
            self._launches.advance(is_last=is_last or is_paused)
            if self._unfinished:
                return [self._unfinished.popleft()]
            return self._take_chunk() if is_last or perf_counter() >= self._due else []

    def take_all(self) -> list[Entry]:
        with self._lock:
            waiting = [*self._unfinished, *self._take_chunk(), *self._launches.take_all()]
            self._unfinished.clear()
            return waiting

    def _take_chunk(self) -> list[Entry]:
        chunk, self._filling, self._weights, self._due = self._filling, [], 0, inf
        return chunk

    def advance(self, entries: list[Entry]) -> list[Entry]:
        """Do the step that `take` gave, and return the accounts that it finished."""
        if len(entries) == 1:
            return [self._finish(entries[0])]
        with suppress(Exception):  # each account then shows its own fault, if it has one
            solve_together(entries, self._window.remaining(), self._handling.device)
        with self._lock:
            self._unfinished += entries
        return []

    def _finish(self, entry: Entry) -> Entry:
        """Whatever goes wrong becomes the account's status."""
        assert entry.problem is not None
        window, (device, compare) = self._window, self._handling
        launched = self._launches.pop(entry)
        if (seconds := window.remaining()) <= 0 and entry.solution is None:
            entry.record["explanation"] = "the window closed before this account was solved"
        else:
            try:
                deadline = seconds if isfinite(seconds) else None
                method = launched or partial(solve, deadline=deadline, device=device)
                solution = entry.solution or method(entry.problem, gap=entry.gap)
                record_solution(entry, solution, window, compare)
            except Exception as error:
                entry.fail(error, Status.NUMERICAL_FAILURE)
        entry.problem = entry.trading = entry.solution = None
        return entry


def _may_share(problem: Problem) -> bool:
    """Whether the compiled loop could solve it with others."""
    return problem.risk.size * LEAST_CHUNK <= CHUNK_ENTRIES and can_stack(problem)


def solve_together(entries: list[Entry], seconds: float, device: str) -> None:
    """Give a solution to each account that the compiled loop of `solve_many` can certify."""
    from prism.engine.entry import now

    problems = Problems([entry.problem for entry in entries], {})
    stacks = [rows for rows in problems.chunks() if len(rows) > 1]
    if stacks and seconds > 0:
        call = Call(Solutions(problems), now() + seconds, device, cold=True)
        for rows in stacks:
            for at in set(rows).difference(call.solve_together(rows)):
                entries[at].solution = call.solutions[at]
