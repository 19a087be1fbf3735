"""The search for orders, and the certificate that the checks make of it."""

import numpy as np
import pytest

import prism
from prism.evidence.data.market import Market
from prism.evidence.instances.regimes import REGIMES
from prism.evidence.instances.tax_accounts import tax_account
from prism.model.trading_terms import align_terms, grid_of
from prism.orders import fill
from tests.engine.discrete.small_accounts import FEATURES, account, best_orders


def compare_with_enumeration(seed, feature):
    """Returns the status of the orders, or None if even the weights have no solution."""
    problem, trading = account(seed, feature)
    solution = prism.solve(problem)
    idle = 1 - grid_of(problem, align_terms(problem, trading)).budget_limits[0]
    best = best_orders(problem, trading, idle)
    if solution.weights is None:
        assert best == np.inf or idle
        return None
    assert idle or solution.bound <= best + 1e-12
    orders = prism.make_orders(problem, solution, trading)
    assert orders.bound <= best + 1e-12
    if best == np.inf:
        assert (orders.status, bool(orders.breaches)) == ("infeasible", True)
    else:
        assert not orders.breaches
        assert orders.objective == pytest.approx(best, abs=1e-8)
        assert orders.gap == orders.objective - orders.bound
    return orders.status


@pytest.mark.parametrize("feature", FEATURES)
def test_orders_are_the_best_of_all_and_their_bound_is_true(feature):
    assert {compare_with_enumeration(seed, feature) for seed in range(3)} & {
        "certified",
        "feasible",
    }


def two_names(cash_limit):
    risk = prism.FactorRisk([[0.18], [0.18], [0.0]], [0.04, 0.04, 0.0])
    problem = prism.Problem(
        risk, holdings=[0, 0, 1], benchmark=[0.5, 0.5, 0], upper=[1, 1, cash_limit]
    )
    return problem, prism.Trading([1950, 975, np.nan], 20_000)


def test_a_breach_that_only_whole_shares_force_is_the_least_and_overspends_nothing():
    problem, trading = two_names(0.02)
    orders = prism.make_orders(problem, prism.solve(problem), trading)
    assert (orders.status, orders.cash) == ("infeasible", pytest.approx(500))
    assert orders.breaches == {"upper bound of asset 2": pytest.approx(0.005)}
    assert orders.breach_units == {"upper bound of asset 2": "weight"}


def test_a_position_too_small_to_sell_is_proved_to_stay():
    problem, _ = two_names(1.0)
    problem = problem.replace(holdings=[0.01, 0, 0.99], upper=[0, 1, 1])
    trading = prism.Trading([100, 100, np.nan], 20_000, min_trade=500)
    orders = prism.make_orders(problem, prism.solve(problem), trading)
    assert (orders.status, list(orders.breaches)) == ("infeasible", ["upper bound of asset 0"])
    assert orders.shares[1] > 0


def test_no_change_to_a_certificate_raises_its_bound_above_the_best_orders():
    problem, trading = account(0, "min_trade")
    orders, best = (
        prism.make_orders(problem, prism.solve(problem), trading),
        best_orders(problem, trading),
    )
    terms, random, given = (
        align_terms(problem, trading),
        np.random.default_rng(0),
        orders.certificate,
    )
    assert fill(problem, terms, orders.share_vector, given).bound == orders.bound
    idle = np.zeros(problem.risk.size)
    for _ in range(20):
        name = random.choice(["split", "prices", "anchors"])
        noise = random.normal(0, 10 ** random.uniform(-4, 0), given[name].shape)
        assert fill(problem, terms, idle, given | {name: given[name] + noise}).bound <= best + 1e-12
    for wrong in ({"asset": np.roll(given["asset"], 1)}, {"prices": given["prices"][:, 1:]}):
        with pytest.raises(prism.InputError, match="certificate of the orders does not fit"):
            fill(problem, terms, idle, given | wrong)


@pytest.fixture(scope="module")
def wide():
    problem = tax_account(Market(None).prices.iloc[:, :200], 0, risk_aversion=100)
    sectors = np.eye(8)[np.arange(200) % 8].T
    centre = sectors @ problem.benchmark
    rules = [prism.Exposure(sectors, centre - 0.002, centre + 0.002), prism.Turnover(0.25)]
    problem = problem.replace(constraints=rules)
    return problem, prism.solve(problem), prism.Trading(lot_size=10, min_trade=20_000)


