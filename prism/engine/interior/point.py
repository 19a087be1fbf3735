"""An iterate, and how far it is from the conditions of optimality."""

from math import sqrt
from typing import NamedTuple

from prism.compiler.options import kernel
from prism.engine.interior.dense_block import add_risk_gradient
from prism.engine.interior.segments import BEGIN, CURVATURE, IMPACT, SLOPE, Segments
from prism.engine.interior.system import (
    GROSS,
    NET,
    System,
    add_multiplier_terms,
    row_values,
    sum_by_position,
    transpose_product,
)
from prism.model.frozen import Array


class Scales(NamedTuple):
    """Sizes by which the methods are the same in any units."""

    gross: float  # of a whole portfolio
    weight: float  # of a typical asset
    slope: float  # of a typical asset's reduced cost
    rounding: float  # the least that a slope's error is measured against


class Point(NamedTuple):
    fill: Array  # the value of each segment
    multipliers: Array
    slope: Array  # of the Lagrangian, per segment, as are the next three
    curvature: Array
    inverse: Array  # curvature, with the barrier's
    fill_step: Array
    at_base: Array  # each row's excess when no segment is filled
    excess: Array
    multiplier_step: Array


@kernel
def evaluate(system: System, segments: Segments, point: Point) -> None:
    """Find the slopes, the curvatures and the rows' excesses. NET then has the positions."""
    fill, slope, curvature, table = point.fill, point.slope, point.curvature, segments.table
    sum_by_position(segments, fill, system.by_position[NET], system.by_position[GROSS])
    row_values(system, point.excess)
    for row in range(len(point.multipliers)):
        point.excess[row] += point.at_base[row] - segments.quadratic[row] * point.multipliers[row]
    transpose_product(system, point.multipliers)
    if len(system.dense.covariance):
        add_risk_gradient(system)
    first, own, impact, begin = table[SLOPE], table[CURVATURE], table[IMPACT], table[BEGIN]
    for at in range(segments.used):
        slope[at], curvature[at] = first[at] + own[at] * fill[at], own[at]
    for at in range(segments.traded if segments.has_impact else 0):
        root = sqrt(max(abs(begin[at]) + fill[at], 1e-200))
        slope[at] += 1.5 * impact[at] * root
        curvature[at] += 0.75 * impact[at] / root
    add_multiplier_terms(system, segments, slope, slope)
