"""The two-solve heuristic of Moehle, Kochenderfer, Boyd and Ang, on Clarabel's own interface.

Both solves are quadratic programmes with a diagonal Hessian and one row per lot, which Clarabel
solves faster than a variable per lot. A trade is ``v + z``: ``z`` runs along the envelope's
straight bridge, and ``v`` pays the asset's curvature and the highest of its cost lines. As for
every comparator, building the matrices is not timed, and here neither is the envelope.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import isotonic_regression

import prism
from prism.evidence.peers.form import Form
from prism.evidence.peers.native import Clarabel, PeerAnswer, PeerSettings

# Weights and costs in these units take Clarabel the least time, and need no equilibration.
UNIT, COST_SCALE = 1e-2, 1e4


class _Bridges(NamedTuple):
    """The tangent of this slope runs from a trade of ``-sale`` to one of ``purchase``."""

    kinked: NDArray
    sale: NDArray
    purchase: NDArray
    slope: NDArray


def two_solves(
    problem: prism.Problem, settings: PeerSettings | None = None
) -> Iterator[PeerAnswer]:
    """Rehearse the first solve, to build the second. The timed generator then runs both."""

    def solve(form: Form) -> Iterator[PeerAnswer]:
        return Clarabel(form, settings or PeerSettings(), equilibrate_enable=False).answers()

    envelope, bridges = envelope_form(problem)
    rehearsal = next(solve(envelope))
    assert rehearsal.weights is not None
    buying = 2 * (rehearsal.weights - problem.holdings) >= bridges.purchase - bridges.sale
    least, most = _trade_limits(problem)
    least = np.where(bridges.kinked & buying, 0.0, least)
    most = np.where(bridges.kinked & ~buying, 0.0, most)
    settled = _form(problem, least, most, _find_bridges(problem, least, most))
    solves = solve(envelope), solve(settled)

    def answers() -> Iterator[PeerAnswer]:
        first, second = map(next, solves)
        steps = (first.steps or 0) + (second.steps or 0)
        yield second._replace(optimal=first.optimal and second.optimal, steps=steps)

    return answers()


def envelope_form(problem: prism.Problem) -> tuple[Form, _Bridges]:
    """The relaxation, for factor risk with a budget and finite bounds."""
    risk = problem.risk
    plain = isinstance(risk, prism.FactorRisk) and risk.factor_covariance is None
    bounded = np.isfinite(problem.upper).all() and (_curvature(problem) > 0).all()
    if not (plain and bounded) or problem.constraints or problem.impact.any():
        raise ValueError("the tax comparator takes only accounts like those of `tax_account`")
    least, most = _trade_limits(problem)
    bridges = _find_bridges(problem, least, most)
    return _form(problem, least, most, bridges), bridges


class _Lots(NamedTuple):
    asset: NDArray
    rate: NDArray
    sold: NDArray
    sold_before: NDArray
    tax_before: NDArray

    def due(self, trades: NDArray) -> NDArray:
        taken = np.clip(-trades[self.asset], self.sold_before, self.sold) - self.sold_before
        return np.bincount(self.asset, self.rate * taken, len(trades))


@lru_cache(maxsize=1)
def _convex_lots(problem: prism.Problem) -> _Lots:
    """The heuristic needs selling to be convex, so where a wash sale bends it, it gets the hull."""
    lots: Any = problem.tax_schedule
    rate, before = np.array(lots.rate), np.array(lots.tax_before)
    size = lots.sold - lots.sold_before
    for own in map(slice, lots.start[:-1], lots.start[1:]):
        if (np.diff(rate[own]) < 0).any():
            rate[own] = isotonic_regression(rate[own], weights=size[own] + 1e-300).x
            before[own] = np.cumsum(rate[own] * size[own]) - rate[own] * size[own]
    return _Lots(lots.asset, rate, lots.sold, lots.sold_before, before)


def _trade_limits(problem: prism.Problem) -> tuple[NDArray, NDArray]:
    return problem.lower - problem.holdings, problem.ceiling - problem.holdings


def _curvature(problem: prism.Problem) -> NDArray:
    return problem.risk_aversion * problem.risk.own_variance + problem.ridge


def _find_bridges(problem: prism.Problem, least: NDArray, most: NDArray) -> _Bridges:
    """Bisects on the slope at which the best sale and the best purchase are equally good."""
    lots = _convex_lots(problem)
    n, asset, curvature = len(least), lots.asset, _curvature(problem)
    first_rate = np.zeros(n)
    np.minimum.at(first_rate, asset, lots.rate)
    low, high = problem.buy_cost, -problem.sell_cost - first_rate
    kinked = (low < high) & (least < 0) & (most > 0)
    for _ in range(60):
        slope = (low + high) / 2
        purchase = np.clip((slope - problem.buy_cost) / curvature, 0, most)
        wanted = (-(slope + problem.sell_cost)[asset] - lots.rate) / curvature[asset]
        taken = np.minimum(np.minimum(wanted, -least[asset]), lots.sold) - lots.sold_before
        sale = np.bincount(asset, np.maximum(taken, 0), n)
        buying = purchase * (problem.buy_cost - slope + curvature * purchase / 2)
        selling = sale * (problem.sell_cost + slope + curvature * sale / 2) + lots.due(-sale)
        low, high = np.where(buying < selling, (low, slope), (slope, high))
    return _Bridges(kinked, sale * kinked, purchase * kinked, slope)


def _cost_lines(
    problem: prism.Problem, least: NDArray, most: NDArray, bridges: _Bridges
) -> tuple[NDArray, NDArray, NDArray]:
    """The asset, slope and intercept of each line under the piecewise linear cost of ``v``."""
    lots = _convex_lots(problem)
    asset, sale, length = lots.asset, bridges.sale, bridges.sale + bridges.purchase
    reachable = np.minimum(lots.sold, -least[asset]) > np.maximum(lots.sold_before, sale[asset])
    reachable &= np.minimum(lots.sold, -least[asset]) - sale[asset] > 1e-15
    selling = (
        -(problem.sell_cost[asset] + lots.rate),
        lots.tax_before - lots.rate * lots.sold_before,
    )
    # The buying branch is moved left by the bridge's length, to meet the selling branch.
    slope = problem.buy_cost + _curvature(problem) * length
    buying = slope, problem.sell_cost * sale + lots.due(-sale) + slope * sale
    buys = (most > bridges.purchase) | (np.bincount(asset, reachable, len(most)) == 0)
    slopes, intercepts = (
        np.concatenate([sell[reachable], buy[buys]])
        for sell, buy in zip(selling, buying, strict=True)
    )
    return np.concatenate([asset[reachable], np.flatnonzero(buys)]), slopes, intercepts


def _form(problem: prism.Problem, least: NDArray, most: NDArray, bridges: _Bridges) -> Form:
    """Variables: ``v``, ``z``, a cost for each asset with several lines, factor exposures, and
    ``v + z`` for each kinked asset, so that the dense factor rows meet each asset only once."""
    risk: Any = problem.risk
    n, k = risk.loadings.shape
    kinked, length = np.flatnonzero(bridges.kinked), bridges.sale + bridges.purchase
    asset, slope, intercept = _cost_lines(problem, least, most, bridges)
    several = np.bincount(asset, minlength=n) > 1
    rows, costs = np.flatnonzero(several[asset]), int(several.sum())
    sizes = (n, len(kinked), costs, k, len(kinked))

    def block(height: int, *parts: Any) -> sparse.csc_array:
        pairs = zip_longest(parts, sizes)
        return sparse.hstack([sparse.csc_array((height, w) if p is None else p) for p, w in pairs])

    identity = sparse.eye_array(n, format="csr")
    chosen, same = identity[:, kinked], sparse.eye_array(len(kinked))
    trades = block(n, identity - chosen @ chosen.T, None, None, None, chosen).tocsr()
    trades.eliminate_zeros()
    active = problem.holdings - problem.benchmark
    own = problem.risk_aversion * risk.specific_variance * active
    own += problem.ridge * problem.holdings - problem.return_weight * problem.expected_return
    linear = own + np.bincount(asset, slope * ~several[asset], n), (own + bridges.slope)[kinked]
    diagonal = np.zeros(sum(sizes))
    diagonal[:n], diagonal[sum(sizes[:3]) :][:k] = _curvature(problem), problem.risk_aversion
    picks = identity[asset[rows]]
    in_cost_units = UNIT * COST_SCALE
    lines = sparse.diags_array(in_cost_units * slope[rows]) @ picks
    equalities = [
        sparse.csr_array(np.ones((1, n))) @ trades,
        sparse.csr_array(risk.loadings.T) @ trades - block(k, None, None, None, np.eye(k)),
        block(len(kinked), chosen.T, same, None, None, -same),
    ]
    targets = [problem.budget - problem.holdings.sum()], -active @ risk.loadings, 0.0 * kinked
    unpriced, free = np.zeros(k + len(kinked)), np.full(sum(sizes[2:]), np.inf)
    return Form(
        hessian=sparse.diags_array(diagonal * UNIT * in_cost_units, format="csc"),
        linear=np.concatenate([*(in_cost_units * q for q in linear), np.ones(costs), unpriced]),
        equalities=sparse.vstack(equalities).tocsc(),
        targets=np.concatenate(targets) / UNIT,
        inequalities=block(len(rows), lines, None, -picks[:, np.flatnonzero(several)]).tocsc(),
        row_lower=np.full(len(rows), -np.inf),
        row_upper=-COST_SCALE * intercept[rows],
        lower=np.concatenate([least, np.zeros(len(kinked)), -free]) / UNIT,
        upper=np.concatenate([most - length, length[kinked], free]) / UNIT,
        impact=np.zeros(0),
        impact_sizes=sparse.csr_array((0, sum(sizes))),
        origin=problem.holdings,
        to_trades=trades * UNIT,
        cost_scale=COST_SCALE,
    )
