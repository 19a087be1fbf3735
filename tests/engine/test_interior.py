"""The interior-point method's equations against brute force, and the method on its own."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import prism
from prism.engine.convex.methods import NO_COVARIANCE, run_interior_point
from prism.engine.interior.equations import factorise, solve
from prism.engine.interior.segments import SIGN
from prism.engine.interior.workspace import new_workspace
from prism.engine.program.settings import Settings
from prism.engine.program.structure import classify
from tests.drafts import Draft

LAYOUTS = ("disjoint", "nested", "overlapping", "chained")


def groups(layout, size, random):
    count, names = size // 3, np.arange(size)
    if layout == "overlapping":
        return sparse.random_array((count, size), density=3 / count, rng=random)
    issuer = random.permutation(names % count)
    levels = {
        "disjoint": [issuer],
        "nested": [issuer, count + issuer // 5, count + count // 5 + 1 + issuer // 20],
        "chained": [issuer, (issuer + 1) % count],
    }[layout]
    at = np.concatenate(levels), np.tile(names, len(levels))
    return sparse.csr_array((np.ones(len(at[0])), at))


def banded(layout, size, seed=0, dense=False):
    """A signal that pushes most of many bands to a limit."""
    random = np.random.default_rng(seed)
    loadings, specific = random.normal(0, 0.05, (size, 5)), random.uniform(0.02, 0.1, size)
    risk = prism.FactorRisk(loadings, specific)
    if dense:
        risk = prism.DenseRisk(loadings @ loadings.T + np.diag(specific))
    index, matrix = random.dirichlet(np.full(size, 3.0)), groups(layout, size, random)
    bands = prism.Exposure(matrix, matrix @ index - 0.3 / size, matrix @ index + 0.3 / size)
    return prism.Problem(
        risk,
        holdings=index,
        benchmark=index,
        expected_return=random.normal(0, 0.01, size),
        risk_aversion=10,
        buy_cost=2e-3,
        sell_cost=2e-3,
        upper=3 * index,
        constraints=[bands, prism.Turnover(0.4, random.uniform(0.5, 1.5, size))],
    )


def workspace(problem):
    risk, given = problem.risk, NO_COVARIANCE
    if isinstance(risk, prism.DenseRisk):
        given = risk.covariance, np.arange(risk.size)
    return new_workspace(classify(problem).task.program, *given, Settings(1.0))


@settings(derandomize=True, database=None, deadline=None, max_examples=24)
@given(st.sampled_from(LAYOUTS), st.booleans(), st.sampled_from([120, 300]), st.integers(0, 999))
def test_a_step_solves_the_whole_newton_system(layout, dense, size, seed):
    problem, random = banded(layout, size, seed, dense), np.random.default_rng(seed)
    work, rows = workspace(problem), classify(problem).task.program.rows
    segments, (bands, turnover) = work.segments, problem.constraints
    used, multipliers = segments.used, len(work.order)
    spread = np.eye(size + multipliers)[:, segments.position[:used]] * segments.table[SIGN, :used]
    trades, linear = spread[:size], np.vstack([rows.factors, rows.dense])
    matrix = -spread[size:]
    matrix[work.order] += np.vstack(
        [linear @ trades, turnover.scale @ np.abs(trades), bands.matrix @ trades]
    )
    inverses = random.lognormal(0, 2, used) * (random.random(used) < 0.9)
    slopes, excess = random.normal(size=used), random.normal(size=multipliers)
    fills, moves = np.empty(used), np.empty(multipliers)
    assert factorise(work.system, segments, inverses, 1e-3)
    solve(work.system, segments, inverses, (slopes, excess), (fills, moves))
    risk = 10 * trades.T @ problem.risk.covariance @ trades @ fills if dense else 0.0
    np.testing.assert_allclose(fills, -inverses * (slopes + risk + moves @ matrix), atol=1e-7)
    reciprocal = segments.quadratic + 1e-3 * segments.norm**2
    np.testing.assert_allclose(matrix @ fills + excess, reciprocal * moves, atol=1e-7)


@pytest.mark.parametrize(("layout", "joined"), [("disjoint", 0), ("nested", 2), ("chained", 2)])
def test_groups_are_eliminated_with_next_to_no_fill(layout, joined):
    pattern = workspace(banded(layout, 3000)).system.pattern
    assert pattern.in_core == 0
    assert len(pattern.fill) <= joined * len(pattern.place)


@pytest.mark.parametrize("seed", range(40))
def test_on_its_own_it_is_certified(seed):
    problem = Draft(seed).problem()
    found = run_interior_point(classify(problem).task, Settings(problem.unit))
    report = prism.check(problem, found.weights, classify(problem).to_multipliers(found))
    assert report.status == "certified"


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_many_bands_end_exactly_on_a_face_from_which_a_restart_is_one_step(layout, dense):
    problem = banded(layout, 450 if dense else 1200, dense=dense)
    solution = prism.solve(problem)
    assert (solution.status, solution.method) == ("certified", "interior")
    assert solution.steps < 30
    for level in (problem.lower, problem.upper, problem.holdings):
        near = np.abs(solution.weights - level) < 1e-11
        assert near.any() and (solution.weights[near] == level[near]).all()
    bands, multipliers = problem.constraints[0], solution.multipliers.constraints[0]
    values = bands.matrix @ solution.weights
    assert not multipliers[(bands.lower + 1e-12 < values) & (values < bands.upper - 1e-12)].any()
    again = prism.solve(problem, start=solution)
    assert (again.status, again.method) == ("certified", "active set") and again.steps <= 1


def test_memory_is_linear_in_the_bands():
    peaks = []
    for size in (1500, 15_000):
        problem = banded("nested", size)
        prism.solve(problem)
        tracemalloc.start()
        assert prism.solve(problem).status == "certified"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert 5 * peaks[0] < peaks[1] < 11 * peaks[0]


@pytest.mark.parametrize("dense", [False, True])
def test_with_no_time_it_takes_no_step(dense):
    solution = prism.solve(banded("disjoint", 600, dense=dense), deadline=0)
    assert (solution.status, solution.steps) == ("feasible", 0)
    assert not solution.trades.any()


def test_a_deadline_interrupts_a_wide_factorisation():
    work = workspace(banded("disjoint", 300, dense=True))
    late, inverses = work.system._replace(deadline=0.0), np.ones(work.segments.used)
    assert factorise(work.system, work.segments, inverses, 1.0)
    assert not factorise(late, work.segments, inverses, 1.0)


def test_a_conflict_among_many_bands_is_proved():
    problem = banded("nested", 1500)
    bands = problem.constraints[0]
    floors = prism.Exposure(bands.matrix[:500], lower=1.001 * bands.matrix[:500] @ problem.holdings)
    solution = prism.solve(problem.replace(constraints=[floors]))
    assert (solution.status, solution.method) == ("infeasible", "interior")


@pytest.mark.parametrize("scores", [0, 12, 60])
def test_how_rows_are_grouped_into_rules_does_not_change_the_answer(scores):
    problem, random = banded("disjoint", 600), np.random.default_rng(scores)
    bands, turnover = problem.constraints
    extra = random.normal(size=(scores, 600))
    matrix, middle = np.vstack([bands.matrix.toarray(), extra]), extra @ problem.holdings
    lower, upper = np.r_[bands.lower, middle - 0.01], np.r_[bands.upper, middle + 0.01]
    natural = [bands, prism.Exposure(extra, middle - 0.01, middle + 0.01)] if scores else [bands]
    rules = [*map(prism.Exposure, matrix, lower, upper)]
    if scores:
        rules = [prism.Exposure(matrix, lower, upper)]
    odd = problem.replace(constraints=[turnover, *rules])
    rows = classify(odd).task.program.rows
    assert (len(rows.dense), len(rows.sparse_row)) == (1 + scores, 600)
    usual, found = prism.solve(problem.replace(constraints=[turnover, *natural])), prism.solve(odd)
    assert found.status == prism.solve(odd, start=found).status == "certified"
    np.testing.assert_allclose(found.weights, usual.weights, atol=1e-11)


def test_a_penalty_may_be_the_only_objective_beside_a_row_with_no_limits():
    problem = banded("disjoint", 600)
    constraints = [problem.constraints[0], prism.Turnover(0.0, penalty=1.0)]
    bare = prism.Problem(
        problem.risk, holdings=1 / 600, risk_aversion=0, budget=None, constraints=constraints
    )
    solution = prism.solve(bare.replace(holdings=np.linspace(0, 4 / 600, 600)))
    assert (solution.status, solution.method) == ("certified", "interior")
    assert solution.objective > 0 and solution.steps < 40
