"""Random households through random days, beside a ledger that is written apart from ours."""

from collections import Counter, defaultdict
from datetime import date, timedelta

import numpy as np
import pytest

from tests.desk.batch.books import rows
from tests.desk.ledger.days import advance, desk, edit, put, rebalance
from tests.desk.ledger.reference_ledger import Loss, Reference

START, DAYS = date(2025, 11, 24), 10
HOUSEHOLDS = (("lots", "lots", "ira", "spouse"), ("lots", "proxy", "none"), ("lots",))
ACTIONS = ("split", "dividend", "rename", "merger for shares", "merger for cash", "merger for both")
BUDGETS = (",,", "0.98,,", ",300,", ",,600")  # budget, gains_budget, yearly_gains_budget
SHARED_BUDGET = 2500


def line(*cells):
    return ",".join(map(str, cells))


def rows_if_any(path):
    return rows(path) if path.exists() else []


class Desk:
    def __init__(self, parent, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.today, self.actions, self.broken, self.closing = START, [], None, None
        self.prices = {f"S{at}": round(rng.uniform(20, 90), 2) for at in range(7)}
        # Two equal splits within a week would be taken for one whose date was corrected.
        self.ratios = list(rng.permutation([0.25, 1.5, 4]))
        members = [(kind, at) for at, kinds in enumerate(HOUSEHOLDS) for kind in kinds]
        names = [
            f"{letter} {kind}"
            for letter, (kind, _) in zip(rng.permutation(list("ABCDEFGH")), members, strict=True)
        ]
        kinds, households = (
            dict(zip(names, each, strict=True)) for each in zip(*members, strict=True)
        )
        self.books = Reference(kinds, households)
        self.folder = desk(
            parent, 'max_cash = "5%"', as_of=START, **self.opening(), **self.market()
        )

    def opening(self):
        rng, books, lots, trades = self.rng, self.books, [], []
        accounts = [
            "account,closing,household,tax,retirement,budget,gains_budget,yearly_gains_budget,"
            "cash_flow"
        ]
        holdings, self.yearly, self.daily = ["account,ticker,quantity,cost_per_share"], set(), set()
        for name, kind in books.kinds.items():
            budget = rng.choice(BUDGETS if kind == "lots" else BUDGETS[:2])
            flow = 0 if kind == "spouse" else rng.choice([0, 2500, -1500])
            tax = kind if kind in ("lots", "proxy") else "none"
            accounts.append(
                line(name, "", f"H{books.household[name]}", tax, kind == "ira", budget, flow)
            )
            self.yearly |= {name} if budget.endswith("600") else set()
            self.daily |= {name} if "300" in budget else set()
            if kind == "spouse":
                sold, bought = rng.choice(list(self.prices), 2, replace=False)
                day = START - timedelta(3)
                trades += line(name, sold, day, -5, -40), line(name, bought, day, 9, "")
                books.losses.append(Loss(name, sold, day, 0.0, 0.0))
                books.buy(name, bought, 9, 0.0, day)
                continue
            for ticker in rng.choice(list(self.prices), 5, replace=False):
                for age in rng.choice(np.arange(35, 600), 2, replace=False):
                    shares, day = int(rng.integers(10, 80)), START - timedelta(int(age))
                    cost = round(self.prices[ticker] * rng.uniform(0.8, 1.25), 2)
                    books.buy(name, ticker, shares, shares * cost, day)
                    lots += [line(name, ticker, shares, cost, day)] * (kind == "lots")
                    holdings.append(line(name, ticker, shares, cost if kind == "proxy" else ""))
                if kind == "none":
                    books.costless.add((name, ticker))
            holdings.append(line(name, "CASH", 700, ""))
            books.cash[name] = 700 + flow
        tables = {"accounts": "\n".join([*accounts, ""]), "holdings": "\n".join([*holdings, ""])}
        tables["households"] = f"household,yearly_gains_budget\nH0,{SHARED_BUDGET}\n"
        return tables | {"lots": lots, "recent_trades": trades}

    def market(self):
        weights = self.rng.dirichlet(np.full(len(self.prices), 6))
        return {
            "assets": [line(*pair) for pair in self.prices.items()],
            "loadings": [line(ticker, 0.2, 0.04) for ticker in self.prices],
            "benchmark": [line(*pair) for pair in zip(self.prices, weights, strict=True)],
        }

    def fills(self, run, tomorrow):
        rng, fills = self.rng, defaultdict(list)
        for order in rows_if_any(run / "orders.csv"):
            name, left = order["account"], float(order["quantity"])
            if order["side"] == "buy":
                assert not self.books.is_barred(name, order["ticker"], self.today), order
            whole = 0.9 if name == self.closing else 0.5
            for _ in range(rng.choice([0, 1, 1, 1, 2])):
                shares = left if rng.random() < whole else np.ceil(left * rng.random())
                day = self.today + timedelta(
                    int(rng.integers(min((tomorrow - self.today).days, 2)))
                )
                price = round(float(order["price"]) * rng.uniform(0.99, 1.01), 3)
                if shares:
                    fills[day].append((order, shares, price, rng.choice([0, 1.25])))
                left -= shares
        self.books.identify(rows_if_any(run / "gains.csv"))
        text = ["order_id,quantity,price,fee,date"]
        for day in sorted(fills):
            for order, shares, price, fee in fills[day]:
                text.append(line(order["order_id"], shares, price, fee, day))
                buying = order["side"] == "buy"
                amount = shares * price + (fee if buying else -fee)
                book = self.books.buy if buying else self.books.sell
                book(order["account"], order["ticker"], shares, amount, day)
            self.books.wash()
        return "\n".join([*text, ""])

    def act(self, kind, day):
        books, prices = self.books, self.prices
        old = str(self.rng.choice(list(prices)))
        if kind == "dividend":
            books.dividend(old, 0.35)
            terms = "", 0.35, ""
        elif kind == "merger for cash":
            books.buy_out(old, price := prices.pop(old), day)
            terms = "", price, ""
        elif kind == "merger for shares":
            books.exchange(old, "BUYER", 0.72)
            prices["BUYER"], terms = prices.pop(old) / 0.72, (0.72, "", "BUYER")
        elif kind == "merger for both":
            price = prices.pop(old)
            books.pay_boot(old, cash := round(price / 8, 2), price, day)
            books.exchange(old, "HEIR", 1.25)
            prices["HEIR"], terms = (price - cash) / 1.25, (1.25, cash, "HEIR")
        else:
            if self.rng.random() < 0.5:  # a dividend on the same day, under the newer ticker
                books.dividend(old, 0.2)
                name = f"{old}N" if kind == "rename" else old
                self.actions.append(line(day, name, "dividend", "", 0.2, ""))
            new, ratio = (f"{old}N", 1) if kind == "rename" else (old, self.ratios.pop())
            books.exchange(old, new, ratio)
            prices[new] = prices.pop(old) / ratio
            terms = ("", "", new) if kind == "rename" else (ratio, "", "")
        self.actions.append(line(day, old, kind.split()[0], *terms))
        put(self.folder, corporate_actions=self.actions)

    def any_open_account(self):
        busy = self.closing, self.broken and self.broken[0]
        managed = (name for name, kind in self.books.kinds.items() if kind != "spouse")
        return self.rng.choice([name for name in managed if name not in busy])

    def close_one(self):
        self.closing = self.any_open_account()
        edit(self.folder / "accounts.csv", f"{self.closing},,H", f"{self.closing},true,H")

    def spoil_or_mend(self):
        """An account is unreadable for some days, by its holdings or by its settings."""
        if self.broken and self.rng.random() < 0.6:
            path = self.folder / f"{self.broken[1]}.csv"
            kept = (row for row in path.read_text().splitlines(True) if ",ZZZZ," not in row)
            path.write_text("".join(kept).replace("typo ", ""))
            self.broken = None
        elif not self.broken and self.rng.random() < 0.6:
            name = self.any_open_account()
            self.broken = name, self.rng.choice(["holdings", "accounts"])
            start = f"{name},,H{self.books.household[name]},"
            spoilt = {
                "holdings": (f"{name},CASH,", f"{name},ZZZZ,5,\n{name},CASH,"),
                "accounts": (start, f"{start}typo "),
            }
            edit(self.folder / f"{self.broken[1]}.csv", *spoilt[self.broken[1]])

    def require_joint_constraints(self, run):
        """No same-day wash sale by choice, and the first household within its yearly budget."""
        books, sales = self.books, rows_if_any(run / "gains.csv")

        def pairs(table):
            return {(books.household[row["account"]], row["ticker"]) for row in table}

        bought = pairs(row for row in rows_if_any(run / "orders.csv") if row["side"] == "buy")
        harvested = pairs(row for row in sales if float(row["gain"]) < 0)
        # A closing account sells everything, and another may have nothing else left to buy.
        forced = pairs(r for r in sales if r["account"] == self.closing and float(r["disallowed"]))
        assert bought & harvested <= forced
        books.seen["harvested"] += len(harvested)
        members = [name for name, at in books.household.items() if at == 0]
        own = (row for row in sales if row["account"] in members)
        gain = sum(float(row["gain"]) + float(row["disallowed"]) for row in own)
        spent = sum(books.realised[name, self.today.year] for name in members)
        assert gain <= max(SHARED_BUDGET - spent, 0) + 0.1

    def day(self, action):
        self.spoil_or_mend()
        run, tomorrow = (
            rebalance(self.folder),
            self.today + timedelta(int(self.rng.integers(1, 12))),
        )
        for name in (self.yearly | self.daily) - {self.closing}:
            sales = [row for row in rows_if_any(run / "gains.csv") if row["account"] == name]
            gain = sum(float(row["gain"]) + float(row["disallowed"]) for row in sales)
            left = max(600 - self.books.realised[name, self.today.year], 0)
            assert gain <= (left if name in self.yearly else 300) + 0.1
        self.require_joint_constraints(run)
        fills = self.fills(run, tomorrow)
        if action:
            self.act(action, tomorrow)
        own = (row for row in rows_if_any(run / "orders.csv") if row["account"] == self.closing)
        filled = [row["order_id"] in fills for row in own]
        if self.closing and (any(filled) or not filled):
            self.books.pay_out_if_empty(self.closing)
        self.folder, rolled = advance(self.folder, fills, tomorrow)
        assert list(rolled.unread) == ([self.broken[0]] if self.broken else [])
        self.books.seen["unread"] += len(rolled.unread)
        self.today = tomorrow
        self.prices = {t: round(p * self.rng.lognormal(0, 0.06), 2) for t, p in self.prices.items()}
        put(self.folder, **self.market())

    def compare(self):
        books, shares, cash, cost, lots = self.books, {}, Counter(), {}, defaultdict(float)
        for row in rows(self.folder / "holdings.csv"):
            key, quantity = (row["account"], row["ticker"]), float(row["quantity"])
            if row["ticker"] == "CASH":
                cash[key[0]] += quantity
            elif row["ticker"] != "ZZZZ":
                shares[key] = quantity
                if books.kinds[key[0]] == "proxy":
                    cost[key] = quantity * float(row["cost_per_share"])
        for row in rows(self.folder / "lots.csv"):
            key, quantity = (row["account"], row["ticker"], row["acquired"]), float(row["quantity"])
            lots[*key, "shares"] += quantity
            lots[*key, "basis"] += quantity * float(row["cost_per_share"])
        for row in rows(self.folder / "accounts.csv"):
            name = row["account"]
            cash[name] += float(row.get("cash_flow") or 0)
            assert cash[name] == pytest.approx(books.cash[name], abs=1e-4), name
            if books.kinds[name] == "lots":
                realised = float(row.get("realised_this_year") or 0)
                assert realised == pytest.approx(books.realised[name, self.today.year], abs=1e-3)
        held = {k: n for k, n in books.shares.items() if n > 1e-7 and books.kinds[k[0]] != "spouse"}
        assert shares == pytest.approx(held, abs=1e-6)
        assert lots == pytest.approx(books.open_lots(), abs=1e-3)
        assert cost == pytest.approx({key: books.cost[key] for key in cost}, abs=1e-3)


def go_through_days(parent, seed):
    run = Desk(parent, seed)
    actions = run.rng.permutation([*ACTIONS, "split", *[""] * (DAYS - len(ACTIONS) - 1)])
    for number, action in enumerate(actions):
        if number == DAYS - 4:
            run.close_one()
        run.day(action)
        run.compare()
    return run


@pytest.mark.parametrize("seed", range(2))
def test_the_books_agree_with_a_separate_ledger(tmp_path, seed):
    run = go_through_days(tmp_path, seed)
    assert run.today.year > START.year
    assert {"unread", "closed", "harvested", "wash by lots", "wash by ira"} <= set(+run.books.seen)
