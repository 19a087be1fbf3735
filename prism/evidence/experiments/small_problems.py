"""The benchmark of sweeps, single small calls and frontiers, on the market's own covariances."""

import hashlib
import inspect
import pickle
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import prism
from prism.evidence.data import formats
from prism.evidence.data.market import Market, load_market
from prism.evidence.errors import EvidenceError
from prism.evidence.harness import batches, crew
from prism.evidence.harness.calls import judged, rechecked
from prism.evidence.harness.matched import ACCURACY
from prism.evidence.harness.race import Attempt, race
from prism.evidence.harness.rows import PRISM, Row
from prism.evidence.harness.runs import NamedRun
from prism.evidence.harness.timing import spread
from prism.evidence.harness.worker import child_environment
from prism.evidence.instances import public
from prism.evidence.instances.families import TILT
from prism.evidence.instances.universe import YEAR, panel_universe
from prism.evidence.peers.from_arrays import CALLS, Arrays, through_prism
from prism.evidence.peers.native import SOLVERS, PeerAnswer

SIZES, SWEEP, POINTS = (10, 30, 100), 1_000, 50
EARLIER = "earlier PRISM"
_BAND = 0.05  # each way, around a sector's share of the names
_ROUNDS, _CALLS = 5, 20  # of one call: the solvers take turns, so that all meet the same load
# Reads the arrays of one problem at a time, and writes the seconds of each call and the weights.
_SERVE = """
import pickle, sys, time
while sys.stdin.buffer.peek(1):
    arrays, count = pickle.load(sys.stdin.buffer)
    times = []
    for _ in range(count):
        began = time.perf_counter()
        weights = through_prism(*arrays)
        times.append(time.perf_counter() - began)
    pickle.dump((times, weights), sys.stdout.buffer)
    sys.stdout.flush()
"""


@dataclass(frozen=True)
class OnMarket:
    """A mean-variance problem with caps, in the form that the harness takes."""

    family: str  # sample, bands, factor, or the name of an OR-Library market
    n: int
    seed: int = 0
    sweep: int = 0
    frontier: int = 0

    def build(self) -> prism.Problem:
        if self.family in formats.ORLIB_SETS:
            mean, covariance = public.orlib(self.family)
            return prism.Problem(prism.DenseRisk(covariance), expected_return=mean)
        market = load_market()
        assets = panel_universe(market)
        if self.family == "factor":
            mean = TILT * assets.momentum
            return prism.Problem(
                assets.annual_risk, expected_return=mean, risk_aversion=10.0, upper=0.03
            )
        names = np.random.default_rng([self.seed, self.n, 8]).choice(market.size, self.n, False)
        sectors = 1.0 * (assets.sector[names] == np.unique(assets.sector[names])[:, None])
        bands = prism.Exposure(sectors, sectors.mean(axis=1) - _BAND, sectors.mean(axis=1) + _BAND)
        return prism.Problem(
            prism.DenseRisk(YEAR * np.cov(market.returns.to_numpy()[:, names], rowvar=False)),
            expected_return=TILT * assets.momentum[names],
            risk_aversion=10.0,
            upper=min(5 / self.n, 0.3),
            constraints=[bands] if self.family == "bands" else [],
        )

    def digest(self, market: Market) -> str:
        return hashlib.sha256(f"{self!r}{market.digest}".encode()).hexdigest()[:12]


def sweeps(run: NamedRun, seeds: Sequence[int], workers: int, ceiling: float) -> None:
    """Against every general solver with updates and, on the whole panel, a loop of `solve`."""
    small = product(("sample", "bands"), SIZES, seeds)
    accounts = [OnMarket(*each, sweep=SWEEP) for each in small]
    accounts += [OnMarket("factor", load_market().size, seed, SWEEP) for seed in seeds]

    def contest(attempt: Attempt, account: OnMarket) -> None:
        race(attempt, account, () if account.family == "factor" else tuple(SOLVERS), ceiling)
        if account.family == "factor":
            attempt(batches.LOOP, ceiling, batches.time_peer, account, batches.LOOP, ceiling)

    crew.measure_all(run, "sweeps", accounts, contest, workers)


