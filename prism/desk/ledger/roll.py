"""Carries a book to its next trading day, as if a run's orders were filled at their prices."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from prism.desk.audit.chain import ACCEPTED, Record, read_manifest
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.orders import stored_orders
from prism.desk.audit.outputs import stored_portfolio
from prism.desk.audit.verify import verify
from prism.desk.batch.stream import changed_files
from prism.desk.files.accounts.reader import Account, Accounts, read_accounts
from prism.desk.ledger.next_folder import NextDay, require_new, write_folder
from prism.model.errors import InputError
from prism.model.labels import listed
from prism.orders import lots_after
from prism.orders.result import Orders

# A sale inside the wash-sale window can have been matched with a purchase further back.
_KEPT_DAYS = np.timedelta64(90, "D")
_SAME_PRICE = 1e-9
_NOT_ROLLED = "not rolled"


@dataclass
class Rolled:
    """What `roll` did. Each list holds the names of accounts."""

    as_of: date | None
    traded: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)  # with the reason
    notes: list[str] = field(default_factory=list)


def roll(folder: Path, run: Path, out: Path, as_of: date | None = None) -> Rolled:
    """Write the accounts folder `out`, from `folder` and the `run` that was made from it."""
    require_new(out, folder, run)
    book = read_accounts(folder)
    _require_made_from(run, book, folder)
    found = verify(run)
    if found.faults:
        raise InputError(f"{run} cannot be rolled, as it does not verify: {found.faults[0]}")
    stored = found.stored
    assert stored is not None
    rolled = Rolled(_next_day(book.settings.as_of, as_of))
    tomorrow, remarks = NextDay(rolled.as_of), dict[str, list[str]]()
    values: dict[str, float | None] = {}
    for name in book.names:
        try:
            account = book.account(name)
        except InputError as error:
            # A row that cannot be read keeps the account in sight until someone mends it.
            rolled.unread[name] = str(error)
            tomorrow.add("holdings", name, ticker=book.risk.assets[0], quantity=_NOT_ROLLED)
            with suppress(InputError):
                _keep_trades(book, name, tomorrow)
            continue
        carrier = _Carrier(book, account, tomorrow)
        values[name] = account.position and account.position.value
        traded = carrier.carry(found.records[name], stored)
        (rolled.traded if traded else rolled.unchanged).append(name)
        for remark in carrier.remarks:
            remarks.setdefault(remark, []).append(name)
    rolled.notes = [f"{listed(names, len(names))}: {text}" for text, names in remarks.items()]
    rolled.notes += write_folder(book, folder, tomorrow, out)
    rolled.unread |= _misread(out, values)
    for names in (rolled.traded, rolled.unchanged):
        names[:] = [name for name in names if name not in rolled.unread]
    return rolled


def _require_made_from(run: Path, book: Accounts, folder: Path) -> None:
    files = read_manifest(run)["source"]["files"]
    if files is None:
        raise InputError(f"{run} was made from Python, not from {folder}")
    if changed := changed_files(files, book.digests):
        raise InputError(
            f"{run} was made from another folder, or {folder} has changed since: they differ in "
            f"{listed(changed, len(changed))}"
        )


def _next_day(today: date | None, given: date | None) -> date | None:
    if today and given is None:
        return date.fromisoformat(str(np.busday_offset(today, 1, roll="backward")))
    if today and given and given <= today:
        raise InputError(f"the next day must come after as_of, {today}; {given} does not")
    return given


def _keep_trades(book: Accounts, name: str, tomorrow: NextDay) -> None:
    for rows in book.rows("recent_trades", name):
        kept = rows.columns["date"] >= np.datetime64(tomorrow.as_of) - _KEPT_DAYS
        tomorrow.add("recent_trades", name, **{key: v[kept] for key, v in rows.columns.items()})


def _misread(out: Path, values: dict[str, float | None]) -> dict[str, str]:
    """The accounts that do not come back from the new folder with the value that they had."""
    after, faults = read_accounts(out), {}
    for name, value in values.items():
        try:
            held = after.account(name).position
        except InputError as error:
            faults[name] = f"in {out}, {error}"
            continue
        if (
            held
            and value
            and not math.isclose(held.value or 0.0, value, rel_tol=1e-8, abs_tol=0.01)
        ):
            faults[name] = (
                f"it was worth {value:,.2f}, and in {out} is worth {held.value or 0:,.2f}"
            )
    return faults


class _Carrier:
    """Adds one account's rows to the next day's tables."""

    def __init__(self, book: Accounts, account: Account, tomorrow: NextDay) -> None:
        assert account.position is not None
        self._book, self._account, self._tomorrow = book, account, tomorrow
        self._held, self._tickers = account.position, book.risk.assets.to_numpy()
        self.remarks: list[str] = []

    def carry(self, record: Record, stored: Unpacker) -> bool:
        """Returns whether the account traded."""
        problem, settings = self._account.problem, self._account.settings
        accepted, orders, weights = record["status"] in ACCEPTED, None, None
        if accepted and record["orders"]:
            problem = stored.problem(record["input_sha256"])
            orders = stored_orders(record, problem, stored)
        elif accepted and problem.tax is None:
            weights = stored_portfolio(stored, record).weights
            self.remarks.append("there were no orders, so the run's weights are the new holdings")
        else:
            why = "it has lots, and no orders" if accepted else f"it is {record['status']}"
            self.remarks.append(f"nothing was traded, as {why}")
        traded = orders is not None or weights is not None
        pending = 0.0 if traded else settings.cash_flow
        if pending:
            self._tomorrow.settings[self._account.name] = {"cash_flow": pending}
        if traded and np.isfinite(settings.gains_budget):
            self.remarks.append("gains_budget applies afresh; lower it by the gains just realised")
        self._holdings(orders, weights, pending)
        if orders is not None and problem.tax is not None:
            self._add("lots", **lots_after(problem, orders))
        else:
            self._keep_lots(traded)
        self._recent_trades(orders)
        return traded

    def _add(self, table: str, **columns: Any) -> None:
        self._tomorrow.add(table, self._account.name, **columns)

    def _holdings(self, orders: Orders | None, weights: Any, pending: float) -> None:
        held, universe = self._held, self._book.universe
        if orders is not None:
            weights = orders.weight_vector
        weights = np.array(held.weights if weights is None else weights)
        if held.value is None:
            at = np.flatnonzero(weights)
            self._add(
                "holdings", ticker=self._tickers[at], weight=weights[at], **self._costs(weights, at)
            )
            return
        values = weights * held.value
        shares = held.shares + (values - held.weights * held.value) / held.prices
        if orders is not None:
            shares = held.shares + orders.share_vector
        cash = 0.0 if orders is None else orders.cash
        if universe.cash is not None:
            cash, values[universe.cash] = values[universe.cash] - pending, 0.0
        at = np.flatnonzero(values)
        # A price that the book's own tables give is left to them, so that new ones take effect.
        prices = held.prices[at]
        own = ~np.isclose(prices, universe.prices[at], _SAME_PRICE, 0.0)
        if (own & ~np.isnan(prices)).any():
            self.remarks.append("holdings.csv keeps the account's own prices; update or clear them")
        self._add(
            "holdings",
            ticker=self._tickers[at],
            quantity=shares[at].round(9),
            price=np.where(own, prices, np.nan),
            # Only its value tells the reader that a bond's or an option's price is for one unit.
            value=np.where(np.isnan(shares[at]) | (at >= universe.modelled), values[at], np.nan),
            **self._costs(weights, at),
        )
        self._tomorrow.add_cash(self._account.name, round(float(cash), 6), held.value)

    def _costs(self, weights: Any, at: Any) -> dict[str, Any]:
        """The average cost of each share, for an account that is taxed by that."""
        held = self._held
        if held.gain is None or self._account.problem.tax is not None:
            return {}
        kept = np.clip(held.weights[at] / weights[at], 0.0, 1.0)
        gain = np.where(kept > 0, held.gain[at] * kept, 0.0)
        return {"cost_per_share": held.prices[at] * (1.0 - gain)}

    def _keep_lots(self, traded: bool) -> None:
        for rows in self._book.rows("lots", self._account.name):
            if traded:
                self.remarks.append("its lots are left out, as it traded and is not taxed by them")
            else:
                columns = dict(rows.columns)
                self._add("lots", ticker=self._tickers[columns.pop("asset")], **columns)

    def _recent_trades(self, orders: Orders | None) -> None:
        """An untaxed account's purchases still count against its household's losses."""
        today, account = self._book.settings.as_of, self._account
        _keep_trades(self._book, account.name, self._tomorrow)
        if not (orders and today and (account.problem.tax or account.settings.household)):
            return
        sales, bought = orders.sales, np.flatnonzero(orders.share_vector > 0)
        self._add(
            "recent_trades",
            ticker=self._tickers[np.concatenate((sales.asset, bought))],
            date=np.datetime64(today),
            quantity=np.concatenate((-sales.quantity, orders.share_vector[bought])),
            acquired=np.concatenate((sales.acquired, np.full(len(bought), "NaT", "M8[D]"))),
            gain=np.concatenate((sales.gain.round(6), np.full(len(bought), np.nan))),
        )
