import numpy as np
import pandas as pd
import pytest

from prism.evidence.data.market import Market
from prism.evidence.errors import EvidenceError
from prism.evidence.experiments.tax_year import open_account, rebalance, simulate, trading_days

PRICES = Market(None).prices.iloc[:, :50]


def test_the_books_balance_and_no_purchase_washes_an_earlier_loss():
    account, index = open_account(PRICES, 0)
    purchases = 0
    for day in trading_days(PRICES.loc[:"2020-05"], index, 7):
        before = account
        account, record = rebalance(account, day, 50.0)
        assert account.value(day.prices) == pytest.approx(before.value(day.prices), rel=1e-12)
        assert account.cash >= 0
        assert (account.lots.quantity % 1 == 0).all()
        basis = [a.lots.quantity @ a.lots.cost_per_share + a.cash for a in (before, account)]
        gains = record["short_term"] + record["long_term"] - record["disallowed"]
        assert np.diff(basis).item() == pytest.approx(gains, abs=1e-5)
        sales = account.trades
        recent = sales[(sales.gain < 0) & (sales.date >= day.date - pd.Timedelta(days=30))]
        bought = account.lots.ticker[account.lots.acquired == day.date]
        assert not bought.isin(recent.ticker).any()
        purchases += len(bought)
    assert purchases > 20
    assert (account.trades.gain < 0).sum() > 20


def test_later_prices_change_no_earlier_day():
    changed = PRICES.copy()
    changed.loc["2020-07":] *= np.linspace(0.5, 1.5, 50)
    first, second = (simulate(prices, 1, [100.0], 60) for prices in (PRICES, changed))
    assert first[:3] == second[:3]
    assert first[3] != second[3]


@pytest.mark.parametrize(
    ("prices", "every", "message"),
    [(PRICES, 0, "at least 1"), (PRICES["2021":], 5, "needs prices")],
)
def test_bad_input_is_named(prices, every, message):
    with pytest.raises(EvidenceError, match=message):
        simulate(prices, 0, [10.0], every)
