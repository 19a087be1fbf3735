"""Every field and kind of rule goes into the store, and comes back as it was."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import prism
from prism.desk.audit.inputs import Packer, Unpacker
from prism.desk.audit.verify import verify
from prism.model.constraints import KINDS
from prism.model.problem import PER_ASSET_FIELDS, SCALAR_FIELDS
from tests.desk.batch.books import TICKERS, mandates, problems, rows, statuses

BASE = problems(1)["a0"]
SIZE = BASE.risk.size


def stored_again(problem):
    blobs = {}
    digest = Packer().problem(blobs, problem)
    return digest, Unpacker(blobs).problem(digest)


@pytest.mark.parametrize("field", [*PER_ASSET_FIELDS, *SCALAR_FIELDS])
def test_each_field_of_a_problem_is_stored(field):
    digest, back = stored_again(BASE.replace(**{field: 0.0123}))
    assert np.all(getattr(back, field) == 0.0123)
    assert digest != stored_again(BASE)[0]


@pytest.mark.parametrize("budget", [None, (0.9, 1.1), (-np.inf, 1.0), 0.0])
def test_each_form_of_budget_is_stored(budget):
    problem = BASE.replace(budget=budget)
    assert stored_again(problem)[1].budget_limits == problem.budget_limits


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"gains"}))
def test_each_kind_of_rule_is_stored(kind):
    options = {"name": "mine"} | ({} if kind == "names" else {"penalty": 0.25})
    if kind in ("exposure", "policy"):
        names = [f"issuer {row}" for row in range(40)]
        limits = [np.linspace(0.1, 0.2, 40)] * (1 + (kind == "exposure"))
        rule = KINDS[kind](sparse.eye_array(40, SIZE).tocsr(), *limits, row_names=names, **options)
    else:
        rule = KINDS[kind](7, **options)
    problem = BASE.replace(constraints=[rule])
    (was,), (now,) = problem.constraints, stored_again(problem)[1].constraints
    assert (type(now), now.penalty, now.row_name(0)) == (type(was), was.penalty, was.row_name(0))
    assert np.array_equal(now.row_limits, was.row_limits)


def test_a_cap_on_names_and_a_budget_of_gains_verify_with_their_orders(tmp_path):
    lots = {"ticker": TICKERS, "quantity": 10, "cost_per_share": 80.0, "acquired": "2020-01-02"}
    terms = {"account_value": 30_000, "as_of": "2025-06-02", "short_rate": 0.4, "long_rate": 0.2}
    tax = prism.Tax(pd.DataFrame(lots), prices=dict.fromkeys(TICKERS, 100.0), **terms)
    rules = [prism.MaxNames(25), prism.GainsBudget(1200)]
    problem = BASE.replace(holdings=tax.holdings, tax=tax, constraints=rules)
    run = prism.rebalance(
        {"a": SimpleNamespace(problem=problem, trading=prism.Trading())}, out=tmp_path
    )
    orders = run.records["a"]["orders"]
    assert (orders["breaches"], verify(tmp_path).faults) == ({}, [])
    assert 1000 <= orders["realised"]["long_term"] <= 1200


def test_thousands_of_rows_make_no_document_long(tmp_path):
    size = 3000
    risk = prism.FactorRisk(np.full((size, 1), 0.1), np.full(size, 0.04))
    caps = prism.Policy(sparse.eye_array(size).tocsr(), 0.01, row_names=list(map(str, range(size))))
    problem = prism.Problem(risk, holdings=1 / size, benchmark=1 / size, constraints=[caps])
    record = prism.rebalance({"a": problem}, out=tmp_path).records["a"]
    found = verify(tmp_path)
    assert (record["status"], found.faults) == ("certified", [])
    inputs, outputs = (found.stored.document(record[f"{part}put_sha256"]) for part in ("in", "out"))
    for document in (record, outputs, found.stored.document(inputs["constraints"][0])):
        assert len(json.dumps(document)) < 2500


def test_the_newer_rules_are_recorded_and_verify(tmp_path):
    run = prism.rebalance(mandates(), out=tmp_path)
    assert set(statuses(run).values()) == {"certified"}
    assert verify(tmp_path).faults == []
    assert "leverage" in run.records["130/30"]["residuals"]
    for name, problem in mandates().items():
        solution, record = prism.solve(problem), run.records[name]
        assert record["method"] == solution.method != ""
        assert record["soft_breaches"] == pytest.approx(solution.breaches)
    assert run.records["tracking"]["active_risk"] == pytest.approx(0.01)
    (row,) = rows(tmp_path / "breaches.csv")
    assert (row["account"], row["rule"], row["kind"]) == ("soft", "odd names", "soft")
    assert float(row["size"]) == pytest.approx(run.weights("soft").iloc[1::2].sum() - 0.1)
