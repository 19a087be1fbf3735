"""What the host and the kernel agree on. Each field is a word of 8 bytes, and an array is the
address of its first entry, so every matrix is flat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.engine.newton.scales import Scales
from prism.engine.program.arrays import Costs, Rows
from prism.engine.program.pieces import Pieces
from prism.engine.program.settings import Settings
from prism.model.frozen import Array

WORD, WARP, THREADS = 8, 32, 256  # bytes, and the threads of a warp and of a block
# A block's room begins with these sums. Then come the rows' values, the Hessian, its Cholesky
# factor and, from `Launch.state_at` on, its `State`.
FIRST_SUM, SECOND_SUM, CLOCK, VALUES = range(4)
# An answer begins with these. Then come the multipliers and the weights.
OUTCOME, STEPS, KEEPS, MULTIPLIERS = range(4)


class Shape(NamedTuple):
    """How many assets there are, and where each kind of row begins."""

    size: int
    dense_at: int
    turnover_at: int
    sparse_at: int
    rows: int
    has_pieces: bool


class Account(NamedTuple):
    shape: Shape
    costs: Costs
    rows: Rows
    pieces: Pieces
    scales: Scales
    settings: Settings
    start: Array  # the first proximal centre
    table: Array  # of `newton.dual.dual_table`
    answer: Array


class Launch(NamedTuple):
    """The kernel's parameters. The blocks form *teams*, and a team solves one account at a time."""

    accounts: int  # the address of the first
    total: int
    seconds: float  # allowed, from the kernel's start
    team: int  # blocks in each: one, or all
    rooms: int  # the address of the first block's working memory
    room: int  # words for each block
    state_at: int
    span: int  # the most assets of a block


class State(NamedTuple):
    """A block's vectors over its assets. Most are as in `cpu.workspace.Shard`."""

    trade: Array
    weight: Array
    active: Array  # the weight less the benchmark's
    up: Array
    down: Array
    up_rate: Array
    down_rate: Array
    reciprocal: Array
    inverse: Array
    centre: Array
    added_curvature: Array
    root: Array  # of the inverse curvature of each asset in `listed`
    listed: NDArray[np.int64]  # the free assets, in order
    piece: NDArray[np.int64]
