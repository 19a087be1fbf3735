"""Holds each row of holdings or lots to the columns that could say that it is not held."""

import numpy as np

from prism.desk.files.parse.dates import is_date
from prism.desk.files.parse.exports import says
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.evidence import Event, Evidence, Status
from prism.desk.files.statement.outline import Outline

_ROUNDING = 1e-6  # shares
_HISTORY = "a history cannot be added up, so export the positions instead"


def check_positions(outline: Outline) -> None:
    """Drop what is closed or cancelled, and refuse an account with a row that is no position."""
    table = outline.table
    gone, short, options = np.zeros((3, len(table)), bool)
    for section, places, _ in outline.sections_left():
        if not section.others and not {"direction", "description"} & section.known.keys():
            continue
        rows = _Positions(section, outline)
        gone[places], short[places], options[places] = rows.gone, rows.short, rows.options
        table.consulted.update(rows.consulted)
        for at, cause in sorted(rows.faults.items()):
            table.refuse(table.text("account", places[at]), section.rows[at], cause)
        for at, cause in rows.doubts.items():
            doubts = table.doubts.setdefault(table.text("account", places[at]), [])
            if not doubts:  # one row stands for the account's others
                doubts.append(f"{section.where(at)}: {cause}")
    for name, text, which in (("direction", "short", short), ("kind", "option", options)):
        if which.any():
            table.rewrite(name, which, [text] * int(which.sum()))
    skip(table, gone, "closed or cancelled", outline.notes)


