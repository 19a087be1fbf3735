"""The best Sharpe ratio: the point of the frontier whose tangent passes through the origin."""

from dataclasses import fields, replace
from math import inf, nan, sqrt

import numpy as np

from prism.checks.entry import check
from prism.model.constraints import Volatility
from prism.model.errors import InputError
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.status import Status
from prism.tradeoff import ACCURACY, ARBITRAGE, EXTREME, BestRatio, Curve, NoPortfolioError, Point

_RISKLESS = (
    "a portfolio with no risk has a positive return; give expected_return in excess of the "
    "riskless rate, or bound the riskless assets"
)
_NO_RETURN = "no portfolio within the rules has a positive expected return after its costs"
_VANISHING = (
    "it is best as the positions shrink to nothing, since their costs grow faster than their "
    "return; require some investment, with an upper bound on cash or a fixed budget"
)
# Risky positions below this share of the account show that the search tends to none.
_VANISHED = 1e-4
_LEVERED = "it keeps rising as the positions grow; bound them, or add a prism.Leverage"


def max_sharpe(problem: Problem, deadline: float | None = None, device: str = "auto") -> BestRatio:
    """Find the portfolio with the best ratio of expected return to volatility.

    The return is net of the objective's other terms: costs, tax, ridge and penalties.
    Give `expected_return` in excess of the riskless rate. The benchmark matters only to a cap on
    tracking error, and `risk_aversion` only chooses among portfolios that tie, as when the budget
    is open and all multiples of the best have the same ratio.

    Parameters
    ----------
    problem : Problem
        The account. Its constraints hold, and its costs reduce the return.
    deadline, device
        As for `solve`. The deadline covers the whole search.

    Returns
    -------
    Solution
        With the ratio as ``sharpe``. It is ``certified`` when the checks prove that no feasible
        portfolio has a better one, and ``infeasible`` when there is none at all.

    Raises
    ------
    InputError
        If no portfolio has a positive return, or the ratio has no maximum: it may rise without
        limit, or be best as the positions grow or vanish.
    """
    curve = Curve(problem, deadline, device, total=True)
    riskless = 1e-20 * problem.risk.largest_variance * problem.unit**2

    def error(point: Point) -> float:
        """``aversion variance - return_weight net``, which is zero at the tangency portfolio."""
        if point.variance == inf:
            raise InputError(f"the Sharpe ratio has no maximum: {ARBITRAGE}")
        reward, risk = problem.return_weight * point.net, point.aversion * point.variance
        if point.variance <= riskless and reward <= risk + ACCURACY * curve.typical * riskless**0.5:
            return curve.typical * riskless  # no risk is taken, so try less aversion
        return risk - reward if abs(risk - reward) > ACCURACY * risk else 0.0

    try:
        last = curve.at(problem.risk_aversion or curve.typical)
        if error(last) and last.net > 0.0 and last.variance > riskless:
            last = curve.at(problem.return_weight * last.net / last.variance)
        last = curve.search(error, curve.points[:], 1.0)
    except NoPortfolioError as stop:
        if not curve.points:
            return _with_ratio(stop.solution, nan)
        last, curve.seconds = curve.points[-1], -1.0
    risky = [point for point in curve.points if point.variance > riskless and point.net > 0.0]
    if risky and error(curve.points[0]) and curve.seconds >= 0.0 and _vanishes(problem, last):
        raise InputError(f"the Sharpe ratio has no maximum: {_VANISHING}")
    if error(last) and curve.seconds >= 0.0:
        if error(last) < 0.0 and last.aversion > curve.typical * EXTREME:
            raise InputError(f"the Sharpe ratio has no maximum: {_RISKLESS}")
        if not risky:
            raise InputError(f"the Sharpe ratio has no meaning: {_NO_RETURN}")
        if last.variance > curve.most_variance:
            raise InputError(f"the Sharpe ratio has no maximum: {_LEVERED}")
    best = max(risky, key=_ratio) if error(last) and risky else last
    found = _with_ratio(best.solution, _ratio(best))
    found.steps = sum(point.solution.steps for point in curve.points)
    found.timings = {
        name: sum(point.solution.timings[name] for point in curve.points) for name in found.timings
    }
    proved = not error(best) and _proves_best_ratio(problem, best)
    found.status = Status.CERTIFIED if proved else Status.FEASIBLE
    verdict = (
        "no portfolio within the rules beats it" if proved else "it is the best that was found"
    )
    found.explanation = f"The Sharpe ratio is {found.sharpe:.6g}, and {verdict}."
    return found


def _vanishes(problem: Problem, point: Point) -> bool:
    """Whether next to nothing is at risk, and the return shrinks with the risk.

    At a ratio S, the optimum has volatility S / aversion, so its return is ``aversion variance``.
    A riskless return would be far more.
    """
    assert point.solution.weight_vector is not None
    invested = np.abs(point.solution.weight_vector[problem.risk.variance > 0.0]).sum()
    reward, risk = problem.return_weight * point.net, point.aversion * point.variance
    noise = 1e-14 * problem.return_weight * problem.largest["expected_return"] * problem.unit
    return invested < _VANISHED * problem.unit and reward <= 2.0 * risk + noise


def _ratio(point: Point) -> float:
    return point.net / sqrt(point.variance) if point.variance else nan


def _with_ratio(solution: Solution, sharpe: float) -> BestRatio:
    best = BestRatio(**{f.name: getattr(solution, f.name) for f in fields(Solution)}, sharpe=sharpe)
    best.problem = solution.problem
    return best


def _proves_best_ratio(problem: Problem, point: Point) -> bool:
    """The ratio is at most S if S times the volatility, less the net return, is never negative."""
    y, slope = point.solution.multipliers, point.aversion * sqrt(point.variance)
    assert y is not None
    constraints = [*problem.constraints, Volatility(0.0, penalty=slope)]
    certificate = replace(y, constraints=(*y.constraints, np.array([slope])), tree=None)
    penalised = problem.replace(risk_aversion=0.0, constraints=constraints)
    return check(penalised, point.solution.weight_vector, certificate).status is Status.CERTIFIED
