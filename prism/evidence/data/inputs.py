"""What ``data_sanitized`` says of the real inputs, which cannot be kept in the repository.

``python -m prism.evidence.data.inputs`` writes that folder again from PRISM_DATA.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from prism.evidence.data import formats
from prism.evidence.data.market import Market, load_market
from prism.evidence.data.simulate import summarise
from prism.evidence.harness.rows import FORMAT, require_known_format
from prism.evidence.harness.runs import file_digest, project_root, write_atomically

_SOURCES = {
    formats.PRICES: "Yahoo Finance through yfinance, as saved in 0Ustinian0/Project0 on GitHub",
    formats.SECTORS: "datasets/s-and-p-500-companies on GitHub (PDDL)",
    formats.INDUSTRIES: "The data library of Eugene Fama and Kenneth French",
}
_ORLIB = "OR-Library; Chang, Meade, Beasley and Sharaiha (2000)"


def input_manifest(market: Market) -> dict[str, Any]:
    """Each file's source, shape, dates and digest."""
    files = {}
    for file in formats.READERS:
        table = market.read(file)
        table = table[1] if isinstance(table, tuple) else table
        files[file] = {
            "source": _SOURCES.get(file, _ORLIB),
            "shape": list(table.shape),
            "sha256": file_digest(Path(market.folder or "", file)),
        }
        if isinstance(table, pd.DataFrame):
            first, last = (str(table.index[at])[:10] for at in (0, -1))
            files[file] |= {"first": first, "last": last}
    return {"format": FORMAT, "data_digest": market.digest, "files": files}


def differences(folder: Path) -> list[str]:
    """The files in `folder` that are not those of the reference run."""
    path = project_root() / "data_sanitized" / "inputs.json"
    manifest = json.loads(path.read_text(encoding="utf-8"))
    require_known_format("data_sanitized/inputs.json", manifest["format"])
    return [
        file
        for file, entry in manifest["files"].items()
        if file_digest(folder / file) != entry["sha256"]
    ]


def sanitise(market: Market, folder: Path) -> None:
    documents = {
        "inputs.json": input_manifest(market),
        "summary.json": summarise(market.prices, market.sectors, market.industries),
    }
    for name, document in documents.items():
        write_atomically(folder / name, json.dumps(document, indent=1) + "\n")


if __name__ == "__main__":
    sanitise(load_market(), project_root() / "data_sanitized")
