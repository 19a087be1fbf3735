"""The outcome of all of a run's linked accounts, from their records and their units' documents."""

import math
from collections.abc import Mapping, Sequence

from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.links import Links
from prism.desk.audit.units import units_of
from prism.desk.files.report.tables import Block
from prism.model.labels import listed
from prism.model.status import Status

FIGURES = ("objective", "bound", "gap")
LIMIT_FIELDS = ("ticker", "side", "limit", "used", "multiplier")


def joint_summary(
    records: Mapping[str, Record], stored: Unpacker, links: Links, blocks: Sequence[Block]
) -> Record | None:
    """The entry ``joint`` of the summary, or None for a run that has no links."""
    if not links:
        return None
    units = {digest: stored.document(digest) for digest in units_of(records)}
    linked = [each for each in records.values() if _is_linked(each, links)]
    # The figures of a unit that has no account to trade describe nothing.
    traded = {r["unit"]["sha256"] for r in linked if "unit" in r and r["status"] in ACCEPTED}
    solved = [each for at, each in units.items() if at in traded and each["objective"] is not None]
    figures = {name: _sum([each[name] for each in solved]) for name in FIGURES}
    statuses = {each["status"] for each in units.values()}
    status = _status(linked, Status.FEASIBLE if statuses - {Status.CERTIFIED} else Status.CERTIFIED)
    outcomes = {name: own for each in units.values() for name, own in each["households"].items()}
    return {
        "status": status,
        "explanation": _explanation(linked, figures["gap"], status),
        "accounts": len(linked),
        **figures,
        "limits": [
            {name: getattr(each, name) for name in LIMIT_FIELDS}
            for each in blocks
            if each.limit is not None
        ],
        "households": {
            name: _household([records[each] for each in members if each in records])
            | {"gains_budget": links.gains_budgets.get(name)}
            | outcomes.get(name, {"gains_multiplier": None, "washed": []})
            for name, members in links.households.items()
        },
    }


def _is_linked(record: Record, links: Links) -> bool:
    """An account that was never read may have fallen under a limit."""
    unread = record["input_sha256"] is None and bool(links.limits)
    return "unit" in record or record["account"] in links.household_of or unread


def _sum(figures: list[float | None]) -> float | None:
    known = [each for each in figures if each is not None]
    return math.fsum(known) if known and len(known) == len(figures) else None


def _status(records: Sequence[Record], otherwise: Status) -> str:
    """That of an account that is not accepted, if there is one. A proof of conflict comes first."""
    failed = [each["status"] for each in records if each["status"] not in ACCEPTED]
    return min(failed, key=lambda status: status != Status.INFEASIBLE, default=otherwise.value)


def _explanation(records: Sequence[Record], gap: float | None, status: str) -> str:
    if status == Status.CERTIFIED:
        return "The portfolios are optimal together, and their multipliers prove it."
    proof = "" if gap is None else f" No portfolios are better by more than {gap:,.2f} in all."
    failed = [each for each in records if each["status"] not in ACCEPTED]
    if not failed:
        return f"The portfolios keep every joint constraint.{proof}"
    first = next(each for each in failed if each["status"] == status)
    said = (
        f"Not to be traded: {listed((each['account'] for each in failed), len(failed))}. "
        f"{first['account']!r} is {status}: {first['explanation'].removesuffix('.')}."
    )
    others = " The other accounts keep every joint constraint."
    return said + (others + proof if len(failed) < len(records) else "")


def _household(records: Sequence[Record]) -> Record:
    """Its gains are those of its orders, without the losses that are disallowed."""
    orders = [each["orders"] for each in records if each["status"] in ACCEPTED and each["orders"]]
    taxed = [each["realised"] for each in orders if each["realised"]]
    return {
        "accounts": [each["account"] for each in records],
        "gains": math.fsum(each["short_term"] + each["long_term"] for each in taxed),
        "disallowed": math.fsum(each["disallowed"] for each in taxed),
    }
