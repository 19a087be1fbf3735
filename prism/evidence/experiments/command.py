"""The ``prism`` command on its own example book, timed as whole processes."""

import json
import tempfile
from functools import partial
from pathlib import Path

from prism.evidence.experiments.queues import stage_seconds
from prism.evidence.harness.calls import Trial
from prism.evidence.harness.process import Finished, run_python
from prism.evidence.harness.rows import Row
from prism.evidence.harness.worker import Stopped, child_environment
from prism.evidence.instances.families import Recipe
from prism.evidence.study import Study

# The example book is invented by the command, whatever data the run has.
_PROVENANCE = {"data": "demo", "data_digest": ""}


def demo_book(study: Study, recipe: Recipe, workers: int, window: float, verify: bool) -> None:
    """Rows for ``prism rebalance`` and, if asked, for ``prism verify`` on what it wrote."""
    trial = Trial(recipe, "cold", ceiling=window)
    with tempfile.TemporaryDirectory() as folder:
        rebalance = partial(_rebalance, recipe, workers, window, Path(folder))
        study.record("command", trial, rebalance)
        if verify:
            study.record("verify", trial, partial(_verify, recipe, workers, window, Path(folder)))


def _prism(window: float, *arguments: object) -> Finished:
    """Exit code 1 is a finding about the accounts; any higher one is a failure."""
    finished = run_python(["-m", "prism", *map(str, arguments)], child_environment(1), window)
    if finished.code not in (0, 1):
        reason = f"prism {arguments[0]} ended with exit code {finished.code}"
        raise Stopped("numerical_failure", reason)
    return finished


def _rebalance(recipe: Recipe, workers: int, window: float, folder: Path) -> Row:
    book, run = folder / "book", folder / "run"
    shape = ("--accounts", recipe.account, "--assets", recipe.n, "--seed", recipe.seed)
    _prism(window, "demo", book, *shape, "--no-taxable")
    options = ("--workers", workers, "--device", "cpu", "--no-progress")
    finished = _prism(window, "rebalance", book, "--out", run, *options)
    summary = json.loads((run / "summary.json").read_text(encoding="utf-8"))
    statuses = summary["statuses"]
    others = {status: count for status, count in statuses.items() if status != "certified"}
    return {
        "status": max(others, key=others.__getitem__, default="certified"),
        "reason": ", ".join(f"{count} {status}" for status, count in others.items()),
        "certified": statuses.get("certified", 0),
        "audit_records": round(summary["audit_coverage"] * summary["accounts"]),
        **{name: summary[name] for name in ("accounts", "completed", "p50_seconds", "p99_seconds")},
        **stage_seconds(summary["seconds"]),
        **{"seconds": finished.seconds, "peak_bytes": finished.peak_bytes, "workers": workers},
        **_PROVENANCE,
    }


def _verify(recipe: Recipe, workers: int, window: float, folder: Path) -> Row:
    if not (folder / "run").exists():  # resumed after the other row, whose folder is gone
        _rebalance(recipe, workers, window, folder)
    finished = _prism(window, "verify", folder / "run")
    if finished.code:
        raise Stopped("numerical_failure", "prism verify found faults in the run")
    row = {"status": "measured", "accounts": recipe.account, "completed": recipe.account}
    return row | {"seconds": finished.seconds, "peak_bytes": finished.peak_bytes} | _PROVENANCE
