"""Files that appear complete or not at all."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

Text = bytes | memoryview

_LOT_BYTES = 2 << 20


def partial_name(name: str) -> str:
    return f".{name}.partial"


class AtomicFile:
    """Grows under a hidden name until it is published at `path`."""

    def __init__(self, path: Path) -> None:
        self._path, self._hidden = path, path.with_name(partial_name(path.name))
        self._file, self._digest = self._hidden.open("wb"), hashlib.sha256()
        self._size = self._sent = 0

    def write(self, text: Text) -> None:
        self._digest.update(text)
        self._size += self._file.write(text)
        if self._size - self._sent > _LOT_BYTES:
            self.send()

    def send(self) -> None:
        """Start what has been written on its way to the disk."""
        start_sync(self._file.fileno(), self._sent)
        self._sent = self._size

    def publish(self) -> str:
        """Give the file its name, which lasts once the folder is synced. Returns its digest."""
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()
        self._hidden.replace(self._path)
        return self._digest.hexdigest()

    def discard(self) -> None:
        """Remove whatever was not published."""
        with suppress(OSError):  # a full disk refuses what is still buffered
            self._file.close()
        self._hidden.unlink(missing_ok=True)


def write_whole(path: Path, data: bytes) -> str:
    """Write a file, and return its digest."""
    file = AtomicFile(path)
    try:
        file.write(data)
        return file.publish()
    finally:
        file.discard()


def start_sync(descriptor: int, offset: int) -> None:
    """Have the system begin to write out what follows `offset`, so that a sync waits for less."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, offset, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
