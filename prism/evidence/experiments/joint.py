"""The benchmark of shared limits: general solvers on the one large problem, and growth."""

from collections.abc import Sequence
from math import inf, log
from time import process_time
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import prism
from prism.evidence.data.market import load_market
from prism.evidence.harness.matched import ACCURACY
from prism.evidence.harness.memory import PeakMemory
from prism.evidence.instances.limited_accounts import LimitedAccounts, limited_accounts
from prism.evidence.instances.regimes import REPORTING_SEEDS, TUNING_SEEDS
from prism.evidence.peers.joint import joint_forms
from prism.evidence.peers.native import SOLVERS, PeerSettings
from prism.evidence.publish import wording as say
from prism.evidence.publish.targets import Target, target

COUNTS = (50, 500, 5_000)
# PIQP is first, since it has no limit on time. The others then get as long as the fastest so far.
PEERS = ("PIQP", "OSQP", "QPALM", "SCS", "Clarabel")
# How far a peer may pass a limit, over the value of all accounts. PRISM passes none.
_EXCESS = 1e-6


class Ours(NamedTuple):
    solutions: prism.Solutions
    seconds: float  # on one core, with the checks
    peak_bytes: int | None


def time_ours(accounts: LimitedAccounts) -> Ours:
    memory, began = PeakMemory(), process_time()
    found = prism.solve_jointly(*accounts[:2], None, *accounts.limits, workers=1)
    return Ours(found, process_time() - began, memory.growth())


def fastest_peer(accounts: LimitedAccounts, ours: prism.Solutions) -> tuple[str, float]:
    """Over every solver and form, the least time to an accurate answer, without its assembly."""
    allowed = ACCURACY * accounts.values @ [sum(map(abs, each.terms.values())) for each in ours]
    best = "none", inf
    for solver in PEERS:
        for form in joint_forms(accounts, solver):
            settings = PeerSettings(
                deadline=min(best[1], 600.0), gap=allowed / accounts.values.mean()
            )
            peer, seconds, began = SOLVERS[solver](form, settings), 0.0, process_time()
            for answer in peer.answers():
                if (seconds := seconds + process_time() - began) >= best[1]:
                    break
                if abs(objective_of(accounts, answer.weights) - ours.total.objective) <= allowed:
                    best = solver, seconds
                    break
                began = process_time()
    return best


def objective_of(accounts: LimitedAccounts, stacked: np.ndarray | None) -> float:
    """Infinite if the weights break a constraint."""
    problems, values, limits = accounts
    weights = np.reshape(np.asarray(stacked), (len(problems), -1))
    reports = [
        prism.check(*pair, prism.Multipliers()) for pair in zip(problems, weights, strict=True)
    ]
    trades = (weights - [each.holdings for each in problems]) * values[:, None]
    excess = (np.maximum((trades, -trades), 0.0).sum(axis=1) - limits).max() / values.sum()
    if not excess <= _EXCESS or any(each.status == "no_feasible_return" for each in reports):
        return inf
    return float(values @ [each.objective for each in reports])


def report(
    seeds: int | None, *, tuning: bool = False, counts: Sequence[int] = COUNTS
) -> tuple[list[Sequence[str]], list[Target]]:
    """A line for each seed and number of accounts. The peers run at the least number."""
    market, chosen = load_market(), (TUNING_SEEDS if tuning else REPORTING_SEEDS)[: seeds or 3]
    table: list[Sequence[str]] = [
        ("Accounts", "Seed", "Status", "Binding", "Seconds", "MB", "Fastest peer", "Ratio")
    ]
    time_ours(limited_accounts(market, 2, 0))  # which loads the engine
    ratios, figures = [], np.empty((len(counts), len(chosen), 2))
    for (row, column), _ in np.ndenumerate(figures[..., 0]):
        accounts, compared = limited_accounts(market, counts[row], chosen[column]), ("", "")
        with threadpool_limits(1):
            found, seconds, peak = time_ours(accounts)
            if row == 0:
                peer, theirs = fastest_peer(accounts, found)
                ratios.append(theirs / seconds if found.total.status == "certified" else 0.0)
                compared = f"{peer}, {say.figure(theirs)} s", say.times(ratios[-1])
        figures[row, column] = seconds, (peak or np.nan) / 1e6
        known = (
            counts[row],
            chosen[column],
            found.total.status,
            (found.total.limits.multiplier > 0).sum(),
        )
        table.append((*map(str, known), *map(say.figure, figures[row, column]), *compared))
    first, last = np.median(figures, axis=1)[[0, -1]]
    exponents = np.log(last / first) / log(counts[-1] / counts[0])
    return table, [
        target(
            f"{counts[0]} accounts over the fastest peer, worst", min(ratios), say.times, least=20
        ),
        target("Exponent of time in the accounts", exponents[0], say.figure, most=1.1),
        target("Exponent of memory in the accounts", exponents[1], say.figure, most=1.1),
    ]
