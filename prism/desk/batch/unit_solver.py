"""Takes linked accounts from their stored inputs to their records.

This machine and a cluster's workers both start from the stored inputs, so their answers agree.
"""

from collections.abc import Mapping
from time import perf_counter
from typing import Any, NamedTuple

from prism.checks.check import check_as_given
from prism.checks.joint import judge_jointly
from prism.desk.audit.blobs import Blobs, BlobSource, put, to_json
from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Rebuilt, Unpacker
from prism.desk.audit.links import Links, Member, joint_of
from prism.desk.audit.units import (
    OF_ORDERS,
    OF_WEIGHTS,
    held_to,
    pack_allocation,
    pack_certificate,
    trade_faults,
    unit_figures,
)
from prism.desk.batch.entry import Entry, blank_record, record_answer
from prism.desk.batch.window import Window
from prism.jointly import solve_joint
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.joint import Joint
from prism.model.solutions import Solutions
from prism.model.status import Status
from prism.model.total import JointCertificate
from prism.model.trading_terms import align_terms

# Checking and writing a unit took up to 2.3 times as long as rebuilding its inputs, on books of 350
# to 1,500 accounts. A solve leaves this many times as long, within these shares of the time left.
_RECORDING, _LEAST_RESERVE, _MOST_RESERVE = 3.0, 0.1, 0.75


class UnitTask(NamedTuple):
    inputs: dict[str, str]  # the digest of each account that could be read, in input order
    links: Links  # among the unit's accounts, whether they could be read or not
    compare: bool  # as in `Handling`
    recheck: bool  # as in `Unpacker`


class UnitResult(NamedTuple):
    records: dict[str, Record]  # of the task's accounts
    blobs: Blobs
    document: str


def unsolved(task: UnitTask, error: BaseException, status: Status) -> UnitResult:
    entries = {name: Entry(blank_record(name, 0)) for name in task.inputs}
    for entry in entries.values():
        entry.fail(error, status)
    return _result(entries, {}, {})


def solve_unit(
    task: UnitTask, source: BlobSource, models: Rebuilt, window: Window, threads: int = 1
) -> UnitResult:
    """Whatever goes wrong becomes the status of the accounts. `models` keeps the risk models."""
    began = perf_counter()
    stored = Unpacker(source, recheck=task.recheck, rebuilt=Rebuilt(models))
    entries = {name: Entry(blank_record(name, 0)) for name in task.inputs}
    if window.remaining() <= 0.0:
        for entry in entries.values():
            entry.record["explanation"] = "the window closed before this account was solved"
        return _result(entries, {}, {})
    try:
        if (joint := _admit(task, stored, entries)) is None:
            return _result(entries, {}, {})
        names = list(map(str, joint.names))
        solved = [entries[name] for name in names]
        gaps = {at: each.gap for at, each in enumerate(solved) if each.gap is not None}
        strict = frozenset(at for at, each in enumerate(solved) if each.breaches == "reject")
        reading, left = perf_counter() - began, max(window.remaining(), 0.0)
        share = min(max(_RECORDING * reading / (left or 1.0), _LEAST_RESERVE), _MOST_RESERVE)
        seconds = (1.0 - share) * left
        solutions = solve_joint(joint, seconds, threads, gaps, strict)
        solving = perf_counter() - began - reading
        for entry in solved:
            entry.spend("read", reading / len(solved))
            entry.spend("solve", solving / len(solved))
        blobs: Blobs = {}
        # The solver keeps a tenth of its time for its own checks.
        unmade = Status.TIMEOUT if solving > 0.8 * seconds else Status.NO_FEASIBLE_RETURN
        document = _record(joint, solutions, solved, blobs, unmade, task.compare)
    except Exception as error:
        return unsolved(task, error, Status.NUMERICAL_FAILURE)
    admitted = set(names)
    inputs = {name: digest for name, digest in task.inputs.items() if name in admitted}
    return _result(entries, blobs, document | {"inputs": inputs})


def _result(entries: Mapping[str, Entry], blobs: Blobs, stated: Record) -> UnitResult:
    for entry in entries.values():
        blobs |= entry.blobs
    nothing: Record = dict.fromkeys(("status", "certificate", "objective", "bound", "gap"))
    nothing |= {"inputs": {}, "limits": [], "households": {}}
    document = put(blobs, to_json({"accounts": list(entries), **nothing, **stated}))
    return UnitResult({name: each.record for name, each in entries.items()}, blobs, document)


