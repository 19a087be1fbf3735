"""``arrays.bin``: an append-only file in which each distinct blob appears once."""

import os
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from io import FileIO
from pathlib import Path
from typing import Any, BinaryIO

from prism.desk.audit.atomic_files import start_sync
from prism.desk.audit.blobs import Blobs, sha256
from prism.desk.audit.chain import DamagedRun

# Each blob follows its SHA-256 digest and its length.
_FRAME = struct.Struct("<32sQ")
_MOST_PIECES = 1024  # IOV_MAX on Linux and macOS


class Store:
    """The blobs in the first `end` bytes of a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.end = 0
        self._places: dict[str, tuple[int, int]] = {}
        self._file: BinaryIO | None = None
        self._seeking = threading.Lock()

    @contextmanager
    def held_open(self) -> Iterator[None]:
        """For many reads. Otherwise no file stays open, so a `Run` needs no closing."""
        with self.path.open("rb") if self.path.is_file() else nullcontext() as self._file:
            try:
                yield
            finally:
                self._file = None

    def scan(self, end: int) -> None:
        """Index the blobs that lie before `end`, recomputing the digest of each."""
        if end == 0:
            return
        name = self.path.name
        if not self.path.is_file() or self.path.stat().st_size < end:
            raise DamagedRun(f"{name} is missing or cut short: the records need {end} bytes of it")
        with self.path.open("rb") as file:
            while self.end < end:
                start = self.end + _FRAME.size
                raw, size = _FRAME.unpack(file.read(_FRAME.size).ljust(_FRAME.size, b"\xff"))
                if start + size > end or sha256(file.read(size)) != raw.hex():
                    raise DamagedRun(f"{name}: the entry at byte {self.end} has been changed")
                self._places[raw.hex()] = start, size
                self.end = start + size

    def append(self, blobs: Blobs) -> None:
        """Write the blobs that are new."""
        pieces: list[bytes] = []
        start = self.end
        for digest, data in blobs.items():
            if digest not in self._places:
                pieces += _FRAME.pack(bytes.fromhex(digest), len(data)), data
                self._places[digest] = self.end + _FRAME.size, len(data)
                self.end += _FRAME.size + len(data)
        with self.path.open("ab", buffering=0) as file:
            _write_all(file, pieces)
            start_sync(file.fileno(), start)

    def sync(self) -> None:
        with self.path.open("ab") as file:
            os.fsync(file.fileno())

    def __getitem__(self, digest: str) -> bytes:
        if digest not in self._places:
            raise DamagedRun(f"{self.path.name} has no entry with the digest {digest}")
        start, size = self._places[digest]
        with self._seeking, nullcontext(self._file) if self._file else self.path.open("rb") as file:
            file.seek(start)
            return file.read(size)


def _write_all(file: FileIO, pieces: list[Any]) -> None:
    """In as few calls as the system allows: each one hands the interpreter to another thread."""
    while pieces:
        if hasattr(os, "writev"):
            written = os.writev(file.fileno(), pieces[:_MOST_PIECES])
        else:
            written = file.write(pieces[0])
        whole = 0
        while whole < len(pieces) and len(pieces[whole]) <= written:
            written, whole = written - len(pieces[whole]), whole + 1
        del pieces[:whole]
        if written:
            pieces[0] = memoryview(pieces[0])[written:]
