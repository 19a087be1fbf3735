"""The desk's daily commands on folders of households, timed in CPU seconds as whole processes."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from prism.evidence.errors import EvidenceError
from prism.evidence.harness.process import run_python
from prism.evidence.harness.worker import child_environment
from prism.evidence.publish import wording as say
from prism.evidence.publish.targets import Target, target

HOUSEHOLDS = (300, 3_000)
NAMES, HELD = 100, 40
COMMANDS = {"inspect": "Reading", "rebalance": "Solving", "roll": "Rolling"}
ROLL_SHARE = 1 / 3
# Linear growth is an exponent of one. The rest allows for caches and for the noise of a timing.
MOST_EXPONENT = 1.1
_AS_OF, _CEILING = date(2025, 6, 2), 7_200.0
_SETTINGS = f"""format = 1
as_of = {_AS_OF}
cash = "CASH"

[defaults]
risk_aversion = 20
buy_cost = "5bp"
sell_cost = "5bp"
max_cash = "2%"
min_trade = 100
short_rate = "40.8%"
long_rate = "23.8%"
"""


def write_households(folder: Path, count: int, seed: int = 0) -> None:
    """Each has an account taxed by lots, a retirement account, and a spouse with only trades."""
    rng = np.random.default_rng(seed)
    tickers, prices = np.array([f"S{at:03}" for at in range(NAMES)]), rng.uniform(20, 200, NAMES)
    loadings = pd.DataFrame(rng.normal([0.17, 0, 0], 0.04, (NAMES, 3)), columns=["a", "b", "c"])
    rows: dict[str, list[tuple]] = {"accounts": [], "holdings": [], "lots": [], "recent_trades": []}
    for number in range(count):
        taxed, ira, spouse = (f"{kind} {number}" for kind in ("Client", "IRA", "Spouse"))
        rows["accounts"] += ((name, f"H{number}", name == ira) for name in (taxed, ira, spouse))
        for name in (taxed, ira):
            for at in rng.choice(NAMES, HELD, replace=False):
                sizes = np.ceil(rng.uniform(1_000, 4_000, 2) / prices[at])
                rows["holdings"].append((name, tickers[at], sizes.sum()))
                for size in sizes if name == taxed else ():
                    cost = round(prices[at] * rng.uniform(0.6, 1.15), 2)
                    day = _AS_OF - timedelta(int(rng.integers(5, 900)))
                    rows["lots"].append((name, tickers[at], size, cost, day))
            rows["holdings"].append((name, "CASH", 2_000))
        for quantity, gain in ((-10, -150), (10, None)):
            day = _AS_OF - timedelta(10)
            rows["recent_trades"].append((spouse, rng.choice(tickers), day, quantity, gain))
    titles = {
        "accounts": "account household retirement",
        "holdings": "account ticker quantity",
        "lots": "account ticker quantity cost_per_share acquired",
        "recent_trades": "account ticker date quantity gain",
    }
    tables = {name: pd.DataFrame(rows[name], columns=titles[name].split()) for name in rows}
    tables["loadings"] = loadings.assign(ticker=tickers, specific_variance=0.05)
    tables["assets"] = pd.DataFrame({"ticker": tickers, "price": prices.round(2)})
    tables["benchmark"] = pd.DataFrame({"ticker": tickers, "weight": 1 / NAMES})
    folder.mkdir()
    (folder / "prism.toml").write_text(_SETTINGS, encoding="utf-8")
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def _seconds(*arguments: object) -> float:
    before = os.times()
    finished = run_python(["-m", "prism", *map(str, arguments)], child_environment(1), _CEILING)
    after = os.times()
    if finished.code:
        raise EvidenceError(f"prism {arguments[0]} ended with exit code {finished.code}")
    used = after.children_user + after.children_system
    # Windows does not count the time of children, and has only the clock.
    return used - before.children_user - before.children_system or finished.seconds


def measure(count: int) -> dict[str, float]:
    """The seconds of each command, and the number of orders. Roll is given a fill for each."""
    with tempfile.TemporaryDirectory() as name:
        folder, run, out = (Path(name) / each for each in ("day", "run", "next"))
        write_households(folder, count)
        options = "--workers", 1, "--device", "cpu", "--no-progress"
        found = {"inspect": _seconds("inspect", folder)}
        found["rebalance"] = _seconds("rebalance", folder, "--out", run, *options)
        fills = shutil.copy(run / "orders.csv", Path(name) / "fills.csv")
        found["roll"] = _seconds("roll", folder, run, "--fills", fills, "--out", out)
        return found | {"orders": len(pd.read_csv(fills))}


def goals(found: dict[int, dict[str, float]]) -> list[Target]:
    """Growth is judged net of the smallest folder, whose time is that of starting up."""
    base, small, large = sorted(found)
    shares = [
        target(
            f"Roll over rebalance, {count:,} households",
            found[count]["roll"] / found[count]["rebalance"],
            say.figure,
            most=round(ROLL_SHARE, 3),
        )
        for count in (small, large)
    ]
    growth = []
    for command, noun in COMMANDS.items():
        low, high = (found[count][command] - found[base][command] for count in (small, large))
        sizes = (large - base) / (small - base)
        exponent = np.log(high / low) / np.log(sizes) if min(low, high) > 0 else np.nan
        subject = f"{noun}: exponent of growth, {small:,} to {large:,} households"
        growth.append(target(subject, float(exponent), say.figure, most=MOST_EXPONENT))
    return shares + growth


def report(households: Sequence[int] = HOUSEHOLDS) -> tuple[list[Sequence[str]], list[Target]]:
    """A table with one line per size, and the goals."""
    measure(1)  # this compiles the engine if need be, which no figure should include
    found = {count: measure(count) for count in (1, *households)}
    table: list[Sequence[str]] = [("Households", "Orders", *(f"{name} (s)" for name in COMMANDS))]
    for count, each in found.items():
        times = (say.figure(each[name]) for name in COMMANDS)
        table.append((f"{count:,}", f"{each['orders']:,}", *times))
    return table, goals(found)
