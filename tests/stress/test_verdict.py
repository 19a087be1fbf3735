"""The verdict on wrong answers. A stress run shows nothing unless each of these fails it."""

from dataclasses import replace

import numpy as np
import pytest

import prism
from tests.drafts import Draft
from tests.stress import kinds
from tests.stress.verdict import bound_fault, solution_fault


def honestly(problem, solution, weights, multipliers):
    """A solution that states just what the checks find."""
    report = prism.check(problem, weights, multipliers)
    figures = {name: getattr(report, name) for name in ("status", "objective", "bound", "gap")}
    return replace(solution, weight_vector=weights, multipliers=multipliers, **figures)


@pytest.fixture(scope="module")
def solved():
    draft = Draft(1, size=25)
    problem = draft.problem()
    return draft, problem, prism.solve(problem)


def test_the_right_answer_passes(solved):
    assert solution_fault(*solved, recover=True) is None


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"status": "feasible", "weight_vector": np.full(25, 1e9), "bound": -np.inf}, "checked"),
        ({"weight_vector": np.full(25, np.nan)}, "checked again"),
        ({"status": "infeasible", "weight_vector": None}, "checked again"),
        ({"status": "unbounded", "direction_vector": np.r_[1, -1, np.zeros(23)]}, "checked again"),
        ({"status": "timeout", "weight_vector": None}, "checked again"),
        ({"status": "no_feasible_return", "weight_vector": None}, "not certified"),
        ({"multipliers": prism.Multipliers()}, "checked again"),
        ({"objective": -1e3}, "its objective"),
        ({"objective": np.nan}, "its objective"),
        ({"bound": -np.inf}, "its bound"),
    ],
)
def test_a_wrong_answer_fails(solved, changes, said):
    draft, problem, solution = solved
    assert said in solution_fault(draft, problem, replace(solution, **changes))


@pytest.mark.parametrize("expected", ["certified", kinds.UP_TO_ROUNDING])
def test_a_feasible_portfolio_that_is_not_optimal_fails(solved, monkeypatch, expected):
    draft, problem, solution = solved
    monkeypatch.setattr(draft, "expected", expected)
    worse = honestly(problem, solution, draft.witness, solution.multipliers)
    assert worse.status == "feasible"
    assert solution_fault(draft, problem, worse)


def test_leverage_is_no_excuse_for_a_gap():
    draft = Draft(1, size=25)
    draft.rules, draft.fields = [], draft.fields | {"lower": -np.inf, "upper": np.inf}
    problem = draft.problem()
    solution, levered = prism.solve(problem), draft.witness + 2e5 * np.r_[1, -1, np.zeros(23)]
    worse = honestly(problem, solution, levered, solution.multipliers)
    assert worse.status == "feasible"
    assert "more than rounding" in solution_fault(draft, problem, worse)


@pytest.mark.parametrize("kind", [kinds.ordinary, kinds.weights_in_currency, kinds.exact_turnover])
def test_the_verdict_never_passes_over_the_bound(kind):
    draft = kind(1)
    problem = draft.problem()
    assert "above a feasible portfolio" in bound_fault(draft, problem, 1e30)
    draft.witness = 2 * draft.witness
    assert "no portfolio within the rules" in bound_fault(draft, problem, -1e30)
