import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import prism
from prism.engine import conflict, entry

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
    # It is rounded up, so that a limit moved there is enough.
    assert f"turnover of at least {np.ceil(1e6 * needed) / 1e6:.6g};" in explanation(problem)


def test_the_figure_holds_under_every_other_rule_and_names_those_that_raise_it():
    risk = prism.DenseRisk([[0.01, 0.018], [0.018, 0.04]])
    assert explanation(prism.Problem(risk, constraints=[prism.Volatility(0.05)])) == (
        "No portfolio meets the rules: the ban on short sales (asset 1) and the budget force "
        "volatility of at least 10%; the limit is 5%."
    )


def test_only_the_exclusions_that_matter_are_named():
    risk, held = prism.FactorRisk(np.full((20, 1), 0.16), 0.04), np.r_[0.1, [0] * 9, [0.09] * 10]
    for excluded in (2, 10):
        upper = np.where(np.arange(20) < excluded, 0, np.inf)
        problem = prism.Problem(risk, holdings=held, upper=upper, constraints=[prism.Turnover(0.1)])
        assert "the exclusions (asset 0) and the budget force" in explanation(problem)


def test_a_cap_on_names_raises_the_figure_of_a_convex_conflict():
    rules, fields = [prism.TrackingError(0.01)], {"benchmark": 0.25, "upper": [0.1, 1, 1, 1]}
    assert "at least 3.465%" in explanation(account(*rules, **fields))
    # Three equal weights of four: 0.2 sqrt(3 / 12^2 + 1 / 4^2).
    said = explanation(account(*rules, prism.MaxNames(3), **fields))
    assert "max names and the budget force tracking error of at least 5.774%" in said
    idle = explanation(account(*rules, min_holding=0.01, **fields))
    assert idle == explanation(account(*rules, **fields))


def test_too_few_names():
    rules = prism.MaxNames(2), prism.Turnover(1.9), prism.Exposure(SECTORS, 0, 0.9)
    assert explanation(account(*rules, upper=0.3, min_holding=0.01)) == (
        "No portfolio can keep max names of 2: the upper bounds and the budget force a count of "
        "names of at least 4."
    )


def taxed(*rules, identical=(("BBB", "CCC"),), **fields):
    """Four holdings of 25,000. AAA has a gain of 20,000, and BBB a loss of 5,000."""
    costs = {"cost_per_share": [20, 120, 100, 100], "acquired": "2019-01-15"}
    lots = pd.DataFrame({"ticker": NAMES, "quantity": 250, **costs})
    terms = {"account_value": 1e5, "as_of": "2021-06-30", "short_rate": 0.4, "long_rate": 0.2}
    tax = prism.Tax(lots, prices=100, identical=identical, **terms)
    return prism.Problem(RISK, holdings=0.25, benchmark=0.25, tax=tax, constraints=rules, **fields)


def test_an_exclusion_that_forces_a_gain_is_named_and_identical_names_are_not():
    assert explanation(taxed(prism.GainsBudget(1000), upper=[0, 1, 1, 1])) == (
        "No portfolio can keep gains budget of 1,000: the exclusions (asset 'AAA') force a net "
        "gain of at least 15,000."
    )


def test_a_loss_that_no_lot_has_is_a_figure_of_zero():
    said = explanation(taxed(prism.GainsBudget(-100), lower=[0, 0.25, 0, 0]))
    assert said.endswith("the lower bounds (asset 'BBB') force a net gain of at least 0.")


def test_a_deadline_leaves_the_rules_named_without_a_figure():
    problem = account(prism.MaxNames(2), upper=0.3)
    said = entry.explain_conflict(entry.classify(problem), prism.Multipliers(), entry.Effort(0.0))
    assert said.startswith("No portfolio meets all of the upper bounds") and "max names" in said


KINDS = {
    "TE": prism.TrackingError,
    "TO": prism.Turnover,
    "NAMES": lambda limit, name: prism.MaxNames(int(limit), name=name),
}


