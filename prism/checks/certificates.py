"""Verifies certificates of infeasibility and of unboundedness."""

from math import inf

import numpy as np

from prism.checks.assets import Domain
from prism.checks.bounds import dual_feasible, is_combinatorial, whole_domain
from prism.checks.kinds import Rows
from prism.checks.lagrangian import Lagrangian
from prism.checks.tolerances import (
    EPSILON,
    FARKAS_MARGIN,
    FARKAS_ZERO_SLOPE,
    MAX_RATIO,
    RESIDUAL,
    ZERO_SLOPE,
)
from prism.model.constraints import RiskCap, deviation
from prism.model.discrete_rules import DiscreteRule
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.risk import Risk


@np.errstate(all="ignore")
def proves_infeasible(problem: Problem, ray: Multipliers, domain: Domain | None = None) -> bool:
    """Whether `ray` is a Farkas certificate: ``y'(A q(w) - limit) > 0`` for every w in the domain.

    By default the domain is every portfolio within the bounds.
    """
    zeros = problem.risk.axis.zeros
    if domain is None and not is_combinatorial(problem, ray):
        domain, lagrangian = Domain.of(problem, (-inf, inf)), Lagrangian(problem, ray, None)
        lagrangian.cap_aversion = lagrangian.cap_offset = 0.0  # a risk cap is its tangent alone
    else:
        domain = domain or whole_domain(problem)
        ray = dual_feasible(problem, ray, zeros if ray.anchor is None else ray.anchor)
        lagrangian = Lagrangian(problem, ray, None, domain.grid)
    # On an unbounded asset, a slope that is zero but for rounding would give -inf. Its trade is
    # therefore limited to MAX_RATIO times `size`, the largest position that any limit implies.
    common = abs(lagrangian.budget_y)
    size = max(problem.unit, np.abs(np.clip(0.0, problem.lower, problem.ceiling)).sum())
    own = summed = lagrangian.coefficient_magnitudes()
    for rows in lagrangian.rows:
        common += float(np.abs(rows.y).dot(rows.scales()))
        if isinstance(cap := rows.constraint, RiskCap):
            # A tangent's least coefficient is rounding, so it implies no position.
            if rows.y.any() and ray.anchor is not None:
                summed = summed + rows.y.sum() * _tangent_magnitudes(problem, cap, ray.anchor)
        elif not isinstance(rows.constraint, DiscreteRule):
            positions = np.abs(rows.active_limits()) / rows.scales()
            size = max(size, positions.max(where=rows.smallest > 0.0, initial=0.0))
    flat = FARKAS_ZERO_SLOPE * np.maximum(common, summed)
    value, magnitude, trades = lagrangian.minimum(domain, flat, MAX_RATIO * size)
    on_holdings = (own - lagrangian.coefficients.get("traded", 0.0)) * problem.holdings
    rounding = EPSILON * (own.dot(np.abs(trades)) + np.abs(on_holdings).sum())
    return bool(
        value == inf or value > FARKAS_MARGIN * (magnitude + common * problem.unit) + rounding
    )


def _tangent_magnitudes(problem: Problem, cap: RiskCap, anchor: Array) -> Array:
    """The size of the terms that cancel in ``Q(anchor - centre) / s``, the cap's gradient.

    Each is at most `MAX_RATIO` times its asset's volatility, which the gradient cannot exceed.
    """
    terms = problem.risk.magnitude_times(np.abs(anchor) + np.abs(cap.centre(problem)))
    return np.fmin(terms / cap.values(problem, anchor), MAX_RATIO * np.sqrt(problem.risk.variance))


def proves_unbounded(problem: Problem, weights: Array, direction: Array) -> bool:
    """Whether ``weights + t direction`` stays feasible as t grows, while the objective falls.

    The *drift* of a row is the rate at which that ray moves towards a finite limit. It must be
    zero for a hard constraint, to within rounding, and a soft one pays its penalty on it.
    """
    traded = np.abs(direction)
    length = float(traded.sum())
    if not 0.0 < length < inf or problem.ridge or problem.impact.dot(traded):
        return False
    if np.isfinite(np.where(direction > 0, problem.ceiling, problem.lower))[traded > 0.0].any():
        return False
    returns = problem.return_weight * problem.expected_return
    cost = np.where(direction > 0, problem.buy_cost, problem.sell_cost).dot(traded)
    cost += problem.short_cost.dot(np.maximum(-direction, 0.0))
    must_be_riskless, drifts = bool(problem.risk_aversion), []
    for constraint in problem.constraints:
        if isinstance(constraint, DiscreteRule):
            # Far along the ray, neither the names held nor the gains change any more.
            far = np.sign(direction) * (1.0 + np.abs(problem.holdings))
            far = np.where(direction, far, weights)
            if constraint.values(problem, far).item() > constraint.limit:
                return False
        elif isinstance(constraint, RiskCap):
            if constraint.limit < inf:
                cost += (constraint.penalty or 0.0) * deviation(problem.risk, direction)
                must_be_riskless |= constraint.penalty is None
        else:
            rows = Rows.of(problem, constraint, np.zeros(0))
            values, (lower, upper, _) = rows.values(direction, traded), rows.limits.T
            drift = np.abs(values) * np.isfinite(np.where(values > 0, upper, lower))
            cost += (constraint.penalty or 0.0) * drift.sum()
            drifts += [(rows, drift)] * (constraint.penalty is None)
    profit = returns.dot(direction) - cost
    if not profit > RESIDUAL * (np.abs(returns).dot(traded) + cost):
        return False
    # Only the part of the ray that earns counts, so padding it with other trades loosens nothing.
    earning = min(length, MAX_RATIO * profit / np.abs(returns[traded > 0.0]).max())
    tolerance, total = ZERO_SLOPE * earning / length - EPSILON, float(direction.sum())
    if (
        np.isfinite(problem.budget_limits[int(total > 0.0)])
        and not abs(total) <= tolerance * length
    ):
        return False
    for rows, drift in drifts:
        allowed = _drift_allowed(tolerance, rows.magnitudes(traded, traded), rows.scales() * length)
        if (drift > allowed)[np.isfinite(rows.limits[:, :2]).any(axis=1)].any():
            return False
    return not must_be_riskless or _is_riskless(problem.risk, direction, tolerance)


def _drift_allowed(tolerance: float, magnitude: Array, most: Array) -> Array:
    """`tolerance` times `magnitude` up to `most`, less the rounding of the magnitude beyond it."""
    return tolerance * np.minimum(magnitude, most) - EPSILON * np.maximum(magnitude - most, 0.0)


def _is_riskless(risk: Risk, direction: Array, tolerance: float) -> bool:
    """Whether ``Q direction`` is zero, with each entry measured against its own magnitude."""
    traded, volatility = np.abs(direction), np.sqrt(risk.variance)
    unhedged = volatility.dot(traded) + tolerance * volatility.max() * traded.sum()
    least = volatility.min(where=volatility * traded > 0.0, initial=volatility.max())
    most = volatility * MAX_RATIO * least * traded.sum()
    own = _drift_allowed(tolerance, risk.magnitude_times(traded), most)
    allowed = np.where(traded > 0.0, own, tolerance * volatility * unhedged)
    return not (risk.own_variance.dot(traded) or (np.abs(risk.times(direction)) > allowed).any())
