"""A slice of the stress run, and every instance that it has caught."""

import pytest

from prism.checks import tree
from prism.desk.audit.format_1 import check_as_format_1
from tests.stress import discrete, fooling, invariances, kinds
from tests.stress.regimes import REGIMES
from tests.stress.verdict import fault

CAUGHT = {
    kinds.absurd_return: [2423],
    kinds.arbitrage: [363, 1299, 2209, 3171, 7825, 10867],
    kinds.conflict_in_combination: [361, 2389, 2909, 3507, 4261],
    kinds.empty_rows: [1048],
    kinds.exact_turnover: [3342],
    kinds.few_observations: [2566, 3242, 11362],
    kinds.identical_assets: [1133],
    kinds.linear_program: [1837, 2617, 3059, 4021],
    kinds.no_specific_risk: [718, 13198],
    kinds.opposing_rows: [295, 2713],
    kinds.single_point: [1598, 2820],
    kinds.tightened_rules: [154],
    kinds.weights_in_currency: [159, 643, 809, 1827, 4596],
    kinds.zero_turnover: [2509, 3849, 4185, 4251, 5187, 7709],
    kinds.zero_width_bands: [2480, 5158],
}


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_every_instance_ends_with_a_proof(kind):
    seeds = [*range(20), *CAUGHT.get(kind, ())]
    assert {seed: found for seed in seeds if (found := fault(kind, seed))} == {}


@pytest.mark.parametrize("regime", REGIMES)
def test_so_does_every_regime(regime):
    assert {seed: found for seed in range(6) if (found := fault(regime, seed))} == {}


@pytest.mark.parametrize("trial", discrete.TRIALS)
def test_so_does_every_small_discrete_problem_and_no_false_tree_passes(trial):
    assert {seed: found for seed in range(40) if (found := trial(seed))} == {}


def test_the_search_for_false_trees_catches_checks_that_leave_out_a_branch(monkeypatch):
    divide = tree._divide
    monkeypatch.setattr(tree, "_divide", lambda *given: [divide(*given)[0]] * 2)
    assert any(discrete.false_tree(seed) for seed in range(40))
    assert any(discrete.false_tree_of_orders(seed) for seed in range(40))


@pytest.mark.parametrize("search", fooling.SEARCHES)
def test_no_search_fools_the_checks(search):
    assert {seed: found for seed in range(60) if (found := search(seed))} == {}


@pytest.mark.parametrize("search", fooling.SEARCHES)
def test_each_search_fools_tolerances_that_scale_with_the_largest_number(search):
    assert any(search(seed, check_as_format_1) for seed in range(60))


@pytest.mark.parametrize("change", invariances.CHANGES)
def test_an_equivalent_problem_has_the_same_status_and_optimum(change):
    assert {seed: found for seed in range(40) if (found := invariances.fault(change, seed))} == {}


@pytest.mark.parametrize("seed", [4611, 6629, 7340, 7485])
def test_ordinary_slopes_are_resolved_beside_huge_multipliers(seed):
    assert fault(kinds.absurd_return, seed) is None
