"""No certificate, however it was made, proves more than is true of accounts together."""

from dataclasses import replace

import numpy as np
import pytest

import prism
from prism.checks.joint import joint_bound, judge_jointly, refutes_jointly
from prism.model.joint import Amounts
from prism.model.total import Dual
from tests.joint.two_names import taxed, together, untaxed
from tests.stress import households


def judged(found, *solutions):
    weights = {at: each.weight_vector for at, each in enumerate(solutions)}
    return judge_jointly(found.total._joint, weights, found.total._certificate)


@pytest.mark.parametrize(
    ("problems", "options", "name"),
    [
        ((taxed(), untaxed()), {}, "a wash sale of 'AAA' in the household 'H'"),
        ((untaxed(), untaxed()), {"buy_limit": {"AAA": 99_000}}, "the buy limit of 99,000.00"),
        ((taxed(cost=10, benchmark={"TWIN": 1}),), {"gains_budgets": {"H": 5}}, "the gains budget"),
    ],
)
def test_portfolios_that_were_solved_alone_break_each_joint_constraint(problems, options, name):
    found = together(*problems, **options)
    report = judged(found, *map(prism.solve, problems))
    assert report.status == "no_feasible_return" and name in next(iter(report.breaches))


def test_a_worse_split_of_a_limit_is_only_feasible():
    found = together(untaxed(), untaxed(), buy_limit={"AAA": 50_000})
    uneven = [prism.solve(untaxed(upper=[most, 1, 1, 1])) for most in (0.2499, 0.2501)]
    report = judged(found, *uneven)
    assert report.status == "feasible" and report.bound == pytest.approx(found.total.objective)


def test_an_account_that_breaks_its_own_rules_is_refused():
    found = together(untaxed(), untaxed())
    assert judged(found, found[0], prism.solve(untaxed(budget=0.9))).status == "no_feasible_return"


@pytest.mark.parametrize("seed", range(12))
def test_no_multipliers_pass_the_optimum_or_refute_a_feasible_household(seed):
    case, rng = households.tiny(seed), np.random.default_rng(seed)
    total, optimum = case.solve().total, households.enumerated(case)
    (shared, answers), _, waived = total._certificate

    def disturbed(values, scale):
        return values + scale * rng.normal(size=np.shape(values)) * (rng.random() < 0.7)

    for scale in 10.0 ** rng.uniform(-6, 1, 25) if optimum < np.inf else ():
        on_trades = np.abs(disturbed(shared.trades, scale)) * np.isfinite(case.limits)
        on_gains = {at: abs(disturbed(y, scale)) for at, y in shared.gains.items()}
        forged = {
            at: (disturbed(w, scale), replace(y, budget=disturbed(y.budget, scale), anchor=None))
            for at, (w, y) in answers.items()
        }
        dual = Dual(Amounts(on_trades, on_gains), forged)
        assert joint_bound(total._joint, dual, waived)[0] <= optimum + 0.01
        assert not refutes_jointly(total._joint, dual, waived)


def test_negative_multipliers_give_no_bound():
    total = together(untaxed(), buy_limit={"AAA": 1e9}).total
    shared, answers = total._certificate.dual
    negative = Dual(shared._replace(trades=shared.trades - [[1e-3, 0, 0, 0]]), answers)
    assert joint_bound(total._joint, negative, {})[0] == -np.inf
