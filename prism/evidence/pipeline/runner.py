"""Brings the experiments of a run up to date, doing no more work than that takes."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any

from filelock import FileLock, Timeout

from prism.evidence.errors import EvidenceError
from prism.evidence.harness.runs import TUTORIALS, NamedRun
from prism.evidence.pipeline.ledger import amend, enter_tutorial, entry_of, intact
from prism.evidence.pipeline.notebooks import execute
from prism.evidence.pipeline.staleness import appearance, fingerprint

MEASURE, DRAW, KEEP = "measuring", "redrawing", "up to date"


@contextmanager
def sole_writer(run: NamedRun) -> Iterator[None]:
    run.results.parent.mkdir(exist_ok=True)
    lock = FileLock(run.results.with_name(f".{run.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise EvidenceError(f"another process is writing the run {run.name!r}") from None
    try:
        yield
    finally:
        lock.release()


def work_needed(run: NamedRun, experiment: str, parameters: dict[str, Any]) -> str:
    entry = entry_of(run, experiment)
    if (
        entry.get("parameters") != parameters
        or entry.get("fingerprint") != fingerprint(run.root, experiment)
        or not intact(run, entry["files"])
    ):
        return MEASURE
    present = "drawn" in entry and intact(run, entry["drawn"])
    return KEEP if present and entry.get("appearance") == appearance(run.root, experiment) else DRAW


def update(run: NamedRun, plan: Mapping[str, dict[str, Any]], force: bool = False) -> None:
    """One failure does not stop the other experiments; all are reported at the end."""
    failures = []
    with sole_writer(run):
        for position, (experiment, parameters) in enumerate(plan.items(), 1):
            work = MEASURE if force else work_needed(run, experiment, parameters)
            print(f"[{position}/{len(plan)}] {experiment}: {work}", file=sys.stderr, flush=True)
            try:
                if work != KEEP:
                    _execute(run, experiment, parameters, replay=work == DRAW)
            except EvidenceError as error:
                failures.append(str(error))
                print(f"{experiment} failed; the cause is given at the end", file=sys.stderr)
    if failures:
        raise EvidenceError("\n".join(failures))


def redraw(run: NamedRun, experiments: Sequence[str]) -> None:
    """Figures and executed notebooks from the stored rows, however old.

    That needs no data. A tutorial, which does, is executed only when it is named.
    """
    with sole_writer(run):
        for experiment in experiments or run.experiments():
            if experiment in TUTORIALS:
                run.manifest()  # says how to make a run that is missing
                execute(run, experiment, {}, replay=False)
                enter_tutorial(run, experiment)
                continue
            run.rows(experiment)  # says how to make rows that are missing
            _execute(run, experiment, entry_of(run, experiment)["parameters"], replay=True)


def _execute(run: NamedRun, experiment: str, parameters: dict[str, Any], replay: bool) -> None:
    began, look = monotonic(), appearance(run.root, experiment)
    execute(run, experiment, parameters, replay=replay)
    amend(run, experiment, appearance=look, parameters=parameters)
    print(f"{experiment} took {monotonic() - began:.0f} s", file=sys.stderr, flush=True)
