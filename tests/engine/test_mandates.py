"""Risk caps, leverage, short cost, soft rules and budget ranges, through `prism.solve`."""

import numpy as np
import pytest

import prism
from tests.engine import harvest_cases
from tests.oracle import clarabel, covariance
from tests.stress.mandates import compare, mandate

N = 30
rng = np.random.default_rng(11)
RISK = prism.FactorRisk(rng.normal(0.08, 0.06, (N, 3)), rng.uniform(0.02, 0.08, N))
MU, (HELD, INDEX) = rng.normal(0.05, 0.03, N), rng.dirichlet(np.full(N, 3.0), 2)
CAPS = {prism.TrackingError: 0.06, prism.Volatility: 0.125, prism.Leverage: 1.25}


def fund(*rules, **fields):
    given = {"holdings": HELD, "benchmark": INDEX, "expected_return": MU, "risk_aversion": 0.0}
    given |= {"buy_cost": 1e-3, "sell_cost": 1e-3, "short_cost": 0.004, "lower": -0.2}
    return prism.Problem(**({"risk": RISK, "constraints": rules} | given | fields))


def certified(problem, **options):
    solution = prism.solve(problem, **options)
    assert solution.status == "certified"
    return solution


def capped(moved=None, by=0.0, **fields):
    return fund(*(kind(limit + by * (kind is moved)) for kind, limit in CAPS.items()), **fields)


@pytest.mark.parametrize("seed", [*range(25), 78, 707])
def test_random_combinations_agree_with_clarabel(seed):
    assert compare(mandate(seed))[1] is None


@pytest.mark.parametrize("risk", [RISK, prism.DenseRisk(covariance(RISK))])
@pytest.mark.parametrize("impact", [0.0, 0.02])
def test_three_caps_bind_together(risk, impact):
    problem = capped(risk=risk, impact=impact)
    solution = certified(problem)
    assert solution.objective == pytest.approx(clarabel(problem)[1], rel=1e-7)
    reached = [rule.values(problem, solution.weights)[0] for rule in problem.constraints]
    assert reached == pytest.approx(list(CAPS.values()), rel=1e-9)


def test_a_multiplier_is_what_a_unit_more_of_the_limit_earns():
    prices = certified(capped()).multipliers.constraints
    for kind, price in zip(CAPS, prices, strict=True):
        tighter, looser = (certified(capped(kind, by)).objective for by in (-1e-6, 1e-6))
        assert (tighter - looser) / 2e-6 == pytest.approx(price[0], rel=1e-4)


def test_a_warm_start_saves_steps_and_changes_nothing():
    today = certified(capped())
    tomorrow = capped(expected_return=MU + 1e-5 * np.arange(N))
    cold, warm = certified(tomorrow), certified(tomorrow, start=today)
    np.testing.assert_allclose(warm.weights, cold.weights, atol=1e-8)
    assert warm.steps < cold.steps


@pytest.mark.parametrize("deadline", [0.0, 3e-4, 1e-3, 3e-3])
def test_a_deadline_never_gives_a_portfolio_beyond_a_cap(deadline):
    problem = capped()
    solution = prism.solve(problem, deadline)
    assert solution.status in ("timeout", "feasible", "certified")
    if solution.status != "timeout":
        for rule in problem.constraints:
            assert rule.values(problem, solution.weights)[0] <= rule.limit + 1e-6


@pytest.mark.parametrize("kind", CAPS)
def test_a_penalty_above_the_multiplier_keeps_the_rule_and_one_below_breaks_it(kind):
    hard = certified(fund(kind(CAPS[kind])))
    price = hard.multipliers.constraints[0][0]
    firm, weak = (fund(kind(CAPS[kind], name="cap", penalty=f * price)) for f in (1.1, 0.7))
    assert certified(firm).breaches == hard.breaches == {}
    assert certified(firm).objective == pytest.approx(hard.objective)
    broken = certified(weak)
    excess = weak.constraints[0].values(weak, broken.weights)[0] - CAPS[kind]
    assert broken.breaches == {"cap": pytest.approx(excess)}
    assert broken.terms["penalty"] == pytest.approx(0.7 * price * excess)


def test_keys_appear_only_with_what_they_measure():
    plain, full = certified(prism.Problem(RISK)), certified(capped())
    assert set(full.terms) - set(plain.terms) == {"short_cost"}
    assert set(full.residuals) - set(plain.residuals) == {kind.kind for kind in CAPS}


@pytest.mark.parametrize("penalty", [None, 5.0])
@pytest.mark.parametrize("impact", [0.0, 0.02])
def test_a_limit_of_zero_holds_the_benchmark(penalty, impact):
    solution = certified(fund(prism.TrackingError(0.0, penalty=penalty), impact=impact))
    np.testing.assert_allclose(solution.weights, INDEX, atol=1e-13)


