"""An account's answer as blobs and back, and the figures that its record states."""

import math
from typing import Any, NamedTuple

import numpy as np

from prism.checks.report import Report
from prism.desk.audit.blobs import Blobs, encode_array, exact, put, to_json
from prism.desk.audit.inputs import Unpacker, per_row
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.orders.filling import rule_breaches


class Claim(NamedTuple):
    """Everything that the checks need beside the problem."""

    weights: Array | None
    multipliers: Multipliers | None
    direction: Array | None


class Portfolio(NamedTuple):
    """What the tables say of an account."""

    weights: Array
    holdings: Array
    risk: str  # the digest of the model that names its assets


def put_array(blobs: Blobs, array: Any) -> str | None:
    return None if array is None else put(blobs, encode_array(np.asarray(array)))


def pack_answer(
    blobs: Blobs, answer: Claim, orders: dict[str, Any] | None, **allocations: Any
) -> str:
    document = {
        "weights": put_array(blobs, answer.weights),
        "direction": put_array(blobs, answer.direction),
        "multipliers": answer.multipliers and _pack_multipliers(blobs, answer.multipliers),
        "orders": orders,
        **allocations,
    }
    return put(blobs, to_json(document))


def _pack_multipliers(blobs: Blobs, multipliers: Multipliers) -> dict[str, Any]:
    document: dict[str, Any] = {
        "budget": exact(multipliers.budget),
        "constraints": [per_row(blobs, rows) for rows in multipliers.constraints],
        "anchor": put_array(blobs, multipliers.anchor),
    }
    if multipliers.tangents:
        document["tangents"] = [
            [int(at), put_array(blobs, v)] for at, v in multipliers.tangents.items()
        ]
    if multipliers.own_variance is not None:
        document["own_variance"] = put_array(blobs, multipliers.own_variance)
    if multipliers.tree is not None:
        document["tree"] = {name: put_array(blobs, v) for name, v in multipliers.tree.items()}
    return document


def unpack_answer(stored: Unpacker, digest: str) -> Claim:
    document = stored.document(digest)
    if (multipliers := document["multipliers"]) is not None:
        tree = multipliers.get("tree")
        multipliers = Multipliers(
            float(multipliers["budget"]),
            tuple(map(stored.per_row, multipliers["constraints"])),
            stored.array(multipliers["anchor"]),
            tangents={at: stored.array(tangent) for at, tangent in multipliers.get("tangents", ())},
            own_variance=stored.array(multipliers.get("own_variance")),
            tree=tree and {name: stored.array(digest) for name, digest in tree.items()},
        )
    return Claim(
        stored.array(document["weights"]), multipliers, stored.array(document["direction"])
    )


def stored_portfolio(stored: Unpacker, record: dict[str, Any]) -> Portfolio:
    problem = stored.document(record["input_sha256"])
    weights = stored.array(stored.document(record["output_sha256"])["weights"])
    return Portfolio(weights, stored.array(problem["holdings"]), problem["risk"])


def finite(number: float) -> float | None:
    """JSON has no NaN or infinity."""
    return float(number) if math.isfinite(number) else None


def agree(was: Any, now: Any, share: float, floor: float) -> bool:
    """Whether two JSON values are equal but for the rounding of their numbers."""
    if isinstance(was, dict) and isinstance(now, dict):
        return was.keys() == now.keys() and agree(
            [was[k] for k in now], [*now.values()], share, floor
        )
    if isinstance(was, list) and isinstance(now, list):
        pairs = zip(was, now, strict=False)
        return len(was) == len(now) and all(agree(*pair, share, floor) for pair in pairs)
    if isinstance(was, float) and isinstance(now, float):
        return math.isclose(was, now, rel_tol=share, abs_tol=floor)
    return was == now


def active_risk(problem: Problem, weights: Array) -> float:
    active = weights - problem.benchmark
    return math.sqrt(max(float(problem.risk.times(active) @ active), 0.0))


def figures(problem: Problem, weights: Array | None, judged: Solution | Report) -> dict[str, Any]:
    """The measured part of a record, from a `Solution` or a `Report`."""
    if weights is None:
        return no_figures()
    trades = weights - problem.holdings
    risk, aversion = judged.terms.get("risk", math.nan), problem.risk_aversion
    priced = any(rule.penalty is not None for rule in problem.constraints)
    soft = [each for each in rule_breaches(problem, weights) if each.soft] if priced else []
    volatility = math.sqrt(2 * max(risk, 0.0) / aversion) if aversion else None
    return {
        "objective": finite(judged.objective),
        "bound": finite(judged.bound),
        "gap": finite(judged.gap),
        "terms": {name: finite(value) for name, value in judged.terms.items()},
        "residuals": {name: finite(value) for name, value in judged.residuals.items()},
        "trades": int(np.count_nonzero(trades != 0.0)),
        "turnover": finite(np.abs(trades, out=trades).sum()),
        "active_risk": finite(active_risk(problem, weights) if volatility is None else volatility),
        "soft_breaches": {each.name: each.size for each in soft},
        "breach_units": {each.name: each.unit for each in soft},
    }


def no_figures() -> dict[str, Any]:
    names = ("objective", "bound", "gap", "terms", "residuals", "trades", "turnover", "active_risk")
    return dict.fromkeys(names) | {
        "terms": {},
        "residuals": {},
        "soft_breaches": {},
        "breach_units": {},
    }
