import numpy as np
import pandas as pd
import pytest

from prism.desk.files.accounts.reader import read_accounts
from tests.desk.ledger.days import ANN, STILL, TODAY, advance, desk, edit, error, orders, put

WITH_BOB = [*ANN["holdings"], "Bob,CASH,10000"]


def history(last=(50, 50, 50), end=TODAY):
    days = pd.bdate_range(end=end, periods=30, name="date")
    closes = 50 + np.random.default_rng(0).normal(0, 0.3, (30, 3))
    closes[-1] = last
    return pd.DataFrame(closes, days, ["AAA", "BBB", "CCC"]).to_csv()


def prices(price):
    return ["AAA,50", f"BBB,{price}", "CCC,50"]


@pytest.mark.parametrize(
    "tables",
    [
        {"assets": prices(5000), "prices": history()},
        {"assets": prices(90), "prices": history()},
        {"assets": prices(25), "prices": history()},
        {"assets": None, "prices": history((50, 5, 50))},
    ],
)
def test_a_far_price_refuses_its_holders_and_is_not_bought(tmp_path, tables):
    folder = desk(tmp_path, holdings=WITH_BOB, **tables)
    assert "the price of 'BBB'" in error(folder)
    assert set(orders(folder)) == {("Bob", "AAA"), ("Bob", "CCC")}
    assert "'BBB'" in read_accounts(folder).doubts[0]
    assert "the price of 'BBB'" in error(advance(folder)[0])


@pytest.mark.parametrize("price", [28, 89])
def test_a_nearer_price_is_traded(tmp_path, price):
    assert error(desk(tmp_path, assets=prices(price), prices=history())) is None


def test_a_roll_remembers_the_last_sound_price(tmp_path):
    out, _ = advance(desk(tmp_path, STILL))
    put(out, assets=prices(5))
    for _ in range(2):
        assert "from the last roll's 50" in error(out)
        out, _ = advance(out)
    put(out, assets=prices(51))
    assert error(out) is None


def test_a_confirmation_is_for_one_day(tmp_path):
    out, _ = advance(desk(tmp_path, STILL))
    put(out, assets=prices(20))
    edit(out / "prism.toml", "[defaults]", 'confirmed_prices = ["bbb", "BBC"]\n[defaults]')
    assert error(out) is None and "'BBC'" in read_accounts(out).doubts[0]
    out, _ = advance(out)
    assert error(out) is None
    put(out, assets=prices(8))
    assert "from the last roll's 20" in error(out)


@pytest.mark.parametrize(("price", "explained"), [(5, True), (500, False)])
def test_a_split_since_the_last_close_explains_only_its_own_ratio(tmp_path, price, explained):
    tables = {"prices": history(end="2025-05-30"), "assets": prices(price)}
    folder = desk(tmp_path, corporate_actions=[f"{TODAY},BBB,split,10,,"], **tables)
    assert (error(folder) is None) == explained


def test_an_accounts_own_price_is_compared_with_the_last_rolls(tmp_path):
    holdings = "account,ticker,quantity,price\nAnn,BBB,100,50\nAnn,CCC,100,50\n"
    out, _ = advance(desk(tmp_path, STILL, holdings=holdings, assets=["AAA,50"]))
    edit(out / "holdings.csv", "BBB,100,50", "BBB,100,5")
    assert "from the last roll's 50" in error(out)


@pytest.mark.parametrize(("assets", "bought"), [(None, False), (["AAA,50"], True)])
def test_a_name_with_no_price_on_the_last_date_is_not_bought(tmp_path, assets, bought):
    folder = desk(tmp_path, assets=assets, prices=history((np.nan, 50, 50)))
    assert (("Ann", "AAA") in orders(folder)) == bought and error(folder) is None