def _admit(task: UnitTask, stored: Unpacker, entries: dict[str, Entry]) -> Joint | None:
    """The joint problem of the accounts that can be part of it. The others are refused."""
    members, links = dict[str, Member](), task.links

    def refuse(names: list[str], error: Exception) -> None:
        for name in names:
            entries[name].fail(error, Status.INVALID_INPUT)
            members.pop(name, None)

    for name, digest in task.inputs.items():
        try:
            members[name] = _read(stored, digest, entries[name])
        except InputError as error:
            refuse([name], error)
    for household in links.gains_budgets:
        refuse(
            _without_orders({n: members[n] for n in links.households[household] if n in members}),
            InputError(
                f"it has no orders, and shares the gains budget of {household!r} with accounts "
                "that have; give it what its orders need"
            ),
        )
    for household, names in () if links.shares_trades else links.households.items():
        if unread := [name for name in names if name not in members]:
            reason = (
                f"{unread[0]!r} of its household {household!r} could not be read, and may have "
                "recent trades that make a wash sale of this account's; correct that account"
            )
            refuse([name for name in names if name in members], InputError(reason))
    try:
        return joint_of(members, links) if members else None
    except InputError:
        singles = [[name] for name in members if name not in links.household_of]
    for names in (*links.households.values(), *singles):
        if own := {name: members[name] for name in names if name in members}:
            try:
                joint_of(own, links)
            except InputError as error:
                refuse(list(own), error)
    return joint_of(members, links) if members else None


def _read(stored: Unpacker, digest: str, entry: Entry) -> Member:
    member = Member.read(stored, digest)
    if member.value is None:
        raise InputError(
            "it is solved with other accounts, and nothing says what it is worth; give it an "
            "account_value, or from Python an entry in values"
        )
    try:
        if member.trading is not None:
            align_terms(member.problem, member.trading)
    except InputError as error:
        raise InputError(f"no orders could be made: {error}") from None
    entry.trading, entry.breaches = member.trading, stored.breaches(digest)
    entry.gap = stored.gap(digest)
    return member


def _without_orders(household: Mapping[str, Member]) -> list[str]:
    """The taxed members whose losses would be counted beside others' orders, and never taken."""
    taxed = {name: each.trading for name, each in household.items() if each.problem.tax}
    return [name for name, trading in taxed.items() if not trading] if any(taxed.values()) else []


def _record(
    joint: Joint,
    solutions: Solutions,
    entries: list[Entry],
    blobs: Blobs,
    unmade: Status,
    compare: bool,
) -> Record:
    """Fill the accounts' records, and return what the unit's document states.

    `unmade` is the status of an account that has weights, and lacks the orders that it should have.
    """
    total, found = solutions.total, list(solutions)
    orders = [solutions.orders.get(name) for name in joint.names]
    weights = {at: s.weight_vector for at, s in enumerate(found) if s.weight_vector is not None}
    trades, allocations = {}, {}
    for at, own in weights.items():
        entry, made, holdings = entries[at], orders[at], joint.accounts[at].given.holdings
        if entry.trading is None:
            trades[at], allocations[at] = own - holdings, total._allocations.get(at)
        elif made is not None and not (made.breaches and entry.breaches == "reject"):
            trades[at] = made.weight_vector - holdings
            allocations[at] = total._order_allocations.get(at)
    withheld = _withhold(joint, total._certificate, trades, allocations)
    for at, (entry, solution) in enumerate(zip(entries, found, strict=True)):
        entry.record.update(status=solution.status.value, explanation=solution.explanation)
        if at in withheld:
            entry.record.update(status=Status.NO_FEASIBLE_RETURN.value, explanation=withheld[at])
        elif at in weights and entry.trading is not None and orders[at] is None:
            reason = "No orders were found within its part of what it shares with other accounts."
            entry.record.update(status=unmade.value, explanation=reason)
        parts = {
            OF_WEIGHTS: total._allocations.get(at),
            OF_ORDERS: total._order_allocations.get(at),
        }
        made = None if at in withheld else orders[at]
        _record_account(entry, joint, at, solution, made, parts, compare)
    judged: Any = total
    if total.status not in ACCEPTED:  # it then has no figures for the accounts that do trade
        judged = judge_jointly(joint, weights, total._certificate)
    return {
        "status": total.status.value,
        "certificate": pack_certificate(blobs, total._certificate),
        **unit_figures(joint, total._certificate, judged, trades),
    }


def _withhold(
    joint: Joint, certificate: JointCertificate, trades: dict[int, Array], allocations: Any
) -> dict[int, str]:
    """The checks have the last word. Take from `trades` those of each household that they fault,
    or else all of them, and return the reason for each account."""
    withheld: dict[int, str] = {}
    if not any(trade_faults(joint, certificate, trades, allocations)):
        return withheld
    for accounts in (*(each.members for each in joint.households), joint.accounts):
        own = {at: trades[at] for at in accounts if at in trades}
        if fault := next(trade_faults(joint, certificate, own, allocations), None):
            withheld |= dict.fromkeys(own, f"Its trades are withheld, since {fault}.")
            for at in own:
                del trades[at]
    return withheld


def _record_account(
    entry: Entry, joint: Joint, at: int, solution: Any, orders: Any, parts: Record, compare: bool
) -> None:
    problem, judged = held_to(joint, at, parts[OF_WEIGHTS]), solution
    if solution.status not in ACCEPTED:
        with entry.timing("check"):
            answer = solution.weight_vector, solution.multipliers, solution.direction_vector
            judged = check_as_given(problem, *answer)
    with entry.timing("record"):
        stored = {key: pack_allocation(entry.blobs, each) for key, each in parts.items()}
        of_orders = held_to(joint, at, parts[OF_ORDERS]) if orders else problem
    record_answer(entry, solution, judged, orders, (problem, of_orders), compare, stored)
