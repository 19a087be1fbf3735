"""Every kind of edit to a run: careless ones, and those that also recompute the digests."""

import json
import shutil
import sys
from functools import partial

import numpy as np
import pytest

import prism
from prism.checks.check import check_as_given
from prism.checks.judge import judge_as
from prism.cli import main
from prism.desk.audit.blobs import encode_array, put, sha256, to_json
from prism.desk.audit.chain import link
from prism.desk.audit.inputs import Packer, Unpacker
from prism.desk.audit.store import Store
from prism.desk.audit.verify import verify
from tests.desk.batch.books import audit, problems, snapshot

FILES = ["run.json", "audit.jsonl", "arrays.bin", "seal.json", "summary.json", "report.html"]
FILES += [f"{name}.csv" for name in ("accounts", "weights", "trades", "orders", "gains")]
FILES += ["restricted.csv", "blocks.csv"]
TAXED, PLAIN = "acct-0001", "acct-0002"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    main(["demo", str(folder / "book"), "--accounts", "3", "--assets", "40"])
    settings = folder / "book" / "prism.toml"
    settings.write_text(settings.read_text("utf-8").replace('= "reject"', '= "accept"'), "utf-8")
    assert main(["rebalance", str(folder / "book"), "--out", str(folder / "run")]) == 0
    shutil.rmtree(folder / "book")
    return folder / "run"


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def faults(folder):
    return "\n".join(verify(folder).faults)


def reseal(folder, records):
    """Write `records` as a whole chain, under a seal that matches the files as they are now."""
    head = json.loads((folder / "run.json").read_text())["sha256"]
    seal = json.loads((folder / "seal.json").read_text())
    seal["records"] = len(records)
    seal["files"] = {name: sha256((folder / name).read_bytes()) for name in seal["files"]}
    lines = []
    for document in (*records, seal):
        del document["sha256"]
        document["previous"] = head
        lines.append(link(document))
        head = document["sha256"]
    (folder / "audit.jsonl").write_bytes(b"".join(lines[:-1]))
    (folder / "seal.json").write_bytes(lines[-1])


def parent_of(document, path):
    *outer, last = path.split(".")
    for key in outer:
        document = document[key]
    return document, last


def restore(folder, account, part, path, change):
    """Replace one stored array or value, and recompute every digest that depends on it."""
    records, store, blobs = audit(folder), Store(folder / "arrays.bin"), {}
    record = next(each for each in records if each["account"] == account)
    store.scan(records[-1]["arrays_end"])
    document = Unpacker(store).document(record[f"{part}_sha256"])
    parent, key = parent_of(document, path)
    if change is None:
        parent[key] = None
    elif isinstance(parent[key], str):
        parent[key] = put(blobs, encode_array(change(Unpacker(store).array(parent[key]))))
    else:
        parent[key] = change(parent[key])
    record[f"{part}_sha256"] = put(blobs, to_json(document))
    store.append(blobs)
    records[-1]["arrays_end"] = store.end
    reseal(folder, records)


def test_a_run_verifies_without_its_inputs_and_is_left_as_it_was(run):
    before = snapshot(run)
    assert before.keys() - {".lock", "breaches.csv"} == set(FILES)
    assert faults(run) == ""
    assert snapshot(run) == before


def test_resealing_alone_is_no_fault(run):
    restore(run, PLAIN, "output", "weights", lambda weights: weights)
    assert faults(run) == ""


@pytest.mark.parametrize("name", FILES)
def test_any_changed_cut_extended_or_missing_file_shows(run, name):
    path = run / name
    data = path.read_bytes()
    places = {0, len(data) - 1, *np.random.default_rng(0).integers(len(data), size=3).tolist()}
    edits = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in places]
    for edited in (*edits, data[:-1], b"", data + b"\n", data + b"x"):
        path.write_bytes(edited)
        assert name in faults(run)
    path.unlink()
    assert name in faults(run)


@pytest.mark.parametrize("order", [(1, 2), (0, 2), (0, 1), (1, 0, 2), (0, 1, 2, 2), (0, 0, 1, 2)])
def test_records_removed_moved_or_repeated(run, order):
    lines = (run / "audit.jsonl").read_bytes().splitlines(keepends=True)
    (run / "audit.jsonl").write_bytes(b"".join(lines[at] for at in order))
    assert "audit.jsonl" in faults(run)


def test_a_record_dropped_from_a_rebuilt_chain(run):
    reseal(run, audit(run)[1:])
    assert "one record for each of the 3 accounts" in faults(run)


@pytest.mark.parametrize(
    ("account", "path", "value", "fault"),
    [
        (PLAIN, "objective", 0.5, "its objective is recorded as 0.5"),
        (PLAIN, "gap", 1e-6, "its gap"),
        (PLAIN, "bound", None, "its bound"),
        (PLAIN, "terms.risk", 0.0, "its terms.risk"),
        (PLAIN, "residuals.budget", 1e-7, "its residuals.budget"),
        (PLAIN, "turnover", 0.01, "its turnover"),
        (PLAIN, "status", "infeasible", "recorded as infeasible"),
        (PLAIN, "status", "approved", "cannot be read back"),
        (PLAIN, "window", 1e-9, "after the window closed"),
        (PLAIN, "output_sha256", None, "no stored answer"),
        (PLAIN, "input_sha256", "0" * 64, "no entry with the digest"),
        (PLAIN, "timings.total", 99.0, "summary.json does not say"),
        (PLAIN, "orders.cash", 1e9, "the cash of its orders"),
        (PLAIN, "orders.breaches", {"invented": 1.0}, "the breaches of its orders"),
        (PLAIN, "orders.bound", 1.0, "the bound of its orders"),
        (PLAIN, "orders.status", "infeasible", "the status of its orders"),
        (PLAIN, "change.cash", [0.5, 0.5], "the change that it makes"),
        (PLAIN, "status", "rejected", "its orders' breaches and its setting contradict"),
        (PLAIN, "format", 1, "not of the run's format"),
        (TAXED, "orders.realised.tax", 0.5, "the realised of its orders"),
    ],
)
def test_a_false_figure_in_a_rebuilt_chain(run, account, path, value, fault):
    records = audit(run)
    parent, key = parent_of(next(r for r in records if r["account"] == account), path)
    parent[key] = value
    reseal(run, records)
    assert fault in faults(run)


