"""Whole solves through the kernels, against the CPU route."""

from collections import Counter

import numpy as np
import pytest

import prism
from tests.gpu.cases import FEATURES, account

pytestmark = pytest.mark.usefixtures("gpu")


def on_both(problem, status="certified", **options):
    cpu, gpu = (prism.solve(problem, device=device, **options) for device in ("cpu", "gpu"))
    assert (cpu.device, gpu.device) == ("cpu", "gpu")
    assert cpu.status == gpu.status == status
    return cpu, gpu


def assert_same_portfolio(cpu, gpu):
    np.testing.assert_allclose(gpu.weights, cpu.weights, rtol=0, atol=1e-9)
    assert gpu.objective == pytest.approx(cpu.objective, rel=1e-9, abs=0)
    assert np.array_equal(gpu.trades == 0, cpu.trades == 0)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_routes_agree(feature):
    taxed = feature in ("tax", "everything")
    cpu, gpu = on_both(account(feature, size=7, seed=5) if taxed else account(feature))
    assert_same_portfolio(cpu, gpu)
    assert gpu.steps > 0 and np.any(gpu.trades)
    assert all(np.any(multipliers) for multipliers in gpu.multipliers.constraints), (
        "a rule does not bind"
    )


def test_conflicting_rules_are_proved_infeasible():
    half = (np.arange(8) < 4).astype(float)
    rules = [prism.Exposure([half], lower=0.7), prism.Exposure([1 - half], lower=0.4)]
    problem = account("plain", size=8, rules=rules)
    cpu, gpu = on_both(problem, "infeasible")
    assert prism.check(problem, None, gpu.multipliers).status == "infeasible"
    assert gpu.explanation == cpu.explanation


def test_arbitrage_is_unbounded():
    risk = prism.FactorRisk([[0.1], [0.1], [0.2]], [0.0, 0.0, 0.05])
    problem = prism.Problem(risk, expected_return=[0.03, 0.01, 0.02], lower=-np.inf)
    cpu, gpu = on_both(problem, "unbounded")
    np.testing.assert_allclose(gpu.direction, cpu.direction, rtol=0, atol=1e-9)


def test_a_warm_start_and_a_deadline_change_only_the_work():
    problem = account("dense")
    cpu, gpu = on_both(problem, start=prism.solve(problem, device="cpu"), deadline=3600)
    assert_same_portfolio(cpu, gpu)
    assert gpu.steps == cpu.steps <= 1


def test_no_time_gives_the_untraded_portfolio():
    _, gpu = on_both(account("plain"), "feasible", deadline=0)
    assert not np.any(gpu.trades)


def test_the_launches_and_waits_that_the_paper_counts_are_the_routes(monkeypatch):
    from prism.engine.gpu.passes import DevicePasses
    from prism.evidence.harness.probes import DEVICE_COSTS

    made, costs = Counter(), {}

    def watch(name):
        method = getattr(DevicePasses, name)

        def watched(*arguments):
            before = made.copy()
            made[name] += 1
            result = method(*arguments)
            spent = made - before
            costs.setdefault(name, set()).add((spent["_launch"], spent["_fetch"]))
            return result

        monkeypatch.setattr(DevicePasses, name, watched)

    for name in ("_launch", "_fetch", "proximal_sums", *DEVICE_COSTS):
        watch(name)
    assert prism.solve(account("plain"), device="gpu").status == "certified"
    assert costs["proximal_sums"] == {(0, 0)}
    assert {name: costs[name] for name in DEVICE_COSTS} == {k: {v} for k, v in DEVICE_COSTS.items()}
