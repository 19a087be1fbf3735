import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info

import prism
from prism.desk.audit.verify import verify
from prism.desk.batch import chunks, local
from tests.desk.batch.books import audit, problems, rows, snapshot, statuses
from tests.drafts import Draft


@pytest.mark.parametrize("workers", [1, 3])
def test_a_book_gives_what_single_solves_give(tmp_path, workers):
    book = problems(7)
    run = prism.rebalance(iter(book.items()), out=tmp_path, workers=workers)
    assert list(run.records) == list(book)
    for name, problem in book.items():
        alone = prism.solve(problem)
        pd.testing.assert_series_equal(run.weights(name), alone.weights, check_exact=True)
        pd.testing.assert_series_equal(run.trades(name), alone.trades, check_exact=True)
        assert run.records[name]["residuals"] == alone.residuals
    assert verify(tmp_path, run.seal).faults == []


@pytest.mark.parametrize("kind", ["weight", "trade"])
def test_the_tables_hold_every_entry_that_is_not_zero(tmp_path, kind):
    run = prism.rebalance(problems(3), out=tmp_path)
    table = {(r["account"], r["ticker"]): float(r[kind]) for r in rows(tmp_path / f"{kind}s.csv")}
    vectors = {name: getattr(run, f"{kind}s")(name) for name in run.records}
    expected = {(name, t): v for name in vectors for t, v in vectors[name].items() if v}
    assert table == pytest.approx(expected, abs=1e-15, rel=0)


def test_the_summary_follows_from_the_records(tmp_path):
    run = prism.rebalance(problems(4) | {"bad": None}, out=tmp_path, window="25m", workers=2)
    times = sorted(r["timings"]["total"] for r in audit(tmp_path) if r["account"] != "bad")
    expected = {"accounts": 5, "completed": 4, "missed_rate": 0, "audit_coverage": 1, "workers": 2}
    expected |= {"p50_seconds": times[1], "p99_seconds": times[3], "window_seconds": 1500}
    assert {name: run.summary[name] for name in expected} == expected
    assert json.loads((tmp_path / "summary.json").read_text()) == run.summary


def test_a_run_in_memory_claims_no_audit_trail():
    run = prism.rebalance(problems(2))
    assert (run.folder, run.seal, run.summary["audit_coverage"]) == (None, None, 0)
    assert run.weights("a1").sum() == pytest.approx(1)


def test_an_empty_book_is_a_sealed_run(tmp_path):
    assert prism.rebalance({}, out=tmp_path).summary["accounts"] == 0
    assert verify(tmp_path).faults == []


@pytest.mark.parametrize(
    ("device", "why"), [("cpu", "asked for"), ("auto", "30 assets, below the GPU threshold")]
)
def test_the_record_names_the_route_and_why(tmp_path, device, why):
    prism.rebalance(problems(1), out=tmp_path, device=device)
    assert audit(tmp_path)[0]["device"] == "cpu"
    assert audit(tmp_path)[0]["route"].startswith(why)


def test_every_kind_of_problem_survives_storage(tmp_path):
    book = {f"file {seed}": Draft(seed).problem() for seed in range(40)}
    first = problems(1)["a0"]
    policy = prism.Policy(sparse.csr_array(np.eye(2, 30)), 0.03)
    book["sparse"] = first.replace(constraints=[policy])
    run = prism.rebalance(book, out=tmp_path)
    assert set(statuses(run).values()) == {"certified"}
    assert verify(tmp_path).faults == []


def test_each_bad_account_has_its_own_status_and_stops_no_other(tmp_path, monkeypatch):
    good, crashing = problems(2).values()

    def solve(problem, **options):
        if problem is crashing:
            raise FloatingPointError("overflow")
        return prism.solve(problem, **options)

    def raises(error):
        def build():
            raise error

        return build

    monkeypatch.setattr(chunks, "solve", solve)
    monkeypatch.setattr(chunks, "solve_together", lambda *_: 1 / 0)
    riskless = prism.FactorRisk(np.zeros((2, 1)), np.zeros(2))
    book = [
        ("nan", lambda: good.replace(holdings=np.nan), "invalid_input", "holdings is NaN"),
        ("text", "problem", "invalid_input", "is a str"),
        ("key", raises(KeyError("XYZ")), "invalid_input", "KeyError: 'XYZ'"),
        ("huge", raises(MemoryError()), "allocation_failure", "MemoryError"),
        ("crash", crashing, "numerical_failure", "overflow"),
        ("capped", good.replace(upper=0.01), "infeasible", "budget"),
        ("free", prism.Problem(riskless, expected_return=[1, 0], lower=-np.inf), "unbounded", ""),
        ("good", good, "certified", "optimal"),
        ("good", good, "invalid_input", "also called 'good'"),
    ]
    run = prism.rebalance([entry[:2] for entry in book], out=tmp_path)
    for (*_, status, reason), record in zip(book, run.records.values(), strict=True):
        assert record["status"] == status
        assert reason in record["explanation"]
    assert run.weights("capped") is None
    assert {row["account"] for row in rows(tmp_path / "trades.csv")} == {"good"}
    assert verify(tmp_path).faults == []


def test_names_stay_text_and_never_become_paths(tmp_path):
    names = ["=1+1", "../up", 'a,"b"\nc', "007", "Müller", "", "\ud800"]
    prism.rebalance(zip(names, problems(7).values(), strict=True), out=tmp_path / "run")
    written = ["'=1+1", *names[1:-1], "\\ud800"]
    for table in ("accounts.csv", "weights.csv"):
        assert list({row["account"]: 0 for row in rows(tmp_path / "run" / table)}) == written
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert verify(tmp_path / "run").faults == []


def test_blas_has_one_thread_during_a_run_and_is_then_restored():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    problem, seen = problems(1)["a0"], []
    prism.solve(problem)
    before = threads()
    prism.rebalance({"a": lambda: seen.append(threads()) or problem})
    assert seen[0] <= {1}
    assert threads() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers is 0"),
        ({"workers": 1.5}, "workers is 1.5"),
        ({"window": "soon"}, "window is 'soon'"),
        ({"device": "tpu"}, "device is 'tpu'"),
        ({"scheduler": ""}, "scheduler is ''"),
        ({"resume": True}, "resume needs out"),
        ({"out": 3}, "out is 3"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(prism.InputError, match=message):
        prism.rebalance(problems(1), **options)


def test_accounts_without_names_are_refused_and_leave_no_run(tmp_path):
    with pytest.raises(prism.InputError, match="pairs"):
        prism.rebalance(list(problems(2).values()), out=tmp_path)
    assert prism.rebalance(problems(2), out=tmp_path).summary["completed"] == 2


def test_a_missing_gpu_stops_the_run_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "gpu_unavailable", lambda: "there is no driver")
    with pytest.raises(prism.InputError, match="there is no driver"):
        prism.rebalance(problems(1), out=tmp_path, device="gpu")
    assert snapshot(tmp_path) == {}
