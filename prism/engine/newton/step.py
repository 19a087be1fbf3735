"""The Newton step: the maximiser d of a quadratic model of the dual,

    (values - quadratic z)'d - d'(H + D)d / 2 - sum(max(lower_j (z_j + d_j), upper_j (z_j + d_j))),

where H is `Passes.hessian`, D is diagonal, and ``|z_j + d_j| <= penalty_j``. It is a small
piecewise-quadratic program, solved by an active-set method. A row is *active* while its multiplier
is free to move, and the Cholesky factor of the active block is updated as rows come and go.
A *pivot* is one such change of the active rows.
"""

from math import copysign, sqrt

from prism.compiler.clock import now
from prism.compiler.lanes import barrier, serial, spread
from prism.compiler.options import ZERO, kernel, shared
from prism.engine import tuning
from prism.engine.newton.dual import Dual
from prism.engine.program.settings import Settings
from prism.model.frozen import Array


@shared
def _dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@shared
def _factorise(dual: Dual, hessian: Array, valid: int, done: int, active: int) -> bool:
    """Finish the Cholesky factor of `active` rows. Its first `done` rows have `valid` columns.

    The diagonal holds reciprocals. False means that rounding has made the block indefinite.
    """
    factor, order, added = dual.cholesky, dual.order, dual.scratch[0]
    for column in range(active):
        leading, j = factor[column], order[column]
        if column >= valid:
            square = hessian[j, j] + added[j] - _dot(leading, leading, column)
            if not square > 0.5 * added[j]:
                return False
            for at in spread(column, column + 1):
                leading[at] = 1.0 / sqrt(square)
            barrier()
        for row in spread(column + 1 if column >= valid else done, active):
            i = order[row]
            entry = hessian[max(i, j), min(i, j)] - _dot(factor[row], leading, column)
            factor[row, column] = entry * leading[column]
        barrier()
    return True


@serial
def _cholesky_solve(factor: Array, vector: Array, active: int) -> None:
    """Solve ``L L' x = vector`` in place."""
    for row in range(active):
        vector[row] = (vector[row] - _dot(factor[row], vector, row)) * factor[row, row]
    for row in range(active - 1, -1, -1):
        entries = factor[row]
        solved = vector[row] = vector[row] * entries[row]
        for i in range(row):
            vector[i] -= solved * entries[i]


@shared
def _predict(dual: Dual, hessian: Array, values: Array) -> None:
    """The rows' values, less their quadratic terms, as predicted after the step so far."""
    added, predicted, step = dual.scratch[0], dual.scratch[1], dual.step
    for row in spread(0, len(values)):
        own = dual.quadratic[row] * dual.multipliers[row] + added[row] * step[row]
        predicted[row] = values[row] - own - _dot(hessian[row], step, row + 1)
    for row in range(len(values)):
        if step[row] != 0.0:
            entries, length = hessian[row], step[row]
            for column in spread(0, row):
                predicted[column] -= length * entries[column]


@serial
def _admit(dual: Dual, active: int, noise: float) -> int:
    """Activate each row whose predicted value would move its multiplier off zero or a penalty."""
    predicted = dual.scratch[1]
    for row in range(len(dual.side)):
        if dual.side[row] == 0.0:
            z, least = dual.multipliers[row] + dual.step[row], noise * dual.norm[row]
            above, below = predicted[row] - dual.upper[row], dual.lower[row] - predicted[row]
            if (-above if z > 0.0 else -below if z < 0.0 else max(above, below)) > least:
                rising = z > 0.0 or (z == 0.0 and above > least)
                dual.side[row], dual.order[active] = 1.0 if rising else -1.0, row
                active += 1
    return active


@shared
def _breakpoint(dual: Dual, row: int, move: float) -> float:
    """The multiplier at which an active row drops out, if it moves this way."""
    if dual.lower[row] < dual.upper[row] and dual.side[row] * move < 0.0:
        return 0.0
    return copysign(dual.penalty[row], move)


