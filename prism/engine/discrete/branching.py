"""Divides a node's region in two, so that neither part holds its fractional solution."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from prism.engine.discrete import tuning
from prism.engine.discrete.domains import HIGH, LOW, STEP, Array
from prism.engine.discrete.regions import Region
from prism.engine.discrete.relaxation import Node
from prism.engine.discrete.responses import MEAN, RIVAL, SHARE, VARIANCE
from prism.model.branching import Branching


class Branch(NamedTuple):
    """The first three fields are as `prism.checks.tree` reads them."""

    kind: Branching
    subject: int
    threshold: float
    regions: list[Region]


def on_deviation(node: Node, least: float, *, halfway: bool = False) -> Branch | None:
    """Divide the range of a soft cap whose chord is more than `least` below its penalty, at the
    node's own risk or `halfway`."""
    form, box, ranges = node.region
    for row, (low, high) in ranges.items():
        at, cap, variance = form.caps[row]
        risk = sqrt(max(2.0 * node.values[form.factors + row] + variance, 0.0))
        start = max(low, cap.limit)
        risk = 0.5 * (start + high) if halfway and high < inf else risk
        error = cap.penalty * (risk - start) * (1.0 - (risk + start) / (start + high))
        if start < risk < high and error > least:
            parts = ranges | {row: (low, risk)}, ranges | {row: (risk, high)}
            return Branch(Branching.DEVIATION, at, risk, [Region(form, box, own) for own in parts])
    return None


def on_widest(node: Node, priority: Array | float = 1.0) -> Branch | None:
    """Divide a group with a wash sale, or else the fractional trade with the most variance."""
    form, (mean, variance) = node.region.form, node.table[:, [MEAN, VARIANCE]].T
    for at, group in enumerate(form.groups):
        if group.clash(mean) > tuning.INTEGRALITY * form.weight:
            return _on_group(node.region, at)
    score = priority * variance * (variance > (tuning.INTEGRALITY * form.weight) ** 2)
    if not score[asset := int(score.argmax())]:
        return None
    on_grid = form.grid is not None and node.table[asset, SHARE] >= tuning.DECIDED
    return _on_size(node, asset, mean[asset]) if on_grid else _on_interval(node, asset)


def on_any(node: Node) -> Branch | None:
    """Divide any choice that is still open. This makes the tree finite, whatever the bounds."""
    form, ends = node.region.form, node.region.box[node.intervals]
    if (undecided := node.table[:, RIVAL] >= 0).any():
        return _on_interval(node, int(undecided.argmax()))
    if groups := node.region.undecided():
        return _on_group(node.region, min(groups))
    widths = (ends[:, HIGH] - ends[:, LOW]) * (form.model.assets[:, STEP] > 0.0)
    asset = int(widths.argmax())
    return _on_size(node, asset, ends[asset].mean()) if widths[asset] else None


def _on_group(region: Region, at: int) -> Branch:
    sides = [region.on_sides([(region.form.groups[at], harvests)]) for harvests in (True, False)]
    return Branch(Branching.GROUP, at, 0.0, sides)


def _on_interval(node: Node, asset: int) -> Branch:
    """Divide between the asset's two best intervals. A weight of zero may lie within the other."""
    region, pair = node.region, np.sort([node.intervals[asset], int(node.table[asset, RIVAL])])
    low, high = region.box[pair, LOW].max(), region.box[pair, HIGH].min()
    if low <= high and region.form.named[pair].sum() == 1:
        return Branch(Branching.HELD, asset, 0.0, [region.only(pair[1:]), region.without(pair[1:])])
    return _at(region, asset, 0.5 * (low + high))


def _on_size(node: Node, asset: int, trade: float) -> Branch:
    """Divide between two sizes of order. The threshold itself must not be one."""
    return _at(node.region, asset, trade + 0.01 * tuning.INTEGRALITY * node.region.form.weight)


def _at(region: Region, asset: int, trade: float) -> Branch:
    parts = [region.within([asset], -inf, trade), region.within([asset], trade, inf)]
    return Branch(Branching.TRADE, asset, trade, parts)
