"""Checks results against their manifest, and published documents against the results."""

import json
from typing import Any

from prism.evidence.harness.rows import require_known_format
from prism.evidence.harness.runs import NamedRun, file_digest
from prism.evidence.pipeline.staleness import code_digest
from prism.evidence.publish import wording as say
from prism.evidence.publish.evidence import Evidence
from prism.evidence.publish.headline import with_headline

STAMP = "sources.json"


def result_faults(run: NamedRun) -> list[str]:
    """Files that are missing or changed, and rows that the manifest does not describe."""
    manifest = run.manifest()
    faults = _damaged(run, manifest.get("tutorials", {}))
    for name, entry in manifest["experiments"].items():
        figures = [f"{figure}.{kind}" for figure in entry["figures"] for kind in ("svg", "pdf")]
        absent = [figure for figure in figures if not (run.figures / figure).is_file()]
        drawn = [f"figures/{run.name}/{figure} is missing" for figure in absent]
        faults += dict.fromkeys(drawn + _damaged(run, entry.get("drawn", {})))
        damaged = _damaged(run, entry["files"])
        faults += damaged
        if damaged:
            continue
        rows = run.rows(name)
        if f"results/{run.name}/{name}.csv" not in entry["files"]:
            faults.append(f"the manifest has no digest for {name}.csv")
        for field, wanted in (
            ("run", run.name),
            ("experiment", name),
            ("machine", entry["machine"]),
        ):
            if (rows[field] != wanted).any():
                faults.append(f"{name}.csv has rows whose {field} is not {wanted!r}")
    return faults


def _damaged(run: NamedRun, digests: dict[str, str]) -> list[str]:
    return [
        f"{path} " + ("does not match its digest" if (run.root / path).exists() else "is missing")
        for path, digest in digests.items()
        if not (run.root / path).is_file() or file_digest(run.root / path) != digest
    ]


def code_changes(run: NamedRun) -> list[str]:
    """A sentence for each commit whose rows this code would no longer stand behind.

    The first release recorded no digest of its code, which was not this code either.
    """
    changed: dict[str, list[str]] = {}
    for name, entry in run.manifest()["experiments"].items():
        notebook = run.root / "notebooks" / f"{name}.py"
        if not notebook.is_file() or entry.get("code") != code_digest(run.root, name):
            changed.setdefault(entry["commit"], []).append(name)
    return [
        f"The code has changed since commit {commit}, which measured {say.listed(names)}."
        for commit, names in changed.items()
    ]


def read_stamp(run: NamedRun) -> dict[str, Any] | None:
    """What each file of ``paper/`` was built from; None if that record cannot be read."""
    try:
        stamp = json.loads((run.root / "paper" / STAMP).read_text(encoding="utf-8"))
        require_known_format(f"paper/{STAMP}", stamp["format"])
    except (OSError, KeyError, TypeError, ValueError):
        return None
    return stamp


def document_faults(run: NamedRun, evidence: Evidence, digest: str) -> list[str]:
    """What is stale or edited in the README and ``paper/``, whose sources now have `digest`."""
    faults = []
    readme = (run.root / "README.md").read_text(encoding="utf-8")
    if with_headline(readme, evidence) != readme:
        faults.append("the figures in README.md differ from the results")
    stamp = read_stamp(run)
    if stamp is None:
        faults.append(f"paper/{STAMP} is damaged or missing")
    for name in ("prism.tex", "prism.pdf"):
        document = run.root / "paper" / name
        if not stamp or name not in stamp or not document.is_file():
            faults.append(f"paper/{name} has not been built")
        elif stamp[name]["sources"] != digest:
            faults.append(f"paper/{name} is older than the results or the text")
        elif stamp[name]["sha256"] != file_digest(document):
            faults.append(f"paper/{name} was edited after it was built")
    return [f"{fault}; rebuild with: nox -s paper" for fault in faults]
