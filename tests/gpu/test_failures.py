"""A device that is busy, full, broken, wrong or slow costs no account its answer."""

import threading
from math import inf

import numpy as np
import pytest

import prism
from prism.desk.batch import launches
from prism.engine.gpu import batch, device
from prism.model import problems as grouping
from tests.gpu.cases import account, book
from tests.gpu.emulator import driver

CALLS = (
    *("cudaSetDevice", "cuModuleLoadData", "cudaStreamCreateWithPriority", "cudaMemGetInfo"),
    *("cudaHostAlloc", "cudaMalloc", "cudaMemcpyAsync", "cuLaunchKernel", "cudaEventSynchronize"),
)


@pytest.fixture
def every_account_is_wide_enough(monkeypatch, gpu):
    monkeypatch.setenv("PRISM_GPU_MIN_ASSETS", "3")


def assert_solved_on_the_cpu(solutions, reason):
    for each in solutions:
        assert (each.status, each.device) == ("certified", "cpu") and reason in each.route


def test_small_accounts_never_touch_the_device(emulated, tmp_path):
    busy, problems = emulated(errors={"*": driver.BUSY}), book("plain", 3, 3)
    run = prism.rebalance({"a": problems[0]}, out=tmp_path)
    assert run.records["a"]["status"] == "certified"
    assert_solved_on_the_cpu([*prism.solve_many(problems), prism.solve(problems[0])], "threshold")
    assert not busy.calls


@pytest.mark.filterwarnings("ignore:.*Stream.__del__")  # of a stream that CuPy could not make
@pytest.mark.parametrize("call", CALLS)
def test_an_error_of_any_call_falls_back(emulated, every_account_is_wide_enough, call):
    busy, problems = emulated(errors={call: driver.BUSY}), book("plain", 3, 20)
    assert_solved_on_the_cpu(prism.solve_many(problems), "the GPU failed")
    assert busy.calls[call]
    driver.install().queues.clear()


def test_a_busy_device_does_not_stop_a_run(emulated, every_account_is_wide_enough):
    for asked in ("auto", "gpu"):
        emulated(errors={"*": driver.BUSY})
        run = prism.rebalance({str(at): account("plain", 5, at) for at in range(4)}, device=asked)
        for record in run.records.values():
            assert (record["status"], record["device"]) == ("certified", "cpu")
            assert "cudaErrorDevicesUnavailable" in record["route"]


def test_a_device_that_failed_is_left_alone_for_a_while(emulated, monkeypatch):
    busy = emulated(errors={"*": driver.BUSY})
    prism.solve(account("plain"), device="gpu")
    busy.errors, calls = {}, busy.calls.total()
    assert_solved_on_the_cpu([prism.solve(account("plain"), device="gpu")], "the GPU failed")
    assert busy.calls.total() == calls
    monkeypatch.setattr(device, "_REST_SECONDS", 0.0)
    assert prism.solve(account("plain"), device="gpu").device == "gpu"


@pytest.mark.parametrize("settings", [{"memory": 0}, {"errors": {"cudaMalloc": 2}}])
def test_full_memory_falls_back_and_is_tried_again(
    emulated, every_account_is_wide_enough, settings
):
    full = emulated(**settings)
    assert_solved_on_the_cpu([prism.solve(account("plain"))], "the GPU's memory is full")
    full.memory, full.errors = 2**30, {}
    assert prism.solve(account("plain")).device == "gpu"


def test_only_the_account_that_does_not_fit_goes_to_the_cpu(emulated):
    emulated(memory=200_000)
    found = prism.solve_many([account("plain", size) for size in (20, 3000, 30)], device="gpu")
    assert [each.device for each in found] == ["gpu", "cpu", "gpu"]
    assert set(found.status) == {"certified"}


def test_a_compiler_that_fails_falls_back(emulated, monkeypatch):
    monkeypatch.setattr("prism.engine.gpu.runtime.machine_code", lambda _: 1 / 0)
    assert_solved_on_the_cpu([prism.solve(account("plain"), device="gpu")], "division by zero")


@pytest.mark.parametrize("wrong", [1e-4, np.nan])
def test_a_wrong_answer_is_refused_and_solved_again(gpu, monkeypatch, wrong):
    read = batch._read

    def spoilt(*arguments):
        answer, failure = read(*arguments)
        answer.weights[:2] += wrong, -wrong
        return answer, failure

    monkeypatch.setattr(batch, "_read", spoilt)
    problems = book("plain", 3, 20)
    found = prism.solve_many(problems, device="gpu")
    assert_solved_on_the_cpu(found, "the checks refused the GPU's answer")
    assert np.array_equal(found.weights[1], prism.solve(problems[1], device="cpu").weights)


