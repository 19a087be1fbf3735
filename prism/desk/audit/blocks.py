"""``blocks.csv``: the whole run's trades of each name and side, beside their limits."""

from codecs import BOM_UTF8
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.links import SIDES, Links
from prism.desk.audit.outputs import stored_portfolio
from prism.desk.audit.units import units_of
from prism.desk.files.parse.csv_text import cell
from prism.desk.files.report.tables import Block
from prism.model.frozen import Array

BLOCKS = "blocks.csv"


def blocks_of(records: Mapping[str, Record], stored: Unpacker, links: Links) -> list[Block]:
    """One for each name and side that has an order or a limit, in the order of the assets."""
    limits = _limits(records, stored, links)
    totals: dict[tuple[Any, str], Array] = {}
    for risk, sums in _sums_by_model(records.values(), stored).items():
        tickers = stored.document(stored.document(risk)["assets"]) or range(sums.shape[2])
        for ticker, own in zip(tickers, sums.T, strict=True):
            for side, figures in zip(SIDES, own, strict=True):
                totals[ticker, side] = totals.get((ticker, side), 0.0) + figures
    blocks = []
    for key in dict.fromkeys((*totals, *limits)):
        orders, quantity, value, unordered = totals.get(key, np.zeros(4)).tolist()
        if key in limits:
            limit, multiplier = limits[key]
            blocks.append(
                Block(*key, int(orders), quantity, value, limit, value + unordered, multiplier)
            )
        elif orders:
            blocks.append(Block(*key, int(orders), quantity, value))
    return blocks


def _limits(
    records: Mapping[str, Record], stored: Unpacker, links: Links
) -> dict[tuple[Any, str], tuple[float, float | None]]:
    """Each limit and its multiplier. It has none if its accounts were never solved."""
    limits: dict[tuple[Any, str], tuple[float, float | None]] = {}
    for side, (amounts, assets) in links.limits.items():
        if assets is not None and isinstance(amounts, list):
            limits |= {
                (asset, side): (most, None) for asset, most in zip(assets, amounts, strict=True)
            }
    for digest in units_of(records) if links.limits else ():
        rows = stored.document(digest)["limits"]
        limits |= {(ticker, side): (limit, y) for ticker, side, limit, y in rows}
    return limits


def _sums_by_model(records: Iterable[Record], stored: Unpacker) -> dict[str, Array]:
    """By side and asset: the count of orders, their shares, their value, and the value of the
    trades of linked accounts that have no orders."""
    sums: dict[str, Array] = {}
    for record in records:
        if record["status"] not in ACCEPTED or not (record["orders"] or record.get("unit")):
            continue
        if record["orders"]:
            risk = stored.document(record["input_sha256"])["risk"]
            arrays = stored.document(record["output_sha256"])["orders"]["arrays"]
            shares, prices = (stored.array(arrays[name]) for name in ("shares", "prices"))
            sizes = np.maximum((shares, -shares), 0.0)
            parts = np.array([sizes > 0.0, sizes, sizes * prices, 0.0 * sizes])
        else:
            weights, holdings, risk = stored_portfolio(stored, record)
            amounts = (weights - holdings) * (stored.value(record["input_sha256"]) or 0.0)
            parts = np.zeros((4, 2, len(amounts)))
            parts[3] = np.maximum((amounts, -amounts), 0.0)
        sums[risk] = sums.get(risk, 0.0) + parts
    return sums


def blocks_table(blocks: Iterable[Block]) -> bytes:
    patterns = "d", ".15g", ".2f", ".2f", ".2f", ".6g"
    rows = [",".join(Block._fields).encode()]
    for ticker, side, *numbers in blocks:
        pairs = zip(numbers, patterns, strict=True)
        figures = ",".join("" if x is None else format(x, pattern) for x, pattern in pairs)
        rows.append(b"%s,%s,%s" % (cell(ticker), cell(side), figures.encode()))
    text = b"\n".join(rows) + b"\n"
    return text if text.isascii() else BOM_UTF8 + text
