"""Tables are written while accounts are solved. `verify` rebuilds them from the sealed run."""

import errno
import time
from codecs import BOM_UTF8

import pytest

import prism
from prism.desk.audit.verify import verify
from prism.desk.batch import table_writer
from prism.desk.batch.recorder import Recorder
from prism.desk.batch.table_writer import TableWriter
from prism.desk.batch.window import Window
from tests.desk.batch.books import audit, problems, rows, statuses


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError


def accounts_in(table):
    return list(dict.fromkeys(row["account"] for row in rows(table)))


@pytest.fixture
def written(monkeypatch):
    """The accounts that the table writer has come to. The worker waits for its first turn."""
    names, write, take_turn = [], TableWriter._write, TableWriter.take_turn

    def noted(self, record, portfolio):
        names.append(record["account"])
        write(self, record, portfolio)

    monkeypatch.setattr(TableWriter, "_write", noted)
    monkeypatch.setattr(
        TableWriter, "take_turn", lambda self: wait_for(lambda: take_turn(self) or names)
    )
    return names


def test_an_account_that_was_written_and_then_came_late_is_taken_out(
    tmp_path, monkeypatch, written
):
    now, commit = {"seconds": 0.0}, Recorder._commit

    def slow_disk(self):
        if self._group:
            wait_for(lambda: written)
            now["seconds"] = 60.1
        commit(self)

    monkeypatch.setattr(Window, "elapsed", lambda self: now["seconds"])
    monkeypatch.setattr(Recorder, "_commit", slow_disk)
    run = prism.rebalance(problems(1), out=tmp_path, window=60)
    assert (statuses(run), written) == ({"a0": "late"}, ["a0", "a0"])
    assert rows(tmp_path / "weights.csv") == rows(tmp_path / "trades.csv") == []
    assert verify(tmp_path).faults == []


def test_a_late_name_beyond_ascii_marks_the_tables_from_their_start(tmp_path, written):
    book = dict(zip(["Ann", "Bob", "Zoë"], problems(3).values(), strict=True))
    prism.rebalance(book, out=tmp_path, workers=1)
    assert (tmp_path / "weights.csv").read_bytes().startswith(BOM_UTF8 + b"account,")
    assert accounts_in(tmp_path / "weights.csv") == list(book)
    assert verify(tmp_path).faults == []


def test_answers_behind_a_slow_account_are_read_back_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(table_writer, "_MOST_IN_HAND", 2)
    book = problems(6)
    slow = {"a0": lambda: wait_for(lambda: len(audit(tmp_path)) == 5) or book["a0"]}
    prism.rebalance(book | slow, out=tmp_path, workers=2)
    assert audit(tmp_path)[-1]["account"] == "a0"
    assert accounts_in(tmp_path / "trades.csv") == list(book)
    assert verify(tmp_path).faults == []


def test_a_table_that_cannot_be_written_costs_no_record(tmp_path, monkeypatch, written):
    def full_disk(self, name):
        raise OSError(errno.ENOSPC, "No space left on device")

    book = problems(4)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(TableWriter, "_file", full_disk)
        prism.rebalance(book, out=tmp_path, workers=1)
    assert [record["status"] for record in audit(tmp_path)] == ["certified"] * 4
    prism.rebalance(book, out=tmp_path, resume=True)
    assert accounts_in(tmp_path / "weights.csv") == list(book)
    assert verify(tmp_path).faults == []
