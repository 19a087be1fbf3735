"""Takes entries from the workers and commits them in groups, until the window closes."""

from collections.abc import Callable, Iterable, Iterator
from time import perf_counter

from prism.desk.audit.blobs import Blobs
from prism.desk.audit.chain import ACCEPTED, FORMATS, Record
from prism.desk.audit.run_writer import RunWriter, utc_now
from prism.desk.batch.dispatcher import Dispatcher
from prism.desk.batch.entry import Entry, Job, blank_record
from prism.desk.batch.window import Window
from prism.model.status import Status

# Accounts share a disk sync for this long. Near the close, none waits.
_GROUP_SECONDS = 0.25
_HURRY_SECONDS = 1.0
# How long after the close an answer that is under way can still be recorded, as late.
_GRACE_SECONDS = 0.5


class MemoryWriter:
    """Stands in for a `RunWriter` when nothing is to be written."""

    def __init__(self, source: Record) -> None:
        self.manifest: Record = {"formats": FORMATS, "source": source}
        self.records: dict[str, Record] = {}
        self.store: Blobs = {}

    def keep(self, blobs: Blobs) -> None:
        self.store.update(blobs)

    def sync(self) -> None:
        """Memory needs no sync."""

    def append(self, records: list[Record]) -> None:
        self.records.update((record["account"], record) for record in records)


class Recorder:
    """Gives every job exactly one record. Only the thread that calls `drain` writes.

    A unit's entries arrive together, so they are in one group, and all or none of them are late.
    """

    def __init__(
        self,
        writer: RunWriter | MemoryWriter,
        window: Window,
        announce: Callable[[list[Entry]], None],
    ) -> None:
        self._writer, self._window, self._announce = writer, window, announce
        self._attempt = 1 + max((r["attempt"] for r in writer.records.values()), default=0)
        self._under_way: dict[str, int] = {}
        self._jobs: Iterator[Job] = iter(())
        self._group: list[Record] = []
        self._committed = perf_counter()
        self.accounts = len(writer.records)
        self.seconds = 0.0

    def watch(self, jobs: Iterable[Job]) -> Iterator[Job]:
        """`jobs`, each noted as it is taken."""
        self._jobs = map(self._note, jobs)
        return self._jobs

    def _note(self, job: Job) -> Job:
        self._under_way[job.name] = job.position
        self.accounts += 1
        return job

    def drain(self, dispatcher: Dispatcher, require_working: Callable[[], None]) -> None:
        while (left := self._window.remaining()) > -_GRACE_SECONDS:
            if left <= 0:
                dispatcher.stop_taking()
            self._keep(dispatcher.collect())
            try:
                if dispatcher.finished():
                    break
            except BaseException:
                self._commit()
                raise
            if perf_counter() - self._committed > _GROUP_SECONDS or left < _HURRY_SECONDS:
                self._commit()
        else:
            self._keep(dispatcher.collect())
        self._commit()
        # A run that something stopped stays unsealed, so that it can be resumed.
        dispatcher.raise_failure()
        if self._under_way:
            require_working()
        self._cut_off(dispatcher)

    def _cut_off(self, dispatcher: Dispatcher) -> None:
        dispatcher.release_stream()
        reason = {"explanation": "the window closed while this account was being read or solved"}
        records = [blank_record(*begun) | reason for begun in self._under_way.items()]
        # Running through the rest notes each of them as under way, which `_keep` expects.
        records += (blank_record(job.name, job.position) for job in self._jobs)
        self._keep([Entry(record) for record in records])
        self._commit()

    def _keep(self, entries: list[Entry]) -> None:
        began = perf_counter()
        blobs: Blobs = {}
        for entry in entries:
            blobs |= entry.blobs
            self._group.append(entry.record)
            del self._under_way[entry.record["account"]]
        if blobs:
            self._writer.keep(blobs)
        self._announce(entries)
        self.seconds += perf_counter() - began

    def _commit(self) -> None:
        began, group, self._group = perf_counter(), self._group, []
        if group:
            self._writer.sync()
            elapsed, length, now = self._window.elapsed(), self._window.length, utc_now()
            for record in group:
                record.update(attempt=self._attempt, window=length, elapsed=elapsed, recorded=now)
                if length is not None and elapsed > length and record["status"] in ACCEPTED:
                    reason = f"the answer is {record['status']}, but came after the window closed"
                    record.update(status=Status.LATE.value, explanation=reason)
            self._writer.append(group)
        self._committed = perf_counter()
        self.seconds += self._committed - began
