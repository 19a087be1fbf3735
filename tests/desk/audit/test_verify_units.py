"""Edits to a run of linked accounts, with every digest recomputed."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import prism
from prism.desk.audit.blobs import encode_array, put, to_json
from prism.desk.audit.chain import link
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.store import Store
from tests.desk.audit.test_verify import faults, parent_of, reseal, restore
from tests.desk.batch.books import audit
from tests.desk.batch.families import families, limited

ACCOUNTS, HOUSEHOLDS = families(2)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    out = tmp_path_factory.mktemp("original")
    return prism.rebalance(ACCOUNTS, out=out, **limited(HOUSEHOLDS)).folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def edit_links(folder, change):
    manifest = json.loads((folder / "run.json").read_bytes())
    del manifest["sha256"]
    change(manifest["source"].setdefault("links", {}))
    (folder / "run.json").write_bytes(link(manifest))
    reseal(folder, audit(folder))


def edit_unit(folder, path, change):
    """Replace a value of the unit's document, or an array of its certificate."""
    records, store, blobs = audit(folder), Store(folder / "arrays.bin"), {}
    store.scan(records[-1]["arrays_end"])
    stored = Unpacker(store)
    document = stored.document(records[0]["unit"]["sha256"])
    if path in document:
        document[path] = change(document[path])
    else:
        certificate = stored.document(document["certificate"])
        parent, key = parent_of(certificate, path)
        parent[key] = put(blobs, encode_array(change(stored.array(parent[key]))))
        document["certificate"] = put(blobs, to_json(certificate))
    for record in records:
        record["unit"]["sha256"] = put(blobs, to_json(document))
    store.append(blobs)
    records[-1]["arrays_end"] = store.end
    reseal(folder, records)


def test_it_verifies_where_the_engine_cannot_be_imported(run):
    edit_unit(run, "gap", lambda gap: gap)
    script = (
        "import runpy, sys; sys.modules['prism.engine'] = sys.modules['numba'] = None; "
        "runpy.run_module('prism', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", script, "verify", run], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b""), done.stdout


@pytest.mark.parametrize(
    ("path", "change", "fault"),
    [
        ("status", lambda _: "infeasible", "recorded as infeasible, but the checks find them"),
        ("objective", lambda value: value - 0.01, "their joint objective is recorded as"),
        ("bound", lambda value: value + 0.01, "their joint bound is recorded as"),
        ("limits", lambda rows: rows[1:], "the limits in their joint outcome"),
        ("households", lambda _: {}, "the households in their joint outcome"),
        ("inputs", lambda own: dict([*own.items()][1:]), "not of the inputs that their joint"),
        ("certificate", lambda _: "0" * 64, "cannot be read back"),
        ("dual.trades", lambda y: 2 * y, "their joint bound is recorded as"),
        ("dual.trades", lambda y: -y, "but is None"),
    ],
)
def test_a_false_joint_outcome(run, path, change, fault):
    edit_unit(run, path, change)
    assert fault in faults(run)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda own: own["limits"]["sell"].update(amounts=[100.0]), "the sell limit of"),
        (lambda own: own["gains_budgets"].update(H0=-9e4), "the gains budget of"),
        (
            lambda own: own.update(households={"H0": list(ACCOUNTS)}),
            "a wash sale of",
        ),
    ],
)
def test_orders_are_held_to_the_links_whatever_their_allocations(run, change, fault):
    edit_links(run, change)
    said = [line for line in faults(run).splitlines() if "the trades break a joint" in line]
    assert fault in "".join(said)


def test_larger_orders_under_a_larger_allocation(run):
    for path, change in (
        ("order_allocation.most", lambda most: most + 1),
        ("orders.arrays.shares", lambda shares: shares + 500 * (np.arange(11) == 0)),
    ):
        restore(run, "ira 0", "output", path, change)
    assert "the trades break a joint constraint by" in faults(run)


def test_a_false_allocation(run):
    restore(run, "ira 1", "output", "allocation.most", np.zeros_like)
    assert "account 'ira 1': it is recorded as certified, but" in faults(run)


@pytest.mark.parametrize(
    ("field", "value", "fault"),
    [
        ("status", "late", "only some of the accounts solved with 'own 0' are late"),
        ("status", "infeasible", "it is recorded as infeasible"),
        ("unit", {"sha256": "0" * 64, "records": 1}, "comes before the records of all the"),
    ],
)
def test_one_record_apart_from_its_unit(run, field, value, fault):
    records = audit(run)
    records[3][field] = value
    reseal(run, records)
    assert fault in faults(run)


def test_a_unit_without_its_last_record(run):
    reseal(run, audit(run)[:-1])
    assert "does not end with the record that was sealed" in faults(run)


@pytest.mark.parametrize(
    ("links", "whose"),
    [
        ({"households": HOUSEHOLDS["households"], "limits": {}}, "of the household 'H0'"),
        ({"limits": {"buy": {"amounts": 5.0, "assets": None}}}, "under the limits"),
    ],
)
def test_linked_accounts_that_were_solved_alone(tmp_path, links, whose):
    prism.rebalance(ACCOUNTS, out=tmp_path)
    edit_links(tmp_path, lambda own: own.update(links))
    assert f"the accounts {whose} were not all solved together" in faults(tmp_path)