def cores(run: NamedRun, seeds: Sequence[int], ceiling: float) -> None:
    """One sweep at a time, so that the second core is free."""
    cases = (("sample", SIZES[-1]), ("factor", load_market().size))

    def contest(attempt: Attempt, account: OnMarket) -> None:
        for workers in (1, 2):
            attempt(PRISM, ceiling, batches.time_ours, account, workers)

    accounts = [OnMarket(*case, seed, SWEEP) for case in cases for seed in seeds]
    crew.measure_all(run, "cores", accounts, contest, workers=1, threads=2)


def frontiers(run: NamedRun, workers: int, ceiling: float) -> None:
    sizes = {name: len(public.orlib(name)[0]) for name in formats.ORLIB_SETS}
    accounts = [OnMarket(name, n, frontier=POINTS) for name, n in sizes.items()]
    contest = partial(race, peers=(*SOLVERS, batches.CRITICAL_LINE), ceiling=ceiling)
    crew.measure_all(run, "frontiers", accounts, contest, workers)


def one_call(run: NamedRun, seeds: Sequence[int], ceiling: float, earlier: Path | None) -> None:
    """`earlier` is a checkout of another release, whose time is measured beside ours."""
    if earlier is not None and not (earlier / "prism" / "solve.py").is_file():
        raise EvidenceError(f"{earlier} is not a checkout of PRISM: it has no prism/solve.py")
    solvers = (*CALLS, EARLIER) if earlier else tuple(CALLS)

    def contest(attempt: Attempt, account: OnMarket) -> None:
        for solver in solvers:
            attempt(solver, ceiling, _call_row, account, solver, solvers, earlier)

    accounts = [OnMarket("sample", n, seed) for n in SIZES for seed in seeds]
    crew.measure_all(run, "one_call", accounts, contest, workers=1)


def _call_row(
    account: OnMarket, solver: str, solvers: tuple[str, ...], earlier: Path | None
) -> Row:
    return _in_turns(account, solvers, earlier)[solver]


@lru_cache(maxsize=1)
def _in_turns(account: OnMarket, solvers: tuple[str, ...], earlier: Path | None) -> dict[str, Row]:
    problem = account.build()
    covariance = np.array(problem.risk.covariance)  # type: ignore[attr-defined]
    arrays = Arrays(
        covariance,
        np.array(problem.expected_return),
        problem.risk_aversion,
        float(problem.upper[0]),
    )
    solution, times, found = prism.solve(problem), {name: list[float]() for name in solvers}, {}
    for _, solver in product(range(_ROUNDS), solvers):
        seconds, found[solver] = _calls(solver, arrays, earlier)
        times[solver] += seconds
    tolerance, rows = ACCURACY * sum(map(abs, solution.terms.values())), {}
    for solver, weights in found.items():
        row: Row = judged(problem, PeerAnswer(weights, True)) | {"lane": "full_call"}
        if row["status"] == "solved" and abs(row["objective"] - solution.objective) > tolerance:
            row |= {"status": "feasible", "reason": "its objective is off"}
        ours = rechecked(problem, solution) if solver == PRISM and row["status"] == "solved" else {}
        rows[solver] = row | ours | spread(times[solver])
    return rows | ({EARLIER: rows[EARLIER] | {"solver_version": "earlier"}} if earlier else {})


def _calls(
    solver: str, arrays: Arrays, earlier: Path | None
) -> tuple[list[float], np.ndarray | None]:
    if solver == EARLIER:
        child: Any = _release(earlier)
        pickle.dump((tuple(arrays), _CALLS), child.stdin)
        child.stdin.flush()
        return pickle.load(child.stdout)
    times, call = [], CALLS[solver]
    for _ in range(_CALLS):
        began = perf_counter()
        weights = call(*arrays)
        times.append(perf_counter() - began)
    return times, weights


@cache
def _release(checkout: Path) -> subprocess.Popen:
    """A process that has that release's `prism`. It ends when this one closes its input."""
    source = "from __future__ import annotations\nimport prism\n"
    source += inspect.getsource(through_prism) + _SERVE
    settings = child_environment(1) | {"PYTHONPATH": str(checkout.resolve())}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-P", "-c", source], env=settings, **pipes)
