"""Products with the rows that couple the assets: the O(Nk) work of a step."""

from prism.compiler.options import shared
from prism.engine import tuning
from prism.engine.cpu.workspace import SCRATCH, TRADE, Shard
from prism.model.frozen import Array


@shared
def _add_rows(out: Array, matrix: Array, first: int, multipliers: Array) -> None:
    """out += multipliers' matrix[:, first:first + len(out)], four rows at a time."""
    row = 0
    while row < len(matrix):
        if multipliers[row] == 0.0:
            row += 1
        elif row + 4 <= len(matrix):
            a, b = matrix[row, first:], matrix[row + 1, first:]
            c, d = matrix[row + 2, first:], matrix[row + 3, first:]
            pa, pb = multipliers[row], multipliers[row + 1]
            pc, pd = multipliers[row + 2], multipliers[row + 3]
            for i in range(len(out)):
                out[i] += pa * a[i] + pb * b[i] + pc * c[i] + pd * d[i]
            row += 4
        else:
            a, pa = matrix[row, first:], multipliers[row]
            for i in range(len(out)):
                out[i] += pa * a[i]
            row += 1


@shared
def transpose_product(shard: Shard, multipliers: Array, up: Array, down: Array) -> None:
    """What `multipliers` add to each asset's reduced cost of buying (`up`) and selling (`down`).

    They are ``A'z + T'z`` and ``A'z - T'z``, where T is the turnover rows and A the others. Without
    turnover they are equal, and may be one array.
    """
    rows = shard.rows
    dense_at = len(rows.factors)
    turnover_at = dense_at + len(rows.dense)
    sparse_multipliers = multipliers[turnover_at + len(rows.turnover) :]
    for begin in range(0, shard.size, tuning.BATCH):
        end, first = min(begin + tuning.BATCH, shard.size), shard.first + begin
        linear, turnover = up[begin:end], down[begin:end]
        for i in range(len(linear)):
            linear[i] = multipliers[dense_at]
        _add_rows(linear, rows.factors, first, multipliers)
        _add_rows(linear, rows.dense[1:], first, multipliers[dense_at + 1 :])
        if len(rows.sparse_value):
            for i in range(len(linear)):
                for at in range(rows.sparse_start[first + i], rows.sparse_start[first + i + 1]):
                    linear[i] += sparse_multipliers[rows.sparse_row[at]] * rows.sparse_value[at]
        if len(rows.turnover):
            for i in range(len(linear)):
                turnover[i] = 0.0
            _add_rows(turnover, rows.turnover, first, multipliers[turnover_at:])
            for i in range(len(linear)):
                linear[i], turnover[i] = linear[i] + turnover[i], linear[i] - turnover[i]
        elif up.ctypes.data != down.ctypes.data:
            for i in range(len(linear)):
                turnover[i] = linear[i]


@shared
def _add_dots(out: Array, matrix: Array, first: int, vector: Array) -> None:
    """out += matrix[:, first:first + len(vector)] vector, four rows at a time."""
    last = len(matrix) - 1
    for row in range(0, len(matrix), 4):
        a, b = matrix[row, first:], matrix[min(row + 1, last), first:]
        c, d = matrix[min(row + 2, last), first:], matrix[min(row + 3, last), first:]
        sa = sb = sc = sd = 0.0
        for i in range(len(vector)):
            sa += a[i] * vector[i]
            sb += b[i] * vector[i]
            sc += c[i] * vector[i]
            sd += d[i] * vector[i]
        sums = (sa, sb, sc, sd)
        for offset in range(min(4, len(matrix) - row)):
            out[row + offset] += sums[offset]


@shared
def total_values(shard: Shard) -> None:
    """Every row's value at the current trades, from scratch."""
    rows, values = shard.rows, shard.values
    dense_at = len(rows.factors)
    turnover_at = dense_at + len(rows.dense)
    sparse_values = values[turnover_at + len(rows.turnover) :]
    for row in range(len(values)):
        values[row] = shard.fixed[row]
    for begin in range(0, shard.size, tuning.BATCH):
        first = shard.first + begin
        trade = shard.state[TRADE, begin : min(begin + tuning.BATCH, shard.size)]
        held, benchmark = shard.costs.holdings[begin:], shard.costs.benchmark[begin:]
        vector = shard.state[SCRATCH, : len(trade)]
        for i in range(len(trade)):
            vector[i] = held[i] + trade[i]
        _add_dots(values[dense_at:], rows.dense, first, vector)
        if len(rows.sparse_value):
            for i in range(len(trade)):
                for at in range(rows.sparse_start[first + i], rows.sparse_start[first + i + 1]):
                    sparse_values[rows.sparse_row[at]] += rows.sparse_value[at] * vector[i]
        for i in range(len(trade)):
            vector[i] -= benchmark[i]
        _add_dots(values, rows.factors, first, vector)
        for i in range(len(trade)):
            vector[i] = abs(trade[i])
        _add_dots(values[turnover_at:], rows.turnover, first, vector)


@shared
def shift_values(shard: Shard, asset: int, change: float, traded: float) -> None:
    """Follow a change in one asset's trade, and in the size of that trade."""
    rows, values = shard.rows, shard.values
    at = 0
    for row in range(len(rows.factors)):
        values[row] += rows.factors[row, asset] * change
    at += len(rows.factors)
    for row in range(len(rows.dense)):
        values[at + row] += rows.dense[row, asset] * change
    at += len(rows.dense)
    for row in range(len(rows.turnover)):
        values[at + row] += rows.turnover[row, asset] * traded
    at += len(rows.turnover)
    if len(rows.sparse_value):
        for entry in range(rows.sparse_start[asset], rows.sparse_start[asset + 1]):
            values[at + rows.sparse_row[entry]] += rows.sparse_value[entry] * change
