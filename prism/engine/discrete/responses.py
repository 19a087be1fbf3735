"""Each asset's best trade at given multipliers, and the dual function that these add up to.

At a positive *temperature* the dual is smoothed: a softmin mixes an asset's intervals, the jump
between two neighbours on the grid becomes a ramp, and a proximal term supplies any curvature that
the asset lacks. The mixture is a *fractional solution*. At a temperature of zero the dual is exact.
"""

from math import exp, floor, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from prism.compiler.options import kernel, scalar
from prism.engine.discrete import domains
from prism.engine.discrete.domains import CURVATURE, HIGH, LEVEL, LOW, Array, Indices, Model
from prism.engine.program.arrays import LOWER, UPPER
from prism.engine.program.response import impact_root

# The columns of `Responses.table`: the mean and the variance of the fractional trade; the likeliest
# trade, its interval, that interval's share of the mixture, its cost, and that cost's slope; the
# next best interval, or -1; and the centre of the proximal term.
MEAN, VARIANCE, PICK, INTERVAL, SHARE, COST, SLOPE, RIVAL, CENTRE = range(9)
# Of `Responses.options`. _SPREAD is the variance between two grid points, and _RAMPED the part of
# it that the nonlinear rows do not count already.
_VALUE, _TRADE, _INVERSE, _SPREAD, _RAMPED, _SEGMENT, _EXPECTED, _WEIGHT = range(8)

_RAMP = 4.0  # a ramp spans this many times the temperature, as a softmin of two does
_UNLIKELY = 16.0  # an interval that costs this many times the temperature more is left out


class Responses(NamedTuple):
    table: Array
    values: Array  # of the factors and of every row
    blocks: Array  # per mover, the dual's curvature in its reduced cost and the nonlinear rows
    movers: Indices  # the assets that respond to a change of the multipliers
    totals: Array  # the number of movers, the mixture's expected cost, and its factor risk
    last_segment: Indices  # per interval, where the search for its best trade starts
    options: Array  # one row for each open interval of the asset in hand
    features: Array  # their mean, and then each one's values and slopes in the nonlinear rows
    terms: Array  # per asset, its proximal weight, reduced cost, curvature and inverse curvature


def new_responses(model: Model) -> Responses:
    size, nonlinear = len(model.assets), model.assets.shape[1] - CURVATURE
    table = np.zeros((size, CENTRE + 1))
    values = np.empty(model.loadings.shape[1] + len(model.limits))
    blocks, movers = np.empty((size, nonlinear, nonlinear)), np.empty(size, np.int64)
    widest, last = np.diff(model.first_interval).max(), model.first_segment[1:] - 1
    options, features = np.empty((widest, _WEIGHT + 1)), np.empty((1 + 2 * widest, nonlinear))
    totals, terms = np.empty(3), np.empty((size, 4))
    return Responses(table, values, blocks, movers, totals, last, options, features, terms)


@scalar
def smooth_cost(trade: float, slope: float, curvature: float, impact: float) -> float:
    cost = trade * (slope + 0.5 * curvature * trade)
    return cost + impact * abs(trade) * sqrt(abs(trade)) if impact else cost


@scalar
def _weighted(segments: Array, at: int, column: int, y: Array, first: int) -> float:
    """A segment's level or slope, summed over the nonlinear rows with their multipliers."""
    total = segments[at, column]
    for row in range(1, len(y) - first):
        total += y[first + row] * segments[at, column + 2 * row]
    return total


@scalar
def factor_aversion(model: Model, y: Array) -> float:
    """The weight of the factor risk in the Lagrangian: the objective's and the risk caps'."""
    total, factors = 1e-300, model.loadings.shape[1]
    for row in range(len(model.limits)):
        total += y[factors + row] * model.limits[row, domains.FACTOR_WEIGHT]
    return total


