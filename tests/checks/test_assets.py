"""The minimiser of the assets against enumeration, and the dual bound against real orders."""

import numpy as np
import pytest

import prism
from prism.checks.assets import AssetCosts
from prism.checks.bounds import dual_bound, whole_domain
from prism.model.discrete_rules import counted, holding_shortfalls
from prism.model.trading_terms import align_terms, grid_of
from tests.engine.discrete.small_accounts import account


def random_costs(rng, problem):
    size = problem.risk.size
    linear, sizes = rng.normal(0, 0.1, size), rng.random((8, size)) * (rng.random((8, 1)) < 0.7)
    curvature, buy, sell, impact, long, short, held, gain = 0.05 * sizes
    held, gain = 0.1 * held * counted(problem), 1e-3 * gain
    impact, held, gain = (each if each.any() else None for each in (impact, held, gain))
    return AssetCosts(linear, 20 * curvature, buy, sell, impact, long, short, held, 1.0, gain)


@pytest.mark.parametrize("on_grid", [False, True])
@pytest.mark.parametrize("feature", ["plain", "washed", "min_holding", "short", "min_trade"])
def test_each_asset_gets_its_best_trade(feature, on_grid):
    for seed in range(10):
        (problem, trading), rng = account(seed, feature), np.random.default_rng(seed)
        grid = grid_of(problem, align_terms(problem, trading)) if on_grid else None
        domain, costs = whole_domain(problem, grid), random_costs(rng, problem)
        with np.errstate(all="ignore"):
            best, least = domain.minimise(costs, 0.0, 1.0)
        trials = [*np.linspace(domain.low, domain.high, 150), 0.0 * best, -problem.holdings]
        if on_grid:
            trials = [count * grid.step for count in range(-30, 31)]
        assert least == pytest.approx(costs.at(problem, best), abs=1e-14)
        for trades in [best, *trials]:
            allowed = (domain.low - 1e-12 <= trades) & (trades <= domain.high + 1e-12)
            allowed &= holding_shortfalls(problem, problem.holdings + trades) <= 1e-12
            if on_grid:
                allowed &= (trades == 0.0) | (np.abs(trades) >= grid.smallest - 1e-12)
            assert allowed.all() or trades is not best
            assert (least <= costs.at(problem, trades) + 1e-14)[allowed].all()


@pytest.mark.parametrize("feature", ["names", "gains", "identical", "min_holding"])
def test_no_multipliers_bound_above_feasible_orders(feature):
    for seed in range(20):
        problem, trading = account(seed, feature)
        solution = prism.solve(problem)
        if solution.weights is not None:
            orders = prism.make_orders(problem, solution, trading)
            if not orders.breaches:
                break
    assert not orders.breaches
    domain = whole_domain(problem, grid_of(problem, align_terms(problem, trading)))
    given, rng = solution.multipliers, np.random.default_rng(0)
    for _ in range(30):
        rows = tuple(y * rng.normal(1, 1, len(y)) for y in given.constraints)
        multipliers = prism.Multipliers(given.budget * rng.normal(1, 0.1), rows)
        anchor = solution.weights + rng.normal(0, 0.02, problem.risk.size)
        assert -np.inf < dual_bound(domain, multipliers, anchor) <= orders.objective
    assert dual_bound(domain.within(1.0, np.inf), given, problem.benchmark) == np.inf
