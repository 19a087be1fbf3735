"""The ablation and the traces reach into the engine, so each must be seen to take effect."""

import pytest

import prism
from prism.evidence.harness import probes
from prism.evidence.instances.draws import Draw
from prism.evidence.instances.regimes import REGIMES

FEW, MANY = Draw(REGIMES["index_tracking"].at(200), 0), Draw(REGIMES["issuers_tight"].at(600), 0)


@pytest.mark.parametrize(
    ("account", "variant", "usual", "method"),
    [(FEW, "interior_only", "newton", "interior"), (MANY, "newton_only", "interior", "newton")],
)
def test_a_variant_finds_the_same_optimum_by_the_other_method(account, variant, usual, method):
    row, whole = (probes.time_variant(account, each, 60.0) for each in (variant, "whole"))
    assert (row["status"], row["method"], whole["method"]) == ("certified", method, usual)
    assert row["objective"] == pytest.approx(whole["objective"], rel=1e-9)


def test_plain_steps_take_more_iterations():
    accounts = [Draw(REGIMES["issuer_bands"].at(2000), seed) for seed in range(4)]
    plain, whole = (
        sum(probes.time_variant(account, variant, 60.0)["steps"] for account in accounts)
        for variant in ("plain_steps", "whole")
    )
    assert plain > whole


@pytest.mark.parametrize("account", [FEW, MANY])
def test_a_trace_is_of_the_steps_that_the_compiled_engine_takes(account):
    row, solution = probes.trace(account, "steps"), prism.solve(account.build())
    points = row["series"]["steps"]
    assert (row["status"], row["method"]) == ("certified", solution.method)
    assert abs(row["steps"] - solution.steps) <= 1  # the interpreter sums in another order
    assert row["steps"] - 1 <= points[-1]["step"] <= row["steps"]
    assert points[-1]["residual"] < 1e-10 < points[0]["residual"]
