"""The problem as CVXPY states it, solved by Clarabel. It shares no code with the package."""

import warnings
from contextlib import suppress
from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np

import prism


def covariance(risk):
    if isinstance(risk, prism.DenseRisk):
        return risk.covariance
    inner = risk.factor_covariance
    inner = np.eye(risk.loadings.shape[1]) if inner is None else inner
    return risk.loadings @ inner @ risk.loadings.T + np.diag(risk.specific_variance)


def _between(value, lower, upper):
    below, above = np.flatnonzero(lower > -1e15), np.flatnonzero(upper < 1e15)
    rules = [value[below] >= lower[below]] if len(below) else []
    return rules + ([value[above] <= upper[above]] if len(above) else [])


def clarabel(problem):
    return _solved(partial(_model, problem))


def clarabel_jointly(problems, values, buy_limit, sell_limit):
    """Accounts over the same assets as one large problem, in units of their total value."""

    def model(power_cones):
        weights = [cp.Variable(each.risk.size) for each in problems]
        objective, rules, bought, sold = 0.0, [], 0.0, 0.0
        for problem, share, own in zip(problems, values / values.sum(), weights, strict=True):
            alone, trades = _model(problem, power_cones, own), own - problem.holdings
            objective, rules = objective + share * alone.objective.expr, rules + alone.constraints
            bought, sold = bought + share * cp.pos(trades), sold + share * cp.neg(trades)
        for used, limit in ((bought, buy_limit), (sold, sell_limit)):
            rules += _between(used, np.full(len(limit), -np.inf), limit / values.sum())
        return cp.Problem(cp.Minimize(objective), rules)

    # Clarabel can miss an infeasibility, above all beside power cones, so that is tested first.
    feasibility = cp.Problem(cp.Minimize(0), model(False).constraints)
    with warnings.catch_warnings(), suppress(cp.SolverError):
        warnings.simplefilter("ignore")
        feasibility.solve(cp.SCIPY if feasibility.is_lp() else cp.CLARABEL)
    return ("infeasible", np.inf) if feasibility.status == "infeasible" else _solved(model)


def _solved(build):
    """CVXPY's status and objective, at the tightest tolerance at which Clarabel is accurate.

    If it never is, its inaccurate answer at the tightest.
    """
    fallback = None, None
    for tolerance, power_cones in product((1e-11, 1e-10, 1e-9), (True, False)):
        model = build(power_cones)
        settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # inaccuracy is reported in the status
            model.solve(cp.CLARABEL, max_step_fraction=0.9, **settings)
        if model.status in ("optimal", "infeasible", "unbounded"):
            return model.status, model.value
        fallback = fallback if fallback[0] else (model.status, model.value)
    return fallback


def root(risk):
    values, vectors = np.linalg.eigh(covariance(risk))
    kept = values > 1e-14 * values.max()
    return (vectors[:, kept] * np.sqrt(values[kept])).T if kept.any() else 0.0 * vectors


def _left_side(problem, rule, weights):
    if isinstance(rule, prism.Turnover):
        return rule.scale @ cp.abs(weights - problem.holdings)
    if isinstance(rule, prism.Leverage):
        return rule.scale @ cp.abs(weights)
    if isinstance(rule, prism.TrackingError):
        return cp.norm(root(problem.risk) @ (weights - problem.benchmark))
    if isinstance(rule, prism.Volatility):
        return cp.norm(root(problem.risk) @ weights)
    assert isinstance(rule, prism.Exposure | prism.Policy)
    return rule.matrix @ weights


def _sides(problem, rule, weights):
    """Expressions that the rule wants at or below zero."""
    value = _left_side(problem, rule, weights)
    if not hasattr(rule, "matrix"):
        return [value - rule.limit] if rule.limit < 1e15 else []
    return [each.expr for each in _between(value, rule.lower, rule.upper)]


def _budget(total, budget):
    if isinstance(budget, tuple):
        return _between(cp.hstack([total]), *np.reshape(budget, (2, 1)))
    return [] if budget is None else [total == budget]


def _model(problem, power_cones, weights=None):
    weights = cp.Variable(problem.risk.size) if weights is None else weights
    trades = weights - problem.holdings
    variance = cp.quad_form(weights - problem.benchmark, cp.psd_wrap(covariance(problem.risk)))
    objective = (
        problem.risk_aversion / 2 * variance
        - problem.return_weight * problem.expected_return @ weights
        + problem.buy_cost @ cp.pos(trades)
        + problem.sell_cost @ cp.neg(trades)
        + problem.ridge / 2 * cp.sum_squares(weights)
    )
    if problem.impact.any():
        objective += problem.impact @ cp.power(cp.abs(trades), 1.5, approx=not power_cones)
    if problem.short_cost.any():
        objective += problem.short_cost @ cp.neg(weights)
    rules = _budget(cp.sum(weights), problem.budget)
    rules += _between(weights, problem.lower, problem.upper)
    for rule in problem.constraints:
        for side in _sides(problem, rule, weights):
            if rule.penalty is None:
                rules.append(side <= 0)
            else:
                objective += rule.penalty * cp.sum(cp.pos(side))
    return cp.Problem(cp.Minimize(objective), rules)
