"""Writes a run so that a kill or a full disk, at any moment, loses no recorded account."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from prism.desk.audit.atomic_files import partial_name, sync_folder, write_whole
from prism.desk.audit.blobs import Blobs
from prism.desk.audit.chain import (
    ARRAYS,
    AUDIT,
    FORMATS,
    MANIFEST,
    SEAL,
    Record,
    link,
    read_chain,
    read_manifest,
    read_seal,
)
from prism.desk.audit.folder_lock import LOCK, locked
from prism.desk.audit.store import Store
from prism.model.errors import InputError


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def require_usable(folder: Path, resume: bool) -> None:
    """Refuse a folder whose contents a run would overwrite or mix with."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a new or empty folder for the run")
    if (folder / MANIFEST).exists():
        if not resume:
            raise InputError(
                f"{folder} already holds a run, which is never overwritten; give another "
                "folder, or resume the run if it was interrupted"
            )
    elif folder.exists() and set(os.listdir(folder)) - {LOCK, partial_name(MANIFEST)}:
        raise InputError(f"{folder} is not empty; give a new or empty folder for the run")


@contextmanager
def open_run(folder: Path, resume: bool, source: Record) -> Iterator["RunWriter"]:
    """Lock `folder`, and start or reopen the run in it."""
    require_usable(folder, resume)
    with locked(folder):
        require_usable(folder, resume)
        if not (folder / MANIFEST).exists():
            manifest = {"formats": FORMATS, "started": utc_now(), "source": source}
            write_whole(folder / MANIFEST, link(manifest))
            sync_folder(folder)
        yield RunWriter(folder)


class RunWriter:
    """A locked run. Blobs always reach the disk before the records that name them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self._found = read_chain(folder, self.manifest)
        self.records, self._head = self._found.records, self._found.head
        self.seal = read_seal(folder, self._found)
        self.store = Store(folder / ARRAYS)
        self.store.scan(self._found.arrays_end)

    def begin(self) -> None:
        """Drop whatever an interruption left after the last whole record."""
        for name, end in ((AUDIT, self._found.audit_end), (ARRAYS, self._found.arrays_end)):
            with (self.folder / name).open("ab") as file:
                file.truncate(end)
        sync_folder(self.folder)

    def keep(self, blobs: Blobs) -> None:
        """Write the blobs that are new."""
        self.store.append(blobs)

    def sync(self) -> None:
        self.store.sync()

    def append(self, records: list[Record]) -> None:
        """Chain and write records whose blobs have been kept and synced."""
        lines = []
        for record in records:
            record.update(arrays_end=self.store.end, previous=self._head)
            lines.append(link(record))
            self._head = record["sha256"]
        with (self.folder / AUDIT).open("ab") as file:
            file.write(b"".join(lines))
            file.flush()
            os.fsync(file.fileno())
        self.records.update((record["account"], record) for record in records)

    def write(self, name: str, data: bytes) -> str:
        """Write one of the run's outputs, and return its digest."""
        return write_whole(self.folder / name, data)

    def close(self, files: dict[str, str], totals: Record) -> Record:
        """Seal the run: after this, a missing last record shows."""
        self.seal = {
            "finished": utc_now(),
            "records": len(self.records),
            "totals": totals,
            "files": files,
            "previous": self._head,
        }
        sync_folder(self.folder)  # no seal may outlast a file that it names
        self.write(SEAL, link(self.seal))
        sync_folder(self.folder)
        return self.seal
