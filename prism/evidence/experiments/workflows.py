"""Checks that take many small solves: published frontiers, a walk-forward, random universes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

import prism
from prism.evidence.data import formats
from prism.evidence.data.market import load_market
from prism.evidence.harness.calls import Trial, rechecked
from prism.evidence.harness.rows import Row
from prism.evidence.harness.tally import tally
from prism.evidence.instances.families import TILT, Recipe
from prism.evidence.instances.universe import YEAR, momentum_of
from prism.evidence.study import Study

WALK_NAMES, WEEK = 131, 5
_LARGEST_UNIVERSE = 50


def published_frontiers(study: Study, points: int) -> None:
    """`points` evenly spaced points of each OR-Library frontier, where the data has them."""
    for name in () if study.replaying else formats.ORLIB_SETS:
        market, files = load_market(), formats.orlib_files(name)
        present = all(map(market.has, files))
        size = len(market.read(files[0])[0]) if present else 0
        refusal = "" if present else "the published frontiers are part of the real data"
        _record(study, Recipe(name, size), partial(_frontier, name, points), refusal)


def walk_forward(study: Study, weeks: int) -> None:
    recipe = Recipe("walk_forward", WALK_NAMES, study.seed, account=weeks)
    _record(study, recipe, partial(_walk, study.seed, weeks))


def random_universes(study: Study, count: int) -> None:
    recipe = Recipe("random_universes", _LARGEST_UNIVERSE, study.seed, account=count)
    _record(study, recipe, partial(_universes, study.seed, count))


def _record(study: Study, recipe: Recipe, work: Callable[[], Row], refusal: str = "") -> None:
    trial = Trial(recipe, "native")
    study.record(recipe.family, trial, partial(study.call, trial, work), refusal)


def _solved(problem: prism.Problem) -> tuple[prism.Solution, Row]:
    solution = prism.solve(problem, device="cpu")
    return solution, _outcome(problem, solution)


def _outcome(problem: prism.Problem, solution: prism.Solution) -> Row:
    return rechecked(problem, solution) | {"seconds": solution.timings["total"]}


def _frontier(name: str, points: int) -> Row:
    (mean, covariance), published = map(load_market().read, formats.orlib_files(name))
    chosen = np.unique(np.linspace(0, len(published) - 1, points).round().astype(int))
    returns, variances = published[chosen].T
    problem = prism.Problem(prism.DenseRisk(covariance), expected_return=mean)
    table = prism.frontier(problem, np.minimum(returns, mean.max()), device="cpu")
    outcomes = [_outcome(each.problem, each) for each in table.solution]
    errors = table.risk**2 / variances - 1
    return tally(outcomes, len(chosen)) | {"error": float(np.abs(errors).max())}


def walk(prices: NDArray, weeks: int) -> Iterator[tuple[prism.Solution, Row]]:
    """Weekly rebalances, from the first day that has a year behind it."""
    holdings = np.full(prices.shape[1], 1 / prices.shape[1])
    for today in range(YEAR, len(prices) - WEEK, WEEK)[:weeks]:
        solution, outcome = _solved(_weekly_problem(prices[today - YEAR : today + 1], holdings))
        yield solution, outcome
        held = holdings if solution.weights is None else solution.weights
        grown = held * prices[today + WEEK] / prices[today]
        holdings = grown / grown.sum()


def _weekly_problem(past: NDArray, holdings: NDArray) -> prism.Problem:
    returns = past[1:] / past[:-1] - 1
    return prism.Problem(
        prism.FactorRisk.from_returns(returns * np.sqrt(YEAR), 10),
        holdings=holdings,
        expected_return=TILT * momentum_of(past),
        risk_aversion=5.0,
        buy_cost=5e-4,
        sell_cost=5e-4,
        upper=0.05,
        constraints=[prism.Turnover(0.2)],
    )


def _walk(seed: int, weeks: int) -> Row:
    prices = load_market().prices.to_numpy()
    names = np.random.default_rng([seed, 3]).choice(prices.shape[1], WALK_NAMES, replace=False)
    outcomes = [outcome for _, outcome in walk(prices[:, names], weeks)]
    return tally(outcomes, len(outcomes))


def _universes(seed: int, count: int) -> Row:
    returns, random = load_market().returns.to_numpy(), np.random.default_rng([seed, 4])
    outcomes = []
    for _ in range(count):
        size = random.integers(20, _LARGEST_UNIVERSE + 1)
        start = random.integers(len(returns) - YEAR)
        year = returns[start : start + YEAR, random.choice(returns.shape[1], size, replace=False)]
        problem = prism.Problem(
            prism.DenseRisk(YEAR * np.cov(year, rowvar=False)),
            holdings=random.dirichlet(np.full(size, 5.0)),
            expected_return=YEAR * year.mean(axis=0),
            risk_aversion=10 ** random.uniform(0, 2),
            buy_cost=5e-4,
            sell_cost=5e-4,
            upper=0.15,
        )
        outcomes.append(_solved(problem)[1])
    return tally(outcomes, count)
