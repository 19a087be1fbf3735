"""Decides from the evidence in a broker's history which rows are purchases, and which are sales.

The evidence is a row's words, the sign of its quantity and the sign of its amount. All that there
is must agree. The rules are applied in order, and the first that fits a row decides it.
"""

from collections.abc import Callable

import numpy as np

from prism.desk.files.parse.exports import preferred, says, squash, titles_of
from prism.desk.files.parse.layouts import is_remark
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.evidence import Event, Evidence, Status, events_from
from prism.desk.files.statement.figures import Names
from prism.desk.files.statement.money import FEE, is_worth, read_money
from prism.desk.files.statement.outline import Outline
from prism.model.frozen import Array

# What the column of sides holds afterwards. The last three are questioned if they are recent.
BUY, SELL, SPLIT, OPTION, PENDING = "buy", "sell", "split", "option bought", "order pending"
UNKNOWN_GAIN = "unknown"
_SKIPPED = {
    "restated": "restating a trade",
    "void": "cancelled, or never executed",
    "other": "no purchase or sale of a security",
}
_OWN_COLUMNS = ("account", "ticker", "date", "side", "quantity", "gain", "acquired", "elsewhere")
_REMEDY = "correct or remove the row"


def is_own_format(section: Table) -> bool:
    """Whether every column has a documented name or synonym, so that a sale must be negative."""
    own = {
        at
        for name, at in section.known.items()
        if name in _OWN_COLUMNS
        if name in section.layout.renamed or squash(section.titles[at]) in titles_of(name)
    }
    titled = {at for at, title in enumerate(section.titles) if title and title[0] != "#"}
    named = section.header.export.name or says("sale_title", section.title("date"))
    return titled <= own and not named


def label_transactions(outline: Outline) -> None:
    """Restate the rows of brokers' tables in our own words, and drop those that are no trades."""
    table, size = outline.table, len(outline.table)
    verdicts, mixed, faults = np.full(size, "", object), np.zeros(size, bool), dict[int, str]()
    for section, places, heading in outline.sections_left():
        if is_own_format(section) and not says("unfilled_orders", heading):
            continue
        history = _History(section, table.names("account").codes[places], outline.names)
        history.decide(heading, _under_other_heading(outline, section))
        verdicts[places], mixed[places] = history.verdicts, history.mixed
        faults |= {int(places[at]): cause for at, cause in history.faults.items()}
        table.consulted.update(history.evidence.used)
        table.is_download = True
        if history.by_amount:
            outline.notes.assume(
                f"{section.label}: no column gives the side, so a negative amount is a purchase, "
                "and a positive one a sale"
            )
    if not table.is_download:
        return
    table.flag(np.isin(np.arange(size), list(faults)), faults.__getitem__)
    table.rewrite("side", verdicts != "", verdicts[verdicts != ""].tolist())
    if mixed.any():
        table.rewrite("gain", mixed, [UNKNOWN_GAIN] * int(mixed.sum()))
    rows = table.rows
    for verdict, reason in _SKIPPED.items():
        skip(table, np.isin(table.rows, rows[verdicts == verdict]), reason, outline.notes)


def _under_other_heading(outline: Outline, section: Table) -> Mask:
    """The rows below a heading such as Sales or Dividends."""
    headings = outline.above(outline.headings, section.rows)
    return headings.each([says("no_purchases_heading", text) for text in headings.cells], bool)


