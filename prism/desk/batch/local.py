"""Solves accounts in this process."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from prism.desk.audit.inputs import Packer
from prism.desk.batch.entry import Entry, Job, read, record_solution
from prism.desk.batch.pool import usable_cores
from prism.desk.batch.window import Window
from prism.model.errors import InputError
from prism.model.status import Status
from prism.solve import gpu_unavailable, solve, warm_up


class Handling(NamedTuple):
    """What is the same for every account of a run."""

    device: str
    compare: bool  # whether an account with no orders also records what its trades change


def prepare_engine(device: str) -> None:
    """Load the engine, and refuse a missing device once rather than for every account."""
    if device == "gpu" and (reason := gpu_unavailable()):
        raise InputError(f"device is 'gpu', but no GPU can be used: {reason}")
    warm_up(device)


def complete(entry: Entry, window: Window, handling: Handling) -> Entry:
    """Solve an account that has been read. Whatever goes wrong becomes its status."""
    assert entry.problem is not None
    if (seconds := window.remaining()) <= 0:
        entry.record["explanation"] = "the window closed before this account was solved"
    else:
        try:
            deadline = seconds if isfinite(seconds) else None
            solution = solve(
                entry.problem, deadline=deadline, device=handling.device, gap=entry.gap
            )
            record_solution(entry, solution, window, handling.compare)
        except Exception as error:
            entry.fail(error, Status.NUMERICAL_FAILURE)
    entry.problem = entry.trading = None
    return entry


class LocalSolver:
    """One thread per core, each taking one account from its files to its record."""

    chunk = 1
    patience = 0.25

    def __init__(self, workers: int | None, handling: Handling) -> None:
        self.workers = self.threads = workers or usable_cores()
        self._handling = handling

    def work(self, jobs: list[Job], packer: Packer, window: Window) -> Iterator[Entry]:
        for job in jobs:
            entry = read(job, packer)
            yield entry if entry.problem is None else complete(entry, window, self._handling)

    def require_working(self) -> None:
        """This process is its own worker."""


@contextmanager
def local_solver(workers: int | None, handling: Handling) -> Iterator[LocalSolver]:
    prepare_engine(handling.device)
    # The accounts fill the cores already. It also keeps answers independent of `workers`.
    with threadpool_limits(limits=1, user_api="blas"):
        yield LocalSolver(workers, handling)
