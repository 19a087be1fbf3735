"""Rows are stored as dense or sparse by what they hold, however they were given."""

import numpy as np
import pytest

import prism
from prism.engine.program.structure import classify

SIZE, GROUPS, SCORES = 400, 200, 10


def banded(arrange):
    """Bands on pairs of assets and on scores, which `arrange` turns into constraints."""
    random = np.random.default_rng(0)
    pairs = np.arange(SIZE) % GROUPS == np.arange(GROUPS)[:, None]
    matrix = np.vstack([pairs, random.normal(size=(SCORES, SIZE))])
    risk = prism.FactorRisk(random.normal(0, 0.1, (SIZE, 3)), 0.04)
    rules = arrange(matrix, matrix.mean(axis=1) + 1e-3)
    return prism.Problem(risk, expected_return=random.normal(0, 0.01, SIZE), constraints=rules)


def as_one(matrix, limits):
    return [prism.Policy(matrix, limits, penalty=0.005)]


def one_by_one(matrix, limits):
    return [prism.Policy(*row, penalty=0.005) for row in zip(matrix, limits, strict=True)]


def by_density(matrix, limits):
    return as_one(matrix[:GROUPS], limits[:GROUPS]) + as_one(matrix[GROUPS:], limits[GROUPS:])


@pytest.mark.parametrize("arrange", [as_one, one_by_one])
def test_scores_are_dense_and_pairs_sparse_and_each_row_keeps_its_multiplier(arrange):
    rows = classify(banded(arrange)).task.program.rows
    assert (len(rows.dense), len(rows.sparse_value)) == (1 + SCORES, SIZE)
    found, expected = (prism.solve(banded(each)) for each in (arrange, by_density))
    assert found.status == expected.status == "certified"
    assert found.weights == pytest.approx(expected.weights, abs=1e-10)
    assert np.concatenate(found.multipliers.constraints) == pytest.approx(
        np.concatenate(expected.multipliers.constraints), abs=1e-9
    )
