"""Small risk models and returns for sweeps."""

import numpy as np
import pandas as pd

import prism

NAMES = list("ABCDEF")


def market(dense=True, size=6, labels=None, seed=0):
    rng = np.random.default_rng(seed)
    loadings, specific = rng.normal(0.1, 0.1, (size, 2)), rng.uniform(0.02, 0.1, size)
    if dense:
        covariance = loadings @ loadings.T + np.diag(specific)
        return prism.DenseRisk(pd.DataFrame(covariance, labels, labels) if labels else covariance)
    return prism.FactorRisk(pd.DataFrame(loadings, labels) if labels else loadings, specific)


def returns(count, size=6):
    return np.random.default_rng(1).normal(0.05, 0.03, (count, size))
