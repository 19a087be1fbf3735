"""What crosses to the device, how often the host waits, and how chunks fit its memory."""

import threading

import numpy as np
import pytest

import prism
from prism import many
from prism.desk.batch import launches
from prism.desk.batch.chunks import Chunks, Handling
from prism.desk.batch.entry import Entry, blank_record
from prism.desk.batch.window import Window
from prism.engine.gpu import batch
from prism.model import problems as grouping
from tests.gpu import whole_queue
from tests.gpu.cases import book

SIZE, COUNT = 200, 24
MODEL = [8 * SIZE, 8 * 5 * SIZE]  # the bytes of the specific variances and of the loadings


@pytest.fixture
def in_three_chunks(monkeypatch):
    for module in (grouping, launches):
        monkeypatch.setattr(module, "DEVICE_ENTRIES", SIZE * COUNT // 3)
    monkeypatch.setattr(launches, "_FILL_SECONDS", np.inf)
    monkeypatch.setattr("prism.desk.batch.chunks._PAUSE_SECONDS", np.inf)


def devices_of(call, problems):
    if call == "solve_many":
        return [each.device for each in prism.solve_many(problems, device="gpu", workers=1)]
    run = prism.rebalance({str(at): p for at, p in enumerate(problems)}, device="gpu", workers=1)
    return [record["device"] for record in run.records.values()]


@pytest.mark.parametrize("call", ["solve_many", "rebalance"])
def test_a_chunk_is_one_upload_launch_download_and_wait(emulated, in_three_chunks, call):
    device = emulated()
    assert devices_of(call, book("dense", COUNT, SIZE)) == ["gpu"] * COUNT
    assert len(device.launches) == device.waits == len(device.downloads) == 3
    assert sorted(device.uploads[:2]) == MODEL and len(device.uploads) == 2 + 3


@pytest.mark.parametrize("call", ["solve_many", "rebalance"])
def test_the_host_checks_one_chunk_while_the_next_is_on_the_device(
    emulated, in_three_chunks, monkeypatch, call
):
    device, on_device, checked = emulated(), threading.Event(), threading.Event()
    met, conclude = [], many.conclude

    def hold_the_second():
        if len(device.launches) == 2:
            on_device.set()
            met.append(checked.wait(60))

    def noted(*arguments, **keywords):
        met.append(on_device.wait(60))
        solution = conclude(*arguments, **keywords)
        checked.set()
        return solution

    device.before_kernel = hold_the_second
    for module in (many, launches):
        monkeypatch.setattr(module, "conclude", noted)
    devices_of(call, book("plain", COUNT, SIZE))
    assert met == [True] * (COUNT + 1)


def test_vectors_that_accounts_share_are_sent_once(emulated):
    device, (problem,) = emulated(), book("dense", 1, 2000)
    prism.solve_many([problem.replace(ridge=0.1 * at) for at in range(10)], device="gpu")
    prism.solve(problem, device="gpu")
    *_, ten, one = device.uploads
    assert ten < 1.15 * one


def test_a_risk_model_stays_until_a_launch_does_without_it(emulated):
    device, sent = emulated(), []
    first, second = book("plain", 2, SIZE), book("plain", 1, SIZE, seed=1)
    for problem in (*first, *second, first[0]):
        prism.solve(problem, device="gpu")
        sent.append(len(device.uploads))
    assert sent == [3, 4, 7, 10]


def test_chunks_shrink_to_the_free_memory(emulated):
    problems, roomy = book("dense", COUNT, SIZE), emulated()
    whole = prism.solve_many(problems, device="gpu")
    device = emulated(memory=max(roomy.uploads) // 2)
    parts = prism.solve_many(problems, device="gpu")
    assert len(device.launches) > 2 and {each.device for each in parts} == {"gpu"}
    assert np.array_equal(parts.weights, whole.weights)


def test_chunks_shrink_to_a_limit_on_pinned_memory(emulated, monkeypatch):
    device = emulated()
    monkeypatch.setattr(batch, "_MOST_STAGED", 10_000)
    assert devices_of("solve_many", book("dense", COUNT, SIZE)) == ["gpu"] * COUNT
    assert max(device.uploads) <= 80_000 < sum(device.uploads)


def test_the_audited_queue_takes_at_most_ten_launches_and_waits(emulated):
    device = emulated(checked=0)
    found = prism.solve_many(whole_queue.build(), device="gpu")
    assert len(found) == 500 and set(found.status) == {"certified"}
    assert whole_queue.is_within_limits(device, [each.device for each in found])


def test_a_stream_that_pauses_holds_back_no_account_that_it_gave(emulated, monkeypatch):
    monkeypatch.setattr(launches, "_FILL_SECONDS", np.inf)
    concluded, conclude, met = threading.Semaphore(0), launches.conclude, []

    def noted(*arguments, **keywords):
        concluded.release()
        return conclude(*arguments, **keywords)

    def stream():
        yield from ((str(at), each) for at, each in enumerate(book("plain", 3, 20)))
        met.append(all(concluded.acquire(timeout=30) for _ in range(3)))

    monkeypatch.setattr(launches, "conclude", noted)
    run = prism.rebalance(stream(), device="gpu", workers=32)
    assert met == [True] and {record["device"] for record in run.records.values()} == {"gpu"}


def test_the_last_accounts_that_many_threads_read_share_a_launch(emulated, monkeypatch):
    monkeypatch.setattr(launches, "_FILL_SECONDS", np.inf)
    monkeypatch.setattr("prism.desk.batch.chunks._PAUSE_SECONDS", np.inf)
    device, problems = emulated(), book("plain", 30, 20)
    chunks = Chunks(Window(None), Handling("gpu", compare=False))
    for at, problem in enumerate(problems):
        chunks.add(Entry(blank_record(str(at), at), problem=problem))
        if at >= 20:  # the stream has ended, and each thread asks for work as it adds its account
            chunks.advance(chunks.take(is_last=True))
    while entries := chunks.take(is_last=True):
        assert chunks.advance(entries)[0].record["device"] == "gpu"
    assert len(device.launches) == 2


def test_chunks_keep_within_the_limit_of_the_pool(gpu):
    import cupy

    pool = cupy.get_default_memory_pool()
    pool.set_limit(250_000)
    try:
        assert devices_of("solve_many", book("dense", COUNT, SIZE)) == ["gpu"] * COUNT
    finally:
        pool.set_limit(0)
