"""Books of accounts: dealt out to any solver, or audited by `prism.rebalance`."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from time import perf_counter

import prism
from prism.evidence.harness.calls import PRISM, Timed, Trial, first_accepted, prepare
from prism.evidence.harness.child import limit
from prism.evidence.harness.rows import ACCEPTED, COMPLETED, Row
from prism.evidence.harness.tally import tally
from prism.evidence.harness.timing import load_solver
from prism.evidence.harness.worker import PREPARATION, Stopped, Worker
from prism.evidence.instances.families import Recipe
from prism.evidence.peers.native import PeerSettings
from prism.evidence.peers.updating import Workspaces
from prism.evidence.study import NATIVE_PEERS, Study

_PILOT_ACCOUNTS = 6  # one of each bundle
_BEYOND = 1_000_000 * _PILOT_ACCOUNTS  # from an account to one of its bundle in no book
_PILOTS = ("pilot", "pilot_updating")
_PROGRESS = "e5_progress"
_ELSEWHERE, _MOST_ELSEWHERE = "elsewhere", 0.05  # the share of accounts on another device


def book(family: str, n: int, seed: int, accounts: int) -> Recipe:
    """A queue's recipe. Its account number is the count, and its accounts are those below."""
    return Recipe(family, n, seed, account=accounts)


def batch(
    study: Study, case: str, recipe: Recipe, window: float, deadline: float | None = None
) -> None:
    """Every solver takes the book alone, one account after another."""
    for solver, device in study.entrants("queue"):
        trial = Trial(recipe, "queue", solver, device, deadline=deadline, ceiling=window)
        study.record(case, trial, partial(_dealt, trial, [study.worker(trial)], window))


def production_queue(
    study: Study,
    recipe: Recipe,
    workers: int,
    window: float,
    peer_window: float,
    repeats: int = 1,
    baselines: Sequence[str] = ("OSQP",),
) -> None:
    """PRISM with its audit trail, against the `baselines` and the peer that wins a short pilot.

    The pilot also finds whether a peer is faster when it updates its vectors and starts warm. The
    case ``calls`` times PRISM as the peers are timed, with nothing recorded.
    """
    for device in study.devices:
        trial = Trial(recipe, "queue", PRISM, device, ceiling=window)
        once = partial(study.call, trial, _audited, trial, workers, window)
        study.record("queue", trial, partial(_on_its_device, once, repeats))
    with ExitStack() as stack:
        crew = [stack.enter_context(Worker()) for _ in range(workers)]
        times = {}
        for peer, (warm, case) in product((*NATIVE_PEERS, "QPALM"), enumerate(_PILOTS)):
            trial = Trial(replace(recipe, account=_PILOT_ACCOUNTS), "queue", peer, warm=bool(warm))
            row = study.record(case, trial, partial(_dealt, trial, crew, study.ceiling))
            times[trial] = row["solve_seconds"] if row.get("status") in COMPLETED else math.inf
        ranked = sorted(times, key=times.__getitem__)
        for peer in dict.fromkeys((ranked[0].solver, *baselines)):
            best = next(trial for trial in ranked if trial.solver == peer)
            trial = replace(best, recipe=recipe, ceiling=peer_window)
            row = study.record("queue", trial, partial(_dealt, trial, crew, peer_window, _PROGRESS))
            if row:
                study.add(row | {"case": "calls", "series": {}})
        trial = Trial(recipe, "queue", PRISM, ceiling=window)
        study.record("calls", trial, partial(_dealt, trial, crew, window))


def _on_its_device(run: Callable[[], Row], repeats: int) -> Row:
    """A time is not the GPU's if the CPU had to solve the accounts."""
    row = middle_run(run, repeats)
    return {"status": "not_run", "reason": row[_ELSEWHERE]} if _ELSEWHERE in row else row