def test_wide_orders_keep_the_rules_that_rounding_breaks_and_come_out_the_same_again(wide):
    problem, solution, trading = wide
    rounded = prism.make_orders(problem, solution.weights, trading)
    assert (rounded.status, rounded.bound, rounded.certificate) == (
        "no_feasible_return",
        -np.inf,
        None,
    )
    orders, again = (prism.make_orders(problem, solution, trading) for _ in range(2))
    assert (orders.status, orders.breaches) == ("feasible", {})
    assert orders.gap < 0.25 * (orders.objective - solution.objective)
    assert (orders.table.quantity % 10 == 0).all() and (orders.table.value >= 20_000).all()
    assert orders.cash >= 0
    assert orders.shares.equals(again.shares) and orders.bound == again.bound


@pytest.mark.parametrize("deadline", [0, 1e-3, 1e-2])
def test_any_deadline_leaves_tradable_orders_and_a_true_bound(wide, deadline):
    hurried = prism.make_orders(*wide, deadline=deadline)
    assert hurried.bound <= prism.make_orders(*wide).objective
    assert (hurried.table.value >= 20_000).all() and hurried.cash >= 0
    assert (hurried.status == "feasible") == (not hurried.breaches)


def test_hundreds_of_narrow_bands_are_kept_by_the_weights_and_the_orders():
    problem = tax_account(Market(None).prices.iloc[:, :400], 2, risk_aversion=100)
    issuers = np.eye(160)[np.arange(400) % 160].T
    centre = issuers @ problem.holdings
    problem = problem.replace(constraints=[prism.Exposure(issuers, centre - 2e-4, centre + 2e-4)])
    solution = prism.solve(problem)
    assert solution.gap < 0.1 * -solution.terms["tax"]
    orders = prism.make_orders(problem, solution)
    assert orders.status == "feasible"
    assert orders.objective - solution.objective < solution.gap


def test_hundreds_of_bands_that_no_orders_keep_are_refuted_by_a_few_branches():
    problem = REGIMES["issuers_tight"].at(600).draw(12)
    prices = np.random.default_rng(12).lognormal(4.3, 0.8, 600)
    trading = prism.Trading(prices, account_value=100_000, min_trade=500, close_out=True)
    assert prism.make_orders(problem, prism.solve(problem), trading).status == "infeasible"


def test_a_node_that_only_looks_decided_is_still_branched_on():
    assert compare_with_enumeration(24, "no_curvature") == "certified"


def narrow_sector(seed, held):
    """Sector 0 must gain $10 to $560, and any purchase in it costs $580 or more. It holds one name,
    worth `held`, which is dear to sell."""
    random, sector = np.random.default_rng(seed), np.arange(240) % 8
    prices = np.where(sector == 0, random.uniform(290, 480, 240), random.uniform(20, 60, 240))
    shares = np.where(sector == 0, 0.0, 1.0)
    shares[1:8] = np.ceil(random.uniform(900, 1500, 7) / prices[1:8])
    if held:
        prices[0], shares[0] = held, 1.0
    worth = np.append(shares * prices, 600.0)
    value, rows = worth.sum(), np.pad(np.eye(8)[sector].T, [(0, 0), (0, 1)])
    lower, upper = rows @ worth + [10, *[-600] * 7], rows @ worth + [560, *[600] * 7]
    loadings, specific = random.normal(0.15, 0.05, 240), random.uniform(0.02, 0.1, 240)
    problem = prism.Problem(
        prism.FactorRisk(np.append(loadings, 0)[:, None], np.append(specific, 0)),
        holdings=worth / value,
        risk_aversion=100,
        sell_cost=100 * np.eye(241)[0],
        constraints=[prism.Exposure(rows, lower / value, upper / value)],
    )
    trading = prism.Trading(np.append(prices, 1), account_value=value, min_trade=500, cash=240)
    return prism.make_orders(problem, prism.solve(problem), trading)


def test_a_band_that_every_order_overshoots_is_proved_out_of_reach():
    assert narrow_sector(0, held=0).status == "infeasible"


@pytest.mark.parametrize("seed", range(3))
def test_a_dear_sale_makes_room_for_a_purchase_that_would_overshoot(seed):
    orders = narrow_sector(seed, held=700)
    assert (orders.breaches, orders.shares[0]) == ({}, -1)
