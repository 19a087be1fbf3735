"""A frontier through cvxcla, which traces every turning point by the critical line method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxcla
import numpy as np
from numpy.typing import NDArray

import prism
from prism.evidence.peers.layouts import dense


def tracers(problem: prism.Problem) -> list[Callable[[NDArray], NDArray]]:
    """For each form of the covariance, a call that gives the portfolios at some returns.

    The problem may have a benchmark, bounds, a budget and hard linear constraints, and no costs.
    """
    risk: Any = problem.risk
    n, mean = risk.size, problem.expected_return
    given = {"lower_bounds": problem.lower, "upper_bounds": np.minimum(problem.upper, 1.0)}
    given |= {"a": np.ones((1, n)), "b": np.array([problem.budget])}
    if problem.benchmark.any():
        given["q"] = risk.times(problem.benchmark)
    rules: Any = problem.constraints
    if rules:
        rows = np.vstack([sign * dense(rule.matrix) for rule in rules for sign in (1, -1)])
        sides = np.concatenate([side for rule in rules for side in (rule.upper, -rule.lower)])
        given |= {"g": rows[np.isfinite(sides)], "h": sides[np.isfinite(sides)]}
    if isinstance(risk, prism.FactorRisk):
        parts = (risk.specific_variance, risk.root.T, np.ones(len(risk.root)))
        covariances = [partial(cvxcla.FactorCovariance, *parts)]
    else:
        kinds = (cvxcla.DenseCovariance, cvxcla.IncrementalDenseCovariance)
        covariances = [partial(kind, risk.covariance) for kind in kinds]

    def trace(covariance: Callable[[], Any], wanted: NDArray) -> NDArray:
        points = cvxcla.CLA(mean, covariance(), **given).turning_points
        corners = np.array([point.weights for point in reversed(points)])
        # Between two turning points, the weights are linear in the return.
        place = np.interp(wanted, corners @ mean, np.arange(len(corners)))
        below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
        return corners[below] + (place - below)[:, None] * (corners[above] - corners[below])

    return [partial(trace, covariance) for covariance in covariances]
