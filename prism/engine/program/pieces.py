"""Per-asset breakpoints in the cost of a trade."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.model.frozen import Array, freeze


class Pieces(NamedTuple):
    """Pieces ``start[i]:start[i + 1]`` cover asset ``i``'s trades in ascending order, if any do.

    Piece ``j`` ends at the trade ``end[j]``. Zero is always an end, and the last end is inf.
    ``offset[j]`` is added to the slope of the asset's cost on that piece. The whole cost must be
    convex. Compiled code expects the arrays to be read-only.
    """

    start: NDArray[np.int64]
    end: Array
    offset: Array


NO_PIECES = Pieces(*(freeze(np.zeros(0, kind)) for kind in (np.int64, float, float)))
