"""Changes to a convex problem that must alter neither its status nor its optimum.

Each takes a problem and a generator, and returns the changed problem and its objective's scale.
"""

import numpy as np

import prism
from tests.stress.mandates import mandate

_COSTS = ("buy_cost", "sell_cost", "impact", "short_cost")
_PER_ASSET = ("holdings", "benchmark", "expected_return", "lower", "upper", *_COSTS)


def _rebuilt(constraint, order=slice(None), scale=1.0):
    """A constraint over the assets in another order, with its penalty scaled."""
    kind, penalty = type(constraint), constraint.penalty and scale * constraint.penalty
    if hasattr(constraint, "matrix"):
        limits = constraint.lower, constraint.upper
        return prism.Exposure(constraint.matrix[:, order], *limits, penalty=penalty)
    if hasattr(constraint, "scale"):
        return kind(constraint.limit, constraint.scale[order], penalty=penalty)
    return kind(constraint.limit, penalty=penalty)


def idle_constraints(problem, random):
    size = problem.risk.size
    idle = [
        *(kind(np.inf) for kind in (prism.Turnover, prism.Leverage, prism.TrackingError)),
        prism.Volatility(np.inf, penalty=1.0),
        prism.Volatility(0.0, penalty=0.0),
        prism.MaxNames(size + int(random.integers(3))),
        prism.Policy(random.normal(size=size), np.inf),
        prism.Exposure(random.normal(size=(3, size)), 0.0, 0.0, penalty=0.0),
        prism.Exposure(np.zeros((2, size)), [-np.inf, -1.0], [np.inf, 1.0]),
    ]
    constraints = list(problem.constraints)
    for at in random.choice(len(idle), 3, replace=False):
        constraints.insert(random.integers(len(constraints) + 1), idle[at])
    return problem.replace(constraints=constraints), 1.0


def reordered_assets(problem, random):
    order, risk = random.permutation(problem.risk.size), problem.risk
    if isinstance(risk, prism.DenseRisk):
        risk = prism.DenseRisk(risk.covariance[np.ix_(order, order)])
    else:
        parts = risk.loadings[order], risk.specific_variance[order], risk.factor_covariance
        risk = prism.FactorRisk(*parts)
    fields = {name: getattr(problem, name)[order] for name in _PER_ASSET}
    constraints = [_rebuilt(each, order) for each in problem.constraints]
    return problem.replace(risk=risk, constraints=constraints, **fields), 1.0


def scaled_objective(problem, random):
    scale = 10 ** random.uniform(-6, 6)
    names = ("risk_aversion", "return_weight", "ridge", *_COSTS)
    fields = {name: scale * getattr(problem, name) for name in names}
    constraints = [_rebuilt(each, scale=scale) for each in problem.constraints]
    return problem.replace(constraints=constraints, **fields), scale


CHANGES = (idle_constraints, reordered_assets, scaled_objective)


def fault(change, seed):
    problem = mandate(seed)
    changed, scale = change(problem, np.random.default_rng([seed, 2]))
    before, after = prism.solve(problem), prism.solve(changed)
    if before.status != after.status:
        return f"{before.status} became {after.status}"
    if before.status not in ("certified", "infeasible", "unbounded"):
        return f"both are {before.status}"
    if before.status == "certified":
        allowed = 2e-8 * sum(map(abs, before.terms.values())) + 1e-14
        if not abs(after.objective / scale - before.objective) <= allowed:
            return f"the optimum {before.objective!r} became {after.objective / scale!r}"
    return None
