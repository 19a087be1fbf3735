"""Writes a run's tables while later accounts are still being solved."""

import threading
from time import perf_counter
from typing import Self

from prism.desk.audit.atomic_files import AtomicFile
from prism.desk.audit.chain import Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.outputs import Portfolio
from prism.desk.audit.run_writer import RunWriter
from prism.desk.audit.tables import ACCOUNTS, ALWAYS_WRITTEN, TableLines, accounts_table, header
from prism.desk.batch.compiled_rows import CompiledAssetRows
from prism.desk.batch.entry import Entry

_MOST_IN_HAND = 128
_MOST_IN_A_TURN = 64


class TableWriter:
    """Follows the records in input order. The workers take turns at it between accounts.

    A thread of its own would compete with them for the cores and the interpreter lock. Answers
    that would pile up behind a slow account are let go, and read back from the store. After a
    failure it frees its room on the disk, and accounts go on being recorded until `finish`.
    """

    def __init__(self, writer: RunWriter) -> None:
        self._writer = writer
        self._rows = TableLines(Unpacker(writer.store), writer.manifest, CompiledAssetRows)
        self._records = {record["position"]: record for record in writer.records.values()}
        self._in_hand: dict[int, Portfolio] = {}
        self._written: list[tuple[Record, str]] = []
        self._files: dict[str, AtomicFile] = {}
        self._turn = threading.Lock()
        self._next = 0
        self._marked = self._over = False
        self._failure: Exception | None = None
        self.seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._turn:
            self._over = True
            self._discard()

    def follow(self, entries: list[Entry]) -> None:
        """For the recorder: take note of entries whose blobs are in the store."""
        for entry in entries:
            position = entry.record["position"]
            if entry.portfolio and position < self._next + _MOST_IN_HAND:
                self._in_hand[position] = entry.portfolio
            self._records[position] = entry.record

    def take_turn(self) -> None:
        """For a worker: write the accounts that are next, unless another is doing so."""
        if self._over or self._next not in self._records or not self._turn.acquire(blocking=False):
            return
        began = perf_counter()
        try:
            if not self._over:
                self._catch_up(self._next + _MOST_IN_A_TURN)
        except Exception as error:
            self._over, self._failure = True, error
            self._discard()
        finally:
            self.seconds += perf_counter() - began
            self._turn.release()

    def finish(self, records: dict[str, Record]) -> dict[str, str]:
        """Publish the tables of a run whose records are all in, and return their digests."""
        with self._turn:
            self._over, began = True, perf_counter()
            if self._failure:
                raise self._failure
            if any(record["status"] != status for record, status in self._written):
                self._begin_again()  # an account was written out, and then recorded as late
            self._catch_up(len(records))
            for file in self._files.values():
                file.send()
            accounts = accounts_table(records.values(), self._rows.version)
            digests = {ACCOUNTS: self._writer.write(ACCOUNTS, accounts)}
            for name in dict.fromkeys((*ALWAYS_WRITTEN, *self._files)):
                digests[name] = self._file(name).publish()
            self.seconds += perf_counter() - began
        return digests

    def _catch_up(self, end: int) -> None:
        with self._writer.store.held_open():
            while self._next < end and self._next in self._records:
                self._write(self._records[self._next], self._in_hand.pop(self._next, None))

    def _write(self, record: Record, portfolio: Portfolio | None) -> None:
        if not self._marked and self._rows.needs_mark(record, portfolio):
            self._marked = True  # the mark comes first in each file, and so in its digest
            self._begin_again()
            return
        self._written.append((record, record["status"]))
        for name, text in self._rows.of(record, portfolio):
            self._file(name).write(text)
        self._next += 1

    def _begin_again(self) -> None:
        self._discard()
        self._next, self._written = 0, []

    def _file(self, name: str) -> AtomicFile:
        if name not in self._files:
            self._files[name] = AtomicFile(self._writer.folder / name)
            self._files[name].write(header(name, self._marked, self._rows.version))
        return self._files[name]

    def _discard(self) -> None:
        while self._files:
            self._files.popitem()[1].discard()
