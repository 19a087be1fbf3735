"""Finds the totals of a file, and holds each account to them."""

import numpy as np

from prism.desk.files.parse.exports import says
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.table import Mask
from prism.desk.files.statement.cash import cash_statements, settle_cash
from prism.desk.files.statement.figures import Figure, Meaning
from prism.desk.files.statement.ledgers import CENT, TOTALS, Ledger, Ledgers, texts_in
from prism.desk.files.statement.outline import Outline, keyless, ticker_like
from prism.desk.files.statement.restated import Places

# A row of an unknown name that is this close to the rest of its account may be a wrong total.
_NEARLY = 0.01


def stated_totals(outline: Outline) -> Mask:
    """The rows that call themselves totals, or have a value and no name at all."""
    table, is_name = outline.table, outline.names.is_name

    def says_total(name: str) -> bool:
        return not is_name(name) and (says("mentions_total", name) or says("whole_account", name))

    found = table.test_strange("ticker", is_name, says_total)
    if found.any():
        # A fund may have the word in its name, but a total has no price.
        priced = ~np.isnan(table.amounts("quantity") * table.amounts("price"))
        found &= ~priced | table.test("ticker", lambda name: says("total", name))
    for name in filter(table.__contains__, ("description", "level", "acquired")):
        found |= table.test(name, lambda text: says("total", text) and not text.isupper())
    for at in np.flatnonzero(keyless(table)).tolist():
        texts = texts_in(table, at)
        found[at] = any(map(says_total, texts)) or (not texts and "value" in table)
    return found


def reconcile(outline: Outline, totals: Mask, restated: Mask) -> dict[str, Ledger]:
    """Refuse the accounts that disagree with their file. `totals` gains those of other names."""
    ledgers, table = Ledgers(outline, totals, restated), outline.table
    suspects = np.isnan(ledgers.quantity * table.amounts("price")) & ~restated
    suspects &= ~np.isnan(ledgers.value) & ~table.test("ticker", outline.names.is_name)
    accounts = ledgers.accounts.values()
    for ledger in accounts:
        _find_unnamed(ledgers, ledger, suspects)
        settle_cash(ledgers, ledger)
        stated = ledgers.stated(ledger)
        ledger.confirmed = any(ledgers.is_worth(ledger, each, ledger.extra) for each in stated)
    ledgers.file.rows = np.flatnonzero(~totals)
    ledgers.file.extra = sum(ledger.extra for ledger in accounts)
    for ledger in accounts:
        for at in ledger.totals:
            _check_row(ledgers, ledger, at)
    for ledger in (*accounts, ledgers.file):
        # Totals first, since one that agrees explains the amounts beside it.
        for figure in sorted(ledger.figures, key=lambda figure: figure.meaning not in TOTALS):
            _check_figure(ledgers, ledger, figure)
    return ledgers.accounts


def _find_unnamed(ledgers: Ledgers, ledger: Ledger, suspects: Mask) -> None:
    """A row of an unknown name that is the sum of those beside it is their total."""
    table, names = ledgers.table, ledgers.table.names("ticker")
    for at in ledger.rows[suspects[ledger.rows]].tolist():
        name, value = names.cells[names.codes[at]], ledgers.value[at]
        # Round amounts are often equal by chance.
        is_round = value % 10 == 0
        if not value or (ticker_like(name) and (is_round or not np.isnan(ledgers.quantity[at]))):
            continue
        blocks = ledgers.blocks(ledger, at)
        others, apart = blocks[-1], [amount for amount, _ in cash_statements(ledgers, ledger)]
        if group := says("group", name):
            # Such a row may also head its group, which ends at the next of its kind.
            below = others[others > at]
            ends = np.flatnonzero(suspects[below] | ledgers.is_cash[below])
            blocks += [below[: ends[0]]] if len(ends) else []
        counts = [len(rows) for rows in blocks if len(rows) and ledgers.covers(value, rows)]
        counts += [len(others) + 1 for cash in apart if ledgers.adds_up(value, others, cash)]
        rest = [ledgers.sum(others) + cash for cash in (0, *apart)]
        near = (
            any(abs(each / value - 1) < _NEARLY for each in rest) and len(others) + len(apart) > 1
        )
        if counts and (group or (max(counts) > 1 and not is_round)):
            ledgers.totals[at] = True
            ledger.totals.append(at)
        elif (counts or near) and not ticker_like(name):
            cause = (
                f"{name!r}, at {value:,.2f}, is about the sum of the rows beside it; if it is "
                "their total, call it Total, and otherwise give its quantity and price"
            )
            table.refuse(ledger.name, table.rows[at], cause)
    ledger.rows = ledger.rows[~ledgers.totals[ledger.rows]]


