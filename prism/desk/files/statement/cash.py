"""Adds the cash that a file lists apart from its positions, once."""

import numpy as np

from prism.desk.files.parse.exports import says
from prism.desk.files.parse.sections import joined, table_of
from prism.desk.files.parse.table import Table
from prism.desk.files.statement.figures import Figure, Meaning
from prism.desk.files.statement.ledgers import CENT, Ledger, Ledgers
from prism.desk.files.statement.outline import Outline


def cash_statements(ledgers: Ledgers, ledger: Ledger) -> list[tuple[float, Figure]]:
    """What each table or line says that an account's cash is."""
    by_table: dict[int, list[Figure]] = {}
    for figure in ledger.figures:
        if figure.meaning is Meaning.CASH:
            by_table.setdefault(figure.table, []).append(figure)
    statements = []
    for figures in by_table.values():
        figures = [each for each in figures if each.in_base] or figures
        figures = [each for each in figures if says("mentions_total", each.label)][-1:] or figures
        amounts = {figure: ledgers.numbers(figure.cells) for figure in figures}
        held = [figure for figure in figures if any(amounts[figure])] or figures
        if len({figure.currency for figure in held} - {""}) > 1:
            ledgers.table.refuse(ledger.name, held[-1].row, "the cash is in several currencies")
        for figure, amount in amounts.items():
            if len(amount) > 1 or np.isnan(amount[0]):
                cause = f"the amount of {figure.label!r} is unclear; give it a row of the positions"
                ledgers.table.refuse(ledger.name, figure.row, cause)
        statements.append((sum(amount[0] for amount in amounts.values()), held[0]))
    return statements


def settle_cash(ledgers: Ledgers, ledger: Ledger) -> None:
    """Decide whether that cash comes on top of the rows. A stated total has the last word."""
    if not (statements := cash_statements(ledgers, ledger)):
        return
    rows, totals = ledger.rows[ledgers.is_cash[ledger.rows]], ledgers.stated(ledger)
    for amount, figure in statements:
        if any(ledgers.is_worth(ledger, total, amount) for total in totals):
            ledger.extra, ledger.cash = amount, figure
            return
    (amount, figure), listed = statements[0], ledgers.sum(rows)
    others = [other for other, _ in statements if abs(other - amount) > 2 * CENT]
    if len(rows) and not others and ledgers.equal(amount, listed, rows):
        return
    # Beside a money-market fund among the positions, a table of cash is more of it.
    names = ledgers.table.names("ticker")
    plain = any(says("cash", names.cells[code]) for code in names.codes[rows])
    if others or plain or (len(rows) and figure.in_title):
        other = (*others, listed)[0]
        cause = (
            f"cash is {amount:,.2f} here and {other:,.2f} elsewhere in the file, a difference "
            f"of {amount - other:,.2f}; keep one, or give each a row among the positions"
        )
        ledgers.table.refuse(ledger.name, figure.row, cause)
    else:
        ledger.extra, ledger.cash = amount, figure


def with_cash(outline: Outline, ledgers: list[Ledger], cash: str | None) -> Table:
    """The table, with a row called `cash` for each account that has some apart."""
    table = outline.table
    apart = [(each, each.cash) for each in ledgers if each.cash and each.extra]
    for ledger, figure in apart:
        if cash is None:
            cause = f'{figure.label!r} is cash; set cash = "CASH" in prism.toml to count it'
            table.refuse(ledger.name, figure.row, cause)
        elif not {"quantity", "value"} & table.known.keys():
            table.refuse(ledger.name, figure.row, "cash is listed apart; give it a weight")
        elif figure.in_base and (np.abs(table.amounts("fx_rate") - 1) > 1e-9).any():
            table.refuse(ledger.name, figure.row, "cash is not in the currency of the positions")
    if not apart or cash is None:
        return table
    rows = [figure.row for _, figure in apart]
    more = f", and so are {len(rows) - 1} more rows" if rows[1:] else ""
    outline.notes.assume(f"{table.origin.where(rows[0])}: {apart[0][1].label!r} is cash{more}")
    columns: dict[str, list[object]] = {
        "ticker": [cash] * len(apart),
        "value" if "value" in table else "quantity": [ledger.extra for ledger, _ in apart],
        "currency": [(not f.in_base and f.currency) or outline.currency for _, f in apart],
    }
    if "account" in table:
        columns["account"] = [ledger.name for ledger, _ in apart]
    whole = joined([table, table_of(table, rows, columns)])
    whole.refusals, whole.doubts = table.refusals, table.doubts
    whole.stated_accounts, whole.consulted = table.stated_accounts, table.consulted
    return whole
