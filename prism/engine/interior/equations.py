"""The Newton equations, reduced to the normal equations, with one row for each multiplier.

Their matrix is the sum over the segments of ``c c'`` times the segment's inverse curvature, called
`inverse`. Its sparse rows are eliminated first, and LAPACK factorises the dense core.
"""

from math import sqrt
from typing import Any

import numpy as np

from prism.compiler.clock import now
from prism.compiler.lapack import PLAIN, TRANSPOSED, UPPER, gemv, syrk, trsv
from prism.compiler.options import kernel, scalar, shared
from prism.engine import tuning
from prism.engine.interior.dense_block import add_dense_core, apply_dense_risk
from prism.engine.interior.ordering import Indices
from prism.engine.interior.segments import Segments
from prism.engine.interior.system import (
    GROSS,
    INVERSE,
    NET,
    NET_INVERSE,
    System,
    add_multiplier_terms,
    cholesky,
    clear,
    row_values,
    sum_by_position,
    transpose_product,
)
from prism.model.frozen import Array

# Unsigned indices spare the test for a negative one, which would dominate these short loops.
_ONE = np.uint64(1)


@scalar
def _set_scaled(out: Array, scale: float, source: Array) -> None:
    for at in range(len(source)):
        out[at] = scale * source[at]


@scalar
def _add_scaled(out: Array, scale: float, source: Array) -> None:
    for at in range(len(source)):
        out[at] += scale * source[at]


@scalar
def _add_pairs(system: System, rows: Indices, values: Array, run: range, scale: float) -> None:
    """Add `scale` times the outer product of a short, sorted sparse vector."""
    pattern, width = system.pattern, np.uint64(system.width)
    for at in run:
        row, scaled = np.uint64(rows[at]), scale * values[at]
        if rows[at] < pattern.in_core:
            other: Any = run.start
            while other <= at:
                system.core[width + row, width + np.uint64(rows[other])] += scaled * values[other]
                other += _ONE
        else:
            system.pivot[width + row] += scaled * values[at]
            entry = np.uint64(pattern.fill_end[row + _ONE])
            for earlier in range(run.start, at):
                while pattern.fill[entry] < rows[earlier]:
                    entry += _ONE
                system.fill[entry] += scaled * values[earlier]


@shared
def _add_assets(system: System) -> None:
    """Under factor risk. The columns are scaled a tile at a time, which stays in the cache."""
    inverse, net_inverse = system.by_position[INVERSE], system.by_position[NET_INVERSE]
    pattern, width, stride = system.pattern, system.width, system.tile.shape[1]
    tile, core, linear, filled = system.tile, system.core, system.linear, 0
    for asset in range(system.size):
        if inverse[asset] != 0.0:
            root = sqrt(inverse[asset])
            scaled = tile[np.uint64(filled)]
            _set_scaled(scaled, root, system.columns[asset])
            for row in range(len(system.turnover)):
                scaled[linear + row] = net_inverse[asset] / root * system.turnover[row, asset]
            run = range(np.uint64(pattern.start[asset]), np.uint64(pattern.start[asset + 1]))
            for at in run:
                out = system.border[np.uint64(pattern.row[at])]
                _add_scaled(out, root * pattern.value[at], scaled)
            _add_pairs(system, pattern.row, pattern.value, run, inverse[asset])
            filled += 1
        if filled == len(tile) or (filled and asset == system.size - 1):
            syrk((UPPER, PLAIN, width, filled, 1.0, tile, stride, 1.0, core, len(core)))
            filled = 0


@shared
def _add_offsetting_trades(system: System) -> None:
    """Buying and selling together uses turnover, and moves no other row."""
    inverse, net_inverse = system.by_position[INVERSE], system.by_position[NET_INVERSE]
    for row in range(len(system.turnover)):
        for other in range(row + 1):
            total, first, second = 0.0, system.turnover[row], system.turnover[other]
            for asset in range(system.size):
                both = (inverse[asset] - net_inverse[asset]) * (inverse[asset] + net_inverse[asset])
                total += both / (inverse[asset] + 1e-300) * first[asset] * second[asset]
            system.core[system.linear + row, system.linear + other] += total


