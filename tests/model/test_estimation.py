"""`FactorRisk.from_returns` on names that list late."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from prism import FactorRisk, InputError, InputWarning


@pytest.fixture
def returns():
    random = np.random.default_rng(0)
    common = random.normal(0, 0.01, (600, 2)) @ random.normal([[1], [0]], 0.5, (2, 30))
    return pd.DataFrame(common + random.normal(0, 0.002, (600, 30))).add_prefix("S")


def covariance(risk):
    return risk.loadings @ risk.loadings.T + np.diag(risk.specific_variance)


def test_a_late_listing_is_regressed_on_the_others_and_leaves_them_alone(returns):
    others = FactorRisk.from_returns(returns.iloc[:, 1:], 2)
    components = np.linalg.lstsq(others.loadings, returns.iloc[:, 1:].T)[0].T
    returns["S0"] = components @ [0.01, -0.003] + 0.001
    returns.loc[:399, "S0"] = np.nan
    late = FactorRisk.from_returns(returns, 2)
    assert_allclose([*late.loadings[0], late.specific_variance[0]], [0.01, -0.003, 0], atol=1e-12)
    assert_allclose(covariance(late)[1:, 1:], covariance(others))


def test_the_empty_first_row_of_a_percentage_change_is_harmless(returns):
    padded = returns.reindex(range(-1, len(returns)))
    assert_allclose(*(covariance(FactorRisk.from_returns(each, 2)) for each in (padded, returns)))


@pytest.mark.parametrize("known", [0, 1, 59])
def test_too_short_a_history_gets_average_loadings_and_a_warning(returns, known):
    returns.iloc[: len(returns) - known, 3] = np.nan
    with pytest.warns(InputWarning, match="1 of the assets, first asset 'S3'"):
        risk = FactorRisk.from_returns(returns, 2)
    others = FactorRisk.from_returns(returns.drop(columns="S3"), 2)
    assert_allclose(risk.loadings[3], others.loadings.mean(axis=0))
    assert risk.specific_variance[3] == pytest.approx(np.quantile(others.variance, 0.9))
    assert (others.loadings.sum(axis=0) > 0).all()


@pytest.mark.filterwarnings("error")
def test_few_returns_fit_few_loadings(returns):
    returns.iloc[:-7, 3] = np.nan
    assert np.count_nonzero(FactorRisk.from_returns(returns.tail(14), 5).loadings[3]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0.1, np.nan], [np.nan, 0.2]],), "two periods of some asset"),
        ((np.zeros((5, 0)),), "two periods of some asset"),
    ],
)
def test_what_cannot_be_estimated_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        FactorRisk.from_returns(*arguments)
