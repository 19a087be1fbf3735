"""PRISM and then every peer on one account, with no peer skipped."""

from collections.abc import Callable, Sequence
from typing import Any

from prism.evidence.harness.matched import Optimum, time_ours, time_peer
from prism.evidence.harness.rows import DECIDED, PRISM, Row
from prism.evidence.peers.baselines import BASELINES
from prism.evidence.peers.native import ADAPTERS

ENTRANTS = (*ADAPTERS, *BASELINES)
# Only the fastest peer decides a ratio, so the others are stopped once they have clearly lost.
MARGIN, _LEAST_CEILING = 1.25, 0.01
OPTIMUM = "optimum"  # an entry of PRISM's row that is for the peers' judges, and is not stored

# Gives a solver's row under a ceiling, by calling a function with its arguments in a worker.
Attempt = Callable[..., Row]


def race(
    attempt: Attempt, account: Any, peers: Sequence[str], ceiling: float, margin: float = MARGIN
) -> None:
    """The short programs go last and stop nobody, so the fastest general solver is always timed."""
    ours = attempt(PRISM, ceiling, _ours, account, ceiling)
    optimum = Optimum(*ours[OPTIMUM]) if ours.get(OPTIMUM) else None
    # The likely winner first, which shortens the run and changes no ratio.
    first = "Clarabel" if ours.get("k") is None and account.n > 1000 else "PIQP"
    for peer in sorted(set(peers), key=lambda peer: (peer != first, ENTRANTS.index(peer))):
        if peer in BASELINES and ours.get("m"):
            continue  # neither is written for an account with rules
        row = attempt(peer, ceiling, time_peer, account, peer, optimum, ceiling)
        if row["status"] in DECIDED and peer not in BASELINES:
            ceiling = min(ceiling, max(margin * row["seconds"], _LEAST_CEILING))


def _ours(account: Any, ceiling: float) -> Row:
    row, optimum = time_ours(account, ceiling)
    return row | {OPTIMUM: optimum}
