"""The rows of `AssetRows` from compiled code, which leaves the interpreter to the workers.

`prism verify` rebuilds the same bytes without it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prism.compiler.bit_masks import MASK_BITS, append_bits, bit
from prism.compiler.options import ZERO, kernel, scalar, shared
from prism.desk.audit.atomic_files import Text
from prism.desk.audit.tables import DECIMALS, ONE_DIGIT, AssetRows
from prism.model.frozen import Array, freeze

Words = NDArray[np.uint64]

# A sign, a digit, the point, the decimals and a newline; then room for a word to overhang.
_NUMBER_BYTES, _WORD = DECIMALS + 4, 8
_FOUR_DIGITS = np.frombuffer(b"".join(b"%04d" % number for number in range(10_000)), "<u4")
_SCALE = 10.0**DECIMALS
_MINUS, _POINT, _NEWLINE = b"-.\n"


class CompiledAssetRows(AssetRows):
    def __init__(self, labels: Iterable[Any]) -> None:
        super().__init__(labels)
        self._tickers = _words(self.cells)
        self._lengths = np.array([len(text) for text in self.cells], np.int64)

    def scaled(self, start: bytes, values: Array, less: Array) -> Text | None:
        out = np.empty(len(values) * (len(start) + self.width + _NUMBER_BYTES) + _WORD, np.uint8)
        texts = _words([start]), len(start), self._tickers, self._lengths
        listed = np.empty(len(values), np.int64)
        end = _write_rows(out, listed, *texts, freeze(values.view()), freeze(less.view()))
        return None if end < 0 else out.data[:end]


def _words(texts: list[bytes]) -> Words:
    """The texts, each padded to as many words as the longest needs."""
    width = -(-max(map(len, texts)) // _WORD) * _WORD
    return np.frombuffer(b"".join([text.ljust(width) for text in texts]), "<u8")


@scalar
def _put(out: NDArray[np.uint8], at: int, word: np.uint64) -> None:
    """The compiler merges these bytes into one store."""
    for byte in range(_WORD):
        out[np.uint64(at + byte)] = np.uint8(word >> np.uint64(8 * byte))


@scalar
def _copy(out: NDArray[np.uint8], at: int, words: Words, first: int, length: int) -> int:
    end = at + length
    while at < end:
        _put(out, at, words[np.uint64(first)])
        at, first = at + _WORD, first + 1
    return end


@scalar
def _eight_digits(number: np.uint64) -> np.uint64:
    high, low = number // np.uint64(10_000), number % np.uint64(10_000)
    return np.uint64(_FOUR_DIGITS[high]) | np.uint64(_FOUR_DIGITS[low]) << np.uint64(32)


@scalar
def _number(out: NDArray[np.uint8], at: int, value: float) -> int:
    out[np.uint64(at)] = _MINUS
    at += value < 0.0
    digits = np.uint64(np.int64(np.rint(abs(value) * _SCALE)))
    leading = _eight_digits(digits // np.uint64(10**8))
    _put(out, at + 1, leading)
    _put(out, at + 1 + _WORD, _eight_digits(digits % np.uint64(10**8)))
    # The first digit moves left, and the decimal point takes its place.
    out[np.uint64(at)], out[np.uint64(at + 1)] = np.uint8(leading), _POINT
    out[np.uint64(at + DECIMALS + 2)] = _NEWLINE
    return at + DECIMALS + 3


@shared
def _list_differences(listed: NDArray[np.int64], new: Array, old: Array) -> int:
    count = 0
    for begin in range(0, len(new), MASK_BITS):
        after, before, mask = new[begin : begin + MASK_BITS], old[begin:], 0
        for i in range(len(after)):
            mask |= bit(after[i] != before[i], i)
        count = append_bits(listed, count, begin, mask)
    return count


@kernel
def _write_rows(
    out: NDArray[np.uint8],
    listed: NDArray[np.int64],
    start: Words,
    start_length: int,
    tickers: Words,
    lengths: NDArray[np.int64],
    values: Array,
    less: Array,
) -> int:
    """The count of bytes written, or -1 on meeting a number that is too large."""
    at, words = ZERO, len(tickers) // len(lengths)
    for row in range(_list_differences(listed, values, less)):
        asset = np.uint64(listed[row])
        value = values[asset] - less[asset]
        if not abs(value) < ONE_DIGIT:
            return -1
        at = _copy(out, at, start, 0, start_length)
        at = _copy(out, at, tickers, listed[row] * words, lengths[asset])
        at = _number(out, at, value)
    return at
