"""The instance families. A recipe and the market data determine a problem exactly."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import prism
from prism.evidence.data.market import Market, load_market
from prism.evidence.instances import rules
from prism.evidence.instances.universe import YEAR, AssetSample, panel_universe, universe

TILT = 0.02  # expected return per standard deviation of momentum
BUNDLES = ("B0", "B1", "B2", "B3", "B4", "B5")
DENSE_FAMILIES = ("dense", "ledoit_wolf", "oas", "industries")
_ARGUMENTS = tuple(signature(prism.Problem).parameters)


@dataclass(frozen=True)
class Recipe:
    """Accounts with the same size and seed share a universe and its risk model."""

    family: str
    n: int
    seed: int = 0
    k: int = 20
    rows: int = rules.BASE_ROWS
    account: int = 0
    day: int = 0  # how often the account has been rebalanced and has drifted since

    def build(self, market: Market | None = None) -> prism.Problem:
        market = market or load_market()
        random = np.random.default_rng([self.seed, self.n, 1, self.account])
        problem = FAMILIES[self.family](self, market, random)
        for _ in range(self.day):
            problem = _next_day(problem, _assets(self, market), random)
        return problem

    def digest(self, market: Market) -> str:
        return hashlib.sha256(f"{self!r}{market.digest}".encode()).hexdigest()[:12]


def rebuilt(problem: prism.Problem) -> prism.Problem:
    """The same problem from its raw arrays, with nothing cached in it or in its risk model."""
    old, labels = problem.risk, problem.risk.assets
    risk: prism.FactorRisk | prism.DenseRisk
    if isinstance(old, prism.FactorRisk):
        loadings = old.loadings if labels is None else pd.DataFrame(old.loadings, index=labels)
        risk = prism.FactorRisk(loadings, old.specific_variance, old.factor_covariance)
    else:
        matrix = old.covariance  # type: ignore[attr-defined]
        matrix = matrix if labels is None else pd.DataFrame(matrix, labels, labels)
        risk = prism.DenseRisk(matrix, assume_psd=True)
    # A problem would take another's own arrays without copying or checking them, but not views.
    given = {name: getattr(problem, name) for name in _ARGUMENTS}
    arrays = {name: v.view() for name, v in given.items() if isinstance(v, np.ndarray)}
    return problem.replace(risk=risk, **arrays)


@lru_cache(maxsize=1)
def _shared_universe(market: Market, n: int, seed: int, k: int) -> AssetSample:
    return universe(market, n, np.random.default_rng([seed, n, 0]), k)


def _assets(recipe: Recipe, market: Market) -> AssetSample:
    return _shared_universe(market, recipe.n, recipe.seed, recipe.k)


def _next_day(problem: prism.Problem, assets: AssetSample, random: Generator) -> prism.Problem:
    """The optimum and the benchmark move by a day's returns, and the signal by a day's news."""
    shocks = random.standard_normal(assets.size) * np.sqrt(assets.specific_variance)
    growth = np.exp(assets.loadings @ random.standard_normal(assets.loadings.shape[1]) + shocks)
    holdings, benchmark = prism.solve(problem).weights * growth, problem.benchmark * growth
    news = random.normal(0, np.sqrt(2 / YEAR) * problem.expected_return.std(), assets.size)
    return problem.replace(
        holdings=holdings / holdings.sum(),
        benchmark=benchmark / (benchmark.sum() or 1.0),
        expected_return=problem.expected_return + news,
    )


def _transition(assets: AssetSample, gamma: float, cap: float, **fields: Any) -> prism.Problem:
    """|B'w|^2 + d'w^2 - mu'w + gamma |w - w0|_1"""
    defaults: dict = {"holdings": assets.drifted, "expected_return": TILT * assets.momentum}
    return prism.Problem(
        assets.daily_risk,
        risk_aversion=2.0,
        buy_cost=gamma,
        sell_cost=gamma,
        upper=max(cap, 3 / assets.size),
        **defaults | fields,
    )


