"""Builds the local model at a portfolio, and reads multipliers from its solution."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from prism.checks.lagrangian import Lagrangian
from prism.checks.recovery.interior_point import Matrix, solve_local_model
from prism.checks.recovery.segments import Segments, asset_segments, slack_segments
from prism.checks.scales import Portfolio
from prism.model.constraints import RiskCap
from prism.model.covariance import square_root
from prism.model.frozen import Array
from prism.model.matrices import row_extremes
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.risk import DenseRisk

# The quadratic model costs a dense factorisation per step, which is too slow beyond this size.
_MOST_DENSE_ASSETS = 2000
# A row is inactive if its multiplier is this small beside its slack, once both are scaled.
_INACTIVE = 1e-4


def proposals(problem: Problem, weights: Array, zero: Multipliers) -> Iterator[Multipliers]:
    """Multipliers from a linear model, which is exact at an optimum, and then from a quadratic one.

    Away from the optimum the first leaves a gap of the first order in the distance. The second
    includes the curvature, and its solution becomes the anchor of the bound.
    """
    local = Lagrangian(problem, zero, Portfolio.of(problem, weights))
    yield (first := _propose(local, None))
    if not isinstance(problem.risk, DenseRisk) or problem.risk.size <= _MOST_DENSE_ASSETS:
        aversion = problem.risk_aversion
        for constraint, y in zip(problem.constraints, first.constraints, strict=True):
            if isinstance(constraint, RiskCap) and y[0]:
                aversion += y[0] / constraint.values(problem, weights)[0]
        yield _propose(local, aversion)


def _propose(local: Lagrangian, aversion: float | None) -> Multipliers:
    """Solves the quadratic model at this risk `aversion` or, with None, the linear one."""
    problem, at, risk = local.problem, local.at, local.problem.risk
    radius = 2.0 * max(problem.unit, float(np.abs(at.weights).sum()))
    curved = problem.risk_aversion if aversion is None else aversion
    own = curved * risk.own_variance + problem.ridge
    assets, middle = asset_segments(problem, at.weights, radius, own)
    asset, found = assets.owner, [np.zeros(len(rows.y)) for rows in local.rows]
    if not len(asset):
        return local.multipliers
    assets.slope[:] += local.gradient[asset]

    # Each block has its rows' Jacobian, limits less values, penalty, and an array for the result.
    budget, limits = np.zeros(1), np.array([problem.budget_limits]) - at.total
    blocks = [(np.ones((1, len(asset))), limits, np.inf, budget)]
    signs = {"traded": np.sign(middle - problem.holdings[asset]), "gross": np.sign(middle)}
    for rows, y in zip(local.rows, found, strict=True):
        if rows.quantity == "weight" or rows.quantity in signs:
            jacobian = rows.matrix[:, asset] * signs.get(rows.quantity, 1.0)
            limits = rows.limits[:, :2] - rows.values(at.weights, at.traded)[:, None]
            penalty = np.inf if rows.constraint.penalty is None else rows.constraint.penalty
            blocks.append((jacobian, limits, penalty, y))
    factors = 0
    if aversion:  # each factor's exposure is a row without limits, whose slack has a quadratic cost
        root = square_root(risk.covariance) if isinstance(risk, DenseRisk) else risk.root
        factors, free = len(root), np.tile([-np.inf, np.inf], (len(root), 1))
        blocks.insert(0, (root[:, asset], free, np.inf, np.zeros(factors)))
    blocks.sort(key=lambda block: sparse.issparse(block[0]))
    dense = np.vstack([block[0] for block in blocks if not sparse.issparse(block[0])])
    rest = [block[0] for block in blocks if sparse.issparse(block[0])]
    matrix = Matrix(dense, sparse.vstack(rest or [sparse.csr_array((0, len(asset)))], "csr"))
    lower, upper = np.vstack([block[1] for block in blocks]).T
    penalties = np.concatenate([np.full(len(y), penalty) for *_, penalty, y in blocks])

    norm = np.concatenate([row_extremes(part)[1] for part in matrix])
    norm[norm == 0.0] = 1.0
    slacks = slack_segments(lower, upper, penalties, 4.0 * radius * norm)
    slacks.curvature[slacks.owner < factors] = curved
    if aversion is None:
        assets.curvature[:] = 0.0
    slopes = np.abs(assets.slope[assets.slope != 0.0])
    typical = float(np.median(slopes)) if len(slopes) else 1.0
    y, steps = _solve_scaled(assets, slacks, matrix, norm, radius, typical)
    reached = matrix.times(steps)
    slack = np.where(y > 0.0, upper - reached, reached - lower) / (norm * radius)
    y[np.abs(y) * norm < _INACTIVE * typical * slack] = 0.0
    y = np.where(np.isfinite(slack), np.clip(y, -penalties, penalties), 0.0)
    for *_, result in blocks:
        result[:], y = y[: len(result)], y[len(result) :]
    anchor = at.weights + np.bincount(asset, steps, risk.size) if aversion else None
    return Multipliers(float(budget[0]), tuple(found), anchor)


def _solve_scaled(
    assets: Segments, slacks: Segments, matrix: Matrix, norm: Array, radius: float, typical: float
) -> tuple[Array, Array]:
    """Solves with ``matrix @ steps = slacks``, in units of `norm`, `radius` and `typical`."""
    count, dense = len(slacks.owner), len(matrix.dense)
    own = sparse.csr_array((-np.ones(count), (slacks.owner, np.arange(count))), (len(norm), count))
    scaled = Matrix(
        np.hstack([matrix.dense / norm[:dense, None], own[:dense].toarray()]),
        sparse.hstack([sparse.diags_array(1.0 / norm[dense:]) @ matrix.sparse, own[dense:]], "csr"),
    )
    unit = radius * np.concatenate([np.ones(len(assets.owner)), norm[slacks.owner]])
    both: list[Any] = [np.concatenate(parts) for parts in zip(assets, slacks, strict=True)]
    (owner, low, high, slope, curvature), cost = both, unit / (radius * typical)
    segments = Segments(owner, low / unit, high / unit, slope * cost, curvature * unit * cost)
    y, steps = solve_local_model(segments, scaled)
    return y * typical / norm, radius * steps[: len(assets.owner)]
