"""Accounts are solved in chunks, and none is the worse for its company."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

import prism
from prism.desk.audit.verify import verify
from prism.desk.batch import chunks, entry
from prism.desk.batch.entry import Entry, blank_record
from tests.desk.batch.books import audit, problems, statuses
from tests.desk.batch.test_window import once_recorded
from tests.stress.kinds import KINDS
from tests.stress.sweeps import variations

_OF_THE_CLOCK = {"timings", "elapsed", "recorded", "arrays_end", "previous", "sha256"}


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    """The problems that went to `solve`. No chunk is cut by the clock."""
    seen = []

    def solve(problem, **options):
        seen.append(problem)
        return prism.solve(problem, **options)

    monkeypatch.setattr(chunks, "solve", solve)
    monkeypatch.setattr(chunks, "_FILL_SECONDS", np.inf)
    return seen


def test_only_what_the_loop_cannot_certify_goes_to_solve(tmp_path, alone):
    book = problems(9)
    book["a3"] = book["a3"].replace(upper=0.01)
    book["a5"] = book["a5"].replace(min_holding=0.01)
    run = prism.rebalance(book, out=tmp_path, workers=1)
    assert alone == [book["a5"], book["a3"]]  # the first waited for no chunk
    assert statuses(run)["a3"] == "infeasible"
    assert run.summary["completed"] == 8
    assert verify(tmp_path).faults == []


def test_the_records_depend_on_neither_the_chunks_nor_the_workers(monkeypatch):
    book = problems(20)
    tilts = np.random.default_rng(0).normal(0, 0.01, (8, 30))
    book |= {f"b{at}": book["a0"].replace(expected_return=row) for at, row in enumerate(tilts)}
    for at, limit in enumerate([0.4, np.inf, 0.3, np.inf]):
        book[f"c{at}"] = book["a1"].replace(constraints=[prism.Turnover(limit)])

    def records(most, workers):
        monkeypatch.setattr(chunks, "_MOST_ACCOUNTS", most)
        found = prism.rebalance(book, workers=workers).records.values()
        return [{name: each[name] for name in each.keys() - _OF_THE_CLOCK} for each in found]

    assert records(1, 1) == records(64, 1) == records(5, 3) == records(7, 2)


@pytest.mark.filterwarnings("ignore::prism.InputWarning")
def test_an_answer_from_a_chunk_is_that_of_solve_to_the_last_bit():
    compared = 0
    for kind in KINDS:
        for seed in range(4):
            base = kind(seed).problem()
            rows = variations(base, np.random.default_rng(seed), 3, as_rows=True)
            entries = [Entry(blank_record("", 0), problem=base.replace(**row)) for row in rows]
            chunks.solve_together(entries, np.inf, "auto")
            for each in filter(lambda each: each.solution, entries):
                found, expected = each.solution, prism.solve(each.problem)
                assert found.weight_vector.tobytes() == expected.weight_vector.tobytes()
                for name in ("status", "terms", "gap", "residuals", "steps", "method", "route"):
                    assert getattr(found, name) == getattr(expected, name)
                compared += 1
    assert compared > 30


@pytest.mark.parametrize("stage", ["stream", "reading", "search", "orders"])
def test_a_slow_account_holds_up_none_of_its_chunk(tmp_path, monkeypatch, stage):
    book, others = problems(6), 2 if stage == "stream" else 5
    slow = book["a2"].replace(min_holding=0.01) if stage == "search" else book["a2"]

    def late(function):
        return lambda *given, **named: once_recorded(tmp_path, others) or function(*given, **named)

    def stream():
        for name, problem in book.items():
            yield name, late(lambda: slow)() if stage == "stream" and name == "a2" else problem

    def solve(problem, **options):
        return (late(prism.solve) if problem.min_holding.any() else prism.solve)(problem, **options)

    monkeypatch.setattr(chunks, "solve", solve)
    monkeypatch.setattr(chunks, "_FILL_SECONDS", 0.2)
    monkeypatch.setattr(entry, "make_orders", late(prism.make_orders))
    traded = SimpleNamespace(problem=slow, trading=prism.Trading(np.full(30, 10.0), 1e6))
    book["a2"] = {"reading": late(lambda: slow), "orders": traded}.get(stage, slow)
    run = prism.rebalance(stream(), out=tmp_path, workers=1)
    assert run.summary["completed"] == 6
    first = {record["account"] for record in audit(tmp_path)[:others]}
    assert first == set(["a0", "a1", "a3", "a4", "a5"][:others])


def test_the_orders_of_one_chunk_are_shared_between_the_workers(monkeypatch):
    both, terms = threading.Barrier(2, timeout=60), prism.Trading(np.full(30, 10.0), 1e6)

    def make_orders(*given, **named):
        both.wait()
        return prism.make_orders(*given, **named)

    monkeypatch.setattr(entry, "make_orders", make_orders)
    monkeypatch.setattr("prism.desk.batch.local.LocalSolver.patience", np.inf)
    book = {name: SimpleNamespace(problem=p, trading=terms) for name, p in problems(4).items()}
    assert prism.rebalance(book, workers=2).summary["completed"] == 4


@pytest.mark.parametrize(("entries", "most"), [(8 * 30, 8), (4 * 30, 1)])
def test_a_chunk_holds_a_bounded_number_of_weights(monkeypatch, entries, most):
    finish, counts, in_hand = chunks.Chunks._finish, {"read": 0, "finished": 0}, []

    def counted(self, account):
        counts["finished"] += 1
        return finish(self, account)

    def stream():
        for pair in problems(40).items():
            counts["read"] += 1
            in_hand.append(counts["read"] - counts["finished"])
            yield pair

    monkeypatch.setattr(chunks.Chunks, "_finish", counted)
    monkeypatch.setattr(chunks, "CHUNK_ENTRIES", entries)
    monkeypatch.setattr("prism.desk.batch.local.LocalSolver.patience", np.inf)
    assert prism.rebalance(stream(), workers=1).summary["completed"] == 40
    assert max(in_hand) == most
