"""Rechecks the accounts that were solved together: their total, and what their orders keep."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prism.checks.joint import judge_jointly
from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.links import Links, Member, joint_of
from prism.desk.audit.orders import stored_orders
from prism.desk.audit.outputs import agree, unpack_answer
from prism.desk.audit.rounding import AGREEMENT
from prism.desk.audit.units import (
    OF_ORDERS,
    OF_WEIGHTS,
    held_to,
    stored_allocation,
    trade_faults,
    unit_figures,
    units_of,
    unpack_certificate,
)
from prism.model.joint import Joint
from prism.model.problem import Problem
from prism.model.status import Status

_PROVED = (*ACCEPTED, Status.INFEASIBLE)
_TO_TRADE = (*ACCEPTED, Status.LATE)  # when the unit was solved

# Takes a record, the problems of its weights and its orders, and whether the unit is refuted.
RecordFaults = Callable[[Record, Problem, Problem, bool], Iterator[str]]


def membership_faults(
    records: Mapping[str, Record], stored: Unpacker, links: Links
) -> Iterator[str]:
    """Whether every household, and all that the limits touch, were solved in one unit."""
    units: dict[str | None, set[str | None]] = {}  # by household, and under None for the limits
    is_limited: dict[str, bool] = {}  # by risk model
    for name, record in records.items():
        if record["output_sha256"] is None:
            continue
        unit = record["unit"]["sha256"] if "unit" in record else None
        if name in links.household_of:
            units.setdefault(links.household_of[name], set()).add(unit)
        if links.limits:
            risk = stored.document(record["input_sha256"])["risk"]
            if risk not in is_limited:
                is_limited[risk] = links.limits_any(
                    stored.document(stored.document(risk)["assets"]) or ()
                )
            if is_limited[risk]:
                units.setdefault(None, set()).add(unit)
    for home, found in units.items():
        if len(found) > 1 or None in found:
            whose = "under the limits" if home is None else f"of the household {home!r}"
            yield f"the accounts {whose} were not all solved together"
    for members in units_of(records).values():
        statuses = {record["status"] for record in members}
        if Status.LATE in statuses and statuses.intersection(ACCEPTED):
            yield f"only some of the accounts solved with {members[0]['account']!r} are late"


def unit_faults(
    records: list[Record], stored: Unpacker, links: Links, record_faults: RecordFaults
) -> Iterator[str]:
    """The faults of one unit, and those of its accounts that have an answer."""
    document = stored.document(records[0]["unit"]["sha256"])
    solved = [record for record in records if record["output_sha256"] is not None]
    whose = f"the accounts solved with {records[0]['account']!r}"
    if document["inputs"] != {record["account"]: record["input_sha256"] for record in solved}:
        yield f"{whose}: their records are not of the inputs that their joint outcome names"
        return
    if not solved:
        return
    members = {name: Member.read(stored, digest) for name, digest in document["inputs"].items()}
    by_name = {record["account"]: record for record in solved}
    joint = joint_of(members, links)
    solved = [by_name[str(name)] for name in joint.names]
    certificate = unpack_certificate(stored, document["certificate"])
    answers = (unpack_answer(stored, record["output_sha256"]).weights for record in solved)
    weights = {at: own for at, own in enumerate(answers) if own is not None}
    report, trades, allocations = judge_jointly(joint, weights, certificate), {}, {}
    for at, record in enumerate(solved):
        own = [stored_allocation(stored, record, key) for key in (OF_WEIGHTS, OF_ORDERS)]
        of_weights, of_orders = (held_to(joint, at, each) for each in own)
        faults = [*record_faults(record, of_weights, of_orders, report.status is Status.INFEASIBLE)]
        if record["status"] in _TO_TRADE:
            orders = stored_orders(record, of_orders, stored)
            after = weights[at] if orders is None else orders.weight_vector
            trades[at], allocations[at] = after - of_weights.holdings, own[orders is not None]
            faults += _barred_purchases(joint, at, of_weights if orders is None else of_orders)
        yield from (f"account {record['account']!r}: {fault}" for fault in faults)
    faults = [*trade_faults(joint, certificate, trades, allocations)]
    faults += [f"the weights break a joint constraint: {name}" for name in report.breaches]
    said, found = document["status"], report.status
    # A later release may close a gap that an earlier one left open.
    if said in _PROVED and said != found and (said, found) != (Status.FEASIBLE, Status.CERTIFIED):
        faults.append(f"they are recorded as {said}, but the checks find them {found}")
    scale = math.fsum(each.value for each in joint.accounts.values())
    slack = AGREEMENT * (scale + sum(map(abs, report.terms.values())))
    faults += _figure_faults(document, unit_figures(joint, certificate, report, trades), slack)
    yield from (f"{whose}: {fault}" for fault in faults)


def _barred_purchases(joint: Joint, at: int, problem: Problem) -> Iterator[str]:
    if (problem.ceiling > joint.accounts[at].problem.ceiling).any():
        yield "its allocation lets it buy what its household has just sold at a loss"


def _figure_faults(document: Record, figures: dict[str, Any], slack: float) -> Iterator[str]:
    for name, now in figures.items():
        if isinstance(now, list | dict):
            if document[name] != now:
                yield f"the {name} in their joint outcome do not follow from what is stored"
        elif not agree(document[name], now, AGREEMENT, slack):
            yield f"their joint {name} is recorded as {document[name]}, but is {now}"
