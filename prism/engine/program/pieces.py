"""Per-asset breakpoints in the cost of a trade."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.model.frozen import Array, freeze
from prism.model.tax_schedule import TaxSchedule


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


def pieces_of(lots: TaxSchedule) -> Pieces:
    """Tax whose rates are positive and rising: an asset's lots in reverse, and then its buying."""
    start = lots.start + np.append(0, lots.has_lots.cumsum())
    end, offset = np.full(start[-1], np.inf), np.zeros(start[-1])
    at = start[lots.asset + 1] - 2 - (np.arange(len(lots.asset)) - lots.start[lots.asset])
    end[at], offset[at] = 0.0 - lots.sold_before, -lots.rate
    return Pieces(freeze(start), freeze(end), freeze(offset))
