"""``rolled.json``: what `prism roll` knows of a folder that it wrote, beyond its tables."""

import json
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from prism.desk.files.accounts.corporate_actions import KINDS, Action
from prism.desk.files.accounts.folder import Folder
from prism.model.errors import InputError

RECORD_FILE = "rolled.json"
FORMAT = 1


@dataclass(frozen=True)
class RollRecord:
    """It is empty for a folder that no roll wrote. The mappings are by ticker."""

    since: date | None = None  # the as_of of the first folder, whose positions the user gave
    prices: dict[str, float] = field(default_factory=dict)  # the last that passed the checks
    shares: dict[str, float] = field(default_factory=dict)  # written, over all accounts
    traded: dict[str, date] = field(default_factory=dict)  # the last day of a trade
    booked: list[Action] = field(default_factory=list)
    unclear: list[str] = field(default_factory=list)  # the keys of actions left for the user
    unread: list[str] = field(default_factory=list)  # accounts carried without being read
    quoted_on: date | None = None  # the as_of of the folder that was rolled
    quoted: dict[str, float] = field(default_factory=dict)  # the prices that its tables gave
    carried: dict[str, list[float]] = field(default_factory=dict)  # the prices in the holdings

    def to_json(self) -> bytes:
        booked = [list(action[:6]) for action in self.booked]
        document = {"format": FORMAT, **vars(self), "booked": booked}
        return json.dumps(document, indent=1, default=date.isoformat).encode() + b"\n"


def read_record(folder: Folder) -> RollRecord:
    data = folder.other_file(RECORD_FILE)
    if data is None:
        return RollRecord()
    try:
        document = json.loads(data)
        if document["format"] <= FORMAT:
            return _from_document(document)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{RECORD_FILE} is damaged; restore it, or roll again") from None
    raise InputError(
        f"{RECORD_FILE} has format {document['format']}, and this release reads up to {FORMAT}; "
        "upgrade prism-rebalance"
    )


def _from_document(document: dict[str, Any]) -> RollRecord:
    day = date.fromisoformat
    return RollRecord(
        document["since"] and day(document["since"]),
        {name: float(price) for name, price in document["prices"].items()},
        {name: float(count) for name, count in document["shares"].items()},
        {name: day(text) for name, text in document["traded"].items()},
        [
            Action(day(on), KINDS[KINDS.index(kind)], str(old), float(ratio), float(cash), str(new))
            for on, kind, old, ratio, cash, new in document["booked"]
        ],
        list(map(str, document["unclear"])),
        list(map(str, document["unread"])),
        day(document["quoted_on"]) if document.get("quoted_on") else None,
        {name: float(price) for name, price in document.get("quoted", {}).items()},
        {name: list(map(float, own)) for name, own in document.get("carried", {}).items()},
    )
