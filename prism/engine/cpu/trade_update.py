"""The stages by which a batch of assets takes its new trades."""

import numpy as np

from prism.compiler.bit_masks import MASK_BITS, append_bits, bit
from prism.compiler.options import shared
from prism.engine.cpu.products import shift_values
from prism.engine.cpu.workspace import (
    DOWN,
    INVERSE,
    LEAST,
    LISTED_INVERSE,
    LISTED_TRADE,
    MOST,
    RECIPROCAL,
    TRADE,
    UP,
    UP_RATE,
    Shard,
    down_field,
)
from prism.engine.program.response import respond, respond_in_pieces, respond_with_impact
from prism.model.frozen import Array


@shared
def respond_batch(shard: Shard, begin: int, after: Array, inverses: Array) -> None:
    """The trades from asset `begin` on, and their inverse curvatures with each trade's sign."""
    state, pieces = shard.state, shard.pieces
    up, down, reciprocal = state[UP, begin:], state[DOWN, begin:], state[RECIPROCAL, begin:]
    least, most, impact = state[LEAST, begin:], state[MOST, begin:], shard.costs.impact[begin:]
    if len(shard.piece):
        current = shard.piece[begin:]
        for i in range(len(after)):
            own = (up[i], down[i], reciprocal[i], least[i], most[i], impact[i])
            trade, inverse, piece = respond_in_pieces(own, pieces, begin + i, current[i])
            if piece != current[i]:
                jump = pieces.offset[piece] - pieces.offset[current[i]]
                up[i], down[i], current[i] = up[i] + jump, down[i] + jump, piece
            after[i], inverses[i] = trade, inverse if trade > 0.0 else -inverse
    elif shard.costs.has_impact:
        for i in range(len(after)):
            trade, inverse = respond_with_impact(
                up[i], down[i], reciprocal[i], least[i], most[i], impact[i]
            )
            after[i], inverses[i] = trade, inverse if trade > 0.0 else -inverse
    else:
        for i in range(len(after)):
            trade, inverse = respond(up[i], down[i], reciprocal[i], least[i], most[i])
            after[i], inverses[i] = trade, inverse if trade > 0.0 else -inverse


@shared
def shift_reduced_costs(shard: Shard, begin: int, count: int, length: float) -> None:
    state = shard.state
    up, down = state[UP, begin:], state[DOWN, begin:]
    up_rate, down_rate = state[UP_RATE, begin:], state[down_field(shard), begin:]
    for i in range(count):
        up[i] += length * up_rate[i]
        down[i] += length * down_rate[i]


@shared
def list_changes(
    shard: Shard, begin: int, after: Array, inverses: Array, predicted: bool, count: int
) -> int:
    """List the assets whose move the Hessian did not predict, and note their old state."""
    state, listed = shard.state, shard.listed
    known = count
    for part in range(0, len(after), MASK_BITS):
        now, was = after[part : part + MASK_BITS], state[TRADE, begin + part :]
        new, old, mask = inverses[part:], state[INVERSE, begin + part :], 0
        for i in range(len(now)):
            unseen = (now[i] != was[i]) & ((old[i] == 0.0) | (not predicted))
            mask |= bit(unseen | (new[i] != old[i]), i)
        count = append_bits(listed, count, begin + part, mask)
    old_trade, old_inverse = state[LISTED_TRADE, known:], state[LISTED_INVERSE, known:]
    for at in range(count - known):
        asset = np.uint64(listed[np.uint64(known + at)])
        old_trade[at], old_inverse[at] = state[TRADE, asset], state[INVERSE, asset]
    return count


@shared
def adopt_trades(
    shard: Shard, begin: int, after: Array, inverses: Array
) -> tuple[float, float, float, int]:
    """Returns ``sum(|w|)``, the weight moved, the total inverse curvature and the free assets."""
    trade, inverse = shard.state[TRADE, begin:], shard.state[INVERSE, begin:]
    held = shard.costs.holdings[begin:]
    gross, moved, total, free = 0.0, 0.0, 0.0, 0
    for i in range(len(after)):
        gross, moved = gross + abs(held[i] + after[i]), moved + abs(after[i] - trade[i])
        total, free = total + abs(inverses[i]), free + (inverses[i] != 0.0)
        trade[i], inverse[i] = after[i], inverses[i]
    return gross, moved, total, free


@shared
def follow_values(shard: Shard, changes: int, trusted: float) -> None:
    """The Hessian predicts the effect of the assets that stay free. The rest are added singly."""
    state = shard.state
    for row in range(len(shard.values)):
        shard.values[row] -= trusted * shard.forecast[row]
    up_rate, down_rate = state[UP_RATE], state[down_field(shard)]
    for at in range(changes):
        i, before = shard.listed[at], state[LISTED_TRADE, at]
        rate, side = (up_rate[i], 1.0) if before > 0.0 else (down_rate[i], -1.0)
        after, expected = state[TRADE, i], before - trusted * abs(state[LISTED_INVERSE, at]) * rate
        shift_values(shard, shard.first + i, after - expected, abs(after) - side * expected)
