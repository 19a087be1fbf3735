"""Solves accounts in this process."""

from collections.abc import Iterator
from contextlib import contextmanager

from prism.desk.audit.inputs import Packer
from prism.desk.batch.entry import Entry, Job, read
from prism.desk.batch.window import Window
from prism.model.errors import InputError
from prism.solve import gpu_unavailable, warm_up
from prism.workers import one_blas_thread, read_workers


def prepare_engine(device: str) -> None:
    """Load the engine, and refuse a missing device once rather than for every account."""
    if device == "gpu" and (reason := gpu_unavailable()):
        raise InputError(f"device is 'gpu', but no GPU can be used: {reason}")
    from prism.engine.entry import load_chunks

    # Under "auto", the first account that will use the device loads it.
    warm_up("gpu" if device == "gpu" else "cpu")
    load_chunks(dense=False)


class LocalSolver:
    """One thread per core reads the accounts, and the same threads then work through `Chunks`."""

    chunk = 1
    patience = 0.25

    def __init__(self, workers: int | None) -> None:
        self.workers = self.threads = read_workers(workers)

    def work(self, jobs: list[Job], packer: Packer, window: Window) -> Iterator[Entry]:
        return (read(job, packer) for job in jobs)

    def require_working(self) -> None:
        """This process is its own worker."""


@contextmanager
def local_solver(workers: int | None, device: str) -> Iterator[LocalSolver]:
    prepare_engine(device)
    # The accounts fill the cores already. It also keeps answers independent of `workers`.
    with one_blas_thread():
        yield LocalSolver(workers)
