"""The dual's Hessian, negated: the sum over free assets of ``c c'`` times the inverse curvature."""

from math import copysign, sqrt

import numpy as np
from numpy.typing import NDArray

from prism.compiler.bit_masks import list_nonzero
from prism.compiler.options import shared
from prism.engine import tuning
from prism.engine.cpu.workspace import INVERSE, LISTED_INVERSE, PEAK_INVERSE, Shard
from prism.model.frozen import Array


@shared
def _add_block(hessian: Array, tile: Array, count: int, top: int, left: int, sign: float) -> None:
    """One 3 by 3 block of ``sign tile tile'``. Its nine sums stay in registers."""
    a, b, c = tile[top], tile[top + 1], tile[top + 2]
    p, q, r = tile[left], tile[left + 1], tile[left + 2]
    ap = aq = ar = bp = bq = br = cp = cq = cr = 0.0
    for i in range(count):
        ap, aq, ar = ap + a[i] * p[i], aq + a[i] * q[i], ar + a[i] * r[i]
        bp, bq, br = bp + b[i] * p[i], bq + b[i] * q[i], br + b[i] * r[i]
        cp, cq, cr = cp + c[i] * p[i], cq + c[i] * q[i], cr + c[i] * r[i]
    sums = (ap, aq, ar, bp, bq, br, cp, cq, cr)
    for row in range(3):
        out = hessian[top + row, left:]
        for column in range(3):
            out[column] += sign * sums[3 * row + column]


@shared
def _gather(tile: Array, matrix: Array, first: int, tiled: NDArray[np.int64], scale: Array) -> None:
    for row in range(len(matrix)):
        out, source = tile[row], matrix[row, first:]
        for i in range(len(tiled)):
            out[i] = scale[i] * source[np.uint64(tiled[i])]


@shared
def _add_sparse(shard: Shard, tiled: NDArray[np.int64], dense: int, sign: float) -> None:
    rows, tile = shard.rows, shard.tile
    for i in range(len(tiled)):
        asset, root = shard.first + tiled[i], tile[len(tile) - 1, i]
        begin = rows.sparse_start[asset]
        for at in range(begin, rows.sparse_start[asset + 1]):
            out = shard.hessian[dense + rows.sparse_row[at]]
            scaled = sign * root * rows.sparse_value[at]
            for column in range(dense):
                out[column] += scaled * tile[column, i]
            for other in range(begin, at + 1):
                out[dense + rows.sparse_row[other]] += scaled * root * rows.sparse_value[other]


@shared
def _add_tile(shard: Shard, tiled: NDArray[np.int64], sign: float) -> None:
    """The tile's last row comes with the inverse curvatures, each with the sign of its trade."""
    rows, tile = shard.rows, shard.tile
    dense_at = len(rows.factors)
    turnover_at = dense_at + len(rows.dense)
    dense = turnover_at + len(rows.turnover)
    root = tile[len(tile) - 1]
    for i in range(len(tiled)):
        root[i] = copysign(sqrt(abs(root[i])), root[i])
    _gather(tile[turnover_at:], rows.turnover, shard.first, tiled, root)
    for i in range(len(tiled)):
        root[i] = tile[dense_at, i] = abs(root[i])
    _gather(tile, rows.factors, shard.first, tiled, root)
    _gather(tile[dense_at + 1 :], rows.dense[1:], shard.first, tiled, root)
    for top in range(0, dense, 3):
        for left in range(0, top + 1, 3):
            _add_block(shard.hessian, tile, len(tiled), top, left, sign)
    if len(rows.sparse_value):
        _add_sparse(shard, tiled, dense, sign)


@shared
def _add_listed(shard: Shard, count: int, sign: float) -> None:
    """Add or remove the first `count` listed assets, with the values in LISTED_INVERSE."""
    inverses, tiled_inverses = shard.state[LISTED_INVERSE], shard.tile[len(shard.tile) - 1]
    filled = 0
    for at in range(count):
        shard.tiled[filled], tiled_inverses[filled] = shard.listed[at], inverses[at]
        filled += inverses[at] != 0.0
        if filled == tuning.TILE or at == count - 1:
            _add_tile(shard, shard.tiled[:filled], sign)
            filled = 0


@shared
def _list_inverses(shard: Shard, count: int) -> float:
    """Copy the listed assets' inverse curvatures to LISTED_INVERSE, and return their total size."""
    inverse, listed_inverse, total = shard.state[INVERSE], shard.state[LISTED_INVERSE], 0.0
    for at in range(count):
        listed_inverse[at] = inverse[np.uint64(shard.listed[at])]
        total += abs(listed_inverse[at])
    return total


@shared
def rebuild_hessian(shard: Shard) -> None:
    hessian = shard.hessian
    for row in range(len(hessian)):
        for column in range(len(hessian)):
            hessian[row, column] = 0.0
    free = list_nonzero(shard.listed, shard.state[INVERSE, : shard.size])
    shard.notes[PEAK_INVERSE] = _list_inverses(shard, free)
    _add_listed(shard, free, 1.0)


@shared
def follow_hessian(shard: Shard, changed: int, free: int, total: float) -> None:
    """Replace the listed assets' old terms, in LISTED_INVERSE, by their new ones, or rebuild."""
    old, new = shard.state[LISTED_INVERSE], shard.state[INVERSE]
    leaving = 0
    for at in range(changed):
        leaving += (old[at] != 0.0) * (1 + (new[np.uint64(shard.listed[at])] != 0.0))
    # Removing a large term leaves its rounding behind, which must stay far below what remains.
    if 2 * leaving >= free or shard.notes[PEAK_INVERSE] > tuning.REFRESH_RATIO * total:
        rebuild_hessian(shard)
        return
    shard.notes[PEAK_INVERSE] = max(shard.notes[PEAK_INVERSE], total)
    _add_listed(shard, changed, -1.0)
    _list_inverses(shard, changed)
    _add_listed(shard, changed, 1.0)


@shared
def forecast_values(shard: Shard, step: Array) -> float:
    """Put the Hessian times `step` in `forecast`. Return the weight whose rounding it carries."""
    hessian, forecast, size = shard.hessian, shard.forecast, 0.0
    for row in range(len(step)):
        entries = hessian[row]
        total = entries[row] * step[row]
        for column in range(row):
            total += entries[column] * step[column]
            forecast[column] += entries[column] * step[row]
        forecast[row] = total
        size += sqrt(abs(entries[row])) * abs(step[row])
    budget = len(shard.rows.factors)
    return size * sqrt(abs(hessian[budget, budget]))