def test_a_cap_at_the_least_risk_is_met():
    least = (2 * certified(prism.Problem(RISK)).objective) ** 0.5
    solution = prism.solve(fund(prism.Volatility(least), lower=0.0))
    assert solution.status in ("certified", "feasible")
    assert solution.residuals["volatility"] < 1e-9


def test_a_cap_chooses_among_portfolios_that_tie():
    for returns in (0.0, np.arange(N) < 10):
        rule = prism.Volatility(0.16)
        solution = certified(
            prism.Problem(RISK, expected_return=returns, risk_aversion=0, constraints=[rule])
        )
        assert solution.multipliers.constraints[0] == 0.0


def test_a_soft_cap_that_charges_less_than_risk_earns_is_unbounded():
    best = np.sqrt(MU @ np.linalg.solve(covariance(RISK), MU))
    free = prism.Problem(RISK, expected_return=MU, risk_aversion=0, lower=-np.inf, budget=None)
    for share, status in ((0.99, "unbounded"), (1.01, "certified")):
        rule = prism.Volatility(0.1, penalty=share * best)
        assert prism.solve(free.replace(constraints=[rule])).status == status


@pytest.mark.parametrize("losses", [False, True])
@pytest.mark.parametrize("feature", ["plain", "dense", "everything"])
@pytest.mark.parametrize("penalty", [None, 0.05])
def test_tax_lots_under_a_cap_reach_the_enumerated_optimum(feature, losses, penalty):
    problem, lots = harvest_cases.account(2, feature, n=4, losses=losses)
    today = prism.TrackingError(0).values(problem, problem.holdings)[0]
    rules = [*problem.constraints, prism.TrackingError(0.9 * today, penalty=penalty)]
    problem = problem.replace(risk_aversion=0.0, constraints=rules)
    solution, best = prism.solve(problem), harvest_cases.enumerated_optimum(problem, lots)
    assert solution.status in (("certified", "feasible") if losses else ("certified",))
    assert solution.objective == pytest.approx(best, abs=1e-6)
    assert solution.bound <= best + 1e-7


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_under_a_soft_cap_is_true_and_tight_where_the_cap_is_kept(seed):
    problem, lots = harvest_cases.account(seed, n=3)
    limit = 0.5 * prism.TrackingError(0).values(problem, problem.holdings)[0]
    hard, weak, firm = (
        problem.replace(
            risk_aversion=0.0, constraints=[prism.TrackingError(limit, penalty=penalty)]
        )
        for penalty in (None, 0.1, 100.0)
    )
    assert prism.solve(weak).bound <= harvest_cases.enumerated_optimum(weak, lots) + 1e-7
    kept, wanted = prism.solve(firm), prism.solve(hard)
    assert kept.bound <= wanted.objective + 1e-9
    assert kept.gap <= 1.5 * wanted.gap + 1e-4


def test_a_soft_cap_of_zero_does_not_stop_a_harvest():
    problem, _ = harvest_cases.account(0, n=60)
    zero, near = (
        prism.solve(
            problem.replace(risk_aversion=0, constraints=[prism.TrackingError(limit, penalty=0.3)])
        )
        for limit in (0.0, 0.002)
    )
    assert zero.objective == pytest.approx(near.objective + 0.3 * 0.002, abs=2e-4)


def explanation(problem):
    solution = prism.solve(problem)
    assert solution.status == "infeasible"
    assert prism.check(problem, None, solution.multipliers).status == "infeasible"
    return solution.explanation


def test_exclusions_that_force_tracking_error():
    risk = prism.DenseRisk(np.diag([0.04, 0.09, 0.09]))
    bands = prism.Exposure(np.eye(3), upper=0.9, name="issuer")
    problem = prism.Problem(
        risk,
        benchmark=[0.07, 0.5, 0.43],
        upper=[0, 1, 1],
        constraints=[bands, prism.TrackingError(0.01)],
    )
    assert explanation(problem) == (
        "No portfolio meets the rules: the exclusions (asset 0) and the budget force tracking "
        "error of at least 2.041%; the limit is 1%."
    )
    assert certified(problem.replace(constraints=[bands, prism.TrackingError(0.02041)]))


def test_bands_that_force_leverage():
    short = prism.Exposure(np.arange(N) < 5, upper=-0.4, name="hedge")
    said = explanation(fund(short, prism.Leverage(1.6), prism.Turnover(0.1, penalty=1)))
    assert "hedge and the budget force leverage of at least 1.8; the limit is 1.6." in said


def test_two_risk_caps_that_conflict():
    said = explanation(fund(prism.TrackingError(0.005), prism.Volatility(0.12)))
    assert "tracking error" in said and "volatility" in said


def test_a_conflict_elsewhere_is_not_blamed_on_a_cap():
    said = explanation(fund(prism.Volatility(0.2), prism.Leverage(2), upper=0.02))
    assert "total weight of at most 0.60" in said and "volatility" not in said
