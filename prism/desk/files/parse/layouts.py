"""Which columns each table has, and where a header has them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from prism.desk.files.parse.exports import (
    EXPORTS,
    UNKNOWN_EXPORT,
    Export,
    preferred,
    recognise,
    says,
    squash,
    titles_in,
    titles_of,
)
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.text import clean

_REMARKS = {"name", "accountname", "description", "comment", "note", "remark", "reason"}
_PERCENT = re.compile(r"%|percent|\bpct\b|_pct$")
_BASIS_POINTS = re.compile(r"[\s(\[_]bps?[)\]]?$")


def is_remark(header: str) -> bool:
    """Whether a column is plainly meant for people."""
    return header.startswith("#") or squash(header).removesuffix("s") in _REMARKS


def unit_shift(header: str) -> int:
    """The power of ten by which a header such as "Weight (%)" divides its column."""
    header = header.casefold()
    return 2 if _PERCENT.search(header) else 4 if _BASIS_POINTS.search(header) else 0


def is_bar_field(title: str) -> bool:
    """Whether a title is Open, Close, Volume or the like."""
    return says("closes", title) or says("bar", title)


class Header(NamedTuple):
    """A header row, where in it each known column is, and whose layout it is."""

    titles: list[str]
    known: dict[str, int]
    export: Export = UNKNOWN_EXPORT


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table."""

    name: str
    key: str  # the column that says what a row is about
    labels: tuple[str, ...] = ()  # other columns of text or dates
    numbers: tuple[str, ...] = ()
    needs: tuple[tuple[str, ...], ...] = ()  # one column of each group must be present
    matrix: bool = False  # any further column holds numbers, and the key's title may be blank
    extras: tuple[str, ...] = ()  # columns of exports, which help to read the others
    sectioned: bool = False  # its file may hold several tables
    long: "Layout | None" = None  # the same matrix with a row for each entry
    renamed: Mapping[str, str] = field(default_factory=dict)
    exports: Sequence[Export] = EXPORTS

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column with a meaning of its own, but for the extras."""
        return (self.key, *self.labels, *self.numbers)

    @property
    def every_column(self) -> tuple[str, ...]:
        return (*self.columns, *self.extras, *(self.long.columns if self.long else ()))

    def adapted(self, renamed: Mapping[str, str], exports: Sequence[Export]) -> "Layout":
        """This layout, with a folder's own titles and exports."""
        long = self.long and self.long.adapted(renamed, exports)
        return replace(self, renamed=renamed, exports=(*exports, *EXPORTS), long=long)

    def match(self, cells: Sequence[Any]) -> Header:
        """The known columns among `cells`."""
        titles = [clean(cell) for cell in cells]
        places: dict[str, int] = {}
        for at, title in enumerate(titles):
            first = places.setdefault(squash(title), at) if title else at
            # Of "Gain ($)" and "Gain (%)", the amount is meant.
            if first != at and unit_shift(titles[first]) > unit_shift(title):
                places[squash(title)] = at
        export = recognise(places, self.exports)
        every, known = (*self.columns, *self.extras), dict[str, int]()
        for column, title in {**export.columns, **self.renamed}.items():
            if title and squash(title) in places and (column in every or column in self.renamed):
                at = places.pop(squash(title))
                known[column] = titles.index(title) if title in titles else at

        def look_for(columns: Iterable[str], fallback: bool) -> None:
            for column in columns:
                if column in known or column in self.renamed or export.columns.get(column) == "":
                    continue
                names = (*titles_of(column, fallback), *titles_in(self.name, column))
                found = next((name for name in names if name in places), None)
                if found is not None:
                    known[column] = places.pop(found)

        look_for(self.columns, False)
        for group in () if self.matrix else self.needs:
            if not known.keys() & set(group):
                look_for(group, True)
        look_for(self.extras, False)
        basis = known.get("cost_basis") if "cost_per_share" in self.columns else None
        if (
            basis is not None
            and "cost_basis" not in self.renamed
            and says("per_share_title", titles[basis])
        ):
            known.setdefault("cost_per_share", known.pop("cost_basis"))
        if "filled" in known and "quantity" not in self.renamed:
            known["quantity"] = known.pop("filled")  # an order's own quantity may not have traded
        if self.matrix and len(titles) > 1 and not titles[0] and any(titles):
            known.setdefault(self.key, 0)
        return Header(titles, known, export)

    def missing(self, header: Header) -> list[str]:
        """What `header` lacks to be this table's."""
        groups = (*self.needs, *((column,) for column in self.renamed))
        present = header.known.keys() | header.export.assume.keys()
        return [" or ".join(group) for group in groups if not present & set(group)]

    def fits(self, header: Header) -> bool:
        """Whether `header` is this table's. The ticker of lots may be in a title above it."""
        missing = self.missing(header)
        return not missing or (self.name == "lots" and missing == ["ticker"])

    def find_header(self, rows: Iterable[Sequence[Any]]) -> tuple[tuple[int, ...], int, Header]:
        """The score, position and content of the row that is most like a header."""
        best: tuple[tuple[int, ...], int, Header] = ((-(10**9),), 0, Header([], {}))
        above: Sequence[Any] = ()
        for at, row in enumerate(rows):
            if self.name == "prices" and (stacked := _stacked(above, row)):
                return (0, 10**9), at, Header(stacked, {"date": 0})
            if self.long and best[1] == at - 1 and self.long.is_header(above, row):
                return (0, 10**9), at - 1, self.long.match(above)
            if not self.matrix and best[0][0] == 0 and any(map(looks_numeric, row)):
                continue  # data, below a header that will do
            header, above = self.match(row), row
            if self.long and not self.long.missing(self.long.match(row[:9])):
                header.known.setdefault(self.key, 0)
            filled = sum(map(bool, header.titles)) + (self.key in header.known)
            size = (filled,) if self.matrix else (len(header.known), filled)
            score = (-len(self.missing(header)), *size)
            if score > best[0]:
                best = (score, at, header)
            # A matrix can be very wide, and its header is known once an equal row follows.
            if self.matrix and best[0][0] == 0 and at > best[1] and filled > 8:
                break
        return best

    def is_header(self, row: Sequence[Any], below: Sequence[Any]) -> bool:
        """Whether `row` heads this long form. A wide matrix may have factors of the same names."""
        header = self.match(row[:9])
        if len(row) > 9 or self.missing(header):
            return False
        at = header.known[self.labels[0]]
        return at < len(below) and below[at] != "" and not looks_numeric(below[at])

    def form_of(self, header: Header) -> "Layout":
        """This layout, or its long form if that is what `header` was matched with."""
        return self.long if self.long and self.long.labels[0] in header.known else self


