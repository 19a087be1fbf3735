"""Dense risk in the Newton equations: one Cholesky factor, over the assets that can move."""

import numpy as np

from prism.compiler.lapack import (
    LEFT,
    LOWER,
    PLAIN,
    TRANSPOSED,
    UPPER,
    symv,
    syrk,
    trsm,
    trsv,
)
from prism.compiler.options import shared
from prism.engine.interior.segments import SIGN, Segments
from prism.engine.interior.system import (
    ACTIVE,
    FREE_STEP,
    GRADIENT,
    INVERSE,
    LINEAR,
    MOVE,
    NET,
    NET_INVERSE,
    ORIGIN,
    TOTAL_INVERSE,
    System,
    cholesky,
    clear,
)
from prism.model.frozen import Array


@shared
def add_risk_gradient(system: System) -> None:
    """Add the risk's gradient at NET to LINEAR. Where few assets moved, it follows those alone."""
    dense, net, linear = system.dense, system.by_position[NET], system.by_position[LINEAR]
    active, gradient, new = dense.by_asset[ACTIVE], dense.by_asset[GRADIENT], dense.by_asset[MOVE]
    size, moved = len(active), 0
    for asset in range(size):
        new[asset] = dense.by_asset[ORIGIN, asset]
    for leg in range(system.size):
        new[dense.owner[leg]] += net[leg]
    for asset in range(size):
        moved += new[asset] != active[asset]
    if 2 * moved > size:
        symv((LOWER, size, dense.aversion, dense.covariance, size, new, 1, 0.0, gradient, 1))
    for asset in range(size):
        change, active[asset] = dense.aversion * (new[asset] - active[asset]), new[asset]
        if change != 0.0 and 2 * moved <= size:
            row = dense.covariance[asset]
            for other in range(size):
                gradient[other] += change * row[other]
    for leg in range(system.size):
        linear[leg] += gradient[dense.owner[leg]]


@shared
def _list_free(system: System) -> int:
    dense, inverse, count = system.dense, system.by_position[INVERSE], 0
    total = dense.by_asset[TOTAL_INVERSE]
    clear(total)
    for leg in range(system.size):
        total[dense.owner[leg]] += inverse[leg]
    for asset in range(len(total)):
        dense.free[count], dense.slot[asset] = asset, count if total[asset] else -1
        count += total[asset] != 0.0
    dense.free[len(total)] = count
    return count


@shared
def _mean_columns(system: System, free: int) -> None:
    """Average each asset's legs by inverse curvature. How they differ goes into the core."""
    dense, pattern, width = system.dense, system.pattern, system.width
    inverse, net_inverse = system.by_position[INVERSE], system.by_position[NET_INVERSE]
    means = dense.means
    clear(means[: free * len(system.core)])
    for averaged in range(1 + (system.size > len(dense.slot))):
        for leg in range(system.size):
            if inverse[leg] == 0.0:
                continue
            slot, apart = dense.slot[dense.owner[leg]], system.tile[0]
            share = inverse[leg] / dense.by_asset[TOTAL_INVERSE, dense.owner[leg]]
            for row in range(width):
                entry = system.columns[leg, row]
                if row >= system.linear:
                    entry = (
                        system.turnover[row - system.linear, leg] * net_inverse[leg] / inverse[leg]
                    )
                if averaged:
                    apart[row] = entry - means[row * free + slot]
                    for other in range(row + 1):
                        system.core[row, other] += inverse[leg] * apart[row] * apart[other]
                else:
                    means[row * free + slot] += share * entry
            for at in range(pattern.start[leg], pattern.start[leg + 1]):
                means[(width + pattern.row[at]) * free + slot] = pattern.value[at]


@shared
def add_dense_core(system: System, floor: float) -> bool:
    """Factorise the risk, and add the rows' products through it to the core. False on failure."""
    dense, free, count = system.dense, _list_free(system), len(system.core)
    if free == 0:
        return True
    for slot in range(free):
        asset, out = dense.free[slot], dense.cholesky[slot * free :]
        source = dense.covariance[asset]
        for at in range(slot + 1):
            out[at] = dense.aversion * source[np.uint64(dense.free[at])]
        out[slot] += floor * out[slot] + 1.0 / dense.by_asset[TOTAL_INVERSE, asset]
    if not cholesky(dense.cholesky, free, system.deadline):
        return False
    _mean_columns(system, free)
    trsm(
        (LEFT, UPPER, TRANSPOSED, PLAIN, free, count, 1.0, dense.cholesky, free, dense.means, free)
    )
    syrk((UPPER, TRANSPOSED, count, free, 1.0, dense.means, free, 1.0, system.core, count))
    return True


@shared
def apply_dense_risk(system: System, segments: Segments, inverses: Array, steps: Array) -> None:
    """Turn the steps that the segments would take with no dense risk into those taken under it."""
    dense, sign = system.dense, segments.table[SIGN]
    free_step, move = dense.by_asset[FREE_STEP], dense.by_asset[MOVE]
    total = dense.by_asset[TOTAL_INVERSE]
    free = dense.free[len(total)]
    if free == 0:
        return
    clear(free_step)
    for at in range(segments.traded):
        free_step[dense.owner[segments.position[at]]] += sign[at] * steps[at]
    for slot in range(free):
        move[slot] = free_step[dense.free[slot]] / total[dense.free[slot]]
    trsv((UPPER, TRANSPOSED, PLAIN, free, dense.cholesky, free, move, 1))
    trsv((UPPER, PLAIN, PLAIN, free, dense.cholesky, free, move, 1))
    for at in range(segments.traded):
        asset = dense.owner[segments.position[at]]
        if inverses[at] != 0.0:
            # In two parts, since the free step can dwarf the move.
            share = sign[at] * (inverses[at] / total[asset])
            steps[at] = (steps[at] - share * free_step[asset]) + share * move[dense.slot[asset]]
