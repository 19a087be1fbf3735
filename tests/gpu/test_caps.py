"""Risk caps, leverage and soft rules through the kernels, against the CPU route."""

import numpy as np
import pytest

import prism
from tests.gpu.cases import account

pytestmark = pytest.mark.usefixtures("gpu")


@pytest.mark.parametrize(
    ("rules", "fields"),
    [
        ([prism.TrackingError(0.12), prism.Leverage(1.02)], {"short_cost": 1e-4}),
        (
            [prism.Turnover(0.1, penalty=1e-3), prism.Leverage(1.0, penalty=1e-3)],
            {"budget": (0.9, 1)},
        ),
    ],
)
def test_the_routes_agree(rules, fields):
    problem = account("plain", size=4, rules=rules)
    problem = problem.replace(
        lower=-0.3, upper=1.0, risk_aversion=1.0, expected_return=[0.1, 0.05, 0.05, -0.05], **fields
    )
    cpu, gpu = (prism.solve(problem, device=device) for device in ("cpu", "gpu"))
    assert (cpu.status, gpu.status, gpu.device) == ("certified", "certified", "gpu")
    np.testing.assert_allclose(gpu.weights, cpu.weights, rtol=0, atol=1e-9)
    assert all(multipliers.any() for multipliers in gpu.multipliers.constraints), (
        "a rule does not bind"
    )
