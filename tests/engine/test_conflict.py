import numpy as np
import pandas as pd
import pytest

import prism

NAMES = ["AAA", "BBB", "CCC", "DDD"]
RISK = prism.FactorRisk(pd.DataFrame(0.1, NAMES, ["market"]), 0.04)
SECTORS = pd.DataFrame([[1, 1, 0, 0], [0, 0, 1, 1]], ["energy", "banks"], NAMES)


def account(*rules, **fields):
    return prism.Problem(RISK, holdings=[0.07, 0.33, 0.3, 0.3], constraints=rules, **fields)


def explanation(problem):
    solution = prism.solve(problem)
    assert solution.status == "infeasible" and solution.weights is None
    return solution.explanation


def test_exclusions_that_force_turnover():
    upper = [0, 1, 1, 1]
    said = explanation(account(prism.Turnover(0.1), prism.Exposure(SECTORS, 0, 0.9), upper=upper))
    assert "the exclusions (asset 'AAA')" in said
    assert "turnover of at least 0.14; the limit is 0.10" in said
    assert "exposure" not in said
    assert prism.solve(account(prism.Turnover(0.14), upper=upper)).status == "certified"


def test_bands_are_named_by_their_rows():
    said = explanation(account(prism.Exposure(SECTORS, lower=0.6, name="sector")))
    assert "sector 'energy'" in said and "the budget" in said
    assert "sector 'banks' of at most 0.40; the lower limit is 0.60" in said


def test_caps_that_cannot_fill_the_budget():
    assert "total weight of at most 0.80; the budget is 1" in explanation(account(upper=0.2))


def test_a_second_conflict_is_mentioned():
    rules = prism.Policy(SECTORS.loc["energy"], -1.0), prism.Policy(SECTORS.loc["banks"], -1.0)
    assert "Other rules conflict too" in explanation(account(*rules))


def test_arbitrage_comes_with_its_trade():
    twins = prism.FactorRisk(pd.DataFrame(0.1, NAMES[:2], ["market"]), 0.0)
    solution = prism.solve(prism.Problem(twins, expected_return=[0.02, 0.01], lower=-np.inf))
    assert solution.status == "unbounded"
    assert solution.direction["AAA"] == pytest.approx(-solution.direction["BBB"])
    assert solution.direction["AAA"] > 0


def test_many_floors_are_summed():
    risk = prism.FactorRisk(np.full((250, 1), 0.16), 0.04)
    floors = prism.Exposure(np.eye(100)[:, np.arange(250) % 100], 0.03, 0.25, name="industry")
    said = explanation(prism.Problem(risk, upper=0.08, constraints=[floors]))
    assert "the lower limits of 100 industry rows" in said and len(said) < 200
    assert "total weight of at least 3; the budget is 1" in said


def test_many_bands_that_force_turnover_give_the_exact_figure():
    risk, held = prism.FactorRisk(np.full((60, 1), 0.16), 0.04), np.linspace(0, 2 / 60, 60)
    bands = prism.Exposure(np.eye(60), 1 / 60 - 1e-3, 1 / 60 + 1e-3)
    problem = prism.Problem(risk, holdings=held, constraints=[bands, prism.Turnover(0.1)])
    needed = np.maximum(np.abs(held - 1 / 60) - 1e-3, 0).sum()
    # It is rounded down, so that "at least" is true as shown.
    assert f"turnover of at least {np.floor(1e6 * needed) / 1e6:.6g};" in explanation(problem)


def test_how_far_to_move_is_only_a_bound_under_a_cap_on_names():
    rules = [prism.TrackingError(0.01), prism.Turnover(0.2)]
    fields = {"benchmark": 0.25, "upper": [0.1, 1, 1, 1]}
    assert explanation(account(*rules, **fields)).endswith("%.")
    said = explanation(account(*rules, prism.MaxNames(3), **fields))
    assert "To keep every other rule, move it to" in said and said.endswith("% or further.")


def test_a_cap_among_the_causes_is_called_a_limit():
    said = explanation(account(prism.TrackingError(0.01), prism.Turnover(0.1), benchmark=0.25))
    assert "the limit on turnover" in said and "tracking error of at least" in said
