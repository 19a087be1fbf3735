"""When ``device="auto"`` takes the GPU, and the benchmark whose measurement it goes by."""

import shutil
import subprocess
import sys
from contextlib import nullcontext
from math import inf
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import prism
from prism.desk.batch import launches
from prism.engine.gpu import payoff
from prism.evidence.experiments.payoff import Timing, least_batch
from prism.evidence.harness import environment as machine
from tests.gpu.cases import account, book
from tests.gpu.emulator import driver
from tests.gpu.emulator.__main__ import environment


@pytest.fixture
def measured(gpu):
    """Batches of 20 to 100 assets pay from 6 accounts, and wider ones never."""
    from prism.engine.gpu.runtime import device_name

    payoff.store(device_name(), {20: 4, 100: 6, 1000: inf})


def devices(problems):
    return {each.device for each in prism.solve_many(problems)}


def test_the_threshold_sends_even_one_account(gpu, monkeypatch):
    monkeypatch.setenv("PRISM_GPU_MIN_ASSETS", "4")
    assert [prism.solve(account("plain", size)).device for size in (3, 4)] == ["cpu", "gpu"]


def test_without_a_measurement_a_batch_stays_on_the_cpu(gpu):
    assert devices(book("plain", 50, 50)) == {"cpu"}


@pytest.mark.parametrize(
    ("count", "size", "device"),
    [(6, 50, "gpu"), (5, 50, "cpu"), (4, 20, "gpu"), (9, 19, "cpu"), (9, 101, "cpu")],
)
def test_a_batch_goes_where_the_measurement_says(measured, monkeypatch, count, size, device):
    monkeypatch.setattr(launches, "_FILL_SECONDS", inf)
    monkeypatch.setattr("prism.desk.batch.chunks._PAUSE_SECONDS", inf)
    problems = book("plain", count, size)
    assert devices(problems) == {device}
    run = prism.rebalance({str(at): each for at, each in enumerate(problems)}, workers=1)
    assert {record["device"] for record in run.records.values()} == {device}
    assert ("measured to pay" in run.records["0"]["route"]) == (device == "gpu")


def test_a_batch_too_small_to_pay_does_not_even_ask_for_a_device(measured, emulated):
    idle, problems = emulated(), book("plain", 5, 50)
    prism.rebalance({str(at): each for at, each in enumerate(problems)})
    assert devices(problems) == {"cpu"} and not idle.calls


def test_accounts_that_the_device_does_not_cover_do_not_count(measured):
    capped = account("plain", 50, rules=[prism.TrackingError(0.5)])
    assert devices([*book("plain", 5, 50), capped]) == {"cpu"}


def test_a_device_that_cannot_give_its_name_is_not_used(measured, emulated, monkeypatch):
    from prism.engine.gpu import runtime

    monkeypatch.setattr(runtime, "device_name", runtime.device_name.__wrapped__)
    broken = emulated()
    monkeypatch.setattr(driver.Runtime, "cudaGetDeviceProperties", lambda _: driver.BUSY)
    assert devices(book("plain", 9, 50)) == {"cpu"} and not broken.is_touched


def test_a_sweep_is_not_a_batch_of_accounts(measured):
    sweep = prism.solve_many(account("plain", 50), risk_aversion=range(1, 20))
    assert {each.device for each in sweep} == {"cpu"}


def test_another_devices_or_machines_measurement_is_not_used(measured, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(payoff.platform, "node", lambda: "another")
        payoff._stored.cache_clear()
        assert devices(book("plain", 9, 50)) == {"cpu"}
    payoff.store("Another card", {20: 4, 100: 6})
    assert devices(book("plain", 9, 50)) == {"cpu"}


@pytest.mark.parametrize(
    ("gpu_seconds", "starting", "least"),
    [
        ((20, 40, 400), 0, 100),  # the smallest batch loses
        ((4, 40, 400), 0, 10),
        ((4, 40, 400), 150, 300),  # half a second is saved on each account
        ((4, 40, 900), 0, inf),  # the largest is within the margin
    ],
)
def test_a_batch_pays_if_it_and_all_larger_ones_repay_the_start(gpu_seconds, starting, least):
    pairs = zip((10, 100, 1000), gpu_seconds, strict=True)
    timings = [Timing(50, count, count, seconds, count) for count, seconds in pairs]
    assert least_batch(timings, starting) == least
    assert least_batch([each._replace(on_device=0) for each in timings], starting) == inf


def test_auto_goes_by_what_the_benchmark_stores_on_a_real_device(gpu, monkeypatch, tmp_path):
    pytest.importorskip("jupytext")
    from prism.evidence.pipeline import gpu as benchmark

    def call(_function, size=None, *_):
        return [Timing(size, count, count, 0.1, count) for count in (4, 8)] if size else 0.5

    worker = nullcontext(SimpleNamespace(call=call))
    monkeypatch.setattr(benchmark, "EXPERIMENTS", ())
    monkeypatch.setattr(benchmark, "Worker", lambda _: worker)
    for name in ("obstacle", "describe", "_gpu_name"):  # other tests may have found no device
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    monkeypatch.setattr(machine, "is_emulated", lambda: False)
    table, verdict = benchmark.measure(SimpleNamespace(results=tmp_path), tiny=False)
    assert "4 accounts of 1,000" in verdict and "-" not in table[1]
    assert [devices(book("plain", count, 200)) for count in (3, 4)] == [{"cpu"}, {"gpu"}]


def test_the_benchmark_runs_under_the_emulator_and_records_no_time(emulated, tmp_path):
    pytest.importorskip("jupytext")
    for part in ("prism", "notebooks"):  # so that the checkout's own rows are not replaced
        shutil.copytree(Path(__file__).parents[2] / part, tmp_path / part)
    command = [sys.executable, "-m", "prism.evidence", "bench", "gpu", "--tiny"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "The device is the emulator, so no measurement is stored." in done.stdout
    for experiment in ("e1", "e5", "e6", "e7"):
        rows = pd.read_csv(tmp_path / "results" / "bench" / f"{experiment}.csv")
        own = rows[(rows["device"] == "gpu") & (rows["family"] != "dense")]
        assert len(own) and set(rows["solver"]) == {"PRISM"}
        assert own["seconds"].isna().all() and set(own["status"]) == {"not_run"}
        assert own["reason"].str.startswith("it was certified under the emulator").all()
