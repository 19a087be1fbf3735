import numpy as np
import pytest

import prism
from prism.evidence.data.market import load_market
from prism.evidence.experiments.workflows import WEEK, walk
from prism.evidence.instances.families import FAMILIES, Recipe, rebuilt
from prism.evidence.instances.universe import YEAR


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"tax"}))
def test_a_seed_fixes_the_instance_and_another_changes_it(family):
    first, again, other = (prism.solve(Recipe(family, 200, seed).build()) for seed in (1, 1, 2))
    assert first.status == other.status == "certified"
    assert first.objective == again.objective != other.objective


def test_digests_tell_recipes_apart():
    recipes = [Recipe("tracking", 50), Recipe("tracking", 50, 1), Recipe("tracking", 50, k=5)]
    assert len({recipe.digest(load_market()) for recipe in recipes}) == 3


def test_a_rebuilt_problem_shares_no_risk_model():
    problem = Recipe("tracking_rules", 200).build()
    fresh = rebuilt(problem)
    assert fresh.risk is not problem.risk
    assert prism.solve(fresh).objective == pytest.approx(prism.solve(problem).objective)


def test_the_walk_forward_sees_no_later_price():
    prices = load_market().prices.to_numpy()[:, :40]
    altered = prices.copy()
    altered[YEAR + WEEK + 1 :] *= np.random.default_rng(0).uniform(0.7, 1.3, 40)
    usual, changed = ([each.weights for each, _ in walk(p, 3)] for p in (prices, altered))
    assert np.array_equal(usual[:2], changed[:2])
    assert not np.allclose(usual[2], changed[2])
