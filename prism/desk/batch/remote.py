"""What runs on a cluster's workers: each account goes from its stored inputs to its record."""

import threading
from collections import ChainMap, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import isfinite
from time import perf_counter
from typing import Any

from threadpoolctl import threadpool_limits

from prism.desk.audit.blobs import Blobs
from prism.desk.audit.chain import Record
from prism.desk.audit.inputs import Rebuilt, Unpacker
from prism.desk.batch.chunks import Chunks, Handling
from prism.desk.batch.entry import Entry, blank_record, versions
from prism.desk.batch.local import prepare_engine
from prism.desk.batch.unit_solver import UnitResult, UnitTask, solve_unit
from prism.desk.batch.window import Window
from prism.model.status import Status

# A record and its new blobs, by the account's place in its chunk.
Results = dict[int, tuple[Record, Blobs]]


class UnfitWorker(Exception):
    """This worker can solve no account of the run."""


class Parcel:
    """Blobs on their way. Dask would search a bare dict for references to other tasks."""

    def __init__(self, blobs: Blobs) -> None:
        self.blobs = blobs
        self.rebuilt = Rebuilt()  # a worker's own, and gone when Dask releases the parcel

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.blobs,)

    def __sizeof__(self) -> int:
        return sum(map(len, self.blobs.values()))


@dataclass(frozen=True)
class Chunk:
    """What a task is asked to do."""

    key: str
    digests: list[str]
    seconds: float
    handling: Handling
    release: str
    # A small covariance is validated again where that left a factor, on which rounding depends.
    recheck: bool


class _Progress:
    """A chunk that a task is working through, and that `recall` can cut short."""

    def __init__(self, count: int, chunks: Chunks) -> None:
        self.unread, self.chunks = deque(range(count)), chunks
        self.done: Results = {}
        self.began = self.last_began = perf_counter()


_MOST_TURNS = 4

_under_way: dict[str, _Progress] = {}
_changing = threading.Lock()
_this_thread = threading.local()


def keep(parcel: Parcel) -> Parcel:
    """A task's result is made again when its worker dies. Scattered data would be lost."""
    return parcel


def prepare_worker(device: str, release: str) -> None:
    """Every task calls this, since a worker may join, or be restarted, in the middle of a run."""
    if (own := versions()["prism"]) != release:
        raise UnfitWorker(
            f"it has release {own}, and this machine has {release}; install one everywhere"
        )
    try:
        _load_engine(device)
    except Exception as error:
        raise UnfitWorker(str(error)) from None
    # MKL and an OpenMP OpenBLAS keep this limit for each thread.
    if not hasattr(_this_thread, "blas_limit"):
        _this_thread.blas_limit = threadpool_limits(limits=1, user_api="blas")


@cache
def _load_engine(device: str) -> None:
    prepare_engine(device)


def solve_chunk(chunk: Chunk, own: Parcel, shared: Sequence[Parcel]) -> Results:
    """The accounts that were not recalled. The first shared parcel holds the risk model."""
    window = Window(chunk.seconds if isfinite(chunk.seconds) else None)
    prepare_worker(chunk.handling.device, chunk.release)
    blobs = ChainMap(own.blobs, *(parcel.blobs for parcel in shared))
    stored = Unpacker(blobs, recheck=chunk.recheck, rebuilt=shared[0].rebuilt)
    chunks = Chunks(window, chunk.handling)
    progress = _under_way[chunk.key] = _Progress(len(chunk.digests), chunks)
    try:
        while True:
            with _changing:
                entries = chunks.take(is_last=not progress.unread)
                if not (entries or progress.unread):
                    return dict(progress.done)
                at = None if entries else progress.unread.popleft()
                progress.last_began = perf_counter()
            ready = chunks.advance(entries) if at is None else [_read(stored, chunk, at)]
            with _changing:
                for entry in ready:
                    if entry.problem is None:
                        progress.done[entry.record["position"]] = entry.record, entry.blobs
                    else:
                        chunks.add(entry)
    finally:
        _under_way.pop(chunk.key, None)


def solve_household(
    chunk: Chunk, task: UnitTask, own: Parcel, shared: Sequence[Parcel]
) -> UnitResult:
    window = Window(chunk.seconds if isfinite(chunk.seconds) else None)
    prepare_worker(chunk.handling.device, chunk.release)
    blobs = ChainMap(own.blobs, *(parcel.blobs for parcel in shared))
    return solve_unit(task, blobs, shared[0].rebuilt, window)


def _read(stored: Unpacker, chunk: Chunk, at: int) -> Entry:
    entry, digest = Entry(blank_record("", at)), chunk.digests[at]
    try:
        with entry.timing("read"):
            entry.problem = stored.problem(digest)
            entry.trading = stored.trading(digest, entry.problem)
            entry.breaches, entry.gap = stored.breaches(digest), stored.gap(digest)
    except Exception as error:
        entry.fail(error, Status.INVALID_INPUT)
    return entry


def recall(key: str, turn: float) -> tuple[Results, list[int]]:
    """Take a chunk's results so far and, if it is slow, the accounts that it is not working on."""
    with _changing:
        if (progress := _under_way.get(key)) is None:
            return {}, []
        done, progress.done, now = progress.done, {}, perf_counter()
        if now - progress.last_began < turn and now - progress.began < _MOST_TURNS * turn:
            return done, []
        waiting = [entry.record["position"] for entry in progress.chunks.take_all()]
        unread, progress.unread = progress.unread, deque()
        return done, [*waiting, *unread]
