"""Two runs that the first release wrote. Every later release must verify them as they are."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from prism.cli import main
from prism.desk.audit.verify import verify

RUNS = Path(__file__).with_name("format-1")
SEALS = {
    "folder": "33e063178f37cd15244e84953ef1f0a8c543879da5935a97f07edd52961aa0e6",
    "python": "69d266d48ec17ac40cea424a829d336022464e5fe57d5b3d8972bbcca4a0e4d1",
}


@pytest.mark.parametrize(
    ("name", "statuses"),
    [
        ("folder", ["certified", "certified", "infeasible", "invalid_input"]),
        ("python", ["certified", "timeout", "feasible", "unbounded"]),
    ],
)
def test_it_verifies(name, statuses):
    found = verify(RUNS / name, SEALS[name])
    assert found.faults == []
    assert [record["status"] for record in found.records.values()] == statuses


def test_the_command_verifies_where_the_engine_cannot_be_imported(tmp_path):
    script = (
        "import runpy, sys; sys.modules['prism.engine'] = sys.modules['numba'] = None; "
        "runpy.run_module('prism', run_name='__main__')"
    )
    run = shutil.copytree(RUNS / "folder", tmp_path / "run")
    command = [sys.executable, "-c", script, "verify", run, "--seal", SEALS["folder"]]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Verified 4 accounts")


def test_an_interrupted_one_is_refused_with_the_reason_and_left_as_it_was(tmp_path, capsys):
    first = RUNS.with_name("first")
    for name in ("run.json", "audit.jsonl", "arrays.bin"):
        shutil.copy(first / "folder-run" / name, tmp_path)
    before = (tmp_path / "audit.jsonl").read_bytes()
    assert main(["rebalance", str(first / "accounts"), "--out", str(tmp_path), "--resume"]) == 2
    assert "an earlier release began this run, in audit format 1" in capsys.readouterr().err
    assert (tmp_path / "audit.jsonl").read_bytes() == before
    assert ["interrupted" in fault for fault in verify(tmp_path).faults] == [True]


def test_a_finished_one_can_be_rolled(tmp_path):
    first, out = RUNS.with_name("first"), str(tmp_path / "next")
    assert main(["roll", str(first / "accounts"), str(first / "folder-run"), "--out", out]) == 0
    assert main(["inspect", out]) == 0


def test_resuming_a_finished_one_only_reports_it_again(tmp_path, capsys):
    first = RUNS.with_name("first")
    run = shutil.copytree(first / "folder-run", tmp_path / "run")
    seal = verify(run).seal
    assert main(["rebalance", str(first / "accounts"), "--out", str(run), "--resume"]) == 0
    assert f"Seal: {seal}" in capsys.readouterr().out
    assert verify(run, seal).faults == []
