"""Lists the assets that meet a test, which is made at vector speed and kept as a mask of bits."""

from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from prism.compiler.options import scalar, shared
from prism.model.frozen import Array

MASK_BITS = 64


@scalar
def bit(test: Any, place: int) -> int:
    return np.int64(test) << place  # type: ignore[return-value]


@intrinsic
def _trailing_zeros(_: Any, mask: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return mask(mask), generate


@scalar
def append_bits(listed: NDArray[np.int64], count: int, first: int, mask: int) -> int:
    """Add `first` plus the place of each bit to a list of `count`, and return its new length."""
    while mask:
        listed[np.uint64(count)] = first + _trailing_zeros(mask)
        count, mask = count + 1, mask & (mask - 1)
    return count


@shared
def list_nonzero(listed: NDArray[np.int64], values: Array) -> int:
    count = 0
    for begin in range(0, len(values), MASK_BITS):
        part, mask = values[begin : begin + MASK_BITS], 0
        for i in range(len(part)):
            mask |= bit(part[i] != 0.0, i)
        count = append_bits(listed, count, begin, mask)
    return count
