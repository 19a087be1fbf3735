"""Rechecks a run from its own files. Nothing here imports the engine."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from prism.checks.bounds import is_combinatorial
from prism.checks.check import check_as_given
from prism.checks.judge import judge_as
from prism.checks.report import Report
from prism.desk.audit.blobs import sha256
from prism.desk.audit.blocks import BLOCKS, blocks_table
from prism.desk.audit.chain import (
    ACCEPTED,
    ARRAYS,
    AUDIT,
    REPORT,
    SEAL,
    SUMMARY,
    Chain,
    DamagedRun,
    Record,
    in_input_order,
    read_chain,
    read_manifest,
    read_seal,
)
from prism.desk.audit.change import change
from prism.desk.audit.format_1 import check_as_format_1
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.links import Links
from prism.desk.audit.orders import order_faults, stored_orders
from prism.desk.audit.outputs import agree, figures, no_figures, unpack_answer
from prism.desk.audit.rounding import AGREEMENT, rounding_slack
from prism.desk.audit.store import Store
from prism.desk.audit.summary import summary_json
from prism.desk.audit.tables import (
    ACCOUNTS,
    ALWAYS_WRITTEN,
    OUTPUTS,
    TableLines,
    accounts_table,
    header,
)
from prism.desk.audit.units import units_of
from prism.desk.audit.verify_units import membership_faults, unit_faults
from prism.desk.audit.whole_run import whole_run
from prism.model.errors import InputError
from prism.model.problem import Problem
from prism.model.status import Status

_PROVED = (*ACCEPTED, Status.INFEASIBLE, Status.UNBOUNDED)
_SET_ASIDE = (Status.LATE, Status.REJECTED)  # the answer is sound, and is not to be traded
_BY_RULE = ("soft_breaches.", "breach_units.")
_ALWAYS_STATED = {
    *(f"terms.{name}" for name in ("risk", "return", "cost", "impact", "tax", "ridge")),
    *(f"residuals.{name}" for name in ("budget", "box", "exposure", "turnover", "policy")),
    *("residuals.stationarity", "residuals.complementarity"),
}
# What reading a forged document can raise.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, MemoryError)


@dataclass
class Verification:
    """A run passes when `faults` is empty."""

    faults: list[str] = field(default_factory=list)
    records: dict[str, Record] = field(default_factory=dict)
    seal: str | None = None
    stored: Unpacker | None = None  # reads what the records name


def verify(folder: Path | str, seal: str | None = None) -> Verification:
    """Recompute every digest, residual, certificate and table. Writes nothing.

    `seal` is the digest that the run gave when it finished. Raises InputError for a folder
    that is not a run, or whose format is too new.
    """
    found = Verification()
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            for fault in _faults(Path(folder), found):
                found.faults.append(fault)
    except DamagedRun as error:
        found.faults.append(str(error))
    except InputError:
        raise
    except _MALFORMED as error:
        found.faults.append(f"the run is malformed: {type(error).__name__}: {error}")
    if seal is not None and found.seal is not None and found.seal != seal.strip().lower():
        found.faults.append(f"the seal is {found.seal}, not the {seal} that was expected")
    return found


def _faults(folder: Path, found: Verification) -> Iterator[str]:
    manifest = read_manifest(folder)
    chain = read_chain(folder, manifest)
    found.records = in_input_order(chain.records)
    store = Store(folder / ARRAYS)
    store.scan(chain.arrays_end)
    found.stored = Unpacker(store)
    with store.held_open():
        yield from _content_faults(folder, manifest, chain, found.stored, found)


def _content_faults(
    folder: Path, manifest: Record, chain: Chain, stored: Unpacker, found: Verification
) -> Iterator[str]:
    seal, as_of = read_seal(folder, chain), manifest["source"].get("as_of")
    for name, record in found.records.items():
        if record["format"] != manifest["formats"]["audit"]:
            yield f"account {name!r}: its record is not of the run's format"
        if "unit" in record and record["output_sha256"] is not None:
            continue  # its problem depends on the other accounts of its unit
        try:
            problem = record["input_sha256"] and stored.problem(record["input_sha256"])
            for fault in _record_faults(stored, as_of, record, problem, problem):
                yield f"account {name!r}: {fault}"
        except _MALFORMED as error:
            yield f"account {name!r}: its inputs or outputs cannot be read back: {error}"
    links = Links.of_run(manifest)
    for records in units_of(found.records).values():
        try:
            yield from unit_faults(records, stored, links, partial(_record_faults, stored, as_of))
        except _MALFORMED as error:
            name = records[0]["account"]
            yield f"the accounts solved with {name!r} cannot be read back: {error}"
    yield from membership_faults(found.records, stored, links)
    if seal is None:
        yield f"{SEAL} is missing: the run was interrupted and can be resumed, or it was unsealed"
        return
    found.seal = seal["sha256"]
    yield from _completeness_faults(folder, chain, seal)
    yield from _file_faults(folder, manifest, found.records, seal, stored)


def _record_faults(
    stored: Unpacker,
    as_of: str | None,
    record: Record,
    problem: Problem,
    of_orders: Problem,
    is_refuted: bool = False,
) -> Iterator[str]:
    """A linked account's weights and orders each have a problem, and it `is_refuted` if its unit's
    certificate proves a conflict."""
    status = Status(record["status"])
    if status in ACCEPTED and record["window"] is not None and record["elapsed"] > record["window"]:
        yield f"it is {status}, but was recorded after the window closed"
    if as_of and problem and problem.tax and str(problem.tax.as_of) != as_of:
        yield f"its lots are taxed as of {problem.tax.as_of}, but the run's trade date is {as_of}"
    if record["output_sha256"] is None:
        stated = any(map(record.get, ("verdict", "orders", "change", *no_figures())))
        if status in (*_PROVED, *_SET_ASIDE) or stated:
            yield f"it is {status}, with no stored answer to support its record"
        return
    answer = unpack_answer(stored, record["output_sha256"])
    check = check_as_format_1 if record["format"] == 1 else check_as_given
    report = check(problem, *answer)
    if record["format"] > 1 and record["verdict"] == Status.FEASIBLE:
        report = _as_second_release(problem, answer.weights, report)
    claims = [record["verdict"], status] if status in _PROVED else [record["verdict"]]
    if is_refuted and status is Status.INFEASIBLE and answer.weights is None:
        claims = [record["verdict"]]
    for claim in claims:
        # A later release may close a gap that an earlier one left open.
        if claim != report.status and (claim, report.status) != (Status.FEASIBLE, Status.CERTIFIED):
            yield f"it is recorded as {claim}, but the checks find it {report.status}"
            return
    if status in _SET_ASIDE and report.status not in ACCEPTED:
        yield f"it is recorded as {status}, but the checks find it {report.status}"
    slack = {} if answer.weights is None else rounding_slack(problem, answer.weights, report)
    yield from _figure_faults(record, figures(problem, answer.weights, report), slack)
    problem, orders = of_orders, stored_orders(record, of_orders, stored)
    yield from order_faults(record, problem, stored, orders, slack.get("objective", 0.0))
    if record["format"] > 1 and (orders or record["change"]):
        trading = stored.trading(record["input_sha256"], problem)
        now = None if answer.weights is None else change(problem, answer.weights, trading, orders)
        if not agree(record["change"], now, 1e-8, slack.get("active_risk", 0.0) + 1e-12):
            yield f"the change that it makes is recorded as {record['change']}, but is {now}"


def _as_second_release(problem: Problem, weights: Any, report: Report) -> Report:
    """It never tried the KKT conditions under a cap on names or gains, so its gap may be wider."""
    given = report.multipliers
    if report.status is Status.CERTIFIED and given and is_combinatorial(problem, given):
        return judge_as(problem, weights, given, combinatorial=True)
    return report


def _figure_faults(record: Record, measured: Record, slack: dict[str, float]) -> Iterator[str]:
    stated = {name: record[name] for name in measured if name in record or record["format"] > 1}
    if record["format"] == 1 and record["active_risk"] is None:
        del stated["active_risk"]  # it was not measured without risk aversion
    recorded, recomputed = _flat(stated), _flat(measured)
    due = {name for name in recomputed if name in _ALWAYS_STATED or name.startswith(_BY_RULE)}
    # A later release may measure more than this record's format holds.
    for name in sorted(recorded.keys() | due):
        was, now = recorded.get(name), recomputed.get(name)
        if was is None or now is None or isinstance(now, str):
            agrees = was == now
        else:
            allowed = slack.get(name, slack[name.partition(".")[0]])
            agrees = math.isclose(was, now, rel_tol=AGREEMENT, abs_tol=allowed)
        if not agrees:
            yield f"its {name} is recorded as {was}, but is {now}"


def _flat(values: Record) -> Record:
    flat = {}
    for name, value in values.items():
        inner = value if isinstance(value, dict) else {"": value}
        flat.update({f"{name}.{key}".rstrip("."): each for key, each in inner.items()})
    return flat


def _completeness_faults(folder: Path, chain: Chain, seal: Record) -> Iterator[str]:
    for name, end in ((AUDIT, chain.audit_end), (ARRAYS, chain.arrays_end)):
        if not (folder / name).is_file():
            yield f"{name} is missing"
        elif (folder / name).stat().st_size != end:
            yield f"{name} has been added to since it was sealed"
    accounts = seal["totals"]["accounts"]
    positions = [record["position"] for record in chain.records.values()]
    if len(positions) != accounts or sorted(positions) != list(range(len(positions))):
        yield f"{AUDIT} does not hold one record for each of the {accounts} accounts"


def _file_faults(
    folder: Path,
    manifest: Record,
    records: dict[str, Record],
    seal: Record,
    stored: Unpacker,
) -> Iterator[str]:
    rebuilt = _table_digests(records, TableLines(stored, manifest))
    blocks, summary = whole_run(records, seal["totals"], stored, manifest)
    rebuilt[SUMMARY] = sha256(summary_json(summary))
    if blocks:
        rebuilt[BLOCKS] = sha256(blocks_table(blocks))
    for name in (*OUTPUTS, SUMMARY, REPORT):
        path, sealed = folder / name, seal["files"].get(name)
        if sealed is None and name not in rebuilt:
            if path.exists():
                yield f"{name} was not written by this run"
        elif not path.is_file():
            yield f"{name} is missing"
        elif _file_digest(path) != sealed:
            yield f"{name} has been changed since it was sealed"
        elif name != REPORT and rebuilt.get(name) != sealed:
            yield f"{name} does not say what the records and the stored answers say"


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _table_digests(records: dict[str, Record], rows: TableLines) -> dict[str, str]:
    marked, version = any(map(rows.needs_mark, records.values())), rows.version
    tables = {name: hashlib.sha256(header(name, marked, version)) for name in ALWAYS_WRITTEN}
    for record in records.values():
        for name, text in rows.of(record):
            tables.setdefault(name, hashlib.sha256(header(name, marked, version))).update(text)
    digests = {name: digest.hexdigest() for name, digest in tables.items()}
    return digests | {ACCOUNTS: sha256(accounts_table(records.values(), version))}