def _is_of_file(ledgers: Ledgers, stated: float) -> bool:
    """Whether a total is that of all accounts, which then confirms each."""
    whole = ledgers.file
    if ledgers.adds_up(stated, whole.rows, whole.extra):
        for ledger in (whole, *ledgers.accounts.values()):
            ledger.confirmed = True
        return True
    # Rows that have only a quantity are in no sum of the column of values.
    valued = whole.rows[~np.isnan(ledgers.table.amounts("value")[whole.rows])]
    return ledgers.adds_up(stated, whole.rows) or (stated != 0 and ledgers.adds_up(stated, valued))


def _check_row(ledgers: Ledgers, ledger: Ledger, at: int) -> None:
    table, texts = ledgers.table, texts_in(ledgers.table, at)
    label = " ".join([text for text in texts if says("mentions_total", text)] or texts)
    if says("no_holding", label):
        return
    whole = says("whole_account", label)
    blocks = [ledger.rows] if whole else ledgers.blocks(ledger, at)
    # A total is not always in the column of what it adds up.
    places = [c for c in range(len(table.columns)) if looks_numeric(table.cell(c, at))]
    places = [c for c in places if table.known.get("account") != c != table.known.get("weight")]
    if table.known.get("value") in places:
        places = [table.known["value"]]
    numbers = ledgers.numbers(table.cell(column, at) for column in places)
    for stated in numbers:
        if ledgers.is_worth(ledger, stated, ledger.extra):
            return
        if any(ledgers.covers(stated, rows) for rows in blocks) or _is_of_file(ledgers, stated):
            return
    counts = len(places) == 1 and places[0] != table.known.get("value") and not whole
    if counts and _is_tally(ledgers, ledger, numbers[0]):
        return
    if table.known.get("quantity") in places:
        sums = [_shares(ledgers, rows) for rows in (*blocks, ledgers.file.rows)]
        if any(abs(each - ledgers.quantity[at]) <= CENT for pair in sums for each in pair):
            return
        if not whole and np.isnan(ledgers.sum(ledger.rows)):
            cause = _difference("the rows", label, ledgers.quantity[at], sums[0][0])
            return table.refuse(ledger.name, table.rows[at], cause)
    of_another_column = len(places) != 1 or says("no_holding", table.titles[places[0]])
    if of_another_column and table.known.get("quantity") not in places:
        return
    own = table.text("account", at) == ledger.name and not table.stated_accounts
    own |= "account" in label.lower()
    _refuse_total(ledgers, ledger, table.rows[at], label, numbers[0], blocks[0], own)


def _is_tally(ledgers: Ledgers, ledger: Ledger, number: float) -> bool:
    """Whether a total is of rows, accounts or shares, and not of money."""
    tallies: set[float] = {len(ledgers.accounts)}
    for rows in (ledger.rows, ledgers.file.rows):
        tallies |= {len(rows), (~ledgers.is_cash[rows]).sum(), *_shares(ledgers, rows)}
    return number != 0 and number in tallies


def _shares(ledgers: Ledgers, rows: Places) -> tuple[float, float]:
    """The sum of some rows' quantities, without cash and with it."""
    rows = rows[~ledgers.restated[rows]]
    return np.nansum(ledgers.quantity[rows[~ledgers.is_cash[rows]]]), np.nansum(
        ledgers.quantity[rows]
    )


