"""Accounts whose rules miss each other, or just meet, by an amount that is known exactly."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from prism.evidence.instances.draws import Draw, Regime
from prism.evidence.instances.regimes import ISSUERS
from prism.evidence.peers.native import SOLVERS
from prism.evidence.study import Study

KINDS = (
    Regime("floors", (300, 1500), "tilted", (ISSUERS,), conflict="floors"),
    Regime("score", (300, 1500), "signal", conflict="score"),
)
_PEERS = tuple(name for name in SOLVERS if name != "DAQP")  # which could not try every account


def near_misses(study: Study, misses: Sequence[float], spares: Sequence[float]) -> None:
    """The verdict is what counts here, so no peer is stopped before the ceiling."""
    for miss in (*misses, *(-spare for spare in spares)):
        accounts = [
            Draw(replace(kind, miss=miss), seed) for kind in KINDS for seed in study.held_out
        ]
        study.race(f"{miss:g}", accounts, _PEERS, margin=inf)
