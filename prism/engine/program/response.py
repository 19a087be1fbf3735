"""An asset's *response*: the trade that minimises its term of the Lagrangian, in closed form.

`up` and `down` are the asset's reduced costs at no trade, for buying and for selling, and
`reciprocal` is one over its quadratic coefficient. The term's slope at a trade x is

    (up if x > 0 else down) + x / reciprocal + 1.5 impact sign(x) sqrt(|x|) + the piece's offset,

and x lies between `least` and `most`. Each response returns x and its *inverse curvature*, called
`inverse`: minus the derivative of x in the reduced cost, which is zero at a bound or a kink. The
CPU passes and the CUDA kernel share these functions.
"""

from math import sqrt

from prism.compiler.options import scalar
from prism.engine.program.arrays import Costs
from prism.engine.program.pieces import Pieces


@scalar
def own_curvature(costs: Costs, asset: int) -> float:
    return costs.aversion * costs.specific[asset] + costs.ridge


@scalar
def own_slope(costs: Costs, asset: int) -> float:
    """The slope of specific risk, ridge and return when the asset is not traded."""
    held = costs.holdings[asset]
    risk = costs.aversion * costs.specific[asset] * (held - costs.benchmark[asset])
    return risk + costs.ridge * held - costs.return_weight * costs.returns[asset]


@scalar
def _within(trade: float, inverse: float, least: float, most: float) -> tuple[float, float]:
    free = (trade > least) & (trade < most)
    trade = least if trade < least else trade
    return (most if trade > most else trade), (inverse if free else 0.0)


@scalar
def _soft_threshold(up: float, down: float) -> float:
    """Minus the subgradient of least size in [down, up]: zero if no trade is best."""
    return (-up if up < 0.0 else 0.0) - (down if down > 0.0 else 0.0)


@scalar
def impact_root(descent: float, reciprocal: float, impact: float) -> tuple[float, float]:
    """The root of ``x / reciprocal + 1.5 impact sqrt(x) = descent``, a quadratic in sqrt(x)."""
    half = 0.75 * impact
    radical = sqrt(half * half + abs(descent) / reciprocal)
    root = abs(descent) / (half + radical) if descent != 0.0 else 0.0
    inverse = root / radical if descent != 0.0 else 0.0
    return (root * root if descent > 0.0 else -root * root), inverse


@scalar
def respond(
    up: float, down: float, reciprocal: float, least: float, most: float
) -> tuple[float, float]:
    descent = _soft_threshold(up, down)
    return _within(descent * reciprocal, reciprocal if descent != 0.0 else 0.0, least, most)


@scalar
def respond_with_impact(
    up: float, down: float, reciprocal: float, least: float, most: float, impact: float
) -> tuple[float, float]:
    trade, inverse = impact_root(_soft_threshold(up, down), reciprocal, impact)
    return _within(trade, inverse, least, most)


@scalar
def respond_in_pieces(
    state: tuple[float, float, float, float, float, float],
    pieces: Pieces,
    asset: int,
    piece: int,
) -> tuple[float, float, int]:
    """Walk from `piece`, whose offset `up` and `down` include, to the one with the best trade."""
    up, down, reciprocal, least, most, impact = state
    first, last = pieces.start[asset], pieces.start[asset + 1] - 1
    if last < first:
        trade, inverse = respond_with_impact(up, down, reciprocal, least, most, impact)
        return trade, inverse, piece
    included, walking = pieces.offset[piece], 0
    while True:
        end = pieces.end[piece]
        descent = (included - pieces.offset[piece]) - (up if end > 0.0 else down)
        if impact > 0.0:
            trade, inverse = impact_root(descent, reciprocal, impact)
        else:
            trade, inverse = descent * reciprocal, reciprocal
        if piece < last and trade > end:
            if walking < 0:
                trade, inverse = end, 0.0
                break
            piece, walking = piece + 1, 1
        elif piece > first and trade < pieces.end[piece - 1]:
            if walking > 0:
                trade, inverse = pieces.end[piece - 1], 0.0
                break
            piece, walking = piece - 1, -1
        else:
            break
    trade, inverse = _within(trade, inverse, least, most)
    return trade, inverse, piece


@scalar
def added_curvature(proximal: float, curvature: float) -> float:
    """What the proximal term adds to an asset's curvature, to raise it to `proximal`."""
    return proximal - curvature if proximal > curvature else 0.0


@scalar
def opening_piece(pieces: Pieces, asset: int, trade: float) -> int:
    """The piece that holds `trade`."""
    piece = pieces.start[asset]
    while piece < pieces.start[asset + 1] and pieces.end[piece] < trade:
        piece += 1
    return piece


@scalar
def line_terms(
    up_rate: float, down_rate: float, before: float, trade: float, inverse: float
) -> tuple[float, float]:
    """An asset's share of the change in the dual's slope along a step, and of its curvature."""
    bought = (trade if trade > 0.0 else 0.0) - (before if before > 0.0 else 0.0)
    sold = (trade if trade < 0.0 else 0.0) - (before if before < 0.0 else 0.0)
    rate = up_rate if trade > 0.0 else down_rate
    return up_rate * bought + down_rate * sold, inverse * rate * rate


@scalar
def exact_weight(held: float, trade: float, lower: float, upper: float) -> float:
    """The weight after `trade`: exactly a bound, or exactly the holding, where it is one."""
    weight = held + trade
    weight = lower if (trade <= lower - held) | (weight < lower) else weight
    return upper if (trade >= upper - held) | (weight > upper) else weight
