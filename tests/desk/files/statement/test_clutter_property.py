"""Whatever is added to a clean file, an account keeps its value or is refused."""

import csv
import io
import random

from prism import InputError
from tests.desk.files.downloads import read

PRICES = {"OAK": 40.25, "PINE": 125.5, "YEW.B": 10.0}
TOTALS = [
    "Total",
    "TOTAL",
    "Account Total",
    "Positions Total",
    "Subtotal:",
    "Sum",
    "Net",
    "Everything",
    "",
]
HEADINGS = ["Account: {}", "Brokerage ...{}", "Positions for account {} as of 12/31/2025"]
FOOTERS = [
    ["Prices are delayed by 15 minutes, and are no offer to trade."],
    ["Generated 12/31/2025"],
    ["Buying power", "$1,000.00"],
    ["Page", "1"],
]
TITLES = ["Account", "Symbol", "Row", "Acquired", "Quantity", "Price", "Market Value"]


def cluttered(rng):
    """A file, and the value of each account in it."""
    pick = rng.choice

    def flip():
        return rng.random() < 0.5

    headed, marked, dated = flip(), flip(), flip()
    shown = [not headed, True, marked, dated, True, flip(), True]
    rows, values, after = [], [], []

    def add(*cells):
        rows.append([cell for cell, show in zip(cells, shown, strict=True) if show])

    for number in range(rng.randint(1, 3)):
        name = f"70{number}"
        held = {name: rng.randint(3, 90) for name in rng.sample(list(PRICES), rng.randint(1, 3))}
        cash = rng.randint(1, 10**6) / 100
        if headed:
            rows += [[], [pick(HEADINGS).format(name)]]
        if headed or not number or flip():
            add(*TITLES)
        invested = sum(PRICES[ticker] * shares for ticker, shares in held.items())
        for ticker, shares in held.items():
            price = PRICES[ticker]
            add(name, ticker, "Summary", "", shares, price, shares * price)
            for lot in pick([(), (1, shares - 1), (shares,) * (marked or dated)]):
                add(name, ticker, "Lot", "2024-05-06", lot, price, lot * price)
            if flip() and flip():
                add(name, f"{ticker} Total", "", "", shares, "", shares * price)
        if flip():
            add(name, pick([*TOTALS, "Equities", "Total stocks"]), "", "", "", "", invested)
        if flip():
            add(name, "CASH", "", "", "", "", cash)
        elif headed:
            rows += pick([[["Cash balance", cash]], [[], ["Currency", "Balance"], ["USD", cash]]])
        else:
            after.append([name, cash])
        values.append(round(invested + cash, 2))
        if flip() and rows[-1][0] != "USD":
            add(name, pick(TOTALS), "", "", "", "", round(values[-1] + pick([0, 0, 0, 25]), 2))
    if after:
        rows += [[], ["Account", "Cash Balance"], *after]
    if flip():
        rows += [[], ["Trade Date", "Action", "Symbol", "Quantity", "Value"]]
        rows += [["2025-12-10", pick(["Buy", "Sell", "Dividend"]), "OAK", 3, 120.75]]
    if flip():
        rows += [[], [pick(["Top holdings", "By ticker"])], ["Symbol", "Value"]]
        rows += [[ticker, shares * PRICES[ticker]] for ticker, shares in held.items()]
    if flip():
        rows.insert(pick([0, len(rows)]), ["Grand total", f"${sum(values):,.2f}"])
    rows += rng.sample(FOOTERS, rng.randint(0, 2))
    file = io.StringIO()
    csv.writer(file).writerows(rows)
    return file.getvalue(), values


def values_read(folder, text, accounts):
    """Each account's value, or None where it is refused."""
    try:
        book = read(folder, holdings=text)
    except InputError:
        return [None] * accounts
    return [None if seen.error else seen.value for seen in map(book.inspect, book.names)]


def test_clutter_never_changes_a_value_in_silence(tmp_path):
    accepted = []
    for seed in range(100):
        text, values = cluttered(random.Random(seed))
        for found, value in zip(values_read(tmp_path, text, len(values)), values, strict=True):
            assert found is None or abs(found - value) < 0.005, text
            accepted.append(found is not None)
    # A reader that refused everything would pass the above.
    assert sum(accepted) > len(accepted) / 2
