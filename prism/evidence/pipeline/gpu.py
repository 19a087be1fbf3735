"""``bench gpu``: the GPU's rows of the experiments, and the measurement that ``auto`` goes by."""

from collections.abc import Sequence
from math import inf
from typing import Any

from prism.evidence.errors import EvidenceError
from prism.evidence.experiments import payoff
from prism.evidence.harness import environment, probes
from prism.evidence.harness.runs import NamedRun
from prism.evidence.harness.worker import Stopped, Worker
from prism.evidence.pipeline.profiles import parameters, read_notebook
from prism.evidence.publish import wording as say
from prism.evidence.publish.evidence import Evidence
from prism.evidence.study import ALONE

EXPERIMENTS = ("e1", "e5", "e6", "e7")
# The assets, the accounts and the repeats of the batches that are timed.
_BATCHES = (100, 1_000, 10_000, 50_000, 200_000), (16, 64, 256, 1024), 3
_TINY_BATCHES = (100, 200), (2, 6), 1

Table = list[Sequence[str]]


def measure(run: NamedRun, *, tiny: bool) -> tuple[Table, str]:
    """Write the rows. Returns the batches that were timed, and what ``auto`` will now do."""
    if reason := environment.obstacle("PRISM", "gpu"):
        raise EvidenceError(f"the part gpu needs a device, but {reason}")
    (run.results / "manifest.json").unlink(missing_ok=True)
    for experiment in EXPERIMENTS:
        given: Any = {"name": run.name, "device": ALONE}
        given |= {"demo_accounts": []} if experiment == "e5" else {}
        _sweep(
            run, experiment, parameters(run.root, experiment, "tiny" if tiny else "gpu", **given)
        )
    sizes, *others = _TINY_BATCHES if tiny else _BATCHES
    try:
        with Worker(environment.cores()) as worker:
            starting = worker.call(payoff.start_up)
            timings = {size: worker.call(payoff.time_batches, size, *others) for size in sizes}
    except Stopped as stop:
        raise EvidenceError(f"the batches could not be timed: {stop.reason}") from None
    is_timed = not environment.is_emulated()
    table: Table = [("Assets", "Accounts", "On the GPU", "CPU (s)", "GPU (s)")]
    for each in (each for own in timings.values() for each in own):
        seconds = (say.figure(x) if is_timed else "-" for x in (each.cpu, each.gpu))
        table.append((*map(say.count, (each.assets, each.accounts, each.on_device)), *seconds))
    if tiny or not is_timed:
        cause = "The sizes are tiny" if is_timed else "The device is the emulator"
        return table, f"{cause}, so no measurement is stored."
    least = {size: payoff.least_batch(own, starting) for size, own in timings.items()}
    probes.store_payoff(environment.describe()["gpu"], least)
    paying = [f"{count:,} accounts of {size:,}" for size, count in least.items() if count < inf]
    choice = f"from {say.listed(paying)} assets" if paying else "for no batch below its threshold"
    return table, f"The GPU starts in {say.figure(starting)} s. Now auto takes it {choice}."


def _sweep(run: NamedRun, experiment: str, given: dict[str, Any]) -> None:
    """The notebook's own cells, from its study to its rows, so that no row can be left out."""
    notebook, scope = read_notebook(run.root, experiment), dict(given)
    cells = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    first, last = (
        next(at for at, cell in enumerate(cells) if mark in cell)
        for mark in ("Study(", "study.finish()")
    )
    for cell in cells[first : last + 1]:
        exec(cell, scope)


def routes(evidence: Evidence) -> Table:
    """Each GPU row beside the CPU's."""
    table: Table = [("", "Case", "Lane", "N", "CPU (s)", "GPU (s)", "")]
    for row in evidence.rows.ours("gpu"):
        alike = {name: row[name] for name in ("experiment", "case", "lane", "instance")}
        seconds = (evidence.rows.ours().where(**alike)[0]["seconds"], row["seconds"])
        labels = row["experiment"].upper(), row["case"], row["lane"], say.count(row["n"])
        table.append((*labels, *map(say.figure, seconds), row["reason"] or row["status"]))
    return table
