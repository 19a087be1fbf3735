import os

import pytest

from prism.evidence.experiments.deadlines import judged
from prism.evidence.harness.calls import Trial
from prism.evidence.harness.process import run_python
from prism.evidence.harness.rationing import Rationing
from prism.evidence.harness.tally import tally
from prism.evidence.harness.worker import Stopped, Worker, without_paths
from prism.evidence.instances.families import Recipe

HANG = (
    "import time; from prism.evidence.harness.child import limit; limit(0.1, 'it'); time.sleep(60)"
)


@pytest.mark.parametrize(
    ("code", "status", "reason"),
    [
        (HANG, "timeout", "it was ended after 0.1 s"),
        ("import os; os._exit(7)", "numerical_failure", "exit code 7"),
        ("raise MemoryError", "allocation_failure", "memory ran out"),
        ("raise OSError('no /home/ann/licence')", "numerical_failure", "OSError: no licence"),
    ],
)
def test_a_hang_or_a_crash_becomes_a_status_and_the_worker_recovers(code, status, reason):
    with Worker() as worker:
        with pytest.raises(Stopped, match=reason) as stop:
            worker.call(exec, code)
        assert stop.value.status == status
        assert worker.call(abs, -3) == 3


def test_paths_go_and_addresses_stay():
    text = r"see /opt/a/b.py, C:\Users\ann\c.py, https://x.org/y/z and 1/2"
    assert without_paths(text) == "see b.py, c.py, https://x.org/y/z and 1/2"


def test_a_whole_process_is_measured_or_ended():
    script = "import time; x = b'x' * 200_000_000; print('done'); time.sleep(0.3)"
    finished = run_python(["-c", script], os.environ, 60)
    assert (finished.first_line, finished.code) == ("done", 0)
    assert finished.peak_bytes > 200_000_000
    with pytest.raises(Stopped, match="ended after"):
        run_python(["-c", "import time; time.sleep(60)"], os.environ, 0.2)


def test_rationing_stops_slow_peers_first_and_never_prism():
    def trial(solver, n=100):
        return Trial(Recipe("tracking", n), "native", solver)

    rationing = Rationing(allowance=1.0)
    for solver, seconds in (("PRISM", 50), ("PIQP", 2), ("SCS", 3)):
        rationing.note(trial(solver), {"status": "solved", "seconds": seconds})
    rationing.note(trial("OSQP"), {"status": "timeout"})
    assert not rationing.refusal(trial("PRISM"))
    assert not rationing.refusal(trial("PIQP"))
    assert "allowance" in rationing.refusal(trial("SCS"))
    assert not rationing.refusal(trial("SCS", 200))
    assert rationing.refusal(trial("OSQP", 200)) == "it reached the ceiling at N = 100"


@pytest.mark.parametrize(
    ("row", "deadline", "status"),
    [
        ({"status": "solved", "seconds": 0.5}, 1, "solved"),
        ({"status": "certified", "seconds": 2}, 1, "late"),
        ({"status": "feasible", "seconds": 2}, 1, "late"),
        ({"status": "timeout", "ceiling": 5}, 5, "timeout"),
        ({"status": "timeout", "ceiling": 5}, 10, "not_run"),
    ],
)
def test_deadlines_are_judged_from_what_was_observed(row, deadline, status):
    assert judged(row, deadline)["status"] == status


def test_a_tally_never_flatters():
    good = [{"status": "certified", "seconds": s, "box": s * 1e-9} for s in (1, 2, 3)]
    assert tally(good, 3)["status"] == "certified"
    row = tally([*good, {"status": "feasible", "seconds": 9}], 6)
    assert (row["status"], row["reason"]) == ("timeout", "2 timeout, 1 feasible")
    assert (row["completed"], row["p50_seconds"], row["p99_seconds"]) == (3, 2, 3)
    assert row["box"] == pytest.approx(3e-9)
