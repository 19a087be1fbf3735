"""The CPU passes of one very wide account, spread over several cores."""

import copy
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Self

import numba
import numpy as np

from prism.engine import tuning
from prism.engine.cpu import passes, screening_passes
from prism.engine.cpu.workspace import new_shard, new_state
from prism.engine.program.arrays import Costs, Program
from prism.model.frozen import Array


def thread_count() -> int:
    """One, unless this is the main thread: a caller with threads of its own has the cores."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    return int(numba.config.NUMBA_NUM_THREADS)


def _part(program: Program, first: int, last: int) -> Program:
    """Views of the costs and pieces of these assets. A view of the rows would not be contiguous."""
    costs = Costs._make(v[first:last] if isinstance(v, np.ndarray) else v for v in program.costs)
    pieces = program.pieces._replace(start=program.pieces.start[first : last + 1])
    return program._replace(costs=costs, pieces=pieces)


class ThreadedPasses:
    """`interface.Passes` over one shard per thread. Sums are taken in shard order."""

    values: Array
    hessian: Array

    def __init__(self, program: Program, weights: Array, threads: int) -> None:
        size = len(weights)
        threads = max(2, min(threads, 2 * size // tuning.THREADED_FROM))
        self._pool = ThreadPoolExecutor(threads - 1, "prism")
        spans = pairwise(size * at // threads for at in range(threads + 1))
        # One block, which the system pages in fast and takes back before the checks begin.
        rooms = new_state((size // threads + 33) * threads).reshape(threads, -1)
        self._shards = [
            new_shard(_part(program, first, last), first, room, weights[first:last])
            for (first, last), room in zip(spans, rooms, strict=True)
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def _each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        if 4 * self._shards[0].size < tuning.THREADED_FROM:
            return [function(shard, *arguments) for shard in self._shards]
        others = [self._pool.submit(function, shard, *arguments) for shard in self._shards[1:]]
        return [function(self._shards[0], *arguments), *(other.result() for other in others)]

    def _respond(self, function: Callable[..., float], *arguments: Any) -> float:
        gross = sum(self._each(function, *arguments))
        first, *others = self._shards
        self.values = sum((shard.values for shard in others), first.values)
        self.hessian = sum((shard.hessian for shard in others), first.hessian)
        return gross

    def _pair(self, function: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
        left, right = zip(*self._each(function, *arguments), strict=True)
        return sum(left), sum(right)

    def recentre(self, multipliers: Array, proximal: float) -> float:
        return self._respond(passes.recentre, multipliers, proximal)

    def set_step(self, step: Array) -> None:
        self._each(passes.set_step, step)

    def trial(self, length: float) -> tuple[float, float]:
        return self._pair(passes.trial, length)

    def move(self, length: float) -> float:
        return self._respond(passes.move, length)

    def proximal_sums(self) -> tuple[float, float]:
        return self._pair(passes.proximal_sums)

    def keep(self) -> None:
        self._each(passes.keep)

    def find_margins(self, multipliers: Array, current: bool) -> int:
        return sum(self._each(screening_passes.find_margins, multipliers, current))

    def restrict(self, share: float) -> Self:
        working = copy.copy(self)
        working._shards = self._each(screening_passes.restrict, share)
        return working

    def merge(self, working: Self, kept: bool) -> None:
        for shard, part in zip(self._shards, working._shards, strict=True):
            screening_passes.merge(shard, part, kept)
