"""Finds the money that each row of a history moved, whose sign may tell its side."""

from typing import NamedTuple

import numpy as np

from prism.desk.files.parse.exports import says
from prism.desk.files.parse.table import Mask, Table
from prism.model.frozen import Array

# How far fees take an amount from quantity times price: as a fraction, and on a small trade.
_FEE_FRACTION, FEE = 0.05, 25.0


class Money(NamedTuple):
    """The amount of each row, which is zero where none is given."""

    column: int | None
    amounts: Array
    is_ledger: bool = False  # debits and credits, so money paid is known to be negative


def is_worth(amounts: Array, worth: Array) -> Mask:
    """Whether each amount is the `worth` of its row's shares, but for fees."""
    slack = _FEE_FRACTION * worth + np.minimum(FEE, worth / 2)
    return np.abs(np.abs(amounts) - worth) <= slack


def read_money(table: Table, worth: Array) -> Money:
    """From the column that is titled so, unless it has no signs and another column has."""
    titled = [table.known[name] for name in ("net_amount", "proceeds") if name in table][:1]
    if titled and (table.amounts(titled[0]) < 0).any():
        return Money(titled[0], np.nan_to_num(table.amounts(titled[0])))
    debit, credit = (
        [at for at in table.others if says(word, table.titles[at])]
        for word in ("debit_title", "credit_title")
    )
    if debit and credit:
        table.consulted.update(table.titles[at] for at in (debit[0], credit[0]))
        paid, received = (np.abs(np.nan_to_num(table.amounts(at[0]))) for at in (debit, credit))
        return Money(debit[0], received - paid, is_ledger=True)
    for at in table.others if (worth > 0).any() else ():
        amounts = table.amounts(at)
        if titled and not says("cash_title", table.titles[at]):
            continue  # a cost basis is negative in some statements
        if (amounts < 0).any() and is_worth(amounts, worth)[worth > 0].mean() > 0.5:
            table.consulted.add(table.titles[at])
            return Money(at, np.nan_to_num(amounts))
    if titled:
        return Money(titled[0], np.nan_to_num(table.amounts(titled[0])))
    return Money(None, np.zeros(len(table)))