def middle_run(run: Callable[[], Row], repeats: int) -> Row:
    """The run of median length, with the range of all. A run that left accounts undone wins."""
    rows = sorted((run() for _ in range(repeats)), key=lambda row: row["seconds"])
    worst = min(rows, key=lambda row: row["completed"])
    row = worst if worst["completed"] < worst["accounts"] else rows[len(rows) // 2]
    spread = {"seconds_min": rows[0]["seconds"], "seconds_max": rows[-1]["seconds"]}
    return row | spread | {"repeats": repeats}


def _dealt(trial: Trial, crew: Sequence[Worker], window: float, series: str = "") -> Row:
    """Each worker takes the next account, until its own calls have filled the window."""
    accounts = trial.recipe.account
    shift = partial(_shift, trial, iter(range(accounts)), window)
    pool = ThreadPoolExecutor(len(crew))
    try:
        others = [pool.submit(shift, worker) for worker in crew[1:]]
        outcomes = shift(crew[0]) + [outcome for other in others for outcome in other.result()]
    finally:
        pool.shutdown(wait=False)  # after an interrupt, dismissing the workers ends these threads
    row = tally(outcomes, accounts) | {"workers": len(crew), "audit_records": 0}
    row |= {"method": "updating"} if trial.warm else {}
    row["seconds"] = min(max(outcome["elapsed"] for outcome in outcomes), window)
    return row | ({"series": {series: _progress(trial, outcomes)}} if series else {})


def _shift(trial: Trial, waiting: Iterator[int], window: float, worker: Worker) -> list[Row]:
    outcomes, elapsed = [], 0.0
    for number in waiting:
        account = replace(trial, recipe=replace(trial.recipe, account=number), lane="native")
        try:
            outcome = worker.call(_one_account, account, window - elapsed)
        except Stopped as stop:
            outcome = {"status": stop.status, "seconds": window * (stop.status == "timeout")}
        elapsed += outcome["seconds"]
        overdue = elapsed > window or outcome["seconds"] > (trial.deadline or math.inf)
        if overdue:
            outcome["status"] = "late" if outcome["status"] in ACCEPTED else "timeout"
        outcomes.append(outcome | {"elapsed": elapsed})
        if elapsed >= window or worker.dismissed:
            break
    return outcomes


def _one_account(trial: Trial, seconds: float) -> Row:
    load_solver(trial)
    call = _updating(trial, seconds) if trial.warm else prepare(trial, trial.recipe.build())
    limit(seconds, "the queue")
    timed = call()
    return timed.outcome | {"seconds": timed.seconds}


@lru_cache(maxsize=1)
def _workspaces(solver: str) -> Workspaces:
    return Workspaces(solver, PeerSettings())


def _updating(trial: Trial, seconds: float) -> Callable[[], Timed]:
    """The first set-up of each kind is off the clock, on an account that is not in the book."""
    recipe, workspaces = trial.recipe, _workspaces(trial.solver)
    problem = recipe.build()
    if not workspaces.has(problem):
        other = replace(recipe, account=recipe.account + _BEYOND).build()
        answers = workspaces.answers(other)
        limit(seconds, "the queue")
        first_accepted(other, answers)
        limit(PREPARATION, "preparation")
    return partial(first_accepted, problem, workspaces.answers(problem))


def _audited(trial: Trial, workers: int, window: float) -> Row:
    recipe = trial.recipe
    problems = {str(at): replace(recipe, account=at).build() for at in range(recipe.account)}
    rebalance = partial(prism.rebalance, window=window, workers=workers, device=trial.device)
    with tempfile.TemporaryDirectory() as folder:
        rebalance({"small": Recipe("tracking", 40).build()}, out=Path(folder, "warm-up"))
        limit(window + PREPARATION, "the queue")
        began = perf_counter()
        run = rebalance(problems, out=Path(folder, "run"))
        seconds = perf_counter() - began
        records = Path(folder, "run", "audit.jsonl").read_bytes().count(b'"account":')
    outcomes = [
        {**(record["residuals"] or {}), "status": record["status"], "elapsed": record["elapsed"]}
        | {"seconds": record["timings"]["total"]}
        | {name: record[name] for name in ("objective", "gap")}
        for record in run.records.values()
    ]
    row = tally(outcomes, recipe.account) | stage_seconds(run.summary["seconds"])
    row |= {"seconds": seconds, "workers": workers, "audit_records": records}
    others = [r["route"] for r in run.records.values() if r["device"] not in (trial.device, None)]
    row |= {_ELSEWHERE: others[0]} if len(others) > _MOST_ELSEWHERE * recipe.account else {}
    progress = _progress(trial, outcomes)
    sealed = progress[-1] | {"seconds": seconds}  # the tables and the seal follow the last record
    return row | {"series": {_PROGRESS: [*progress, sealed]}}


def stage_seconds(stages: dict[str, float]) -> Row:
    """A run's time in the engine, and in everything else."""
    solving = stages["solving"]
    return {"solve_seconds": solving, "overhead_seconds": sum(stages.values()) - solving}


def _progress(trial: Trial, outcomes: Sequence[Row]) -> list[Row]:
    """When the count of completed accounts reached each value."""
    times = sorted(outcome["elapsed"] for outcome in outcomes if outcome["status"] in COMPLETED)
    return [
        {"solver": trial.solver, "device": trial.device, "seconds": seconds, "completed": count}
        for count, seconds in enumerate([0.0, *times])
    ]
