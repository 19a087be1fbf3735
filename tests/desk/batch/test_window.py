"""The clock is moved by the tests, so that no result depends on the machine's speed."""

import threading
import time
from datetime import timedelta

import pytest

import prism
from prism.desk.audit.verify import verify
from prism.desk.batch import chunks
from prism.desk.batch.recorder import Recorder
from prism.desk.batch.window import read_window
from tests.desk.batch.books import audit, problems, rows, statuses


def once_recorded(folder, count):
    for _ in range(6000):
        if len(audit(folder)) >= count:
            return
        time.sleep(0.01)
    raise TimeoutError


@pytest.mark.parametrize(
    ("given", "seconds"),
    [("25m", 1500), ("1h30m", 5400), (" 1.5 S", 1.5), ("200ms", 0.2), ("90", 90), (2, 2)],
)
def test_spellings_of_a_window(given, seconds):
    assert read_window(given) == read_window(timedelta(seconds=seconds)) == seconds


@pytest.mark.parametrize("given", ["1h30", "0s", "-5m", "", "5 days", 0, True, float("nan")])
def test_an_unclear_window_is_refused(given):
    with pytest.raises(prism.InputError, match="window is"):
        read_window(given)


def test_each_account_that_is_cut_off_says_where(tmp_path, clock):
    book, released = problems(4), threading.Event()

    def hangs():
        once_recorded(tmp_path, 1)
        clock["seconds"] = 61.0
        released.wait(60)

    run = prism.rebalance(book | {"a1": hangs}, out=tmp_path, window=60, workers=1)
    released.set()
    assert run.records["a0"]["status"] == "certified"
    assert run.records["a1"]["status"] == "timeout"
    assert "while this account was being read or solved" in run.records["a1"]["explanation"]
    assert sorted(record["account"] for record in audit(tmp_path)) == list(book)
    assert verify(tmp_path).faults == []


def test_a_window_that_is_over_starts_nothing(tmp_path, clock):
    clock["seconds"] = 61.0
    run = prism.rebalance(problems(200), out=tmp_path, window=60)
    assert set(statuses(run).values()) == {"timeout"}
    assert (run.summary["missed_rate"], run.summary["audit_coverage"]) == (1, 1)
    assert run.summary["p50_seconds"] is None
    assert verify(tmp_path).faults == []


def test_an_answer_recorded_after_the_close_is_late_and_not_traded(tmp_path, clock, monkeypatch):
    keep = Recorder._keep

    def slow_disk(self, outcomes):
        keep(self, outcomes)
        clock["seconds"] += 60.1 * len(outcomes)

    monkeypatch.setattr(Recorder, "_keep", slow_disk)
    run = prism.rebalance(problems(1), out=tmp_path, window=60)
    assert (run.records["a0"]["status"], run.records["a0"]["verdict"]) == ("late", "certified")
    assert run.weights("a0") is None
    assert rows(tmp_path / "trades.csv") == []
    assert verify(tmp_path).faults == []


def test_a_solve_gets_the_time_that_reading_left(clock, monkeypatch):
    problem, deadlines = problems(1)["a0"], []

    def solve(problem, deadline, **_):
        deadlines.append(deadline)
        return prism.solve(problem)

    monkeypatch.setattr(chunks, "solve", solve)
    prism.rebalance({"a": lambda: clock.update(seconds=45.0) or problem}, window=60)
    assert deadlines == [15]


def test_a_solve_that_runs_out_of_time_still_verifies(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "solve", lambda problem, **_: prism.solve(problem, deadline=0))
    book = problems(2)
    book["a1"] = book["a1"].replace(upper=0.06, constraints=[])
    run = prism.rebalance(book, out=tmp_path)
    assert statuses(run) == {"a0": "feasible", "a1": "timeout"}
    assert verify(tmp_path).faults == []


def test_slow_accounts_on_every_worker_starve_no_other(tmp_path):
    book = problems(8)

    def slow(name):
        return lambda: once_recorded(tmp_path, 6) or book[name]

    run = prism.rebalance(book | {"a0": slow("a0"), "a1": slow("a1")}, out=tmp_path, workers=2)
    assert {record["account"] for record in audit(tmp_path)[-2:]} == {"a0", "a1"}
    assert run.summary["completed"] == 8
