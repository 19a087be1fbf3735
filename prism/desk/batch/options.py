"""The arguments of a run, checked before any slow work."""

import os
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from prism.desk.audit.run_writer import require_usable
from prism.desk.batch.window import read_window
from prism.model.errors import InputError

_MOST_WORKERS = 1024


class RunOptions(NamedTuple):
    out: Path | None
    window: float | None
    workers: int | None
    resume: bool
    scheduler: str | None
    device: str
    progress: bool
    breaches: str = "accept"


def read_breaches(value: Any) -> str:
    if not isinstance(value, str) or value not in ("accept", "reject"):
        raise InputError(f"breaches is {value!r}; give 'accept' or 'reject'")
    return value


def read_options(
    out: Any,
    window: Any,
    workers: Any,
    resume: bool,
    scheduler: Any,
    device: str,
    progress: bool,
    breaches: str = "accept",
) -> RunOptions:
    if workers is not None:
        whole = isinstance(workers, Integral) and not isinstance(workers, bool)
        if not whole or not 1 <= int(workers) <= _MOST_WORKERS:
            raise InputError(f"workers is {workers!r}; give a whole number, 1 to {_MOST_WORKERS}")
        workers = int(workers)
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"device is {device!r}; give 'auto', 'cpu' or 'gpu'")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler is {scheduler!r}; give an address such as tcp://host:8786")
    if out is not None:
        if not isinstance(out, str | os.PathLike) or out == "":
            raise InputError(f"out is {out!r}; give the path of a folder")
        out = Path(out).expanduser().absolute()
        require_usable(out, resume)
    elif resume:
        raise InputError("resume needs out, the folder of the interrupted run")
    return RunOptions(
        out,
        read_window(window),
        workers,
        resume,
        scheduler,
        device,
        progress,
        read_breaches(breaches),
    )
