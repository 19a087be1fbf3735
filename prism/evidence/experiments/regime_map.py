"""The regime map for the benchmark, on several workers, and how the cost grows with size."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

from prism.evidence.errors import EvidenceError
from prism.evidence.harness import environment
from prism.evidence.harness.race import ENTRANTS, OPTIMUM, race
from prism.evidence.harness.rows import DECIDED, PRISM, Row, rounded, to_table
from prism.evidence.harness.runs import NamedRun, write_atomically
from prism.evidence.harness.worker import Stopped, Worker
from prism.evidence.instances.draws import Draw
from prism.evidence.instances.regimes import REGIMES, REPORTING_SEEDS, TUNING_SEEDS

ACCOUNTS = 10  # in each regime
GROWTH_SIZES = (2_000, 5_000, 10_000, 20_000)
_GROWING, _GROWTH_SEEDS = REGIMES["issuers_wide"], 3  # a band for every four names


@dataclass(frozen=True)
class MapOptions:
    regimes: Sequence[str] = tuple(REGIMES)
    peers: Sequence[str] = ENTRANTS
    seeds: int | None = None  # at most, in each regime
    tuning: bool = False
    workers: int = 2
    ceiling: float = 20.0  # seconds, for PRISM and for peers until one has finished

    def __post_init__(self) -> None:
        if self.workers < 1 or (self.seeds is not None and self.seeds < 1):
            raise EvidenceError("give at least one seed and one worker")

    @property
    def drawn(self) -> range:
        return (TUNING_SEEDS if self.tuning else REPORTING_SEEDS)[:ACCOUNTS][: self.seeds]


def regime_map(run: NamedRun, options: MapOptions) -> None:
    """Write ``map.csv``. One worker times every solver of an account, so that all fare alike."""
    regimes = [REGIMES[name] for name in dict.fromkeys(options.regimes)]
    accounts = [Draw(regime, seed) for regime in regimes for seed in options.drawn]
    measure = partial(_account_rows, _labels(run, "map"), options)
    rows: list[Row] = []
    with ExitStack() as stack:
        stack.callback(_write, run, "map", rows)  # an interrupted map keeps what it has
        count = min(options.workers, environment.cores())
        crew = [stack.enter_context(Worker()) for _ in range(count)]
        shift = partial(_shift, iter(accounts), measure, rows)
        pool = ThreadPoolExecutor(count)
        stack.callback(pool.shutdown, wait=False)  # dismissing the workers ends these threads
        for each in [pool.submit(shift, worker) for worker in crew]:
            each.result()


def _shift(waiting: Iterator[Draw], measure: Callable, rows: list[Row], worker: Worker) -> None:
    for account in waiting:
        measured = measure(worker, account)
        if worker.dismissed:
            break
        rows.extend(measured)


def growth(run: NamedRun, options: MapOptions, sizes: Sequence[int] = GROWTH_SIZES) -> None:
    """Write ``growth.csv``: PRISM alone, in a new process each time, with no memory to reuse."""
    alone, rows = MapOptions(peers=(), ceiling=options.ceiling), []
    measure = partial(_account_rows, _labels(run, "growth"), alone)
    for n in sizes:
        for seed in options.drawn[:_GROWTH_SEEDS]:
            with Worker() as worker:
                measure(worker, Draw(_GROWING.at(min(sizes) // 4), seed))  # loads the engine
                rows += measure(worker, Draw(_GROWING.at(n), seed))
    _write(run, "growth", rows)


def _account_rows(labels: Row, options: MapOptions, worker: Worker, account: Draw) -> list[Row]:
    shared = labels | {"case": account.family, "family": account.family, "seed": account.seed}
    shared |= {"n": account.n, "instance": account.digest()}
    rows: list[Row] = []

    def attempt(solver: str, ceiling: float, *call: Any) -> Row:
        reason = "it was interrupted" if worker.dismissed else environment.obstacle(solver)
        try:
            row = {"status": "not_run", "reason": reason} if reason else worker.call(*call)
        except Stopped as stop:
            row = {"status": stop.status, "reason": stop.reason}
        own = {"solver": solver, "solver_version": environment.version(solver), "ceiling": ceiling}
        rows.append(shared | own | {name: row[name] for name in row if name != OPTIMUM})
        return row

    race(attempt, account, options.peers, options.ceiling)
    times = (
        f"{row['solver']} " + (f"{1e3 * row['seconds']:.2f} ms" if "seconds" in row else status)
        for row in rows
        if (status := row["status"]) in DECIDED or row["solver"] == PRISM
    )
    print(f"{account.family} N={account.n} seed={account.seed}:", ", ".join(times), file=sys.stderr)
    return rows


def _labels(run: NamedRun, experiment: str) -> Row:
    machine = environment.describe()
    labels: Row = {"run": run.name, "experiment": experiment, "lane": "native", "data": "generated"}
    labels |= {"device": "cpu", "threads": 1, "commit": environment.commit(run.root)}
    return labels | {"blas": machine["blas"], "machine": machine["machine"]}


def _write(run: NamedRun, name: str, rows: list[Row]) -> None:
    ordered = sorted(rows, key=lambda row: (list(REGIMES).index(row["case"]), row["seed"]))
    text = to_table(map(rounded, ordered)).to_csv(index=False, lineterminator="\n")
    write_atomically(run.results / f"{name}.csv", text)