def _stacked(upper: Sequence[Any], lower: Sequence[Any]) -> list[str] | None:
    """One row of titles from a row of fields over a row of tickers, or the other way round."""
    if min(len(upper), len(lower)) < 2 or looks_numeric(lower[1]) or not clean(lower[1]):
        return None
    rows = [[clean(cell) for cell in row[1:]] for row in (upper, lower)]
    width = max(at for at, title in enumerate(rows[1]) if title) + 1
    top = (rows[0] + [""] * width)[:width]
    for at in range(1, width):
        top[at] = top[at] or top[at - 1]  # a workbook merges equal cells
    for fields, tickers in ((top, rows[1]), (rows[1], top)):
        named = 2 * sum(map(is_bar_field, fields)) > width and any(preferred("closes", fields))
        labelled = squash(clean((upper if tickers is top else lower)[0]))
        if named and all(tickers[:width]) and labelled in ("", "ticker", "symbols", "symbol"):
            return ["", *(f"{f} | {t}" for f, t in zip(fields, tickers, strict=False) if f)]
    return None


PER_ASSET = (
    *("expected_return", "buy_cost", "sell_cost", "impact", "short_cost"),
    *("lower", "upper", "min_holding"),
)
TRADE_LIMITS = ("buy_limit", "sell_limit")
BUDGETS = ("gains_budget", "yearly_gains_budget")
_TICKER, _ACCOUNT = ("ticker",), ("account",)
_AMOUNTS = ("quantity", "value", "weight")
_COSTS = ("cost_per_share", "cost_basis")
_SPECIFIC = ("specific_variance", "specific_risk")
_DESCRIBED = ("description", "identifier", "kind", "currency")


