"""Books of every covered kind through the kernel, against the CPU route."""

import numpy as np
import pytest

import prism
from prism.cli import main
from prism.engine.gpu import batch
from prism.engine.gpu.limits import MOST_ROWS
from tests.gpu.cases import FEATURES, account, book, lots, risk_model

pytestmark = pytest.mark.usefixtures("gpu")


def agreeing(problems, least_share=1.0):
    """The GPU's solutions, which must be certified and have the CPU's objectives."""
    cpu, gpu = (prism.solve_many(problems, device=device) for device in ("cpu", "gpu"))
    assert set(cpu.status) == set(gpu.status) == {"certified"}
    np.testing.assert_allclose(gpu.objective, cpu.objective, rtol=1e-9, atol=1e-15)
    assert np.mean([each.device == "gpu" for each in gpu]) >= least_share, [s.route for s in gpu]
    return gpu


def bits(solutions):
    return [(s.weights.tobytes(), s.multipliers.budget, s.steps, s.device) for s in solutions]


@pytest.mark.parametrize("feature", FEATURES)
def test_a_book_matches_the_cpu_and_finishes_on_the_device(feature):
    problems = book(feature, count=20, size=300, seed=7)
    found = agreeing(problems, least_share=0.95)
    for problem, solution in zip(problems, found, strict=True):
        assert prism.check(problem, solution.weights, solution.multipliers).status == "certified"
    assert all(np.any(each.trades) and each.steps for each in found)
    for rule in range(len(problems[0].constraints)):
        assert any(each.multipliers.constraints[rule].any() for each in found), "it never binds"


def test_one_chunk_may_mix_kinds_sizes_and_risk_models():
    sizes = (1, 2, 31, 32, 33, 255, 257, 700)
    problems = [account("plain", size) for size in sizes]
    agreeing(problems + [account(kind, 40 + at, at) for at, kind in enumerate(FEATURES)])


def test_the_most_rows_that_fit_are_solved_and_one_more_is_not_sent():
    fitting, beyond = (
        account("dense", 400, risk=risk_model(400, factors), bands=27) for factors in (100, 101)
    )
    assert len(fitting.risk.root) + 1 + 27 == MOST_ROWS
    agreeing([fitting, account("plain")])
    assert "more than 128 factors and rows" in prism.solve(beyond, device="gpu").route


def test_rows_given_as_arrays_go_to_the_device():
    problem = account("turnover", 60)
    returns = np.random.default_rng(3).normal(0, 0.01, (9, 60))
    cpu, gpu = (
        prism.solve_many(problem, device=d, expected_return=returns) for d in ("cpu", "gpu")
    )
    assert {each.device for each in gpu} == {"gpu"}
    np.testing.assert_allclose(gpu.weights, cpu.weights, rtol=0, atol=1e-9)


def test_an_answer_does_not_depend_on_its_chunk():
    problems = [account(kind, 90 + 70 * at, at) for at, kind in enumerate(FEATURES)]
    together = bits(prism.solve_many(problems, device="gpu"))
    assert together == bits(prism.solve(each, device="gpu") for each in problems)
    assert together == bits(prism.solve_many(problems[::-1], device="gpu", workers=1))[::-1]


@pytest.mark.parametrize("wide_from", [batch.WHOLE_DEVICE_FROM, 1])
def test_answers_repeat_exactly_in_either_order_of_threads(emulated, monkeypatch, wide_from):
    monkeypatch.setattr(batch, "WHOLE_DEVICE_FROM", wide_from)
    problems, found = [account(kind, 600, 1) for kind in FEATURES], []
    for backwards in (0, 1):
        emulated(backwards=backwards)
        found.append(bits(agreeing(problems)))
    assert found[0] == found[1]


def test_a_wide_account_matches_the_cpu():
    agreeing([account("dense", batch.WHOLE_DEVICE_FROM + 5), account("dense", 50)])


def test_a_wide_account_has_every_block_even_those_left_without_assets(emulated, monkeypatch):
    device = emulated(multiprocessors=20)  # more blocks than a warp has lanes
    monkeypatch.setattr(batch, "WHOLE_DEVICE_FROM", 1000)
    agreeing([account("everything", 1100), account("plain", 50), account("plain", 60)])
    assert device.launches == [(2, False), (40, True)]


def test_a_warm_start_and_a_distant_deadline_change_only_the_work():
    problem = account("everything", 80)
    cold = prism.solve(problem, device="gpu")
    warm = prism.solve(problem, 3600, "gpu", start=cold)
    assert (warm.status, warm.device, warm.route) == ("certified", "gpu", "asked for")
    assert warm.steps <= 2 < cold.steps
    np.testing.assert_allclose(warm.weights, cold.weights, rtol=0, atol=1e-9)


def test_problems_with_no_optimum_get_their_proofs_from_the_cpu():
    half = (np.arange(8) < 4).astype(float)
    rules = [prism.Exposure([half], lower=0.7), prism.Exposure([1 - half], lower=0.4)]
    risk = prism.FactorRisk([[0.1], [0.1], [0.2]], [0.0, 0.0, 0.05])
    arbitrage = prism.Problem(risk, expected_return=[0.03, 0.01, 0.02], lower=-np.inf)
    problems = [account("plain", 8, rules=rules), arbitrage, account("plain", 8)]
    found = prism.solve_many(problems, device="gpu")
    assert list(found.status) == ["infeasible", "unbounded", "certified"]
    assert [each.device for each in found] == ["cpu", "cpu", "gpu"]
    stalled = "Newton's method stalled on the GPU, so the CPU solved it"
    assert found[0].route == found[1].route == stalled
    assert found[0].explanation == prism.solve(problems[0], device="cpu").explanation


def test_what_the_device_does_not_cover_says_so():
    plain, losses = account("plain", 20), lots(np.random.default_rng(0), 20, dearest=1.2)
    problems = {
        "dense risk": prism.Problem(prism.DenseRisk(np.eye(20))),
        "the discrete search": plain.replace(upper=1.0, constraints=[prism.MaxNames(15)]),
        "tax that is not convex": plain.replace(tax=losses, holdings=losses.holdings.to_numpy()),
        "leverage, short costs and caps": plain.replace(constraints=[prism.TrackingError(0.5)]),
        "asked for": plain,
    }
    found = prism.solve_many(problems, device="gpu")
    for reason in problems:
        assert found[reason].weights is not None and found[reason].route.startswith(reason)
    assert [each.device for each in found] == [*["cpu"] * 4, "gpu"]


def test_a_run_records_each_device_and_verifies(tmp_path):
    problems = {str(at): each for at, each in enumerate(book("everything", 6, 50))}
    problems["stuck"] = account("plain", 8, rules=[prism.Exposure(np.ones(8), lower=2.0)])
    run = prism.rebalance(problems, out=tmp_path, device="gpu")
    assert [record["device"] for record in run.records.values()] == [*["gpu"] * 6, "cpu"]
    assert run.records["stuck"]["status"] == "infeasible"
    assert "so the CPU solved it" in run.records["stuck"]["route"]
    assert np.array_equal(run.weights("3"), prism.solve(problems["3"], device="gpu").weights)
    assert main(["verify", str(tmp_path)]) == 0