def test_a_kernel_that_writes_nothing_falls_back(emulated, monkeypatch):
    monkeypatch.setattr(driver.Runtime, "run", lambda *_: 0)
    assert_solved_on_the_cpu(prism.solve_many(book("plain", 3, 20), device="gpu"), "no answer")


def test_a_refused_answer_leaves_no_weights_where_there_is_no_portfolio(gpu, monkeypatch):
    read = batch._read

    def claimed(into, words, *others):
        words[batch.KEEPS], words[batch.MULTIPLIERS :] = 1.0, 0.125
        return read(into, words, *others)

    monkeypatch.setattr(batch, "_read", claimed)
    stuck = account("plain", 8, rules=[prism.Exposure(np.ones(8), lower=2.0)])
    found = prism.solve_many([stuck], device="gpu")
    assert found.status[0] == "infeasible" and np.isnan(found.weights).all()


def test_no_time_gives_the_untraded_portfolio_and_no_launch(emulated):
    idle = emulated()
    solution = prism.solve(account("plain"), deadline=0, device="gpu")
    assert solution.status == "feasible" and not np.any(solution.trades)
    assert set(prism.solve_many(book("plain", 3, 9), 0, "gpu").status) == {"timeout"}
    assert not idle.launches


@pytest.mark.parametrize("wide_from", [batch.WHOLE_DEVICE_FROM, 1])
def test_the_kernel_stops_at_its_deadline_and_the_cpu_does_the_rest(
    emulated, monkeypatch, wide_from
):
    monkeypatch.setattr(batch, "WHOLE_DEVICE_FROM", wide_from)
    slow = emulated(clock_step=50 * 10**9)  # so a hundred sums use up the kernel's share
    found = prism.solve_many(book("dense", 12, 100), deadline=10_000, device="gpu")
    assert set(found.status) == {"certified"} and len(slow.launches) == 1 and not slow.fault
    late = [each for each in found if each.device == "cpu"]
    assert 0 < len(late) < 12
    assert_solved_on_the_cpu(late, "did not finish in its share of the time")


def test_a_device_that_never_answers_leaves_the_cpu_time(emulated):
    prism.solve(account("plain"), device="gpu")  # so that nothing is left to load
    released = threading.Event()
    driver.device.before_kernel = lambda: released.wait(300)
    try:
        alone = prism.solve(account("plain"), deadline=2.0, device="gpu")
        batch._late_until = -inf  # so that the next waits behind it
        behind = prism.solve_many(book("plain", 3, 20), deadline=2.0, device="gpu")
    finally:
        released.set()
    assert_solved_on_the_cpu([alone, *behind], "did not finish in its share of the time")
    assert alone.timings["total"] >= 1.5, "the wait is a part of its time"


@pytest.mark.parametrize("call", ["solve_many", "rebalance"])
def test_a_late_device_takes_its_share_of_the_time_only_once(emulated, monkeypatch, call):
    slow, problems = emulated(clock_step=10**13), book("plain", 20, 20)
    for module in (grouping, launches):
        monkeypatch.setattr(module, "DEVICE_ACCOUNTS", 2)
    if call == "solve_many":
        found = [vars(each) for each in prism.solve_many(problems, 10_000, "gpu", workers=1)]
    else:
        named = {str(at): each for at, each in enumerate(problems)}
        found = [*prism.rebalance(named, window=10_000, device="gpu", workers=1).records.values()]
    assert {(each["status"], each["device"]) for each in found} == {("certified", "cpu")}
    assert len(slow.launches) <= 2 and "late with earlier accounts" in found[-1]["route"]
    assert prism.solve(problems[0], device="gpu").device == "gpu", "this has no time to lose"


def test_a_fault_that_ends_the_context_costs_no_later_chunk_its_answers(emulated, monkeypatch):
    run, statuses = driver.Runtime.run, iter([0, driver.WATCHDOG])
    monkeypatch.setattr(driver.Runtime, "run", lambda *given: next(statuses) or run(*given))
    monkeypatch.setattr(grouping, "DEVICE_ACCOUNTS", 2)
    monkeypatch.setattr(device, "_REST_SECONDS", 0.0)  # so that each chunk tries again
    found = list(prism.solve_many(book("plain", 8, 20), device="gpu"))
    assert [each.device for each in found].count("gpu") == 2
    assert_solved_on_the_cpu([s for s in found if s.device == "cpu"], "cudaErrorLaunchTimeout")