def scenario(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """S1 to S3. Seed 0 is the panel as it stands; any other seed disturbs holdings and tilt."""
    assets = panel_universe(market)
    gamma, cap, tilt = {"S1": (0.005, 0.03, 1), "S2": (0.002, 0.012, 1), "S3": (0.01, 0.03, 1.5)}[
        recipe.family
    ]
    holdings = np.full(assets.size, 1 / assets.size) if recipe.family == "S3" else assets.drifted
    if recipe.seed:
        holdings, tilt = _disturbed(holdings, random), tilt * random.uniform(0.6, 1.4)
    tilted = tilt * TILT * assets.momentum
    return _transition(assets, gamma, cap, holdings=holdings, expected_return=tilted)


def _disturbed(holdings: np.ndarray, random: Generator) -> np.ndarray:
    moved = np.maximum(holdings + random.normal(0, 0.3 / len(holdings), len(holdings)), 0)
    return moved / moved.sum()


def transition_account(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    assets = _assets(recipe, market)
    return _transition(
        assets,
        gamma=random.uniform(0.002, 0.008),
        cap=0.01 if assets.resampled else 0.03,
        holdings=_disturbed(assets.drifted, random),
        expected_return=TILT * assets.momentum * random.uniform(0.6, 1.4),
    )


def transition(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """An account on the panel itself, or the extension at any other size."""
    assets = _assets(recipe, market)
    if assets.resampled:
        return _transition(assets, gamma=0.005, cap=0.01)
    return transition_account(recipe, market, random)


def _benchmark(n: int, seed: int) -> np.ndarray:
    sizes = np.random.default_rng([seed, n, 2]).lognormal(0, 1.2, n)
    return sizes / sizes.sum()


@lru_cache(maxsize=1)
def _shared_bands(assets: AssetSample, seed: int) -> list[prism.Exposure]:
    benchmark = _benchmark(assets.size, seed)
    return [rules.sector_bands(assets, benchmark), rules.factor_bands(assets, benchmark)]


def tracking(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """A direct-indexing account. The benchmark belongs to the universe."""
    n = recipe.n
    benchmark = _benchmark(n, recipe.seed)
    holdings = benchmark * random.lognormal(0, 0.3, n)
    cost = random.uniform(0.5e-4, 2.5e-4, n)
    return prism.Problem(
        _assets(recipe, market).annual_risk,
        holdings=holdings / holdings.sum(),
        benchmark=benchmark,
        risk_aversion=10.0,
        buy_cost=cost,
        sell_cost=cost,
        upper=np.maximum(0.01, 3 * benchmark),
    )


def _ruled(
    base: Callable, spare_turnover: float, recipe: Recipe, market: Market, random: Generator
) -> prism.Problem:
    problem, assets = base(recipe, market, random), _assets(recipe, market)
    return rules.with_rules(
        problem, assets, random, spare_turnover=spare_turnover, rows=recipe.rows
    )


def tracking_impact(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """Tracking with rules, where a trade of 1% of the account costs a further 5 to 20 bp."""
    problem = FAMILIES["tracking_rules"](recipe, market, random)
    return problem.replace(impact=random.uniform(0.005, 0.02, recipe.n))


def bundle(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """B0 is a tilted tracking account with a budget and a box. Each later bundle adds a rule."""
    level, assets = BUNDLES.index(recipe.family), _assets(recipe, market)
    problem = tracking(recipe, market, random)
    tilt = 5e-4 * assets.momentum * random.uniform(0.6, 1.4)
    excluded = rules.exclusions(recipe.n, random)
    tax_proxy = 0.2 * np.maximum(random.normal(0, 0.02, recipe.n), 0)  # a rate times a gain
    cost = problem.buy_cost if level >= 1 else 0.0
    return problem.replace(
        expected_return=tilt,
        buy_cost=cost,
        sell_cost=cost + tax_proxy if level >= 5 else cost,
        upper=np.where(excluded, 0.0, problem.upper) if level >= 4 else problem.upper,
        constraints=_shared_bands(assets, recipe.seed)[: max(level - 1, 0)],
    )


def mixed(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """The bundles in turn, by account number."""
    return bundle(replace(recipe, family=BUNDLES[recipe.account % len(BUNDLES)]), market, random)


def dense(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """A covariance of as many days as the panel has, so singular at the larger sizes."""
    days, n = len(market.returns), recipe.n
    if n <= market.size:
        names = random.choice(market.size, n, replace=False)
        returns, momentum = (
            market.returns.to_numpy()[:, names],
            panel_universe(market).momentum[names],
        )
    else:
        assets = _assets(recipe, market)
        returns = random.standard_normal((days, n)) * np.sqrt(assets.specific_variance)
        returns += random.standard_normal((days, assets.loadings.shape[1])) @ assets.loadings.T
        momentum = assets.momentum
    return _mean_variance(YEAR * _covariance(returns, recipe.family), TILT * momentum)


def _covariance(returns: np.ndarray, estimator: str) -> np.ndarray:
    if estimator == "dense":
        return np.cov(returns, rowvar=False)
    from sklearn.covariance import OAS, LedoitWolf

    kind = {"ledoit_wolf": LedoitWolf, "oas": OAS}[estimator]
    return kind(store_precision=False).fit(returns).covariance_


def industries(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    """The 30 industries, with moments from a random run of 20 years."""
    months = market.industries.to_numpy()
    start = random.integers(max(len(months) - 240, 1))
    window = months[start : start + 240]
    return _mean_variance(12 * np.cov(window, rowvar=False), 12 * window.mean(axis=0))


def _mean_variance(covariance: np.ndarray, expected_return: np.ndarray) -> prism.Problem:
    return prism.Problem(
        prism.DenseRisk(covariance, assume_psd=True),
        expected_return=expected_return,
        risk_aversion=10.0,
        upper=max(0.01, 5 / len(covariance)),
    )


def tax(recipe: Recipe, market: Market, random: Generator) -> prism.Problem:
    from prism.evidence.instances.tax_accounts import tax_account

    return tax_account(market.prices, recipe.seed)


FAMILIES: dict[str, Callable[[Recipe, Market, Generator], prism.Problem]] = {
    **dict.fromkeys(("S1", "S2", "S3"), scenario),
    **dict.fromkeys(BUNDLES, bundle),
    **dict.fromkeys(("dense", "ledoit_wolf", "oas"), dense),
    "industries": industries,
    "mixed": mixed,
    "tax": tax,
    "tracking": tracking,
    "tracking_impact": tracking_impact,
    "tracking_rules": partial(_ruled, tracking, 0.12),
    "transition": transition,
    "transition_account": transition_account,
    "transition_rules": partial(_ruled, transition, 0.3),
}
