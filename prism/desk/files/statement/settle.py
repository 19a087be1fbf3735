"""The way from a sectioned file to a plain table. Each row is used, or skipped for a reason."""

from functools import partial

import numpy as np

from prism.desk.files.parse.exports import says
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import currency_code, looks_numeric
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.cash import with_cash
from prism.desk.files.statement.figures import Names
from prism.desk.files.statement.ledgers import Ledger
from prism.desk.files.statement.outline import TRADES, Outline, keyless
from prism.desk.files.statement.owners import (
    assign_accounts,
    assign_tickers,
    question_one_account,
    require_accounts_apart,
    require_best_tickers,
)
from prism.desk.files.statement.positions import check_positions
from prism.desk.files.statement.restated import find_restated, levels
from prism.desk.files.statement.totals import reconcile, stated_totals
from prism.desk.files.statement.transactions import label_transactions
from prism.model.errors import InputError


def settle(
    parts: list[Table],
    label: str,
    names: Names,
    notes: Notes,
    *,
    cash: str | None,
    currency: str | None,
    headings: str | None,
    repeats: str | None,
) -> Table:
    """The one table in some files. `cash` is what cash is called, and the rest are settings."""
    outline = Outline(parts, label, names, notes)
    kind = outline.layout.name
    if outline.cuts and (kind != "holdings" or not len(outline.table)):
        raise InputError(outline.cuts[0])
    require_best_tickers(outline)
    if kind != "benchmark":
        assign_accounts(outline, headings)
    if kind != TRADES:
        assign_tickers(outline)
    if kind in ("holdings", "lots"):
        check_positions(outline)
        _refuse_other_currencies(outline, currency)
    if kind == "holdings":
        question_one_account(outline.table)
        _skip_empty(outline)
        _realign_cash(outline)
    totals, table = stated_totals(outline), outline.table
    if kind == "holdings":
        table = _settle_holdings(outline, totals, cash, repeats)
        require_accounts_apart(table)
        return table
    if kind == "benchmark" and totals.any() and "weight" not in table and "benchmark" not in table:
        outline.figures = []
        reconcile(outline, totals, np.zeros(len(table), bool))
    skip(table, totals, "totals", notes)
    if kind == "lots":
        _keep_lots(outline)
    if kind == TRADES:
        label_transactions(outline)
    return table


def _refuse_other_currencies(outline: Outline, expected: str | None) -> None:
    """A line such as "Currency: EUR" is of the rows below it, unless they name their own."""
    table = outline.table
    if not outline.currencies or "currency" in table:
        return
    usual = currency_code(expected or outline.currency)
    named = outline.above(outline.currencies, table.rows)
    other = named.each([code not in ("", usual) for code in named.cells], bool)
    for at in np.flatnonzero(other).tolist():
        table.refuse(
            table.text("account", at),
            table.rows[at],
            f"a line above gives the currency as {named.cells[named.codes[at]]}, which is not "
            f"{usual}, and amounts are never converted",
        )


def _keep_lots(outline: Outline) -> None:
    """Lots are held to the holdings later, so a wrong summary or total cannot pass unseen."""
    table, notes = outline.table, outline.notes
    undated = ~table.test("acquired", lambda text: any(map(str.isdigit, text)))
    if undated.any() or "level" in table:
        summaries = levels(table)[0] | find_restated(outline, np.ones(len(table), bool)).summaries
        cash = undated & table.test("ticker", outline.names.is_cash)
        skip(table, summaries | cash, "cash, or the summary of lots", notes)


def _settle_holdings(
    outline: Outline, totals: Mask, cash: str | None, repeats: str | None
) -> Table:
    table, notes = outline.table, outline.notes
    accounts = table.names("account")
    summed = table.test("account", lambda name: says("total", name) and len(accounts.cells) > 3)
    if summed.any():
        summed &= ~totals & ~keyless(table)
    skip(table, summed, "the sums of several accounts", notes)
    totals = totals[~summed]
    found = find_restated(outline, ~totals)
    restated = found.lots | found.copies
    ledgers: dict[str, Ledger] = {}
    if (
        totals.any()
        or outline.figures
        or table.test_strange("ticker", outline.names.is_name, bool).any()
    ):
        ledgers = reconcile(outline, totals, restated)
    accounts = table.names("account")
    for at, cause, refuses in () if repeats == "add" else found.suspicions:
        account = accounts.cells[accounts.codes[at]]
        if account in ledgers and ledgers[account].confirmed:
            continue
        remedy = 'if the rows do add up, set repeats = "add" under [files.holdings]'
        if refuses:
            table.refusals.pop(account, None)  # this explains a total that is off
            table.refuse(account, table.rows[at], f"{cause}; {remedy}")
        else:
            table.doubts.setdefault(account, []).append(f"{table.where(at)}: {cause}")
    if outline.cuts:
        _refuse_cut(outline, ledgers)
    skip(table, totals, "totals", notes)
    skip(table, restated[~totals], "restating other rows", notes)
    return with_cash(outline, list(ledgers.values()), cash)


def _refuse_cut(outline: Outline, ledgers: dict[str, Ledger]) -> None:
    """The lost rows could be any account's, unless a total shows that it has all of its own."""
    for cut in outline.cuts:
        outline.notes.doubt(f"{cut}; whole accounts may be missing")
    for name in set(outline.table.texts("account")):
        if name not in ledgers or not ledgers[name].confirmed:
            outline.table.refusals[name] = outline.cuts[0]


def _realign_cash(outline: Outline) -> None:
    """Some exports put the one amount of a cash row in the column beside that of values."""
    table = outline.table
    if "value" not in table:
        return
    for at in np.flatnonzero(table.test("ticker", outline.names.is_cash)).tolist():
        if any(table.text(name, at) for name in ("quantity", "value", "weight", "price")):
            continue
        places = [c for c in range(len(table.columns)) if c != table.known.get("account")]
        places = [c for c in places if looks_numeric(table.cell(c, at))]
        if len(places) == 1 and places[0] == table.known["value"] - 1:
            table.rewrite("value", [at], [table.text(places[0], at)])
            title = table.titles[places[0]]
            outline.notes.assume(f"{table.where(at)}: the amount under {title!r} is its value")


def _skip_empty(outline: Outline) -> None:
    """Statements list kinds of balance that the account does not have, with dashes for amounts."""
    table = outline.table
    wordy = table.test_strange("ticker", outline.names.is_name, partial(says, "empty_balance"))
    for at in np.flatnonzero(wordy).tolist():
        cells = table.cells_of(at)
        wordy[at] = "--" in cells and not any(map(looks_numeric, cells))
    skip(table, wordy, "having no amount", outline.notes)
