"""A rebuild against the committed run on the simulated market, with that run's own rows."""

import re
import shutil

import pandas as pd
import pytest

import prism
from prism.evidence.data.market import Market
from prism.evidence.harness.runs import NamedRun
from prism.evidence.instances.families import Recipe
from prism.evidence.publish import commands
from tests.evidence.publish.synthetic import ROOT, make_checkout


@pytest.fixture
def rebuilt(tmp_path, monkeypatch):
    """A rebuild that found just what the committed run did."""
    monkeypatch.chdir(make_checkout(tmp_path))
    for name in ("simulated", "quick"):
        shutil.copytree(ROOT / "results/simulated", tmp_path / "results" / name)
    return NamedRun("quick", tmp_path)


def change(run, experiment, query, edit):
    """Edit the first of PRISM's rows that fits `query`, or with no edit drop it."""
    path = run.results / f"{experiment}.csv"
    rows = pd.read_csv(path, dtype={"case": str})
    at = rows.query(f"solver == 'PRISM' and device == 'cpu' and {query}").index[0]
    for field, value in edit(rows.loc[at]).items() if edit else ():
        rows.loc[at, field] = value
    (rows if edit else rows.drop(at)).to_csv(path, index=False)


def scaled(factor):
    return lambda row: {"objective": factor * row["objective"]}


def test_a_faithful_rebuild_counts_its_matches_and_last_bits_do_not_matter(rebuilt, capsys):
    change(rebuilt, "e7", "case == 'S1'", scaled(1 + 1e-13))
    assert commands.compare("quick") == 0
    said = capsys.readouterr().out
    counts = re.search(r"simulated run, (\d+) of \1 objectives and (\d+) of \2 proofs", said)
    assert int(counts[1]) > 100
    assert "the sum over the queue's 500 accounts" in said


@pytest.mark.parametrize(
    ("experiment", "query", "edit", "complaint"),
    [
        ("e7", "case == 'S1'", scaled(1 + 1e-7), "e7 S1 .*: its objective is"),
        ("e5", "case == 'queue'", scaled(1 + 1e-7), "e5 queue .*: its objective is"),
        ("e12", "lane == 'orders' and gap > 0", lambda _: {"objective": 1.0}, "objective is 1.0"),
        ("e10", "case == 'bonds'", None, "e10 bonds .*: it is missing"),
        ("e10", "case == 'bonds'", lambda _: {"instance": "other"}, "it is missing"),
        ("e10", "case == 'bonds'", lambda _: {"status": "feasible"}, "and was certified"),
        ("e11", "status == 'infeasible'", lambda _: {"status": "timeout"}, "and was infeasible"),
    ],
)
def test_one_wrong_answer_fails_the_rebuild(rebuilt, capsys, experiment, query, edit, complaint):
    change(rebuilt, experiment, query, edit)
    assert commands.compare("quick") == 1
    assert re.search(f"DIFFERS: .*{complaint}", capsys.readouterr().out)


def test_a_missed_deadline_is_the_machines_and_fails_nothing(rebuilt):
    change(rebuilt, "e4", "case == 'grid' and status == 'certified'", lambda _: {"status": "late"})
    assert commands.compare("quick") == 0


def test_the_engine_still_finds_the_committed_optima():
    rows = NamedRun("simulated", ROOT).rows("e9")
    rows = rows.query("solver == 'PRISM' and n == 478 and case == family")
    assert len(rows) >= 4
    for row in rows.itertuples():
        recipe = Recipe(row.family, int(row.n), int(row.seed))
        assert recipe.digest(Market(None)) == row.instance
        solution = prism.solve(recipe.build(Market(None)))
        assert solution.objective == pytest.approx(row.objective, rel=1e-9)
