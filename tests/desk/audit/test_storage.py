import csv
import io
import os
import struct

import numpy as np
import pytest

from prism.desk.audit.blobs import RecentArrays, decode_array, encode_array, put
from prism.desk.audit.store import Store
from prism.desk.audit.tables import AssetRows
from prism.desk.batch.compiled_rows import CompiledAssetRows


@pytest.mark.parametrize("seed", range(30))
def test_arrays_keep_every_bit(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(0, 40, rng.integers(0, 3)))
    special = rng.choice([0.0, -0.0, np.inf, np.nan, 5e-324], shape, p=[0.7, 0.1, 0.1, 0.05, 0.05])
    array = np.where(rng.random(shape) < rng.choice([0, 0.2, 1]), rng.normal(size=shape), special)
    back = decode_array(encode_array(array))
    assert (back.shape, back.tobytes()) == (array.shape, array.tobytes())


@pytest.mark.parametrize(
    ("array", "header", "layout", "values"),
    [
        ([], b"dense <f8 0", "", ()),
        (2.5, b"sparse <f8 ", "d", (2.5,)),
        ([1.0, 1.0, 2.0, 2.0], b"dense <f8 4", "4d", (1, 1, 2, 2)),
        ([3.0, 1.0, 1.0, -0.0, 1.0], b"sparse <f8 5", "3d2I", (1, 3, -0.0, 0, 3)),
        ([[True, False, False], [False] * 3], b"sparse <i8 2x3", "2qI", (0, 1, 0)),
        # The sample takes every third value here, and so never meets the commonest one.
        ([7, 0, 0] * 17, b"dense <i8 51", "51q", (7, 0, 0) * 17),
    ],
)
def test_arrays_have_the_bytes_of_format_1(array, header, layout, values):
    assert encode_array(np.array(array)) == header + b"\n" + struct.pack(f"<{layout}", *values)


@pytest.mark.skipif(not hasattr(os, "writev"), reason="needs writev")
@pytest.mark.parametrize("most", [1, 7, 40, 41, 10**6])
def test_writes_that_the_system_cuts_short_are_completed(tmp_path, monkeypatch, most):
    monkeypatch.setattr(os, "writev", lambda file, pieces: os.write(file, b"".join(pieces)[:most]))
    blobs = {}
    for size in (3, 0, 100, 1):
        put(blobs, b"x" * size)
    Store(tmp_path / "store").append(blobs)
    store = Store(tmp_path / "store")
    store.scan(4 * 40 + 104)
    assert {digest: store[digest] for digest in blobs} == blobs


def test_arrays_that_differ_in_any_one_place_get_different_digests():
    recent = RecentArrays()
    assert len({recent.put({}, row) for row in np.eye(200)}) == 200


@pytest.mark.parametrize("scale", [1e-12, 1.0, 2.9, 1e6])
@pytest.mark.parametrize("first", ["=x", "é" * 100])
def test_rows_are_plain_csv_with_fifteen_decimals(scale, first):
    values = np.append(np.random.default_rng(0).uniform(-3, 3, 50) * scale, 0.0)
    labels = [first, 'a,"b"', *range(49)]
    rows = list(csv.reader(io.StringIO(AssetRows(labels)("x;y", values).decode())))
    expected = [first.replace("=", "'="), *map(str, labels[1:50])]
    assert [row[:2] for row in rows] == [["x;y", label] for label in expected]
    assert [float(row[2]) for row in rows] == pytest.approx(values[:50], rel=0, abs=2e-15)


@pytest.mark.parametrize("seed", range(40))
def test_compiled_rows_have_the_bytes_that_verify_rebuilds(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 63, 64, 65, 300]))
    labels = [rng.choice(["x", "é", "-", '"']) * int(rng.integers(25)) for _ in range(size)]
    edges = [
        0.0,
        -0.0,
        5e-16,
        -5e-16,
        5e-324,
        1 - 2**-53,
        -8.999999999999998,
        9.0 * (seed % 5 == 0),
    ]
    ordinary = rng.uniform(-1, 1, size) * 10.0 ** rng.integers(-16, 1, size)
    values = np.where(rng.random(size) < 0.3, rng.choice(edges, size), ordinary)
    held = np.where(rng.random(size) < 0.5, values, rng.random(size) * (values > 0))
    account = "a" * int(rng.integers(20))
    for less in (None, held):
        expected = AssetRows(labels)(account, values, less)
        assert bytes(CompiledAssetRows(labels)(account, values, less)) == expected
