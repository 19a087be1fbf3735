"""The tree as a certificate: `gap=`, its limits, soft caps, and its way through an audit."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import prism
from prism.desk.audit.verify import verify
from prism.engine import tuning as convex_tuning
from prism.engine.discrete import tuning
from prism.engine.discrete.domains import HIGH, LOW
from prism.engine.discrete.formulation import Formulation
from prism.engine.discrete.regions import Region
from prism.engine.discrete.relaxation import Relaxation
from prism.engine.discrete.weights import search_weights
from prism.engine.program.answer import Effort
from prism.engine.program.structure import classify
from prism.model.branching import Branching
from tests.engine.discrete.small_accounts import account
from tests.engine.discrete.test_names import tracker


def four_of_twelve(seed=0):
    return tracker(seed, 12, constraints=[prism.MaxNames(4)])


def test_a_closed_tree_certifies_what_the_root_cannot():
    problem = four_of_twelve()
    solution = pickle.loads(pickle.dumps(prism.solve(problem)))
    assert prism.check(problem, solution.weights, solution.multipliers).status == "certified"
    rootless = replace(solution.multipliers, tree=None)
    assert prism.check(problem, solution.weights, rootless).status == "feasible"


def test_a_tree_proves_that_no_names_add_up_to_the_budget():
    problem = prism.Problem(prism.DenseRisk(np.eye(3)), min_holding=0.4, upper=0.45)
    solution = prism.solve(problem)
    assert prism.check(problem, None, solution.multipliers).status == "infeasible"
    wider = problem.replace(upper=0.5)
    assert prism.check(wider, None, solution.multipliers).status == "no_feasible_return"


@pytest.mark.parametrize("reward", [0.0, 0.01])
def test_zero_bounds_a_tree_unless_the_objective_can_be_negative(reward):
    problem = four_of_twelve().replace(expected_return=reward)
    solution = prism.solve(problem)
    poor = solution.multipliers.tree | {"prices": solution.multipliers.tree["prices"] + 100}
    report = prism.check(problem, solution.weights, replace(solution.multipliers, tree=poor))
    assert report.bound < -1 if reward else report.bound == 0


@pytest.mark.parametrize("end", [LOW, HIGH])
def test_a_point_just_outside_its_interval_spoils_no_later_bound(end):
    problem, _ = account(0, "lots")
    form = Formulation(classify(problem), problem.holdings, np.inf)
    relaxation, whole = Relaxation(form, np.inf), Region(form, form.box, {})
    y = form.projected(np.zeros(len(form.model.limits)), 0 * problem.holdings, {})
    expected = relaxation.exact(whole, y).value
    points = form.box[:, [end, end]] + (1e-15 if end == HIGH else -1e-15)
    relaxation.exact(whole._replace(box=points), y)
    assert relaxation.exact(whole, y).value == expected


def test_a_smaller_gap_buys_a_larger_tree():
    problem = tracker(1, 60, constraints=[prism.MaxNames(8)])
    first = prism.solve(problem, gap=np.inf)
    gaps = first.gap * np.array([0.05, 0.01])
    solutions = [prism.solve(problem, gap=gap) for gap in gaps]
    assert all(solution.gap <= gap for solution, gap in zip(solutions, gaps, strict=True))
    assert solutions[0].steps < solutions[1].steps
    assert first.bound < solutions[1].bound <= solutions[1].objective <= first.objective


def test_the_tree_stops_at_its_limit(monkeypatch):
    monkeypatch.setattr(tuning, "TREE_ENTRIES", 300)
    solution = prism.solve(tracker(1, 60, constraints=[prism.MaxNames(8)]), gap=0)
    tree = solution.multipliers.tree
    assert solution.status == "feasible"
    assert 200 < tree["prices"].size + tree["anchors"].size <= 300


@pytest.mark.parametrize("gap", [-1, np.nan, "tight"])
def test_a_bad_gap_is_named(gap):
    problem, trading = account(0, "plain")
    with pytest.raises(prism.InputError, match="gap"):
        prism.solve(problem, gap=gap)
    with pytest.raises(prism.InputError, match="gap"):
        prism.make_orders(problem, prism.solve(problem), trading, gap=gap)


@pytest.mark.parametrize(
    "change",
    [
        lambda tree: {"kind": tree["kind"] + 7},
        lambda tree: {"kind": 0 * tree["kind"] + Branching.GROUP},
        lambda tree: {"kind": 0 * tree["kind"] + Branching.DEVIATION},
        lambda tree: {"asset": np.where(tree["asset"] < 0, -1, 12)},
        lambda tree: {"asset": tree["asset"][::-1]},
        lambda tree: {"anchors": tree["anchors"][1:]},
        lambda tree: {"split": np.nan * tree["split"]},
        lambda tree: {"prices": "text"},
    ],
)
def test_a_tree_that_does_not_fit_is_refused(change):
    solution = prism.solve(problem := four_of_twelve())
    tree = solution.multipliers.tree
    with pytest.raises(prism.InputError, match="tree does not fit"):
        prism.check(
            problem, solution.weights, replace(solution.multipliers, tree=tree | change(tree))
        )


@pytest.mark.parametrize("seed", range(3))
def test_a_soft_cap_on_risk_leaves_weights_and_orders_a_proof(seed):
    problem, trading = account(seed, "plain")
    soft = prism.TrackingError(0.3 * prism.solve(problem).tracking_error, penalty=0.5)
    problem = problem.replace(risk_aversion=1, constraints=[soft])
    solution = prism.solve(problem)
    orders = prism.make_orders(problem, solution, trading, gap=0)
    assert (solution.status, orders.status) == ("certified", "certified")
    assert orders.soft_breaches and Branching.DEVIATION in orders.certificate["kind"]


def test_a_covariance_that_there_is_no_time_to_factorise_is_sketched(monkeypatch):
    problem, trading = tracker(0, 150, dense=True), prism.Trading(np.full(150, 50.0), 1e5)
    solution, capped = prism.solve(problem), problem.replace(constraints=[prism.MaxNames(20)])
    monkeypatch.setattr(convex_tuning, "FACTORING", 1e15)
    orders = prism.make_orders(problem, solution, trading, deadline=600)
    few = prism.solve(capped, deadline=600)
    assert "own_variance" not in orders.certificate and few.multipliers.own_variance is None
    assert (orders.status, few.status) == ("feasible", "feasible")
    best = prism.make_orders(problem, solution, trading)
    assert orders.bound <= best.objective
    assert orders.objective - solution.objective < 2 * (best.objective - solution.objective)
    assert solution.objective == pytest.approx(few.bound, rel=1e-6)


def test_a_run_stores_trees_and_an_account_can_ask_for_a_gap(tmp_path):
    class Hurried:
        problem, gap = four_of_twelve(), np.inf

    stuck = prism.Problem(prism.DenseRisk(np.eye(3)), min_holding=0.4, upper=0.45)
    accounts = {"proved": four_of_twelve(), "hurried": Hurried(), "stuck": stuck}
    run = prism.rebalance(accounts, out=tmp_path / "run", workers=1)
    assert [record["status"] for record in run.records.values()] == [
        "certified",
        "feasible",
        "infeasible",
    ]
    assert verify(tmp_path / "run").faults == []


@pytest.mark.parametrize("seed", range(4))
def test_cash_that_may_be_borrowed_without_limit_leaves_a_proof(seed):
    risky = tracker(seed, 5).risk
    loadings, specific = (
        np.pad(risky.loadings, [(0, 1), (0, 0)]),
        np.append(risky.specific_variance, 0),
    )
    returns = np.random.default_rng(seed).normal(0.05, 0.1, 6)
    fields = {
        "benchmark": np.append(np.full(5, 0.2), 0),
        "expected_return": returns,
        "lower": -np.inf,
    }
    problem = prism.Problem(prism.FactorRisk(loadings, specific), risk_aversion=5, **fields)
    capped = problem.replace(constraints=[prism.MaxNames(2)])
    boxed, solution = (prism.solve(each, gap=0) for each in (capped.replace(lower=-50), capped))
    assert (solution.status, solution.objective) == ("certified", pytest.approx(boxed.objective))
    impossible = problem.replace(constraints=[prism.MaxNames(2), prism.TrackingError(0.01)])
    assert prism.solve(impossible, gap=0).status == "infeasible"


def test_too_few_names_for_a_tracking_error_need_no_tree():
    problem = tracker(0, 300, constraints=[prism.MaxNames(10), prism.TrackingError(0.005)])
    answer = search_weights(classify(problem), Effort())
    assert answer.multipliers.tree is None
    assert prism.check(problem, None, answer.multipliers).status == "infeasible"


def test_the_best_sharpe_ratio_takes_a_cap_on_names():
    returns = np.random.default_rng(0).uniform(0.04, 0.1, 12)
    problem = four_of_twelve().replace(benchmark=0, expected_return=returns)
    assert np.count_nonzero(prism.max_sharpe(problem).weights) == 4


@pytest.mark.parametrize("seed", range(6))
def test_equal_weights_under_dense_risk_fill_the_budget(seed):
    rng = np.random.default_rng(seed)
    loadings = np.hstack([rng.normal(0.05, 0.05, (150, 8)), rng.normal(0, 0.01, (150, 150))])
    risk = prism.DenseRisk(loadings @ loadings.T + np.diag(rng.uniform(0.02, 0.16, 150)))
    benchmark = rng.dirichlet(np.ones(150))
    solution = prism.solve(prism.Problem(risk, benchmark=benchmark, upper=0.02, min_holding=0.02))
    assert solution.status in ("certified", "feasible")
    assert np.sort(solution.weights) == pytest.approx([0.0] * 100 + [0.02] * 50)
