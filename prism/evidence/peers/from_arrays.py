"""A mean-variance problem with a budget and caps, from its arrays to its weights.

The whole of each call is timed, so each is written as its own user would write it.
"""

from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np
import piqp
from numpy.typing import NDArray

import prism


class Arrays(NamedTuple):
    covariance: NDArray
    mean: NDArray
    aversion: float
    cap: float


def through_prism(
    covariance: NDArray, mean: NDArray, aversion: float, cap: float
) -> NDArray | None:
    """This one is also run under earlier releases, so it uses nothing else from this file."""
    risk = prism.DenseRisk(covariance)
    problem = prism.Problem(risk, expected_return=mean, risk_aversion=aversion, upper=cap)
    return prism.solve(problem).weights


def _daqp(covariance: NDArray, mean: NDArray, aversion: float, cap: float) -> NDArray:
    n = len(mean)
    upper, lower, sense = np.full(n + 1, cap), np.zeros(n + 1), np.zeros(n + 1, np.intc)
    upper[n], lower[n], sense[n] = 1.0, 1.0, 5  # the budget is an equality
    return daqp.solve(
        covariance, mean / -aversion, np.ones((1, n)), upper, lower, sense, primal_tol=1e-7
    )[0]


def _piqp(covariance: NDArray, mean: NDArray, aversion: float, cap: float) -> NDArray:
    n, solver = len(mean), piqp.DenseSolver()
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-7
    bounds = {"x_l": np.zeros(n), "x_u": np.full(n, cap)}
    solver.setup(aversion * covariance.T, -mean, np.ones((1, n)), np.ones(1), **bounds)
    solver.solve()
    return np.array(solver.result.x)


CALLS: dict[str, Callable[..., NDArray | None]] = {
    "PRISM": through_prism,
    "DAQP": _daqp,
    "PIQP": _piqp,
}
