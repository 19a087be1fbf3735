"""The claim contract: what may be said about result rows, and what is refused."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd

from prism.evidence.errors import EvidenceError
from prism.evidence.harness.rows import ACCEPTED, COMPLETED, GATES

Row = Mapping[str, Any]

_SAME_PROBLEM = ("run", "instance", "data_digest", "machine")


class RefusedClaim(EvidenceError):
    """The rows do not support the figure that was asked for."""


def _require_same(first: Row, second: Row, *fields: str) -> None:
    for field in fields:
        one, other = (None if pd.isna(row[field]) else row[field] for row in (first, second))
        if one != other:
            raise RefusedClaim(f"the rows differ in {field}: {one!r} and {other!r}")


def is_complete(row: Row, statuses: Collection[str] = COMPLETED) -> bool:
    """Whether the solve ended well and, for a book, whether every account did."""
    if row["status"] not in statuses:
        return False
    if pd.isna(row["accounts"]) or pd.isna(row["completed"]):
        return True
    return bool(row["completed"] == row["accounts"])


def _require_complete(row: Row, statuses: Collection[str]) -> None:
    if not is_complete(row, statuses):
        raise RefusedClaim(f"{row['solver']} did not complete: its status is {row['status']}")


def _seconds(row: Row, statuses: Collection[str]) -> float:
    _require_complete(row, statuses)
    if pd.isna(row["seconds"]) or not 0 < row["seconds"] < math.inf:
        raise RefusedClaim(f"{row['solver']} has no measured time")
    return float(row["seconds"])


def ratio(peer: Row, ours: Row, *, heuristic: bool = False) -> float:
    """The time of `peer` over that of `ours`, for completed rows of one run, lane and instance.

    With `heuristic`, rows that pass the gates count as complete. That is for a non-convex
    problem, where neither side claims an optimum. A proof of infeasibility pairs only with a
    peer's report of it.
    """
    _require_same(peer, ours, "lane", *_SAME_PROBLEM)
    statuses = ACCEPTED if heuristic else COMPLETED
    if ours["status"] == "infeasible":
        quotient = _seconds(peer, ["reported_infeasible"]) / _seconds(ours, ["infeasible"])
    else:
        quotient = _seconds(peer, statuses) / _seconds(ours, statuses)
    if "gpu" not in (peer["device"], ours["device"]):
        _require_same(peer, ours, "threads", "workers")
    return quotient


def in_gradients(ours: Row, floor: Row) -> float:
    """A time in units of one gradient evaluation on the same instance. It is no speed-up."""
    if floor["lane"] != "gradient":
        raise RefusedClaim(f"the unit must come from the gradient lane, not from {floor['lane']}")
    _require_same(ours, floor, *_SAME_PROBLEM)
    return _seconds(ours, COMPLETED) / _seconds(floor, COMPLETED)


def relative_gap(row: Row, reference: Row | None = None) -> float:
    """How far an objective lies above a completed reference, or else above its verified bound."""
    _require_complete(row, ACCEPTED)
    if reference is None:
        if pd.isna(row["gap"]) or not math.isfinite(row["gap"]):
            raise RefusedClaim("a gap needs a completed reference or a verified bound")
        excess, scale = row["gap"], row["objective"]
    else:
        _require_same(row, reference, *_SAME_PROBLEM)
        _require_complete(reference, COMPLETED)
        excess, scale = row["objective"] - reference["objective"], reference["objective"]
    return float(excess / abs(scale) if scale else excess)


def breaches(row: Row, gpu: str) -> Iterator[str]:
    """Each way in which a row says more than it shows. `gpu` names the run's device, if any."""
    if row["status"] == "not_run":
        if not row["reason"]:
            yield "it was not run, and gives no reason"
        return
    if row["device"] == "gpu" and not gpu:
        yield "it is a GPU figure from a machine with no GPU"
    if row["status"] not in ACCEPTED:
        return
    for name, gate in GATES.items():
        if pd.notna(row[name]) and row[name] > gate:
            yield f"it is {row['status']} with a {name} residual of {row[name]:.1e}"
    if row["status"] == "certified" and pd.notna(row["objective"]) and not row["gap"] < math.inf:
        yield "it is certified without a bound"
