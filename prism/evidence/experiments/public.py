"""The benchmark on problems that others published."""

from collections.abc import Sequence
from functools import cache
from time import perf_counter

import numpy as np
from scipy import sparse

import prism
from prism.evidence.data import formats, public_sets
from prism.evidence.data.market import load_market
from prism.evidence.harness import crew
from prism.evidence.harness.calls import first_accepted, rechecked
from prism.evidence.harness.child import limit
from prism.evidence.harness.race import Attempt
from prism.evidence.harness.rows import COLUMNS, PRISM, Row
from prism.evidence.harness.runs import NamedRun
from prism.evidence.harness.worker import PREPARATION
from prism.evidence.instances import public
from prism.evidence.instances.families import rebuilt
from prism.evidence.instances.public import Published
from prism.evidence.peers.baselines import largest_weights
from prism.evidence.peers.form import Form
from prism.evidence.peers.native import PeerSettings, cold
from prism.solve import warm_up

LARGEST = "largest weights"
HANG_SENG = formats.ORLIB_SETS[0]
CLOSED = "gap=0"  # the case in which the search is asked to close its tree
REFEREES = ("PIQP", "Clarabel")
_CLOSING_CEILING = 5.0  # seconds, which is well past the goal


def buy_in(run: NamedRun, count: int | None, workers: int, ceiling: float) -> None:
    accounts = [Published(name) for name in list(public.buy_ins())[:count]]

    def contest(attempt: Attempt, account: Published) -> None:
        attempt(PRISM, ceiling, _buy_in, account.family, ceiling)

    crew.measure_all(run, "buy_in", accounts, contest, workers)


def ten_names(run: NamedRun, count: int | None, workers: int, ceiling: float) -> None:
    """`count` points of each market, evenly spread."""
    points = np.unique(np.linspace(0, public.POINTS - 1, count or public.POINTS).round())
    _require([file for name in formats.ORLIB_SETS for file in formats.orlib_files(name)])
    accounts = [Published(name, int(at)) for name in formats.ORLIB_SETS for at in points]

    def contest(attempt: Attempt, account: Published) -> None:
        attempt(PRISM, ceiling, _few_names, account, ceiling)
        attempt(LARGEST, ceiling, _largest, account)
        if account.family == HANG_SENG:
            attempt(PRISM, _CLOSING_CEILING, _closed, account)

    crew.measure_all(run, "ten_names", accounts, contest, workers)


def programs(run: NamedRun, count: int | None, workers: int, ceiling: float) -> None:
    names = list(public_sets.PROGRAMS)[:count]
    _require([public_sets.PROGRAMS[name] for name in names])

    def contest(attempt: Attempt, account: Published) -> None:
        attempt(PRISM, ceiling, _program, account.family, ceiling)
        for solver in REFEREES:
            attempt(solver, ceiling, _referee, account.family, solver, ceiling)

    crew.measure_all(run, "programs", list(map(Published, names)), contest, workers)


def _require(files: Sequence[str]) -> None:
    """A missing file is one error, and not a failed row for each problem."""
    for file in files:
        load_market().read(file)


@cache
def _load_engine() -> None:
    warm_up()
    risk = prism.DenseRisk(np.eye(4) + 1)
    prism.solve(prism.Problem(risk, min_holding=0.1, constraints=[prism.MaxNames(2)]))


def _solved(problem: prism.Problem, ceiling: float, **options: float) -> Row:
    """One call, on a problem with nothing cached. Any loading of compiled code is left out."""
    _load_engine()
    problem = rebuilt(problem)
    limit(ceiling + PREPARATION, "the call")
    began = perf_counter()
    solution = prism.solve(problem, ceiling, "cpu", **options)  # type: ignore[arg-type]
    seconds = perf_counter() - began - solution.timings["compile"]
    row = {"n": problem.risk.size, "seconds": seconds, "method": solution.method}
    return row | _stored(rechecked(problem, solution))


def _stored(outcome: Row) -> Row:
    """The residuals of discrete constraints have no column. The status accounts for them."""
    return {name: value for name, value in outcome.items() if name in COLUMNS}


def _buy_in(name: str, ceiling: float) -> Row:
    row = _solved(public.buy_in(name), ceiling)
    return row | {"error": row.get("objective", np.inf) / public.buy_ins()[name].best - 1}


def _few_names(account: Published, ceiling: float, **options: float) -> Row:
    problem = public.with_few_names(public.at_return(account.family, account.seed))
    return _solved(problem, ceiling, **options)


def _closed(account: Published) -> Row:
    return _few_names(account, _CLOSING_CEILING, gap=0.0) | {"case": CLOSED}


def _largest(account: Published) -> Row:
    plain = public.at_return(account.family, account.seed)
    answers = largest_weights(plain, public.MOST_NAMES, public.LEAST_HOLDING)
    timed = first_accepted(public.with_few_names(plain), answers)
    return _stored(timed.outcome) | {"n": plain.risk.size, "seconds": timed.seconds}


def _program(name: str, ceiling: float) -> Row:
    return _solved(public.as_problem(public.program(name)), ceiling)


def _referee(name: str, solver: str, ceiling: float) -> Row:
    """A general solver on the sparse program, at its defaults or, if those miss a gate, tighter."""
    given = public.program(name)
    problem, n, equal = (
        public.as_problem(given),
        len(given.linear),
        given.row_lower == given.row_upper,
    )
    ranged = ~equal & (np.isfinite(given.row_lower) | np.isfinite(given.row_upper))
    form = Form(
        hessian=given.hessian,
        linear=given.linear,
        equalities=given.rows[equal].tocsc(),
        targets=given.row_lower[equal],
        inequalities=given.rows[ranged].tocsc(),
        row_lower=given.row_lower[ranged],
        row_upper=given.row_upper[ranged],
        lower=given.lower,
        upper=given.upper,
        impact=np.zeros(0),
        impact_sizes=sparse.csr_array((0, n)),
        origin=np.zeros(n),
        to_trades=sparse.eye_array(n, format="csr"),
    )
    for tight in (False, True):
        answers = cold(solver, form, PeerSettings(tight=tight))
        limit(ceiling, "the call")
        timed = first_accepted(problem, answers)
        if timed.outcome["status"] == "solved":
            break
    return timed.outcome | {"n": n, "seconds": timed.seconds}
