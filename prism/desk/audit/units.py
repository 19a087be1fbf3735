"""A *unit* is a set of linked accounts that were solved, and are recorded, together.

Each of its records names one document, which holds the joint outcome and the certificate. Each
account's own answer holds its allocations: its part of the constraints that it shares.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from prism.checks.joint import joint_breaches
from prism.checks.report import Report
from prism.desk.audit.blobs import Blobs, exact, put, to_json
from prism.desk.audit.chain import Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.links import SIDES
from prism.desk.audit.outputs import Claim, finite, pack_answer, put_array, unpack_answer
from prism.model.allocation import Allocation, within
from prism.model.frozen import Array
from prism.model.joint import Amounts, Joint
from prism.model.problem import Problem
from prism.model.total import Dual, JointCertificate
from prism.model.trading import label_at

# The keys of an answer's allocations.
OF_WEIGHTS, OF_ORDERS = "allocation", "order_allocation"


def units_of(records: Mapping[str, Record]) -> dict[str, list[Record]]:
    """The records of each unit, by the digest of its document."""
    units: dict[str, list[Record]] = {}
    for record in records.values():
        if unit := record.get("unit"):
            units.setdefault(unit["sha256"], []).append(record)
    return units


def pack_allocation(blobs: Blobs, allocation: Allocation | None) -> Record | None:
    return allocation and {
        "most": put_array(blobs, allocation.most),
        "gains": exact(allocation.gains),
        "replacements": put_array(blobs, allocation.replacements),
    }


def stored_allocation(stored: Unpacker, record: Record, key: str) -> Allocation | None:
    own = stored.document(record["output_sha256"]).get(key)
    return own and Allocation(
        stored.array(own["most"]), float(own["gains"]), stored.array(own["replacements"])
    )


def held_to(joint: Joint, at: int, allocation: Allocation | None) -> Problem:
    """The problem that an account's weights, or its orders, are judged by."""
    account = joint.accounts[at]
    return account.problem if allocation is None else within(account.given, allocation)


def pack_certificate(blobs: Blobs, certificate: JointCertificate) -> str:
    def packed(dual: Dual) -> Record:
        answers = sorted(dual.answers.items())
        return {
            "trades": put_array(blobs, dual.shared.trades),
            "gains": [[at, exact(y)] for at, y in sorted(dual.shared.gains.items())],
            "answers": [[at, pack_answer(blobs, Claim(*own, None), None)] for at, own in answers],
        }

    document = {
        "dual": packed(certificate.dual),
        "ray": certificate.ray and packed(certificate.ray),
        "waived": [[at, put_array(blobs, own)] for at, own in sorted(certificate.waived.items())],
    }
    return put(blobs, to_json(document))


def unpack_certificate(stored: Unpacker, digest: str) -> JointCertificate:
    def unpacked(dual: Record) -> Dual:
        shared = Amounts(stored.array(dual["trades"]), {at: float(y) for at, y in dual["gains"]})
        answers: Any = {at: unpack_answer(stored, own)[:2] for at, own in dual["answers"]}
        return Dual(shared, answers)

    document = stored.document(digest)
    return JointCertificate(
        unpacked(document["dual"]),
        document["ray"] and unpacked(document["ray"]),
        {at: stored.array(own).astype(bool) for at, own in document["waived"]},
    )


def unit_figures(
    joint: Joint, certificate: JointCertificate, judged: Report, trades: Mapping[int, Array]
) -> Record:
    """What a unit's document states. `trades` are those of the accounts that are to trade.

    The objective, bound and gap cover the accounts that have a portfolio.
    """
    (on_trades, on_gains), limits = certificate.dual.shared, joint.limits.trades
    asset, side = np.nonzero(np.inf > limits.T)
    columns = label_at(asset, joint.assets), side, limits[side, asset], on_trades[side, asset]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return {
        **{name: finite(getattr(judged, name)) for name in ("objective", "bound", "gap")},
        "limits": [[ticker, SIDES[at], limit, y] for ticker, at, limit, y in rows],
        "households": {
            household.name: {
                "gains_multiplier": float(on_gains.get(at, 0.0)),
                "washed": label_at(np.flatnonzero(household.washed(trades)), joint.assets).tolist(),
            }
            for at, household in enumerate(joint.households)
            if household.name is not None
        },
    }


def trade_faults(
    joint: Joint,
    certificate: JointCertificate,
    trades: Mapping[int, Array],
    allocations: Mapping[int, Allocation | None],
) -> Iterator[str]:
    """How the trades that are to be made break a joint constraint, or hide a forced wash sale."""
    for name, size in joint_breaches(joint, trades, certificate.waived):
        yield f"the trades break a joint constraint by {size:,.2f}: {name}"
    for household in joint.households:
        # Only a sale of lots has a row in which to book it.
        taxed = [at for at, each in household.members.items() if at in trades and each.given.tax]
        bought = {at: np.maximum(trades[at], 0.0) for at in household.members if at in trades}
        if washed := np.count_nonzero(household.washed(bought | {at: trades[at] for at in taxed})):
            booked = sum(
                np.count_nonzero((own.replacements > 0.0) & (trades[at] < 0.0))
                for at in taxed
                if (own := allocations.get(at)) is not None
            )
            if booked < washed:
                yield f"a wash sale in the household {household.name!r} is not booked as disallowed"
