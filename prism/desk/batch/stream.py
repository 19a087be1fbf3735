"""The caller's accounts as a stream of jobs, less those that an earlier attempt recorded."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, count
from time import perf_counter
from typing import Any

from prism.desk.audit.chain import MISSED, Record
from prism.desk.audit.inputs import Packer
from prism.desk.batch.entry import Job, read
from prism.model.errors import InputError
from prism.model.labels import listed

_WANTED = "give a mapping from names to problems, or an iterable of (name, problem) pairs"


def jobs_from(accounts: Any) -> Iterator[Job]:
    if isinstance(accounts, Mapping):
        # A lazy mapping does its reading in the lookup, which belongs on a worker.
        return _numbered((name, partial(_look_up, accounts, name)) for name in accounts)
    if not isinstance(accounts, Iterable) or isinstance(accounts, str | bytes):
        raise InputError(f"accounts is a {type(accounts).__name__}; {_WANTED}")
    # A list of the wrong shape is refused here, before it has claimed a folder.
    return iter(list(_numbered(accounts))) if isinstance(accounts, list) else _numbered(accounts)


def _look_up(accounts: Mapping[Any, Any], name: Any) -> Any:
    source = accounts[name]
    return source() if callable(source) else source


def _numbered(pairs: Iterable[Any]) -> Iterator[Job]:
    seen: set[str] = set()
    began = perf_counter()
    for position, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"accounts[{position}] is a {type(pair).__name__}; {_WANTED}")
        name, source = str(pair[0]), pair[1]
        if name in seen:
            source = partial(_refuse_repeat, name)
            name = next(new for n in count(2) if (new := f"{name} ({n})") not in seen)
        seen.add(name)
        yield Job(position, name, source, perf_counter() - began)
        began = perf_counter()


def _refuse_repeat(name: str) -> None:
    raise InputError(f"an earlier account is also called {name!r}; give each its own name")


def changed_inputs(what: str) -> InputError:
    return InputError(
        f"cannot resume, because the inputs changed: {what}. Restore them, or start a new run "
        "in another folder"
    )


def changed_files(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return sorted(dict(before.items() ^ now.items()))


def require_same_files(before: dict[str, str] | None, now: dict[str, str] | None) -> None:
    """Both map file names to digests, and are None for accounts that were given in Python."""
    if (before is None) != (now is None):
        raise changed_inputs(f"the run was begun from {'a folder' if before else 'Python'}")
    if before and now and (changed := changed_files(before, now)):
        raise changed_inputs(f"edited, added or removed since the run began: {', '.join(changed)}")


def unrecorded(jobs: Iterator[Job], records: dict[str, Record], packer: Packer) -> Iterator[Job]:
    """The jobs that are left, once every recorded account is known to be unchanged."""
    unmatched, skipped = dict(records), []
    while unmatched:
        job = next(jobs, None)
        if job is None:
            raise changed_inputs(f"the account {listed(unmatched, len(unmatched))} is gone")
        record = unmatched.pop(job.name, None)
        if record is None:
            skipped.append(job)
        elif record["position"] != job.position:
            raise changed_inputs(f"the account {job.name!r} has moved in the list of accounts")
        elif not _same_input(job, record, packer):
            raise changed_inputs(f"the account {job.name!r} differs from its record")
    return chain(skipped, jobs)


def _same_input(job: Job, record: Record, packer: Packer) -> bool:
    if record["input_sha256"] is None and record["status"] in MISSED:
        return True  # it was never read
    return read(job, packer).record["input_sha256"] == record["input_sha256"]
