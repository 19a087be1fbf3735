"""One account on its way to a record. Whatever goes wrong with it becomes its status."""

import copy
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from math import isclose
from time import perf_counter
from typing import Any, NamedTuple, Protocol, Self

from prism.checks.check import check_as_given
from prism.checks.report import Report
from prism.desk.audit.blobs import Blobs
from prism.desk.audit.chain import ACCEPTED, FORMATS, Record
from prism.desk.audit.change import change
from prism.desk.audit.inputs import Packer, Unpacker
from prism.desk.audit.orders import order_figures, pack_orders
from prism.desk.audit.outputs import Claim, Portfolio, figures, no_figures, pack_answer
from prism.desk.batch.options import read_breaches
from prism.desk.batch.window import Window
from prism.desk.files.report.breaches import describe, hard_breaches
from prism.model.errors import InputError
from prism.model.numbers import ALLOWANCE, to_scalar
from prism.model.problem import Problem
from prism.model.risk import DenseRisk
from prism.model.solution import Solution
from prism.model.status import Status
from prism.model.trading import POSITIVE, Trading
from prism.ordering import make_orders
from prism.orders.result import Orders

_KNOWN_TO_THE_READER = {"account", "position", "input_sha256", "notes", "doubts", "timings"}


class Job(NamedTuple):
    position: int
    name: str
    source: Any  # a Problem, an account that holds one, or a callable that gives either
    waited: float = 0.0  # seconds that the stream took to produce it
    breaches: str = "accept"  # unless the account says, as for the next two
    trading: Trading | None = None
    value: float | None = None
    may_be_linked: bool = False
    has_losses: bool = False  # it is a folder's account in a household, which has that attribute


@cache
def versions() -> dict[str, str]:
    from prism import __version__

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {"prism": __version__, "python": platform.python_version(), **libraries}


def blank_record(name: str, position: int) -> Record:
    """The record of an account that nothing has been done for."""
    return {
        "account": name,
        "status": Status.TIMEOUT.value,
        "explanation": "the window closed before this account was started",
        "format": FORMATS["audit"],
        "position": position,
        "input_sha256": None,
        "output_sha256": None,
        "verdict": None,
        **no_figures(),
        "orders": None,
        "change": None,
        "notes": [],
        "doubts": [],
        "steps": 0,
        "method": None,
        "device": None,
        "route": None,
        "timings": dict.fromkeys(("read", "solve", "check", "orders", "record", "total"), 0.0),
        "versions": versions(),
    }


@dataclass(eq=False)
class Entry:
    """A record, with the blobs that it names."""

    record: Record
    blobs: Blobs = field(default_factory=dict)
    problem: Problem | None = None
    trading: Trading | None = None
    breaches: str = "accept"
    gap: float | None = None
    risk_digest: str = ""
    solution: Solution | None = None  # from its chunk
    portfolio: Portfolio | None = None

    def fail(self, error: BaseException, status: Status) -> None:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, MemoryError):
            status = Status.ALLOCATION_FAILURE
        elif isinstance(error, InputError):
            status = Status.INVALID_INPUT
        self.record.update(status=status.value, explanation=reason)
        self.problem = None

    def spend(self, stage: str, seconds: float) -> None:
        timings = self.record["timings"]
        for name in (stage, "total"):
            timings[name] = round(timings[name] + seconds, 7)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.spend(stage, perf_counter() - began)

    def merge(self, record: Record, blobs: Blobs) -> Self:
        """Take in what a cluster's worker made of this account, which it knew only by digest."""
        for stage, seconds in record["timings"].items():
            if stage != "total":
                self.spend(stage, seconds)
        self.record.update({name: record[name] for name in record.keys() - _KNOWN_TO_THE_READER})
        self.blobs |= blobs
        if self.problem is not None and record["status"] in ACCEPTED:
            # This spares the tables a trip to the store.
            stored = Unpacker(blobs)
            weights = stored.array(stored.document(record["output_sha256"])["weights"])
            self.portfolio = Portfolio(weights, self.problem.holdings, self.risk_digest)
        self.problem = self.trading = None
        return self


class Solver(Protocol):
    """Takes jobs to entries. One that still has its problem is left for this process to solve."""

    workers: int
    threads: int
    chunk: int  # jobs that a thread takes from the stream at once
    patience: float  # the least time for which a step may hold up its thread

    def work(self, jobs: list[Job], packer: Packer, window: Window) -> Iterator[Entry]: ...

    def require_working(self) -> None:
        """Raise if the accounts that are left at the close had nothing to solve them."""


def load(job: Job) -> Job:
    """A job that can be read twice, and whose source is called only once."""
    began, account, failure = perf_counter(), None, None
    try:
        account = job.source() if callable(job.source) else job.source
    except Exception as error:
        failure = error

    def source() -> Any:
        if failure:
            raise failure
        return account

    return job._replace(source=source, waited=job.waited + perf_counter() - began)


