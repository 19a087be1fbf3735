"""An experiment's entry in the manifest of its run."""

from datetime import UTC, datetime
from typing import Any

from prism.evidence.data.market import load_market
from prism.evidence.harness import environment
from prism.evidence.harness.runs import NamedRun, file_digest, files_of

# How the pipeline tells a notebook to redraw from stored rows, or to write a committed run.
REPLAY = "PRISM_EVIDENCE_REPLAY"
REFERENCE_KEY = "PRISM_EVIDENCE_REFERENCE"


def enter(
    run: NamedRun,
    experiment: str,
    parameters: dict[str, Any],
    seconds: float,
    fingerprint: str,
    code: str,
) -> None:
    """Vouch for the tables that an experiment has just written."""
    market, machine = load_market(), environment.describe()
    entry = {
        "title": _title(run, experiment),
        "parameters": parameters,
        "fingerprint": fingerprint,
        "code": code,
        "data": market.kind,
        "data_digest": market.digest,
        "commit": environment.commit(run.root),
        "machine": machine["machine"],
        "generated": datetime.now(UTC).date().isoformat(),
        "seconds": round(seconds, 1),
        "files": run.digests(files_of(experiment, run.results, ".csv")),
        "figures": [],
    }
    run.record(experiment, entry, environment=machine, solvers=environment.eligibility())


def entry_of(run: NamedRun, experiment: str) -> dict[str, Any]:
    """Empty if the experiment has not finished."""
    return run.manifest()["experiments"].get(experiment, {}) if run.exists() else {}


def amend(run: NamedRun, experiment: str, **fields: Any) -> None:
    """Vouch for the executed notebook and the figures too."""
    svgs, pdfs = (files_of(experiment, run.figures, kind) for kind in (".svg", ".pdf"))
    fields["figures"] = [path.stem for path in svgs]
    fields["drawn"] = run.digests([run.notebook(experiment), *svgs, *pdfs])
    run.record(experiment, entry_of(run, experiment) | fields)


def enter_tutorial(run: NamedRun, name: str) -> None:
    run.record(
        name,
        None,
        tutorials=run.manifest().get("tutorials", {}) | run.digests([run.notebook(name)]),
    )


def intact(run: NamedRun, digests: dict[str, str]) -> bool:
    paths = {run.root / name: digest for name, digest in digests.items()}
    return all(path.is_file() and file_digest(path) == digest for path, digest in paths.items())


def _title(run: NamedRun, experiment: str) -> str:
    lines = (run.root / "notebooks" / f"{experiment}.py").read_text(encoding="utf-8").splitlines()
    return next((line[4:] for line in lines if line.startswith("# # ")), experiment)