@pytest.mark.parametrize(
    ("account", "part", "path", "change", "fault"),
    [
        (PLAIN, "output", "weights", lambda w: np.roll(w, 1), "recorded as certified, but"),
        (PLAIN, "output", "multipliers.budget", lambda p: p + 0.01, "find it feasible"),
        (PLAIN, "input", "risk_aversion", lambda value: 2 * value, "find it feasible"),
        (PLAIN, "input", "upper", lambda upper: upper / 4, "find it no_feasible_return"),
        (PLAIN, "output", "orders.arrays.shares", lambda s: s * 1.001, "not in round lots"),
        (PLAIN, "output", "orders.arrays.shares", lambda s: -1e7 * abs(s), "more than is held"),
        (PLAIN, "output", "orders.arrays.shares", abs, "the breaches of its orders"),
        (TAXED, "output", "orders.date", None, "the date of its lots sold"),
        (PLAIN, "output", "orders.arrays.prices", lambda p: 2 * p, "the prices stored"),
        (PLAIN, "output", "orders", lambda _: None, "do not agree"),
        (TAXED, "output", "orders.arrays.sold_gain", lambda g: g - 1, "the sold_gain stored"),
        (TAXED, "output", "orders.restricted", lambda _: [], "wash-sale restrictions"),
    ],
)
def test_a_false_answer_under_new_digests(run, account, part, path, change, fault):
    restore(run, account, part, path, change)
    assert fault in faults(run)


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".csv")])
def test_a_false_table_under_a_new_seal(run, name):
    old, new = (b",buy,", b",sell,") if name == "blocks.csv" else (b"acct-0001", b"acct-0003")
    (run / name).write_bytes((run / name).read_bytes().replace(old, new, 1))
    reseal(run, audit(run))
    assert f"{name} does not say what the records" in faults(run)


def test_only_a_seal_kept_elsewhere_shows_a_consistent_rewrite(run):
    seal, records = verify(run).seal, audit(run)
    records[0]["recorded"] = "2001-01-01T00:00:00.000+00:00"
    reseal(run, records)
    assert faults(run) == ""
    assert "that was expected" in verify(run, seal).faults[0]


def test_orders_added_to_a_run_that_made_none(tmp_path):
    prism.rebalance({}, out=tmp_path)
    (tmp_path / "orders.csv").write_text("account,ticker,side,quantity,price,value\n")
    assert faults(tmp_path) == "orders.csv was not written by this run"


def test_a_newer_format_asks_for_a_newer_release(run):
    (run / "run.json").write_bytes(link({"formats": {"audit": 3, "store": 1}}))
    with pytest.raises(prism.InputError, match=r"audit format 3.*upgrade"):
        verify(run)


def test_a_figure_that_a_later_release_adds_fails_no_run(run, monkeypatch):
    def measuring_more(*arguments, **options):
        report = check_as_given(*arguments, **options)
        report.terms["novel"] = 0.0
        return report

    monkeypatch.setattr("prism.desk.audit.verify.check_as_given", measuring_more)
    assert faults(run) == ""


def test_a_figure_dropped_from_a_record_shows(run):
    records = audit(run)
    del records[0]["residuals"]["box"]
    reseal(run, records)
    assert "its residuals.box is recorded as None" in faults(run)


def test_an_unknown_kind_of_rule_is_not_taken_for_another():
    blobs = {}
    document = Unpacker(blobs).document(Packer().problem(blobs, problems(1)["a0"]))
    rule = json.loads(blobs[document["constraints"][0]]) | {"kind": "novel"}
    document["constraints"] = [put(blobs, to_json(rule))]
    with pytest.raises(prism.InputError, match="no rule of the kind 'novel'"):
        Unpacker(blobs).problem(put(blobs, to_json(document)))


def test_a_gap_that_the_second_release_left_under_a_cap_on_names_verifies(tmp_path, monkeypatch):
    risk = prism.FactorRisk(np.full((3, 1), 0.1), [0.04, 0.05, 0.06])
    rules = [prism.TrackingError(0.0), prism.MaxNames(3)]
    fields = {"benchmark": 1 / 3, "expected_return": [0.1, 0.2, 0.05], "constraints": rules}
    accounts = {"a": prism.Problem(risk, **fields)}
    prism.rebalance(accounts, out=tmp_path / "now", workers=1)
    monkeypatch.setattr(sys.modules["prism.solve"], "judge", partial(judge_as, combinatorial=True))
    prism.rebalance(accounts, out=tmp_path / "then", workers=1)
    for name, status in (("now", "certified"), ("then", "feasible")):
        assert audit(tmp_path / name)[0]["status"] == status
        assert main(["verify", str(tmp_path / name)]) == 0
