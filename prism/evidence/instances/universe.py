"""The assets that accounts are drawn on: the panel's own, or a resampled extension of them."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import prism
from prism.evidence.data.market import Market

YEAR, MONTH = 252, 21  # in trading days


@dataclass(frozen=True, eq=False)
class AssetSample:
    """Variances are daily."""

    loadings: NDArray
    specific_variance: NDArray
    momentum: NDArray  # the standardised return from a year to a month ago
    drifted: NDArray  # holdings that sum to one
    sector: NDArray  # a code per asset
    resampled: bool

    @property
    def size(self) -> int:
        return len(self.drifted)

    @cached_property
    def daily_risk(self) -> prism.FactorRisk:
        return prism.FactorRisk(self.loadings, self.specific_variance)

    @cached_property
    def annual_risk(self) -> prism.FactorRisk:
        return prism.FactorRisk(self.loadings * np.sqrt(YEAR), self.specific_variance * YEAR)


def standardised(values: NDArray) -> NDArray:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def momentum_of(prices: NDArray) -> NDArray:
    """The signal on the last day of `prices`."""
    return standardised(prices[-1 - MONTH] / prices[-1 - YEAR])


@cache
def panel_universe(market: Market, factors: int = 20) -> AssetSample:
    prices = market.prices.to_numpy()
    risk = prism.FactorRisk.from_returns(market.returns.to_numpy(), factors)
    growth = prices[-1] / prices[-1 - YEAR]
    # A component's sign is arbitrary, and LAPACK builds differ in their choice.
    loadings = risk.loadings * np.sign((risk.loadings**3).sum(axis=0))
    return AssetSample(
        loadings,
        risk.specific_variance,
        momentum_of(prices),
        growth / growth.sum(),
        pd.factorize(market.sectors, sort=True)[0],
        resampled=False,
    )


def universe(market: Market, n: int, random: np.random.Generator, factors: int = 20) -> AssetSample:
    """The panel itself when `n` is its size, and otherwise `n` assets resampled from it."""
    panel = panel_universe(market, factors)
    if n == panel.size:
        return panel
    parents = random.integers(panel.size, size=n)
    loadings = panel.loadings[parents]
    loadings *= random.normal(1, 0.08, loadings.shape)
    return AssetSample(
        loadings,
        random.choice(panel.specific_variance, n) * random.uniform(0.8, 1.25, n),
        random.choice(panel.momentum, n),
        random.dirichlet(np.full(n, 5.0)),
        panel.sector[parents],
        resampled=True,
    )
