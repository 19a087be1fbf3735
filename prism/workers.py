"""Runs jobs on several threads, with one BLAS thread each, a progress bar and Ctrl-C."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from time import perf_counter
from typing import Any

from prism.model.errors import InputError

_QUIET_SECONDS = 2.0  # before a call shows its progress


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def read_workers(workers: Any) -> int:
    if workers is None:
        return usable_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or int(workers) < 1:
        raise InputError(f"workers is {workers!r}; give a whole number of at least one, or None")
    return int(workers)


@cache
def _blas_libraries() -> list[Any]:
    """Finding them takes as long as hundreds of small problems, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Under MKL and OpenMP a limit binds only its own thread, so each worker enters this too."""
    limited = [(each, count) for each in _blas_libraries() if (count := each.num_threads or 1) > 1]
    for library, _ in limited:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in limited:
            library.set_num_threads(count)


class _Progress:
    """A bar on a terminal or in a notebook, once the call has proved long."""

    def __init__(self, total: int) -> None:
        self.total, self.done, self.began = total, 0, perf_counter()
        self.lock, self.bar = threading.Lock(), None

    def add(self, count: int) -> None:
        with self.lock:
            self.done += count
            if self.bar is not None:
                self.bar.update(count)
            elif perf_counter() - self.began >= _QUIET_SECONDS and self.done < self.total:
                from tqdm import tqdm

                quiet = False if "ipykernel" in sys.modules else None
                self.bar = tqdm(
                    total=self.total, initial=self.done, unit=" problems", disable=quiet
                )


def run_on_threads(
    work: Callable[[Any], None], jobs: Sequence[Sized], threads: int, *, use_caller: bool
) -> None:
    """Apply `work` to each job. Whatever interrupts one thread stops them all, and is raised."""
    waiting, progress = iter(jobs), _Progress(sum(map(len, jobs)))
    failures: list[BaseException] = []

    def serve() -> None:
        try:
            with one_blas_thread():
                while not failures and (job := next(waiting, None)) is not None:
                    work(job)
                    progress.add(len(job))
        except BaseException as error:
            failures.append(error)

    count = min(threads, len(jobs)) - use_caller
    others = [threading.Thread(target=serve, daemon=True) for _ in range(count)]
    with one_blas_thread():
        try:
            for thread in others:
                thread.start()
            if use_caller:
                serve()
            for thread in others:
                while thread.is_alive() and not failures:
                    thread.join(0.1)
        except BaseException as error:
            failures.append(error)
    if progress.bar is not None:
        progress.bar.close()
    if failures:
        # A search can run for hours, so it is interrupted as it would be on the main thread.
        for thread in filter(threading.Thread.is_alive, others):
            ident, interrupt = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, interrupt)
        raise failures[0]