def _check_figure(ledgers: Ledgers, ledger: Ledger, figure: Figure) -> None:
    numbers, meaning = ledgers.numbers(figure.cells), figure.meaning
    if meaning is Meaning.ACCRUED or not any(numbers):
        return
    if meaning is Meaning.CASH and ledger is not ledgers.file:
        return
    if meaning is Meaning.ABOUT_CASH:
        if not (ledger.confirmed or ledger.extra or ledgers.is_cash[ledger.rows].any()):
            where = ledgers.table.origin.where(figure.row)
            ledgers.outline.notes.doubt(f"{where}: {figure.label!r} is not counted as cash")
        return
    if meaning is Meaning.TOTAL and all(_is_tally(ledgers, ledger, each) for each in numbers):
        return
    parts = ledgers.sums_by_table(each for each in ledger.figures if each.meaning not in TOTALS)
    beside = parts.get(figure.table, np.nan)
    for stated in numbers if meaning in (*TOTALS, Meaning.UNKNOWN) else ():
        if ledgers.is_worth(ledger, stated, ledger.extra):
            # An amount of unknown meaning may equal the account by chance, but not to the cent.
            ledger.confirmed = True
            return
        if _is_of_file(ledgers, stated):
            return
        if meaning is not Meaning.ACCOUNT_TOTAL and ledgers.covers(stated, ledger.rows):
            return
    if meaning in TOTALS:
        if meaning is Meaning.ACCOUNT_TOTAL or not abs(beside - numbers[-1]) < 1:
            _refuse_total(ledgers, ledger, figure.row, figure.label, numbers[0], ledger.rows, False)
        return
    unsure = _unsure(ledgers, ledger)
    if not unsure or ledgers.adds_up(beside, ledger.rows, ledger.extra):
        return
    cause = f"{figure.label or 'this row'!r} has {figure.cells[-1]}, outside the positions"
    if meaning is Meaning.UNKNOWN and (figure.in_title or ledgers.outline.is_statement):
        where = ledgers.table.origin.where(figure.row)
        return ledgers.outline.notes.doubt(f"{where}: {cause}, and is not counted")
    for each in unsure:
        ledgers.table.refuse(each.name, figure.row, f"{cause}; move it among them, or remove it")


def _unsure(ledgers: Ledgers, ledger: Ledger) -> list[Ledger]:
    """Those of the accounts in a ledger that no total confirms."""
    accounts = ledgers.accounts.values() if ledger is ledgers.file else [ledger]
    return [each for each in accounts if not each.confirmed]


def _refuse_total(
    ledgers: Ledgers, ledger: Ledger, row: int, label: str, stated: float, block: Places, own: bool
) -> None:
    """Blame the sum that is nearest. The whole file's falls on each account that has no other."""
    table, whole = ledgers.table, ledgers.file
    sums = {}
    if ledger is not whole:
        sums["the account's rows"] = ledgers.sum(ledger.rows) + ledger.extra
        sums["the rows"] = ledgers.sum(block)
    if ledger is whole or (len(ledgers.accounts) > 1 and not own):
        sums["the file's rows"] = ledgers.sum(whole.rows) + whole.extra
    what = min(sums, key=lambda what: abs(sums[what] - stated))
    if np.isnan(sums[what]):
        where = table.origin.where(row)
        return ledgers.outline.notes.doubt(f"{where}: rows have no value to check this total with")
    blamed = [ledger]
    if what == "the file's rows":
        blamed = _unsure(ledgers, whole) or list(ledgers.accounts.values())
    for each in blamed:
        table.refuse(each.name, row, _difference(what, label, stated, sums[what]))


def _difference(what: str, label: str, stated: float, read: float) -> str:
    name = repr(label[:40]) if label else "this row, which has no ticker,"
    return (
        f"{what} add up to {read:,.2f}, but {name} says {stated:,.2f}, a difference of "
        f"{stated - read:,.2f}; look for a row that is missing or listed twice"
    )
