"""The published problem sets, as problems."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

import prism
from prism.evidence.data import formats, public_sets
from prism.evidence.data.market import Market, load_market

MOST_NAMES, LEAST_HOLDING, POINTS = 10, 0.01, 99  # as Chang, Meade, Beasley and Sharaiha chose


@dataclass(frozen=True)
class Published:
    """One problem of a set, in the form that the harness takes. `seed` is a point of a frontier."""

    family: str
    seed: int = 0
    n: int | None = None  # known once it is read

    def digest(self, market: object = None) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:12]


@lru_cache(maxsize=2)
def _read(market: Market, file: str) -> Any:
    return market.read(file)


def buy_ins() -> dict[str, public_sets.BuyIn]:
    return _read(load_market(), public_sets.BUY_IN)


def buy_in(name: str) -> prism.Problem:
    given = buy_ins()[name]
    return prism.Problem(
        prism.DenseRisk(given.covariance),
        risk_aversion=2.0,
        upper=given.upper,
        min_holding=given.lower,
        constraints=[prism.Exposure(given.mean, lower=given.least_return)],
    )


def orlib(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A market's mean returns and covariance."""
    return _read(load_market(), formats.orlib_files(name)[0])


def at_return(name: str, point: int) -> prism.Problem:
    """Least variance at one of `POINTS` even steps up the published frontier, but its top."""
    mean, covariance = orlib(name)
    returns = _read(load_market(), formats.orlib_files(name)[1])[:, 0]
    wanted = np.linspace(returns.min(), returns.max(), POINTS + 1)[point]
    rule = prism.Exposure(mean, wanted, wanted)
    return prism.Problem(prism.DenseRisk(covariance), constraints=[rule])


def with_few_names(problem: prism.Problem) -> prism.Problem:
    rules = [*problem.constraints, prism.MaxNames(MOST_NAMES)]
    return problem.replace(constraints=rules, min_holding=LEAST_HOLDING)


def program(name: str) -> public_sets.Program:
    return _read(load_market(), public_sets.PROGRAMS[name])


def as_problem(given: public_sets.Program) -> prism.Problem:
    """The set's Hessians are taken as semidefinite, as they are by every other solver."""
    rows = (given.rows, given.row_lower, given.row_upper)
    return prism.Problem(
        prism.DenseRisk(given.hessian.toarray(), assume_psd=True),
        expected_return=-given.linear,
        budget=None,
        lower=given.lower,
        upper=given.upper,
        constraints=[prism.Exposure(*rows)] if len(given.row_lower) else [],
    )
