"""The stored form of a `Tax`: numeric arrays, in which an asset is its position."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prism.model.labels import Axis
from prism.model.tax_tables import Lots, Trades
from prism.model.trading import label_at

_TERMS = ("account_value", "short_rate", "long_rate")
_THRESHOLDS = ("min_loss", "min_loss_fraction")


def write(
    lots: Lots, lot_asset: NDArray[np.intp], trades: Trades, fields: Mapping[str, Any]
) -> dict[str, Any]:
    """`fields` holds the other attributes, with ``prices`` by asset and ``cash`` as a position."""
    arrays = {
        "lot_asset": lot_asset.astype(np.int64),
        "lot_quantity": lots.quantity,
        "lot_cost": lots.cost,
        "lot_acquired": lots.acquired.astype(np.int64),
        "lot_adjusted": lots.adjusted,
        "trade_date": trades.date.astype(np.int64),
        "trade_quantity": trades.quantity,
        "trade_gain": trades.gain,
        "trade_elsewhere": trades.elsewhere,
        "trade_acquired": trades.acquired.astype(np.int64),
        "prices": fields["prices"],
        "as_of": np.array(fields["as_of"], "M8[D]").astype(np.int64),
    }
    text = {"lot_id": lots.ids, "trade": trades.ticker.tolist(), "identical": fields["identical"]}
    arrays["text"] = np.frombuffer(json.dumps(text, default=str).encode(), np.uint8)
    numbers = (*_TERMS, "rules", *_THRESHOLDS, "cash")
    return arrays | {name: np.array(fields[name]) for name in numbers if fields[name] is not None}


def read(arrays: Mapping[str, Any], assets: Axis) -> dict[str, Any]:
    """The arguments of the `Tax` that was stored. The first release stored no ``rules``."""

    def column(name: str, dtype: Any = float) -> Any:
        return np.asarray(arrays[name]).astype(dtype)

    def days(name: str) -> Any:
        return column(name, np.int64).astype("M8[D]")

    lots = {
        "ticker": label_at(column("lot_asset", np.intp), assets),
        "quantity": column("lot_quantity"),
        "cost_per_share": column("lot_cost"),
        "acquired": days("lot_acquired"),
    }
    trades = {
        "date": days("trade_date"),
        "quantity": column("trade_quantity"),
        "gain": column("trade_gain"),
    }
    terms = {name: arrays[name] for name in _TERMS}
    if "rules" in arrays:
        text = json.loads(column("text", np.uint8).tobytes())
        lots["adjusted"] = column("lot_adjusted", bool)
        lots |= {"lot_id": text["lot_id"]} if text["lot_id"] else {}
        trades |= {"ticker": text["trade"], "elsewhere": column("trade_elsewhere", bool)}
        trades["acquired"] = days("trade_acquired")
        terms |= {name: arrays[name] for name in _THRESHOLDS} | {"identical": text["identical"]}
    else:
        trades["ticker"] = label_at(column("trade_asset", np.intp), assets)
    return terms | {
        "lots": lots,
        "prices": assets.label(column("prices"), "price"),
        "as_of": days("as_of")[()],
        "recent_trades": trades,
        "cash": label_at(int(arrays["cash"]), assets) if "cash" in arrays else None,
    }
