"""The purchases of options in a broker's history, which the reader questions and then skips."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.accounts.roster import match_accounts
from prism.desk.files.parse.exports import says
from prism.desk.files.parse.notes import Notes
from prism.desk.files.statement.transactions import OPTION
from prism.desk.ledger.books import Trade


def options_bought(accounts: Accounts, files: Folder) -> Iterator[tuple[str, Trade]]:
    """Each with its account, under a symbol for which the next day's reader questions it again."""
    # A column keeps the texts of its skipped rows, so most tables need no second reading.
    if OPTION not in files.opened["recent_trades"].names("side").cells:
        return
    again, owners = copy(files), accounts.tables["holdings"].owners
    again.opened, again.digests, again.notes = {}, {}, Notes()
    tickers, names = accounts.universe.tickers, set(owners)
    table = again.table("recent_trades", lambda text: text in names or text in tickers)
    match_accounts(table, owners, files.opened["holdings"].stated_accounts)
    days, quantity = table.days("date", flag=False).tolist(), np.abs(table.amounts("quantity"))
    for at in np.flatnonzero(table.test("side", OPTION.__eq__)).tolist():
        day, symbol = days[at] or accounts.settings.as_of, table.text("ticker", at)
        if not says("option_symbol", symbol):  # it is listed under the ticker of its stock
            symbol = f"{symbol} call or put of {day}".strip()
        contracts = float(quantity[at]) if quantity[at] > 0 else 1.0
        if day:
            yield table.text("account", at) or owners[0], Trade(symbol, day, contracts)
