"""Runs jobs on several threads, with one BLAS thread each, a progress bar and Ctrl-C."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from prism.model.errors import InputError

_QUIET_SECONDS = 2.0  # before a call shows its progress


def read_workers(workers: Any) -> int:
    if workers is None:
        is_known = hasattr(os, "sched_getaffinity")
        return len(os.sched_getaffinity(0)) if is_known else os.cpu_count() or 1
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


class Pool:
    """Threads that each call a `step` until it returns False, with one BLAS thread."""

    def __init__(self) -> None:
        self.failures: list[BaseException] = []  # what ended a thread

    def add_thread(self, step: Callable[[], bool]) -> threading.Thread:
        thread = threading.Thread(target=self.serve, args=(step,), daemon=True)
        thread.start()
        return thread

    def serve(self, step: Callable[[], bool]) -> None:
        try:
            with one_blas_thread():
                while step():
                    pass
        except BaseException as error:
            self.failures.append(error)


def run_on_threads(
    work: Callable[[Any], None], jobs: Sequence[Sized], threads: int, *, use_caller: bool
) -> None:
    """Apply `work` to each job. Whatever interrupts one thread stops them all, and is raised."""
    from tqdm import tqdm

    # With None, the bar is shown only on a terminal.
    is_quiet = len(jobs) < 2 or threading.current_thread() is not threading.main_thread()
    hidden = True if is_quiet else False if "ipykernel" in sys.modules else None
    bar = tqdm(total=sum(map(len, jobs)), unit=" problems", delay=_QUIET_SECONDS, disable=hidden)
    pool, waiting, others = Pool(), iter(jobs), []

    def step() -> bool:
        if pool.failures or (job := next(waiting, None)) is None:
            return False
        work(job)
        bar.update(len(job))
        return True

    with bar, one_blas_thread():
        try:
            for _ in range(min(threads, len(jobs)) - use_caller):
                others.append(pool.add_thread(step))
            if use_caller:
                pool.serve(step)
            for thread in others:
                while thread.is_alive() and not pool.failures:
                    thread.join(0.1)
        except BaseException as error:
            pool.failures.append(error)
    if pool.failures:
        # A search can run for hours, so it is interrupted as it would be on the main thread.
        for thread in filter(threading.Thread.is_alive, others):
            ident, interrupt = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, interrupt)
        raise pool.failures[0]
