import pytest

import prism


def test_a_scarce_name_is_rationed_at_one_marginal_cost():
    risk = prism.FactorRisk([[0.1], [0.1], [0.1]], 0.04)
    problem = prism.Problem(risk, holdings=[0.5, 0.5, 0.0], benchmark=[0.3, 0.3, 0.4])
    found = prism.solve_jointly([problem] * 2, [100.0, 300.0], buy_limit=[1e9, 1e9, 40.0])
    assert found.total.status == prism.check(found).status == "certified"
    assert found.weights[:, 2] == pytest.approx(0.1)
    assert found.total.buy_multipliers == pytest.approx([0.0, 0.0, 0.04 * (0.3 + 0.15)])
