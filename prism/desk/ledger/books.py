"""What the ledger knows of each account, and the journal of what its events should have changed."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from prism.desk.files.accounts.holdings import Position
from prism.desk.files.accounts.settings import AccountSettings

DUST = 1e-9  # shares
NOT_ROLLED = "not rolled"
# What a holding is counted in: the first of these that its files give.
QUANTITY, VALUE, WEIGHT = "quantity", "value", "weight"
# What the journal follows. The first two are by ticker.
SHARES, LOT_SHARES, CASH, BASIS, COST = "shares", "shares in lots", "cash", "basis", "average cost"

Row = dict[str, Any]
Entry = tuple[str, str]  # what is followed, and its ticker or ""


@dataclass(slots=True)
class Holding:
    amount: float
    unit: str = QUANTITY
    price: float | None = None  # the account's own, where the folder's tables give another or none
    cost: float | None = None  # of all of it, in an account that is not taxed by lots


@dataclass(slots=True, eq=False)
class Lot:
    quantity: float
    cost: float  # per share
    acquired: date
    name: str = ""
    adjusted: bool = False
    origin: int = -1  # its number in the run, which its parts keep when it is divided


@dataclass(slots=True, eq=False)
class Trade:
    ticker: str
    day: date
    quantity: float  # negative for a sale
    gain: float = 0.0  # NaN if it is unknown
    acquired: date | None = None
    elsewhere: bool = False


@dataclass(eq=False)
class Book:
    """One account. That of an unmanaged member of a household has only trades."""

    name: str
    settings: AccountSettings
    position: Position | None = None  # as it was read, before any cash flow
    holdings: dict[str, Holding] = field(default_factory=dict)
    cash: float = 0.0
    lots: dict[str, list[Lot]] = field(default_factory=dict)
    trades: list[Trade] = field(default_factory=list)
    unparsed: dict[str, list[Row]] = field(default_factory=dict)  # carried as they are, by table
    managed: bool = False  # it has rows in the holdings
    keeps_lots: bool = False
    taxed: bool = False  # by its lots
    knows_cost: bool = False
    realised: dict[int, float] = field(default_factory=lambda: defaultdict(float))  # new, by year
    flow_left: float | None = None  # of its cash flow, once some of that has been booked
    closing: bool = False
    closed: bool = False
    journal: dict[Entry, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def by_weight(self) -> bool:
        return self.position is not None and self.position.value is None

    @property
    def records_trades(self) -> bool:
        """An untaxed account's purchases still count against its household's losses."""
        return bool(self.taxed or self.settings.household or self.settings.minds_own_losses)

    def add_cash(self, amount: float) -> None:
        self.cash += amount
        self.journal[CASH, ""] += amount

    def hold_back(self, table: str) -> None:
        """Add a row that cannot be read, so that the account stays refused until it is mended."""
        rows = self.unparsed.setdefault(table, [])
        if not any(row.get(QUANTITY) == NOT_ROLLED for row in rows):
            rows.append({QUANTITY: NOT_ROLLED})


class Remarks:
    """What the user should know, each sentence with the accounts that it is about."""

    def __init__(self) -> None:
        self.notes: dict[str, dict[str, None]] = defaultdict(dict)
        self.doubts: dict[str, dict[str, None]] = defaultdict(dict)

    def note(self, book: Book, text: str) -> None:
        self.notes[text][book.name] = None

    def doubt(self, book: Book, text: str) -> None:
        self.doubts[text][book.name] = None