@kernel
def respond(model: Model, box: Array, y: Array, temperature: float, found: Responses) -> float:
    """Fill `found`, and return the dual's value. `box` holds the trades open in each interval."""
    table, values, blocks, movers, totals, last_segment, options, features, terms = found
    segments, assets, count = model.segments, model.assets, model.loadings.shape[1]
    nonlinear, moving, dual, expected, noise = blocks.shape[1], 0, 0.0, 0.0, 0.0
    first = len(y) - nonlinear
    values[:] = 0.0
    # These come first, in a loop with no choices, so that the processor overlaps many assets.
    for asset in range(len(assets)):
        proximal = temperature / assets[asset, domains.WIDTH] ** 2
        reduced = domains.column_times(model, asset, y) - proximal * table[asset, CENTRE]
        curvature = proximal + 1e-200
        for row in range(nonlinear):
            curvature += y[first + row] * assets[asset, CURVATURE + row]
        terms[asset, 0], terms[asset, 1] = proximal, reduced
        terms[asset, 2], terms[asset, 3] = curvature, 1.0 / curvature

    for asset in range(len(assets)):
        step, impact = assets[asset, domains.STEP], assets[asset, domains.IMPACT]
        proximal, reduced, centre = terms[asset, 0], terms[asset, 1], table[asset, CENTRE]
        curvature, reciprocal = terms[asset, 2], terms[asset, 3]
        least, second, best, chosen, rival, offered = inf, inf, 0, -1, -1, 0
        for interval in range(model.first_interval[asset], model.first_interval[asset + 1]):
            start, end = box[interval, LOW], box[interval, HIGH]
            at, heading = last_segment[interval], 0
            if start > end:
                continue
            # Rounding can leave a point of the grid just outside its interval.
            lowest = segments[model.first_segment[interval], LOW]
            highest = segments[model.first_segment[interval + 1] - 1, HIGH]
            start, end = min(max(start, lowest), highest), max(min(end, highest), lowest)
            while segments[at, LOW] > end:
                at -= 1
            while segments[at, HIGH] < start:
                at += 1
            while True:
                low, high = max(segments[at, LOW], start), min(segments[at, HIGH], end)
                slope = reduced + _weighted(segments, at, LEVEL + 1, y, first)
                trade, inverse = -slope * reciprocal, reciprocal
                if impact:
                    trade, inverse = impact_root(-slope, inverse, impact)
                if trade > high and heading >= 0 and high < end:
                    at, heading = at + 1, 1
                elif trade < low and heading <= 0 and low > start:
                    at, heading = at - 1, -1
                else:
                    break
            last_segment[interval], inside = at, low < trade < high
            inverse, spread, discount, ramped = inverse if inside else 0.0, 0.0, 0.0, 0.0
            trade = nearest = min(max(trade, low), high)
            value = smooth_cost(trade, slope, curvature, impact)
            if inside and step > 0.0:
                below = floor(trade / step) * step
                part, ramp = (trade - below) / step, curvature * step * step
                if ramp > _RAMP * temperature or temperature == 0.0:
                    ramp, ramped = _RAMP * temperature, 1.0
                    value = smooth_cost(below, slope, curvature, impact)
                    rise = smooth_cost(below + step, slope, curvature, impact) - value
                    part = min(max(0.5 - rise / (ramp + 1e-300), 0.0), 1.0)
                    value += part * (rise - 0.5 * ramp * (1.0 - part))
                    trade, inverse = below + part * step, step**2 / ramp if 0 < part < 1 else 0.0
                nearest = below + step if part > 0.5 else below
                discount, spread = 0.5 * ramp * part * (1.0 - part), step**2 * part * (1.0 - part)
            value += _weighted(segments, at, LEVEL, y, first)
            options[offered, _VALUE], options[offered, _TRADE] = value, trade
            options[offered, _INVERSE], options[offered, _SEGMENT] = inverse, at
            options[offered, _SPREAD], options[offered, _RAMPED] = spread, spread * ramped
            options[offered, _EXPECTED] = value + discount + proximal * trade * (centre - trade / 2)
            if value < least:
                least, second, best, chosen, rival = value, least, offered, interval, chosen
                table[asset, PICK], table[asset, SLOPE] = nearest, slope + curvature * trade
            elif value < second:
                second, rival = value, interval
            offered += 1
        if not offered:
            return inf

        total = 0.0
        for option in range(offered):
            above = options[option, _VALUE] - least
            likely = option != best and above < _UNLIKELY * temperature
            options[option, _WEIGHT] = exp(-above / temperature) if likely else option == best
            total += options[option, _WEIGHT]
        dual += least + 0.5 * proximal * centre**2
        dual -= temperature * log(total) if total > 1.0 else 0.0

        # In the objective's place, `features` has the trade.
        for row in range(nonlinear):
            features[0, row] = 0.0
        for option in range(offered):
            weight = options[option, _WEIGHT] = options[option, _WEIGHT] / total
            if weight > 0.0:
                trade, at, own = options[option, _TRADE], int(options[option, _SEGMENT]), 2 * option
                features[own + 1, 0], features[own + 2, 0] = trade, 1.0
                for row in range(1, nonlinear):
                    slope, bend = segments[at, LEVEL + 2 * row + 1], assets[asset, CURVATURE + row]
                    level = segments[at, LEVEL + 2 * row] + 0.5 * bend * options[option, _RAMPED]
                    features[own + 1, row] = level + smooth_cost(trade, slope, bend, 0.0)
                    features[own + 2, row] = slope + bend * trade
                for row in range(nonlinear):
                    features[0, row] += weight * features[own + 1, row]
                expected += weight * options[option, _EXPECTED]
        mean, variance = features[0, 0], 0.0
        if total > 1.0 or options[best, _INVERSE] > 0.0:
            variance = _fill_block(found, moving, offered, 1 / temperature if total > 1.0 else 0.0)
            movers[moving], moving = asset, moving + 1
        noise += variance * assets[asset, domains.FACTOR_VARIANCE]
        table[asset, MEAN], table[asset, VARIANCE], table[asset, COST] = mean, variance, least
        table[asset, INTERVAL], table[asset, SHARE], table[asset, RIVAL] = chosen, 1 / total, rival
        domains.add_column(model, asset, mean, values)
        for row in range(1, nonlinear):
            values[first + row] += features[0, row]

    aversion, risk, charged = factor_aversion(model, y), 0.0, 0.0
    for factor in range(count):
        risk += 0.5 * (y[factor] / aversion) ** 2
    for row in range(len(model.limits)):
        values[count + row] += risk * model.limits[row, domains.FACTOR_WEIGHT]
        if y[count + row] != 0.0:
            charged += y[count + row] * model.limits[row, UPPER if y[count + row] > 0.0 else LOWER]
    charged += aversion * risk
    totals[0], totals[1], totals[2] = moving, expected - charged, 0.5 * aversion * noise
    return dual - charged


@scalar
def _fill_block(found: Responses, mover: int, offered: int, coldness: float) -> float:
    """Write an asset's part in the dual's curvature, and return the variance of its trade."""
    blocks, options, features, variance = found.blocks, found.options, found.features, 0.0
    for row in range(blocks.shape[1]):
        for column in range(blocks.shape[1]):
            blocks[mover, row, column] = 0.0
    for option in range(offered):
        weight, own = options[option, _WEIGHT], 2 * option + 1
        if weight > 0.0:
            spread = options[option, _SPREAD] + (features[own, 0] - features[0, 0]) ** 2
            variance += weight * spread
            for row in range(blocks.shape[1]):
                apart = weight * coldness * (features[own, row] - features[0, row])
                along = weight * options[option, _INVERSE] * features[own + 1, row]
                for column in range(blocks.shape[1]):
                    between = apart * (features[own, column] - features[0, column])
                    blocks[mover, row, column] += between + along * features[own + 1, column]
    return variance
