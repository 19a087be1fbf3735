"""The best Sharpe ratio and the efficient frontier, as searches on the risk aversion.

Both weigh risk against *net return*: expected return less every other term of the objective, that
is costs, tax, ridge and penalties. Each optimum at some aversion is efficient in those two.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from math import inf, nan, sqrt
from numbers import Integral
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from prism.checks.check import check
from prism.model.constraints import Volatility, deviation
from prism.model.errors import InputError
from prism.model.numbers import ALLOWANCE, FINITE, require, to_floats, to_scalar
from prism.model.problem import Problem, require_problem
from prism.model.solution import Solution
from prism.model.status import Status
from prism.solve import solve

if TYPE_CHECKING:
    import pandas as pd

# An aversion this many times the typical one leaves nothing but risk, to rounding.
_EXTREME = 1e10
_MOST_GROWTH = 30.0  # of the aversion in one trial, until the root is closely bracketed
_ACCURACY = 1e-10
# Positions this many times the account show that the search diverges.
_DIVERGED = 1e4
_MOST_TRIALS = 60
# A problem that is not convex has gaps in its frontier, which no aversion reaches.
_MOST_UNPROVED_TRIALS = 12

_ARBITRAGE = "a riskless trade earns a return without limit; bound the positions"
_RISKLESS = (
    "a portfolio with no risk has a positive return; give expected_return in excess of the "
    "riskless rate, or bound the riskless assets"
)
_NO_RETURN = "no portfolio within the rules has a positive expected return after its costs"
_LEVERED = "it keeps rising as the positions grow; bound them, or add a prism.Leverage"
_ENDLESS = "the return has no maximum; bound the positions or the risk, or give points as returns"


@dataclass(eq=False, repr=False)
class BestRatio(Solution):
    """The `Solution` that `max_sharpe` returns.

    Its `problem` is the given one at the aversion that makes this portfolio optimal. The objective
    and the multipliers are that problem's, so it is the one to give to `prism.check`.

    Attributes
    ----------
    sharpe : float
        Net return over volatility, for one period of the risk model. NaN without a portfolio.
    """

    sharpe: float = nan


class _Point(NamedTuple):
    problem: Problem
    solution: Solution
    variance: float
    net: float  # the net return

    @property
    def aversion(self) -> float:
        return self.problem.risk_aversion


class _NoPortfolioError(Exception):
    def __init__(self, solution: Solution) -> None:
        self.solution = solution


class _Curve:
    """One problem's optima at any aversion. With `total`, risk ignores the benchmark."""

    def __init__(self, problem: Problem, deadline: float | None, device: str, total: bool) -> None:
        require_problem(problem)
        reward = problem.return_weight * problem.largest["expected_return"]
        if not reward:
            field = "expected_return" if problem.return_weight else "return_weight"
            raise InputError(f"{field} is zero, so there is no return to weigh against risk")
        if not problem.risk.largest_variance:
            raise InputError(
                "risk is zero for every asset, so there is none to weigh return against"
            )
        self.problem, self.device = problem, device
        self.seconds = inf if deadline is None else to_scalar("deadline", deadline, ALLOWANCE)
        self.typical = reward / (problem.risk.largest_variance * problem.unit)
        self.most_variance = problem.risk.largest_variance * (_DIVERGED * problem.unit) ** 2
        self.centre = problem.risk.axis.zeros if total else problem.benchmark
        # A cap on tracking error needs the benchmark, so shifted returns cancel it in the risk.
        self.shift = problem.risk.times(problem.benchmark - self.centre) / problem.return_weight
        self.points: list[_Point] = []

    def at(self, aversion: float) -> _Point:
        """The optimum; its variance is inf where the problem is unbounded."""
        given, began = self.problem, perf_counter()
        returns = given.expected_return - aversion * self.shift
        problem = given.replace(risk_aversion=aversion, expected_return=returns)
        near = [p for p in self.points[-4:] if 0.1 * aversion < p.aversion < 10.0 * aversion]
        deadline = None if self.seconds == inf else max(self.seconds, 0.0)
        solution = solve(problem, deadline, self.device, near[-1].solution if near else None)
        self.seconds -= perf_counter() - began - solution.timings["compile"]
        weights = solution.weight_vector
        if solution.status is Status.UNBOUNDED:
            return _Point(problem, solution, inf, inf)
        if weights is None:
            raise _NoPortfolioError(solution)
        offset = weights - self.centre
        costs = sum(v for name, v in solution.terms.items() if name not in ("risk", "return"))
        net = float(given.expected_return.dot(weights)) - costs / given.return_weight
        variance = max(float(given.risk.times(offset).dot(offset)), 0.0)
        self.points.append(_Point(problem, solution, variance, net))
        return self.points[-1]

    def search(self, error: Callable[[_Point], float], known: list[_Point], power: float) -> _Point:
        """A safeguarded secant method in ``aversion**power``, for the root of a rising `error`."""
        trials = [(point.aversion, error(point), point) for point in known]
        low = max((aversion for aversion, found, _ in trials if found < 0.0), default=0.0)
        high = min((aversion for aversion, found, _ in trials if found > 0.0), default=inf)
        for count in range(_MOST_TRIALS):
            _, found, point = trials[-1]
            unproved = count >= _MOST_UNPROVED_TRIALS and point.solution.status != Status.CERTIFIED
            beyond = high < self.typical / _EXTREME or low > self.typical * _EXTREME
            beyond |= found > 0.0 and point.variance > self.most_variance
            if not found or unproved or beyond or self.seconds < 0.0 or high - low <= 1e-14 * low:
                break
            aversion = _secant([each[:2] for each in trials[-2:] if each[0]], power)
            slow = count > 2 and abs(found) > 0.5 * abs(trials[-3][1])
            if slow or not low < aversion < high:
                aversion = sqrt(low * high) if low and high < inf else inf if low else 0.0
            if high > _MOST_GROWTH * low:
                aversion = min(
                    max(aversion, low or high / _MOST_GROWTH), (low or high) * _MOST_GROWTH
                )
            point = self.at(aversion)
            found = error(point)
            low, high = (aversion, high) if found < 0.0 else (low, aversion)
            trials.append((aversion, found, point))
        return trials[-1][2]