class _Positions:
    """One table with one header."""

    def __init__(self, table: Table, outline: Outline) -> None:
        self.table, self.evidence = table, Evidence(table)
        self.faults: dict[int, str] = {}
        self.doubts: dict[int, str] = {}
        self.consulted = {table.titles[at] for at in self.evidence.status.columns}
        self.gone, self.short = np.zeros(len(table), bool), np.zeros(len(table), bool)
        self.options = self.evidence.mention(
            "option_kind", [at for at in self.evidence.texts if at in table.others]
        )
        self._cash = table.test("ticker", outline.names.is_cash)
        # The first measure that each row has. Rows without one are dealt with elsewhere.
        self._size = np.full(len(table), np.nan)
        for name in ("quantity", "value", "weight"):
            self._size = np.where(np.isnan(self._size), table.amounts(name), self._size)
        self._statuses()
        self._sale_dates(self._sold_shares())
        self._events()
        if table.layout.name == "holdings":
            self._directions()
            self._marked_short()
            self._payments()

    def _blame(self, found: dict[int, str], rows: Mask, column: int, cause: str) -> None:
        for at in np.flatnonzero(rows & ~self.gone).tolist():
            found.setdefault(at, f"{self.evidence.quote(at, [column])} {cause}")

    def _statuses(self) -> None:
        status = self.evidence.status
        for column, codes in zip(status.columns, status.codes, strict=True):
            ended = np.isin(codes, (Status.CLOSED, Status.VOID))
            if says("status_title", self.table.titles[column]):
                self.gone |= ended
            # A fund may be closed to new investors, and held all the same.
            cause = "may mean that the row is not held; if so, call the column status"
            self._blame(self.faults, ended, column, cause)
            unsettled = says("settlement_title", self.table.titles[column])
            unsure = (codes == Status.PARTIAL) | ((codes == Status.PENDING) & (not unsettled))
            cause = "does not say that the row is held; correct or remove it"
            self._blame(self.faults, unsure & ~self._cash, column, cause)
            self._blame(self.doubts, codes == Status.UNKNOWN, column, "is taken to mean held")
        for mark in self.evidence.marks:
            ended = mark.yes & (mark.status in (Status.CLOSED, Status.VOID, Status.PENDING))
            ended |= mark.no & (mark.status is Status.OPEN)
            cause = "may mean that the row is not held; remove the row, or else the column"
            self._blame(self.faults, ended & ~self._cash, mark.column, cause)

    def _sold_shares(self) -> Mask:
        """A list of lots may keep those that were sold. Returns the rows with shares left."""
        table, quantity = self.table, self.table.amounts("quantity")
        remedy = f"name the shares still held in `columns` under [files.{table.layout.name}]"
        is_net = "quantity" not in table or says("remaining_title", table.title("quantity"))
        kept = is_net & (quantity > 0)
        for at in () if is_net else table.others:
            if says("remaining_title", table.titles[at]):
                left = table.amounts(at)
            elif says("sold_shares_title", table.titles[at]):
                left = quantity - np.abs(table.amounts(at))
            else:
                continue
            self.consulted.add(table.titles[at])
            kept |= left > 0
            differs = (np.abs(left - quantity) > _ROUNDING) & ~self._cash
            self.gone |= differs & (left == 0)
            self._blame(self.faults, differs, at, f"says that some shares were sold; {remedy}")
        return np.asarray(kept)

    def _sale_dates(self, partly: Mask) -> None:
        """A row with the date of a sale is closed, unless it was only `partly` sold."""
        table, securities = self.table, np.isfinite(self._size) & ~self._cash
        for at in table.others:
            if says("sale_title", table.titles[at]) and (dated := table.test(at, is_date)).any():
                self.consulted.add(table.titles[at])
                share = (dated & securities).sum() / max(securities.sum(), 1)
                one_day = len(set(table.names(at).codes[dated].tolist())) == 1
                if says("price_date_title", table.titles[at]) and one_day and share > 0.5:
                    continue  # the date of the closing prices
                if share == 1:
                    self._blame(self.faults, dated & ~partly, at, f"marks a sale; {_HISTORY}")
                else:
                    self.gone |= dated & ~partly

    def _events(self) -> None:
        """Purchases add up to a position, and so do rows whose sign shows what left."""
        table, evidence = self.table, self.evidence
        dated = table.test("acquired", is_date) | table.test("date", is_date)
        positive, holdings = self._size > 0, table.layout.name == "holdings"
        for readings in (evidence.typed, evidence.told):
            for column, codes in zip(readings.columns, readings.codes, strict=True):
                if "hold" in map(str.lower, evidence.words(column)):
                    continue  # advice, and not a record
                wrong = (codes == Event.SELL) | (codes == Event.CANCELLED)
                wrong &= table.test(column, lambda text: len(text) > 1) | (codes == Event.BUY).any()
                wrong |= table.test(column, lambda text: says("outflow", text))
                # "Sell after January" and "Buy and hold" are remarks, and record nothing.
                is_remark = table.test(column, lambda text: says("intention", text))
                is_remark &= readings is evidence.told
                self._blame(
                    self.doubts, wrong & is_remark & positive, column, "is taken for a remark"
                )
                wrong &= ~is_remark
                bought = (
                    (codes == Event.BUY) & ~is_remark & (dated | (readings is evidence.typed))
                ).any()
                # Dividend is also a style of fund, so it counts only in a column of trades.
                if holdings and (bought or column in self._histories):
                    wrong |= (codes == Event.INCOME) & ~self._cash
                cause = f"does not add to a position; {_HISTORY}"
                self._blame(self.faults, wrong & positive, column, cause)
                if holdings and column in self._histories:
                    cause = f"does not say that the row adds to a position; {_HISTORY}"
                    self._blame(self.faults, (codes == Event.UNKNOWN) & dated, column, cause)
                if (codes == Event.BUY).any():
                    paid_in = table.test(column, lambda text: says("inflow", text)) & dated
                    cause = "is counted as cash in full, as if the purchases had not used any"
                    self._blame(self.doubts, paid_in & self._cash, column, cause)

    @property
    def _histories(self) -> list[int]:
        """The columns whose titles belong to a history."""
        return [at for at in self.evidence.texts if says("history_title", self.table.titles[at])]

    def _directions(self) -> None:
        """Long and Short may also be holding periods, so their column's title must tell."""
        table = self.table
        for at in set(self.evidence.texts) & set(table.others):
            words, title = self.evidence.words(at), table.titles[at]
            if says("term_title", title) or not all(says("long_or_short", word) for word in words):
                continue
            short = table.test(at, lambda text: says("short", text)) & (self._size > 0)
            if says("direction_title", title):
                self.short |= short
                self.consulted.add(title)
            elif any(len(word) > 1 for word in words):
                cause = (
                    "could be a short position or a holding period; call the column direction or "
                    "term"
                )
                self._blame(self.faults, short, at, cause)

    def _marked_short(self) -> None:
        """A positive row may be called short by its type, or under a title of its own."""
        table = self.table
        cause = "marks a short position; make the quantity and the value negative"
        for at in table.others:
            if says("short_title", table.titles[at]):
                short = table.test(at, lambda text: says("yes", text)) | (
                    np.abs(table.amounts(at)) > 0
                )
            elif says("position_type_title", table.titles[at]):
                short = table.test(at, lambda text: text.lower() == "short")
            else:
                continue
            self._blame(self.faults, short & (self._size > 0) & ~self.short, at, cause)

    def _payments(self) -> None:
        """Dated rows of positive quantity, some paid for and some paid out, are trades."""
        table = self.table
        if "acquired" not in table:
            return
        for at in table.others:
            if says("payment_title", table.titles[at]):
                amounts = np.where((self._size > 0) & ~self._cash, table.amounts(at), 0.0)
                if (amounts < 0).any():
                    self._blame(self.faults, amounts > 0, at, f"is money received; {_HISTORY}")
