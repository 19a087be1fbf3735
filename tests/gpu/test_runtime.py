"""What accounts share, what crosses to the host, and what happens when memory runs out."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import prism
from tests.gpu.cases import account, exact_program, risk_model


@pytest.fixture
def runtime(gpu):
    from prism.engine.gpu import runtime

    return runtime


def spy(monkeypatch, owner, name, note):
    original = getattr(owner, name)

    def noted(*arguments):
        note(*arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, name, noted)


def test_accounts_overlap_on_their_own_streams_and_share_one_risk_model(runtime, monkeypatch):
    from prism.engine.gpu.passes import DevicePasses

    risk = risk_model(6)
    problems = [account("plain", 6, seed, risk) for seed in range(3)]
    alone = prism.solve(account("plain", 6, 0, risk_model(6)), device="gpu")
    together, streams, loadings = threading.Barrier(3, timeout=300), [], []

    def meet(passes, _):
        streams.append(runtime.cupy.cuda.get_current_stream())
        loadings.append(passes._account.rows.factors)
        together.wait()

    spy(monkeypatch, DevicePasses, "hand_back", meet)
    with ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(lambda problem: prism.solve(problem, device="gpu"), problems))
    assert [solution.status for solution in solutions] == ["certified"] * 3
    assert np.array_equal(solutions[0].weights, alone.weights)
    assert len(set(map(id, streams))) == 3 and len(set(map(id, loadings))) == 1
    with runtime.own_stream():
        assert runtime.cupy.cuda.get_current_stream() in streams
        assert runtime.resident(risk.root) is loadings[0]


def test_a_risk_model_leaves_the_device_when_dropped_or_displaced(runtime):
    arrays = [np.full(3, float(at)) for at in range(runtime._MOST_RECENT + 1)]
    with runtime.own_stream():
        copies = [weakref.ref(runtime.resident(array)) for array in arrays]
    arrays.pop()
    gc.collect()
    assert [copy() is not None for copy in copies] == [False, True, True, True, False]


def test_a_step_allocates_nothing_and_fetches_twice(runtime, monkeypatch):
    from prism.engine.gpu.passes import open_passes

    program, events = exact_program(account("dense", size=20)), []
    with open_passes(program, program.costs.holdings.copy()) as passes:
        passes.recentre(np.zeros(5), 1.0)
        spy(monkeypatch, runtime, "empty", lambda *_: events.append("allocation"))
        spy(monkeypatch, passes, "_launch", lambda kernel, *_: events.append(kernel.__name__))
        spy(monkeypatch, passes, "_fetch", lambda count, _: events.append(count))
        passes.set_step(np.ones(5))
        passes.trial(0.1)
        passes.move(0.1)
        passes.proximal_sums()
    assert events == ["set_step", "trial", 2, "add_up", "move", "measure", 3 + 5 + 15, "add_up"]


def failing(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize("memory", ["device", "pinned"])
def test_exhausted_memory_is_a_status_and_the_next_account_is_solved(runtime, monkeypatch, memory):
    import cupy

    from prism.engine.entry import load_gpu

    problem = account("plain", size=4)
    with monkeypatch.context() as patch:
        if memory == "device":
            patch.setattr(runtime.cupy, "empty", failing(cupy.cuda.memory.OutOfMemoryError(8, 0)))
        else:
            error = cupy.cuda.runtime.CUDARuntimeError(2)
            assert "cudaErrorMemoryAllocation" in str(error)
            patch.setattr(runtime.cupyx, "empty_pinned", failing(error))
        load_gpu.__wrapped__()
        solution = prism.solve(problem, device="gpu")
    assert (solution.status, solution.device) == ("allocation_failure", "gpu")
    assert prism.solve(problem, device="gpu").status == "certified"


def test_idle_risk_models_make_way_before_memory_counts_as_exhausted(runtime, monkeypatch):
    idle, busy = np.ones(3), np.ones(3)

    def full_while_idle_is_held(*_):
        if idle_copy() is not None:
            raise MemoryError

    with runtime.own_stream():
        idle_copy, busy_copy = weakref.ref(runtime.resident(idle)), runtime.resident(busy)
        spy(monkeypatch, runtime.cupy, "empty", full_while_idle_is_held)
        runtime.empty(3)
        assert idle_copy() is None and runtime.resident(busy) is busy_copy


def test_other_device_errors_are_not_called_exhaustion(runtime, monkeypatch):
    import cupy

    illegal_address = cupy.cuda.runtime.CUDARuntimeError(700)
    monkeypatch.setattr(runtime.cupyx, "empty_pinned", failing(illegal_address))
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="IllegalAddress"):
        prism.solve(account("plain", size=4), device="gpu")
