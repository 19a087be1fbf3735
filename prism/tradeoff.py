"""The efficient frontier, and the search on the risk aversion that `max_sharpe` shares with it.

Both weigh risk against *net return*: expected return less every other term of the objective, that
is costs, tax, ridge and penalties. Each optimum at some aversion is efficient in those two.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import inf, nan, sqrt
from numbers import Integral
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from prism.many import solve_many
from prism.model.columns import dot
from prism.model.constraints import deviation
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.numbers import ALLOWANCE, FINITE, require, to_floats, to_scalar
from prism.model.problem import Problem, require_problem
from prism.model.solution import Solution
from prism.model.stack import can_stack
from prism.model.status import Status
from prism.solve import solve

if TYPE_CHECKING:
    import pandas as pd

# An aversion this many times the typical one leaves nothing but risk, to rounding.
EXTREME = 1e10
_MOST_GROWTH = 30.0  # of the aversion in one trial, until the root is closely bracketed
ACCURACY = 1e-10
# Positions this many times the account show that the search diverges.
_DIVERGED = 1e4
_MOST_TRIALS = 60
_MOST_ROUNDS = 8  # of trials for all targets at once. The rest are then sought one by one.
# A problem that is not convex has gaps in its frontier, which no aversion reaches.
_MOST_UNPROVED_TRIALS = 12

ARBITRAGE = "a riskless trade earns a return without limit; bound the positions"
_ENDLESS = "the return has no maximum; bound the positions or the risk, or give points as returns"


# Released pickles name this class by this module.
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


class Point(NamedTuple):
    problem: Problem
    solution: Solution
    variance: float
    net: float  # the net return

    @property
    def aversion(self) -> float:
        return self.problem.risk_aversion


class NoPortfolioError(Exception):
    def __init__(self, solution: Solution) -> None:
        self.solution = solution


class Curve:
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
        self.points: list[Point] = []

    def at(self, aversion: float) -> Point:
        """The optimum; its variance is inf where the problem is unbounded."""
        given, began = self.problem, perf_counter()
        returns = given.expected_return - aversion * self.shift
        problem = given.replace(risk_aversion=aversion, expected_return=returns)
        near = [p for p in self.points[-4:] if 0.1 * aversion < p.aversion < 10.0 * aversion]
        deadline = None if self.seconds == inf else max(self.seconds, 0.0)
        solution = solve(problem, deadline, self.device, near[-1].solution if near else None)
        self.seconds -= perf_counter() - began - solution.timings["compile"]
        if solution.status is Status.UNBOUNDED:
            return Point(problem, solution, inf, inf)
        self.points.append(self._point(solution))
        return self.points[-1]

    def _point(self, solution: Solution) -> Point:
        given, weights = self.problem, solution.weight_vector
        if weights is None or solution.problem is None:
            raise NoPortfolioError(solution)
        offset = weights - self.centre
        costs = sum(v for name, v in solution.terms.items() if name not in ("risk", "return"))
        net = float(given.expected_return.dot(weights)) - costs / given.return_weight
        variance = max(float(given.risk.times(offset).dot(offset)), 0.0)
        return Point(solution.problem, solution, variance, net)

    def approach(self, targets: Array, close: float) -> dict[float, Point]:
        """The optima whose net returns are within `close` of some of the sorted `targets`.

        Each round is one call of `solve_many`. On one face of the constraints, the net return is
        linear in one over the aversion, so a secant through two points of that face is exact.
        """
        given, found = self.problem, {}
        known = np.array([(1.0 / p.aversion, p.net) for p in self.points if p.aversion]).T
        trials = np.geomspace(1e-3, 1e2, max(len(targets), 10)) / self.typical
        for _ in range(_MOST_ROUNDS if len(targets) else 0):
            began, deadline = perf_counter(), max(self.seconds, 0.0)
            solved = solve_many(given, deadline, self.device, 1, risk_aversion=1.0 / trials)
            self.seconds -= perf_counter() - began - solved._loading
            offsets = (solved._weights - self.centre).T
            risk = 0.5 / trials * dot(given.risk.times(offsets), offsets)
            nets = (risk - solved.objective) / given.return_weight
            for at, trial in np.argwhere(np.abs(nets - targets[:, None]) <= close).tolist():
                found[targets.item(at)] = self._point(solved[trial])
            targets = targets[[target not in found for target in targets.tolist()]]
            if not len(targets) or self.seconds < 0.0 or np.isnan(nets).any():
                break
            known = np.hstack([known, [trials, nets]])
            places, values = known[:, known[0].argsort()]
            trials = _secants(places, values, targets)
        return found

    def search(self, error: Callable[[Point], float], known: list[Point], power: float) -> Point:
        """A safeguarded secant method in ``aversion**power``, for the root of a rising `error`."""
        trials = [(point.aversion, error(point), point) for point in known]
        low = max((aversion for aversion, found, _ in trials if found < 0.0), default=0.0)
        high = min((aversion for aversion, found, _ in trials if found > 0.0), default=inf)
        for count in range(_MOST_TRIALS):
            _, found, point = trials[-1]
            unproved = count >= _MOST_UNPROVED_TRIALS and point.solution.status != Status.CERTIFIED
            beyond = high < self.typical / EXTREME or low > self.typical * EXTREME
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


def _secants(places: Array, values: Array, targets: Array) -> Array:
    """Where a rising function may meet each target: by the secant through the two nearest of the
    sorted points, or else, if that leaves the bracket, by the chord across it."""
    above = np.maximum.accumulate(values).searchsorted(targets).clip(1, len(places) - 1)
    first, second = np.abs(values - targets[:, None]).argpartition(1)[:, :2].T
    with np.errstate(all="ignore"):
        slopes = (places[second] - places[first]) / (values[second] - values[first])
        roots = places[first] + (targets - values[first]) * slopes
    is_inside = (places[above - 1] < roots) & (roots < places[above])
    return np.where(is_inside, roots, np.interp(targets, values, places))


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
    curve = Curve(problem, deadline, device, total=False)
    wanted, found = _read_points(points), []
    try:
        safest = curve.at(curve.typical * EXTREME)
        if safest.variance == inf:
            raise InputError(f"there is no frontier: {ARBITRAGE}")
        for point in _trace(curve, safest, _most_return(curve), wanted):
            found.append(point)  # the rows so far outlast an interruption
    except NoPortfolioError as stop:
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


def _most_return(curve: Curve) -> Point:
    """A little aversion picks the least risky of portfolios that tie for the most return."""
    riskiest = curve.at(0.0)
    if riskiest.variance == inf:
        return riskiest
    averse = curve.at(1e-6 * curve.typical)
    return averse if averse.net >= riskiest.net - 1e-14 * abs(riskiest.net) else riskiest


def _trace(
    curve: Curve, safest: Point, riskiest: Point, wanted: int | list[float]
) -> Iterator[Point]:
    def progress(point: Point) -> float:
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
    close = 1e-4 * span if by_risk else ACCURACY * span
    if max(wanted) > last + 1e-7 * span and not by_risk:
        raise InputError(f"points asks for a return of {max(wanted):g}; the most is {last:g}")
    inner = np.unique([target for target in wanted if first + close < target < last - close])
    reached = curve.approach(inner, close) if can_stack(curve.problem) else {}
    for target in wanted:
        if target in reached:
            yield reached[target]
            continue
        if curve.seconds < 0.0:
            return
        if not first + close < target < last - close:
            yield safest if target <= first + close else riskiest
            continue

        def error(point: Point, target: float = target) -> float:
            return target - progress(point) if abs(target - progress(point)) > close else 0.0

        # The two ends, which come first, bracket it. The latest points are the nearest.
        near = sorted(
            curve.points[:3] + curve.points[3:][-4:], key=lambda point: -abs(error(point))
        )
        yield curve.search(error, near, -1.0)


def _table(problem: Problem, points: list[Point]) -> "pd.DataFrame":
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
