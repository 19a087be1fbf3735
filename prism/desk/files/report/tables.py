"""What the report reads from a run beside its records."""

from typing import NamedTuple, Protocol

from prism.desk.files.report.breaches import Record


class OrderLine(NamedTuple):
    ticker: str
    shares: float  # negative for a sale
    price: float
    order_id: str | None  # None in a run from before store format 3


class Restriction(NamedTuple):
    ticker: str
    kind: str  # no_buy or no_loss
    until: str
    reason: str


class Block(NamedTuple):
    """All the orders of a run on one side of one name. The fields are the columns of blocks.csv."""

    ticker: str | int
    side: str
    orders: int
    quantity: float
    value: float
    limit: float | None = None
    used: float | None = None  # `value`, and the trades of accounts that have weights alone
    multiplier: float | None = None


class Tables(Protocol):
    """Each method takes the record of an account that has orders."""

    def orders(self, record: Record, most: int | None = None) -> list[OrderLine]: ...

    def restrictions(self, record: Record) -> list[Restriction]: ...

    def sold_at_a_loss(self, record: Record) -> set[str]: ...

    def date(self, record: Record) -> str | None: ...