@serial
def _ratio_test(dual: Dual, move: Array, active: int) -> tuple[int, int]:
    """Follow `move` until a multiplier reaches zero or its penalty, and drop the rows that do.

    Returns how many leading rows are undisturbed, and how many rows remain.
    """
    order, factor, reach = dual.order, dual.cholesky, dual.scratch[3]
    length = 1.0
    for at in range(active):
        row, reach[at] = order[at], 2.0
        if move[at] != 0.0:
            left = _breakpoint(dual, row, move[at]) - (dual.multipliers[row] + dual.step[row])
            reach[at] = max(left / move[at], 0.0)
            length = min(length, reach[at])
    undisturbed, kept = active, 0
    for at in range(active):
        row = order[at]
        if reach[at] <= length:
            dual.step[row] = _breakpoint(dual, row, move[at]) - dual.multipliers[row]
            dual.side[row] = 0.0
            undisturbed = min(undisturbed, at)
            continue
        dual.step[row] += length * move[at]
        if kept < at:
            order[kept] = row
            for column in range(undisturbed):
                factor[kept, column] = factor[at, column]
        kept += 1
    return undisturbed, kept


@serial
def _start_model(dual: Dual, values: Array) -> int:
    """Take no step, and activate the rows whose multipliers are free already. Returns how many."""
    predicted, active = dual.scratch[1], ZERO
    for row in range(len(values)):
        z = dual.multipliers[row]
        predicted[row] = values[row] - dual.quadratic[row] * z
        dual.step[row] = dual.side[row] = 0.0
        if (z != 0.0 or dual.lower[row] == dual.upper[row]) and abs(z) < dual.penalty[row]:
            dual.side[row], dual.order[active] = 1.0 if z > 0.0 else -1.0, row
            active += 1
    return active


@serial
def _charge(total: Array, amount: float) -> float:
    total[0] += amount
    return total[0]


@shared
def _solve_model(
    dual: Dual, hessian: Array, values: Array, noise: float, settings: Settings
) -> bool:
    """Pivot to the model's maximum. False if the factorisation failed."""
    predicted, move = dual.scratch[1], dual.scratch[2]
    valid = done = ZERO
    active = _admit(dual, _start_model(dual, values), noise)
    for _ in range(10 + 4 * len(values)):
        arithmetic = (active**3 - valid**3) / 6 + len(values) ** 2
        if _charge(dual.pivoting, arithmetic) > settings.most_pivoting:
            break
        if not _factorise(dual, hessian, valid, done, active):
            return False
        for at in spread(0, active):
            row = dual.order[at]
            move[at] = predicted[row] - (dual.upper[row] if dual.side[row] > 0 else dual.lower[row])
        _cholesky_solve(dual.cholesky, move, active)
        valid, done = _ratio_test(dual, move, active)
        if done == len(values) or (active > 64 and now() > settings.deadline):
            break
        _predict(dual, hessian, values)
        if done < active:
            active = done
        else:
            active = _admit(dual, active, noise)
            if active == done:
                break
    return True


@kernel
def find_step(
    dual: Dual, hessian: Array, values: Array, damping: float, noise: float, settings: Settings
) -> bool:
    """Fill `dual.step`. Each row is damped in its own scale, and ignores violations under `noise`.

    Linearly dependent rows would divide by the Hessian's rounding, so a multiple of its diagonal is
    added, and raised until the factorisation succeeds or the multiple reaches one. False means that
    the run has used up `settings.most_pivoting`.
    """
    added, budget = dual.scratch[0], hessian[dual.factors, dual.factors]
    multiple = tuning.TARGET_RESIDUAL
    while multiple < 1.0:
        for row in spread(0, len(values)):
            magnitude = abs(hessian[row, row])
            if multiple > tuning.TARGET_RESIDUAL:
                magnitude += tuning.EMPTY_ROW_PIVOT * abs(budget) * dual.norm[row] ** 2
            added[row] = dual.quadratic[row] + damping * dual.squares[row] + multiple * magnitude
        if _solve_model(dual, hessian, values, noise, settings):
            break
        multiple *= tuning.GROWTH
        barrier()
    return dual.pivoting[0] <= settings.most_pivoting
