import pytest

import prism
from prism.evidence.data.market import Market
from prism.evidence.instances.tax_accounts import tax_account
from prism.evidence.peers.tax_heuristic import two_solves

PRICES = Market(None).prices.iloc[:, :150]


@pytest.mark.parametrize("seed", range(3))
def test_both_sides_end_close_together(seed):
    problem = tax_account(PRICES, seed)
    ours, theirs = prism.solve(problem), next(two_solves(problem))
    report = prism.check(problem, theirs.weights, prism.Multipliers())
    assert theirs.optimal and report.status == "feasible"
    assert ours.bound <= min(ours.objective, report.objective + 1e-9)
    assert ours.objective <= report.objective + 1.5e-5
    assert report.objective - ours.bound < 1e-3
