"""The rules that the instance families put on an account."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import prism
from prism.evidence.instances.universe import AssetSample, standardised

BASE_ROWS = 18  # 11 sectors, 5 factors and 2 policies


def sector_bands(assets: AssetSample, centre: NDArray) -> prism.Exposure:
    return _bands(_membership(assets.sector), centre, 0.005, "sector")


def factor_bands(assets: AssetSample, centre: NDArray) -> prism.Exposure:
    return _bands(standardised(assets.loadings[:, :5]).T, centre, 0.02, "factor")


def exclusions(n: int, random: np.random.Generator) -> NDArray:
    """A mask of 3% of the names."""
    return random.permutation(n) < round(0.03 * n)


def with_rules(
    problem: prism.Problem,
    assets: AssetSample,
    random: np.random.Generator,
    *,
    spare_turnover: float,
    rows: int = BASE_ROWS,
) -> prism.Problem:
    """Bands, policies, exclusions and a turnover budget, around the benchmark or the holdings.

    Rows beyond the basic ones are sparse bands on industries.
    """
    centre = problem.benchmark if problem.benchmark.any() else problem.holdings
    excluded = exclusions(assets.size, random)
    scores = random.lognormal(0, 1, (2, assets.size))  # skewed, as carbon intensities are
    rules = [
        sector_bands(assets, centre),
        factor_bands(assets, centre),
        prism.Policy(scores, 0.95 * scores @ centre),
        prism.Turnover(2 * problem.holdings[excluded].sum() + spare_turnover),
    ]
    if rows > BASE_ROWS:
        industries = _membership(random.permutation(assets.size) % (rows - BASE_ROWS))
        # An industry may be short of whatever its excluded names weigh.
        width = 0.002 + industries @ (centre * excluded)
        rules.append(_bands(industries, centre, width, "industry"))
    return problem.replace(upper=np.where(excluded, 0.0, problem.upper), constraints=rules)


def _membership(group: NDArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def _bands(matrix: NDArray, centre: NDArray, width: float | NDArray, name: str) -> prism.Exposure:
    middle = matrix @ centre
    return prism.Exposure(matrix, middle - width, middle + width, name=name)
