"""The goals that `nox -s bench` holds the engine to, beside what it measured."""

import math
from collections.abc import Callable
from typing import NamedTuple

from prism.evidence.publish import wording as say
from prism.evidence.publish.evidence import ORIGINAL_PEERS, PEERS, Evidence, ResultRows
from prism.evidence.publish.summaries import CASE_NAMES, start_up, warm_share

MET, MISSED, UNMEASURED = "met", "missed", "not measured"

_SPEEDUPS = {
    "transition": {478: 30, 9_620: 200},
    "tracking_rules": {478: 25, 9_620: 150},
    "transition_rules": {478: 5, 9_620: 50},
    "tracking_k100_m150": {9_620: 30},
}
_DENSE_SIZES = (500, 1_000, 2_000, 5_000)
_WIDE, _WIDEST = 384_800, 3_848_000


class Target(NamedTuple):
    subject: str
    goal: str
    measured: str
    outcome: str


def target(
    subject: str,
    value: float,
    show: Callable[[float], str],
    *,
    least: float = -math.inf,
    most: float = math.inf,
) -> Target:
    limit = least if most == math.inf else most
    shown = f"{limit:g}{say.TIMES}" if show is say.times else f"{limit:g}".replace("e-0", "e-")
    goal = f"{'at least' if most == math.inf else 'at most'} {shown}"
    if math.isnan(value):
        return Target(subject, goal, say.NOTHING, UNMEASURED)
    return Target(subject, goal, show(value), MET if least <= value <= most else MISSED)


def _missed(targets: list[Target], why: str) -> list[Target]:
    return [each._replace(measured=why, outcome=MISSED) for each in targets]


def _speed(subject: str, rows: ResultRows, least: float, peers: tuple[str, ...] = PEERS) -> Target:
    """The least median over sizes. One uncertified solve misses the goal, however fast."""
    speed = target(subject, min(rows.speedups(peers), default=math.nan), say.times, least=least)
    ours = rows.ours().attempted()
    if not ours.all_complete():
        certified = say.tally(len(ours.complete()), len(ours), "certified")
        return speed._replace(measured=certified, outcome=MISSED)
    return speed


def _dense(evidence: Evidence, against: str, lane: str, least: float, *peers: str) -> Target:
    rows = evidence("e1", case="dense", lane=lane, n=_DENSE_SIZES)
    compared = [group[0]["n"] for group in rows.split("n") if group.speedup(peers)]
    subject = f"Dense against {against}, least over {say.sizes(compared or _DENSE_SIZES)}"
    return _speed(subject, rows, least, peers)


def _wide(evidence: Evidence) -> list[Target]:
    targets = []
    for size in (_WIDE, _WIDEST):
        rows, where = evidence("e9", case="wide", n=size), say.sizes([size])
        memory = rows.ours().complete().memory_over_inputs()
        pair = [
            target(f"Time in gradient evaluations, {where}", rows.gradients(), say.figure, most=25),
            target(f"Peak memory over inputs, {where}", memory, say.times, most=2),
        ]
        certified = rows.ours().attempted().all_complete()
        targets += pair if certified else _missed(pair, "not certified")
    return targets


def _queue(evidence: Evidence) -> Target:
    rows = evidence("e5", case="queue")
    subject = f"Audited queue of {say.count(rows.median('accounts'))}, over the fastest peer's"
    return _speed(subject, rows, 60)


def targets(evidence: Evidence) -> list[Target]:
    """The same goals in the same order, whatever the run holds."""
    families = [
        _speed(f"{CASE_NAMES[case]}, {say.sizes([size])}", rows, least)
        for case, goals in _SPEEDUPS.items()
        for size, least in goals.items()
        for rows in [evidence("e9", case=case, n=size, lane="native")]
    ]
    return [
        *families,
        _dense(evidence, "PIQP", "native", 10, "PIQP"),
        _dense(evidence, "the original's peers", "full_call", 50, *ORIGINAL_PEERS),
        *_wide(evidence),
        target("First answer over importing CVXPY", start_up(evidence), say.times, most=2),
        target(
            "Next day's steps, warm over cold, median", warm_share(evidence), say.times, most=0.5
        ),
        _queue(evidence),
    ]