def _long(name: str, key: str, second: str, number: str) -> Layout:
    needs = ((key,), (second,), (number,))
    return Layout(name, key, (second,), (number,), needs, extras=("reported", *_SPECIFIC))


def _matrix(name: str, key: str, numbers: tuple[str, ...], long: Layout) -> Layout:
    return Layout(name, key, (), numbers, ((key,),), True, ("reported",), long=long)


_sectioned = partial(Layout, sectioned=True)
_PAIRS = ("first", "second", "covariance")
_LAYOUTS = (
    _sectioned(
        "holdings",
        "ticker",
        _ACCOUNT,
        (*_AMOUNTS, "price", *_COSTS),
        (_TICKER, _AMOUNTS),
        extras=(
            *(*_DESCRIBED, "level", "acquired", "lot_id", "reported"),
            *("direction", "multiplier", "accrued", "fx_rate"),
        ),
    ),
    _sectioned(
        "benchmark",
        "ticker",
        ("benchmark",),
        _AMOUNTS[1:],
        (_TICKER, _AMOUNTS[1:]),
        extras=_DESCRIBED,
    ),
    Layout(
        "assets",
        "ticker",
        ("sector",),
        (*PER_ASSET, "price", "lot_size", "turnover_scale", *TRADE_LIMITS, "daily_volume"),
        (_TICKER,),
    ),
    Layout("sectors", "ticker", ("sector",), (), (_TICKER, ("sector",))),
    Layout(
        "prices", "date", _TICKER, ("price",), (("date",),), matrix=True, extras=("split_divisor",)
    ),
    _matrix("loadings", "ticker", _SPECIFIC, _long("loadings", "ticker", "on_factor", "exposure")),
    Layout("specific", "ticker", (), _SPECIFIC, (_TICKER, _SPECIFIC), extras=("reported",)),
    _matrix("factor_covariance", "factor", (), _long("factor_covariance", *_PAIRS)),
    _matrix("covariance", "ticker", (), _long("covariance", *_PAIRS)),
    Layout("accounts", "account", ("lower", "upper"), (), (_ACCOUNT,)),
    Layout("households", "household", (), BUDGETS, (("household",),)),
    Layout("limits", "ticker", _ACCOUNT, PER_ASSET, (_TICKER, PER_ASSET)),
    Layout("exclusions", "ticker", ("account", "sector", "action"), (), (("ticker", "sector"),)),
    _sectioned(
        "lots",
        "ticker",
        ("account", "acquired"),
        ("quantity", *_COSTS),
        (_TICKER, ("quantity",), _COSTS, ("acquired",)),
        extras=(*_DESCRIBED, "level", "lot_id", "adjusted"),
    ),
    _sectioned(
        "recent_trades",
        "ticker",
        ("account", "date", "side"),
        ("quantity", "gain"),
        (_TICKER, ("date",), ("quantity",)),
        extras=(
            *("level", "proceeds", "cost_basis", "acquired", "elsewhere", "kind", "currency"),
            *("status", "filled", "price", "net_amount", "strike", "long_gain", "short_gain"),
        ),
    ),
    Layout(
        "corporate_actions",
        "ticker",
        ("date", "action", "new_ticker", "ratio", "booked"),
        ("cash_per_share",),
        (_TICKER, ("date",), ("action",)),
        extras=("status", "currency"),
    ),
)
LAYOUTS = {layout.name: layout for layout in _LAYOUTS}
# Not a table of the folder: the cash and totals that a statement lists apart from its positions.
BALANCES = Layout("balances", "account", ("currency", "reported"), ("cash", "net_value", "amount"))
# Nor is this: what was really traded, which `prism roll` takes in place of the orders.
FILLS = Layout(
    "fills",
    "quantity",
    ("order_id", "account", "ticker", "side", "date"),
    ("fill_price", "fee"),
    (("quantity",), ("fill_price",), ("order_id", "ticker")),
    extras=("status", "currency"),
)
