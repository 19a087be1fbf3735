"""A comparator that keeps its workspace from one account of a queue to the next."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

import prism
from prism.evidence.peers.form import Form
from prism.evidence.peers.native import SOLVERS, Peer, PeerAnswer, PeerSettings
from prism.evidence.peers.units import best_form


class Workspaces:
    """One solver's set-ups, one for each set of matrices that it has met."""

    def __init__(self, solver: str, settings: PeerSettings) -> None:
        self.solver, self.settings = solver, settings
        self.peers: list[Peer] = []

    def has(self, problem: prism.Problem) -> bool:
        """Whether an earlier set-up can be updated to this account."""
        return self._matched(problem)[0] is not None

    def answers(self, problem: prism.Problem) -> Iterator[PeerAnswer]:
        """The timed generator, which updates an earlier set-up or else makes one."""
        peer, form = self._matched(problem)
        if peer is not None:
            return peer.answers((form, peer.vectors(form)))
        self.peers.append(SOLVERS[self.solver](form, self.settings))
        return self.peers[-1].answers()

    def _matched(self, problem: prism.Problem) -> tuple[Peer | None, Form]:
        own = _shareable_form(problem, self.solver)
        for peer in self.peers:
            scale = peer.form.cost_scale / own.cost_scale
            form = replace(own, hessian=own.hessian * scale, linear=own.linear * scale)
            if _same_structure(peer.form, form):
                return peer, form
        return None, own


@lru_cache(maxsize=1)
def _shareable_form(problem: prism.Problem, solver: str) -> Form:
    return best_form(problem, solver, every_leg=True)


def _same_structure(first: Form, second: Form) -> bool:
    """The matrices agree, and so do the limits that are finite, since each of those is a row."""
    matrices = ("hessian", "equalities", "inequalities")
    limits = ("row_lower", "row_upper", "lower", "upper")
    return (
        not (first.cones or second.cones or len(first.impact) or len(second.impact))
        and all(_close(getattr(first, name), getattr(second, name)) for name in matrices)
        and all(
            np.array_equal(*(np.isfinite(getattr(f, name)) for f in (first, second)))
            for name in limits
        )
    )


def _close(first: Any, second: Any) -> bool:
    if first.shape != second.shape or type(first) is not type(second):
        return False
    return 0 in first.shape or bool(abs(first - second).max() <= 1e-14 * abs(first).max())
