"""An account's orders in the audit trail: how they are stored, and how they are rechecked.

The recheck takes the share counts as given and derives the rest, so that a better rounding in
a later release cannot fail an earlier run.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from prism.desk.audit.blobs import Blobs
from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.outputs import agree, finite, put_array
from prism.model.frozen import Array
from prism.model.problem import Problem
from prism.model.status import Status
from prism.model.trading import Trading
from prism.model.trading_terms import TradingTerms, align_terms
from prism.orders import fill
from prism.orders.result import Orders

_NOISE = 1e-9
_FIRST_FIGURES = ("count", "cash", "objective", "realised", "breaches")
_LOT_COLUMNS = (
    "asset",
    "lot",
    "acquired",
    "quantity",
    "cost_per_share",
    "price",
    "long_term",
    "gain",
    "disallowed",
    "tax",
)


def _columns(orders: Orders) -> dict[str, Any]:
    columns = {
        "shares": orders.share_vector,
        "prices": np.where(orders.share_vector, orders.price_vector, 0.0),
    }
    for name in _LOT_COLUMNS:
        values = getattr(orders.sales, name)
        columns[f"sold_{name}"] = values if values.dtype.kind == "f" else values.astype(np.int64)
    return columns


def _restricted(problem: Problem) -> list[list[str]]:
    if problem.tax is None:
        return []
    rows = problem.tax.restricted.to_numpy().tolist()
    return [[str(ticker), kind, str(until)[:10], reason] for ticker, kind, until, reason in rows]


def pack_orders(blobs: Blobs, problem: Problem, orders: Orders) -> Record:
    def stored(arrays: dict[str, Any]) -> dict[str, str | None]:
        return {name: put_array(blobs, values) for name, values in arrays.items()}

    return {
        "arrays": stored(_columns(orders)),
        "restricted": _restricted(problem),
        "certificate": None if orders.certificate is None else stored(orders.certificate),
        **_sale_labels(problem, orders),
    }


def _sale_labels(problem: Problem, orders: Orders) -> Record:
    return {"lot_ids": list(orders.lot_ids), "date": problem.tax and str(problem.tax.as_of)}


def order_figures(problem: Problem, orders: Orders) -> Record:
    """What a record says about its orders. Without lots, its gains are unknown."""
    return {
        "count": int(np.count_nonzero(orders.share_vector)),
        "cash": finite(orders.cash),
        "objective": finite(orders.objective),
        "realised": {} if problem.tax is None else orders.realised,
        "breaches": {rule: finite(excess) for rule, excess in orders.breaches.items()},
        "soft_breaches": dict(orders.soft_breaches),
        "breach_units": dict(orders.breach_units),
        "status": str(orders.status),
        "explanation": orders.explanation,
        "bound": finite(orders.bound),
        "gap": finite(orders.gap),
    }


def stored_orders(record: Record, problem: Problem, stored: Unpacker) -> Orders | None:
    """The orders that follow from a record's share counts."""
    document = stored.document(record["output_sha256"])["orders"]
    trading = stored.trading(record["input_sha256"], problem)
    if document is None or trading is None:
        return None
    proof = document.get("certificate")
    proof = proof and {name: stored.array(digest) for name, digest in proof.items()}
    shares = stored.array(document["arrays"]["shares"])
    return fill(problem, align_terms(problem, trading), shares, proof)


def order_faults(
    record: Record, problem: Problem, stored: Unpacker, orders: Orders | None, slack: float
) -> Iterator[str]:
    """`slack` is how far rounding can move the objective."""
    output = stored.document(record["output_sha256"])
    document, trading = output["orders"], stored.trading(record["input_sha256"], problem)
    must_reject = stored.breaches(record["input_sha256"]) == "reject" and orders and orders.breaches
    if bool(must_reject) != (record["status"] == Status.REJECTED):
        yield f"it is {record['status']}, which its orders' breaches and its setting contradict"
    if orders is None or trading is None:
        if record["orders"] or document or (trading and record["status"] in ACCEPTED):
            yield "its record, its trading terms and its stored orders do not agree"
        return
    terms, first = align_terms(problem, trading), record["format"] == 1
    yield from _untradable(problem, trading, terms, orders)
    if first:  # since then, an overdraft is a breach of the rule on cash
        yield from _overdrawn(trading, terms, orders, stored.array(output["weights"]))
    elif any(document[name] != now for name, now in _sale_labels(problem, orders).items()):
        yield "the identifiers or the date of its lots sold do not follow from its inputs"
    for name, values in _columns(orders).items():
        was = stored.array(document["arrays"][name])
        if values.shape != was.shape or not np.allclose(values, was, 1e-12, 0):
            yield f"the {name} stored with its orders do not follow from its inputs"
    if [row[:3] for row in document["restricted"]] != [row[:3] for row in _restricted(problem)]:
        yield "its wash-sale restrictions do not follow from its lots and recent trades"
    floors = dict.fromkeys(("cash", "realised"), 1e-12 * terms.value)
    floors |= dict.fromkeys(("objective", "bound", "gap"), max(slack, 1e-15))
    figures = order_figures(problem, orders)
    for name in _FIRST_FIGURES if first else [name for name in figures if name != "explanation"]:
        was, now = record["orders"][name], figures[name]
        if first and name == "breaches":  # their names were not held to any wording
            was, now = list(was.values()), list(now.values())
        improved = (was, now) == (Status.FEASIBLE, Status.CERTIFIED)
        if not improved and not agree(was, now, _NOISE, floors.get(name, 1e-13)):
            yield f"the {name} of its orders is recorded as {was}, but is {now}"


def _untradable(
    problem: Problem, trading: Trading, terms: TradingTerms, orders: Orders
) -> Iterator[str]:
    shares, lots = orders.share_vector, orders.share_vector / terms.lot_size
    sized = (shares != 0) & ~(trading.close_out & terms.closes(shares))
    schedule = problem.tax_schedule
    wrong = {
        "has no price": (shares != 0) & np.isnan(terms.prices),
        "is not in round lots": sized & (np.abs(lots - np.rint(lots)) > 1e-6),
        "is below the minimum trade": sized
        & (np.abs(shares) * terms.prices < terms.min_trade * (1 - 1e-6)),
        "sells more than is held": (problem.lower >= 0)
        & (-shares > np.maximum(terms.held, 0.0) + 1e-6 * terms.lot_size),
        "buys inside a wash-sale window": (shares > 0) & (schedule is not None and schedule.no_buy),
    }
    for fault, where in wrong.items():
        if where.any():
            yield f"its order for {problem.risk.axis.name(int(where.argmax()))} {fault}"


def _overdrawn(
    trading: Trading, terms: TradingTerms, orders: Orders, target: Array
) -> Iterator[str]:
    shares = orders.share_vector
    chosen = ~(trading.close_out & (shares == -terms.held))
    borrowed = 0.0 if terms.cash is None else min(float(target[terms.cash]), 0.0)
    # Closing a short position is the one purchase that is made whatever the cash.
    if orders.cash < (borrowed - _NOISE) * terms.value and (chosen & (shares > 0)).any():
        yield f"its orders spend more than the cash, and leave {orders.cash:.2f}"
