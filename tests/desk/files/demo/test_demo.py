import numpy as np
import pytest
from scipy.optimize import linprog

import prism
from prism.desk.files.accounts.reader import read_accounts
from prism.desk.files.demo.example_folder import write_demo

BANDS = ("sector band", "factor band")


def demo(folder, *sizes, **options):
    write_demo(folder, *sizes, **options)
    book = read_accounts(folder)
    return book, [book.account(name) for name in book.names]


def is_feasible(problem):
    rows = [sign * rule.matrix for rule in problem.constraints for sign in (1, -1)]
    limits = [limit for rule in problem.constraints for limit in (rule.upper, -rule.lower)]
    size = problem.risk.size
    return linprog(
        np.zeros(size),
        A_ub=np.vstack(rows) if rows else None,
        b_ub=np.concatenate(limits) if rows else None,
        A_eq=np.ones((1, size)),
        b_eq=[problem.budget],
        bounds=np.column_stack([problem.lower, problem.ceiling]),
    ).success


@pytest.mark.parametrize("assets", [1, 2, 3, 12, 40, 300])
@pytest.mark.parametrize("seed", [0, 1])
def test_every_account_is_feasible(tmp_path, assets, seed):
    _, accounts = demo(tmp_path, 12, assets, seed=seed)
    assert [is_feasible(account.problem) for account in accounts] == [True] * 12


def test_each_bundle_adds_one_family(tmp_path):
    _, accounts = demo(tmp_path, 6, 100, taxable=False)
    families = [
        (
            problem.buy_cost.any(),
            *(name in {rule.name for rule in problem.constraints} for name in BANDS),
            (problem.upper == 0).any(),
            (problem.sell_cost > problem.buy_cost).any(),
        )
        for problem in (account.problem for account in reversed(accounts))
    ]
    assert families == [(True,) * bundle + (False,) * (5 - bundle) for bundle in range(6)]
    assert all(account.problem.tax is None and account.trading is None for account in accounts)


def test_only_a_small_demo_is_taxable_by_default(tmp_path):
    _, accounts = demo(tmp_path / "small", 6, 50)
    assert "no_buy" in set(accounts[0].problem.tax.restricted["restriction"])
    assert all(account.trading is not None for account in accounts)
    write_demo(tmp_path / "large", 51, 2000)
    assert not (tmp_path / "large" / "lots.csv").exists()


def test_the_commented_settings_work_when_uncommented(tmp_path):
    write_demo(tmp_path, 1, 50)
    path = tmp_path / "prism.toml"
    text = path.read_text().replace("# turnover", "turnover").replace("# impact", "impact")
    path.write_text(text.replace("rules = []", 'rules = ["carbon"]'))
    problem = read_accounts(tmp_path).account("acct-0001").problem
    assert [rule.name for rule in problem.constraints] == [*BANDS, "turnover", "carbon"]
    assert problem.impact[0] == 0.001


def test_the_seed_decides_every_byte(tmp_path):
    seeds = {"a": 0, "b": 0, "c": 1}
    a, b, c = (demo(tmp_path / name, 3, 20, seed=seed)[0].digests for name, seed in seeds.items())
    assert a == b != c


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "holdings.csv").write_text("mine")
    for target in (tmp_path, tmp_path / "holdings.csv", tmp_path / "holdings.csv" / "below"):
        with pytest.raises(prism.InputError, match=r"already exists|cannot be written"):
            write_demo(target, 1, 5)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("sizes", [(0, 5), (5, -1), (1.5, 5), (10**9, 5), (50_000, 10**6)])
def test_bad_sizes_are_refused_before_anything_is_written(tmp_path, sizes):
    with pytest.raises(prism.InputError, match=r"whole number|limit"):
        write_demo(tmp_path / "demo", *sizes)
    assert not (tmp_path / "demo").exists()
