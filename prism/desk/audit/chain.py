"""The files of a run, and the hash chain from its manifest through its records to its seal."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from prism.desk.audit.blobs import sha256, to_json
from prism.model.errors import InputError
from prism.model.status import Status

# One version covers audit.jsonl and its seal; the other covers arrays.bin, the tables, and what
# they add to run.json and to the records: the trade date, the links and the units.
FORMATS = {"audit": 2, "store": 3}

MANIFEST = "run.json"
AUDIT = "audit.jsonl"
ARRAYS = "arrays.bin"
SEAL = "seal.json"
SUMMARY = "summary.json"
REPORT = "report.html"

Record = dict[str, Any]

ACCEPTED = (Status.CERTIFIED, Status.FEASIBLE)
MISSED = (Status.TIMEOUT, Status.LATE)

_DIGEST_FIELD = b',"sha256":"'
_TAIL = len(_DIGEST_FIELD) + 64 + len(b'"}\n')


class DamagedRun(InputError):
    """A run's files are not as they were written."""


def link(document: Record) -> bytes:
    """One line of JSON that ends with the digest of the rest. Adds that digest to `document`."""
    body = to_json(document)
    document["sha256"] = sha256(body)
    return body[:-1] + _DIGEST_FIELD + document["sha256"].encode() + b'"}\n'


def read_link(line: bytes, where: str) -> Record:
    """The document in a line that `link` wrote."""
    digest = sha256(line[:-_TAIL] + b"}")
    try:
        if line[-_TAIL:] == _DIGEST_FIELD + digest.encode() + b'"}\n':
            return json.loads(line)
    except ValueError:
        pass
    raise DamagedRun(f"{where} has been changed: it does not match its digest")


def read_manifest(folder: Path) -> Record:
    path = folder / MANIFEST
    if not path.is_file():
        if (folder / AUDIT).exists():
            raise DamagedRun(f"{MANIFEST} is missing")
        raise InputError(f"{folder} is not a run: it has no {MANIFEST}")
    data = path.read_bytes()
    _require_known_formats(data, folder)
    return read_link(data, MANIFEST)


def _require_known_formats(data: bytes, folder: Path) -> None:
    # This comes before the digest, which a later format may take differently.
    try:
        found = json.loads(data)["formats"]
        newer = [name for name, version in found.items() if version > FORMATS.get(name, 0)]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DamagedRun(f"{MANIFEST} has been changed: it names no formats") from None
    if newer:
        raise InputError(
            f"{folder} uses {newer[0]} format {found[newer[0]]}, which is newer than this "
            "release reads; upgrade prism-rebalance"
        )


class Chain(NamedTuple):
    """The whole lines of ``audit.jsonl``."""

    records: dict[str, Record]
    head: str  # the digest of the last link
    audit_end: int
    arrays_end: int


def read_chain(folder: Path, manifest: Record) -> Chain:
    """Check every link. A last line with no newline was cut short, and is not a record.

    Nor are those of a last unit that is not whole, since its accounts trade together or not at all.
    """
    records: dict[str, Record] = {}
    head, length, unit = manifest["sha256"], 0, list[Record]()
    whole = head, 0, 0  # as in `Chain`, after the last whole unit
    if (folder / AUDIT).is_file():
        with (folder / AUDIT).open("rb") as file:
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    break
                where = f"{AUDIT} line {number}"
                record = read_link(line, where)
                if record.get("previous") != head:
                    raise DamagedRun(
                        f"{where} does not follow what is before it: a record was removed, "
                        f"added, moved or rewritten, or {MANIFEST} was replaced"
                    )
                if record["account"] in records:
                    raise DamagedRun(f"{where} repeats the account {record['account']!r}")
                if unit and record.get("unit") != unit[0]["unit"]:
                    raise DamagedRun(
                        f"{where} comes before the records of all the accounts that were solved "
                        f"with {unit[0]['account']!r}"
                    )
                records[record["account"]] = record
                head, length = record["sha256"], length + len(line)
                unit.append(record)
                if "unit" not in record or len(unit) == record["unit"]["records"]:
                    whole, unit = (head, length, record["arrays_end"]), []
    for record in unit:
        del records[record["account"]]
    return Chain(records, *whole)


def read_seal(folder: Path, chain: Chain) -> Record | None:
    """The seal, checked against the chain, or None for an unfinished run."""
    if not (folder / SEAL).is_file():
        return None
    seal = read_link((folder / SEAL).read_bytes(), SEAL)
    if seal["previous"] != chain.head or seal["records"] != len(chain.records):
        raise DamagedRun(
            f"{AUDIT} does not end with the record that was sealed: it has "
            f"{len(chain.records)} records, and the seal counts {seal['records']}"
        )
    return seal


def in_input_order(records: dict[str, Record]) -> dict[str, Record]:
    return dict(sorted(records.items(), key=lambda item: item[1]["position"]))
