"""How a node of a branch-and-bound tree divides its portfolios. The values are stored in runs."""

from enum import IntEnum

# The arrays of a tree: three with an entry for each node, and two with a row for each leaf.
TREE_ARRAYS = ("kind", "asset", "split", "prices", "anchors")


class Branching(IntEnum):
    """Each has a subject and a threshold. The first child's portfolios are named first."""

    TRADE = 0  # an asset's trade is at most the threshold, or at least that
    HELD = 1  # an asset's weight is zero, or it is not
    GROUP = 2  # none of a group of identical assets is bought, or none with a loss is sold
    DEVIATION = 3  # the risk that a soft cap measures is at most the threshold, or at least that
