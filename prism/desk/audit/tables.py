"""A run's CSV tables, built from its records and stored arrays alone."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from prism.desk.audit.atomic_files import Text
from prism.desk.audit.blobs import sha256
from prism.desk.audit.blocks import BLOCKS
from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.order_ids import order_ids
from prism.desk.audit.outputs import Portfolio, stored_portfolio
from prism.desk.files.parse.csv_text import cell, lines
from prism.desk.files.report.breaches import describe, hard_breaches, soft_breaches
from prism.desk.files.report.tables import OrderLine, Restriction
from prism.model.frozen import Array

_HEADERS = {
    "weights.csv": "account,ticker,weight",
    "trades.csv": "account,ticker,trade",
    "orders.csv": "account,ticker,side,quantity,price,value",
    "gains.csv": "account,ticker,acquired,quantity,cost_per_share,price,term,gain,disallowed,tax",
    "restricted.csv": "account,ticker,restriction,until,reason",
    "breaches.csv": "account,status,rule,kind,size,unit",
}
# The columns that each store format added.
_ADDED = {
    2: {"gains.csv": ",lot_id,date"},
    3: {"orders.csv": ",order_id,date", "gains.csv": ",order_id"},
}
_ACCOUNT_COLUMNS = (
    "account",
    "status",
    "objective",
    "gap",
    "active_risk",
    "turnover",
    "trades",
    "explanation",
)

_NEWER_ACCOUNT_COLUMNS = ("breaches", "soft_breaches", "orders_status", "orders_gap", "method")
_MOST_BREACHES_IN_A_CELL = 20

ACCOUNTS = "accounts.csv"
ALWAYS_WRITTEN = ("weights.csv", "trades.csv")
OUTPUTS = (ACCOUNTS, *_HEADERS, BLOCKS)

DECIMALS = 15
# Below this size, a number has one digit before its point however it is rounded.
ONE_DIGIT = 9.0
_WIDEST_TICKER = 80
_UNITS = np.array([sign + b"%d" % unit for sign in (b"", b"-") for unit in range(10)], object)


def accounts_table(records: Iterable[Record], version: int) -> bytes:
    def row(record: Record) -> list[Any]:
        cells = [*(record[name] for name in _ACCOUNT_COLUMNS), " | ".join(record["notes"])]
        if version > 1:
            for found in (hard_breaches(record), soft_breaches(record)):
                cells.append(describe(found, _MOST_BREACHES_IN_A_CELL))
            orders = record["orders"] or {}
            cells += orders.get("status"), orders.get("gap"), record["method"]
        return cells

    titles = (*_ACCOUNT_COLUMNS, "notes", *(_NEWER_ACCOUNT_COLUMNS if version > 1 else ()))
    text = lines(chain([titles], map(row, records)))
    return text if text.isascii() else BOM_UTF8 + text


def header(table: str, marked: bool, version: int) -> bytes:
    added = "".join(columns.get(table, "") for since, columns in _ADDED.items() if since <= version)
    return BOM_UTF8 * marked + (_HEADERS[table] + added).encode() + b"\n"


class AssetRows:
    """Writes ``account,ticker,number`` for the non-zero entries of vectors over some assets."""

    def __init__(self, labels: Iterable[Any]) -> None:
        self.cells = [cell(label) + b"," for label in labels]
        self.width = max(map(len, self.cells))
        self._zeros = np.zeros(len(self.cells))

    def __call__(self, account: str, values: Array, less: Array | None = None) -> Text:
        """The rows of `values`, or of their difference from `less`."""
        start, less = cell(account) + b",", self._zeros if less is None else less
        # The two ways can differ in the last digit, so the choice is part of the format.
        text = self.scaled(start, values, less) if self.width <= _WIDEST_TICKER else None
        if text is not None:
            return text
        rows = zip(self.cells, (values - less).tolist(), strict=True)
        return b"".join(b"%s%s%.*f\n" % (start, name, DECIMALS, x) for name, x in rows if x)

    def scaled(self, start: bytes, values: Array, less: Array) -> Text | None:
        """By way of whole numbers, or None if one has more than one digit before its point."""
        at = (values != less).nonzero()[0]
        values = values[at] - less[at]
        if not (np.abs(values) < ONE_DIGIT).all():
            return None
        digits = np.rint(np.abs(values) * 10.0**DECIMALS).astype(np.int64)
        fields: list[Any] = [None] * (3 * len(at))
        fields[0::3] = map(self.cells.__getitem__, at.tolist())
        fields[1::3] = _UNITS[digits // 10**DECIMALS + 10 * (values < 0)].tolist()
        fields[2::3] = (digits % 10**DECIMALS).tolist()
        return (start.replace(b"%", b"%%") + b"%s%s.%015d\n") * len(at) % tuple(fields)


class TableLines:
    """One account's lines in each table but the list of accounts, in the format of its run."""

    def __init__(
        self, stored: Unpacker, manifest: Record, asset_rows: type[AssetRows] = AssetRows
    ) -> None:
        self.version: int = manifest["formats"]["store"]
        self._as_of: str | None = manifest["source"].get("as_of")
        self._source = sha256(json.dumps(manifest["source"], sort_keys=True).encode())
        self._stored, self._tickers = stored, lru_cache(8)(self._read_tickers)
        self._document = lru_cache(8)(stored.document)
        self._assets = lru_cache(8)(lambda risk, size: asset_rows(self._tickers(risk, size)))
        self._plain = lru_cache(8)(lambda risk: "".join(map(str, self._tickers(risk, 0))).isascii())

    def needs_mark(self, record: Record, known: Portfolio | None = None) -> bool:
        """Excel needs a byte-order mark to read anything beyond ASCII."""
        if not record["account"].isascii():
            return True
        if not self._breaches(record).isascii():
            return True
        if record["status"] not in ACCEPTED:
            return False
        if record["orders"] and record["format"] > 1:
            document = self._order_document(record)
            if not "".join(chain(document["lot_ids"], *document["restricted"])).isascii():
                return True
        return not self._plain(known.risk if known else self._risk(record))

    def of(self, record: Record, known: Portfolio | None = None) -> Iterator[tuple[str, Text]]:
        """The lines, by table. A portfolio that is `known` is not read back from the store."""
        if breaches := self._breaches(record):
            yield "breaches.csv", breaches
        if record["status"] not in ACCEPTED:
            return
        weights, holdings, risk = known or stored_portfolio(self._stored, record)
        vector = self._assets(risk, len(weights))
        yield "weights.csv", vector(record["account"], weights)
        yield "trades.csv", vector(record["account"], weights, holdings)
        if record["orders"]:
            yield "orders.csv", self._orders(record)
            yield "gains.csv", self._gains(record)
            yield "restricted.csv", self._restricted(record)

    def orders(self, record: Record, most: int | None = None) -> list[OrderLine]:
        """An account's orders as in ``orders.csv``, or the `most` largest. It must have some."""
        shares, prices = self._arrays(record, "shares", "prices")
        tickers, at = self._tickers(self._risk(record), len(shares)), shares.nonzero()[0]
        ids = self._ids(record, len(at)) if self.version > 2 else [None] * len(at)
        if most is not None and most < len(at):
            kept = np.argsort(-abs(shares[at]) * prices[at], kind="stable")[:most]
            at, ids = at[kept], [ids[each] for each in kept.tolist()]
        names = (str(tickers[asset]) for asset in at.tolist())
        rows = zip(names, shares[at].tolist(), prices[at].tolist(), ids, strict=True)
        return [OrderLine(*row) for row in rows]

    def date(self, record: Record) -> str | None:
        """The trade date of an account's orders: the folder's, or else that of its lots."""
        return self._as_of or self._order_document(record).get("date")

    def restrictions(self, record: Record) -> list[Restriction]:
        return [Restriction(*row) for row in self._order_document(record)["restricted"]]

    def sold_at_a_loss(self, record: Record) -> set[str]:
        shares, assets, gains = self._arrays(record, "shares", "sold_asset", "sold_gain")
        tickers = self._tickers(self._risk(record), len(shares))
        return {str(tickers[asset]) for asset in assets[gains < 0].tolist()}

    def _breaches(self, record: Record) -> bytes:
        if record["format"] == 1:
            return b""
        return lines(
            (record["account"], record["status"], each.rule, kind, each.size, each.unit)
            for kind, found in (("hard", hard_breaches(record)), ("soft", soft_breaches(record)))
            for each in found
        )

    def _risk(self, record: Record) -> str:
        return self._document(record["input_sha256"])["risk"]

    def _read_tickers(self, risk: str, size: int) -> list[str | int] | range:
        return self._stored.document(self._stored.document(risk)["assets"]) or range(size)

    def _orders(self, record: Record) -> bytes:
        shares, prices = self._arrays(record, "shares", "prices")
        at = shares.nonzero()[0]
        side, size, prices = np.where(shares[at] > 0, b"buy", b"sell"), abs(shares[at]), prices[at]
        pattern, columns = b"%s,%.15g,%.15g,%.2f", [side, size, prices, size * prices]
        if self.version > 2:
            columns.append(np.array(self._ids(record, len(at)), "S"))
            pattern += b",%s," + cell(self.date(record)).replace(b"%", b"%%")
        return self._lines(record, pattern, at, *columns)

    def _ids(self, record: Record, count: int) -> list[str]:
        shares = self._order_document(record)["arrays"]["shares"]
        return order_ids(self._source, record["account"], record["input_sha256"], shares, count)

    def _gains(self, record: Record) -> bytes:
        names = "asset acquired quantity cost_per_share price long_term gain disallowed tax"
        asset, *columns = self._arrays(record, *(f"sold_{name}" for name in names.split()))
        columns[0] = columns[0].astype("M8[D]").astype("S10")
        columns[4] = np.where(columns[4], b"long", b"short")
        pattern = b"%s,%.15g,%.15g,%.15g,%s,%.2f,%.2f,%.2f"
        if record["format"] > 1 and len(asset):
            document = self._order_document(record)
            columns.append(np.array([cell(text) for text in document["lot_ids"]], object))
            pattern += b",%s," + cell(document["date"]).replace(b"%", b"%%")
        if self.version > 2 and len(asset):
            traded = self._arrays(record, "shares")[0].nonzero()[0]
            columns.append(
                np.array(self._ids(record, len(traded)), "S")[traded.searchsorted(asset)]
            )
            pattern += b",%s"
        return self._lines(record, pattern, asset, *columns)

    def _restricted(self, record: Record) -> bytes:
        return lines([record["account"], *row] for row in self.restrictions(record))

    def _order_document(self, record: Record) -> Record:
        return self._document(record["output_sha256"])["orders"]

    def _arrays(self, record: Record, *names: str) -> list[Any]:
        digests = self._order_document(record)["arrays"]
        return [self._stored.array(digests[name]) for name in names]

    def _lines(self, record: Record, pattern: bytes, assets: Any, *columns: Any) -> bytes:
        tickers = self._assets(self._risk(record), len(self._arrays(record, "shares")[0])).cells
        account = cell(record["account"])
        rows = zip(assets.tolist(), *(column.tolist() for column in columns), strict=True)
        return b"".join(b"%s,%s%s\n" % (account, tickers[r[0]], pattern % r[1:]) for r in rows)