class _History:
    """One table with one header. `verdicts` is blank for the rows that are still undecided."""

    def __init__(self, table: Table, accounts: np.ndarray, names: Names) -> None:
        self.table, self.evidence = table, Evidence(table)
        self._accounts, self._names = accounts, names
        self.verdicts = np.full(len(table), "", object)
        self.faults: dict[int, str] = {}
        self.mixed = np.zeros(len(table), bool)  # sales with a loss on only some of their lots
        self.by_amount = False
        self.quantity, self.gain = table.amounts("quantity"), np.nan_to_num(table.amounts("gain"))
        self.worth = np.abs(self.quantity * table.amounts("price"))
        self._money_at, self.money, self._is_ledger = read_money(table, self.worth)
        self._blank = table.test("quantity", lambda text: text.lower().strip("-") in ("", "n/a"))

    def _is_worth(self, amounts: Array) -> Mask:
        return is_worth(amounts, self.worth)

    @property
    def _open(self) -> Mask:
        return np.asarray(self.verdicts == "")

    def _rule(self, rows: Mask, verdict: str) -> None:
        self.verdicts[rows & self._open] = verdict

    def _refuse(self, rows: Mask, cause: Callable[[int], str]) -> None:
        for at in np.flatnonzero(rows & self._open).tolist():
            self.faults[at], self.verdicts[at] = cause(at), BUY

    def decide(self, heading: str, under_other_heading: Mask) -> None:
        self._restatements()
        self._statuses(heading)
        self._derivatives()
        self._without_shares()
        self._cancellations()
        buys, sells = self._sides_in_words()
        self._sides(buys, sells, under_other_heading)

    def _restatements(self) -> None:
        """An order is listed again as its executions, and a sale as the lots that it closed."""
        table = self.table
        levels = table.names("level")
        chosen = levels.each(preferred("trade_levels", levels.cells), bool)
        if not chosen.any():
            return
        self._rule(~chosen & table.test("level", lambda t: says("restates_trade", t)), "restated")
        sale = np.maximum.accumulate(np.where(chosen, np.arange(len(table)), 0))
        tickers = table.names("ticker").codes
        lots = table.test("level", lambda text: says("closed_lot", text))
        lots &= chosen[sale] & (tickers == tickers[sale])
        lost, gained = (
            np.bincount(sale[lots & which], minlength=len(table)) > 0
            for which in (self.gain < 0, self.gain > 0)
        )
        self.mixed = lost & (gained | (self.gain >= 0)) & (self.quantity < 0)

    def _statuses(self, heading: str) -> None:
        table, evidence, status = self.table, self.evidence, self.evidence.status
        if says("unfilled_orders", heading):
            self._rule(~self._blank, "void" if says("status_void", heading) else PENDING)
        waiting = status.say(Status.PENDING, Status.OPEN) & ~status.say(Status.DONE)
        if any(says("settlement_title", table.titles[at]) for at in status.columns):
            waiting[:] = False  # executed, and not yet paid for
        void, shares = status.say(Status.VOID), ~self._blank & (self.quantity != 0)
        # A column of remarks may mark a few orders, and say other things of the rest.
        remarks = [
            at for at in evidence.texts if at not in (*status.columns, table.known.get("side"))
        ]
        void |= evidence.mention("status_void", remarks) | evidence.marked(Status.VOID)
        waiting |= evidence.mention("status_pending", remarks) | evidence.marked(Status.PENDING)
        for mark in evidence.marks:
            waiting |= mark.no & says("filled_title", table.titles[mark.column])
        if says("filled_title", table.title("quantity")):
            # What was filled was traded, whatever became of the rest of the order.
            self._rule(~shares & waiting, PENDING)
            self._rule(~shares & ~status.say(Status.DONE, Status.PARTIAL), "void")
            rest = self._exceeds("shares_title", np.abs(self.quantity))
            self._refuse_status(void & ~rest, f"is of an order that was filled; {_REMEDY}")
            return
        shares &= evidence.say(Event.BUY, Event.SELL, Event.REINVEST) | ~evidence.typed.say(
            Event.INCOME, Event.TRANSFER, Event.NO_TRADE
        )
        partial = status.say(Status.PARTIAL) | (void & self._exceeds("fill_price_title", 0.0))
        self._refuse_status(
            partial & shares, "does not say how many shares were traded; add a column called filled"
        )
        self._rule(void, "void")
        self._rule(waiting & shares, PENDING)
        self._refuse_status(
            status.say(Status.UNKNOWN) & shares,
            "does not say whether the trade took place; write filled or cancelled",
        )

    def _refuse_status(self, rows: Mask, cause: str) -> None:
        evidence = self.evidence
        self._refuse(rows, lambda at: f"{evidence.quote(at, evidence.status.columns)} {cause}")

    def _exceeds(self, title: str, least: Array | float) -> Mask:
        """The rows in which a column with such a title has a number of more than that size."""
        found = np.zeros(len(self.table), bool)
        for at, text in enumerate(self.table.titles):
            if says(title, text):
                found |= np.abs(self.table.amounts(at)) > least
        return found

    def _derivatives(self) -> None:
        """An option or a future may be listed under the ticker of a stock."""
        table, evidence = self.table, self.evidence
        options = table.test("kind", lambda kind: says("option", kind))
        options |= table.test("ticker", lambda name: says("option_symbol", name))
        described = evidence.mention("option_text") & ~evidence.mention("exercise")
        options |= evidence.mention("option_kind") | (table.amounts("strike") > 0)
        options |= described & ~self._is_worth(self.money)
        futures = table.test("kind", lambda kind: says("future", kind))
        futures |= evidence.mention("future_kind")
        for at in table.others:
            if says("right_title", table.titles[at]):
                options |= table.test(at, lambda text: text.upper() in ("C", "P"))
            elif says("multiplier_title", table.titles[at]):
                options |= (table.amounts(at) > 1) & ~futures
        # The risk model may have options of its own.
        options &= ~table.test(
            "ticker", lambda n: says("option_symbol", n) and self._names.is_name(n)
        )
        bought = evidence.say(Event.BUY) | (
            (self.quantity > 0) & (self.money <= 0) & ~evidence.say(*events_from(Event.BUY))
        )
        self._rule(options & bought, OPTION)
        self._rule(options | futures, "other")

    def _without_shares(self) -> None:
        """Cash alone moved. A purchase or a sale with no quantity stays, to be reported."""
        table, evidence = self.table, self.evidence
        traded = evidence.say(Event.BUY, Event.SELL)
        split = evidence.typed.say(Event.SPLIT) | (evidence.mention("split_phrase") & ~traded)
        split |= evidence.told.say(Event.SPLIT) & ~traded & (self.money == 0)
        split |= evidence.mention("distribution", evidence.typed.columns) & (self.quantity > 0)
        named = table.test("ticker", lambda name: bool(name.strip("-")))
        self._rule(split & named, SPLIT)
        explained = evidence.say(*events_from(Event.UNKNOWN))
        priced = (table.amounts("price") > 0) | (self.gain != 0)
        lost = named & self._blank & ~evidence.mention("no_trade", evidence.typed.columns)
        self._rule(lost & (traded | (priced & ~explained)), BUY)
        self._rule(self._blank | (self.quantity == 0) | (~named & explained & ~traded), "other")

    def _cancellations(self) -> None:
        """A cancellation is dropped with its trade, if it gives back the very same amount."""
        evidence, cancelled = self.evidence, self.evidence.say(Event.CANCELLED) & self._open
        if not cancelled.any():
            return
        tickers = self.table.names("ticker").codes
        keys = list(zip(self._accounts, tickers, np.abs(self.quantity), strict=True))
        trades: dict[tuple[object, float], list[int]] = {}
        for at in np.flatnonzero(self._open & ~cancelled & (self.money != 0)).tolist():
            trades.setdefault((keys[at], self.money[at]), []).append(at)
        for at in np.flatnonzero(cancelled).tolist():
            if len(found := trades.get((keys[at], -self.money[at]), [])) == 1:
                self.verdicts[[at, found.pop()]] = "void"
        self._refuse(
            cancelled,
            lambda at: (
                f"{evidence.quote(at, evidence.saying(at, Event.CANCELLED))} is neither buy nor "
                "sell; remove the row, and any trade that it cancels"
            ),
        )

    def _sides_in_words(self) -> tuple[Mask, Mask]:
        """The rows that call themselves purchases, and sales. Other events are decided here."""
        evidence, typed = self.evidence, self.evidence.typed
        paid = (self.quantity > 0) & (self.money < 0)
        received = (self.quantity < 0) & (self.money > 0)
        sells, income = evidence.say(Event.SELL), evidence.say(Event.INCOME)
        # The cash half of a reinvested dividend may give the shares that earned it.
        reinvested = evidence.told.say(Event.REINVEST) & ~sells & ~(income & (self.money > 0))
        reinvested &= ~typed.say(Event.TRANSFER, Event.NO_TRADE)
        reinvested |= income & paid & self._is_worth(self.money) & ~evidence.mention("charge")
        buys = evidence.say(Event.BUY) | typed.say(Event.REINVEST) | reinvested
        self._rule(typed.say(Event.TRANSFER) & (self.money == 0) & ~(self.worth > 0), "other")
        against = (Event.INCOME, Event.TRANSFER, Event.NO_TRADE)
        # Shares may be sold to pay a fee, a tax or a withdrawal, and bought with a deposit.
        other = typed.say(Event.NO_TRADE) & ~typed.say(Event.TRANSFER, Event.INCOME)
        sells |= other & (received | evidence.mention("sell", typed.columns))
        buys |= other & paid & ~evidence.mention("charge")
        explained = paid | (other & received) | reinvested | typed.say(Event.REINVEST)
        clash = (buys | sells) & typed.say(*against) & ~explained
        self._refuse((buys & sells) | clash, self._disagreement)
        worded, exchanged = buys | sells, received | (paid & ~evidence.mention("charge"))
        realised = (self.quantity < 0) & (self.gain != 0) & ~typed.say(Event.TRANSFER)
        # With no amounts, nothing shows whether shares were sold for a withdrawal or left as one.
        left = other & (self.quantity < 0) & (self._money_at is None)
        self._refuse(~worded & left & ~realised, self._disagreement)
        self._rule(~worded & typed.say(*against) & ~realised, "other")
        told = evidence.told.say(Event.TRANSFER, Event.NO_TRADE) | (income & ~(self.quantity < 0))
        # A remark such as "tax loss" or "dividend invested" cannot drop a trade, or turn it round.
        remarked = evidence.only_remarked(*against) & ~worded & (self._money_at is None)
        unclear = remarked & ((self.quantity > 0) | evidence.told.say(Event.TRANSFER))
        unclear |= (
            evidence.only_remarked(Event.SELL) & (self.quantity > 0) & (self.quantity < 0).any()
        )
        self._refuse(unclear & (self.gain == 0), self._without_side)
        self._rule(~worded & told & ~exchanged & ~realised & ~remarked, "other")
        self._refuse(
            ~worded & typed.say(Event.UNKNOWN) & ~exchanged,
            lambda at: (
                f"{evidence.quote(at, typed.saying(at, Event.UNKNOWN))} is neither buy nor sell; "
                f"{_REMEDY}"
            ),
        )
        return buys & self._open, sells & self._open

    def _sides(self, buys: Mask, sells: Mask, under_other_heading: Mask) -> None:
        """Add what the signs say, and refuse what has no evidence or contrary evidence."""
        table, money, bare = self.table, self.money, self._open & ~buys & ~sells
        negative = self._open & (self.quantity < 0)
        if self._money_at is not None and money.any():
            self._refuse(bare & (money == 0) & ~(self.worth > 0), self._without_side)
        # A positive quantity is no evidence where the row's words or its heading speak against it.
        evidence = self.evidence
        aside = {*evidence.names, *(evidence.remarks if "gain" in table else ())}
        texts = [at for at in evidence.texts if at not in aside]
        unsure = (under_other_heading | evidence.mention("no_purchase", texts)) & ~(money < 0)
        # Where other rows name their side, a row that does not may be of another kind.
        worded, sells = (buys | sells).any(), sells | (bare & negative)
        signed = (negative & ~table.test("ticker", self._names.is_cash)).any()
        signed = signed or table.test("quantity", lambda text: text[:1] == "+").any()
        if signed and not worded:
            buys = buys | (bare & ~negative & ~unsure)
        elif says("sale_title", table.title("date")):
            sells = sells | bare
        elif "gain" in table and says("realised_title", table.title("gain")):
            sells = sells | (bare & (self.gain != 0) & ~(money < 0))
        flows = self._amounts_are_cash_flows(buys, sells)
        unsided = self._open & ~buys & ~sells
        if flows or ("proceeds" in table and self._money_at == table.known["proceeds"]):
            unsided &= self._is_worth(money) | ~(self.worth > 0) | (money < 0)
            buys, sells = buys | (unsided & (money < 0)), sells | (unsided & (money > 0))
            self.by_amount = bool((unsided & (money != 0)).any())
        elif "gain" in table and self._has_only_remarks():
            # A sale would have had a gain, and is refused if it has.
            buys = buys | (unsided & ~unsure)
        if flows:
            wrong = (buys & (money > 0)) | (sells & (money < 0) & ~(self.worth < FEE))
            self._refuse(wrong, lambda at: self._against_sign(at, bool(buys[at])))
        # Only a purchase that closes a short position has a gain, and it replaces no shares.
        covers = self.evidence.mention("cover", self.evidence.typed.columns) | (flows & (money < 0))
        self._rule(buys & (self.gain != 0) & covers, "other")
        self._rule(buys, BUY)
        self._rule(sells, SELL)
        self._refuse(self._open, self._without_side)

    def _has_only_remarks(self) -> bool:
        """Whether no column could be telling sides in a way that is not known.

        An amount marks a broker's file, whose gains may be blank for its sales too.
        """
        table = self.table
        others = {*self.evidence.texts, *table.others} - {table.known.get("side")}
        plain = self._money_at is None or bool(self.gain.any())
        titles = [table.titles[at] for at in others if table.filled(at).any()]
        return plain and all(is_remark(title) or says("plain_title", title) for title in titles)

    def _amounts_are_cash_flows(self, buys: Mask, sells: Mask) -> bool:
        """Whether a purchase is negative. Amounts may also have no sign, or that of the shares."""
        if self.table.header.export.cash_flows or self._is_ledger:
            return True
        money = np.where(self._open & ~(sells & (self.worth < FEE)), self.money, 0.0)
        if not (money < 0).any():
            return False
        as_costs = not ((buys & (money < 0)) | (sells & (money > 0))).any()
        shown = (sells & (money < 0) & ((self.quantity < 0) | (buys & (money > 0)).any())).any()
        return not (as_costs and shown)

    def _disagreement(self, at: int) -> str:
        columns = self.evidence.saying(at, *events_from(Event.REINVEST))
        verb = "disagree" if columns[1:] else "could be a sale or not"
        return f"{self.evidence.quote(at, columns)} {verb}; {_REMEDY}"

    def _against_sign(self, at: int, bought: bool) -> str:
        amount = self.evidence.quote(at, [self._money_at or 0])
        if self._is_ledger:
            amount = f"{abs(self.money[at]):,.2f}"
        way, reading = ("received", "purchase") if bought else ("paid", "sale")
        return f"{amount} is money {way}, but the row reads as a {reading}; {_REMEDY}"

    def _without_side(self, at: int) -> str:
        return (
            "nothing in the file says whether this row is a purchase or a sale; add a column "
            "called side, with buy or sell, or name it in `columns` under [files.recent_trades]"
        )
