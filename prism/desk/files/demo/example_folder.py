"""Writes an example accounts folder to copy and edit."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from importlib.resources import files
from numbers import Integral
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from prism.desk.files.accounts.settings import SETTINGS_FILE
from prism.desk.files.demo import simulation as simulated
from prism.desk.files.demo.simulation import DemoAccount, DemoMarket
from prism.desk.files.parse import sizes
from prism.desk.files.parse.csv_text import lines
from prism.model.errors import InputError

# Up to this many accounts times assets, the demo has lots and orders unless told otherwise.
_TAXABLE_UP_TO = 100_000
_MOST_ACCOUNTS = 50_000
_MOST_PAIRS = 10**9
_WIDENED = ("upper", "sector_band", "factor_band")
_HEADERS = {
    "accounts": ("account", "profile", "risk_aversion", *_WIDENED),
    "holdings": ("account", "ticker", "quantity", "cost_per_share"),
    "limits": ("account", "ticker", "lower", "upper"),
    "exclusions": ("account", "ticker"),
    "lots": ("account", "ticker", "quantity", "cost_per_share", "acquired"),
    "recent_trades": ("account", "ticker", "date", "quantity", "gain"),
}

Tables = Iterator[tuple[str, Any]]  # a table's name, and rows to add to it


def write_demo(
    folder: Path, accounts: int, assets: int, *, taxable: bool | None = None, seed: int = 0
) -> None:
    """Write a simulated book in which the bundles B0 to B5 take turns. All are feasible.

    With `taxable`, B5 accounts have lots and recent trades, and every account makes orders.
    Without it they have the convex proxy for tax. By default only a small book is taxable.
    """
    folder = Path(folder)
    _require_whole("accounts", accounts, 1, _MOST_ACCOUNTS)
    _require_whole("assets", assets, 1, sizes.ASSETS)
    _require_whole("seed", seed, 0, 2**64)
    sizes.require_at_most("the demo", accounts * assets, _MOST_PAIRS, "accounts times assets")
    taxable = accounts * assets <= _TAXABLE_UP_TO if taxable is None else taxable
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists and is not an empty folder; name a new one")
        folder.mkdir(parents=True, exist_ok=True)
        # The settings arrive last, so that an interrupted demo cannot pass for a smaller book.
        with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
            _write(Path(scratch), accounts, assets, taxable, seed)
            for path in sorted(Path(scratch).iterdir(), key=lambda p: p.name == SETTINGS_FILE):
                shutil.move(path, folder / path.name)
    except OSError as error:
        raise InputError(f"the demo cannot be written to {folder}: {error.strerror}") from None


def _require_whole(name: str, value: Any, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most:,}")


def _write(folder: Path, accounts: int, assets: int, taxable: bool, seed: int) -> None:
    def append(tables: Tables) -> None:
        for name, rows in tables:
            with (folder / f"{name}.csv").open("ab") as file:
                if name in _HEADERS and not file.tell():
                    file.write(lines([_HEADERS[name]]))
                file.write(lines(rows))

    market = simulated.simulate_market(assets, np.random.default_rng([seed, 0]))
    append(_market_tables(market))
    for number in range(1, accounts + 1):
        # Counting down, so that even a book of one account has every kind of rule.
        bundle = -number % simulated.BUNDLES
        account = simulated.simulate_account(market, bundle, np.random.default_rng([seed, number]))
        append(_account_tables(f"acct-{number:04}", account, market, taxable))
    (folder / SETTINGS_FILE).write_text(_settings(market, taxable), encoding="utf-8")


def _settings(market: DemoMarket, taxable: bool) -> str:
    template = files(__package__).joinpath("demo_settings.toml").read_text(encoding="utf-8")
    return Template(template).substitute(
        as_of=simulated.AS_OF,
        cap=f'"{market.cap:.0%}"',
        orders=json.dumps(bool(taxable)).ljust(12),
        sector_band=f'"{simulated.SECTOR_BAND:.1%}"',
        factor_band=simulated.FACTOR_BAND,
        banded=json.dumps(simulated.BANDED),
        tax="lots" if taxable else "proxy",
    )


def _rows(*columns: Any) -> list[tuple[Any, ...]]:
    return list(zip(*(np.asarray(column).tolist() for column in columns), strict=True))


def _market_tables(market: DemoMarket) -> Tables:
    tickers, factors = market.tickers, simulated.FACTORS
    yield "benchmark", [("ticker", "weight"), *_rows(tickers, market.benchmark)]
    loadings = _rows(tickers, *market.loadings.T, market.specific_risk)
    yield "loadings", [("ticker", *factors, "specific_risk"), *loadings]
    yield "factor_covariance", [("factor", *factors), *_rows(factors, *market.factor_covariance)]
    columns = {
        "ticker": tickers,
        "sector": np.array(simulated.SECTORS)[market.sector],
        "price": market.prices,
        "buy_cost": market.costs,
        "sell_cost": market.costs,
        "expected_return": market.expected_return,
        "carbon": market.carbon,
    }
    yield "assets", [tuple(columns), *_rows(*columns.values())]


def _account_tables(name: str, account: DemoAccount, market: DemoMarket, taxable: bool) -> Tables:
    def own(*columns: Any) -> list[tuple[Any, ...]]:
        return _rows([name] * len(columns[0]), *columns)

    tickers, taxed = market.tickers[account.held], account.bundle == 5
    widened = [account.needs.get(setting) for setting in _WIDENED]
    yield "accounts", [(name, f"B{account.bundle}", account.risk_aversion, *widened)]
    costs = account.average_cost if taxed else [None] * len(tickers)
    yield "holdings", [*own(tickers, account.shares, costs), (name, "CASH", account.cash, None)]
    yield "exclusions", own(market.tickers[account.excluded])
    # A limit of its own that the index meets: at most a tenth above the largest name's weight.
    largest = market.benchmark.argmax()
    limit = (name, market.tickers[largest], None, round(1.1 * market.benchmark[largest], 8))
    yield "limits", [limit] if account.bundle == 1 else []
    if taxed and taxable:
        lots = account.lots
        yield (
            "lots",
            own(tickers[lots["place"]], lots["quantity"], lots["cost_per_share"], lots["acquired"]),
        )
        day = simulated.AS_OF - timedelta(12)
        sales = [
            (market.tickers[at], round(-2.5 * market.prices[at], 2)) for at in account.harvested
        ]
        yield "recent_trades", [(name, ticker, day, -25, gain) for ticker, gain in sales]
