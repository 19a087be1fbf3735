"""What `second/` holds was written by the second release, 927d7c6. Never write it again."""

import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import prism
from prism.cli import main
from tests.release import second_program

SECOND = Path(__file__).with_name("second")
NAMES = "GainsBudget InputWarning Leverage MaxNames TrackingError Volatility frontier max_sharpe"

# What the notebooks of either release import from `prism.evidence`, by module.
NOTEBOOK_IMPORTS = {
    "": "tax_plots tax_year",
    ".data.market": "load_market",
    ".draws": "Draw",
    ".experiments": "anatomy benchmark command queues start_up workflows",
    ".experiments.conflicts": "near_misses",
    ".experiments.deadlines": "deadline_grid",
    ".experiments.orders": "few_names whole_shares",
    ".experiments.queues": "batch book",
    ".families": "BUNDLES",
    ".plots": "benchmark outcomes regime_map timings",
    ".plots.convergence": "convergence",
    ".publish.notebook": "reading show_tables",
    ".regimes": "REGIMES",
    ".study": "NATIVE_PEERS Study",
}


def stored(name):
    return json.loads((SECOND / name).read_bytes())


@pytest.mark.parametrize("name", NAMES.split())
def test_the_program_uses_every_new_name_and_each_is_still_public(name):
    assert name in prism.__all__
    assert f"prism.{name}" in Path(second_program.__file__).read_text(encoding="utf-8")


def test_the_program_reads_what_it_read_then(tmp_path):
    then, now = stored("figures.json"), second_program.figures(tmp_path / "run")
    assert now.keys() == then.keys()
    for objective, earlier in zip(now.pop("at most"), then.pop("at most"), strict=True):
        assert objective <= earlier + 1e-9
    for name, figures in then.items():
        close = [pytest.approx(x, rel=1e-6, abs=1e-7) if type(x) is float else x for x in figures]
        assert now[name] == close, name


@pytest.mark.parametrize("run", ["folder-run", "python-run"])
def test_its_runs_verify_where_the_engine_cannot_be_imported(run):
    assert stored(f"{run}/run.json")["formats"]["audit"] == 2
    script = (
        "import runpy, sys; sys.modules['prism.engine'] = sys.modules['numba'] = None; "
        "runpy.run_module('prism', run_name='__main__')"
    )
    seal = stored(f"{run}/seal.json")["sha256"]
    command = [sys.executable, "-c", script, "verify", SECOND / run, "--seal", seal]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout


def test_its_folder_gives_tables_that_begin_with_the_same_columns(tmp_path):
    run, then = tmp_path / "run", SECOND / "folder-run"
    assert main(["rebalance", str(SECOND / "accounts"), "--out", str(run), "--no-progress"]) == 1
    assert main(["verify", str(run)]) == 0
    for table in then.glob("*.csv"):
        columns = list(pd.read_csv(table).columns)
        assert list(pd.read_csv(run / table.name).columns)[: len(columns)] == columns
    now, earlier = (pd.read_csv(each / "accounts.csv", index_col=0) for each in (run, then))
    alone = ["acct-0003", "acct-0005", "acct-0006"]  # convex, and in no household
    assert now.loc[alone, "status"].tolist() == earlier.loc[alone, "status"].tolist()
    objectives = pytest.approx(earlier.loc[alone, "objective"].tolist(), rel=1e-7, nan_ok=True)
    assert now.loc[alone, "objective"].tolist() == objectives


def test_its_rolled_folder_reads_as_it_did(capsys):
    main(["inspect", str(SECOND / "rolled"), "--json"])
    now = {account["account"]: account for account in json.loads(capsys.readouterr().out)}
    then = [account for account in stored("rolled.json") if not account["error"]]
    assert len(then) == 5
    for account in then:
        assert {key: now[account["account"]][key] for key in account} == account


def test_its_run_rolls_to_the_same_positions(tmp_path, capsys):
    out = str(tmp_path / "next")
    assert main(["roll", str(SECOND / "accounts"), str(SECOND / "folder-run"), "--out", out]) < 2
    capsys.readouterr()
    main(["inspect", out, "--json"])
    now = {account["account"]: account for account in json.loads(capsys.readouterr().out)}
    for account in stored("rolled.json"):
        if not account["error"]:
            assert now[account["account"]]["positions"] == account["positions"]
            assert now[account["account"]]["cash"] == pytest.approx(account["cash"], abs=0.011)


def test_its_pickles_load_and_solve():
    pickled = (SECOND / "objects.pickle").read_bytes()
    problems, solutions, trading, orders, best, report = pickle.loads(pickled)
    for name, problem in problems.items():
        then = solutions[name]
        assert prism.check(problem, then.weights, then.multipliers).status == then.status, name
        now = prism.solve(problem, start=then)
        if then.status == "feasible":
            assert then.bound - 1e-9 <= now.objective <= then.objective + 1e-9, name
        else:
            assert now.status == then.status, name
            assert now.objective == pytest.approx(then.objective, rel=1e-7, nan_ok=True), name
    again = prism.make_orders(problems["taxed"], solutions["taxed"], trading)
    assert orders.bound - 1e-9 <= again.objective <= orders.objective + 1e-9
    assert len(orders.table) and len(orders.lots) and best.sharpe > 0 and report.breaches
    assert list(solutions["soft"].binding.columns) == ["side", "limit", "price"]


@pytest.mark.parametrize(("module", "names"), NOTEBOOK_IMPORTS.items())
def test_what_released_notebooks_import_is_still_there(module, names):
    path = f"prism.evidence{module}"
    __import__(path, fromlist=names.split())
    assert all(hasattr(import_module(path), name) for name in names.split())
