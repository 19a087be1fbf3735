"""Arrays and JSON documents as bytes, each named by its SHA-256 digest.

These encodings are part of run format 1: equal values must give equal bytes in every release.
"""

import hashlib
import json
import math
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Blobs = dict[str, bytes]

_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "<i8"}
_BITS = np.dtype("<u8")
_JSON = json.JSONEncoder(separators=(",", ":"), allow_nan=False)
_SAMPLES = 17
_REMEMBERED = 32
_LARGEST_REMEMBERED = 2 << 20


class BlobSource(Protocol):
    def __getitem__(self, digest: str, /) -> bytes: ...


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def to_json(document: Any) -> bytes:
    """Strict, compact, ASCII JSON."""
    return _JSON.encode(document).encode()


def put(blobs: Blobs, data: bytes) -> str:
    """Add `data` under its digest, and return that."""
    digest = sha256(data)
    blobs[digest] = data
    return digest


def exact(number: float) -> float | str:
    """A JSON value from which `float` recovers `number`, finite or not."""
    number = float(number)
    return number if math.isfinite(number) else str(number)


def encode_array(array: NDArray[Any]) -> bytes:
    """A header line, then every value, or the commonest value and the exceptions to it."""
    kind = _TYPES[array.dtype.kind]
    bits = np.ascontiguousarray(array, kind).ravel().view(_BITS)
    if 0 < len(bits) < 1 << 32:
        # The commonest of an evenly spaced sample; the earliest wins a tie.
        sample = bits[:: len(bits) // _SAMPLES | 1].tolist()
        usual = sample[0]
        if 1 < len(set(sample)) < len(sample):
            usual = max(dict.fromkeys(sample), key=sample.count)
        differs = bits != usual
        if 2 * np.count_nonzero(differs) < len(bits):
            at = differs.nonzero()[0]
            parts = usual.to_bytes(8, "little"), bits.take(at).data, at.astype("<u4").data
            return b"".join((_header("sparse", kind, array.shape), *parts))
    return b"".join((_header("dense", kind, array.shape), bits.data))


@lru_cache(_REMEMBERED)
def _header(form: str, kind: str, shape: tuple[int, ...]) -> bytes:
    return f"{form} {kind} {'x'.join(map(str, shape))}\n".encode()


def decode_array(data: bytes) -> NDArray[Any]:
    start = data.index(b"\n") + 1
    form, kind, sizes = data[: start - 1].decode().split(" ")
    shape = tuple(int(size) for size in sizes.split("x") if size)
    if kind not in _TYPES.values():
        raise ValueError(f"unknown array type {kind!r}")
    if form == "dense":
        return np.frombuffer(data, kind, offset=start).reshape(shape).copy()
    count = (len(data) - start - 8) // 12
    values = np.frombuffer(data, kind, count + 1, start)
    array = np.full(math.prod(shape), values[0])
    array[np.frombuffer(data, "<u4", count, start + 8 + 8 * count)] = values[1:]
    return array.reshape(shape)


class _Sampled:
    """Bytes as a key that is quick to hash."""

    __slots__ = ("data",)

    def __init__(self, data: bytes) -> None:
        self.data = data

    def __hash__(self) -> int:
        return hash(self.data[:: len(self.data) // 64 | 1])

    def __eq__(self, other: Any) -> bool:
        return self.data == other.data


class _Itself:
    """An array as a key that only the same object matches."""

    __slots__ = ("array",)

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def __hash__(self) -> int:
        return id(self.array)

    def __eq__(self, other: Any) -> bool:
        return self.array is other.array


class RecentArrays:
    """Stores arrays. It knows a recent one by identity or by comparison, and spares the digest."""

    def __init__(self) -> None:
        digest = lru_cache(_REMEMBERED)(lambda key: sha256(key.data))

        @lru_cache(_REMEMBERED)
        def encoded(key: _Itself) -> tuple[str, bytes]:
            data = encode_array(key.array)
            return digest(_Sampled(data)), data

        self._encoded = encoded

    def put(self, blobs: Blobs, array: NDArray[Any]) -> str:
        """Add an array that will never change to `blobs`, and return its digest."""
        if array.nbytes > _LARGEST_REMEMBERED:
            return put(blobs, encode_array(array))
        digest, data = self._encoded(_Itself(array))
        blobs[digest] = data
        return digest
