"""How the accounts' use of the shared limits changes with their multipliers: the dual's Hessian.

An asset is *free* if it is at neither a bound nor a kink. When the costs of an account's free
assets rise by c, their weights fall by ``P c``, with ``P = D - D C (C'DC + E)^-1 C'D``. D holds
their inverse curvatures, C has a column for each factor and each active constraint, and E is one
over the risk aversion for a factor and zero for a constraint.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from prism.engine import tuning
from prism.engine.joint.account import ConvexAccount
from prism.engine.program.answer import Answer
from prism.engine.program.factor_form import factor_form
from prism.model.constraints import LinearRule, RiskCap
from prism.model.frozen import Array
from prism.model.risk import DenseRisk
from prism.model.tax_schedule import Positions

# An asset without curvature, such as cash, gets this share of `Scales.coarse`.
LEAST_CURVATURE = 1e-8
# Accounts whose factors are multiplied in one call of the BLAS.
HESSIAN_ACCOUNTS = 64


def hessian_of(
    accounts: Sequence[ConvexAccount], answers: Sequence[Answer], limits: Positions, count: int
) -> Array:
    """The sum of ``value J P J'``, where J is the derivative of an account's use of `limits` in its
    weights. They are some of `count`; the others go to a last row, which is then dropped."""
    size, factors = len(limits) + 1, list[Array]()
    hessian, diagonal, place = np.zeros((size, size)), np.zeros(size), np.full(count, size - 1)
    place[limits] = np.arange(size - 1)
    for account, answer in zip(accounts, answers, strict=True):
        trades = np.asarray(answer.weights) - account.costs.holdings
        free, inverse, low_rank = _sensitivity(account, answer, trades)
        sells = trades[free] < 0.0
        rows, factor = place[account.rows[1 * sells, free]], np.zeros((size, low_rank.shape[1]))
        diagonal[rows] += inverse
        factor[rows] = np.where(sells[:, None], -low_rank, low_rank)
        if account.gains_rows and (lots := account.problem.tax_schedule) is not None:
            own, gain = place[account.gains_rows], lots.marginal_rate(trades, rate=lots.gain)
            gain = gain[free] / account.value
            factor[own] = -gain.dot(low_rank)
            hessian[np.ix_(own, own)] += inverse.dot(gain * gain)
            hessian[np.ix_(own, rows)] += inverse * gain
            hessian[np.ix_(rows, own)] += (inverse * gain)[:, None]
        factors.append(factor)
        if len(factors) == HESSIAN_ACCOUNTS or account is accounts[-1]:
            stacked, factors = np.concatenate(factors, axis=1), []
            hessian -= stacked @ stacked.T
    hessian.flat[:: size + 1] += (1.0 + tuning.TIGHT_RESIDUAL) * diagonal
    return hessian[:-1, :-1]


def _sensitivity(
    account: ConvexAccount, answer: Answer, trades: Array
) -> tuple[Positions, Array, Array]:
    """The free assets, and ``value P`` as a diagonal less the square of a matrix."""
    problem, costs, weights = account.problem, account.costs, np.asarray(answer.weights)
    is_free = (costs.lower < weights) & (weights < costs.upper) & (trades != 0.0) & (weights != 0.0)
    if len(ends := account.pieces.end):
        owner = np.arange(len(trades)).repeat(np.diff(account.pieces.start))
        is_free[owner[np.abs(trades[owner] - ends) <= tuning.ROUNDING * problem.unit]] = False
    free, aversion, multipliers = np.flatnonzero(is_free), costs.aversion, answer.multipliers
    assert multipliers is not None
    low, high = problem.budget_limits
    active = [np.ones((1, len(free)))] if multipliers.budget or low == high else []
    for constraint, y in zip(problem.constraints, multipliers.constraints, strict=True):
        # A soft constraint that pays its penalty holds nothing still.
        holding = np.flatnonzero((y != 0.0) & (np.abs(y) < (constraint.penalty or inf)))
        if isinstance(constraint, RiskCap) and y.item(0) > 0.0:
            aversion += y.item(0) / (constraint.values(problem, weights).item() or inf)
        if len(holding):
            active.append(_gradients(constraint, problem, weights, holding)[:, free])
    if isinstance(risk := problem.risk, DenseRisk):
        root, own = factor_form(risk, specific=True)
    else:
        root, own = risk.root, risk.own_variance
    curvature = aversion * own[free] + costs.ridge
    if costs.has_impact:
        curvature += 0.75 * costs.impact[free] / np.sqrt(np.abs(trades[free]))
    inverse = 1.0 / np.maximum(curvature, LEAST_CURVATURE * account.scales.coarse)
    factors = root[:, free] if aversion else np.empty((0, len(free)))
    columns = np.concatenate([factors, *active])
    scaled = columns * inverse
    gram = scaled @ columns.T
    diagonal = gram.diagonal() * (1.0 + tuning.TIGHT_RESIDUAL) + tuning.TINY
    diagonal[: len(factors)] += 1.0 / (aversion or inf)
    np.fill_diagonal(gram, diagonal)
    if not (len(free) and len(gram)):
        return free, account.value * inverse, scaled.T
    low_rank = dtrsm(account.value**0.5, dpotrf(gram)[0], scaled.T, side=1)
    return free, account.value * inverse, low_rank


def _gradients(constraint: Any, problem: Any, weights: Array, rows: Positions) -> Array:
    if isinstance(constraint, LinearRule):
        matrix = constraint.matrix[rows]
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    if isinstance(constraint, RiskCap):
        return problem.risk.times(weights - constraint.centre(problem))[None]
    measured = weights - problem.holdings if constraint.kind == "turnover" else weights
    return (constraint.scale * np.sign(measured))[None]