def _secant(trials: list[tuple[float, float]], power: float) -> float:
    if len(trials) < 2 or trials[0][1] == trials[1][1]:
        return nan
    (first, before), (last, found) = trials
    root = last**power - found * (last**power - first**power) / (found - before)
    return root ** (1.0 / power) if root > 0.0 else nan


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
        If no portfolio has a positive return, or the ratio has no maximum.
    """
    curve = _Curve(problem, deadline, device, total=True)
    riskless = 1e-20 * problem.risk.largest_variance * problem.unit**2

    def error(point: _Point) -> float:
        """``aversion variance - return_weight net``, which is zero at the tangency portfolio."""
        if point.variance == inf:
            raise InputError(f"the Sharpe ratio has no maximum: {_ARBITRAGE}")
        reward, risk = problem.return_weight * point.net, point.aversion * point.variance
        if (
            point.variance <= riskless
            and reward <= risk + _ACCURACY * curve.typical * riskless**0.5
        ):
            return curve.typical * riskless  # no risk is taken, so try less aversion
        return risk - reward if abs(risk - reward) > _ACCURACY * risk else 0.0

    try:
        last = curve.at(problem.risk_aversion or curve.typical)
        if error(last) and last.net > 0.0 and last.variance > riskless:
            last = curve.at(problem.return_weight * last.net / last.variance)
        last = curve.search(error, curve.points[:], 1.0)
    except _NoPortfolioError as stop:
        if not curve.points:
            return _with_ratio(stop.solution, nan)
        last, curve.seconds = curve.points[-1], -1.0
    risky = [point for point in curve.points if point.variance > riskless and point.net > 0.0]
    if error(last) and curve.seconds >= 0.0:
        if error(last) < 0.0 and last.aversion > curve.typical * _EXTREME:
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


def _ratio(point: _Point) -> float:
    return point.net / sqrt(point.variance) if point.variance else nan


def _with_ratio(solution: Solution, sharpe: float) -> BestRatio:
    best = BestRatio(**{f.name: getattr(solution, f.name) for f in fields(Solution)}, sharpe=sharpe)
    best.problem = solution.problem
    return best


def _proves_best_ratio(problem: Problem, point: _Point) -> bool:
    """The ratio is at most S if S times the volatility, less the net return, is never negative."""
    y, slope = point.solution.multipliers, point.aversion * sqrt(point.variance)
    assert y is not None
    constraints = [*problem.constraints, Volatility(0.0, penalty=slope)]
    certificate = replace(y, constraints=(*y.constraints, np.array([slope])))
    penalised = problem.replace(risk_aversion=0.0, constraints=constraints)
    return check(penalised, point.solution.weight_vector, certificate).status is Status.CERTIFIED


def frontier(
    problem: Problem,
    points: int | Iterable[float] = 50,
    deadline: float | None = None,
    device: str = "auto",
) -> "pd.DataFrame":
    """Trace the efficient portfolios, from least risk to most return.

    Parameters
    ----------
    problem : Problem
        Its `risk_aversion` is what varies. Every constraint holds at every point.
    points : int, or numbers
        How many portfolios, spread along the whole frontier; or the net return that each must
        reach, in which case a row is the least risky portfolio that does.
    deadline, device
        As for `solve`. When the deadline comes, the table holds the rows that were reached.

    Returns
    -------
    DataFrame
        One row per portfolio. ``risk`` is the deviation from the benchmark, which is the
        ``volatility`` if there is none. ``net_return`` is ``expected_return`` less the objective's
        costs, tax, ridge and penalties. Solving at ``risk_aversion`` gives the row's ``solution``,
        whose ``status`` and ``gap`` are shown.

    Raises
    ------
    InputError
        If the constraints conflict, or the return has no maximum and `points` is a count.
    """
    curve = _Curve(problem, deadline, device, total=False)
    wanted, found = _read_points(points), []
    try:
        safest = curve.at(curve.typical * _EXTREME)
        if safest.variance == inf:
            raise InputError(f"there is no frontier: {_ARBITRAGE}")
        for point in _trace(curve, safest, _most_return(curve), wanted):
            found.append(point)  # the rows so far outlast an interruption
    except _NoPortfolioError as stop:
        if stop.solution.status is not Status.TIMEOUT:
            raise InputError(f"there is no frontier. {stop.solution.explanation}") from None
    return _table(problem, found)


def _read_points(points: Any) -> int | list[float]:
    if isinstance(points, Integral) and not isinstance(points, bool) and int(points) >= 2:
        return int(points)
    returns = to_floats("points", list(points) if isinstance(points, Iterator) else points)
    if returns.ndim != 1 or not returns.size:
        raise InputError(
            f"points is {points!r}; give a whole number from 2 up, or a list of returns"
        )
    require("points", returns, FINITE, "entry {}".format)
    return returns.tolist()


def _most_return(curve: _Curve) -> _Point:
    """A little aversion picks the least risky of portfolios that tie for the most return."""
    riskiest = curve.at(0.0)
    if riskiest.variance == inf:
        return riskiest
    averse = curve.at(1e-6 * curve.typical)
    return averse if averse.net >= riskiest.net - 1e-14 * abs(riskiest.net) else riskiest


def _trace(
    curve: _Curve, safest: _Point, riskiest: _Point, wanted: int | list[float]
) -> Iterator[_Point]:
    def progress(point: _Point) -> float:
        # Penalties change steeply near the least risk, where equal steps in return would cluster.
        return sqrt(max(point.variance - safest.variance, 0.0)) if by_risk else point.net

    by_risk = isinstance(wanted, int) and "penalty" in safest.solution.terms
    first, last = progress(safest), progress(riskiest)
    if isinstance(wanted, int):
        if last == inf:
            raise InputError(f"the frontier has no end: {_ENDLESS}")
        wanted = np.linspace(first, last, wanted).tolist()
    span = max(abs(value) for value in (first, last, *wanted) if value < inf)
    # Rounding in the least variance is magnified by the square root.
    close = 1e-4 * span if by_risk else _ACCURACY * span
    if max(wanted) > last + 1e-7 * span and not by_risk:
        raise InputError(f"points asks for a return of {max(wanted):g}; the most is {last:g}")
    for target in wanted:
        if curve.seconds < 0.0:
            return
        if not first + close < target < last - close:
            yield safest if target <= first + close else riskiest
            continue

        def error(point: _Point, target: float = target) -> float:
            return target - progress(point) if abs(target - progress(point)) > close else 0.0

        # The two ends, which come first, bracket it. The latest points are the nearest.
        near = sorted(
            curve.points[:3] + curve.points[3:][-4:], key=lambda point: -abs(error(point))
        )
        yield curve.search(error, near, -1.0)


def _table(problem: Problem, points: list[_Point]) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for point in points:
        solution = point.solution
        assert solution.weight_vector is not None
        gross = float(problem.expected_return.dot(solution.weight_vector))
        volatility = deviation(problem.risk, solution.weight_vector)
        figures = sqrt(point.variance), gross, point.net, volatility, point.aversion
        rows.append((*figures, str(solution.status), solution.gap, solution))
    names = "risk", "expected_return", "net_return", "volatility", "risk_aversion"
    return pd.DataFrame(rows, columns=[*names, "status", "gap", "solution"])
