"""Simulates the market and the accounts of the example folder. Nothing here is real data."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prism.model.frozen import Array

AS_OF = date(2025, 12, 31)
SECTORS = (
    *("Communication", "Discretionary", "Energy", "Financials", "Health Care", "Industrials"),
    *("Materials", "Real Estate", "Staples", "Technology", "Utilities"),
)
STYLES = ("Size", "Value", "Momentum", "Volatility", "Quality", "Growth", "Yield", "Leverage")
FACTORS = ("Market", *STYLES, *SECTORS)
BANDED = STYLES[:5]
BUNDLES = 6
SECTOR_BAND, FACTOR_BAND = 0.005, 0.02

_HELD_RANGE = (300, 1000)
_EXCLUDED_SHARE = 0.03
_LOTS_PER_NAME = 3


@dataclass(frozen=True)
class DemoMarket:
    """One market factor, eight styles and eleven sectors, in annual units."""

    tickers: NDArray[Any]
    sector: NDArray[np.intp]
    loadings: Array
    specific_risk: Array
    factor_covariance: Array
    benchmark: Array
    prices: Array
    costs: Array
    expected_return: Array
    carbon: Array

    @property
    def cap(self) -> float:
        """A position limit that leaves room above the benchmark's largest weight."""
        return min(1.0, float(np.ceil(150 * self.benchmark.max()) / 100))


def simulate_market(size: int, rng: np.random.Generator) -> DemoMarket:
    """A market of `size` assets, with log-normal index weights."""
    sector = rng.permutation(size) % len(SECTORS)
    capital = rng.lognormal(0.0, 1.2, size)
    styles = rng.standard_normal((size, len(STYLES)))
    styles[:, 0] = np.log(capital) / 1.2
    loadings = np.column_stack([rng.normal(1.0, 0.25, size), styles, np.eye(len(SECTORS))[sector]])
    volatility = np.r_[
        0.16, rng.uniform(0.02, 0.05, len(STYLES)), rng.uniform(0.06, 0.12, len(SECTORS))
    ]
    correlation = np.corrcoef(rng.standard_normal((len(FACTORS), 3 * len(FACTORS))))
    covariance = correlation * np.outer(volatility, volatility)
    benchmark = np.maximum((capital / capital.sum()).round(10), 1e-10)
    benchmark[benchmark.argmax()] += 1 - benchmark.sum()
    return DemoMarket(
        tickers=np.array([f"S{at + 1:0{max(4, len(str(size)))}}" for at in range(size)], object),
        sector=sector,
        loadings=loadings.round(4),
        specific_risk=(0.25 * rng.lognormal(0.0, 0.3, size)).round(4),
        factor_covariance=((covariance + covariance.T) / 2).round(8),
        benchmark=benchmark.round(10),
        prices=(1 + rng.lognormal(4.0, 0.7, size)).round(2),
        costs=rng.uniform(0.5e-4, 2.5e-4, size).round(6),
        expected_return=(0.001 * styles[:, 2] + rng.normal(0.0, 0.001, size)).round(6),
        carbon=rng.lognormal(4.0, 1.0, size).round(1),
    )


@dataclass(frozen=True)
class DemoAccount:
    """A direct-indexing account: a drifted sample of the index, tilted to its larger names."""

    bundle: int
    held: NDArray[np.intp]
    shares: NDArray[np.int64]
    cash: float
    risk_aversion: int
    excluded: NDArray[np.intp]
    harvested: NDArray[np.intp]  # sold at a loss in the last month
    lots: dict[str, NDArray[Any]]  # `place` is a position in `held`
    needs: dict[str, float]  # limits that must be wider than usual for it to be feasible

    @property
    def average_cost(self) -> Array:
        """The cost per share of each holding."""
        paid = np.bincount(self.lots["place"], self.lots["quantity"] * self.lots["cost_per_share"])
        return (paid / self.shares).round(2)


def simulate_account(market: DemoMarket, bundle: int, rng: np.random.Generator) -> DemoAccount:
    """One account with the rules of a bundle from 0 to 5."""
    size = len(market.tickers)
    count = min(int(rng.integers(*_HELD_RANGE, endpoint=True)), max(1, round(0.8 * size)))
    held = np.sort(np.argsort(rng.exponential(size=size) / market.benchmark)[:count])
    weights = market.benchmark[held] * rng.lognormal(0.0, 0.3, count)
    value = 5e6 * rng.lognormal(0.0, 0.7)
    shares = np.ceil(value * weights / weights.sum() / market.prices[held]).astype(np.int64)
    # The first asset is never barred, so that something can always be held.
    barred = np.zeros(0, np.intp)
    if bundle >= 4:
        wanted = round(_EXCLUDED_SHARE * size) + 2 * (bundle == 5)
        barred = 1 + rng.choice(size - 1, min(wanted, size - 1), replace=False)
    harvested, excluded = np.split(barred, [2 * (bundle == 5)])
    return DemoAccount(
        bundle=bundle,
        held=held,
        shares=shares,
        cash=round(value * rng.uniform(0.002, 0.015), 2),
        risk_aversion=int(rng.choice([5, 10, 20])),
        excluded=np.sort(excluded),
        harvested=harvested,
        lots=_simulate_lots(shares, market.prices[held], rng),
        needs=_needs(market, barred) if len(barred) else {},
    )


def _simulate_lots(
    shares: NDArray[np.int64], prices: Array, rng: np.random.Generator
) -> dict[str, Any]:
    quantity = rng.multinomial(shares, np.full(_LOTS_PER_NAME, 1 / _LOTS_PER_NAME)).ravel()
    place = np.repeat(np.arange(len(shares)), _LOTS_PER_NAME)
    age = rng.integers(10, 1500, len(place))
    growth = rng.lognormal(0.07 * age / 365, 0.3 * np.sqrt(age / 365))
    lots = {
        "place": place,
        "quantity": quantity,
        "cost_per_share": (prices[place] / growth).round(2),
        "acquired": np.datetime64(AS_OF) - age,
    }
    return {name: values[quantity > 0] for name, values in lots.items()}


def _needs(market: DemoMarket, barred: NDArray[np.intp]) -> dict[str, float]:
    """The limits that admit one known portfolio: the index, with barred names spread by sector."""
    kept = market.benchmark.copy()
    kept[barred] = 0.0
    whole, left = (np.bincount(market.sector, each) for each in (market.benchmark, kept))
    witness = kept * (whole / np.where(left > 0, left, 1.0))[market.sector]
    witness /= witness.sum()
    active = np.abs((witness - market.benchmark) @ market.loadings)
    found = {
        "upper": (witness.max(), market.cap),
        "sector_band": (active[-len(SECTORS) :].max(), SECTOR_BAND),
        "factor_band": (active[1 : 1 + len(BANDED)].max(), FACTOR_BAND),
    }
    wider = {
        name: np.ceil(1050 * need) / 1000
        for name, (need, usual) in found.items()
        if 1.05 * need > usual
    }
    return {
        name: float(need if name == "factor_band" else min(need, 1.0))
        for name, need in wider.items()
    }