def drawn(seed):
    """A function from limits to an account, and limits that are likely to conflict."""
    random = np.random.default_rng(seed)
    risk = prism.FactorRisk(random.normal(0.1, 0.1, (7, 2)), random.uniform(0.02, 0.08, 7))
    held, benchmark = random.dirichlet(np.ones(7), 2)
    upper, row = np.r_[0, np.full(6, random.uniform(0.25, 0.6))], random.normal(size=7)
    kinds = KINDS | {"ROW": lambda limit, name: prism.Policy(row, limit, name=name)}
    limits = {"ROW": row @ held - random.uniform(0, 0.5), "TO": random.uniform(0.2, 1.2)}
    limits |= {"TE": random.uniform(0.03, 0.15), "NAMES": random.integers(3, 8)}

    def build(limits):
        rules = [kinds[name](limit, name=name) for name, limit in limits.items()]
        fields = {"holdings": held, "benchmark": benchmark, "upper": upper}
        return prism.Problem(risk, constraints=rules, **fields)

    return build, limits


def figure(said):
    """The target's name, and the value to which its limit must move."""
    found = re.search(r"(\w+)(?: of| is always) at least (-?[\d.]*\d)(%?)", said)
    return found[1].upper(), float(found[2]) / (100 if found[3] else 1)


def test_the_figure_is_enough_and_no_less_is():
    checked = 0
    for seed in range(24):
        build, limits = drawn(seed)
        solution = prism.solve(build(limits), gap=0)
        if solution.status != "infeasible" or "conflict too" in solution.explanation:
            continue
        name, needed = figure(solution.explanation)
        less = needed - (1 if name == "NAMES" else 2e-3 * abs(needed))
        assert prism.solve(build(limits | {name: needed}), gap=0).weights is not None
        assert prism.solve(build(limits | {name: less}), gap=0).weights is None
        # The rules that are named force that much by themselves, and each of them is needed.
        named = {key: limit for key, limit in limits.items() if key in solution.explanation}
        assert prism.solve(build(named | {name: less}), gap=0).weights is None
        for other in named.keys() - {name}:
            rest = {key: limit for key, limit in named.items() if key != other}
            freed = prism.solve(build(rest | {name: less}), gap=0)
            assert freed.weights is not None or figure(freed.explanation)[1] < needed
        checked += 1
    assert checked >= 8


def test_a_cap_among_the_causes_is_called_a_limit():
    said = explanation(account(prism.TrackingError(0.01), prism.Turnover(0.1), benchmark=0.25))
    assert "the limit on turnover" in said and "tracking error of at least" in said


def test_too_large_a_least_holding():
    said = explanation(account(prism.MaxNames(3), upper=0.4, min_holding=0.35))
    assert said == (
        "No portfolio can keep min_holding of 0.35: the upper bounds and the budget force a "
        "smallest holding of at most 0.3333."
    )


def test_identical_names_are_named_where_they_raise_the_gain():
    fields = {"upper": [0, 1, 1, 1], "lower": [0, 0, 0.3, 0]}
    said = explanation(taxed(prism.GainsBudget(16_000), **fields))
    assert "the bar on wash sales" in said and "(asset 'CCC')" in said
    assert said.endswith("a net gain of at least 20,000.")
    assert (
        prism.solve(taxed(prism.GainsBudget(16_000), identical=None, **fields)).weights is not None
    )


def test_identical_names_can_conflict_with_convex_rules_alone():
    fields = {"upper": [1, 0.1, 1, 1], "constraints": [prism.Exposure([0, 0, 1, 0], 0.3, name="C")]}
    said = explanation(taxed().replace(**fields))
    assert (
        "the bar on wash sales between identical names and the upper bounds (asset 'BBB')" in said
    )
    assert said.endswith("force C of at most 0.25; the lower limit is 0.30.")


def test_many_separate_conflicts_take_few_solves_to_explain(monkeypatch):
    count, solves, solve = 1500, [], conflict.solve_reformulated
    monkeypatch.setattr(conflict, "solve_reformulated", lambda *a: solves.append(1) or solve(*a))
    pairs = sparse.kron(sparse.eye(count, count + 1), np.ones((1, 2)))
    floors = np.linspace(1.1, 1.5, count) / (2 * count)
    rules = [prism.Exposure(pairs, upper=1 / (2 * count)), prism.Exposure(pairs, lower=floors)]
    risk = prism.FactorRisk(np.ones((2 * count + 2, 1)), np.ones(2 * count + 2))
    solution = prism.solve(prism.Problem(risk, constraints=rules))
    assert solution.status == "infeasible"
    assert "of at most 0.000333333; the lower limit is 0.000" in solution.explanation
    assert solution.explanation.endswith("Other rules conflict too.")
    assert len(solves) < 12
