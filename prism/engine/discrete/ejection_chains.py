"""Ejection chains on orders. A *move* gives one asset another tradable size.

A chain forces one move, follows it with the best few others, and is kept if it ends lower than it
began. A constraint may be violated on the way, at a penalty.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from prism.compiler.clock import now
from prism.compiler.options import compiled, scalar, shared
from prism.engine.discrete.domains import Array, Indices

# The columns of `Core.rows`: a row's value and limits, its penalties per unit below and above them,
# and what it adds per unit of factor risk and per unit of cash traded either way.
VALUE, FLOOR, CEILING, BELOW, ABOVE, PER_RISK, PER_CASH = range(7)
LIMITS, PENALTIES = slice(FLOOR, BELOW), slice(BELOW, PER_RISK)


class Core(NamedTuple):
    """The moves that are worth trying. Move i, for each asset i of the core, changes nothing."""

    owner: Indices  # of each move
    changes: Array  # of its asset's trade
    effects: Array  # on each row, without the factor risk
    row_start: Indices  # the rows that each asset affects
    row_index: Indices
    rows: Array
    gram: Array  # of the assets' loadings
    gradient: Array  # of the factor risk, and then the trade of the cash
    taken: Indices  # each asset's present move


@scalar
def _penalty(rows: Array, row: int, value: float) -> float:
    below, above = max(rows[row, FLOOR] - value, 0.0), max(value - rows[row, CEILING], 0.0)
    return rows[row, BELOW] * below + rows[row, ABOVE] * above


@scalar
def _change(core: Core, move: int, commit: bool) -> float:
    """What a move adds to the objective and the penalties. With `commit`, it is also made."""
    asset, rows, gradient, added = core.owner[move], core.rows, core.gradient, 0.0
    present, cash = core.taken[asset], gradient[len(core.taken)]
    change = core.changes[move] - core.changes[present]
    risk = change * (gradient[asset] + 0.5 * change * core.gram[asset, asset])
    for entry in range(core.row_start[asset], core.row_start[asset + 1]):
        row = core.row_index[entry]
        value = rows[row, VALUE] + core.effects[move, row] - core.effects[present, row]
        value += risk * rows[row, PER_RISK] + (abs(cash - change) - abs(cash)) * rows[row, PER_CASH]
        added += _penalty(rows, row, value) - _penalty(rows, row, rows[row, VALUE])
        if commit:
            rows[row, VALUE] = value
    if commit:
        core.taken[asset], gradient[len(core.taken)] = move, cash - change
        for other in range(len(core.taken)):
            gradient[other] += change * core.gram[asset, other]
    return added


@shared
def _make(core: Core, move: int) -> float:
    return _change(core, move, True)


@shared
def _best_move(core: Core, locked: Indices) -> tuple[int, float]:
    best, least = -1, inf
    for move in range(len(core.owner)):
        if core.taken[core.owner[move]] != move and not locked[core.owner[move]]:
            added = _change(core, move, False)
            if added < least:
                best, least = move, added
    return best, least


@compiled
def run_chains(core: Core, depth: int, most: int, least_gain: float, deadline: float) -> int:
    """Try chains until none gains, or `most` have been tried. Returns how many were."""
    locked, undo = np.zeros(len(core.taken), np.int64), np.empty(depth, np.int64)
    tried = idle = opening = 0
    while idle < len(core.owner) and tried < most and now() <= deadline:
        # After any gain, a plain descent comes first.
        move, added = _best_move(core, locked) if not idle else (-1, inf)
        if not added < -least_gain:
            move = opening = (opening + 1) % len(core.owner)
        idle += 1
        if core.taken[core.owner[move]] == move:
            continue
        total, length, tried = 0.0, 0, tried + 1
        while move >= 0:
            undo[length], locked[core.owner[move]] = core.taken[core.owner[move]], 1
            total, length = total + _make(core, move), length + 1
            move = -1 if total < -least_gain or length == depth else _best_move(core, locked)[0]
        for link in range(length - 1, -1, -1):
            locked[core.owner[undo[link]]] = 0
            if total >= -least_gain:
                _make(core, undo[link])
        idle = 0 if total < -least_gain else idle
    return tried