def read(job: Job, packer: Packer) -> Entry:
    """Load and digest an account. The entry has a problem if there is one to solve."""
    entry = Entry(blank_record(job.name, job.position))
    entry.spend("read", job.waited)
    try:
        with entry.timing("read"):
            account = job.source() if callable(job.source) else job.source
        problem = getattr(account, "problem", account)
        if not isinstance(problem, Problem):
            raise InputError(f"the account is a {type(account).__name__}; give a prism.Problem")
        for name in ("notes", "doubts"):
            entry.record[name] = [str(note) for note in getattr(account, name, ())]
        entry.problem, value = problem, None
        entry.trading = getattr(account, "trading", None) or job.trading
        if job.may_be_linked or job.value is not None:
            value = _value(job, account, problem, entry.trading)
        if job.value is not None and entry.trading and entry.trading.account_value is None:
            entry.trading = copy.copy(entry.trading)
            entry.trading._set(account_value=value)
        entry.breaches = read_breaches(getattr(account, "breaches", job.breaches))
        if (gap := getattr(account, "gap", None)) is not None:
            entry.gap = to_scalar("gap", gap, ALLOWANCE)
        with entry.timing("record"):
            losses = account.losses if job.has_losses else None
            terms = entry.trading, entry.breaches, entry.gap, value, losses
            entry.record["input_sha256"] = packer.problem(entry.blobs, problem, *terms)
            entry.risk_digest = packer.risk(entry.blobs, problem.risk)
    except Exception as error:
        entry.fail(error, Status.INVALID_INPUT)
        entry.blobs.clear()
    return entry


def _value(job: Job, account: Any, problem: Problem, trading: Trading | None) -> float | None:
    """What an account is worth, on which all that state it must agree."""
    sources = {"its Tax": problem.tax, "its Trading": trading, "its account_value": account}
    stated = {name: getattr(each, "account_value", None) for name, each in sources.items()}
    stated["values"] = job.value
    values = [(name, to_scalar(name, x, POSITIVE)) for name, x in stated.items() if x is not None]
    for name, value in values[1:]:
        if not isclose(value, values[0][1], rel_tol=1e-6):
            raise InputError(
                f"it is worth {values[0][1]:.2f} in {values[0][0]} and {value:.2f} in {name}; "
                "make them equal"
            )
    return values[0][1] if values else None


def needs_recheck(entry: Entry) -> bool:
    """Whether validating its covariance left a factor, on which the rounding of answers depends."""
    assert entry.problem is not None
    return isinstance(risk := entry.problem.risk, DenseRisk) and risk.cholesky.size > 0


def record_solution(entry: Entry, solution: Solution, window: Window, compare: bool) -> None:
    """Make the orders and fill the record. With `compare` or orders, it says what changes."""
    problem = entry.problem
    assert problem is not None
    answer = Claim(solution.weight_vector, solution.multipliers, solution.direction_vector)
    judged: Solution | Report = solution
    if solution.status not in (*ACCEPTED, Status.INFEASIBLE, Status.UNBOUNDED):
        # The other statuses say why the engine stopped, not what its answer is worth.
        with entry.timing("check"):
            judged = check_as_given(problem, *answer)
    for stage in ("solve", "check"):
        entry.spend(stage, solution.timings.get(stage, 0.0))
    entry.record.update(status=solution.status.value, explanation=solution.explanation)
    orders = None
    if entry.trading is not None and solution.status in ACCEPTED:
        with entry.timing("orders"):
            orders = _make_orders(entry, problem, solution, window)
    record_answer(entry, solution, judged, orders, (problem, problem), compare, {})


def record_answer(
    entry: Entry,
    solution: Solution,
    judged: Solution | Report,
    orders: Orders | None,
    problems: tuple[Problem, Problem],
    compare: bool,
    allocations: Record,
) -> None:
    """`problems` are those of the weights and of the orders, which `allocations` make differ."""
    problem, of_orders = problems
    answer = Claim(solution.weight_vector, solution.multipliers, solution.direction_vector)
    with entry.timing("record"):
        stored_orders = pack_orders(entry.blobs, of_orders, orders) if orders else None
        entry.record.update(
            figures(problem, answer.weights, judged),
            output_sha256=pack_answer(entry.blobs, answer, stored_orders, **allocations),
            orders=orders and order_figures(of_orders, orders),
            verdict=judged.status.value,
            steps=int(solution.steps),
            method=solution.method or None,
            device=solution.device,
            route=solution.route,
        )
        if answer.weights is not None:
            entry.portfolio = Portfolio(answer.weights, problem.holdings, entry.risk_digest)
            if orders or compare:
                entry.record["change"] = change(of_orders, answer.weights, entry.trading, orders)
    if orders and orders.breaches and entry.breaches == "reject":
        reason = f"The best orders found break a rule: {describe(hard_breaches(entry.record))}."
        entry.record.update(status=Status.REJECTED.value, explanation=reason)


def _make_orders(
    entry: Entry, problem: Problem, solution: Solution, window: Window
) -> Orders | None:
    # The other half is left for the record to reach the disk.
    deadline = None if window.length is None else max(window.remaining(), 0.0) / 2
    try:
        return make_orders(problem, solution, entry.trading, deadline=deadline, gap=entry.gap)
    except InputError as error:
        # Weights that cannot be traded are of no use to the desk, however good they are.
        entry.fail(InputError(f"no orders could be made: {error}"), Status.INVALID_INPUT)
        return None