@shared
def _eliminate(system: System) -> None:
    pattern, width, core, border = system.pattern, system.width, system.core, system.border
    for row in range(len(border) - 1, pattern.in_core - 1, -1):
        inverse = 1.0 / sqrt(max(system.pivot[width + row], 0.0) + system.added[width + row])
        system.pivot[width + row] = inverse
        own = border[row]
        for column in range(len(own)):
            own[column] *= inverse
        run = range(np.uint64(pattern.fill_end[row + 1]), np.uint64(pattern.fill_end[row]))
        for at in run:
            system.fill[at] *= inverse
            _add_scaled(border[np.uint64(pattern.fill[at])], -system.fill[at], own)
        _add_pairs(system, pattern.fill, system.fill, run, -1.0)
    gone = border[pattern.in_core :]
    syrk((UPPER, PLAIN, width, len(gone), -1.0, gone, gone.shape[1], 1.0, core, len(core)))
    for row in range(pattern.in_core):
        _add_scaled(core[width + row], 1.0, border[row, :width])


@kernel
def factorise(system: System, segments: Segments, inverses: Array, regularisation: float) -> bool:
    """Add `regularisation` to each pivot, in its row's scale. Linearly dependent rows also need a
    floor, which rises until it covers the matrix's rounding.
    """
    inverse, core, floor = system.by_position[INVERSE], system.core, tuning.TARGET_RESIDUAL
    sum_by_position(segments, inverses, system.by_position[NET_INVERSE], inverse)
    while floor < 1.0:
        clear(system.flat_core)
        clear(system.flat_border)
        clear(system.pivot)
        clear(system.fill)
        _add_offsetting_trades(system)
        formed = True
        if len(system.dense.covariance):
            formed = add_dense_core(system, floor)
        else:
            _add_assets(system)
        for row in range(len(system.added)):
            own = inverse[system.size + row] + segments.quadratic[row]
            magnitude = core[row, row] if row < len(core) else system.pivot[row]
            system.added[row] = own + floor * magnitude + regularisation * segments.norm[row] ** 2
        _eliminate(system)
        for row in range(len(core)):
            core[row, row] += system.added[row]
        if formed and cholesky(system.flat_core, len(core), system.deadline):
            return True
        if now() > system.deadline:
            break
        floor *= tuning.GROWTH
    return False


@shared
def _substitute(system: System, vector: Array) -> None:
    pattern, width, core = system.pattern, system.width, system.core
    sparse, inverse, gone = vector[width:], system.pivot[width:], system.border[pattern.in_core :]
    for row in range(len(sparse) - 1, pattern.in_core - 1, -1):
        solved = sparse[row] = sparse[row] * inverse[row]
        for at in range(pattern.fill_end[row + 1], pattern.fill_end[row]):
            sparse[np.uint64(pattern.fill[at])] -= system.fill[at] * solved
    rest = vector[len(core) :]
    gemv((PLAIN, width, len(gone), -1.0, gone, gone.shape[1], rest, 1, 1.0, vector, 1))
    trsv((UPPER, TRANSPOSED, PLAIN, len(core), core, len(core), vector, 1))
    trsv((UPPER, PLAIN, PLAIN, len(core), core, len(core), vector, 1))
    gemv((TRANSPOSED, width, len(gone), -1.0, gone, gone.shape[1], vector, 1, 1.0, rest, 1))
    for row in range(pattern.in_core, len(sparse)):
        total = sparse[row]
        for at in range(pattern.fill_end[row + 1], pattern.fill_end[row]):
            total -= system.fill[at] * sparse[np.uint64(pattern.fill[at])]
        sparse[row] = total * inverse[row]


@kernel
def solve(system: System, segments: Segments, inverses: Array, errors: tuple, steps: tuple) -> None:
    """The steps in fills and in multipliers that remove the errors in slopes and in rows."""
    (slopes, excess), (fills, multipliers) = errors, steps
    for second_pass in range(2):
        if second_pass:
            sum_by_position(segments, fills, system.by_position[NET], system.by_position[GROSS])
            row_values(system, multipliers)
            _add_scaled(multipliers, 1.0, excess)
            _substitute(system, multipliers)
            transpose_product(system, multipliers)
            add_multiplier_terms(system, segments, slopes, fills)
            for at in range(segments.used):
                fills[at] *= -inverses[at]
        else:
            for at in range(segments.used):
                fills[at] = -inverses[at] * slopes[at]
        if len(system.dense.covariance):
            apply_dense_risk(system, segments, inverses, fills)
